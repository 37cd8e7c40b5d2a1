//! The penalties at which a run has solved the lower problem, kept within a bounded memory.

use bilevel_linalg::{Vector, VectorExt};
use serde::{Deserialize, Serialize};

use crate::{Metric, Scores, Validated};

/// Logarithms of penalties that differ by less than this make one point of a curve.
const RESOLUTION: f64 = 0.01;
const MOST_TRIALS: usize = 1000;
/// With more folds, only their mean and its standard error are kept.
const MOST_FOLDS: usize = 1000;
/// Of all trials together.
const MOST_COEFFICIENTS: usize = 1 << 16;

/// One x, and how its models did.
#[doc(hidden)]
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Trial {
    pub x: Vec<f64>,
    pub scores: Scores,
    /// The place and the value of each that is not 0, unless there was no room.
    pub coefficients: Option<Vec<(usize, f64)>>,
}

impl Trial {
    /// `None` if x or the metric is not finite.
    pub fn new(problem: &dyn Validated, metric: Metric, x: &Vector, y: &Vector) -> Option<Self> {
        let mut scores =
            problem.scores(metric, y).filter(|scores| scores.mean.is_finite() && x.is_finite())?;
        if scores.folds.len() > MOST_FOLDS {
            scores.folds = Vec::new();
        }
        let nonzero = problem.coefficients(y).into_iter().enumerate().filter(|&(_, value)| value != 0.0);
        let coefficients = Some(Vec::from_iter(nonzero)).filter(|all| all.len() <= MOST_COEFFICIENTS / 4);
        Some(Self { x: x.to_vec(), scores, coefficients })
    }

    fn is_within(&self, distance: f64, x: &[f64]) -> bool {
        self.x.iter().zip(x).all(|(own, other)| (own - other).abs() <= distance)
    }
}

/// A run's trials, in the order in which they were made. When they outgrow their room, the crowded ones go.
#[doc(hidden)]
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Trials {
    pub metric: Metric,
    pub kept: Vec<Trial>,
    /// How far apart trials are kept, and how far apart those with coefficients.
    spacing: f64,
    path_spacing: f64,
}

impl Trials {
    /// For a search, whose last steps crowd around one point.
    pub fn of_search(metric: Metric) -> Self {
        Self { metric, kept: Vec::new(), spacing: RESOLUTION, path_spacing: 0.0 }
    }

    /// For penalties that the user has listed, of which each is kept.
    pub fn of_list(metric: Metric) -> Self {
        Self { spacing: 0.0, ..Self::of_search(metric) }
    }

    /// Takes in a solution, unless its x is next to a known one.
    pub(crate) fn note(&mut self, problem: &dyn Validated, x: &Vector, y: &Vector) {
        if self.kept.iter().any(|trial| trial.is_within(self.spacing, x.flat())) {
            return;
        }
        self.kept.extend(Trial::new(problem, self.metric, x, y));
        while self.spacing > 0.0 && self.kept.len() > MOST_TRIALS {
            self.spacing *= 2.0;
            for trial in std::mem::take(&mut self.kept) {
                match self.kept.iter_mut().find(|earlier| earlier.is_within(self.spacing, &trial.x)) {
                    // The path has few points, and should lose none.
                    Some(earlier) if earlier.coefficients.is_none() && trial.coefficients.is_some() => {
                        *earlier = trial
                    }
                    Some(_) => {}
                    None => self.kept.push(trial),
                }
            }
        }
        while self.is_path_too_long() {
            // Newcomers may crowd at the present spacing, which then need not grow.
            self.thin_path();
            if self.is_path_too_long() {
                self.path_spacing = (1.2 * self.path_spacing).max(RESOLUTION);
            }
        }
    }

    fn is_path_too_long(&self) -> bool {
        self.kept.iter().flat_map(|own| &own.coefficients).map(Vec::len).sum::<usize>() > MOST_COEFFICIENTS
    }

    /// Puts a trial in the place of those next to it.
    pub fn replace(&mut self, trial: Trial) {
        self.kept.retain(|other| !other.is_within(self.spacing, &trial.x));
        self.kept.push(trial);
    }

    fn thin_path(&mut self) {
        for place in 1..self.kept.len() {
            let (earlier, later) = self.kept.split_at_mut(place);
            let crowds =
                |own: &Trial| own.coefficients.is_some() && own.is_within(self.path_spacing, &later[0].x);
            if later[0].coefficients.is_some() && earlier.iter().any(crowds) {
                later[0].coefficients = None;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Echo;

    impl Validated for Echo {
        fn loss_name(&self) -> &'static str {
            "loss"
        }

        fn scores(&self, _: Metric, y: &Vector) -> Option<Scores> {
            Some(Scores::of_folds(vec![y[0]; 2]))
        }

        fn coefficients(&self, y: &Vector) -> Vec<f64> {
            y.to_vec()
        }
    }

    #[test]
    fn a_long_walk_is_kept_within_bounds_and_along_its_whole_length() {
        let (mut trials, y) = (Trials::of_search(Metric::Loss), Vector::ones(2000));
        (0..1200).for_each(|step| trials.note(&Echo, &Vector::from_elem(1, 0.02 * f64::from(step)), &y));
        let path = trials.kept.iter().filter(|trial| trial.coefficients.is_some());
        let path = Vec::from_iter(path.map(|trial| trial.x[0]));
        assert!((400..=MOST_TRIALS).contains(&trials.kept.len()));
        assert!(path.len() * y.len() <= MOST_COEFFICIENTS);
        assert!(path[0] == 0.0 && path[path.len() - 1] > 22.0, "{path:?}");
        assert!(path.windows(2).all(|pair| pair[1] - pair[0] < 2.0), "{path:?}");
    }
}
