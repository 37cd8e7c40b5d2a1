//! What x stands for in a smooth linear model.

use bilevel_core::Vector;

pub(crate) enum Hyperparameters {
    /// x holds the logarithms of the ridge penalties.
    Penalties(Penalties),
    /// Training row i has the weight `sigmoid(x_i)`, and each feature this fixed penalty. There are no folds.
    RowWeights { penalties: Vec<f64> },
}

/// A penalty for each feature, or for each feature and class. Several may share an entry of x.
pub(crate) struct Penalties {
    /// The squares of what the columns were divided by.
    pub(crate) units: Vector,
    pub(crate) per_feature: bool,
    /// The penalties of one feature, and the neighbouring weights that each of them covers.
    pub(crate) classes: usize,
    pub(crate) width: usize,
}

impl Penalties {
    /// The entry of x that sets a penalty.
    fn owner(&self, penalty: usize) -> usize {
        if self.per_feature { penalty } else { penalty % self.classes }
    }

    /// Each penalty in working units. It is its own derivative in x.
    pub(super) fn at(&self, x: &Vector) -> Vec<f64> {
        let (penalties, all) = (x.exp(), 0..self.units.len() * self.classes);
        all.map(|i| penalties[self.owner(i)] / self.units[i / self.classes]).collect()
    }

    /// Adds the gradient in x of `sum of penalty (left . right)` over the features, times `factor`, given the
    /// penalties [`at`](Self::at) x.
    pub(super) fn add_gradient(&self, penalties: &[f64], factor: f64, pair: [&[f64]; 2], out: &mut Vector) {
        let rows = pair[0].chunks(self.width).zip(pair[1].chunks(self.width));
        for (index, (penalty, (left, right))) in penalties.iter().zip(rows).enumerate() {
            out[self.owner(index)] +=
                factor * penalty * left.iter().zip(right).map(|(a, b)| a * b).sum::<f64>();
        }
    }
}
