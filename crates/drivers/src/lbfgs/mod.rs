//! Limited-memory BFGS within bounds.

mod kink;
mod lagging;
mod line;
mod memory;
mod plateau;
mod scan;

use bilevel_core::setting::Count;
use bilevel_core::{
    Bounds, Context, Demand, Driver, DriverSettings, Estimate, Failure, Feature, Features, Info, Objective,
};
use bilevel_core::{Plan, Plugin, Progress, SettingError, State, Stateful, Vector, VectorExt, register};
use kink::{KinkDetector, Neighbourhood};
use lagging::LaggingEntries;
use line::AcceptedStep;
use memory::Memory;
use plateau::Plateau;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::search::Search;

/// Limited-memory BFGS with bounds and a line search. It needs no step size.
///
/// The search allows for the errors of inexact values, asks for sharper estimates when it finds no descent, and
/// shortens the step at a point where the problem cannot be evaluated. Where the lower problem is cheap, it also
/// follows kinks, walks off plateaus and finishes the entries of x that a steeper one hides.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "Lbfgs")]
struct LbfgsSettings {
    /// The number of past steps that shape the next one.
    memory: Count,
    /// Whether the first step scans the range of a single penalty for its best valley. Left out, it does, but for cleaning.
    scan: Option<bool>,
}

impl Default for LbfgsSettings {
    fn default() -> Self {
        Self { memory: Count::new(20), scan: None }
    }
}

impl Plugin for LbfgsSettings {
    const INFO: Info = Info::new("lbfgs", "Liu and Nocedal (1989); Bertsekas (1982) for the bounds")
        .needs(Features::of(&[Feature::Direction, Feature::Solved, Feature::SmoothUpper]))
        .handles(&[Demand::LowerConstraints])
        .preference(100);
}
register!(driver, LbfgsSettings);

impl DriverSettings for LbfgsSettings {
    fn build(&self, plan: &Plan, _: &Context) -> Result<Box<dyn Driver>, SettingError> {
        if self.scan == Some(true) && !scan::suits(plan) {
            return Err(SettingError::at("scan", "needs a problem with one penalty; remove it"));
        }
        let checks = || StallChecks {
            plateau: Plateau::new(plan.size),
            lagging: LaggingEntries::new(plan.size),
            kinks: KinkDetector::default(),
        };
        Ok(Box::new(Lbfgs {
            search: Search::new(plan),
            memory: Memory::new(self.memory.get(), plan.size),
            checks: plan.features.contains(Feature::SearchableLower).then(checks),
            may_scan: self.scan.unwrap_or_else(|| scan::suits(plan) && plan.hints.early_stop.is_none()),
            is_scan_due: false,
            has_scanned: false,
            free: Vector::ones(plan.size),
            direction: Vector::zeros(plan.size),
        }))
    }
}

struct Lbfgs {
    search: Search,
    memory: Memory,
    checks: Option<StallChecks>,
    may_scan: bool,
    /// It is set at the start, so a run that an earlier release began goes on without a scan.
    is_scan_due: bool,
    has_scanned: bool,
    /// 1 for each entry that may move, 0 for one that is held.
    free: Vector,
    direction: Vector,
}

/// What is worth some extra estimates where those are cheap.
struct StallChecks {
    plateau: Plateau,
    lagging: LaggingEntries,
    kinks: KinkDetector,
}

impl Lbfgs {
    /// Sets `free` to the entries that no bound holds, and `direction` to the gradient in them.
    fn project_gradient(&mut self, bounds: Option<&Bounds>) {
        let here = &self.search.here;
        for (i, (free, slope)) in self.free.iter_mut().zip(&mut self.direction).enumerate() {
            let is_held = bounds.is_some_and(|bounds| bounds.blocks(i, here.x[i], here.gradient[i]));
            (*free, *slope) = if is_held { (0.0, 0.0) } else { (1.0, here.gradient[i]) };
        }
    }

    /// The progress of arriving at the current point. A gradient that is known to mislead is left out of it.
    fn progress(
        &mut self,
        estimate: Estimate,
        step: f64,
        objective: &mut Objective<'_>,
    ) -> Result<Progress, Failure> {
        self.project_gradient(objective.regularizer().bounds());
        let mut progress = Progress::new(estimate, self.direction.norm(), step);
        if let Some(StallChecks { plateau, lagging, kinks }) = &mut self.checks {
            kinks.note(&self.search, self.direction.norm());
            plateau.look(&mut self.search, objective)?;
            if lagging.narrow(&self.direction, &mut self.free) || plateau.has_exit {
                progress.stationarity = None;
            }
        }
        Ok(progress)
    }

    /// Searches along the quasi-Newton direction of the free entries, or along `direction` as it is.
    fn line_search(
        &mut self,
        by_memory: bool,
        objective: &mut Objective<'_>,
    ) -> Result<Option<AcceptedStep>, Failure> {
        self.direction *= &self.free;
        let is_scaled = by_memory && self.memory.apply(&self.free, &mut self.direction);
        let step = if is_scaled { 1.0 } else { self.search.first_step(&self.direction) };
        line::find(&mut self.search, &self.direction, step, objective)
    }

    /// Takes a quasi-Newton step, in the lagging entries alone if there are any.
    fn descend(
        &mut self,
        x: &mut Vector,
        objective: &mut Objective<'_>,
    ) -> Result<Option<Progress>, Failure> {
        self.project_gradient(objective.regularizer().bounds());
        let is_narrowed =
            self.checks.as_mut().is_some_and(|checks| checks.lagging.narrow(&self.direction, &mut self.free));
        let found = self.line_search(true, objective)?;
        if let Some(checks) = self.checks.as_mut().filter(|_| is_narrowed) {
            checks.lagging.review(&self.free, x, found.as_ref().map(|_| &self.search.shift));
            if found.is_none() {
                let estimate = self.search.stand_at(x, objective)?;
                return self.progress(estimate, 0.0, objective).map(Some);
            }
        }
        let Some(AcceptedStep { estimate, step, is_abrupt }) = found else { return Ok(None) };
        self.memory.has_met_kink |= is_abrupt && self.checks.is_some();
        self.memory.push(&self.search.shift, &self.search.trial.gradient, &self.search.here.gradient);
        self.search.accept(x);
        self.progress(estimate, step, objective).map(Some)
    }

    /// Moves to the best valley of one penalty, with the curvature that the scan shows there.
    fn scan(&mut self, x: &mut Vector, objective: &mut Objective<'_>) -> Result<Progress, Failure> {
        let (from, valley) = (x[0], scan::find((x[0], self.search.here.value), objective)?);
        (self.is_scan_due, self.has_scanned, x[0]) = (false, true, valley.x);
        if let Some(curvature) = valley.curvature {
            self.memory.push(&Vector::ones(1), &Vector::from_elem(1, curvature), &Vector::zeros(1));
        }
        let estimate = self.search.stand_at(x, objective)?;
        self.progress(estimate, (valley.x - from).abs(), objective)
    }

    /// Samples the gradients around x. They may show it to be critical, or show a way along a kink.
    fn follow_kink(
        &mut self,
        x: &mut Vector,
        objective: &mut Objective<'_>,
    ) -> Result<Option<Progress>, Failure> {
        let Some(radius) = self.checks.as_ref().map(|checks| checks.kinks.radius(&self.search)) else {
            return Ok(None);
        };
        self.project_gradient(objective.regularizer().bounds());
        let neighbourhood =
            kink::sample(&mut self.search, radius, &self.free, &mut self.direction, objective)?;
        if neighbourhood == Neighbourhood::Ridge {
            self.search.here.gradient.assign(&self.direction);
            if let Some(AcceptedStep { estimate, step, .. }) = self.line_search(false, objective)? {
                self.search.accept(x);
                return self.progress(estimate, step, objective).map(Some);
            }
        }
        let mut progress = Progress::new(self.search.stand_at(x, objective)?, self.direction.norm(), 0.0);
        progress.stalled = true;
        Ok((neighbourhood == Neighbourhood::Critical).then_some(progress))
    }
}

impl Driver for Lbfgs {
    fn start(&mut self, x: &Vector, objective: &mut Objective<'_>) -> Result<Option<Progress>, Failure> {
        let estimate = self.search.stand_at(x, objective)?;
        self.is_scan_due = self.may_scan;
        self.progress(estimate, 0.0, objective).map(Some)
    }

    fn step(&mut self, x: &mut Vector, objective: &mut Objective<'_>) -> Result<Progress, Failure> {
        if self.is_scan_due {
            return self.scan(x, objective);
        }
        if let Some(checks) = self.checks.as_ref().filter(|checks| checks.plateau.has_exit) {
            x.assign(&checks.plateau.exit);
            let estimate = self.search.stand_at(x, objective)?;
            return self.progress(estimate, 0.0, objective);
        }
        if self.checks.as_ref().is_some_and(|checks| checks.kinks.is_due())
            && let Some(progress) = self.follow_kink(x, objective)?
        {
            return Ok(progress);
        }
        loop {
            if let Some(progress) = self.descend(x, objective)? {
                return Ok(progress);
            }
            // No descent: the memory or the accuracy is at fault, until neither can be mended.
            let may_retry = self.memory.forget() | objective.sharpen();
            let estimate = self.search.stand_at(x, objective)?;
            if !may_retry {
                self.project_gradient(objective.regularizer().bounds());
                let last = Progress::new(estimate, self.direction.norm(), 0.0);
                return self.follow_kink(x, objective)?.map_or_else(|| self.search.give_up(last), Ok);
            }
        }
    }

    fn has_scanned(&self) -> bool {
        self.has_scanned
    }
}

impl Stateful for Lbfgs {
    fn state(&mut self, state: &mut State<'_>) {
        self.search.state(state);
        self.memory.state(state);
        if let Some(StallChecks { plateau, lagging, kinks }) = &mut self.checks {
            plateau.state(state);
            lagging.state(state);
            kinks.state(state);
        }
        state.added(|state| {
            state
                .flag("lbfgs.is_scan_due", &mut self.is_scan_due)
                .flag("lbfgs.has_scanned", &mut self.has_scanned);
        });
    }
}
