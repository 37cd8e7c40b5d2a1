//! A data set with only some of its columns.

use bilevel_linalg::{Matrix, SparseMatrix};

use crate::samples::{Data, Samples, Validation, pick};
use crate::transform::Scaling;

impl Data {
    /// The same rows with the `kept` columns, which must rise, in compressed rows. It has no transform.
    #[doc(hidden)]
    pub fn with_columns(&self, kept: &[usize]) -> Self {
        let narrow = |samples: &Samples| {
            let (mut matrix, mut entries) = (SparseMatrix::new(kept.len()), Vec::new());
            for row in 0..samples.features.rows() {
                samples.features.row(row).for_each_nonzero(|column, value| {
                    entries.extend(kept.binary_search(&column).map(|place| (place, value)));
                });
                matrix.push_row(entries.drain(..)).expect("a row's entries come in order");
            }
            Samples { features: Matrix::Sparse(matrix), ..samples.clone() }
        };
        Self {
            train: narrow(&self.train),
            validation: match &self.validation {
                Validation::HoldOut(samples) => Validation::HoldOut(narrow(samples)),
                folds @ Validation::Folds(_) => folds.clone(),
            },
            test: self.test.as_ref().map(narrow),
            feature_names: kept.iter().map(|&column| self.feature_names[column].clone()).collect(),
            class_names: self.class_names.clone(),
            scaling: Scaling {
                offsets: pick(&self.scaling.offsets, kept),
                scales: pick(&self.scaling.scales, kept),
            },
            transform: None,
            warnings: self.warnings.clone(),
            ids: self.ids.clone(),
            groups: self.groups.clone(),
            fold_training: self.fold_training.clone(),
            has_given_folds: self.has_given_folds,
        }
    }
}
