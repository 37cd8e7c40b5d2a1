//! A conic program, written down one constraint at a time and solved by Clarabel.

pub(super) mod terms;

use bilevel_core::Failure;
use clarabel::algebra::CscMatrix;
use clarabel::solver::{DefaultSettings, DefaultSolver, IPSolver, SolverStatus, SupportedConeT};

/// Its `x` holds the variables in their order, and its `z` the multiplier of each row.
pub(super) type Solution = clarabel::solver::DefaultSolution<f64>;

/// A constant plus multiples of some variables.
#[derive(Clone, Default)]
pub(super) struct Affine {
    terms: Vec<(usize, f64)>,
    constant: f64,
}

impl Affine {
    fn of(variable: usize) -> Self {
        Self { terms: vec![(variable, 1.0)], constant: 0.0 }
    }

    pub(super) fn constant(constant: f64) -> Self {
        Self { terms: Vec::new(), constant }
    }

    /// `self + factor other`.
    pub(super) fn plus(mut self, factor: f64, other: &Self) -> Self {
        self.terms.extend(other.terms.iter().map(|&(variable, own)| (variable, factor * own)));
        self.constant += factor * other.constant;
        self
    }
}

#[derive(Default)]
pub(super) struct Program {
    /// The objective is the sum of `linear v + quadratic v^2 / 2` over the variables v.
    linear: Vec<f64>,
    quadratic: Vec<f64>,
    rows: Vec<Affine>,
    cones: Vec<SupportedConeT<f64>>,
}

impl Program {
    /// A new variable v, which adds `linear v + quadratic v^2 / 2` to the objective.
    pub(super) fn variable(&mut self, linear: f64, quadratic: f64) -> Affine {
        self.linear.push(linear);
        self.quadratic.push(quadratic);
        Affine::of(self.linear.len() - 1)
    }

    /// Adds half the square of each expression to the objective.
    pub(super) fn minimise_squares(&mut self, expressions: Vec<Affine>) {
        for expression in expressions {
            let equation = expression.plus(-1.0, &self.variable(0.0, 1.0));
            self.constrain(SupportedConeT::ZeroConeT(1), [equation]);
        }
    }

    /// Requires `small <= large`, and returns the constraint's row.
    pub(super) fn at_most(&mut self, small: &Affine, large: &Affine) -> usize {
        self.constrain(SupportedConeT::NonnegativeConeT(1), [large.clone().plus(-1.0, small)]);
        self.rows.len() - 1
    }

    /// A new variable that is at least the norm of some entries.
    fn norm(&mut self, entries: Vec<Affine>) -> Affine {
        let bound = self.variable(0.0, 0.0);
        if let [entry] = entries.as_slice() {
            self.at_most(entry, &bound);
            self.at_most(&Affine::default().plus(-1.0, entry), &bound);
        } else {
            let cone = SupportedConeT::SecondOrderConeT(entries.len() + 1);
            self.constrain(cone, std::iter::once(bound.clone()).chain(entries));
        }
        bound
    }

    /// A new variable q that is at least half the squared norm, by `|(entries, q - 1/2)| <= q + 1/2`.
    pub(super) fn half_square(&mut self, entries: Vec<Affine>) -> Affine {
        let (bound, cone) = (self.variable(0.0, 0.0), SupportedConeT::SecondOrderConeT(entries.len() + 2));
        let shifted = [0.5, -0.5].map(|shift| Affine::constant(shift).plus(1.0, &bound));
        self.constrain(cone, shifted.into_iter().chain(entries));
        bound
    }

    fn constrain(&mut self, cone: SupportedConeT<f64>, rows: impl IntoIterator<Item = Affine>) {
        self.rows.extend(rows);
        self.cones.push(cone);
    }

    fn solve(self) -> Result<Solution, Failure> {
        let size = self.linear.len();
        let objective =
            CscMatrix::new(size, size, Vec::from_iter(0..=size), Vec::from_iter(0..size), self.quadratic);
        let (rows, columns, entries) = (self.rows.iter().enumerate())
            .flat_map(|(row, own)| own.terms.iter().map(move |&(variable, factor)| (row, variable, -factor)))
            .collect();
        let matrix = CscMatrix::new_from_triplets(self.rows.len(), size, rows, columns, entries);
        let constants = Vec::from_iter(self.rows.iter().map(|row| row.constant));
        let settings = DefaultSettings { verbose: false, ..DefaultSettings::default() };
        let failure = |cause: &dyn std::fmt::Display| {
            Failure::Other(format!(
                "a convex subproblem of `vf-idca` could not be solved ({cause}); scale the data, or use \
                 `support-implicit`"
            ))
        };
        let mut solver =
            DefaultSolver::new(&objective, &self.linear, &matrix, &constants, &self.cones, settings)
                .map_err(|error| failure(&error))?;
        solver.solve();
        match solver.solution.status {
            SolverStatus::Solved | SolverStatus::AlmostSolved => Ok(solver.solution),
            status => Err(failure(&status)),
        }
    }
}
