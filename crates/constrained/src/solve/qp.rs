//! Strictly convex quadratic programs by the dual active-set method of Goldfarb and Idnani (1983).
//!
//! It ends on an exact vertex with independent rows, which is what the next solve and a derivative need.

use bilevel_core::Relation;

use super::dense::{Rows, add_scaled, dot, max_norm};
use super::factors::Factors;

/// A row that fails by no more than this is left alone.
pub(crate) const SLACK: f64 = 1e-11;

pub(crate) struct Solution {
    pub(crate) step: Vec<f64>,
    /// One for each row.
    pub(crate) multipliers: Vec<f64>,
}

/// A row that is held at 0, turned by `sign` so that it failed upwards.
struct Held {
    row: usize,
    sign: f64,
    multiplier: f64,
}

struct Solver<'a> {
    factors: Factors,
    rows: &'a Rows,
    norms: Vec<f64>,
    /// By how much each row may fail. It is infinite for one that is held.
    allowed: Vec<f64>,
    held: Vec<Held>,
    step: Vec<f64>,
    /// The longest that the step has been, which sets the size of its rounding errors.
    reach: f64,
}

/// Minimises `gradient . d + d' B d / 2` under the rows, given the factors of B. `None` says that they conflict.
pub(crate) fn solve_qp(factors: Factors, gradient: &[f64], rows: &Rows) -> Option<Solution> {
    let mut step = vec![0.0; rows.width];
    factors.expand(&factors.transform(gradient), 0, -1.0, &mut step);
    let norms = (0..rows.len()).map(|row| max_norm(rows.gradient(row))).collect();
    let (allowed, reach) = (vec![SLACK; rows.len()], max_norm(&step));
    let mut solver = Solver { factors, rows, norms, allowed, held: Vec::new(), step, reach };
    let mut is_clean = true;
    for _ in 0..5 * (rows.width + rows.len()) + 10 {
        match solver.worst_row() {
            Some((row, value)) => {
                solver.enforce(row, value)?;
                is_clean = false;
            }
            None if is_clean => return solver.solution(),
            None => {
                solver.return_to_rows();
                is_clean = true;
            }
        }
    }
    None
}

/// The multipliers of the active rows that come nearest to cancelling a gradient, and what they leave of it.
/// Those of inequalities are at least 0, so this is nonnegative least squares.
pub(crate) fn fit_multipliers(
    gradient: &[f64],
    rows: &Rows,
    is_active: impl Fn(usize) -> bool,
) -> (Vec<f64>, f64) {
    let active = Vec::from_iter((0..rows.len()).filter(|&row| is_active(row)));
    let mut cone = Rows::new(rows.width);
    active.iter().for_each(|&row| _ = cone.push(rows.relations[row], 0.0, rows.gradient(row)));
    let mut multipliers = vec![0.0; rows.len()];
    let Some(solution) = solve_qp(Factors::identity(rows.width), gradient, &cone) else {
        return (multipliers, f64::INFINITY);
    };
    active.iter().zip(solution.multipliers).for_each(|(&row, own)| multipliers[row] = own);
    (multipliers, max_norm(&solution.step))
}

impl Solver<'_> {
    /// The row that fails most, with its value. Equalities come first, since they never leave.
    fn worst_row(&self) -> Option<(usize, f64)> {
        let rounding = 4.0 * f64::EPSILON * max_norm(&self.step);
        let mut worst = (None, (false, 0.0));
        for row in (0..self.rows.len()).filter(|&row| self.allowed[row].is_finite()) {
            let (relation, value) =
                (self.rows.relations[row], self.rows.values[row] + dot(self.rows.gradient(row), &self.step));
            let violation = relation.violation(value);
            let rank = (relation == Relation::Equal, violation / self.norms[row]);
            if violation > self.allowed[row] + rounding * self.norms[row] && rank > worst.1 {
                worst = (Some((row, value)), rank);
            }
        }
        worst.0
    }

    /// Brings a row to 0 and holds it, letting go of those whose multipliers run out on the way.
    fn enforce(&mut self, row: usize, value: f64) -> Option<()> {
        let (sign, mut violation, mut multiplier) = (value.signum(), value.abs(), 0.0);
        let normal = Vec::from_iter(self.rows.gradient(row).iter().map(|entry| sign * entry));
        loop {
            let transformed = self.factors.transform(&normal);
            let (novelty, rates) =
                (self.factors.novelty(&transformed), self.factors.substitute(&transformed));
            let rounding = SLACK + 1e-13 * self.norms[row] * self.reach;
            if novelty.is_none() && multiplier == 0.0 && violation <= 10.0 * rounding {
                self.allowed[row] = 2.0 * violation;
                return Some(());
            }
            let least_rate = 1e-13 * max_norm(&rates);
            let leaving = (self.held.iter().zip(&rates).enumerate())
                .filter(|(_, (held, rate))| {
                    self.rows.relations[held.row] == Relation::AtMost && **rate > least_rate
                })
                .map(|(place, (held, rate))| (place, held.multiplier.max(0.0) / rate))
                .min_by(|a, b| a.1.total_cmp(&b.1));
            let whole = novelty.map_or(f64::INFINITY, |novelty| violation / novelty);
            let leaving = leaving.filter(|&(_, length)| length < whole);
            let length =
                Some(leaving.map_or(whole, |(_, length)| length)).filter(|length| length.is_finite())?;

            if let Some(novelty) = novelty {
                self.factors.expand(&transformed, self.held.len(), -length, &mut self.step);
                self.reach = self.reach.max(max_norm(&self.step));
                violation -= length * novelty;
            }
            self.held.iter_mut().zip(rates).for_each(|(held, rate)| held.multiplier -= length * rate);
            multiplier += length;
            let Some((place, _)) = leaving else {
                self.factors.push(transformed);
                self.held.push(Held { row, sign, multiplier });
                self.allowed[row] = f64::INFINITY;
                return Some(());
            };
            self.factors.release(place);
            self.allowed[self.held.remove(place).row] = SLACK;
        }
    }

    /// Undoes the drift off the held rows that a long way through rounding leaves.
    fn return_to_rows(&mut self) {
        let miss = |held: &Held| {
            -held.sign * (self.rows.values[held.row] + dot(self.rows.gradient(held.row), &self.step))
        };
        let misses = Vec::from_iter(self.held.iter().map(miss));
        let [shift, changes] = self.factors.solve(&vec![0.0; self.step.len()], &misses);
        add_scaled(&mut self.step, 1.0, &shift);
        self.held.iter_mut().zip(changes).for_each(|(held, change)| held.multiplier += change);
    }

    fn solution(self) -> Option<Solution> {
        let mut multipliers = vec![0.0; self.rows.len()];
        for Held { row, sign, multiplier } in self.held {
            let is_free = self.rows.relations[row] == Relation::Equal;
            multipliers[row] = if is_free { sign * multiplier } else { multiplier.max(0.0) };
        }
        let is_finite = (max_norm(&self.step) + max_norm(&multipliers)).is_finite();
        is_finite.then_some(Solution { step: self.step, multipliers })
    }
}

#[cfg(test)]
mod tests {
    use bilevel_core::Random;

    use super::super::dense::multiply;
    use super::*;

    #[test]
    fn solutions_meet_the_optimality_conditions_also_with_dependent_rows() {
        let mut random = Random::new(0, "qp");
        for size in (1..12).cycle().take(200) {
            let mut draw = |count: usize| Vec::from_iter((0..count).map(|_| random.normal()));
            let (root, gradient, inside) = (draw(size * size), draw(size), draw(size));
            let hessian = Vec::from_iter(root.chunks(size).flat_map(|row| multiply(&root, row)));
            let mut rows = Rows::new(size);
            for row in 0..3 * size {
                let (normal, is_equal) = (draw(size), row < size / 3);
                let (relation, room) =
                    if is_equal { (Relation::Equal, 0.0) } else { (Relation::AtMost, (row % 3) as f64) };
                for _ in 0..2 {
                    rows.push(relation, -dot(&normal, &inside) - room, &normal);
                }
            }
            let factors = Factors::new(&hessian, 0.01, 0.0).unwrap();
            let Solution { step, multipliers } = solve_qp(factors.clone(), &gradient, &rows).unwrap();
            let mut residual = multiply(&hessian, &step);
            add_scaled(&mut residual, 0.01, &step);
            add_scaled(&mut residual, 1.0, &gradient);
            rows.add_weighted(&multipliers, &mut residual);
            assert!(max_norm(&residual) < 1e-8 * (1.0 + max_norm(&multipliers)));
            for ((value, relation), multiplier) in
                rows.after(&step).into_iter().zip(&rows.relations).zip(multipliers)
            {
                assert!(relation.violation(value) < 1e-9 && (value * multiplier).abs() < 1e-8);
            }

            let (opposite, value) =
                (Vec::from_iter(rows.gradient(0).iter().map(|entry| -entry)), rows.values[0]);
            rows.push(Relation::AtMost, 1e-3 - value, &opposite);
            assert!(solve_qp(factors, &gradient, &rows).is_none());
        }
    }
}
