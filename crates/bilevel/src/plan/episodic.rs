//! Runs any estimator on a problem that is drawn anew for each step.

use bilevel_core::{Context, Episodes, Estimate, Estimator, EstimatorSettings, Failure, Oracles, Quality};
use bilevel_core::{SettingError, Snapshot, State, Stateful, Vector, VectorExt};

/// The share of the problem's scale by which a suggested step moves the fastest entry of x.
const MOVE_SHARE: f64 = 0.3;
/// The weight of the latest direction in its usual size.
const RECENCY: f64 = 0.05;

pub(crate) struct Episodic<'p> {
    settings: &'p dyn EstimatorSettings,
    episodes: &'p dyn Episodes,
    oracles: &'p Oracles<'p>,
    context: Context,
    /// An estimator over episode 0, which holds the state that outlives an episode.
    keeper: Box<dyn Estimator + 'p>,
    taken: usize,
    y: Vector,
    usual_slope: f64,
    /// Those of the latest episode's estimator.
    diagnostics: Vec<(&'static str, f64)>,
}

impl<'p> Episodic<'p> {
    /// The estimator of the settings, run episode by episode if the problem has episodes.
    pub(crate) fn build(
        settings: &'p dyn EstimatorSettings,
        oracles: &'p Oracles<'p>,
        context: &Context,
    ) -> Result<Box<dyn Estimator + 'p>, SettingError> {
        let keeper = settings.build(oracles, context)?;
        let Some(episodes) = oracles.problem().episodes() else { return Ok(keeper) };
        let (context, y) = (context.clone(), keeper.y().clone());
        Ok(Box::new(Self {
            settings,
            episodes,
            oracles,
            context,
            keeper,
            taken: 0,
            y,
            usual_slope: 0.0,
            diagnostics: Vec::new(),
        }))
    }

    /// Lets a new estimator work on an episode. `direction` is absent in the last visit, which finishes it.
    fn visit(
        &mut self,
        number: usize,
        x: &Vector,
        direction: Option<&mut Vector>,
    ) -> Result<Option<Estimate>, Failure> {
        let fault = |error: &dyn ToString| Failure::Other(error.to_string());
        let (episode, fresh_calls) = (self.episodes.episode(number, x), self.episodes.fresh_calls());
        let (oracles, point) = (Oracles::new(episode.problem()), episode.problem().start_x());
        let mut estimator = self.settings.build(&oracles, &self.context).map_err(|error| fault(&error))?;
        if fresh_calls.is_none() {
            Snapshot::of(&mut *self.keeper).restore(&mut *estimator).map_err(|error| fault(&error))?;
        }
        let (accuracy, mut slopes) =
            (self.oracles.problem().hints().first_accuracy, Vector::zeros(point.len()));
        let mut latest: Option<Estimate> = None;
        for _ in 0..fresh_calls.unwrap_or(direction.is_some().into()) {
            if latest.is_none_or(|estimate| estimate.quality != Quality::Solved) {
                let estimate = estimator.estimate(&point, accuracy, &mut slopes);
                latest = Some(oracles.failure().map_or(estimate, Err)?);
            }
        }
        match direction {
            Some(direction) => episode.pull_back(&slopes, direction),
            None => {
                let finished = estimator.finish(&point);
                oracles.failure().map_or(finished, Err)?;
            }
        }
        if fresh_calls.is_none() {
            Snapshot::of(&mut *estimator).restore(&mut *self.keeper).map_err(|error| fault(&error))?;
        }
        self.y.assign(estimator.y());
        self.diagnostics = estimator.diagnostics();
        self.oracles.add_work_of(&oracles);
        Ok(latest)
    }
}

impl Estimator for Episodic<'_> {
    fn estimate(&mut self, x: &Vector, _: f64, direction: &mut Vector) -> Result<Estimate, Failure> {
        self.taken += 1;
        let mut estimate =
            self.visit(self.taken, x, Some(direction))?.unwrap_or(Estimate::new(Quality::Sampled));
        estimate.quality = Quality::Sampled;
        // The estimator's own suggestion knows nothing of the noise, nor of the map from the run's x to its own.
        let weight = RECENCY.max(1.0 / self.taken as f64);
        self.usual_slope += weight * (direction.max_norm() - self.usual_slope);
        let step = MOVE_SHARE * self.oracles.problem().hints().x_scale / self.usual_slope;
        estimate.suggested_step = Some(if step.is_finite() { step } else { f64::MIN_POSITIVE });
        Ok(estimate)
    }

    fn y(&self) -> &Vector {
        &self.y
    }

    fn finish(&mut self, x: &Vector) -> Result<(), Failure> {
        // Heads are reported on episode 0. Weights that go on must not take a step on it.
        let number = if self.episodes.fresh_calls().is_some() { 0 } else { self.taken + 1 };
        self.visit(number, x, None).map(drop)
    }

    fn diagnostics(&self) -> Vec<(&'static str, f64)> {
        self.diagnostics.clone()
    }

    fn back_off(&mut self) -> bool {
        self.episodes.fresh_calls().is_none() && self.keeper.back_off()
    }
}

impl Stateful for Episodic<'_> {
    fn state(&mut self, state: &mut State<'_>) {
        self.keeper.state(state);
        state.count("episodes", &mut self.taken).vector("latest_y", &mut self.y);
        state.number("usual_slope", &mut self.usual_slope);
    }
}
