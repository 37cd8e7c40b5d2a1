//! Checks of a problem and of the estimators on it, before a run is trusted.

mod derivatives;
mod estimators;
mod findings;
mod minibatches;

use bilevel_core::{Level, Problem, Vector};
use bilevel_linalg::extreme_eigenvalues;
pub use derivatives::{DerivativeCheck, check_derivatives};
pub use findings::{Check, Constant, EstimatorCheck};

use crate::{Error, Experiment};

const LANCZOS_STEPS: usize = 60;

impl Experiment {
    /// Checks the problem's derivatives, estimates its constants, and measures each estimator's error.
    pub fn check(&self) -> Result<Check, Error> {
        self.work(|plan| {
            let problem = &*plan.problem;
            let mut check = Check {
                derivatives: check_derivatives(problem, &mut plan.context.random("check")),
                constants: constants(problem),
                estimators: Vec::new(),
                failure: None,
            };
            let compared =
                if plan.failure().is_none() { estimators::compare(plan, &mut check) } else { Ok(()) };
            match plan.failure() {
                // Whatever was measured may be the NaN of the oracle that failed.
                Some(failure) => {
                    let failure = Some(failure.to_string());
                    check = Check {
                        derivatives: Vec::new(),
                        constants: Vec::new(),
                        estimators: Vec::new(),
                        failure,
                    };
                }
                None => compared?,
            }
            Ok(check)
        })
    }
}

fn constants(problem: &dyn Problem) -> Vec<Constant> {
    let (x, y) = (problem.start_x(), problem.start_y());
    let spectrum = |level: Level| {
        let mut curvature = problem.second_order()?.curvature(level);
        curvature.move_to(&x, &y);
        Some(extreme_eigenvalues(y.len(), LANCZOS_STEPS, |v: &Vector, out| curvature.hessian_product(v, out)))
    };
    let (lower, upper, known) = (spectrum(Level::Lower), spectrum(Level::Upper), problem.constants(&x));
    let constants = [
        ("mu, least curvature of f in y", lower.map(|ends| ends.least), known.strong_convexity),
        ("L, greatest curvature of f in y", lower.map(|ends| ends.greatest), known.lower_smoothness),
        (
            "L_F, greatest curvature of F in y",
            upper.map(|ends| ends.greatest.max(-ends.least)),
            known.upper_smoothness,
        ),
    ];
    let known = constants.into_iter().filter(|(_, measured, bound)| measured.or(*bound).is_some());
    known.map(|(name, measured, bound)| Constant { name, measured, bound }).collect()
}
