//! The parts of a run, built from a config, and one run of them.

use std::sync::Arc;
use std::time::{Duration, Instant};

use bilevel_core::{Context, Driver, Estimator, Feature, Features, Level, Observer, Oracles, Outcome, Plan};
use bilevel_core::{
    Problem, ProblemSettings, Regularizer, Report, Run, SettingError, Status, Vector, VectorExt,
};
use bilevel_report::{Finished, Summary};

use crate::config::Sections;
use crate::episodic::Episodic;
use crate::method::Method;
use crate::refit::Refit;
use crate::source::ProblemSource;
use crate::stored::Journal;
use crate::{Config, Predictor, loading, verdict};

#[derive(Clone)]
pub(crate) struct Setup {
    /// The config with every default filled in.
    pub(crate) sections: Sections,
    problem_kind: &'static str,
    pub(crate) problem: Arc<dyn Problem>,
    pub(crate) method: Arc<Method>,
    pub(crate) context: Context,
    building: Duration,
    /// For one of several starts: its x, and its share of the limit on time.
    pub(crate) start: Option<(Vector, f64)>,
}

impl Setup {
    pub(crate) fn new(
        config: &Config,
        own: Option<Box<dyn ProblemSettings>>,
        arrays: Option<bilevel_data::Arrays>,
    ) -> Result<Self, SettingError> {
        let mut sections = Sections::read(&config.table)?;
        let ProblemSource { info, settings, table } =
            ProblemSource::new(sections.problem.take(), own, &config.folder)?;
        let features = Method::choose(&sections, info.kind, settings.offers(info.offers))?.features;

        let context = loading::load(&mut sections, &info, features, config, arrays)?;
        let began = Instant::now();
        let problem = settings.build(&context).map_err(|error| error.within("problem"))?;
        let building = began.elapsed();

        // Again, now that the problem can say what only its data or its numbers show.
        let method = Method::choose(&sections, info.kind, Features::of_problem(&*problem))?;
        if let Some(assumption) = method.broken_assumption() {
            let (estimator, assumption, kind) = (method.estimator.name(), assumption.phrase(), info.kind);
            context.warnings().add(format!(
                "`{estimator}` assumes {assumption}, which `{kind}` does not have, so its answer may be wrong; \
                 `bilevel describe {kind}` lists the estimators that fit"
            ));
        }
        sections.problem = table;
        sections.estimator = method.estimator.table.clone();
        sections.driver = method.driver.table.clone();
        sections.regularizer = method.regularizer.as_ref().map(|prox| prox.table.clone());
        let (problem, method) = (problem.into(), method.into());
        let mut setup =
            Self { sections, problem_kind: info.kind, problem, method, context, building, start: None };

        // Building each part once shows its bad settings now, before a run folder is made.
        let usual_iterations = setup.estimator(&Oracles::new(&*setup.problem))?.usual_iterations();
        let of_driver = setup.method.driver.settings.usual_iterations(setup.problem.start_x().len());
        let usual_iterations = of_driver.unwrap_or(usual_iterations);
        let is_solved = setup.method.features.contains(Feature::Solved);
        setup.sections.stop.fill_defaults(usual_iterations, &setup.problem.hints(), is_solved);
        setup.driver()?;
        setup.regularizer()?;
        Ok(setup)
    }

    /// Refuses what can be refused without loading any data.
    pub(crate) fn precheck(table: &toml::Table) -> Result<(), SettingError> {
        let mut sections = Sections::read(table)?;
        let ProblemSource { info, settings, .. } =
            ProblemSource::new(sections.problem.take(), None, ".".as_ref())?;
        Method::choose(&sections, info.kind, settings.offers(info.offers)).map(drop)
    }

    /// The config with every default filled in.
    pub(crate) fn config_text(&self) -> Result<String, SettingError> {
        toml::to_string(&self.sections).map_err(|error| SettingError::new(error.to_string()))
    }

    pub(crate) fn estimator<'p>(
        &'p self,
        oracles: &'p Oracles<'p>,
    ) -> Result<Box<dyn Estimator + 'p>, SettingError> {
        Episodic::build(&*self.method.estimator.settings, oracles, &self.context)
            .map_err(|error| error.within("estimator"))
    }

    fn driver(&self) -> Result<Box<dyn Driver>, SettingError> {
        let mut plan = Plan::new(self.problem.start_x().len(), self.problem.hints(), self.method.features);
        plan.is_bounded = self.regularizer()?.bounds().is_some();
        plan.iterations = self.sections.stop.limits().iterations;
        self.method.driver.settings.build(&plan, &self.context).map_err(|error| error.within("driver"))
    }

    pub(crate) fn regularizer(&self) -> Result<Regularizer, SettingError> {
        let term =
            self.method.regularizer.as_ref().map(|prox| prox.settings.build(self.problem.start_x().len()));
        let joined = |term| Regularizer::new(term, self.problem.x_bounds(), self.context.warnings());
        term.transpose().and_then(joined).map_err(|error| error.within("regularizer"))
    }

    /// The setup of one of several starts, with warnings of its own.
    pub(crate) fn starting_at(&self, x: Vector, time_share: f64) -> Self {
        Self { start: Some((x, time_share)), context: self.context.fork(), ..self.clone() }
    }

    pub(crate) fn run(
        &self,
        observer: &mut dyn Observer,
        journal: Journal<'_>,
    ) -> Result<Finished, SettingError> {
        let began = Instant::now().checked_sub(self.building).unwrap_or_else(Instant::now);
        let (oracles, mut limits) = (Oracles::new(&*self.problem), self.sections.stop.limits());
        let (start, time_share) = self.start.clone().unwrap_or_else(|| (self.problem.start_x(), 1.0));
        limits.seconds = limits.seconds.map(|seconds| time_share * seconds);
        let (mut estimator, mut driver, regularizer) =
            (self.estimator(&oracles)?, self.driver()?, self.regularizer()?);
        let run =
            Run::new(&oracles, &mut *estimator, &mut *driver, &regularizer, limits, self.context.warnings());
        let pool = loading::pool(&self.context);
        let mut outcome =
            journal.attach(run.starting_at(start).timed_from(began).in_step_with(&*pool))?.execute(observer);

        let refit = Refit { setup: self, regularizer: &regularizer, tolerance: limits.tolerance };
        let is_refit = refit.conclude(&mut outcome, self.sections.output.refit)?;
        let lower_check = verdict::check_lower(self, &mut outcome, is_refit);
        let (upper_value, report) = (self.upper_value(&mut outcome), self.report(&outcome));
        let mut summary = Summary::new(outcome.status, &report, oracles.calls());
        summary.problem = self.problem_kind.to_owned();
        summary.estimator = self.method.estimator.info.kind.to_owned();
        summary.driver = self.method.driver.info.kind.to_owned();
        summary.iterations = outcome.iterations;
        summary.seconds = outcome.seconds;
        summary.refit = is_refit;
        summary.lower_check = lower_check;
        summary.upper_value = upper_value;
        summary.start_upper_value = outcome.start_value;
        summary.regularizer_value = self.method.regularizer.as_ref().map(|_| regularizer.value(&outcome.x));
        let last = outcome.trace.last().filter(|_| !outcome.status.is_failure());
        summary.residual = last.and_then(|record| record.residual);
        summary.lower_gap = last.and_then(|record| record.lower_gap);
        summary.failure = outcome.failure.as_ref().map(ToString::to_string);
        summary.warnings = self.context.warnings().to_vec();
        summary
            .warnings
            .extend(ended_worse(&summary).into_iter().chain(summary.failure.clone()).collect::<Vec<_>>());
        let model = self.stored_model(&report).filter(|_| !summary.status.is_failure());
        let mut finished = Finished::new(summary, report, outcome.trace, self.config_text()?);
        finished.hdf5 = self.sections.output.hdf5;
        finished.model = model;
        Ok(finished)
    }

    fn stored_model(&self, report: &Report) -> Option<String> {
        let data = self.context.input::<bilevel_data::Data>()?;
        Predictor::store(data.transform.as_ref()?, report.model.as_ref()?)
    }

    fn report(&self, outcome: &Outcome) -> Report {
        let mut report = self.problem.report(&outcome.x, &outcome.y);
        // A regularizer makes it another problem, with another solution.
        if let Some(solution) = self.problem.solution().filter(|_| self.method.regularizer.is_none()) {
            report.add_metric("solution_distance", outcome.x.distance(&solution));
        }
        if let Some(traffic) = outcome.trace.last().and_then(|record| record.traffic) {
            report.add_metric("consensus_error", traffic.consensus_error);
            report.add_metric("rounds", traffic.rounds as f64);
            report.add_metric("bytes_sent", traffic.bytes_sent as f64);
        }
        report
    }

    fn upper_value(&self, outcome: &mut Outcome) -> Option<f64> {
        let value = match self.problem.values() {
            Some(values) => values.value(Level::Upper, &outcome.x, &outcome.y),
            None => verdict::noisy_upper_value(&*self.problem, outcome)?,
        };
        value.is_finite().then_some(value)
    }
}

fn ended_worse(summary: &Summary) -> Option<String> {
    let is_comparable = summary.regularizer_value.is_none() && summary.status != Status::Converged;
    let (start, end) = (summary.start_upper_value?, summary.upper_value?);
    (is_comparable && end - start > 1e-3 * start.abs()).then(|| {
        "the upper objective ended above its value at the start; lower the driver's step, or leave it out"
            .to_owned()
    })
}
