//! The rows that a risk is taken over, with their targets and shares.

use std::borrow::Cow;
use std::sync::Arc;

use bilevel_core::SettingError;
use bilevel_linalg::Rows;

use super::folds::{MANY_FOLDS, shares};

/// The targets and the weights of a whole split.
pub(super) struct Split {
    pub(super) targets: Vec<f64>,
    pub(super) weights: Option<Vec<f64>>,
}

impl Split {
    fn weight(&self, row: usize) -> f64 {
        self.weights.as_ref().map_or(1.0, |weights| weights[row])
    }
}

/// One entry for each chosen row.
#[derive(Clone)]
pub(super) struct Listed {
    /// The rows of the design, if not all.
    pub(super) rows: Option<Vec<usize>>,
    pub(super) targets: Vec<f64>,
    pub(super) shares: Vec<f64>,
    /// What the weights were divided by.
    pub(super) total: f64,
}

impl Listed {
    pub(super) fn rows(&self) -> Rows<'_> {
        self.rows.as_deref().map_or(Rows::All, Rows::Only)
    }
}

pub(super) enum Selection {
    Listed(Listed),
    /// One of many folds, whose lists together would outgrow the data.
    AllBut {
        split: Arc<Split>,
        /// For each row that is left out, the number of chosen rows before it.
        gaps: Vec<usize>,
        /// What the weights are divided by.
        total: f64,
    },
}

impl Selection {
    /// Some rows of a split, or all.
    pub(super) fn new(split: &Arc<Split>, rows: Option<Vec<usize>>) -> Result<Self, SettingError> {
        let all = split.targets.len();
        let chosen = rows.as_deref().map_or_else(|| Cow::Owned(Vec::from_iter(0..all)), Cow::Borrowed);
        let weights = || chosen.iter().map(|&row| split.weight(row));
        let (shares, left_out) = (shares(weights())?, all.saturating_sub(chosen.len()));
        let total = weights().sum();
        if left_out > 0 && left_out * MANY_FOLDS < all && chosen.is_sorted_by(|a, b| a < b) {
            let gaps = (0..left_out).scan(0, |place, gap| {
                *place += chosen[*place..].iter().zip(*place + gap..).take_while(|(a, b)| *a <= b).count();
                Some(*place)
            });
            return Ok(Self::AllBut { split: Arc::clone(split), gaps: gaps.collect(), total });
        }
        let targets = chosen.iter().map(|&row| split.targets[row]).collect();
        Ok(Self::Listed(Listed { rows, targets, shares, total }))
    }

    pub(super) fn total(&self) -> f64 {
        let (Self::Listed(Listed { total, .. }) | Self::AllBut { total, .. }) = self;
        *total
    }

    pub(super) fn share_out_of(&mut self, new: f64) {
        if let Self::Listed(Listed { shares, total, .. }) = self {
            shares.iter_mut().for_each(|share| *share *= *total / new);
        }
        let (Self::Listed(Listed { total, .. }) | Self::AllBut { total, .. }) = self;
        *total = new;
    }

    pub(super) fn len(&self) -> usize {
        match self {
            Self::Listed(listed) => listed.targets.len(),
            Self::AllBut { split, gaps, .. } => split.targets.len() - gaps.len(),
        }
    }

    /// The row of the design at a place among the chosen.
    #[inline]
    pub(super) fn row(&self, place: usize) -> usize {
        match self {
            Self::Listed(listed) => listed.rows().at(place),
            Self::AllBut { gaps, .. } => place + gaps.partition_point(|&gap| gap <= place),
        }
    }

    #[inline]
    pub(super) fn target(&self, place: usize) -> f64 {
        match self {
            Self::Listed(listed) => listed.targets[place],
            Self::AllBut { split, .. } => split.targets[self.row(place)],
        }
    }

    #[inline]
    pub(super) fn share(&self, place: usize) -> f64 {
        match self {
            Self::Listed(listed) => listed.shares[place],
            Self::AllBut { split, total, .. } => split.weight(self.row(place)) / total,
        }
    }

    /// The lists, for a pass over all chosen rows.
    pub(super) fn listed(&self) -> Cow<'_, Listed> {
        match self {
            Self::Listed(listed) => Cow::Borrowed(listed),
            Self::AllBut { split, gaps, total } => {
                let mut rows = Vec::with_capacity(self.len());
                for (skipped, end) in gaps.iter().copied().chain([self.len()]).enumerate() {
                    rows.extend(rows.len() + skipped..end + skipped);
                }
                let targets = rows.iter().map(|&row| split.targets[row]).collect();
                let shares = match &split.weights {
                    Some(weights) => rows.iter().map(|&row| weights[row] / total).collect(),
                    None => vec![1.0 / total; rows.len()],
                };
                Cow::Owned(Listed { rows: Some(rows), targets, shares, total: *total })
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_of_many_folds_has_the_rows_that_it_was_given() {
        let weights = Vec::from_iter((0..400).map(|row| f64::from(row % 3)));
        let split =
            Arc::new(Split { targets: (0..400).map(f64::from).collect(), weights: Some(weights.clone()) });
        for left_out in [&[0][..], &[399], &[0, 1, 7, 8, 200, 399]] {
            let rows = Vec::from_iter((0..400).filter(|row| !left_out.contains(row)));
            let total: f64 = rows.iter().map(|&row| weights[row]).sum();
            let selection = Selection::new(&split, Some(rows.clone())).unwrap();
            assert!(matches!(selection, Selection::AllBut { .. }));
            let listed = selection.listed();
            assert_eq!(listed.rows.as_ref(), Some(&rows));
            for (place, &row) in rows.iter().enumerate() {
                let want = (row, row as f64, weights[row] / total);
                assert_eq!((selection.row(place), selection.target(place), selection.share(place)), want);
                assert_eq!((row, listed.targets[place], listed.shares[place]), want);
            }
        }
    }
}
