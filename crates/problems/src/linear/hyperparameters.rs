//! What x stands for in a smooth linear model.

use bilevel_core::Vector;

pub(crate) enum Hyperparameters {
    /// x holds the logarithms of the ridge penalties.
    Penalties(Penalties),
    /// Training row i has the weight `sigmoid(x_i)`, and each feature this fixed penalty. There are no folds.
    RowWeights { penalties: Vec<f64> },
}

/// A penalty for each feature, or for each feature and class. Several may share an entry of x.
#[derive(Default)]
pub(crate) struct Penalties {
    /// What x is divided by for each feature: the square of what its column was divided by.
    pub(crate) units: Vector,
    pub(crate) per_feature: bool,
    /// The penalties of one feature, and the neighbouring weights that each of them covers.
    pub(crate) classes: usize,
    pub(crate) width: usize,
    /// The features that x does not reach, in rising order, and the trace of a penalty that keeps their weights unique.
    pub(crate) free: Vec<usize>,
    pub(crate) trace: f64,
    /// Sets of factors on each feature's penalty, if there are any, and the set of each model.
    pub(crate) factors: Vec<Vector>,
    pub(crate) sets: Vec<usize>,
}

impl Penalties {
    /// The entry of x that sets a penalty, if one does.
    fn owner(&self, penalty: usize) -> Option<usize> {
        let is_tuned = self.free.binary_search(&(penalty / self.classes)).is_err();
        is_tuned.then_some(if self.per_feature { penalty } else { penalty % self.classes })
    }

    /// Each penalty in working units, for one set of factors after another. It is its own derivative in x.
    pub(crate) fn at(&self, x: &Vector) -> Vec<f64> {
        let (penalties, count) = (x.exp(), self.units.len() * self.classes);
        let of = |set: usize, i: usize| {
            let factor = self.factors.get(set).map_or(1.0, |factors| factors[i / self.classes]);
            self.owner(i).map_or(self.trace, |owner| factor * penalties[owner] / self.units[i / self.classes])
        };
        (0..self.factors.len().max(1)).flat_map(|set| (0..count).map(move |i| of(set, i))).collect()
    }

    /// One model's part of what [`at`](Self::at) gave.
    pub(crate) fn of_model<'a>(&self, all: &'a [f64], model: usize) -> &'a [f64] {
        let count = self.units.len() * self.classes;
        &all[self.sets.get(model).map_or(0, |set| set * count)..][..count]
    }

    /// Adds the gradient in x of `sum of penalty (left . right)` over the features, times `factor`, given one model's
    /// penalties [`at`](Self::at) x.
    pub(crate) fn add_gradient(&self, penalties: &[f64], factor: f64, pair: [&[f64]; 2], out: &mut Vector) {
        let rows = pair[0].chunks(self.width).zip(pair[1].chunks(self.width));
        for (index, (penalty, (left, right))) in penalties.iter().zip(rows).enumerate() {
            if let Some(owner) = self.owner(index) {
                out[owner] += factor * penalty * left.iter().zip(right).map(|(a, b)| a * b).sum::<f64>();
            }
        }
    }
}
