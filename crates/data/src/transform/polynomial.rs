//! Polynomial features, in the order of scikit-learn's `PolynomialFeatures`.

use bilevel_linalg::{Matrix, SparseMatrix};
use ndarray::Array2;

use crate::capacity::check_memory;
use crate::error::{Result, refuse};
use crate::limits;
use crate::table::push_row;

const FEWER: &str = "lower the degree, or `drop` columns";

/// The number of monomials of degree at most `degree` in so many variables.
fn count(variables: usize, degree: u32) -> f64 {
    (1..=degree).map(f64::from).fold(1.0, |count, k| count * (variables as f64 + k) / k)
}

pub(super) fn check(variables: usize, degree: u32) -> Result<()> {
    if !(1..=limits::DEGREE).contains(&degree) {
        refuse!(key = "polynomial", "the degree is {degree}; it must be from 1 to {}", limits::DEGREE);
    }
    let columns = count(variables, degree);
    if columns > limits::COLUMNS as f64 {
        refuse!(
            key = "polynomial",
            "degree {degree} in {variables} columns makes {columns:.3e} monomials, above the limit of {}; lower the \
             degree, or `drop` columns",
            limits::COLUMNS
        );
    }
    let what = format_args!("the {columns} monomials of degree {degree}");
    check_memory(limits::COLUMN_BYTES * columns, what, FEWER).map_err(|error| error.blame("polynomial"))
}

/// All monomials up to a degree that has passed [`check`]: by degree, and then by their sorted factors.
pub(super) struct Monomials {
    variables: usize,
    degree: u32,
}

/// A monomial, with the position among the given factors of its last one.
struct Term<T> {
    column: usize,
    last_factor: usize,
    value: T,
}

impl Monomials {
    pub(super) fn new(variables: usize, degree: u32) -> Self {
        Self { variables, degree }
    }

    pub(super) fn count(&self) -> usize {
        count(self.variables, self.degree) as usize
    }

    pub(super) fn names(&self, variables: &[String]) -> Vec<String> {
        let factors: Vec<_> = (0..variables.len()).map(|variable| (variable, variable)).collect();
        let terms = self.terms(&factors, Vec::new(), |earlier, &next| [earlier.as_slice(), &[next]].concat());
        let power = |run: &[usize]| match run.len() {
            1 => variables[run[0]].clone(),
            exponent => format!("{}^{exponent}", variables[run[0]]),
        };
        let name = |term: Term<Vec<usize>>| match term.column {
            0 => "1".to_owned(),
            _ => term.value.chunk_by(|a, b| a == b).map(power).collect::<Vec<_>>().join("*"),
        };
        terms.into_iter().map(name).collect()
    }

    pub(super) fn expand(&self, features: &Matrix) -> Result<Matrix> {
        let (rows, columns) = (features.rows(), self.count());
        let factors = |row| {
            let mut factors = Vec::new();
            features.row(row).for_each_nonzero(|variable, value| factors.push((variable, value)));
            factors
        };
        let terms =
            |row| self.terms(&factors(row), 1.0, |a, b| a * b).into_iter().map(|t| (t.column, t.value));
        let check_room = |bytes: f64| {
            let what = format_args!("{rows} rows of {columns} monomials");
            check_memory(bytes + limits::COLUMN_BYTES * columns as f64, what, FEWER)
        };
        if let Matrix::Sparse(_) = features {
            let entries: f64 = (0..rows).map(|row| count(factors(row).len(), self.degree)).sum();
            check_room(12.0 * entries)?;
            let mut expanded = SparseMatrix::new(columns);
            (0..rows).for_each(|row| push_row(&mut expanded, terms(row)));
            return Ok(Matrix::Sparse(expanded));
        }
        check_room(8.0 * rows as f64 * columns as f64)?;
        let mut expanded = Array2::zeros((rows, columns));
        (0..rows).for_each(|row| terms(row).for_each(|(column, value)| expanded[[row, column]] = value));
        Ok(Matrix::Dense(expanded))
    }

    /// The monomials that use only `factors`, which are `(variable, value)` in rising order.
    fn terms<F, T>(&self, factors: &[(usize, F)], one: T, times: impl Fn(&T, &F) -> T) -> Vec<Term<T>> {
        let mut terms = vec![Term { column: 0, last_factor: 0, value: one }];
        // Each term of the last degree, as its place in `terms` and its sorted variables.
        let mut parents = vec![(0, Vec::new())];
        for degree in 1..=self.degree {
            let mut children = Vec::new();
            for (parent, mut variables) in parents {
                for (last_factor, (variable, value)) in
                    factors.iter().enumerate().skip(terms[parent].last_factor)
                {
                    variables.push(*variable);
                    if degree < self.degree {
                        children.push((terms.len(), variables.clone()));
                    }
                    let value = times(&terms[parent].value, value);
                    terms.push(Term { column: self.column(&variables), last_factor, value });
                    variables.pop();
                }
            }
            parents = children;
        }
        terms
    }

    /// The column of the product of sorted `variables`, found by counting the monomials that follow it.
    fn column(&self, variables: &[usize]) -> usize {
        let degree = variables.len() as u32;
        // Those that first differ at `place` draw all their remaining factors from later variables.
        let following = |(place, &variable): (u32, &usize)| match self.variables - 1 - variable {
            0 => 0.0,
            later => count(later - 1, degree - place),
        };
        (count(self.variables, degree) - 1.0 - (0..).zip(variables).map(following).sum::<f64>()) as usize
    }
}
