//! One source as it was read, before any split or transform.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap};

use bilevel_linalg::{Matrix, SparseMatrix};
use ndarray::Array2;
use serde::{Deserialize, Serialize};

use crate::deal::Stride;
use crate::error::{Result, refuse};
use crate::names::{Names, counted, quote, some_of};
use crate::settings::Missing;

/// One column of a source.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Column {
    pub(crate) name: String,
    /// For a column of text, the word that each value 0, 1, .. stands for.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) levels: Option<Vec<String>>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) dropped: bool,
}

impl Column {
    pub(crate) fn numeric(name: impl Into<String>) -> Self {
        Self { name: name.into(), ..Self::default() }
    }
}

/// The columns of a source. Those of the training file say how every later file is read.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Schema {
    pub(crate) columns: Vec<Column>,
    pub(crate) target: Option<Column>,
    /// Whether the names identify the columns. Otherwise only their order does.
    pub(crate) named: bool,
    /// Every column of a table from left to right, to name those of a later file that has no header.
    pub(crate) header: Vec<String>,
    /// The index that a LIBSVM file gives its first column.
    pub(crate) first_index: Option<usize>,
    /// Whether the values are bytes that were divided by 255, as those of a later IDX file must then be.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub(crate) divided: bool,
}

impl Schema {
    /// Columns `x0`, `x1` and so on, counted from `first`.
    pub(crate) fn numbered(first: usize, count: usize) -> Self {
        let columns = (first..first + count).map(|index| Column::numeric(format!("x{index}"))).collect();
        Self { columns, ..Self::default() }
    }

    pub(crate) fn named(names: &[String]) -> Self {
        Self { columns: names.iter().map(Column::numeric).collect(), named: true, ..Self::default() }
    }

    pub(crate) fn used(&self) -> impl Iterator<Item = &Column> {
        self.columns.iter().filter(|column| !column.dropped)
    }

    /// The number of columns in use after one-hot encoding.
    pub(crate) fn width(&self) -> usize {
        self.used().map(|column| column.levels.as_ref().map_or(1, Vec::len)).sum()
    }

    pub(crate) fn names(&self) -> Names<'_> {
        Names::new("column", self.columns.iter().map(|column| &column.name))
    }

    pub(crate) fn class_names(&self) -> Option<&Vec<String>> {
        self.target.as_ref()?.levels.as_ref()
    }
}

/// Gives each distinct word a number, in the order met.
#[derive(Default)]
pub(crate) struct Levels {
    codes: HashMap<String, usize>,
    pub(crate) words: Vec<String>,
}

impl Levels {
    pub(crate) fn code(&mut self, word: &str) -> f64 {
        if let Some(&code) = self.codes.get(word) {
            return code as f64;
        }
        self.codes.insert(word.to_owned(), self.words.len());
        self.words.push(word.to_owned());
        (self.words.len() - 1) as f64
    }
}

/// Compressed rows whose indices rise within each row.
pub(crate) struct SparseRows {
    pub(crate) starts: Vec<usize>,
    pub(crate) indices: Vec<u32>,
    pub(crate) values: Vec<f64>,
}

/// The feature cells of a source. A missing one is NaN.
pub(crate) enum Cells {
    Dense(Array2<f64>),
    Sparse(SparseRows),
    /// A matrix from memory, which may become the features as it is.
    Compressed(Matrix),
    /// The cells of some of the `rows`. The others belong to other processes, and look empty.
    Strided {
        held: Array2<f64>,
        stride: Stride,
        rows: usize,
    },
    /// Pixels stay bytes until it is known which rows are wanted.
    Bytes {
        bytes: Array2<u8>,
        divisor: f64,
    },
}

impl Cells {
    pub(crate) fn rows(&self) -> usize {
        match self {
            Self::Dense(values) => values.nrows(),
            Self::Sparse(sparse) => sparse.starts.len() - 1,
            Self::Compressed(matrix) => matrix.rows(),
            Self::Strided { rows, .. } => *rows,
            Self::Bytes { bytes, .. } => bytes.nrows(),
        }
    }

    /// Calls `visit(column, value)` for each stored cell of a row, from left to right.
    pub(crate) fn visit(&self, row: usize, mut visit: impl FnMut(usize, f64)) {
        match self {
            Self::Dense(values) => values.row(row).iter().enumerate().for_each(|(j, &value)| visit(j, value)),
            Self::Sparse(SparseRows { starts, indices, values }) => {
                (starts[row]..starts[row + 1]).for_each(|at| visit(indices[at] as usize, values[at]));
            }
            Self::Compressed(matrix) => matrix.row(row).for_each_nonzero(visit),
            Self::Strided { held, stride, .. } => {
                let cells = stride.place(row).into_iter().flat_map(|place| held.row(place));
                cells.enumerate().for_each(|(j, &value)| visit(j, value));
            }
            Self::Bytes { bytes, divisor } => {
                let lit = bytes.row(row).into_iter().enumerate().filter(|(_, byte)| **byte != 0);
                lit.for_each(|(j, &byte)| visit(j, f64::from(byte) / divisor));
            }
        }
    }
}

/// How a source was understood.
#[derive(Clone, Default)]
pub(crate) struct Notes {
    /// What was detected beyond much doubt.
    pub(crate) guesses: Vec<String>,
    /// What changes the result, or may be wrong.
    pub(crate) warnings: Vec<String>,
}

/// What a column of text seems to hold, where that is not plainly categories.
pub(crate) enum Doubt {
    /// Categories all the same, though some look like numbers or like each other.
    Categories,
    Dates,
    /// Numbers with a unit, such as this one.
    Quantities(String),
    Names {
        are_distinct: bool,
    },
}

pub(crate) struct Table {
    /// The path or the name of the source, for messages.
    pub(crate) origin: String,

    pub(crate) format: &'static str,
    pub(crate) schema: Schema,
    pub(crate) cells: Cells,
    pub(crate) targets: Option<Vec<f64>>,
    pub(crate) weights: Option<Vec<f64>>,
    /// The column or array that the weights are from.
    pub(crate) weights_name: String,
    /// The name of the column of ids, and its cells.
    pub(crate) ids: Option<(String, Vec<String>)>,
    /// The column of groups or times that the split goes by, and the group's code or the time of each row.
    pub(crate) split_by: Option<(Column, Vec<f64>)>,
    /// For each column of text, a word such as `NA` that was taken to mean a missing cell.
    pub(crate) missing_marks: HashMap<String, String>,
    /// The rows, in rising order, that have no cell at all. They are kept only so that predictions keep their numbers.
    pub(crate) empty_rows: Vec<usize>,
    /// The line on which each row starts, for formats that have lines.
    pub(crate) lines: Option<Vec<usize>>,
    pub(crate) notes: Notes,
    /// The columns that only a lenient reader has let pass.
    pub(crate) doubts: Vec<(String, Doubt)>,
    /// Whether its features go into compressed rows however few zeros they have.
    pub(crate) stays_sparse: bool,
}

impl Table {
    pub(crate) fn new(format: &'static str, schema: Schema, cells: Cells) -> Self {
        let (origin, notes) = Default::default();
        Self {
            origin,
            format,
            schema,
            cells,
            targets: None,
            weights: None,
            weights_name: "weights".to_owned(),
            ids: None,
            split_by: None,
            missing_marks: HashMap::new(),
            empty_rows: Vec::new(),
            lines: None,
            notes,
            doubts: Vec::new(),
            stays_sparse: false,
        }
    }

    pub(crate) fn set_targets(&mut self, column: Column, targets: Vec<f64>) -> Result<()> {
        self.check_length(&column.name, targets.len(), "target")?;
        (self.schema.target, self.targets) = (Some(column), Some(targets));
        Ok(())
    }

    pub(crate) fn check_length(&self, name: &str, length: usize, key: &'static str) -> Result<()> {
        let rows = self.cells.rows();
        if length != rows {
            let turned = length == self.schema.columns.len();
            let fix =
                if turned { "if each column is a sample, set `transpose = true`" } else { "give one a row" };
            refuse!(
                key = key,
                "{} has {length} values, but the features have {rows} rows; {fix}",
                quote(name)
            );
        }
        Ok(())
    }

    /// Whether most cells are zero, in a format that is meant for such data.
    pub(crate) fn is_sparse(&self) -> bool {
        let stored = match &self.cells {
            _ if self.stays_sparse => return true,
            Cells::Compressed(_) => return true,
            Cells::Dense(_) | Cells::Strided { .. } => return false,
            Cells::Sparse(sparse) => sparse.values.len(),
            Cells::Bytes { bytes, .. } => bytes.iter().filter(|&&byte| byte != 0).count(),
        };
        2.0 * (stored as f64) < self.cells.rows() as f64 * self.schema.columns.len() as f64
    }

    /// The columns that later files must have: not those that a first look will leave out.
    pub(crate) fn schema_beyond_doubt(&self) -> Cow<'_, Schema> {
        let mut schema = Cow::Borrowed(&self.schema);
        for (name, _) in self.doubts.iter().filter(|(_, doubt)| !matches!(doubt, Doubt::Categories)) {
            schema.to_mut().columns.iter_mut().for_each(|column| column.dropped |= column.name == *name);
        }
        schema
    }

    /// The ids of some rows, if the table has any.
    pub(crate) fn ids_of(&self, rows: &[usize]) -> Option<Vec<String>> {
        self.ids.as_ref().map(|(_, ids)| rows.iter().map(|&row| ids[row].clone()).collect())
    }

    pub(crate) fn warnings(&self) -> impl Iterator<Item = String> {
        self.notes.warnings.iter().map(|warning| format!("{}: {warning}", self.origin))
    }

    /// The rows that can be used under the rule for missing cells. Infinite values are refused under any rule.
    pub(crate) fn usable_rows(&mut self, missing: Missing) -> Result<Vec<usize>> {
        let rows = self.cells.rows();
        let mut usable = Vec::with_capacity(rows);
        let (mut filled, mut lacking, mut empty) = (BTreeMap::new(), BTreeMap::new(), Vec::new());
        for row in 0..rows {
            if matches!(missing, Missing::Refuse | Missing::Drop)
                && self.empty_rows.binary_search(&row).is_ok()
            {
                empty.push(row);
                continue;
            }
            let faults = self.faults(row);
            for &(name, value, _) in &faults {
                let place = || format!("{}: {}, column {}", self.origin, self.place(row), quote(name));
                if value.is_finite() {
                    refuse!(
                        key = "weights",
                        "{} holds {value}, but a weight cannot be negative; correct it",
                        place()
                    );
                } else if !value.is_nan() {
                    refuse!("{} holds {value}, which cannot be used; correct it or remove the row", place());
                } else if missing == Missing::Refuse {
                    refuse!(
                        key = "missing",
                        "{} is missing (empty, NaN or the like); {}fill it in, or set `missing` to \"drop\", \
                         \"mean\" or \"median\"",
                        place(),
                        self.mark_advice(name).map_or(String::new(), |advice| advice + "; otherwise ")
                    );
                }
            }
            let is_usable = faults.iter().all(|&(_, _, fillable)| fillable && missing != Missing::Drop);
            usable.extend(is_usable.then_some(row));
            let counts = if is_usable { &mut filled } else { &mut lacking };
            for &(name, ..) in faults.iter().filter(|fault| is_usable || !fault.2 || missing == Missing::Drop)
            {
                *counts.entry(name).or_insert(0) += 1;
            }
        }
        if usable.is_empty() {
            let gaps = self.describe_gaps(&lacking);
            refuse!(
                key = "missing",
                "{}: every row has a missing cell {gaps}; `drop` the emptiest columns",
                self.origin
            );
        }
        let mut warnings = Vec::new();
        if !lacking.is_empty() {
            let (left_out, gaps) =
                (counted(rows - usable.len() - empty.len(), "row"), self.describe_gaps(&lacking));
            warnings.push(format!("left out {left_out} of {rows} for missing cells {gaps}"));
        }
        if !filled.is_empty() {
            let cells = counted(filled.values().sum(), "missing cell");
            warnings.push(format!("filled in {cells} {}", self.describe_gaps(&filled)));
        }
        if !empty.is_empty() {
            let (count, rows) =
                (counted(empty.len(), "empty row"), some_of(empty.iter().map(usize::to_string)));
            warnings
                .push(format!("left out {count} (counting from 0: {rows}); the others keep their numbers"));
        }
        self.notes.warnings.extend(warnings);
        Ok(usable)
    }

    /// The number of missing cells in each column, in brackets.
    fn describe_gaps(&self, counts: &BTreeMap<&str, usize>) -> String {
        let columns = some_of(counts.iter().map(|(name, count)| format!("{count} in {}", quote(name))));
        let advice = counts.keys().find_map(|name| self.mark_advice(name));
        format!("({columns}{})", advice.map_or(String::new(), |advice| format!("; {advice}")))
    }

    fn mark_advice(&self, column: &str) -> Option<String> {
        let (mark, column) = (quote(self.missing_marks.get(column)?), quote(column));
        Some(format!("if {mark} is a value of {column}, list that column in `categorical` for training"))
    }

    /// Refuses a part of the split that counts for nothing.
    pub(crate) fn check_weights(&self, rows: &[usize]) -> Result<()> {
        if self.weights.as_ref().is_some_and(|weights| rows.iter().all(|&row| weights[row] == 0.0)) {
            refuse!(
                key = "weights",
                "{}: a whole part of the split has weight 0; remove such rows",
                self.origin
            );
        }
        Ok(())
    }

    /// Refuses what cannot be used, where no row may be left out.
    pub(crate) fn check_features(&self, fills_in: bool) -> Result<()> {
        for row in 0..self.cells.rows() {
            if let Some((name, value, _)) =
                self.faults(row).into_iter().find(|fault| !(fills_in && fault.1.is_nan()))
            {
                let (place, name) = (self.place(row), quote(name));
                refuse!(
                    "{}: {place}, column {name} holds {value}; correct it or remove the row",
                    self.origin
                );
            }
        }
        Ok(())
    }

    /// The column and value of each unusable cell of a row, and whether it is a feature.
    fn faults(&self, row: usize) -> Vec<(&str, f64, bool)> {
        let mut faults = Vec::new();
        if !matches!(self.cells, Cells::Bytes { .. }) {
            self.cells.visit(row, |column, value| {
                if !value.is_finite() && !self.schema.columns[column].dropped {
                    faults.push((self.schema.columns[column].name.as_str(), value, true));
                }
            });
        }
        if let (Some(column), Some(targets)) = (&self.schema.target, &self.targets) {
            faults.extend((!targets[row].is_finite()).then_some((column.name.as_str(), targets[row], false)));
        }
        if let Some((column, keys)) = self.split_by.as_ref().filter(|(_, keys)| !keys[row].is_finite()) {
            faults.push((column.name.as_str(), keys[row], false));
        }
        let weight = self.weights.as_ref().map(|weights| weights[row]);
        faults.extend(
            weight
                .filter(|weight| !(0.0..f64::INFINITY).contains(weight))
                .map(|w| (self.weights_name.as_str(), w, false)),
        );
        faults
    }

    fn place(&self, row: usize) -> String {
        match &self.lines {
            Some(lines) => format!("line {}", lines[row]),
            None => format!("row {row} (counting from 0)"),
        }
    }
}

/// Adds a row whose columns are known to rise and to fit.
pub(crate) fn push_row(matrix: &mut SparseMatrix, entries: impl IntoIterator<Item = (usize, f64)>) {
    matrix.push_row(entries).expect("the columns rise and fit");
}
