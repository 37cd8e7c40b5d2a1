//! Sequential quadratic programming, with damped BFGS updates and the l1 merit function of Powell (1978).

use bilevel_core::{Bounds, Relation, State, Stateful};

use super::dense::{Rows, add_scaled, dot, max_norm, multiply};
use super::factors::Factors;
use super::qp::{SLACK, Solution, solve_qp};

/// The first step is a gradient step, shortened to at most this in each entry.
const LONGEST_FIRST: f64 = 10.0;
/// The price of giving up on a row whose linearisation conflicts with others, relative to the curvature.
const ELASTIC: f64 = 1e4;
/// What rounding leaves of an entry that should be 0.
const ROUNDING: f64 = 1e-18;
const MOST_RESETS: usize = 5;
const MOST_BACKTRACKS: usize = 16;

/// A smooth objective under constraints and bounds.
pub(crate) trait Program {
    fn bounds(&self) -> &Bounds;

    /// The objective, and the value of each row.
    fn values(&mut self, z: &[f64]) -> (f64, Vec<f64>);

    /// The objective's gradient, and the rows with theirs. z is the point of the latest values.
    fn derivatives(&mut self, z: &[f64]) -> (Vec<f64>, Rows);

    /// The Hessian of the Lagrangian, for a program that wants Newton steps.
    fn hessian(&mut self, _z: &[f64], _multipliers: &[f64]) -> Option<Vec<f64>> {
        None
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub(crate) steps: usize,
    /// The relative length of a step after which the point is settled.
    pub(crate) tolerance: f64,
    /// The size of an entry that has run away.
    pub(crate) reach: f64,
}

/// Why a solve ended. None of them says that the rows hold, so callers check that.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ending {
    Settled,
    Stuck,
    Runaway,
    OutOfSteps,
}

pub(crate) struct Sqp {
    pub(crate) z: Vec<f64>,
    pub(crate) value: f64,
    pub(crate) rows: Rows,
    /// The relative length of the first step, which is 0 at a stationary point.
    pub(crate) first_step: f64,
    /// The gradient of the Lagrangian before the latest step, relative to the objective's.
    pub(crate) residual: f64,
    gradient: Vec<f64>,
    multipliers: Vec<f64>,
    weights: Vec<f64>,
    hessian: Vec<f64>,
    /// The multiple of the identity that the Hessian was last reset to.
    scale: f64,
    is_fresh: bool,
    resets: usize,
}

impl Sqp {
    /// Stands at the nearest point to z within the bounds.
    pub(crate) fn new(program: &mut impl Program, mut z: Vec<f64>) -> Self {
        z.iter_mut().enumerate().for_each(|(i, entry)| *entry = program.bounds().clamp(i, *entry));
        let value = program.values(&z).0;
        let (gradient, rows) = program.derivatives(&z);
        Self::at(z, value, gradient, rows)
    }

    pub(crate) fn at(z: Vec<f64>, value: f64, gradient: Vec<f64>, rows: Rows) -> Self {
        let (multipliers, weights, hessian) = (vec![0.0; rows.len()], vec![0.0; rows.len()], Vec::new());
        let (first_step, scale, is_fresh, resets) = (f64::INFINITY, 1.0, true, 0);
        let mut own = Self {
            z,
            value,
            rows,
            first_step,
            residual: f64::INFINITY,
            gradient,
            multipliers,
            weights,
            hessian,
            scale,
            is_fresh,
            resets,
        };
        own.reset();
        own
    }

    pub(crate) fn minimise(&mut self, program: &mut impl Program, limits: Limits) -> Ending {
        (0..limits.steps).find_map(|_| self.step(program, limits)).unwrap_or(Ending::OutOfSteps)
    }

    /// Takes one step, and says if the solve is over.
    pub(crate) fn step(&mut self, program: &mut impl Program, limits: Limits) -> Option<Ending> {
        if !is_finite(self.value, &self.gradient, &self.rows) {
            return Some(Ending::Stuck);
        }
        let exact = program.hessian(&self.z, &self.multipliers).filter(|own| max_norm(own).is_finite());
        let is_newton = exact.is_some();
        self.hessian = exact.unwrap_or_else(|| std::mem::take(&mut self.hessian));
        let Some(Solution { step, multipliers }) = self.subproblem(program.bounds(), is_newton) else {
            return self.start_afresh(is_newton);
        };
        self.multipliers.copy_from_slice(&multipliers[..self.rows.len()]);
        for (weight, multiplier) in self.weights.iter_mut().zip(&self.multipliers) {
            *weight = f64::max(1.1 * multiplier.abs(), (*weight + multiplier.abs()) / 2.0);
        }
        let length =
            step.iter().zip(&self.z).fold(0.0, |most, (d, z)| f64::max(most, d.abs() / (1.0 + z.abs())));
        // A point that is handed over as stationary stays, though a slope of rounding size could carry it far.
        let is_first = self.first_step.is_infinite();
        let is_settled = length <= limits.tolerance || (is_first && length <= 1e-10);
        self.first_step = if is_first { length } else { self.first_step };

        self.residual = max_norm(&multiply(&self.hessian, &step)) / (1.0 + max_norm(&self.gradient));
        let has_moved = length > 0.0 && self.search_line(program, &step, is_newton);
        if max_norm(&self.z) > limits.reach {
            Some(Ending::Runaway)
        } else if is_settled {
            // After a steep start the Hessian may be too large, and the steps too short, in directions not yet tried.
            let is_stale = !is_newton && self.scale > 100.0 * self.suited_scale();
            is_stale.then(|| self.reset()).is_none().then_some(Ending::Settled)
        } else if has_moved {
            None
        } else {
            self.start_afresh(is_newton)
        }
    }

    fn suited_scale(&self) -> f64 {
        (max_norm(&self.gradient) / LONGEST_FIRST).max(1.0)
    }

    fn reset(&mut self) {
        let size = self.z.len();
        (self.scale, self.is_fresh) = (self.suited_scale(), true);
        self.hessian =
            (0..size * size).map(|place| if place % (size + 1) == 0 { self.scale } else { 0.0 }).collect();
    }

    /// Forgets the curvature, unless that cannot help, and the solve is stuck.
    pub(crate) fn start_afresh(&mut self, is_newton: bool) -> Option<Ending> {
        if is_newton || self.is_fresh || self.resets >= MOST_RESETS {
            return Some(Ending::Stuck);
        }
        self.resets += 1;
        self.reset();
        None
    }

    fn subproblem(&self, bounds: &Bounds, is_newton: bool) -> Option<Solution> {
        let factor = |hessian: &[f64]| match is_newton {
            true => Factors::shifted(hessian, max_norm(&self.gradient) / (1.0 + max_norm(&self.z))),
            false => Factors::new(hessian, 0.0, f64::EPSILON),
        };
        let mut rows = self.rows.clone();
        rows.push_bounds(bounds, &self.z, 0);
        if let Some(solution) = solve_qp(factor(&self.hessian)?, &self.gradient, &rows) {
            return Some(solution);
        }

        // The linearised rows conflict. Each that fails now may keep a share of its failure, at a price.
        let failing =
            Vec::from_iter((0..rows.len()).filter(|&i| rows.relations[i].violation(rows.values[i]) > SLACK));
        let (size, width) = (self.z.len(), self.z.len() + failing.len());
        let mut elastic = Rows::new(width);
        (0..rows.len()).for_each(|i| _ = elastic.push(rows.relations[i], rows.values[i], rows.gradient(i)));
        let (mut hessian, mut gradient) = (vec![0.0; width * width], self.gradient.clone());
        hessian
            .chunks_mut(width)
            .zip(self.hessian.chunks(size))
            .for_each(|(wide, row)| wide[..size].copy_from_slice(row));
        let price = ELASTIC * self.suited_scale();
        for (share, row) in (size..).zip(failing) {
            elastic.gradients[row * width + share] = -rows.values[row];
            elastic.push(Relation::AtMost, 0.0, &[])[share] = -1.0;
            elastic.push(Relation::AtMost, -1.0, &[])[share] = 1.0;
            hessian[share * (width + 1)] = price;
        }
        gradient.resize(width, 0.0);
        let mut solution = solve_qp(factor(&hessian)?, &gradient, &elastic)?;
        solution.step.truncate(size);
        Some(solution)
    }

    fn penalty(&self, values: &[f64]) -> f64 {
        let violations =
            self.rows.relations.iter().zip(values).map(|(relation, &value)| relation.violation(value));
        violations.zip(&self.weights).map(|(violation, weight)| weight * violation).sum()
    }

    /// Moves along the step as far as the merit function falls and all is defined, and says whether it could.
    fn search_line(&mut self, program: &mut impl Program, step: &[f64], is_newton: bool) -> bool {
        let penalty = self.penalty(&self.rows.values);
        let slope = (dot(&self.gradient, step) + self.penalty(&self.rows.after(step)) - penalty).min(0.0);
        // Below this, values no longer rank points, and the gradients lead on alone.
        let noise = 8.0 * f64::EPSILON * self.value.abs() + 2.0 * SLACK * self.weights.iter().sum::<f64>();
        let mut share = 1.0;
        for _ in 0..MOST_BACKTRACKS {
            let moved = self.z.iter().zip(step).enumerate();
            let z = Vec::from_iter(moved.map(|(i, (z, d))| snap(program.bounds(), i, z + share * d)));
            if z == self.z {
                break;
            }
            let (value, values) = program.values(&z);
            let rise = value + self.penalty(&values) - (self.value + penalty);
            if rise.is_finite() && rise <= 0.1 * share * slope + noise {
                let (gradient, rows) = program.derivatives(&z);
                if is_finite(value, &gradient, &rows) {
                    if !is_newton {
                        self.learn(&z, &gradient, &rows);
                    }
                    (self.z, self.value, self.gradient, self.rows) = (z, value, gradient, rows);
                    return true;
                }
            }
            let least_of_parabola = share * slope / (2.0 * (share * slope - rise));
            share *= if rise.is_finite() && least_of_parabola > 0.0 {
                least_of_parabola.clamp(0.1, 0.5)
            } else {
                0.3
            };
        }
        false
    }

    /// The BFGS update for a move to z, damped so that the Hessian stays positive definite.
    fn learn(&mut self, z: &[f64], gradient: &[f64], rows: &Rows) {
        let (mut shift, mut change, mut before) = (z.to_vec(), gradient.to_vec(), self.gradient.clone());
        add_scaled(&mut shift, -1.0, &self.z);
        rows.add_weighted(&self.multipliers, &mut change);
        self.rows.add_weighted(&self.multipliers, &mut before);
        add_scaled(&mut change, -1.0, &before);
        let expected = multiply(&self.hessian, &shift);
        let (assumed, mut found) = (dot(&shift, &expected), dot(&shift, &change));
        if found < 0.2 * assumed {
            let share = 0.8 * assumed / (assumed - found);
            change
                .iter_mut()
                .zip(&expected)
                .for_each(|(own, other)| *own = share * *own + (1.0 - share) * other);
            found = 0.2 * assumed;
        }
        if assumed.is_normal() && found.is_normal() {
            for (i, row) in self.hessian.chunks_mut(z.len()).enumerate() {
                add_scaled(row, change[i] / found, &change);
                add_scaled(row, -expected[i] / assumed, &expected);
            }
            self.is_fresh = false;
        }
    }
}

/// An entry within its bounds, and on one that it misses only by rounding.
fn snap(bounds: &Bounds, index: usize, value: f64) -> f64 {
    let is_met = |end: &f64| (value - end).abs() <= ROUNDING;
    [bounds.min()[index], bounds.max()[index]].into_iter().find(is_met).unwrap_or(bounds.clamp(index, value))
}

fn is_finite(value: f64, gradient: &[f64], rows: &Rows) -> bool {
    value.is_finite()
        && [gradient, &rows.values, &rows.gradients]
            .iter()
            .all(|own| own.iter().all(|entry| entry.is_finite()))
}

impl Stateful for Sqp {
    fn state(&mut self, state: &mut State<'_>) {
        state.numbers("sqp.z", &mut self.z).number("sqp.value", &mut self.value);
        state.numbers("sqp.gradient", &mut self.gradient).numbers("sqp.hessian", &mut self.hessian);
        state.numbers("sqp.rows", &mut self.rows.values).numbers("sqp.jacobian", &mut self.rows.gradients);
        state.numbers("sqp.multipliers", &mut self.multipliers).numbers("sqp.weights", &mut self.weights);
        state.number("sqp.first_step", &mut self.first_step).number("sqp.scale", &mut self.scale);
        state.flag("sqp.is_fresh", &mut self.is_fresh).count("sqp.resets", &mut self.resets);
    }
}
