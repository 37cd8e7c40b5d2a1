//! What a config comes to: its problem, its method and its limits. A session reads it, and changes nothing in it.

mod candidates;
mod choice;
mod episodic;
mod loading;
pub(crate) mod method;
mod reference;
mod source;
mod tallied;

use std::sync::Arc;
use std::time::{Duration, Instant};

use bilevel_core::{
    Communicator, Configured, Context, Driver, Estimator, EstimatorSettings, Failure, Feature,
};
use bilevel_core::{Convexity, Demand, Derived, Level, Mandate, ReferenceMethod, Trials, TuningOptions};
use bilevel_core::{
    Features, Oracles, Problem, ProblemSettings, Regularizer, SettingError, SingleProcess, Vector,
};
use bilevel_network::Network;
use bilevel_problems::Centring;
use bilevel_report::StoredCheckpoint;
use candidates::Candidates;
use episodic::Episodic;
pub(crate) use loading::UnweightedColumns;
use method::Method;
pub(crate) use reference::start_from;
use reference::{Reference, Source};
use source::ProblemSource;

use crate::config::Sections;
use crate::{Config, Error, ErrorKind};

/// A nonconvex lower problem with more entries of y than this is taken for a neural network's.
const LARGE_Y: usize = 1000;

#[derive(Clone)]
pub(crate) struct Plan {
    /// The config with every default filled in.
    pub(crate) sections: Sections,
    pub(crate) problem_kind: &'static str,
    pub(crate) problem: Arc<dyn Problem>,
    settings: Arc<dyn ProblemSettings>,
    /// Whether the problem has centred or left out columns that release 0.1.0 left as they were.
    pub(crate) is_centred: bool,
    pub(crate) method: Arc<Method>,
    pub(crate) context: Context,
    /// The time that building the problem took, which each run counts as its own.
    pub(crate) building: Duration,
    /// For one of several starts: its x, and its share of the limit on time.
    pub(crate) start: Option<(Vector, f64)>,
    pub(crate) candidates: Option<Candidates>,
    /// The steps that the tuner may change.
    derived: Derived,
    /// For a run that goes on while Phi improves, the steps that it takes in any case.
    least_iterations: Option<usize>,
}

impl Plan {
    /// Loads the data, builds the problem and chooses the method. [`complete`](Self::complete) comes next.
    pub(crate) fn new(
        config: &Config,
        own: Option<Arc<dyn ProblemSettings>>,
        arrays: Option<bilevel_data::Arrays>,
    ) -> Result<Self, Error> {
        let mut sections = Sections::read(&config.table)?;
        choice::prepare(&mut sections)?;
        let ProblemSource { info, settings, table } =
            ProblemSource::new(sections.problem.take(), own, &config.folder)?;
        let likely = Method::choose(&sections, info.kind, settings.offers(info.offers), &[])?;

        // A problem may take a more compact form if the estimator needs little of it.
        let context = loading::load(&mut sections, &info, &*settings, likely.features, config, arrays)?;
        let context = context.with_input(likely.estimator.info.needs);
        let mut options = TuningOptions::default();
        options.precondition = sections.tuning.precondition;
        let context = context.with_input(options);
        let began = Instant::now();
        let (problem, is_centred) = build_problem(&*settings, &context, true)?;
        let building = began.elapsed();
        let candidates = choice::check(&sections, &*problem, info.kind)?;
        loading::refuse_ignored_folds(&context, info.kind)?;
        if sections.output.fit_all_rows && (problem.validated().is_none() || !sections.output.refit) {
            let message =
                "is for a linear model whose penalties are tuned, and needs `refit`; set it to false";
            return Err(SettingError::at("output.fit_all_rows", message).into());
        }

        // Again, now that the problem can say what only its data or its numbers show.
        let method =
            Method::choose(&sections, info.kind, Features::of_problem(&*problem), problem.demands())?;
        if problem.needs_callers_thread() && method.features.contains(Feature::Networked) {
            let message = format!(
                "`{}` runs its nodes on several threads, but this problem must be called on one; choose an \
                 estimator without a network",
                method.estimator.name()
            );
            return Err(Error::from(SettingError::at("estimator.kind", message)).of_kind(ErrorKind::Unfit));
        }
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
        Ok(Self {
            sections,
            problem_kind: info.kind,
            problem,
            settings,
            is_centred,
            method: method.into(),
            context,
            building,
            start: None,
            candidates,
            derived: Derived::default(),
            least_iterations: None,
        })
    }

    /// Fills in the limits. It builds each part once, which shows its bad settings before a run folder is made.
    pub(crate) fn complete(&mut self) -> Result<(), Error> {
        let (usual_iterations, derives_y, suggests_x) = {
            let oracles = Oracles::new(&*self.problem);
            let mut estimator = self.estimator(&oracles)?;
            let suggests_x = estimator.derived_steps().is_none_or(|steps| steps.derives_x_step());
            (estimator.usual_iterations(), estimator.back_off(), suggests_x)
        };
        let of_driver = self.method.driver.settings.usual_iterations(self.problem.start_x().len());
        let of_driver = self.candidates.as_ref().map(Candidates::count).or(of_driver);
        let is_solved = self.method.features.contains(Feature::Solved);
        // A driver whose schedule needs the run's length cannot be built without one.
        let may_be_open = !self.sections.stop.has_limit() && of_driver.is_none() && self.driver().is_ok();
        let (given, hints) = (self.sections.stop, self.problem.hints());
        self.sections.stop.fill_defaults(of_driver.or(Some(usual_iterations)), &hints, is_solved);

        let mut driver = self.driver()?;
        let is_tunable = self.sections.tuning.enabled && !driver.returns_best();
        let Some(reference) = self.reference_method().filter(|_| is_tunable) else { return Ok(()) };
        // Steps that only lead to a solution leave no mark on it.
        self.derived = Derived { x: suggests_x && driver.back_off(), y: derives_y && !is_solved };
        if may_be_open && (self.derived.x || self.derived.y) && !is_solved && !reference.is_held_out() {
            self.least_iterations = Some(usual_iterations);
            self.sections.stop = given;
            self.sections.stop.fill_defaults(None, &hints, is_solved);
        }
        Ok(())
    }

    /// What the referee of a run is to do, if it can have one.
    pub(crate) fn mandate(&self, driver: &dyn Driver) -> Option<Mandate> {
        let Self { derived, least_iterations, .. } = *self;
        let is_solved = self.method.features.contains(Feature::Solved) || self.moves_x_itself();
        let searches = (is_solved || driver.returns_best()) && !self.has_given_step();
        let may_move = self.candidates.is_some() || (self.sections.tuning.enabled && (derived.x || searches));
        Some(Mandate { reference: self.reference_method()?, is_solved, derived, may_move, least_iterations })
    }

    /// The first x of a run that is not one of several.
    pub(crate) fn start_x(&self) -> Vector {
        self.candidates.as_ref().map_or_else(|| self.problem.start_x(), Candidates::first_x)
    }

    /// Where a run keeps its trials, if they make a curve.
    pub(crate) fn trials(&self) -> Option<Trials> {
        self.problem.validated()?;
        let metric = self.sections.choice.as_ref().map(|choice| choice.metric).unwrap_or_default();
        match self.candidates {
            Some(_) => Some(Trials::of_list(metric)),
            None => {
                (self.problem.start_x().len() <= choice::MOST_PENALTIES).then(|| Trials::of_search(metric))
            }
        }
    }

    /// Whether the estimator has a search of its own, whose y is always a lower solution.
    pub(crate) fn moves_x_itself(&self) -> bool {
        self.method.features.contains(Feature::Search)
    }

    /// Whether a result must be a feasible point of a problem with constraints, or of one that is solved as such.
    pub(crate) fn is_constrained(&self) -> bool {
        self.problem.form().is_some() && (self.moves_x_itself() || !self.problem.demands().is_empty())
    }

    /// Whether the config gives the driver a step.
    pub(crate) fn has_given_step(&self) -> bool {
        self.sections.driver.contains_key("step")
    }

    /// Refuses what can be refused without loading any data.
    pub(crate) fn precheck(table: &toml::Table, own: Option<Arc<dyn ProblemSettings>>) -> Result<(), Error> {
        let mut sections = Sections::read(table)?;
        choice::prepare(&mut sections)?;
        let ProblemSource { info, settings, .. } =
            ProblemSource::new(sections.problem.take(), own, ".".as_ref())?;
        Method::choose(&sections, info.kind, settings.offers(info.offers), &[]).map(drop)
    }

    /// The config with every default filled in.
    pub(crate) fn config_text(&self) -> Result<String, SettingError> {
        toml::to_string(&self.sections).map_err(|error| SettingError::new(error.to_string()))
    }

    pub(crate) fn estimator<'p>(
        &'p self,
        oracles: &'p Oracles<'p>,
    ) -> Result<Box<dyn Estimator + 'p>, Error> {
        // An estimator may call oracles as it is built, and blame its settings for the NaN of one that failed.
        Episodic::build(&*self.method.estimator.settings, oracles, &self.context).map_err(|error| {
            match oracles.failure() {
                Some(failure) => Error::new(failure.to_string()).of_kind(ErrorKind::Oracle),
                None => error.within("estimator").into(),
            }
        })
    }

    /// The estimator that gives the true y, value and gradient, if one fits the problem and handles its demands.
    pub(crate) fn reference_estimator(&self) -> Option<Configured<dyn EstimatorSettings>> {
        // A referee's budget is counted in passes over the data, so it factors only where the method does.
        let (Method { features, estimator, .. }, demands) = (&*self.method, self.problem.demands());
        let may_factor = estimator.info.needs.contains(Feature::Direct);
        let by_products = method::reference_estimator(features.with_if(Feature::Direct, false), demands);
        by_products.filter(|_| !may_factor).or_else(|| method::reference_estimator(*features, demands))
    }

    /// Whether the method chooses among many lower solutions, so that a solve from elsewhere may find another.
    pub(crate) fn chooses_y(&self) -> bool {
        // Under constraints nothing descends from its y, and the reference estimator is all there is.
        self.problem.convexity() == Convexity::Unknown
            && self.method.features.contains(Feature::Penalized)
            && !self.is_constrained()
    }

    /// How a referee finds Phi, unless nothing solves the lower problem or Phi alone cannot rank points.
    pub(crate) fn reference_method(&self) -> Option<Arc<dyn ReferenceMethod>> {
        let (problem, estimator) = (&*self.problem, self.reference_estimator());
        let can_descend = problem.gradients().is_some() && problem.demands().is_empty();
        if !(estimator.is_some() || can_descend) || problem.demands().contains(&Demand::UpperConstraints) {
            return None;
        }
        let is_network = problem.convexity() == Convexity::Nonconvex
            && (problem.rows(Level::Lower).is_some() || problem.start_y().len() > LARGE_Y);
        let source = match problem.episodes() {
            Some(episodes) if episodes.fresh_calls().is_some() => Source::Episode,
            Some(_) => Source::Own,
            None if is_network => Source::Own,
            None if can_descend && (self.chooses_y() || estimator.is_none()) => Source::Chosen,
            None => Source::Solve,
        };
        Some(Arc::new(Reference {
            source,
            estimator,
            features: self.method.features,
            context: self.context.fork(),
        }))
    }

    /// The best x, where it is known. A regularizer makes it another problem, with another solution.
    pub(crate) fn solution(&self) -> Option<Vector> {
        self.problem.solution().filter(|_| self.method.regularizer.is_none())
    }

    /// The error that one of the problem's oracles has met.
    pub(crate) fn failure(&self) -> Option<Failure> {
        Oracles::new(&*self.problem).failure()
    }

    /// The processes that share the run.
    pub(crate) fn processes(&self) -> Arc<dyn Communicator> {
        self.context.input::<Network>().map_or(Arc::new(SingleProcess), |network| network.pool())
    }

    pub(crate) fn driver(&self) -> Result<Box<dyn Driver>, SettingError> {
        if let Some(candidates) = &self.candidates {
            return Ok(candidates.driver());
        }
        let mut plan =
            bilevel_core::Plan::new(self.problem.start_x().len(), self.problem.hints(), self.method.features);
        plan.is_bounded = self.regularizer()?.bounds().is_some();
        plan.iterations = self.sections.stop.limits().iterations;
        self.method.driver.settings.build(&plan, &self.context).map_err(|error| error.within("driver"))
    }

    pub(crate) fn regularizer(&self) -> Result<Regularizer, SettingError> {
        let term =
            self.method.regularizer.as_ref().map(|prox| prox.settings.build(self.problem.start_x().len()));
        let bounds = self.problem.x_bounds().filter(|_| self.candidates.is_none());
        let joined = |term| Regularizer::new(term, bounds, self.context.warnings());
        term.transpose().and_then(joined).map_err(|error| error.within("regularizer"))
    }

    /// The problem that the caller brought, if the config names none.
    pub(crate) fn own_problem(&self) -> Option<Arc<dyn ProblemSettings>> {
        self.sections.problem.is_none().then(|| Arc::clone(&self.settings))
    }

    /// The same problem on the data of another context.
    pub(crate) fn problem_in(&self, context: &Context) -> Result<Arc<dyn Problem>, SettingError> {
        Ok(build_problem(&*self.settings, context, true)?.0)
    }

    /// The plan in whose units a checkpoint holds y.
    pub(crate) fn in_units_of(&self, stored: Option<&StoredCheckpoint>) -> Result<Self, Error> {
        if !self.is_centred || stored.is_none_or(|stored| stored.is_centred) {
            return Ok(self.clone());
        }
        self.context.warnings().add(
            "the data has values far from 0 or many empty columns, which the version that began this run did not \
             centre or leave out; it goes on that way, so start a new run for a more reliable or a quicker result",
        );
        let (problem, is_centred) = build_problem(&*self.settings, &self.context, false)?;
        Ok(Self { problem, is_centred, ..self.clone() })
    }

    /// The plan of one of several starts, with warnings of its own.
    pub(crate) fn starting_at(&self, x: Vector, time_share: f64) -> Self {
        Self { start: Some((x, time_share)), context: self.context.fork(), ..self.clone() }
    }
}

/// The problem, and whether it has made use of `may_centre`.
fn build_problem(
    settings: &dyn ProblemSettings,
    context: &Context,
    may_centre: bool,
) -> Result<(Arc<dyn Problem>, bool), SettingError> {
    let context = context.clone().with_input(Centring::new(may_centre));
    let problem = settings.build(&context).map_err(|error| error.within("problem"))?;
    Ok((problem.into(), context.input::<Centring>().is_some_and(|centring| centring.was_used())))
}
