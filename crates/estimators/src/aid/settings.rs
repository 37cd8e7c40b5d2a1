//! The keys of `aid`.

use bilevel_solvers::{AdjointSolver, CurvatureEstimator, InnerSolver, WarmStart};

use super::bio_aid::BioAid;
use crate::plugin::*;

/// Approximate implicit differentiation: solves the lower problem, then `H v = F_y`, and returns `F_x - J v`.
///
/// With no settings, both solves run to a tolerance that tightens as x converges. With `inner_steps`, `inner_step`
/// and `linear_steps` under the `prox-gradient` driver it is proximal BiO-AID, and `momentum` makes that BiO-AIDm.
#[derive(SmartDefault, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct AidSettings {
    /// How y is found. Left out, it is `newton` unless one of the next three keys is given.
    inner_solver: Option<InnerKind>,
    /// Steps on y for each estimate (T). Left out, the solver runs to the tolerance.
    inner_steps: Option<Count>,
    /// The step size for y (alpha). Left out, it is 1/L.
    inner_step: Option<Positive>,
    /// Nesterov's momentum (eta). Left out, it is derived from the condition number, or 0 if `inner_step` is given
    /// and `inner_solver` is not.
    momentum: Option<Fraction>,
    /// How `H v = F_y` is solved.
    #[default(LinearSolver::Cg)]
    linear_solver: LinearSolver,
    /// Steps of that solver for each estimate (Q). Left out, it runs to the tolerance.
    linear_steps: Option<Count>,
    /// The step size of the Neumann series, which diverges from 2/L on. Left out, it is 1/L.
    linear_step: Option<Positive>,
    /// Whether y starts from the last estimate's, and not from the problem's start.
    #[default(true)]
    warm_start: bool,
    /// Whether v starts from the last estimate's, and not from 0.
    #[default(true)]
    warm_adjoint: bool,
    /// A fixed relative tolerance for both solves. Left out, it follows the size of the hypergradient.
    tolerance: Option<Positive>,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum InnerKind {
    /// Gradient steps.
    Gradient,
    /// Gradient steps with Nesterov's momentum.
    Nesterov,
    /// Newton's method with conjugate gradients, always run to the tolerance.
    Newton,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum LinearSolver {
    /// Conjugate gradients, which use the problem's preconditioner when they run to the tolerance.
    Cg,
    /// The Neumann series, `v -= linear_step (H v - F_y)`.
    Neumann,
}

impl Plugin for AidSettings {
    const INFO: Info = Info::new("aid", "Chen, Kailkhura and Zhou (2023), equation 1")
        .needs(TWICE_DIFFERENTIABLE)
        .assumes(Features::of(&[Feature::StronglyConvexLower]))
        .offers(Features::of(&[Feature::Direction, Feature::Solved, Feature::Anywhere]))
        .aliases(&[
            Alias::new("bio-aid", "inner_solver = 'gradient'").driver("prox-gradient"),
            Alias::new("bio-aidm", "inner_solver = 'nesterov'").driver("prox-gradient"),
        ])
        .preference(100);
}
register!(estimator, AidSettings);

impl EstimatorSettings for AidSettings {
    fn build<'p>(&self, oracles: &'p Oracles<'p>, context: &Context) -> Built<'p> {
        if self.tolerance.is_some() && self.inner_steps.is_some() && self.linear_steps.is_some() {
            return Err(SettingError::at("tolerance", NO_TOLERANCE));
        }
        let (y, plain) = (oracles.problem().start_y(), Some(Fraction::new(0.0)));
        let nesterov = |momentum| InnerSolver::nesterov(oracles, self.inner_step, momentum, self.inner_steps);
        let inner = match self.inner_solver {
            _ if self.is_newton() => InnerSolver::newton(oracles),
            // A step that is given alone means plain gradient steps: a derived momentum might not be stable with it.
            None => nesterov(self.momentum.or(self.inner_step.and(plain))),
            Some(InnerKind::Nesterov) => nesterov(self.momentum),
            Some(InnerKind::Gradient) if self.momentum.or(plain) == plain => nesterov(plain),
            Some(InnerKind::Gradient) => Err(SettingError::at(
                "momentum",
                "the `gradient` solver has none; remove it, or set `inner_solver = \"nesterov\"`",
            )),
            Some(InnerKind::Newton) => Err(SettingError::at(
                "inner_solver",
                "`newton` takes no `inner_steps`, `inner_step` or `momentum`; remove them, or choose `nesterov`",
            )),
        }?;
        let adjoint = match (self.linear_solver, self.linear_step) {
            (LinearSolver::Neumann, step) => {
                AdjointSolver::neumann(y.len(), self.linear_steps, step, context.warnings())
            }
            (LinearSolver::Cg, None) => AdjointSolver::conjugate_gradients(y.len(), self.linear_steps),
            (LinearSolver::Cg, Some(_)) => {
                let message =
                    "conjugate gradients take no step size; remove it, or set `linear_solver = \"neumann\"`";
                return Err(SettingError::at("linear_step", message));
            }
        };
        Ok(Box::new(BioAid {
            f: oracles.gradients()?,
            y: WarmStart::new(y.clone(), self.warm_start),
            inner,
            adjoint,
            curvature: CurvatureEstimator::new(oracles)?,
            warm_adjoint: self.warm_adjoint,
            is_preconditioned: self.is_newton() && self.linear_solver == LinearSolver::Cg && self.is_solved(),
            quality: if self.is_solved() { Quality::Solved } else { Quality::Tracking },
            tolerance: self.tolerance.map(Positive::get),
            upper_y: y,
            j_v: oracles.problem().start_x(),
        }))
    }

    fn offers(&self, usual: Features) -> Features {
        usual.with_if(Feature::Solved, self.is_solved()).with_if(Feature::Anywhere, self.is_newton())
    }
}

impl AidSettings {
    fn is_solved(&self) -> bool {
        self.inner_steps.is_none() && self.linear_steps.is_none()
    }

    fn is_newton(&self) -> bool {
        let has_steps = self.inner_steps.is_some() || self.inner_step.is_some() || self.momentum.is_some();
        !has_steps && self.inner_solver.is_none_or(|kind| kind == InnerKind::Newton)
    }
}
