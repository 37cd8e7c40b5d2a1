//! The derivatives of a few rows of a risk, as terms of a mean.

use bilevel_linalg::Rows;

use super::risk::EmpiricalRisk;

/// Some rows of a risk at one point. A row's term is its loss times a scale.
///
/// A derivative in the weights is the row's features times one number for each output, and those numbers are all
/// that a table has to note.
pub(super) struct Batch<'a> {
    pub(super) risk: &'a EmpiricalRisk,
    pub(super) weights: Vec<f64>,
    /// For each chosen row: its place in the risk, its row of the design, its target and its scale. Gathered
    /// ahead of a pass, their cache misses overlap.
    places: Vec<usize>,
    rows: Vec<usize>,
    targets: Vec<f64>,
    scales: Vec<f64>,
    /// Their notes, row after row.
    noted: Vec<f64>,
    /// Empty until a pass has found them.
    residuals: Vec<f64>,
    slots: Vec<f64>,
}

/// What to do with the rows' derivatives.
pub(super) enum Summation<'a> {
    /// Add them up, times this factor.
    Scaled(f64),
    /// Add up how they differ from these notes, which cover all rows, and note them instead.
    Exchanged(&'a mut [f64]),
}

impl Summation<'_> {
    /// What a term adds to the sum, where its note is one number.
    pub(super) fn take(&mut self, place: usize, value: f64) -> f64 {
        match self {
            Self::Scaled(factor) => *factor * value,
            Self::Exchanged(notes) => value - std::mem::replace(&mut notes[place], value),
        }
    }
}

impl<'a> Batch<'a> {
    pub(super) fn new(risk: &'a EmpiricalRisk) -> Self {
        let ([places, rows], [weights, targets, scales, noted, residuals, slots]) = Default::default();
        Self { risk, weights, places, rows, targets, scales, noted, residuals, slots }
    }

    /// Moves to some weights and some places of the risk. The scale of the i-th is its share times `factor(i)`.
    pub(super) fn move_to(
        &mut self,
        weights: &[f64],
        places: impl Iterator<Item = usize>,
        factor: impl Fn(usize) -> f64,
    ) {
        let risk = self.risk;
        weights.clone_into(&mut self.weights);
        refill(&mut self.places, places);
        refill(&mut self.rows, self.places.iter().map(|&place| risk.selection.row(place)));
        risk.design.fetch(&self.rows);
        refill(&mut self.targets, self.places.iter().map(|&place| risk.selection.target(place)));
        match risk.even_share {
            Some(share) => refill(&mut self.scales, (0..self.places.len()).map(|i| share * factor(i))),
            None => refill(
                &mut self.scales,
                (0..).zip(&self.places).map(|(i, &place)| risk.selection.share(place) * factor(i)),
            ),
        }
        self.residuals.clear();
    }

    /// Sums the terms' gradients, or their Hessians' products with `v`.
    pub(super) fn sum(&mut self, v: Option<&[f64]>, summation: Summation<'_>, out: &mut [f64]) {
        if self.places.is_empty() {
            return out.fill(0.0);
        }
        if v.is_some() {
            self.find_residuals();
        }
        let Self { risk, weights, places, rows, targets, scales, noted, residuals, slots } = self;
        let (outputs, rows) = (risk.outputs(), Rows::Only(rows));
        let factor = if let Summation::Scaled(factor) = summation { factor } else { 1.0 };
        noted.clear();
        if let Summation::Exchanged(notes) = &summation {
            noted.resize(places.len() * outputs, 0.0);
            for_each_output(places.len(), outputs, |i, output| {
                noted[i * outputs + output] = notes[places[i] * outputs + output]
            });
        }
        slots.resize(places.len() * outputs, 0.0);
        risk.design.map_and_pull_back(rows, v.unwrap_or(weights), slots, out, |own, scores, slots| {
            let numbers = own.start * outputs..own.end * outputs;
            match v {
                None => risk.loss.residuals_of_rows(scores, &targets[own.clone()]),
                Some(_) => risk.loss.curve_rows(&residuals[numbers.clone()], &targets[own.clone()], scores),
            }
            slots.copy_from_slice(scores);
            let scales = &scales[own];
            for_each_output(scales.len(), outputs, |i, output| {
                scores[i * outputs + output] *= factor * scales[i]
            });
            scores
                .iter_mut()
                .zip(noted.get(numbers).unwrap_or_default())
                .for_each(|(score, noted)| *score -= noted);
        });
        if let Summation::Exchanged(notes) = summation {
            for_each_output(places.len(), outputs, |i, output| {
                notes[places[i] * outputs + output] = scales[i] * slots[i * outputs + output];
            });
        }
        if v.is_none() {
            std::mem::swap(residuals, slots);
        }
    }

    /// Each chosen row's place, with its term or with that term's slope along `v`.
    pub(super) fn by_row(&mut self, v: Option<&[f64]>) -> impl Iterator<Item = (usize, f64)> {
        if v.is_some() {
            self.find_residuals();
        }
        let Self { risk, weights, places, rows, targets, scales, residuals, slots, .. } = self;
        slots.resize(places.len(), 0.0);
        risk.design.map(Rows::Only(rows), v.unwrap_or(weights), slots, |i, scores, slot| {
            slot[0] = scales[i]
                * match v {
                    None => risk.loss.value(scores, targets[i]),
                    Some(_) => risk.of_row(residuals, i).iter().zip(&*scores).map(|(r, s)| r * s).sum(),
                };
        });
        places.iter().copied().zip(slots.iter().copied())
    }

    fn find_residuals(&mut self) {
        let Self { risk, weights, places, rows, targets, residuals, .. } = self;
        if residuals.is_empty() {
            residuals.resize(places.len() * risk.outputs(), 0.0);
            risk.design.map(Rows::Only(rows), weights, residuals, |i, scores, slot| {
                risk.loss.residuals(scores, targets[i]);
                slot.copy_from_slice(scores);
            });
        }
    }
}

/// Calls `visit(row, output)`. One output has a loop of its own, which the compiler can vectorise.
#[inline(always)]
fn for_each_output(rows: usize, outputs: usize, mut visit: impl FnMut(usize, usize)) {
    if outputs == 1 {
        return (0..rows).for_each(|row| visit(row, 0));
    }
    (0..rows).for_each(|row| (0..outputs).for_each(|output| visit(row, output)));
}

fn refill<T>(list: &mut Vec<T>, items: impl Iterator<Item = T>) {
    list.clear();
    list.extend(items);
}
