//! A node's convex QP in x, y and the multipliers l, which drops the products `l_i g_i` that it has not settled.

use bilevel_core::{Level, Relation};
use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, SolverStatus, SupportedConeT};

use crate::model::{Model, Point};
use crate::solve::{Factors, Rows, add_scaled, max_norm, multiply, solve_qp};

/// Gradients are affine, so a long step differences them with the least rounding.
const LONG_STEP: f64 = 1024.0;
/// The accuracy that Clarabel aims at, and the least that counts as solved.
const ACCURACY: [f64; 2] = [1e-10, 1e-8];

/// What a node says of one lower row and its multiplier.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Pair {
    Open,
    RowAtZero,
    MultiplierAtZero,
}

pub(super) enum Solved {
    /// A bound on F, and the minimiser, as an offset from the centre and then l.
    Least(f64, Vec<f64>),
    Infeasible,
    Unbounded,
    Unsolved,
}

/// The parts that are the same at every point.
pub(super) struct Curvatures {
    /// That of F, in x and y.
    upper: Vec<f64>,
    /// The Jacobian of `f_y` in x and y.
    lower: Vec<f64>,
}

impl Curvatures {
    pub(super) fn new(model: &Model<'_>) -> Self {
        let (size, here) = (model.size(), model.gradient(Level::Upper, &model.start));
        let mut upper = Vec::new();
        for i in 0..size {
            let mut z = model.start.joined();
            z[i] += LONG_STEP;
            let there = model.gradient(Level::Upper, &model.point(&z));
            upper.extend(there.iter().zip(&here).map(|(there, here)| (there - here) / LONG_STEP));
        }
        Self { upper, lower: model.second_products(&model.start, &[], model.axes(), true) }
    }
}

/// The problem around a centre. Near the best point, the solver's relative errors are small where they matter.
pub(super) struct Relaxation<'a> {
    curvatures: &'a Curvatures,
    centre: Vec<f64>,
    value: f64,
    gradient: Vec<f64>,
    /// The rows of every node.
    shared: Rows,
    /// The follower's rows, each of length 1 so that its slack and its multiplier can be compared.
    follower: Rows,
}

fn normalised(mut rows: Rows) -> Rows {
    for (gradient, value) in rows.gradients.chunks_mut(rows.width).zip(&mut rows.values) {
        let length = Some(max_norm(gradient)).filter(|length| length.is_normal()).unwrap_or(1.0);
        gradient.iter_mut().chain([value]).for_each(|entry| *entry /= length);
    }
    rows
}

/// The root: every inequality that involves y is open.
pub(super) fn root(model: &Model<'_>) -> Vec<Pair> {
    let rows = model.follower_rows(&model.start).columns_from(model.start.x.len());
    let pair = |row| match rows.relations[row] {
        Relation::Equal => Pair::RowAtZero,
        Relation::AtMost if max_norm(rows.gradient(row)) == 0.0 => Pair::MultiplierAtZero,
        Relation::AtMost => Pair::Open,
    };
    (0..rows.len()).map(pair).collect()
}

impl<'a> Relaxation<'a> {
    pub(super) fn new(model: &Model<'_>, curvatures: &'a Curvatures, centre: &Point) -> Self {
        let (size, follower) = (model.size(), normalised(model.follower_rows(centre)));
        let (upper, mut shared) =
            (normalised(model.rows(Level::Upper, centre)), Rows::new(size + follower.len()));
        (0..upper.len())
            .for_each(|i| _ = shared.push(upper.relations[i], upper.values[i], upper.gradient(i)));
        shared.push_bounds(&model.x_bounds, &centre.x.to_vec(), 0);
        let slopes = model.lower_slope(centre);
        let unit =
            [max_norm(&curvatures.lower), max_norm(&slopes), 1.0].into_iter().find(|own| own.is_normal());
        let unit = unit.unwrap_or(1.0);
        for (j, (slope, bend)) in slopes.iter().zip(curvatures.lower.chunks(size)).enumerate() {
            let gradient = shared.push(Relation::Equal, slope / unit, &[]);
            add_scaled(gradient, 1.0 / unit, bend);
            (0..follower.len()).for_each(|i| gradient[size + i] = follower.gradient(i)[centre.x.len() + j]);
        }
        let mut gradient = model.gradient(Level::Upper, centre);
        gradient.resize(shared.width, 0.0);
        Self {
            curvatures,
            centre: centre.joined(),
            value: model.value(Level::Upper, centre),
            gradient,
            shared,
            follower,
        }
    }

    fn rows(&self, pairs: &[Pair]) -> Rows {
        let (mut rows, follower) = (self.shared.clone(), &self.follower);
        let relation = |is_zero: bool| if is_zero { Relation::Equal } else { Relation::AtMost };
        for (i, &pair) in pairs.iter().enumerate() {
            rows.push(relation(pair == Pair::RowAtZero), follower.values[i], follower.gradient(i));
            if follower.relations[i] == Relation::AtMost {
                rows.push(relation(pair == Pair::MultiplierAtZero), 0.0, &[])[self.centre.len() + i] = -1.0;
            }
        }
        rows
    }

    /// Each row's slack and multiplier at a solution.
    pub(super) fn sides(&self, solution: &[f64]) -> Vec<[f64; 2]> {
        let (offset, multipliers) = solution.split_at(self.centre.len());
        self.follower.after(offset).into_iter().zip(multipliers).map(|(value, &own)| [-value, own]).collect()
    }

    /// The x and y of a solution, within their bounds.
    pub(super) fn point(&self, model: &Model<'_>, solution: &[f64]) -> Point {
        let (bounds, moved) = (model.bounds(), self.centre.iter().zip(solution).enumerate());
        model.point(&Vec::from_iter(moved.map(|(i, (centre, offset))| bounds.clamp(i, centre + offset))))
    }

    pub(super) fn solve(&self, pairs: &[Pair]) -> Solved {
        let rows = self.rows(pairs);
        let Some(solution) = self.by_clarabel(&rows, &self.gradient) else { return Solved::Unsolved };
        if matches!(solution.status, SolverStatus::Solved | SolverStatus::AlmostSolved) {
            return Solved::Least(self.value + solution.obj_val.min(solution.obj_val_dual), solution.x);
        }
        // A certificate holds only up to some size of solution, so a proof takes a second opinion.
        let flat = vec![0.0; rows.width];
        let has_room = solve_qp(Factors::identity(rows.width), &flat, &rows).is_some();
        let is_empty =
            |status| matches!(status, SolverStatus::PrimalInfeasible | SolverStatus::AlmostPrimalInfeasible);
        match (solution.status, has_room) {
            (SolverStatus::DualInfeasible, true) => Solved::Unbounded,
            (status, false) if is_empty(status) => Solved::Infeasible,
            (_, false) if self.by_clarabel(&rows, &flat).is_some_and(|own| is_empty(own.status)) => {
                Solved::Infeasible
            }
            _ => Solved::Unsolved,
        }
    }

    fn by_clarabel(&self, rows: &Rows, gradient: &[f64]) -> Option<clarabel::solver::DefaultSolution<f64>> {
        let (size, width) = (self.centre.len(), rows.width);
        let mut order = Vec::from_iter(0..rows.len());
        order.sort_by_key(|&row| rows.relations[row] != Relation::Equal);
        let equalities = rows.relations.iter().filter(|&&relation| relation == Relation::Equal).count();
        let cones = [
            SupportedConeT::ZeroConeT(equalities),
            SupportedConeT::NonnegativeConeT(rows.len() - equalities),
        ];
        let matrix = sparse([rows.len(), width], |i, j| rows.gradient(order[i])[j]);
        let hessian =
            sparse(
                [width; 2],
                |i, j| if i <= j && j < size { self.curvatures.upper[i * size + j] } else { 0.0 },
            );
        let limits = Vec::from_iter(order.iter().map(|&row| -rows.values[row]));
        let [aim, least] = ACCURACY;
        let settings = DefaultSettings {
            verbose: false,
            tol_gap_abs: aim,
            tol_gap_rel: aim,
            tol_feas: aim,
            reduced_tol_gap_abs: least,
            reduced_tol_gap_rel: least,
            reduced_tol_feas: least,
            ..DefaultSettings::default()
        };
        let mut solver = DefaultSolver::new(&hessian, gradient, &matrix, &limits, &cones, settings).ok()?;
        solver.solve();
        Some(solver.solution)
    }

    /// The minimiser on a face, to rounding, by proximal steps from a point near it. An interior-point method stops
    /// short of the face by the root of its tolerance.
    pub(super) fn polish(&self, pairs: &[Pair], mut solution: Vec<f64>) -> Option<Vec<f64>> {
        let (mut rows, size) = (self.rows(pairs), self.centre.len());
        let mut hessian = vec![0.0; rows.width.pow(2)];
        for (wide, row) in hessian.chunks_mut(rows.width).zip(self.curvatures.upper.chunks(size)) {
            wide[..size].copy_from_slice(row);
        }
        let factors = Factors::shifted(&hessian, max_norm(&self.gradient) / (1.0 + max_norm(&solution)))?;
        let mut step = solution.clone();
        for _ in 0..3 {
            let mut gradient = multiply(&hessian, &solution);
            add_scaled(&mut gradient, 1.0, &self.gradient);
            rows.values = rows.after(&step);
            step = solve_qp(factors.clone(), &gradient, &rows)?.step;
            add_scaled(&mut solution, 1.0, &step);
        }
        Some(solution)
    }
}

fn sparse([height, width]: [usize; 2], entry: impl Fn(usize, usize) -> f64) -> CscMatrix<f64> {
    let (mut starts, mut rows, mut entries) = (vec![0], Vec::new(), Vec::new());
    for j in 0..width {
        for (i, entry) in (0..height).map(|i| (i, entry(i, j))).filter(|&(_, entry)| entry != 0.0) {
            rows.push(i);
            entries.push(entry);
        }
        starts.push(rows.len());
    }
    CscMatrix::new(height, width, starts, rows, entries)
}
