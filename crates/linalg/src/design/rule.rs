//! What a pass does between its two products: it turns scores into residuals.

use std::ops::Range;

use super::Rows;
use super::activation::Smooth;
use super::panels::{Panels, load_from_panels, store_in_panels};
use super::softmax::Softmax;
use crate::Isa;

/// The scores that a caller's rule gets at a time, or one row's if those are more.
const SCORES_AT_ONCE: usize = 256;

/// `rule(positions, scores, slots)` works on some rows, and returns their part of a total.
type OwnRule<'a> = &'a (dyn Fn(&[usize], &mut [f64], &mut [f64]) -> f64 + Sync);
/// Writes the share of the row at each position.
type Shares<'a> = &'a (dyn Fn(&[usize], &mut [f64]) + Sync);

#[derive(Clone, Copy)]
pub(super) enum Rule<'a> {
    Own(OwnRule<'a>),
    /// See [`Softmax`].
    Softmax {
        shares: Shares<'a>,
        classes: &'a [f64],
        residuals: Option<&'a [f64]>,
    },
}

pub(super) struct Pass<'a> {
    pub(super) rows: Rows<'a>,
    /// The position by which the rule knows each of them.
    pub(super) positions: Rows<'a>,
    pub(super) weights: &'a [f64],
    pub(super) rule: Rule<'a>,
}

/// What one thread needs to apply a rule.
pub(super) struct RuleRoom {
    isa: Isa,
    positions: Vec<usize>,
    numbers: Vec<f64>,
}

impl RuleRoom {
    pub(super) fn new(isa: Isa, rows: usize, outputs: usize) -> Self {
        let numbers = vec![0.0; SCORES_AT_ONCE.max(outputs).max(rows)];
        Self { isa, positions: Vec::with_capacity(rows), numbers }
    }

    /// Applies the pass's rule to a block of its rows, and returns their part of the total.
    pub(super) fn apply<T: Smooth, const W: usize>(
        &mut self,
        pass: &Pass<'_>,
        block: Range<usize>,
        panels: Panels<'_, T, W>,
        slots: &mut [f64],
    ) -> f64 {
        let positions = pass.positions.listed(block, &mut self.positions);
        match pass.rule {
            Rule::Softmax { shares: find_shares, classes, residuals } => {
                let shares = &mut self.numbers[..positions.len()];
                find_shares(positions, shares);
                self.isa.run(Softmax { panels, shares, positions, classes, residuals });
                0.0
            }
            Rule::Own(rule) => {
                let Panels { lines, stride, outputs } = panels;
                let (slot, at_once) = (slots.len() / positions.len(), self.numbers.len() / outputs);
                let mut total = 0.0;
                for (first, positions) in (0..).step_by(at_once).zip(positions.chunks(at_once)) {
                    let scores = &mut self.numbers[..positions.len() * outputs];
                    load_from_panels(&lines[first..], stride, outputs, scores);
                    total += rule(positions, scores, &mut slots[first * slot..][..positions.len() * slot]);
                    store_in_panels(scores, outputs, stride, &mut lines[first..]);
                }
                total
            }
        }
    }
}
