//! linfa's `Fit`, for a builder and for the linear problems alone.

use bilevel_data::Target;
use linfa::DatasetBase;
use linfa::dataset::AsTargets;
use linfa::traits::Fit;
use ndarray::{ArrayBase, Data, Ix1, Ix2};

use super::experiment::Builder;
use super::generated::problems::{
    ElasticNet, GroupLasso, Lasso, Logistic, Ridge, SparseLogistic, Svm, WeightedLasso,
};
use crate::{Error, Model};

/// The folds of a fit that names no split. The usual split would keep two rows in five from the model.
const USUAL_FOLDS: usize = 5;

/// Tunes the problem on a dataset, over five folds unless a split is given. A run that fails or diverges is an error.
impl<S, T> Fit<ArrayBase<S, Ix2>, T, Error> for Builder
where
    S: Data<Elem: Copy + Into<f64>>,
    T: AsTargets<Ix = Ix1, Elem: Target>,
{
    type Object = Model<T::Elem>;

    fn fit(&self, dataset: &DatasetBase<ArrayBase<S, Ix2>, T>) -> Result<Self::Object, Error> {
        if self.arrays.is_some() {
            return Err(Error::new(
                "the builder has arrays, and `fit` was given a dataset too; keep one of them",
            ));
        }
        let has_split = self.table.get("data").is_some_and(|data| data.get("split").is_some());
        let builder = if has_split { self.clone() } else { self.clone().folds(USUAL_FOLDS) };
        let experiment = builder.data(dataset).build()?;
        // The model at the start shows whether the run would be in vain.
        let problem = experiment.problem();
        let start =
            problem.episodes().is_none().then(|| problem.report(&problem.start_x(), &problem.start_y()));
        Self::Object::check(start.and_then(|report| report.model).as_ref())?;
        Model::from_run(experiment.run()?, dataset.targets.as_targets())
    }
}

macro_rules! linear {
    ($($problem:ident),+) => {$(
        impl $problem {
            /// Begins a builder with this problem and this many folds, to add other settings to or to `fit`.
            pub fn folds(self, folds: usize) -> Builder {
                Builder::default().problem(self).folds(folds)
            }
        }

        /// Tunes the penalties over five folds, and fits the model on all rows.
        impl<S, T> Fit<ArrayBase<S, Ix2>, T, Error> for $problem
        where
            S: Data<Elem: Copy + Into<f64>>,
            T: AsTargets<Ix = Ix1, Elem: Target>,
        {
            type Object = Model<T::Elem>;

            fn fit(&self, dataset: &DatasetBase<ArrayBase<S, Ix2>, T>) -> Result<Self::Object, Error> {
                self.clone().folds(USUAL_FOLDS).fit(dataset)
            }
        }
    )+};
}
linear!(ElasticNet, GroupLasso, Lasso, Logistic, Ridge, SparseLogistic, Svm, WeightedLasso);

impl From<linfa::Error> for Error {
    fn from(error: linfa::Error) -> Self {
        Self::of_data(error)
    }
}
