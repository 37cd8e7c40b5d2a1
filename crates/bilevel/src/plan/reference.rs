//! How the referee of a plan solves the lower problem.

use bilevel_core::{Configured, Context, Convexity, Estimator, EstimatorSettings, Level, LowerSolution};
use bilevel_core::{DriverSettings, Feature, Features, Objective, Plan, Progress, Regularizer};
use bilevel_core::{Oracles, ReferenceMethod, Snapshot, Vector, VectorExt};
use bilevel_estimators::{descend_lower, examine_lower};

use super::tallied::Tallied;

/// The error of F on held-out rows as a share of it, which allows for a y that is still learning and for few rows.
const HELD_OUT_ERROR: f64 = 0.1;
/// The steps of the descent that tests a claim of convergence, and its relative accuracy.
const DESCENT_STEPS: usize = 20;
const DESCENT_ACCURACY: f64 = 1e-8;

/// Where a referee's y comes from.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Source {
    /// The reference estimator, or else a descent, from the last solution.
    Solve,
    /// A descent from the method's y, which keeps its choice among many solutions.
    Chosen,
    /// The reference estimator on one episode that the run never draws.
    Episode,
    /// The method's y as it is.
    Own,
}

pub(super) struct Reference {
    pub(super) source: Source,
    pub(super) estimator: Option<Configured<dyn EstimatorSettings>>,
    /// All that the run's problem, estimator and regularizer offer.
    pub(super) features: Features,
    /// With a list of its own for warnings, which are about points that the run does not report.
    pub(super) context: Context,
}

/// Gives a new estimator a y to start from, if it keeps one.
pub(crate) fn start_from(estimator: &mut dyn Estimator, y: &Vector) {
    let mut state = Snapshot::of(estimator);
    if state.set_numbers("y", y).is_ok() {
        state.restore(estimator).expect("a snapshot fits what it was taken of");
    }
}

impl Reference {
    /// A new estimator for each solve, since one that kept caches would cost more after a resume.
    fn estimator<'p>(&self, oracles: &'p Oracles<'p>, start: &Vector) -> Option<Box<dyn Estimator + 'p>> {
        let mut estimator = self.estimator.as_ref()?.settings.build(oracles, &self.context).ok()?;
        start_from(&mut *estimator, start);
        Some(estimator)
    }

    fn by_estimator(
        &self,
        oracles: &Oracles<'_>,
        [x, start]: [&Vector; 2],
        accuracy: f64,
        in_full: bool,
    ) -> Option<LowerSolution> {
        let mut estimator = self.estimator(oracles, start)?;
        let mut gradient = in_full.then(|| Vector::zeros(x.len()));
        let estimate = match &mut gradient {
            Some(gradient) => estimator.estimate(x, accuracy, gradient).ok()?,
            None => estimator.evaluate(x, accuracy).ok()?,
        };
        if in_full {
            estimator.finish(x).ok()?;
        }
        let y = estimator.y().clone();
        Some(LowerSolution { y, value: estimate.value?, error: estimate.value_error, gradient })
    }

    fn by_descent(oracles: &Oracles<'_>, [x, start]: [&Vector; 2], accuracy: f64) -> Option<LowerSolution> {
        if !oracles.problem().demands().is_empty() {
            return None;
        }
        let y = descend_lower(&Tallied(oracles), x, start, accuracy)?.ok()?;
        let mut slope = y.clone();
        let value = oracles.gradients().ok()?.value_and_gradient_y(Level::Upper, x, &y, &mut slope);
        let error =
            accuracy * y.norm() * slope.norm() + 10.0 * oracles.problem().hints().epsilon * value.abs();
        Some(LowerSolution { y, value, error, gradient: None })
    }
}

impl ReferenceMethod for Reference {
    fn is_held_out(&self) -> bool {
        matches!(self.source, Source::Episode | Source::Own)
    }

    fn starts_from_own_y(&self) -> bool {
        matches!(self.source, Source::Chosen | Source::Own)
    }

    fn solve(
        &self,
        oracles: &Oracles<'_>,
        x: &Vector,
        start: &Vector,
        accuracy: f64,
        in_full: bool,
    ) -> Option<LowerSolution> {
        let held_out =
            |y, value: f64| LowerSolution { y, value, error: HELD_OUT_ERROR * value.abs(), gradient: None };
        match self.source {
            Source::Solve => self.by_estimator(oracles, [x, start], accuracy, in_full).or_else(|| {
                // Where Newton's method fails on a strongly convex problem, gradient steps would only take longer to.
                let may_do_better =
                    self.estimator.is_none() || oracles.problem().convexity() != Convexity::Strong;
                may_do_better.then(|| Self::by_descent(oracles, [x, start], accuracy))?
            }),
            Source::Chosen => {
                let chosen = Self::by_descent(oracles, [x, start], accuracy)?;
                let solved =
                    in_full.then(|| self.by_estimator(oracles, [x, &chosen.y], accuracy, true)).flatten();
                let is_same = |solved: &LowerSolution| {
                    solved.y.distance(&chosen.y) <= accuracy.sqrt() * (1.0 + chosen.y.norm())
                };
                Some(LowerSolution {
                    gradient: solved.filter(is_same).and_then(|solved| solved.gradient),
                    ..chosen
                })
            }
            Source::Episode => {
                self.by_estimator(oracles, [x, start], accuracy, false).map(|own| held_out(own.y, own.value))
            }
            Source::Own => {
                Some(held_out(start.clone(), oracles.values().ok()?.value(Level::Upper, x, start)))
            }
        }
    }

    fn descend(
        &self,
        oracles: &Oracles<'_>,
        regularizer: &Regularizer,
        [x, y]: [&Vector; 2],
        is_material: &dyn Fn(&Vector, f64) -> bool,
    ) -> Option<[f64; 2]> {
        let mut hints = oracles.problem().hints();
        hints.first_accuracy = hints.finest_accuracy().max(DESCENT_ACCURACY);
        // Without the walks that look beyond a critical point.
        let features = self.features.with(Feature::Solved).with_if(Feature::SearchableLower, false);
        let kind = if features.contains(Feature::SmoothUpper) { "lbfgs" } else { "prox-gradient" };
        let mut table = toml::Table::from_iter([("kind".to_owned(), kind.into())]);
        table.extend((kind == "lbfgs").then(|| ("scan".to_owned(), false.into())));
        let settings = Configured::<dyn DriverSettings>::from_table(table).ok()?.settings;
        let mut driver = settings.build(&Plan::new(x.len(), hints, features), &self.context).ok()?;

        let (mut estimator, mut x) = (self.estimator(oracles, y)?, x.clone());
        let mut objective = Objective::new(&mut *estimator, regularizer, &x, &hints);
        let total = |progress: &Progress, x: &Vector| Some(progress.estimate.value? + regularizer.value(x));
        let start = driver.start(&x, &mut objective).ok()??;
        let first = total(&start, &x)?;
        for _ in 0..DESCENT_STEPS {
            let progress = driver.step(&mut x, &mut objective).ok()?;
            let gain = first - total(&progress, &x)?;
            if is_material(&x, gain) {
                return Some([gain, start.stationarity?]);
            }
            if progress.stalled || progress.stationarity.is_some_and(|norm| norm <= progress.estimate.noise) {
                break;
            }
        }
        None
    }

    fn is_least(&self, oracles: &Oracles<'_>, x: &Vector, y: &Vector) -> bool {
        let mut random = self.context.random("lower check");
        !oracles.problem().demands().is_empty()
            || examine_lower(&Tallied(oracles), x, y, &mut random)
                .is_none_or(|verdict| verdict.is_in_best_basin)
    }
}
