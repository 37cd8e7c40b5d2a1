//! The tree-structured Parzen estimator.

use bilevel_core::setting::{Count, Fraction};
use bilevel_core::{
    Context, Driver, DriverSettings, Info, Plan, Plugin, Random, SettingError, State, Stateful,
};
use bilevel_core::{Vector, register};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{NEEDS, Proposer, Trials, USUAL_TRIALS};

const MOST_GOOD: usize = 25;
/// No kernel is narrower than the range over this number, or over the number of kernels.
const FINEST: f64 = 100.0;

/// The tree-structured Parzen estimator: tries points between the bounds on x that resemble the good trials so far
/// more than the others, one an iteration, and returns the best.
#[derive(Clone, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "Tpe")]
struct TpeSettings {
    /// The number of random trials to begin with.
    random_trials: Count,
    /// The share of trials that count as good (gamma), up to 25 trials.
    good_share: Fraction,
    /// The number of draws for each entry, of which the most promising is taken.
    candidates: Count,
}

impl Default for TpeSettings {
    fn default() -> Self {
        Self { random_trials: Count::new(10), good_share: Fraction::new(0.15), candidates: Count::new(24) }
    }
}

impl Plugin for TpeSettings {
    const INFO: Info = Info::new("tpe", "Bergstra, Bardenet, Bengio and Kégl (2011), section 4")
        .needs(NEEDS)
        .example("random_trials = 3");
}
register!(driver, TpeSettings);

impl DriverSettings for TpeSettings {
    fn build(&self, plan: &Plan, context: &Context) -> Result<Box<dyn Driver>, SettingError> {
        let tpe = Tpe {
            settings: self.clone(),
            random: context.random("search"),
            size: plan.size,
            values: Vec::new(),
            points: Vec::new(),
            good: Mixture::default(),
            bad: Mixture::default(),
        };
        Ok(Trials::boxed(tpe, plan, context.warnings()))
    }

    fn usual_iterations(&self, _size: usize) -> Option<usize> {
        Some(USUAL_TRIALS)
    }
}

struct Tpe {
    settings: TpeSettings,
    random: Random,
    size: usize,
    /// The trials so far from the best to the worst, and their points one after another.
    values: Vec<f64>,
    points: Vec<f64>,
    good: Mixture,
    bad: Mixture,
}

impl Proposer for Tpe {
    fn propose(&mut self, point: &mut Vector) {
        let trials = self.values.len();
        if trials < self.settings.random_trials.get() {
            *point = self.random.uniform_array(point.len(), 0.0, 1.0);
            return;
        }
        let good = ((self.settings.good_share.get() * trials as f64).ceil() as usize).clamp(1, MOST_GOOD);
        for (index, entry) in point.iter_mut().enumerate() {
            let seen = self.points[index..].iter().step_by(self.size).copied();
            self.good.fit(seen.clone().take(good));
            self.bad.fit(seen.skip(good));
            // The expected improvement grows with the ratio of the two densities.
            let candidates = (0..self.settings.candidates.get()).map(|_| self.good.draw(&mut self.random));
            let rated = candidates.map(|at| (self.good.density(at) / self.bad.density(at), at));
            *entry = rated.max_by(|a, b| a.0.total_cmp(&b.0)).map_or(0.5, |(_, at)| at);
        }
    }

    fn learn(&mut self, point: &Vector, value: f64) {
        let rank = self.values.partition_point(|&other| other <= value);
        self.values.insert(rank, value);
        self.points.splice(rank * self.size..rank * self.size, point.iter().copied());
    }
}

impl Stateful for Tpe {
    fn state(&mut self, state: &mut State<'_>) {
        let mut trials = self.values.len();
        state.random("random", &mut self.random).count("trials", &mut trials);
        self.values.resize(trials, 0.0);
        self.points.resize(trials * self.size, 0.0);
        state.numbers("values", &mut self.values).numbers("points", &mut self.points);
    }
}

/// A normal law that is cut off at 0 and 1.
#[derive(Clone, Copy)]
struct Kernel {
    centre: f64,
    width: f64,
    height: f64,
}

impl Kernel {
    fn new(centre: f64, width: f64) -> Self {
        // A logistic curve is within 0.01 of the normal distribution function.
        let below = |edge: f64| 1.0 / (1.0 + (-1.702 * (edge - centre) / width).exp());
        Self { centre, width, height: 1.0 / (width * (below(1.0) - below(0.0))) }
    }
}

/// A kernel for each trial, as wide as the distance to its further neighbour, and a wide one for the prior.
#[derive(Default)]
struct Mixture {
    centres: Vec<f64>,
    kernels: Vec<Kernel>,
}

impl Mixture {
    fn fit(&mut self, seen: impl Iterator<Item = f64>) {
        self.centres.clear();
        self.centres.extend(seen);
        self.centres.sort_unstable_by(f64::total_cmp);
        let narrowest = 1.0 / FINEST.min(self.centres.len() as f64 + 2.0);
        let kernel = |(place, &centre): (usize, &f64)| {
            let neighbours =
                [place.wrapping_sub(1), place + 1].into_iter().filter_map(|other| self.centres.get(other));
            Kernel::new(centre, neighbours.map(|other| (other - centre).abs()).fold(narrowest, f64::max))
        };
        self.kernels.clear();
        self.kernels.extend(self.centres.iter().enumerate().map(kernel).chain([Kernel::new(0.5, 1.0)]));
    }

    fn draw(&self, random: &mut Random) -> f64 {
        let Kernel { centre, width, .. } = self.kernels[random.index(self.kernels.len())];
        let mut draws = std::iter::repeat_with(|| centre + width * random.normal());
        draws.find(|at| (0.0..=1.0).contains(at)).unwrap_or(centre)
    }

    /// But for a constant factor.
    fn density(&self, at: f64) -> f64 {
        let of =
            |kernel: &Kernel| kernel.height * (-((at - kernel.centre) / kernel.width).powi(2) / 2.0).exp();
        self.kernels.iter().map(of).sum()
    }
}
