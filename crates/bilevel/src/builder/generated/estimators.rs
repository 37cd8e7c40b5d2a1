//! The estimators, for the builder.

// `just builders` makes this file from the registry.

use crate::builder::macros::*;
use crate::builder::value::*;

plugin! {
    /// Solves a bounded, penalised or nonconvex lower problem to full precision, and differentiates the solution
    /// with its active bounds and zeros held fixed.
    ///
    /// Unless the lower problem is known to be convex, it is solved from several starts at every x and the least value
    /// wins. Among solutions that tie, the one with the least upper objective is taken.
    ///
    /// Source: our own combination of projected Newton steps and implicit differentiation.
    ActiveSet = "active-set": IsEstimator {
        /// Scattered starts for y at every x, beside the problem's own and the last solution. Left out, it is 0 for a
        /// lower level that is known to be convex, 2 for one of over 20 entries that may be, and otherwise 12.
        lower_starts: is(usize),
    }
}

words! {
    /// The choices for `admm-bda.mixing`.
    AdmmBdaMixing {
        /// Only y is mixed, as in the paper.
        Y = "y",
        /// The residuals and the multipliers are mixed too, for which the descent inequality (17) holds.
        State = "state",
    }
}

words! {
    /// The choices for `admm-bda.differentiation`.
    AdmmBdaDifferentiation {
        /// A tangent for each entry of x, which is carried from one estimate to the next.
        Forward = "forward",
        /// One pass back over the steps of this estimate, all of which are stored.
        Reverse = "reverse",
    }
}

plugin! {
    /// ADMM-BDA: linearised ADMM on a loss of the residuals, which need not be smooth.
    ///
    /// With `inner_steps`, or any of the four keys after it, each estimate takes that many steps, mixes each with a step
    /// down F, and differentiates them all. Without, the same steps run unmixed, with restarts, until the duality gap is
    /// small, and the solution is differentiated; then no validation row reaches y.
    ///
    /// Source: Xiao and others (2026), equations 4 to 10 and 12, as we reconstruct them.
    AdmmBda = "admm-bda": IsEstimator {
        /// Steps for each estimate (J). Left out, it is 300 if one of the next four keys is given.
        inner_steps: is(usize),
        /// The weight of the step down F (mu), below 1. Left out, it is 0.5.
        aggregation: is(f64),
        /// The first step down F (s), which falls as 1/j. Left out, it is 0.9 of the longest that is allowed.
        upper_step: is(f64),
        /// What is mixed with that step. Left out, it is `y`.
        mixing: is(AdmmBdaMixing),
        /// How the steps are differentiated. Left out, it is `forward` for up to three entries of x.
        differentiation: is(AdmmBdaDifferentiation),
        /// The factor on the augmented Lagrangian's square (sigma). Left out, it adapts as the run goes.
        augmentation: is(f64),
        /// The proximal term on the residuals (eta). Left out, it is 0.
        residual_damping: is(f64),
        /// The proximal term on y (zeta), above sigma |A|^2. Left out, it is 1.1 times that, column by column.
        linearization: is(f64),
        /// The duality gap to reach without `inner_steps`, relative to the lower objective. Left out, it is 1e-6 in a
        /// search and 1e-9 for the reported model.
        tolerance: is(f64),
    }
}

words! {
    /// The choices for `aid.inner_solver`.
    AidInnerSolver {
        /// Gradient steps.
        Gradient = "gradient",
        /// Gradient steps with Nesterov's momentum.
        Nesterov = "nesterov",
        /// Newton's method with conjugate gradients, always run to the tolerance.
        Newton = "newton",
    }
}

words! {
    /// The choices for `aid.linear_solver`.
    AidLinearSolver {
        /// Conjugate gradients, which use the problem's preconditioner when they run to the tolerance.
        Cg = "cg",
        /// The Neumann series, `v -= linear_step (H v - F_y)`.
        Neumann = "neumann",
    }
}

plugin! {
    /// Approximate implicit differentiation: solves the lower problem, then `H v = F_y`, and returns `F_x - J v`.
    ///
    /// With no settings, both solves run to a tolerance that tightens as x converges. With `inner_steps`, `inner_step`
    /// and `linear_steps` under the `prox-gradient` driver it is proximal BiO-AID, and `momentum` makes that BiO-AIDm.
    ///
    /// Source: Chen, Kailkhura and Zhou (2023), equation 1.
    Aid = "aid",
    /// Another name for [`Aid`]: `bio-aid (with inner_solver = "gradient"; by default driver.kind = "prox-gradient")`.
    BioAid = "bio-aid",
    /// Another name for [`Aid`]: `bio-aidm (with inner_solver = "nesterov"; by default driver.kind = "prox-gradient")`.
    BioAidm = "bio-aidm": IsEstimator {
        /// How y is found. Left out, it is `newton` unless one of the next three keys is given.
        inner_solver: is(AidInnerSolver),
        /// Steps on y for each estimate (T). Left out, the solver runs to the tolerance.
        inner_steps: is(usize),
        /// The step size for y (alpha). Left out, it is 1/L.
        inner_step: is(f64),
        /// Nesterov's momentum (eta). Left out, it is derived from the condition number, or 0 if `inner_step` is given
        /// and `inner_solver` is not.
        momentum: is(f64),
        /// How `H v = F_y` is solved. Default: `"cg"`.
        linear_solver: is(AidLinearSolver),
        /// Steps of that solver for each estimate (Q). Left out, it runs to the tolerance.
        linear_steps: is(usize),
        /// The step size of the Neumann series, which diverges from 2/L on. Left out, it is 1/L.
        linear_step: is(f64),
        /// Whether y starts from the last estimate's, and not from the problem's start. Default: `true`.
        warm_start: is(bool),
        /// Whether v starts from the last estimate's, and not from 0. Default: `true`.
        warm_adjoint: is(bool),
        /// A fixed relative tolerance for both solves. Left out, it follows the size of the hypergradient.
        tolerance: is(f64),
    }
}

plugin! {
    /// Bilevel averaged method of multipliers: y, a multiplier v and x each take one step, with the lower objective
    /// replaced by `a F + (1 - a) f`. As a fades, y tends to the lower solution that F likes best.
    ///
    /// A step that is given to the driver is multiplied by `a^3 (k + 1)^(-3 aggregation_power / 8)`, unless a is 0.
    ///
    /// Source: Liu, Liu, Yao, Zeng and Zhang (2023); the steps are our reconstruction.
    Bamm = "bamm": IsEstimator {
        /// The first a. Left out, it is 0 for a strongly convex lower level; otherwise it is 0.9, with F scaled to the
        /// curvature of f.
        aggregation: is(f64),
        /// a is `aggregation (k + 1)^-aggregation_power` in call k. Left out, it is 0.1 for a given `aggregation`, as in the paper, and
        /// otherwise 1/2.
        aggregation_power: is(f64),
        /// The step size for y. Left out, it is 1/L.
        inner_step: is(f64),
        /// The step size for v, which is multiplied by `(k + 1)^(-aggregation_power / 8)` unless a is 0. Left out, it is that
        /// of y.
        linear_step: is(f64),
    }
}

plugin! {
    /// Bilevel descent aggregation: step t on y, from 0, descends `a F + (1 - a) f` with `a = aggregation / (t + 1)`, which
    /// leads y to the lower solution that F likes best. F is then differentiated through the steps.
    ///
    /// F's pull leaves a bias of the order of `aggregation / inner_steps`, unless it vanishes at the solution.
    ///
    /// Source: Liu, Mu, Yuan, Zeng and Zhang (2020); the steps are our reconstruction.
    Bda = "bda": IsEstimator {
        /// The first a. Left out, it is 0 for a strongly convex lower level; otherwise it is 0.9, with F scaled to the
        /// curvature of f.
        aggregation: is(f64),
        /// Steps on y for each estimate (T). Left out, they grow with the condition number.
        inner_steps: is(usize),
        /// The step size for y. Left out, it is 1/L.
        inner_step: is(f64),
        /// Whether y starts from the last estimate's, and not from the problem's start. Default: `true`.
        warm_start: is(bool),
    }
}

plugin! {
    /// BiC-GAFFA: one loop and gradients only, for a convex lower level with constraints, of any size. It descends
    /// `F/c + gap` in x, y and the multipliers, where the gap is 0 exactly at a lower solution.
    ///
    /// Its x has a bias of order 1/c. With `inner_step`, `y_step`, both smoothings, `penalty` and the `prox-gradient`
    /// driver's `step` it is the published algorithm.
    ///
    /// Source: Yao, Yin, Zeng and Zhang (2024).
    BicGaffa = "bic-gaffa": IsEstimator {
        /// The step size for theta, which follows the lower solution. Left out, it is 1/(L + 1/smoothing).
        inner_step: is(f64),
        /// The step size for y. Left out, it is the inverse of the curvature of `F/c + gap` in y, and y and z
        /// first take 500 steps on the lower problem alone.
        y_step: is(f64),
        /// The step size for the multipliers z. Left out, it is `y_step` if that is given, and else derived likewise.
        multiplier_step: is(f64),
        /// The gap's parameter for theta (gamma_1). Left out, it is 4/L.
        smoothing: is(f64),
        /// The gap's parameter for the multipliers (gamma_2). Left out, it is L over the squared norm of the
        /// constraints' Jacobian in y.
        multiplier_smoothing: is(f64),
        /// The first penalty (c_0). Left out, it is 10 L_F/L. The driver's `step` is divided by the current penalty.
        penalty: is(f64),
        /// The penalty at step k is `penalty (k + 1)^penalty_power`. Left out, the power is 0.3.
        penalty_power: is(f64),
        /// The greatest size of a multiplier (R), which must be above all of the lower problem's. Left out, there is none.
        multiplier_limit: is(f64),
    }
}

plugin! {
    /// BOME: x and y move together along `grad F + lambda grad q`, where q is the lower level's gap and lambda is the
    /// least weight at which q falls. It needs gradients only, and no convexity.
    ///
    /// A constant step reaches only a neighbourhood of the solution, so a derived one decays.
    ///
    /// Source: B. Liu et al. (2022), as in equations 3.14 to 3.16 of Ma (2024).
    Bome = "bome": IsEstimator {
        /// Steps from y towards the lower solution for each estimate (T). Default: `10`.
        inner_steps: is(usize),
        /// Their step size (alpha). Left out, it is 1/L.
        inner_step: is(f64),
        /// Nesterov's momentum on them, which the paper does not have. Left out, it is derived from the condition
        /// number, or 0 if `inner_step` is given.
        momentum: is(f64),
        /// The step size for y, and for x unless the driver has its own (xi). Left out, that for y decays from 1/(2 L_F),
        /// that for x is adapted, and lambda is computed in the metric that the two define.
        step: is(f64),
        /// q must fall at this multiple of its squared gradient (eta). Left out, it is L_F/(2 L).
        barrier: is(f64),
    }
}

plugin! {
    /// Solves a linear or linear-quadratic problem to proven global optimality, or proves it infeasible or unbounded.
    /// Each step solves one node's convex QP. If a limit comes first, the summary has the `gap` that is left.
    ///
    /// The nodes may double in number with each lower inequality and each bound on y.
    ///
    /// Source: branching on complementarity, after Bard and Moore (1990).
    BranchAndBound = "branch-and-bound": IsEstimator {
        /// The most nodes. If they do not settle the problem, the search of `relaxed-kkt` goes on from the best point. Default: `20000`.
        nodes: is(usize),
    }
}

plugin! {
    /// BVFIM: y minimises `F + e |y|^2/2 - e ln(slack)`, where the slack is how far f at y lies below its regularised
    /// least value. It needs gradients and values only, and no convexity. Its bias is in proportion to e.
    ///
    /// Source: R. Liu et al. (2021), as in equations 3.11 to 3.13 of Ma (2024).
    Bvfim = "bvfim": IsEstimator {
        /// Steps on z, which follows the regularised lower solution, for each estimate (T_z). Default: `20`.
        inner_steps: is(usize),
        /// Steps on y for each estimate (T_y). Default: `20`.
        y_steps: is(usize),
        /// The curvature L of f in y, which sets the steps on z and y. Left out, it is measured.
        lower_smoothness: is(f64),
        /// The curvature L_F of F in y, which sets the steps on y. Left out, it is measured.
        upper_smoothness: is(f64),
        /// Nesterov's momentum on z, which the paper does not have. Left out, it is derived from the condition number,
        /// or 0 if `lower_smoothness` is given.
        momentum: is(f64),
        /// The first e. Left out, it is 0.1, in units in which L, L_F and the size of y are 1.
        barrier: is(f64),
        /// At step k, e is `barrier (k + 1)^-barrier_power barrier_ratio^k`. Default: `0.75`.
        barrier_power: is(f64),
        /// See `barrier_power`. Default: `1.0`.
        barrier_ratio: is(f64),
        /// The least e. Left out, it is as low as rounding allows.
        least_barrier: is(f64),
    }
}

plugin! {
    /// Differentiable architecture search: differentiates `F(x, y - lookahead f_y(x, y))`, from gradients alone.
    ///
    /// That puts `lookahead` in the place of `H^-1`, so it is biased by design and comes to rest away from the solution.
    /// It is here as a baseline.
    ///
    /// Source: Liu, Simonyan and Yang (2019); the steps are our reconstruction.
    Darts = "darts": IsEstimator {
        /// The step size for y. Left out, it is 1/L.
        inner_step: is(f64),
        /// The length of the step that is differentiated (xi); 0 gives the first-order method. Left out, it is
        /// `inner_step`.
        lookahead: is(f64),
        /// The distance from y to the two points whose gradients are differenced. Default: `0.01`.
        radius: is(f64),
    }
}

plugin! {
    /// Solves the lower problem by factorisations that suit it, and differentiates the solution.
    ///
    /// Ridge regression is solved in closed form, from a Gram matrix for each fold, and leave-one-out from one fit. Other
    /// losses take Newton steps, fold by fold. The hypergradient is that of `aid`.
    ///
    /// Source: Bengio (2000); for leave-one-out, Allen (1974).
    Direct = "direct": IsEstimator {}
}

plugin! {
    /// Decentralised stochastic bilevel optimisation, on whole local gradients: two network solves in each step, the second
    /// for a matrix of the size of x times y.
    ///
    /// Each solve leaves an error that falls with its rounds, so the method ends near a critical point.
    ///
    /// Source: Chen, Huang and Ma (2024), as in Ma (2024), equations 4.2 and 4.3; the updates are our reconstruction.
    Dsbo = "dsbo": IsEstimator {
        /// The rounds on y (T). Left out, they follow from how fast the graph mixes.
        inner_steps: is(usize),
        /// The step size for y. Left out, it follows from L and the graph.
        inner_step: is(f64),
        /// The rounds on the matrix (N). Left out, they are as for y.
        linear_steps: is(usize),
        /// The step size for the matrix. Left out, it is as for y.
        linear_step: is(f64),
        /// Whether the steps on y track the mean gradient. Without that, y is biased where the nodes' data differ. Default: `true`.
        track_y: is(bool),
        /// Whether the steps on x track the mean direction. Without that, the copies of x differ by about a step. Default: `true`.
        track_x: is(bool),
    }
}

plugin! {
    /// F2SA: z follows the minimiser of f and y that of `F + lambda f`, and the direction is
    /// `F_x + lambda (f_x(y) - f_x(z))`. It needs gradients only, and its bias falls as 1/lambda.
    ///
    /// Source: Kwon et al. (2023), as in section 3.4 of Ma (2024).
    F2sa = "f2sa": IsEstimator {
        /// Steps on z and on y for each estimate (T). Default: `1`.
        inner_steps: is(usize),
        /// The step size for z (gamma). Left out, it is 1/(L + L_F/lambda).
        inner_step: is(f64),
        /// The first step size for y (alpha), which shrinks as the penalty grows. Left out, it is 1/(L_F + lambda L).
        y_step: is(f64),
        /// Nesterov's momentum on z and y, which the paper does not have. Left out, it is derived from the condition
        /// number, or 0 if either step is given.
        momentum: is(f64),
        /// The first penalty (lambda). If it is given, the driver's `step` shrinks as the penalty grows, as `y_step`
        /// does. Left out, it is 2 L_F/L.
        penalty: is(f64),
        /// The penalty at step k is `penalty (k + 1)^penalty_power`. Left out, it is 1/3 if `penalty` is given, and
        /// otherwise the penalty doubles whenever the penalised problem has been solved.
        penalty_power: is(f64),
    }
}

words! {
    /// The choices for `gaussian-smoothing.variant`.
    GaussianSmoothingVariant {
        /// Our own single loop of central differences along an orthonormal frame. It needs far fewer values.
        Frame = "frame",
        /// The paper's algorithm 2, with its algorithm 1 (SZHIA) for the adjoint.
        Zdsba = "zdsba",
    }
}

plugin! {
    /// Estimates the hypergradient from values of F and f alone, which may be noisy. Every value of one difference
    /// shares its noise seed, and the values of a step are asked for in one batch, which runs in parallel.
    ///
    /// It is the default for a problem that offers nothing but values. x is never asked for outside its bounds.
    ///
    /// Source: Aghasi and Ghadimi (2024), algorithms 1 and 2; the formulas are our reconstruction, and `frame` is our own.
    GaussianSmoothing = "gaussian-smoothing",
    /// Another name for [`GaussianSmoothing`]: `zdsba (with variant = "zdsba")`.
    Zdsba = "zdsba": IsEstimator {
        /// How derivatives are estimated. Default: `"frame"`.
        variant: is(GaussianSmoothingVariant),
        /// For `frame`: the random orthonormal directions of a step (p), which cost six values each. As many as x and y
        /// have entries together means the axes. Left out, it is the axes up to 1,000 entries, and 64 beyond.
        directions: is(usize),
        /// The radius of the differences in x (eta). Left out, it is a hundredth of the problem's scale for x.
        x_radius: is(f64),
        /// The radius of the differences in y (mu). Left out, it is 0.01. Either grows where rounding needs that, and
        /// both must be far larger if the noise does not depend on the seed alone.
        y_radius: is(f64),
        /// The step size for y (beta). Left out, it is derived from the lower curvature, measured by differences.
        inner_step: is(f64),
        /// The step size for the adjoint z (gamma). Left out, it is that of y for `frame`, and derived for `zdsba`.
        linear_step: is(f64),
        /// For `zdsba`: steps on y for each estimate (t). Left out, it is 3.
        inner_steps: is(usize),
        /// For `zdsba`: steps on z for each estimate (T). Left out, it is 3.
        linear_steps: is(usize),
        /// For `zdsba`: whether y and z start from the last estimate's. The paper's rates assume that they do not. Default: `true`.
        warm_start: is(bool),
        /// Multiplies both steps by `(1 + k / decay_steps)^-decay_power` in call k. With neither key, only derived steps
        /// decay, and only under noise. With one, the power is 1/2 or the time scale is 1.
        decay_power: is(f64),
        /// The time scale of that decay.
        decay_steps: is(f64),
    }
}

plugin! {
    /// Initialization auxiliary and pessimistic trajectory truncation: takes gradient steps on y from a start z, finds
    /// the step at which F is greatest, and descends that value in both x and z.
    ///
    /// The learnt start picks among the lower solutions, so f need not be convex.
    ///
    /// Source: Liu, Liu, Zeng and Zhang (2021); the steps are our reconstruction.
    Iaptt = "iaptt",
    /// Another name for [`Iaptt`]: `iaptt-gm`.
    IapttGm = "iaptt-gm": IsEstimator {
        /// Steps on y for each estimate (T). Left out, they grow with the condition number.
        inner_steps: is(usize),
        /// The step size for y. Left out, it is 1/L.
        inner_step: is(f64),
        /// The step size for z. Left out, it is the inverse of F's curvature in y.
        start_step: is(f64),
    }
}

plugin! {
    /// For a convex lower level with constraints and up to 2,000 entries of y. It solves the lower problem to full
    /// precision, and differentiates the solution with its active constraints held fixed.
    ///
    /// Phi has a kink where a constraint becomes active, which `lbfgs` follows. The result is a local minimum.
    ///
    /// Source: the sensitivity of the optimality conditions, as in Fiacco (1976).
    ImplicitKkt = "implicit-kkt": IsEstimator {}
}

plugin! {
    /// `implicit-kkt` for a problem with upper constraints too. Each is differentiated through the lower solution, and x
    /// takes steps of sequential quadratic programming. The start need not be feasible.
    ///
    /// The result is a local minimum. At one on a kink of Phi, the run ends as `stalled`.
    ///
    /// Source: Fiacco (1976) for the derivatives, and Powell (1978) for the steps.
    ImplicitSqp = "implicit-sqp": IsEstimator {}
}

plugin! {
    /// Iterative differentiation: takes gradient steps on y, and differentiates F through them in reverse.
    ///
    /// With no settings it unrolls as many steps as the accuracy needs. With `inner_steps` and `inner_step` under the
    /// `prox-gradient` driver it is proximal BiO-ITD, and `momentum` makes that BiO-ITDm. A fixed number of steps
    /// leaves a bias that a warm start does not remove.
    ///
    /// Source: Chen, Kailkhura and Zhou (2023); the reverse pass is our reconstruction.
    Itd = "itd",
    /// Another name for [`Itd`]: `bio-itd (with momentum = 0.0; by default driver.kind = "prox-gradient")`.
    BioItd = "bio-itd",
    /// Another name for [`Itd`]: `bio-itdm (with accelerated = true; by default driver.kind = "prox-gradient")`.
    BioItdm = "bio-itdm": IsEstimator {
        /// Steps on y for each estimate (T). Left out, y is solved for, and then `reverse_steps` are taken, or as
        /// many as it takes for the start's influence to die away.
        inner_steps: is(usize),
        /// The step size for y (alpha). Left out, it is 1/L.
        inner_step: is(f64),
        /// Nesterov's momentum (eta). Left out, it is derived from the condition number, or 0 if `inner_step` is given.
        momentum: is(f64),
        /// Whether a momentum that is left out is derived even if `inner_step` is given. Default: `false`.
        accelerated: is(bool),
        /// Differentiate only this many of the last steps (Shaban et al. 2019). Left out, all of them.
        reverse_steps: is(usize),
        /// Keep one step in this many and compute the others again on the way back, which gives the same result in
        /// less memory. Left out, every step is kept while that takes under 256 MB.
        checkpoint_every: is(usize),
        /// Whether y starts from the last estimate's, and not from the problem's start. Default: `true`.
        warm_start: is(bool),
        /// A fixed relative tolerance, where `inner_steps` is left out. Left out, it follows the hypergradient's size.
        tolerance: is(f64),
    }
}

plugin! {
    /// DSBO with a moving average, on whole local gradients: two network solves in each step, both for vectors.
    ///
    /// The copies of x differ by about a step, so a constant one ends near a critical point.
    ///
    /// Source: Chen, Huang, Ma and Balasubramanian (2023), in our reconstruction from Ma (2024), section 4.
    MaDsbo = "ma-dsbo": IsEstimator {
        /// The rounds on y (T). Left out, they follow from how fast the graph mixes.
        inner_steps: is(usize),
        /// The step size for y. Left out, it follows from L and the graph.
        inner_step: is(f64),
        /// The rounds on the adjoint, which starts from 0 each time (N). Left out, they follow from the graph and the
        /// condition number.
        linear_steps: is(usize),
        /// The step size for the adjoint. Left out, it is as for y.
        linear_step: is(f64),
        /// The weight of the latest direction in the average (theta). Default: `0.3`.
        averaging: is(f64),
        /// Whether the steps on y track the mean gradient. The original's do not, which biases y where the nodes' data differ. Default: `true`.
        track_y: is(bool),
    }
}

table! {
    /// The keys of `moreau.constants`.
    MoreauConstants {
        /// A Lipschitz constant of the gradient of F, in x and y together (L_F).
        upper_smoothness: is(f64),
        /// A Lipschitz constant of the gradient of f, in x and y together (L_f).
        lower_smoothness: is(f64),
        /// A Lipschitz constant of the gradient in x of the nonsmooth term (L_g).
        term_smoothness: is(f64),
        /// The least rho for which `f + rho |y|^2 / 2` is convex in y (rho_f).
        weak_convexity: is(f64),
    }
}

plugin! {
    /// MEHA: one loop and gradients only, for a lower level that may be nonsmooth, bounded or nonconvex. It descends
    /// `F + c gap`, where the gap is the lower objective at y minus its Moreau envelope.
    ///
    /// A small residual does not make y stationary, so read `lower_gap` beside it. With `inner_step`, `y_step`,
    /// `smoothing`, `penalty` and the `prox-gradient` driver's `step` (alpha) it is the paper's algorithm as printed.
    ///
    /// Source: Liu, Liu, Yao, Zeng and Zhang (2024), equations 9 to 13.
    Moreau = "moreau",
    /// Another name for [`Moreau`]: `meha`.
    Meha = "meha": IsEstimator {
        /// The step size for theta, which follows the envelope's minimiser (eta). Left out, it is derived as beta is.
        inner_step: is(f64),
        /// The step size for y (beta). Left out, it is 1/(L + L_F/c + 1/gamma).
        y_step: is(f64),
        /// Nesterov's momentum on theta and y, which the paper does not have. Left out, it is derived from the condition
        /// number, or 0 if either step is given.
        momentum: is(f64),
        /// The envelope's parameter (gamma), which the theory needs below 1/rho for a rho-weakly convex lower level.
        /// Left out, it is half of that, and very large for a convex one.
        smoothing: is(f64),
        /// The first penalty (c_0). If it is given, the driver's `step` is divided by the current penalty, as alpha is.
        /// Left out, it is 2 L_F/L.
        penalty: is(f64),
        /// The penalty at step k is `penalty (k + 1)^penalty_power` (p). Left out, it is 1/4 if `penalty` is given, and
        /// otherwise the penalty doubles whenever the penalised problem has been solved.
        penalty_power: is(f64),
        /// The first theta, in the problem's working units. Left out, it is the first y.
        start_theta: into(Numbers),
        /// Whether to take the steps for which descent of the merit function (21) and Theorem 3.4 are proved. They are
        /// about a hundred times shorter than what works. Leave the driver's settings out to have x take them too. Default: `false`.
        certified: is(bool),
        /// The constants for `certified` steps. Each that is left out must be known to the problem.
        constants: is(MoreauConstants),
    }
}

/// The choices for `pgm-bda.differentiation`.
pub type PgmBdaDifferentiation = AdmmBdaDifferentiation;

plugin! {
    /// PGM-BDA: proximal gradient steps on a smooth loss, each mixed with a step down F, and all differentiated.
    ///
    /// Source: Liu, Mu, Yuan, Zeng and Zhang (2020); a baseline of Xiao and others (2026).
    PgmBda = "pgm-bda": IsEstimator {
        /// Steps for each estimate (J). Default: `300`.
        inner_steps: is(usize),
        /// The step size for y. Left out, it is 1/L, column by column.
        inner_step: is(f64),
        /// The weight of the step down F (mu), below 1. Default: `0.5`.
        aggregation: is(f64),
        /// The first step down F (s), which falls as 1/j. Left out, it is 0.9/L_F, column by column.
        upper_step: is(f64),
        /// How the steps are differentiated. Left out, it is `forward` for up to three entries of x.
        differentiation: is(PgmBdaDifferentiation),
    }
}

plugin! {
    /// For small problems with constraints or bounds, convex or not. Solves of the relaxed optimality conditions propose
    /// points, and the lower problem, solved from many starts, judges them. Only feasible points are reported.
    ///
    /// It has converged when neither polls of each entry of x nor one more local search find a better point. That is no
    /// proof that the point is the best of all.
    ///
    /// Source: the relaxation of Scholtes (2001), with our own cuts and polls.
    RelaxedKkt = "relaxed-kkt": IsEstimator {
        /// The points from which a local search begins: the problem's start, and scattered ones. Default: `20`.
        points: is(usize),
    }
}

plugin! {
    /// Stochastic average bilevel algorithm: `soba` with a table of every term's last derivatives, which removes the
    /// noise as the run settles, so that the steps need not decay.
    ///
    /// For linear models the tables hold a few numbers for each row and class, not a vector for each row.
    ///
    /// Source: Dagréou, Ablin, Vaiter and Moreau (2022); the tables are our reconstruction.
    Saba = "saba": IsEstimator {
        /// The terms in a batch. Left out, it is 64, or a 64th of them if that is more.
        batch_size: is(usize),
        /// The step size for y. Left out, it is 1/(2 L) of a batch.
        inner_step: is(f64),
        /// The step size for the adjoint v. Left out, it is 1/(2 L) of a batch.
        linear_step: is(f64),
    }
}

plugin! {
    /// SimFBO made robust to unequal clients: the server divides each one's sum by its number of local steps.
    ///
    /// Source: Yang, Xiao and Ji (2023), as in Ma (2024), section 5.
    Shrofbo = "shrofbo": IsEstimator {
        /// The server's step size for y (gamma_y). Left out, it is 1/L over the mean number of local steps.
        inner_step: is(f64),
        /// The server's step size for v (gamma_v). Left out, it is the same.
        linear_step: is(f64),
        /// A client's step size for y. Left out, it is 0.1/L over the largest number of local steps.
        local_inner_step: is(f64),
        /// A client's step size for v. Left out, it is the same.
        local_linear_step: is(f64),
        /// A client's step size for its copy of x. Left out, it is 0.
        local_outer_step: is(f64),
        /// The radius of the ball that the server keeps v in (r). Left out, there is none.
        adjoint_radius: is(f64),
    }
}

plugin! {
    /// Simple federated bilevel optimisation: in each round some clients take SOBA's steps from the server's point, and
    /// send back the sums of their directions.
    ///
    /// If their numbers of local steps differ, it solves a problem in which the busier clients weigh more.
    ///
    /// Source: Yang, Xiao and Ji (2023), as in Ma (2024), algorithm 5.1.
    Simfbo = "simfbo": IsEstimator {
        /// The server's step size for y (gamma_y). Left out, it is 1/L over the mean number of local steps.
        inner_step: is(f64),
        /// The server's step size for v (gamma_v). Left out, it is the same.
        linear_step: is(f64),
        /// A client's step size for y. Left out, it is 0.1/L over the largest number of local steps.
        local_inner_step: is(f64),
        /// A client's step size for v. Left out, it is the same.
        local_linear_step: is(f64),
        /// A client's step size for its copy of x. Left out, it is 0.
        local_outer_step: is(f64),
        /// The radius of the ball that the server keeps v in (r). Left out, there is none.
        adjoint_radius: is(f64),
    }
}

plugin! {
    /// Single-loop decentralised bilevel optimisation: each node tracks the network's mean direction for x, y and the
    /// adjoint v, and exchanges one message with its neighbours in each step.
    ///
    /// With short enough constant steps it converges to a critical point, however much the nodes' data differ.
    ///
    /// Source: Dong, Ma, Yang and Yin (2023), as in Ma (2024), equations 4.4 to 4.9.
    Sldbo = "sldbo": IsEstimator {
        /// The step size for y (beta). Left out, it is half of 1/L of the steepest node.
        inner_step: is(f64),
        /// The step size for v (eta). Left out, it is the same.
        linear_step: is(f64),
        /// The radius of the ball that y stays in (r_y). Left out, there is none.
        y_radius: is(f64),
        /// The radius of the ball that v stays in (r_v). Left out, there is none.
        adjoint_radius: is(f64),
    }
}

plugin! {
    /// Stochastic bilevel algorithm: y, the adjoint v and x each take one step on the same pair of minibatches.
    ///
    /// On a problem without minibatches it uses whole gradients and constant steps.
    ///
    /// Source: Dagréou, Ablin, Vaiter and Moreau (2022), as in Ma (2024), equation 3.10.
    Soba = "soba": IsEstimator {
        /// The terms in a batch. Left out, it is 64, or a 64th of them if that is more.
        batch_size: is(usize),
        /// The step size for y (beta). Left out, it is 1/L of a batch.
        inner_step: is(f64),
        /// The step size for v (eta). Left out, it is 1/L of a batch.
        linear_step: is(f64),
        /// Multiplies both steps by `(1 + k / decay_steps)^-decay_power` in call k. With neither key, only derived steps
        /// decay, and only under sampling. With one, the power is 1/2 or the time scale is 1.
        decay_power: is(f64),
        /// The time scale of that decay.
        decay_steps: is(f64),
    }
}

plugin! {
    /// Stochastic bilevel optimiser: several steps on y, then a Neumann series for `H^-1 F_y`, each on a fresh minibatch.
    ///
    /// The series starts afresh in every call, so its length sets a floor on the bias.
    ///
    /// Source: Ji, Yang and Liang (2021); the steps are our reconstruction.
    Stocbio = "stocbio": IsEstimator {
        /// The terms in a batch. Left out, it is 64, or a 64th of them if that is more.
        batch_size: is(usize),
        /// Steps on y for each estimate (T). Default: `10`.
        inner_steps: is(usize),
        /// The step size for y. Left out, it is 1/L of a batch.
        inner_step: is(f64),
        /// The terms of the series (Q). Left out, they grow with the condition number.
        linear_steps: is(usize),
        /// The step size of the series. Left out, it is 1/L of a batch.
        linear_step: is(f64),
        /// Multiplies `inner_step` by `(1 + k / decay_steps)^-decay_power` in call k. With neither key, only a derived
        /// step decays, and only under sampling. With one, the power is 1/2 or the time scale is 1.
        decay_power: is(f64),
        /// The time scale of that decay.
        decay_steps: is(f64),
    }
}

plugin! {
    /// Implicit differentiation on the coefficients that are not 0 (IGJO). The lower problem is solved by coordinate
    /// descent and Newton steps on a working set, from the last solution, until its duality gap is small.
    ///
    /// On the support S, it solves `H_SS v = F_S` and returns `-J v`, whatever the number of penalties.
    ///
    /// Source: Feng and Simon (2018); Bertrand and others (2022).
    SupportImplicit = "support-implicit",
    /// Another name for [`SupportImplicit`]: `igjo`.
    Igjo = "igjo": IsEstimator {
        /// The duality gap to reach, relative to the lower objective. Left out, it is 1e-4 in a coarse search, 1e-7
        /// in a thorough one, and 1e-11 for the reported model; and a squared loss of few enough columns is solved exactly, from
        /// its Gram matrix.
        tolerance: is(f64),
    }
}

plugin! {
    /// Two-timescale stochastic approximation: one step on y, and `H^-1 F_y` from one random term of a Neumann series.
    ///
    /// The direction is random even where the problem has no minibatches.
    ///
    /// Source: Hong, Wai, Wang and Yang (2023), as in Ma (2024), equation 3.8; the directions are our reconstruction.
    Ttsa = "ttsa": IsEstimator {
        /// The terms in a batch. Left out, it is 64, or a 64th of them if that is more.
        batch_size: is(usize),
        /// The step size for y (beta). Left out, it is 1/L of a batch.
        inner_step: is(f64),
        /// The terms of the series (Q), of which each call draws one independently. Left out, they grow with the
        /// condition number, and each round of Q calls takes every term once, which cancels most of that noise.
        linear_steps: is(usize),
        /// The step size of the series. Left out, it is 1/L of a batch.
        linear_step: is(f64),
        /// Multiplies `inner_step` by `(1 + k / decay_steps)^-decay_power` in call k. With neither key, only a derived
        /// step decays, and only under sampling. With one, the power is 2/5 or the time scale is 1.
        decay_power: is(f64),
        /// The time scale of that decay.
        decay_steps: is(f64),
    }
}

plugin! {
    /// V-PBGD: one projected gradient step in x and y together on `F + lambda (f(x, y) - f(x, u))`, where u follows the
    /// lower solution. The lower level may be bounded, and a convex nonsmooth term enters by its prox.
    ///
    /// Source: Shen and Chen (2023), the algorithm V-PBGD.
    VPbgd = "v-pbgd": IsEstimator {
        /// Steps on u for each estimate (T). Default: `1`.
        inner_steps: is(usize),
        /// The step size for u (beta). Left out, it is 1/(L + L_F/lambda).
        inner_step: is(f64),
        /// The step size for y, and for x unless the driver has its own (alpha). Left out, that for y is
        /// 1/(L_F + lambda L) and that for x is adapted.
        step: is(f64),
        /// Nesterov's momentum on u and y, which the paper does not have. Left out, it is derived from the condition
        /// number, or 0 if either step is given.
        momentum: is(f64),
        /// The first penalty (lambda). Left out, it is 2 L_F/L.
        penalty: is(f64),
        /// The penalty at step k is `penalty (k + 1)^penalty_power`. Left out, it is 0 if `penalty` or `step` is given,
        /// and otherwise the penalty doubles whenever the penalised problem has been solved.
        penalty_power: is(f64),
    }
}

plugin! {
    /// VF-iDCA: bounds each penalty term by a radius, and moves the radii by a difference-of-convex algorithm. The
    /// penalties are the multipliers of those bounds.
    ///
    /// Each round solves two conic programs, so it suits small data only. Its direction is the whole move to the next
    /// penalties, which the `prox-gradient` driver takes. Its settings are for targets and columns of size 1, to which it
    /// scales the data.
    ///
    /// Source: Gao, Ye, Yin, Zeng and Zhang (2022), as we reconstruct it.
    VfIdca = "vf-idca": IsEstimator {
        /// The factor on the squared move of y and the radii (rho). Default: `0.1`.
        proximal: is(f64),
        /// The first factor on the violation of the lower problem's optimality (alpha). Default: `1.0`.
        penalty: is(f64),
        /// What is added to that factor when the violation falls too slowly (delta). Default: `5.0`.
        penalty_growth: is(f64),
    }
}
