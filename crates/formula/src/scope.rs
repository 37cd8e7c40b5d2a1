//! The names that a formula may use.

use std::collections::BTreeMap;
use std::fmt;

use crate::NameError;
use crate::limits::MOST_OPERATIONS;

/// One of the two groups of variables.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Group {
    /// The upper level's.
    X,
    /// The lower level's.
    Y,
}

/// The shape of a value. A matrix is stored row by row.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// One number.
    Scalar,
    /// A list of numbers.
    Vector(usize),
    /// Rows and columns.
    Matrix(usize, usize),
}

impl Shape {
    /// The number of entries.
    pub fn size(self) -> usize {
        match self {
            Self::Scalar => 1,
            Self::Vector(size) => size,
            Self::Matrix(rows, columns) => rows.saturating_mul(columns),
        }
    }
}

impl fmt::Display for Shape {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Scalar => write!(formatter, "a number"),
            Self::Vector(size) => write!(formatter, "a vector of {size}"),
            Self::Matrix(rows, columns) => write!(formatter, "a {rows} by {columns} matrix"),
        }
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Meaning {
    /// The entries of a group from this offset on.
    Variable(Group, usize),
    Constant(Vec<f64>),
}

/// Named variables and constants. Each group's variables lie end to end, in the order in which they were added.
#[derive(Clone, Debug, Default)]
pub struct Scope {
    pub(crate) names: BTreeMap<String, (Shape, Meaning)>,
    pub(crate) sizes: [usize; 2],
}

impl Scope {
    /// Appends a variable to a group.
    pub fn add_variable(&mut self, name: &str, group: Group, shape: Shape) -> Result<(), NameError> {
        if shape.size() > MOST_OPERATIONS - self.sizes.iter().sum::<usize>() {
            return Err(NameError(format!(
                "the variables may have {MOST_OPERATIONS} entries in all; use fewer"
            )));
        }
        self.add(name, shape, Meaning::Variable(group, self.sizes[group as usize]))?;
        self.sizes[group as usize] += shape.size();
        Ok(())
    }

    /// Adds a constant, with its entries row by row.
    pub fn add_constant(&mut self, name: &str, shape: Shape, entries: Vec<f64>) -> Result<(), NameError> {
        if entries.len() != shape.size() {
            return Err(NameError(format!("`{name}` has {} entries, but should be {shape}", entries.len())));
        }
        if let Some(entry) = entries.iter().find(|entry| !entry.is_finite()) {
            return Err(NameError(format!("`{name}` must be finite, but holds {entry}")));
        }
        self.add(name, shape, Meaning::Constant(entries))
    }

    fn add(&mut self, name: &str, shape: Shape, meaning: Meaning) -> Result<(), NameError> {
        let fault = if !name.starts_with(starts_name) || !name.chars().all(continues_name) {
            "cannot be written in a formula; use letters, digits and `_`, with no digit first"
        } else if self.names.contains_key(name) {
            "is declared twice; rename one"
        } else if shape.size() == 0 {
            "has no entries; give it at least one"
        } else {
            self.names.insert(name.to_owned(), (shape, meaning));
            return Ok(());
        };
        Err(NameError(format!("`{name}` {fault}")))
    }
}

pub(crate) fn starts_name(letter: char) -> bool {
    letter.is_alphabetic() || letter == '_'
}

pub(crate) fn continues_name(letter: char) -> bool {
    starts_name(letter) || letter.is_ascii_digit()
}
