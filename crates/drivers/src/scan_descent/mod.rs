//! The default driver of sparse models: a scan for the right valley, and then a descent to its floor.

mod overfit_guard;
mod point;
mod resolution;
mod rprop;
mod scan;

use bilevel_core::Warnings;
use bilevel_core::setting::Positive;
use bilevel_core::{
    Bounds, Context, Driver, DriverSettings, Estimate, Failure, Feature, Features, Info, Objective,
};
use bilevel_core::{Plan, Plugin, Progress, SettingError, State, Stateful, Status, Vector, register};
use overfit_guard::OverfitGuard;
use point::Point;
use resolution::Resolution;
use rprop::Rprop;
use scan::Scan;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::trials::MOST_AXES;

/// An estimate of fewer multiply-adds than this takes milliseconds, so a thorough search costs next to nothing.
const CHEAP: f64 = 1e7;
/// The most times that a thorough search scans again through the point where its descent ended.
const MOST_ROUNDS: usize = 3;

/// A scan across the range of x, and then steps against the gradient's signs from the best point. It returns the
/// best point seen.
///
/// It is made for validation curves: the scan passes plateaus and local minima, and steps that halve when a sign
/// flips close in on a kink. Up to three entries of x are scanned one by one, and more all together.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "ScanDescent")]
struct ScanDescentSettings {
    /// Whether to scan. If not, the descent begins at the start.
    scan: bool,
    /// Whether scans are fine, climb high ridges and are repeated after the descent, or are coarse and end where the
    /// objective begins to rise. Left out, small problems are searched thoroughly.
    thorough: Option<bool>,
    /// The distance between the points of a scan. Left out, it is 0.25 in a thorough search, and else 0.7.
    spacing: Option<Positive>,
    /// The length of step at which the descent ends. Left out, it is 0.0001 in a thorough search, and else 0.02.
    least_step: Option<Positive>,
    /// Whether more than three penalties stay near the scan's best point until they gain more than chance would. That
    /// keeps them from overfitting few validation rows.
    restrain: bool,
}

impl Default for ScanDescentSettings {
    fn default() -> Self {
        Self { scan: true, thorough: None, spacing: None, least_step: None, restrain: true }
    }
}

impl Plugin for ScanDescentSettings {
    const INFO: Info =
        Info::new("scan-descent", "our own scan, then the sign steps of Riedmiller and Braun (1993)")
            .needs(Features::of(&[Feature::Direction, Feature::Kinks, Feature::SmoothUpper]))
            .preference(120);
}
register!(driver, ScanDescentSettings);

impl DriverSettings for ScanDescentSettings {
    fn build(&self, plan: &Plan, context: &Context) -> Result<Box<dyn Driver>, SettingError> {
        let rows = plan.hints.validation_rows.filter(|_| self.restrain && plan.size > MOST_AXES);
        Ok(Box::new(ScanDescent {
            settings: Self { ..*self },
            x_scale: plan.hints.x_scale,
            is_thorough: false,
            is_dear: false,
            is_scanning: self.scan,
            rounds: 0,
            scan: Scan::new(plan.size),
            rprop: Rprop::new(plan.size),
            here: Point::new(plan.size),
            best: Point::new(plan.size),
            guard: OverfitGuard::new(plan.size, rows),
            warnings: context.warnings().clone(),
        }))
    }
}

struct ScanDescent {
    settings: ScanDescentSettings,
    x_scale: f64,
    is_thorough: bool,
    /// Whether the latest estimate was not cheap, as a problem that began cheap may become under small penalties.
    is_dear: bool,
    is_scanning: bool,
    /// The descents that have ended.
    rounds: usize,
    scan: Scan,
    rprop: Rprop,
    here: Point,
    best: Point,
    guard: OverfitGuard,
    warnings: Warnings,
}

impl ScanDescent {
    fn resolution(&self) -> Resolution {
        let (spacing, least_step, negligible) =
            if self.is_thorough { (0.25, 1e-4, 1e-8) } else { (0.7, 0.02, 1e-4) };
        Resolution {
            is_thorough: self.is_thorough,
            climbs: self.settings.thorough.unwrap_or(self.is_thorough && !self.is_dear),
            spacing: self.settings.spacing.map_or(spacing * self.x_scale, Positive::get),
            least_step: self.settings.least_step.map_or(least_step * self.x_scale, Positive::get),
            negligible: if self.settings.least_step.is_some() { 0.0 } else { negligible },
        }
    }

    fn visit(&mut self, objective: &mut Objective<'_>) -> Result<Estimate, Failure> {
        let estimate = objective.estimate(&self.here.x, &mut self.here.gradient)?;
        self.is_dear = estimate.cost.is_none_or(|cost| cost >= CHEAP);
        let missing =
            || Failure::Other("the estimator gave no value to search on; use the `adam` driver".to_owned());
        self.here.value = estimate.value.ok_or_else(missing)?;
        if self.here.value < self.best.value {
            self.best.assign(&self.here);
        }
        if self.is_scanning && self.here.x.len() > MOST_AXES {
            self.guard.consider(&self.here, &self.best);
        } else if self.is_scanning || self.guard.centre.value.is_infinite() {
            self.guard.centre.assign(&self.best);
        }
        Ok(estimate)
    }

    /// Puts the next trial in `here.x`, or the best point if the search is over. Says whether there is a trial.
    fn choose(&mut self, bounds: Option<&Bounds>) -> bool {
        let resolution = self.resolution();
        loop {
            if self.is_scanning {
                if self.scan.advance(&mut self.here, &self.best, bounds, resolution) {
                    return true;
                }
                if self.rounds > 0 && !self.scan.has_improved(&self.best) {
                    break;
                }
                self.is_scanning = false;
                self.rprop.begin(&mut self.here, &self.guard.centre, resolution);
            }
            if self.rprop.advance(
                &mut self.here,
                &self.best,
                self.guard.narrow(bounds, &self.best),
                resolution,
            ) {
                return true;
            }
            self.rounds += 1;
            if !(self.settings.scan
                && resolution.is_thorough
                && self.scan.has_axes()
                && self.rounds < MOST_ROUNDS)
            {
                break;
            }
            self.is_scanning = true;
            self.scan.begin(&mut self.here, &self.best, resolution);
        }
        self.guard.warning(&self.best).into_iter().for_each(|warning| self.warnings.add(warning));
        self.here.assign(&self.best);
        false
    }
}

impl Driver for ScanDescent {
    fn start(&mut self, x: &Vector, objective: &mut Objective<'_>) -> Result<Option<Progress>, Failure> {
        self.here.x.assign(x);
        let estimate = self.visit(objective)?;
        self.is_thorough = self.settings.thorough.unwrap_or(!self.is_dear);
        if self.is_thorough {
            objective.sharpen();
        }
        let resolution = self.resolution();
        self.scan.begin(&mut self.here, &self.best, resolution);
        self.rprop.begin(&mut self.here, &self.best, resolution);
        Ok(Some(Progress::of_trial(estimate)))
    }

    fn step(&mut self, x: &mut Vector, objective: &mut Objective<'_>) -> Result<Progress, Failure> {
        let goes_on = self.choose(objective.regularizer().bounds());
        let mut progress = Progress::of_trial(self.visit(objective)?);
        progress.step =
            Some(x.iter().zip(&self.here.x).map(|(from, to)| (to - from).abs()).fold(0.0, f64::max));
        x.assign(&self.here.x);
        progress.ending = (!goes_on).then_some(Status::Converged);
        Ok(progress)
    }

    fn returns_best(&self) -> bool {
        true
    }

    /// Two or three penalties are scanned one by one, which can miss a valley that lies along them all.
    fn has_scanned(&self) -> bool {
        self.settings.scan && self.here.x.len() == 1
    }
}

impl Stateful for ScanDescent {
    fn state(&mut self, state: &mut State<'_>) {
        state.flag("is_thorough", &mut self.is_thorough).flag("is_scanning", &mut self.is_scanning);
        state.count("rounds", &mut self.rounds);
        self.scan.state(state);
        self.rprop.state(state);
        self.here.state(state);
        self.best.state(state);
        self.guard.state(state);
        state.added(|state| _ = state.flag("scan_descent.is_dear", &mut self.is_dear));
    }
}
