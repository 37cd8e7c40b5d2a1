//! Choosing columns, filling in missing cells and one-hot encoding text.

use std::collections::{BTreeMap, BTreeSet};

use bilevel_linalg::{Matrix, SparseMatrix};
use ndarray::Array2;

use crate::error::{Result, refuse};
use crate::limits;
use crate::names::{counted, quote, some_of};
use crate::settings::Missing;
use crate::spelling;
use crate::table::{Cells, Column, Schema, Table, push_row};

/// The level of a missing cell in a column of text.
const MISSING_LEVEL: &str = "(missing)";

/// Where the cells of one column of a table go.
#[derive(Clone)]
enum Route {
    Nowhere,
    Number {
        feature: usize,
        fill: f64,
    },
    /// The feature that each of the table's levels switches on; the last is for a missing cell.
    OneHot(Vec<Option<usize>>),
}

/// The table's schema, with only the levels that `rows` have, in alphabetical order.
pub(super) fn fit_levels(table: &Table, rows: &[usize]) -> Schema {
    let mut schema = table.schema.clone();
    let Cells::Dense(cells) = &table.cells else { return schema };
    for (index, column) in schema.columns.iter_mut().enumerate() {
        let Some(levels) = &column.levels else { continue };
        let level = |code: f64| if code.is_nan() { MISSING_LEVEL } else { &levels[code as usize] };
        let met: BTreeSet<&str> = rows.iter().map(|&row| level(cells[[row, index]])).collect();
        column.levels = Some(met.into_iter().map(str::to_owned).collect());
    }
    schema
}

/// The weighted mean or median over `rows` of each column in use.
pub(super) fn fit_fills(table: &Table, rows: &[usize], missing: Missing) -> Result<Vec<f64>> {
    let Cells::Dense(cells) = &table.cells else {
        refuse!(
            key = "missing",
            "{}: sparse data and images have no cells to fill in; remove `missing`",
            table.origin
        );
    };
    let weight = |row: usize| table.weights.as_ref().map_or(1.0, |weights| weights[row]);
    let largest = rows.iter().map(|&row| weight(row)).fold(0.0, f64::max);
    let fill = |(index, column): (usize, &Column)| {
        if column.levels.is_some() {
            return Ok(0.0);
        }
        let values = rows.iter().map(|&row| (cells[[row, index]], weight(row) / largest));
        let mut values = Vec::from_iter(values.filter(|(value, _)| !value.is_nan()));
        let total: f64 = values.iter().map(|(_, share)| share).sum();
        if total == 0.0 {
            refuse!(
                key = "missing",
                "column {} has no value in any training row; `drop` it",
                quote(&column.name)
            );
        }
        if missing == Missing::Median {
            return Ok(median(&mut values, total));
        }
        Ok(values.iter().map(|(value, share)| share * value / total).sum::<f64>().clamp(f64::MIN, f64::MAX))
    };
    table.schema.columns.iter().enumerate().filter(|(_, column)| !column.dropped).map(fill).collect()
}

/// The value with half of the `total` share on each side, or the midpoint of two that have.
fn median(values: &mut [(f64, f64)], total: f64) -> f64 {
    values.sort_unstable_by(|a, b| a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1)));
    let reaching = |goal: f64| {
        let mut sum = 0.0;
        let short = values.iter().take_while(|(_, share)| {
            sum += share;
            sum < goal
        });
        values[short.count()].0
    };
    // Shares such as thirds add up to a half only but for rounding.
    let slack = 1e-12 * total;
    reaching(total / 2.0 - slack).midpoint(reaching(total / 2.0 + slack))
}

/// The training columns, and what stands in for a missing number in each.
pub(crate) struct Encoding<'a> {
    pub(super) schema: &'a Schema,
    pub(super) fills: Option<&'a [f64]>,
    pub(super) sparse: bool,
}

impl Encoding<'_> {
    /// The given rows as unscaled features. On its last use a table may give its cells away, to spare a copy.
    pub(crate) fn encode(&self, table: &mut Table, rows: &[usize], is_last_use: bool) -> Result<Matrix> {
        let routes = self.routes(table).map_err(|error| error.at(&table.origin))?;
        let width = self.schema.width();
        let stays = |(index, route): (usize, &Route)| matches!(route, Route::Number { feature, .. } if *feature == index);
        let is_unchanged = routes.iter().enumerate().all(stays);
        let is_all = match table.cells {
            Cells::Strided { stride, rows: all, .. } => stride.below(all).eq(rows.iter().copied()),
            _ => (0..table.cells.rows()).eq(rows.iter().copied()),
        };
        match &mut table.cells {
            _ if !(is_last_use && is_unchanged && is_all) => {}
            Cells::Dense(cells) | Cells::Strided { held: cells, .. } if !self.sparse => {
                if let Some(fills) = self.fills {
                    let cells = cells.iter_mut().zip(fills.iter().cycle());
                    cells.filter(|(cell, _)| cell.is_nan()).for_each(|(cell, fill)| *cell = *fill);
                }
                return Ok(Matrix::Dense(std::mem::take(cells)));
            }
            Cells::Compressed(matrix) if self.sparse && self.fills.is_none() => {
                return Ok(std::mem::replace(matrix, Matrix::Sparse(SparseMatrix::new(width))));
            }
            _ => {}
        }

        let mut unseen = Vec::new();
        let matrix = if self.sparse {
            let (mut matrix, mut entries) = (SparseMatrix::new(width), Vec::new());
            for &row in rows {
                route_row(&table.cells, row, &routes, &mut unseen, |feature, value| {
                    entries.push((feature, value))
                });
                entries.sort_unstable_by_key(|entry| entry.0);
                push_row(&mut matrix, entries.drain(..).filter(|entry| entry.1 != 0.0));
            }
            Matrix::Sparse(matrix)
        } else {
            limits::check_shape(rows.len(), width).map_err(|error| error.at(&table.origin))?;
            let mut matrix = Array2::zeros((rows.len(), width));
            for (&row, mut features) in rows.iter().zip(matrix.rows_mut()) {
                route_row(&table.cells, row, &routes, &mut unseen, |feature, value| {
                    features[feature] = value
                });
            }
            Matrix::Dense(matrix)
        };
        self.report_levels(table, &unseen)?;
        Ok(matrix)
    }

    /// Warns of the levels that were taken for others, and of the `unseen` ones.
    fn report_levels(&self, table: &mut Table, unseen: &[(usize, f64)]) -> Result<()> {
        let columns = &table.schema.columns;
        if columns.iter().all(|column| column.levels.is_none()) {
            return Ok(());
        }
        for (known, position) in self.schema.used().zip(self.positions(&table.schema)?) {
            if let (Some(levels), Some(own)) = (&known.levels, &columns[position].levels) {
                table.notes.warnings.extend(spelling::respelled(&known.name, levels, own));
            }
        }
        let mut examples = BTreeMap::new();
        for &(column, code) in unseen {
            let levels = columns[column].levels.as_ref().filter(|_| !code.is_nan());
            examples.entry(column).or_insert(levels.map_or(MISSING_LEVEL, |levels| &levels[code as usize]));
        }
        if !unseen.is_empty() {
            let example = |(column, level): (usize, &str)| {
                format!("{} in column {}", quote(level), quote(&columns[column].name))
            };
            table.notes.warnings.push(format!(
                "text that no training row has was encoded as zeros in {}, such as {}",
                counted(unseen.len(), "cell"),
                some_of(examples.into_iter().map(example))
            ));
        }
        Ok(())
    }

    /// Marks the columns of `table` that no feature comes from, so that their gaps do not matter.
    pub(super) fn drop_unused(&self, table: &mut Table) -> Result<()> {
        let routes = self.routes(table).map_err(|error| error.at(&table.origin))?;
        for (column, route) in table.schema.columns.iter_mut().zip(routes) {
            column.dropped = matches!(route, Route::Nowhere);
        }
        Ok(())
    }

    fn routes(&self, table: &Table) -> Result<Vec<Route>> {
        let mut routes = vec![Route::Nowhere; table.schema.columns.len()];
        let mut feature = 0;
        for (index, (known, position)) in self.schema.used().zip(self.positions(&table.schema)?).enumerate() {
            if !matches!(routes[position], Route::Nowhere) {
                refuse!(
                    "one column matches both {} and another; name them as in training",
                    quote(&known.name)
                );
            }
            routes[position] = match (&known.levels, &table.schema.columns[position].levels) {
                (None, None) => Route::Number { feature, fill: self.fills.map_or(f64::NAN, |f| f[index]) },
                (Some(known), Some(own)) => {
                    let mut places = spelling::places(known, own);
                    places.push(known.iter().position(|level| level == MISSING_LEVEL));
                    Route::OneHot(places.into_iter().map(|place| Some(feature + place?)).collect())
                }
                _ => refuse!(
                    "column {} is text in one of this file and the training file, and numbers in the other; \
                     write it alike in both",
                    quote(&known.name)
                ),
            };
            feature += known.levels.as_ref().map_or(1, Vec::len);
        }
        Ok(routes)
    }

    /// Where each column in use stands in another source.
    fn positions(&self, other: &Schema) -> Result<Vec<usize>> {
        let (known, width) = (&self.schema.columns, other.columns.len());
        if self.schema.named && other.named {
            let names = other.names();
            self.schema.used().map(|column| names.find(&column.name)).collect()
        } else if width == known.len() {
            Ok((0..width).filter(|&index| !known[index].dropped).collect())
        } else if width == self.schema.used().count() {
            Ok((0..width).collect())
        } else {
            refuse!(
                "it has {}, but the training data has {}; give both the same columns in the same order",
                counted(width, "feature column"),
                known.len()
            )
        }
    }
}

/// Calls `set(feature, value)` for one row, and adds the column and code of each unknown level to `unseen`.
fn route_row(
    cells: &Cells,
    row: usize,
    routes: &[Route],
    unseen: &mut Vec<(usize, f64)>,
    mut set: impl FnMut(usize, f64),
) {
    cells.visit(row, |column, value| match &routes[column] {
        Route::Nowhere => {}
        Route::Number { feature, fill } => set(*feature, if value.is_nan() { *fill } else { value }),
        Route::OneHot(features) => {
            match features[if value.is_nan() { features.len() - 1 } else { value as usize }] {
                Some(feature) => set(feature, 1.0),
                None => unseen.push((column, value)),
            }
        }
    });
}
