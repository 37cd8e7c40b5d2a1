//! Leaves columns that have no entries out of a working problem, as most of a table of hashed features have none.

use std::sync::Arc;

use bilevel_core::{Context, LinearModel, Report};
use bilevel_data::{Data, Validation};
use bilevel_linalg::Matrix;

use super::centring::Centring;

/// Fewer empty columns than this cost too little to change the places of the others in y.
const FEWEST: usize = 1000;

/// What it takes to put the columns back.
pub(crate) struct EmptyColumns {
    pub(super) whole: Arc<Data>,
    /// The other columns, rising.
    kept: Vec<usize>,
}

impl EmptyColumns {
    /// The data without the columns that are empty in its training and validation rows, if they are many. Their
    /// coefficients are 0 under every method. `is_allowed` says that no setting and no entry of x goes by column.
    pub(crate) fn leave_out(
        whole: Arc<Data>,
        is_allowed: bool,
        context: &Context,
    ) -> (Arc<Data>, Option<Self>) {
        let columns = whole.feature_names.len();
        if !is_allowed || columns <= FEWEST || !matches!(whole.train.features, Matrix::Sparse(_)) {
            return (whole, None);
        }
        let mut is_kept = Vec::from_iter(whole.scaling.offsets.iter().map(|&offset| offset != 0.0));
        let hold_out =
            if let Validation::HoldOut(samples) = &whole.validation { Some(samples) } else { None };
        for features in [&whole.train].into_iter().chain(hold_out).map(|samples| &samples.features) {
            (0..features.rows()).for_each(|row| features.row(row).for_each_nonzero(|j, _| is_kept[j] = true));
        }
        let kept = Vec::from_iter((0..columns).filter(|&column| is_kept[column]));
        // The others are copied, which pays only if the empty ones cost more than their entries.
        let empty = columns - kept.len();
        let is_worthwhile = !kept.is_empty() && empty >= FEWEST.max(whole.train.features.nonzeros() / 50);
        if !Centring::of(context).applies(is_worthwhile) {
            return (whole, None);
        }
        (Arc::new(whole.with_columns(&kept)), Some(Self { whole, kept }))
    }

    pub(crate) fn count(&self) -> usize {
        self.whole.feature_names.len() - self.kept.len()
    }

    /// A table with a row of `width` numbers for every column, from one for those that were kept. Any further rows
    /// stay last.
    pub(crate) fn put_back(&self, table: &[f64], width: usize, blank: f64) -> Vec<f64> {
        let (of_kept, rest) = table.split_at(self.kept.len() * width);
        let mut all = vec![blank; self.whole.feature_names.len() * width + rest.len()];
        for (&column, row) in self.kept.iter().zip(of_kept.chunks(width)) {
            all[column * width..][..width].copy_from_slice(row);
        }
        all[self.whole.feature_names.len() * width..].copy_from_slice(rest);
        all
    }

    /// Gives the empty columns their coefficients of 0, in y and in the model.
    pub(super) fn restore(&self, report: &mut Report, outputs: usize) {
        report.y = self.put_back(&report.y, outputs, 0.0);
        if let Some(LinearModel { coefficients, .. }) = &mut report.model {
            coefficients.iter_mut().for_each(|own| *own = self.put_back(own, 1, 0.0));
        }
    }
}
