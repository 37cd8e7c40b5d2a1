//! Linear and linear-quadratic problems, whose optimality conditions are exact, and linear but for `l_i g_i = 0`.

mod branching;
mod relaxation;
