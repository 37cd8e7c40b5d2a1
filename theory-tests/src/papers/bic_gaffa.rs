//! Yao, Yin, Zeng and Zhang (2024). We have confirmed no theorem's number, so this holds only what we observe.

use bilevel::core::{Context, Oracles, Vector, VectorExt};
use ndarray::array;

use crate::Check;
use crate::harness::{Approach, Case, Method, Outcome, build_problem};
use crate::reference::{Matrix, solve};

pub(super) const CHECKS: &[Check] =
    &[Check::fixed("bic-gaffa/G1", "under an active constraint, the bias is of order 1/c", 1, bias)
        .controls(&["no multipliers"])];

const PROBLEM: &str = "kind = 'formula'; x.x = [1.5, -0.8]; y.y = [0.3, -0.2, 0.1]
    upper = 'norm(y - [0.5, 1, -1])^2 / 2 + 0.1 * dot(x, x)'
    lower = 'y @ A @ y / 2 - y @ (B @ x + [1, -0.5, 0.25])'
    lower_constraints = ['x[1] / 2 + sum(y) <= -3']
    constants.A = [[2, 0.5, 0], [0.5, 1.5, 0.25], [0, 0.25, 3]]
    constants.B = [[0.5, -0.2], [0.1, 0.6], [-0.3, 0.4]]";

/// With the constraint active, y is affine in x, and Phi is a quadratic.
fn solution() -> Vector {
    let hessian = array![[2.0, 0.5, 0.0], [0.5, 1.5, 0.25], [0.0, 0.25, 3.0]];
    let pull = solve(&hessian, &Vector::ones(3));
    let on_plane = |free: Vector, total: f64| &free + (total - free.sum()) / pull.sum() * &pull;
    let columns = [(array![0.5, 0.1, -0.3], -0.5), (array![-0.2, 0.6, 0.4], 0.0)];
    let columns = columns.map(|(column, total)| on_plane(solve(&hessian, &column), total));
    let slope = Matrix::from_shape_fn((3, 2), |(i, j)| columns[j][i]);
    let offset = on_plane(solve(&hessian, &array![1.0, -0.5, 0.25]), -3.0);
    solve(&(slope.t().dot(&slope) + 0.2 * Matrix::eye(2)), &slope.t().dot(&(array![0.5, 1.0, -1.0] - offset)))
}

fn bias(case: &mut Case) -> Outcome {
    let (problem, limit) = (build_problem(PROBLEM, &Context::new(0))?, case.unless("no multipliers", 0, 100));
    let (oracles, mut errors) = (Oracles::new(&*problem), Vec::new());
    for penalty in [10, 40] {
        let settings = format!(
            "kind = 'bic-gaffa'; y_step = 0.2; inner_step = 0.2; smoothing = 1; multiplier_smoothing = 1; \
             multiplier_limit = {limit}; penalty = {penalty}; penalty_power = 0"
        );
        let mut method = Method::new(&oracles, &settings)?.stepping(0.2)?;
        method.advance(250 * penalty)?;
        errors.push(method.x.distance(&solution()));
    }
    let slope = (errors[1] / errors[0]).log(4.0);
    Approach::default().at_most((slope + 0.975).abs(), 0.125).at_most(errors[1], 0.05).done()
}
