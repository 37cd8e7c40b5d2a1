//! Data matrices as they are read: dense, or in compressed rows.

use std::fmt;
use std::sync::Arc;

use ndarray::{Array2, ArrayView1, Axis, concatenate};

use crate::{Communicator, SingleProcess};

/// A data matrix with one sample a row.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Matrix {
    /// Every entry is stored.
    Dense(Array2<f64>),
    /// Only the entries that are not zero are stored.
    Sparse(SparseMatrix),
    /// Other processes hold some of the rows.
    Shared(SharedMatrix),
}

impl Matrix {
    /// The number of rows.
    pub fn rows(&self) -> usize {
        match self {
            Self::Dense(matrix) => matrix.nrows(),
            Self::Sparse(matrix) => matrix.row_starts.len() - 1,
            Self::Shared(matrix) => matrix.holding.places.len(),
        }
    }

    /// The number of columns.
    pub fn columns(&self) -> usize {
        match self {
            Self::Dense(matrix) => matrix.ncols(),
            Self::Sparse(matrix) => matrix.columns,
            Self::Shared(matrix) => matrix.held.columns(),
        }
    }

    /// The processes that hold its rows.
    pub fn pool(&self) -> &dyn Communicator {
        if let Self::Shared(matrix) = self { &*matrix.holding.communicator } else { &SingleProcess }
    }

    /// One row. It is empty if another process holds it.
    pub fn row(&self, index: usize) -> Row<'_> {
        match self {
            Self::Dense(matrix) => Row::Dense(matrix.row(index)),
            Self::Sparse(matrix) => {
                let span = matrix.row_starts[index]..matrix.row_starts[index + 1];
                Row::Sparse(&matrix.indices[span.clone()], &matrix.values[span])
            }
            Self::Shared(SharedMatrix { held, holding }) => {
                holding.places[index].map_or(Row::Sparse(&[], &[]), |place| held.row(place))
            }
        }
    }

    /// A copy of the given rows, in the given order and the same storage.
    pub fn select_rows(&self, rows: &[usize]) -> Self {
        match self {
            Self::Dense(matrix) => Self::Dense(matrix.select(Axis(0), rows)),
            Self::Sparse(matrix) => {
                let mut selected = SparseMatrix::new(matrix.columns);
                for &row in rows {
                    let span = matrix.row_starts[row]..matrix.row_starts[row + 1];
                    selected.indices.extend_from_slice(&matrix.indices[span.clone()]);
                    selected.values.extend_from_slice(&matrix.values[span]);
                    selected.row_starts.push(selected.values.len());
                }
                Self::Sparse(selected)
            }
            Self::Shared(SharedMatrix { held, holding }) => {
                let places = || rows.iter().map(|&row| holding.places[row]);
                let held = held.select_rows(&Vec::from_iter(places().flatten()));
                Self::Shared(SharedMatrix::new(
                    held,
                    places().map(|place| place.is_some()),
                    holding.communicator.clone(),
                ))
            }
        }
    }

    /// These rows, and then those of `below`. It is dense if both are.
    ///
    /// # Panics
    /// If their columns differ in number, or if only one is shared between processes.
    #[must_use]
    pub fn stacked(&self, below: &Self) -> Self {
        assert_eq!(self.columns(), below.columns(), "stacked matrices have the same columns");
        match (self, below) {
            (Self::Dense(top), Self::Dense(bottom)) => Self::Dense(concatenate![Axis(0), *top, *bottom]),
            (Self::Shared(top), Self::Shared(bottom)) => {
                let is_held = top.holding.places.iter().chain(&*bottom.holding.places).map(Option::is_some);
                let communicator = top.holding.communicator.clone();
                Self::Shared(SharedMatrix::new(top.held.stacked(&bottom.held), is_held, communicator))
            }
            (Self::Shared(_), _) | (_, Self::Shared(_)) => {
                panic!("only one of two stacked matrices is shared")
            }
            _ => {
                let (mut all, mut entries) = (SparseMatrix::new(self.columns()), Vec::new());
                for row in
                    [self, below].into_iter().flat_map(|part| (0..part.rows()).map(|row| part.row(row)))
                {
                    row.for_each_nonzero(|column, value| entries.push((column, value)));
                    all.push_row(entries.drain(..)).expect("a matrix's columns rise");
                }
                Self::Sparse(all)
            }
        }
    }
}

/// Which rows a process holds, and who holds the others.
#[derive(Clone)]
pub(crate) struct Holding {
    /// For each row of the whole, its place among the held ones.
    pub(crate) places: Arc<[Option<usize>]>,
    pub(crate) communicator: Arc<dyn Communicator>,
}

/// A matrix of which this process holds some rows. Its statistics and its products are those of the whole.
#[derive(Clone)]
pub struct SharedMatrix {
    pub(crate) held: Box<Matrix>,
    pub(crate) holding: Holding,
}

impl SharedMatrix {
    /// `is_held` goes through all rows of the whole, and `held` has those for which it is true.
    pub fn new(
        held: Matrix,
        is_held: impl IntoIterator<Item = bool>,
        communicator: Arc<dyn Communicator>,
    ) -> Self {
        let mut numbers = 0..;
        let places = is_held.into_iter().map(|is_held| if is_held { numbers.next() } else { None }).collect();
        assert_eq!(numbers.start, held.rows(), "one row for each that is held");
        Self { held: Box::new(held), holding: Holding { places, communicator } }
    }
}

impl PartialEq for SharedMatrix {
    fn eq(&self, other: &Self) -> bool {
        self.held == other.held && self.holding.places == other.holding.places
    }
}

impl fmt::Debug for SharedMatrix {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{} of {} rows", self.held.rows(), self.holding.places.len())
    }
}

/// One row of a [`Matrix`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Row<'a> {
    /// Every entry.
    Dense(ArrayView1<'a, f64>),
    /// Rising column indices, and the values there.
    Sparse(&'a [u32], &'a [f64]),
}

impl Row<'_> {
    pub(crate) fn nonzeros(self) -> usize {
        let count = |count: usize, value: &f64| count + usize::from(*value != 0.0);
        match self {
            Self::Dense(values) => values.fold(0, count),
            Self::Sparse(_, values) => values.iter().fold(0, count),
        }
    }

    /// Calls `visit(column, value)` for each entry that is not zero, from left to right.
    pub fn for_each_nonzero(self, mut visit: impl FnMut(usize, f64)) {
        let mut filtered = |column: usize, value: f64| {
            if value != 0.0 {
                visit(column, value);
            }
        };
        match self {
            Self::Dense(values) => values.iter().enumerate().for_each(|(j, &value)| filtered(j, value)),
            Self::Sparse(indices, values) => {
                indices.iter().zip(values).for_each(|(&j, &value)| filtered(j as usize, value));
            }
        }
    }
}

/// A matrix in compressed rows, built one row at a time.
#[derive(Clone, Debug, PartialEq)]
pub struct SparseMatrix {
    columns: usize,
    row_starts: Vec<usize>,
    indices: Vec<u32>,
    values: Vec<f64>,
}

/// A row that does not fit a [`SparseMatrix`].
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[error("column {column} is out of order, or not among the matrix's {columns} columns")]
pub struct SparseError {
    column: usize,
    columns: usize,
}

impl SparseMatrix {
    /// A matrix with no rows yet.
    pub fn new(columns: usize) -> Self {
        Self { columns, row_starts: vec![0], indices: Vec::new(), values: Vec::new() }
    }

    /// Appends a row of `(column, value)` entries, whose columns must rise. A refused row leaves no trace.
    pub fn push_row(&mut self, entries: impl IntoIterator<Item = (usize, f64)>) -> Result<(), SparseError> {
        let start = self.values.len();
        let mut least = 0;
        for (column, value) in entries {
            let fitting = u32::try_from(column).ok().filter(|_| (least..self.columns).contains(&column));
            let Some(index) = fitting else {
                self.indices.truncate(start);
                self.values.truncate(start);
                return Err(SparseError { column, columns: self.columns });
            };
            self.indices.push(index);
            self.values.push(value);
            least = column + 1;
        }
        self.row_starts.push(self.values.len());
        Ok(())
    }
}
