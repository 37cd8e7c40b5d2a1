//! Making a table of named arrays, wherever they are stored.

use std::path::Path;

use ndarray::Axis;

use super::binary::Array;
use super::request::Request;
use crate::deal::Stride;
use crate::error::{Result, refuse};
use crate::limits;
use crate::names::{Names, list, quote};
use crate::table::{Cells, Column, Schema, SparseRows, Table};

/// A file of named arrays.
pub(super) trait Container {
    const FORMAT: &'static str;

    fn names(&self) -> Vec<String>;

    fn array(&mut self, name: &str) -> Result<Array>;

    /// Some rows of a matrix, if they can be read without holding the others.
    fn strided(&mut self, _name: &str, _stride: Stride) -> Result<Option<Cells>> {
        Ok(None)
    }
}

/// Reads the features and the target, and the test rows if the file has `X_test` and `y_test`.
pub(super) fn read<C: Container>(container: &mut C, request: Request) -> Result<(Table, Option<Table>)> {
    let mut names = container.names();
    // Compressed rows are a group of arrays that goes by one name.
    names.extend(names.clone().iter().filter_map(|name| name.strip_suffix("/indptr")).map(str::to_owned));
    let mut file = Arrays { container, names, request };
    let settings = request.settings;

    let features = match &settings.features {
        Some(name) => file.find(name, "features")?,
        None => match file.first_of(&["X", "X_train"]) {
            Some(name) => name,
            None => refuse!(
                key = "features",
                "there is no array \"X\"; set `features` to one of {}",
                list(&file.names)
            ),
        },
    };
    let group = features.rfind('/').map_or("", |slash| &features[..=slash]).to_owned();
    let mut table = file.features(&features, &group)?;
    let target = match &settings.target {
        Some(name) => file.first_of(&[name, &format!("{group}{name}")]),
        None => file.first_of(&[&format!("{group}y"), &format!("{group}y_train")]),
    };
    match target {
        Some(name) => file.add_targets(&mut table, &name, &group)?,
        None if take_target_column(&mut table, request)? || !request.needs_target => {}
        None => refuse!(
            key = "target",
            "there is no array {}; set `target` to one of {}",
            quote(settings.target.as_deref().unwrap_or("y")),
            list(&file.names)
        ),
    }
    if let Some(name) = &settings.weights {
        let name = file.find(name, "weights")?;
        file.add_weights(&mut table, &name)?;
    }

    let is_default = settings.features.as_deref().is_none_or(|name| name == "X")
        && settings.target.as_deref().is_none_or(|name| name == "y")
        && request.known.is_none();
    let Some((features, target)) =
        file.first_of(&["X_test"]).zip(file.first_of(&["y_test"])).filter(|_| is_default)
    else {
        return Ok((table, None));
    };
    let mut test = file.features(&features, "")?;
    file.add_targets(&mut test, &target, "")?;
    if let Some(name) = settings.weights.as_ref().and_then(|name| file.first_of(&[&format!("{name}_test")])) {
        file.add_weights(&mut test, &name)?;
    }
    table.notes.guesses.push(format!(
        "the test rows are the arrays {} and {}",
        quote(&features),
        quote(&target)
    ));
    Ok((table, Some(test)))
}

struct Arrays<'a, C> {
    container: &'a mut C,
    names: Vec<String>,
    request: Request<'a>,
}

impl<C: Container> Arrays<'_, C> {
    fn first_of(&self, candidates: &[&str]) -> Option<String> {
        let names = Names::new("array", &self.names);
        let index = candidates.iter().find_map(|name| names.position(name.trim_start_matches('/')))?;
        Some(self.names[index].clone())
    }

    fn find(&self, name: &str, key: &'static str) -> Result<String> {
        let index = Names::new("array", &self.names).find(name.trim_start_matches('/'));
        Ok(self.names[index.map_err(|error| error.blame(key))?].clone())
    }

    /// Reads an array and makes something of it, naming the array in any error.
    fn with<T>(&mut self, name: &str, make: impl FnOnce(Array) -> Result<T>) -> Result<T> {
        self.container
            .array(name)
            .and_then(make)
            .map_err(|error| error.at(format_args!("array {}", quote(name))))
    }

    fn vector(&mut self, name: &str) -> Result<Array> {
        self.with(name, |array| array.check_vector().map(|()| array))
    }

    /// The array of text called `name`, if there is one.
    fn words(&mut self, name: &str) -> Option<Vec<String>> {
        let Array { values, levels, .. } = self.vector(&self.first_of(&[name])?).ok()?;
        levels.map(|levels| values.iter().map(|&code| levels[code as usize].clone()).collect())
    }

    fn features(&mut self, name: &str, group: &str) -> Result<Table> {
        let (width, cells) = if self.names.contains(&format!("{name}/indptr")) {
            self.compressed_rows(name)?
        } else if let Some(Cells::Strided { held, stride, rows }) = self.strided(name)? {
            (held.ncols(), Cells::Strided { held, stride, rows })
        } else {
            let transpose = self.request.settings.transpose == Some(true);
            let matrix = self.with(name, |array| array.into_matrix(transpose))?;
            (matrix.ncols(), Cells::Dense(matrix))
        };
        let is_distinct =
            |names: &[String]| names.iter().collect::<std::collections::HashSet<_>>().len() == width;
        let schema = match self.words(&format!("{group}feature_names")) {
            Some(names) if names.len() == width && is_distinct(&names) => Schema::named(&names),
            _ => Schema::numbered(0, width),
        };
        let mut table = Table::new(C::FORMAT, schema, cells);
        table.notes.guesses.push(format!("the features are the array {}", quote(name)));
        Ok(table)
    }

    /// The rows that this process keeps, unless the matrix is turned or may hold the target.
    fn strided(&mut self, name: &str) -> Result<Option<Cells>> {
        let Request { settings, stride, .. } = self.request;
        let has_own_target = settings.target.as_ref().is_none_or(|target| self.first_of(&[target]).is_some());
        match stride.filter(|_| has_own_target && settings.transpose != Some(true)) {
            Some(stride) => self
                .container
                .strided(name, stride)
                .map_err(|error| error.at(format_args!("array {}", quote(name)))),
            None => Ok(None),
        }
    }

    /// Reads the arrays `data`, `indices`, `indptr` and `shape` of a SciPy CSR matrix.
    fn compressed_rows(&mut self, name: &str) -> Result<(usize, Cells)> {
        let mut part = |part| self.vector(&format!("{name}/{part}")).map(|array| array.values);
        let (values, indices, starts, shape) =
            (part("data")?, part("indices")?, part("indptr")?, part("shape")?);
        let width = shape.get(1).map_or(0, |&width| width as usize);
        let is_whole = |numbers: &[f64]| numbers.iter().all(|number| *number >= 0.0 && number.fract() == 0.0);
        let is_row = |ends: &[f64]| {
            let row = indices.get(ends[0] as usize..ends[1] as usize);
            row.is_some_and(|row| {
                row.is_sorted_by(|a, b| a < b) && row.iter().all(|&index| index < width as f64)
            })
        };
        let fits = shape.first() == Some(&(starts.len() as f64 - 1.0)) && values.len() == indices.len();
        if !(fits
            && is_whole(&shape)
            && is_whole(&indices)
            && is_whole(&starts)
            && starts.windows(2).all(is_row))
        {
            refuse!(
                "{} is not a matrix in compressed rows; save it after `.tocsr().sorted_indices()`",
                quote(name)
            );
        }
        limits::check_sparse_width(width, values.len())?;
        let starts = starts.into_iter().map(|start| start as usize).collect();
        let indices = indices.into_iter().map(|index| index as u32).collect();
        Ok((width, Cells::Sparse(SparseRows { starts, indices, values })))
    }

    fn add_targets(&mut self, table: &mut Table, name: &str, group: &str) -> Result<()> {
        let Array { values, levels, .. } = self.vector(name)?;
        let are_codes = |classes: &Vec<String>| {
            values.iter().all(|&code| code.fract() == 0.0 && (0.0..classes.len() as f64).contains(&code))
        };
        let levels = levels.or_else(|| self.words(&format!("{group}class_names")).filter(are_codes));
        table.set_targets(Column { levels, ..Column::numeric(name) }, values)
    }

    fn add_weights(&mut self, table: &mut Table, name: &str) -> Result<()> {
        let weights = self.vector(name)?;
        if weights.levels.is_some() {
            refuse!(key = "weights", "the array {} is text; weights must be numbers", quote(name));
        }
        table.check_length(name, weights.values.len(), "weights")?;
        table.weights = Some(weights.values);
        Ok(())
    }
}

/// Makes the target of the feature column that `target` names, and says whether there is one.
pub(crate) fn take_target_column(table: &mut Table, request: Request) -> Result<bool> {
    let position = request.settings.target.as_ref().and_then(|name| table.schema.names().position(name));
    // New rows without their target have one column less, so a numbered name means another column there.
    let is_shifted = !table.schema.named
        && request.known.is_some_and(|known| known.columns.len() != table.schema.columns.len());
    let (Some(position), Cells::Dense(cells), false) = (position, &table.cells, is_shifted) else {
        return Ok(false);
    };
    let targets = cells.index_axis(Axis(1), position).to_vec();
    let column = table.schema.columns[position].clone();
    table.schema.columns[position].dropped = true;
    table.set_targets(column, targets).map(|()| true)
}

/// Adds the targets from the file that `target` names, or whose name follows from one of the `swaps`.
pub(super) fn add_targets_beside(
    table: &mut Table,
    path: &Path,
    request: Request,
    swaps: &[(&str, &str)],
    read: fn(&Path) -> Result<Array>,
) -> Result<()> {
    if request.settings.weights.is_some() {
        refuse!(key = "weights", "a file of one array has no weights; put the arrays in an .npz file");
    }
    let own_name = path.file_name().unwrap_or_default().to_string_lossy();
    // A named file holds the targets of the training rows, and of no others.
    let candidates: Vec<String> = match request.settings.target.as_ref().filter(|_| request.known.is_none()) {
        Some(name) => vec![name.clone()],
        None => {
            swaps.iter().map(|(from, to)| own_name.replacen(from, to, 1)).filter(|n| *n != own_name).collect()
        }
    };
    let Some(name) = candidates.iter().find(|name| path.with_file_name(name).is_file()) else {
        if !request.needs_target {
            return Ok(());
        }
        let (from, to) = swaps[0];
        refuse!(
            key = "target",
            "found no targets; keep them beside this file, under its name with {to:?} in place of {from:?}, or set \
             `target` to their file (or, in an .npy matrix, to a column such as \"x0\")"
        );
    };
    let targets = read(&path.with_file_name(name)).and_then(|array| array.check_vector().map(|()| array));
    let Array { values, levels, .. } =
        targets.map_err(|error| error.at(format_args!("its targets in {name}")))?;
    table.notes.guesses.push(format!("the targets are in the file {}", quote(name)));
    table.set_targets(Column { levels, ..Column::numeric(name) }, values)
}
