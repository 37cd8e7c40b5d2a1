//! The passes that a [`Design`] offers.

use std::ops::Range;

use super::rule::{Pass, Rule};
use super::{Design, Rows};

impl Design {
    /// The sum of `rule(position, scores)` over the rows.
    pub fn total(
        &self,
        rows: Rows<'_>,
        weights: &[f64],
        rule: impl Fn(usize, &mut [f64]) -> f64 + Sync,
    ) -> f64 {
        let rule = self.row_by_row(|position, scores, _| rule(position, scores));
        self.sweep(rows, weights, Rule::Own(&rule), &mut [], None)
    }

    /// Calls `rule(position, scores, slot)`, where `out` is cut into one equal slot for each visited row.
    pub fn map(
        &self,
        rows: Rows<'_>,
        weights: &[f64],
        out: &mut [f64],
        rule: impl Fn(usize, &mut [f64], &mut [f64]) + Sync,
    ) {
        let rule = self.row_by_row(|position, scores, slot| {
            rule(position, scores, slot);
            0.0
        });
        self.sweep(rows, weights, Rule::Own(&rule), out, None);
    }

    /// As [`total`](Self::total), and sets `out = A' R`, where `R` is what the rule leaves in the scores.
    pub fn pull_back(
        &self,
        rows: Rows<'_>,
        weights: &[f64],
        out: &mut [f64],
        rule: impl Fn(usize, &mut [f64]) -> f64 + Sync,
    ) -> f64 {
        let rule = self.row_by_row(|position, scores, _| rule(position, scores));
        self.sweep(rows, weights, Rule::Own(&rule), &mut [], Some(out))
    }

    /// [`map`](Self::map) and [`pull_back`](Self::pull_back) in one pass, for a rule that takes several rows at a time:
    /// their positions, then their scores and their slots row after row.
    pub fn map_and_pull_back(
        &self,
        rows: Rows<'_>,
        weights: &[f64],
        slots: &mut [f64],
        out: &mut [f64],
        rule: impl Fn(Range<usize>, &mut [f64], &mut [f64]) + Sync,
    ) {
        let by_row = self.row_by_row(|position, scores, slot| {
            rule(position..position + 1, scores, slot);
            0.0
        });
        let rule = |positions: &[usize], scores: &mut [f64], slots: &mut [f64]| {
            // Positions rise, and have gaps only where other processes hold rows.
            let run = positions[0]..positions[positions.len() - 1] + 1;
            if run.len() > positions.len() {
                return by_row(positions, scores, slots);
            }
            rule(run, scores, slots);
            0.0
        };
        self.sweep(rows, weights, Rule::Own(&rule), slots, Some(out));
    }

    /// The gradient of the sum of `share(position)` times a softmax's cross-entropy for the class `classes[position]`.
    /// Odds that are lost in rounding beside 1 may be raised a little.
    ///
    /// Given the `residuals` of a linear model at some point (each row's probabilities, less 1 at its class), it is
    /// the product of `weights` with the Hessian there.
    pub fn pull_back_softmax(
        &self,
        rows: Rows<'_>,
        weights: &[f64],
        out: &mut [f64],
        classes: &[f64],
        residuals: Option<&[f64]>,
        share: impl Fn(usize) -> f64 + Sync,
    ) {
        let shares = &|positions: &[usize], shares: &mut [f64]| {
            shares.iter_mut().zip(positions).for_each(|(own, &position)| *own = share(position));
        };
        self.sweep(rows, weights, Rule::Softmax { shares, classes, residuals }, &mut [], Some(out));
    }

    fn row_by_row(
        &self,
        rule: impl Fn(usize, &mut [f64], &mut [f64]) -> f64 + Sync,
    ) -> impl Fn(&[usize], &mut [f64], &mut [f64]) -> f64 + Sync {
        let outputs = self.outputs();
        move |positions, scores, slots| {
            let slot = slots.len() / positions.len();
            let rows = positions.iter().zip(scores.chunks_mut(outputs)).enumerate();
            rows.map(|(i, (&position, scores))| rule(position, scores, &mut slots[i * slot..][..slot])).sum()
        }
    }

    fn sweep(
        &self,
        rows: Rows<'_>,
        weights: &[f64],
        rule: Rule<'_>,
        slots: &mut [f64],
        pulled: Option<&mut [f64]>,
    ) -> f64 {
        assert_eq!(weights.len(), self.weight_count);
        assert!(pulled.as_ref().is_none_or(|pulled| pulled.len() == weights.len()));
        assert!(slots.len().is_multiple_of(rows.count(self.rows())), "one slot for each row");
        let pass = Pass { rows, positions: Rows::All, weights, rule };
        match self.holding {
            None => self.engine.sweep(&pass, slots, pulled),
            Some(_) => self.sweep_shared(&pass, slots, pulled),
        }
    }
}
