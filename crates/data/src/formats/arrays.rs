//! Making a table of named arrays, wherever they are stored.

use std::path::Path;

use ndarray::Axis;

use super::binary::Array;
use super::request::{Part, Request, Tables};
use super::{npy, sparse};
use crate::deal::Stride;
use crate::error::{Result, refuse};
use crate::limits;
use crate::names::{Names, list, quote};
use crate::table::{Cells, Column, Schema, SparseRows, Table};

/// What to replace in the name of a NumPy file of features, to find that of its targets.
const NUMPY_SWAPS: [(&str, &str); 2] = [("X", "y"), ("x", "y")];

/// A file of named arrays.
pub(super) trait Container {
    const FORMAT: &'static str;

    fn names(&self) -> Vec<String>;

    fn array(&mut self, name: &str) -> Result<Array>;

    /// An attribute of a group, in a format that has them.
    fn attribute(&self, _group: &str, _name: &str) -> Option<Array> {
        None
    }

    /// Some rows of a matrix, if they can be read without holding the others.
    fn strided(&mut self, _name: &str, _stride: Stride) -> Result<Option<Cells>> {
        Ok(None)
    }
}

/// How the names of the arrays of a part end.
fn suffixes(part: Part) -> &'static [&'static str] {
    match part {
        Part::Training | Part::New => &[],
        Part::Validation => &["_val", "_valid", "_validation", "_dev"],
        Part::Test => &["_test"],
    }
}

/// Reads the features and the target, and the rows that a file keeps apart as `X_val` and `X_test`.
pub(super) fn read<C: Container>(container: &mut C, path: &Path, request: Request) -> Result<Tables> {
    let mut names = container.names();
    // A sparse matrix is a group of arrays that goes by one name.
    let matrices = sparse::groups(&names);
    names.extend(matrices.iter().filter(|name| !name.is_empty()).cloned());
    let mut file = Arrays { container, names, matrices, request };
    let settings = request.settings;
    let is_usual =
        |name: &Option<String>, usual: [&str; 2]| name.as_deref().is_none_or(|name| usual.contains(&name));
    if is_usual(&settings.features, ["X", "X_train"])
        && is_usual(&settings.target, ["y", "y_train"])
        && let Some(suffix) = file.suffix_of(request.part, "")
    {
        return file.part(suffix).map(Tables::from);
    }

    let features = file.choose_features()?;
    let group = features.rfind('/').map_or("", |slash| &features[..=slash]).to_owned();
    let mut main = file.features(&features, &group)?;
    file.find_targets(&mut main, &features, &group, path)?;
    let weights = match request.needed_weights() {
        Some(name) => Some(file.find(name, "weights")?),
        None => settings.weights.as_ref().and_then(|name| file.first_of(&[name])),
    };
    weights.map_or(Ok(()), |name| file.add_weights(&mut main, &name))?;

    // Arrays that are named, or sizes that are given, say that the file's own parts are not wanted.
    let is_default = request.part == Part::Training
        && settings.features.as_deref().is_none_or(|name| name == "X")
        && settings.target.as_deref().is_none_or(|name| name == "y");
    let split = settings.split.unwrap_or_default();
    let has_sizes = split.train.is_some() || split.validation.is_some() || split.folds.is_some();
    let mut apart = |part, key, is_given: bool, is_wanted: bool| -> Result<Option<Table>> {
        let Some(suffix) = file.suffix_of(part, &group).filter(|_| !is_given) else { return Ok(None) };
        let name = format!("{group}X{suffix}");
        if is_wanted && group.is_empty() {
            main.notes.guesses.push(format!("the {key} rows are the arrays {name:?} and \"y{suffix}\""));
            return file.part(suffix).map(Some);
        } else if !name.eq_ignore_ascii_case(&features) && matches!(request.part, Part::Training | Part::New)
        {
            let fix = match request.part {
                Part::Training if group.is_empty() => format!("name this file as `{key}` too"),
                _ => "name it in `features`".to_owned(),
            };
            let features = quote(&features);
            main.notes
                .warnings
                .push(format!("read the array {features}, and not {name:?}; to use that, {fix}"));
        }
        Ok(None)
    };
    let validation =
        apart(Part::Validation, "validation", settings.validation.is_some(), is_default && !has_sizes)?;
    let test = apart(Part::Test, "test", settings.test.is_some(), is_default)?;
    Ok(Tables { main, validation, test })
}

struct Arrays<'a, C> {
    container: &'a mut C,
    names: Vec<String>,
    /// The groups that are sparse matrices. That of `scipy.sparse.save_npz` is the file itself, and has no name.
    matrices: Vec<String>,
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

    /// The ending under which a group has features and targets for a part.
    fn suffix_of(&self, part: Part, group: &str) -> Option<&'static str> {
        let has = |stem: &str, suffix: &str| self.first_of(&[&format!("{group}{stem}{suffix}")]).is_some();
        let needs_target = self.request.part != Part::New;
        suffixes(part).iter().copied().find(|suffix| has("X", suffix) && (has("y", suffix) || !needs_target))
    }

    /// The rows of the arrays whose names end in `suffix`.
    fn part(&mut self, suffix: &str) -> Result<Table> {
        let features = self.find(&format!("X{suffix}"), "features")?;
        let mut table = self.features(&features, "")?;
        self.add_targets(&mut table, &self.find(&format!("y{suffix}"), "target")?, "")?;
        let stem = self.request.settings.weights.as_ref().map(|name| name.trim_end_matches("_train"));
        if let Some(name) = stem.and_then(|stem| self.first_of(&[&format!("{stem}{suffix}")])) {
            self.add_weights(&mut table, &name)?;
        }
        Ok(table)
    }

    fn choose_features(&self) -> Result<String> {
        let Some(name) = &self.request.settings.features else {
            let lone_matrix = || self.matrices.iter().find(|name| name.is_empty()).cloned();
            let Some(name) = self.first_of(&["X", "X_train"]).or_else(lone_matrix) else {
                refuse!(
                    key = "features",
                    "there is no array \"X\"; set `features` to one of {}",
                    list(&self.names)
                );
            };
            return Ok(name);
        };
        let name = self.find(name, "features")?;
        let (group, part) = name.rsplit_once('/').unwrap_or(("", &name));
        if sparse::PARTS.contains(&part) && self.matrices.iter().any(|matrix| matrix == group) {
            let fix = if group.is_empty() {
                "remove `features`".to_owned()
            } else {
                format!("name {}", quote(group))
            };
            refuse!(key = "features", "{} is only a part of a sparse matrix; {fix}", quote(&name));
        }
        Ok(name)
    }

    fn find_targets(&mut self, table: &mut Table, features: &str, group: &str, path: &Path) -> Result<()> {
        let request = self.request;
        let is_own = |suffix: &&&str| features.eq_ignore_ascii_case(&format!("{group}X{suffix}"));
        let own = [Part::Validation, Part::Test].into_iter().flat_map(suffixes).find(is_own);
        let wanted = request.settings.target.as_deref();
        // The targets of the training rows are not those of `X_test`.
        let is_usual =
            wanted.is_none_or(|name| request.part == Part::New && ["y", "y_train"].contains(&name));
        let target = match (wanted, own) {
            (_, Some(suffix)) if is_usual => {
                self.first_of(&[&format!("{group}y{suffix}"), &format!("{group}y")])
            }
            (Some(name), _) => self.first_of(&[name, &format!("{group}{name}")]),
            (None, _) => self.first_of(&[&format!("{group}y"), &format!("{group}y_train")]),
        };
        match target {
            Some(name) => self.add_targets(table, &name, group),
            None if features.is_empty() => {
                add_targets_beside(table, &path.with_extension("npy"), request, &NUMPY_SWAPS, npy::read_file)
            }
            None if take_target_column(table, request)? || !request.needs_target => Ok(()),
            None => refuse!(
                key = "target",
                "there is no array {}; set `target` to one of {}",
                quote(wanted.unwrap_or("y")),
                list(&self.names)
            ),
        }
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
        let (transpose, mut warnings) = (self.request.settings.transpose == Some(true), Vec::new());
        let (width, cells) = if self.matrices.iter().any(|matrix| matrix == name) {
            let (width, rows) = self.sparse(name, transpose)?;
            warnings.extend(limits::check_sparse_width(width, rows.values.len())?);
            (width, Cells::Sparse(rows))
        } else if let Some(Cells::Strided { held, stride, rows }) = self.strided(name)? {
            (held.ncols(), Cells::Strided { held, stride, rows })
        } else {
            let matrix = self.with(name, |array| array.into_matrix(transpose))?;
            (matrix.ncols(), Cells::Dense(matrix))
        };
        let is_distinct =
            |names: &[String]| names.iter().collect::<std::collections::HashSet<_>>().len() == width;
        let schema = match self.words(&format!("{group}feature_names")) {
            Some(names) if names.len() == width && is_distinct(&names) => Schema::named(&names),
            names => {
                let warning = "ignored \"feature_names\", which does not give each column a name of its own";
                warnings.extend(names.map(|_| warning.to_owned()));
                Schema::numbered(0, width)
            }
        };
        let mut table = Table::new(C::FORMAT, schema, cells);
        table.notes.warnings = warnings;
        table.notes.guesses.push(match name {
            "" => "the features are a sparse matrix from SciPy".to_owned(),
            _ => format!("the features are the array {}", quote(name)),
        });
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

    /// The width and the rows of a sparse matrix, whose parts are arrays or attributes of its group.
    fn sparse(&mut self, name: &str, transpose: bool) -> Result<(usize, SparseRows)> {
        let mut part = |part: &str| match self.first_of(&[&format!("{name}/{part}")]) {
            Some(array) => self.with(&array, Ok).map(Some),
            None => Ok(self.container.attribute(name, part)),
        };
        let place = if name.is_empty() {
            "the SciPy matrix".to_owned()
        } else {
            format!("sparse matrix {}", quote(name))
        };
        sparse::read(&mut part, transpose).map_err(|error| error.at(place))
    }

    fn add_targets(&mut self, table: &mut Table, name: &str, group: &str) -> Result<()> {
        let Array { values, levels, .. } = self.vector(name)?;
        let are_codes = |classes: &Vec<String>| {
            values.iter().all(|&code| code.fract() == 0.0 && (0.0..classes.len() as f64).contains(&code))
        };
        let classes = self.words(&format!("{group}class_names")).filter(|_| levels.is_none());
        if classes.as_ref().is_some_and(|classes| !are_codes(classes)) {
            let name = quote(name);
            table
                .notes
                .warnings
                .push(format!("ignored \"class_names\", since {name} does not count them from 0"));
        }
        let levels = levels.or(classes.filter(are_codes));
        table.set_targets(Column { levels, ..Column::numeric(name) }, values)
    }

    fn add_weights(&mut self, table: &mut Table, name: &str) -> Result<()> {
        let weights = self.vector(name)?;
        if weights.levels.is_some() {
            refuse!(key = "weights", "the array {} is text; weights must be numbers", quote(name));
        }
        table.check_length(name, weights.values.len(), "weights")?;
        (table.weights, table.weights_name) = (Some(weights.values), name.to_owned());
        Ok(())
    }
}

/// Reads an `.npy` matrix. The target is one of its columns, or the file beside it.
pub(super) fn read_npy(path: &Path, request: Request) -> Result<Table> {
    let matrix = npy::read_file(path)?.into_matrix(request.settings.transpose == Some(true))?;
    let mut table = Table::new("NumPy .npy", Schema::numbered(0, matrix.ncols()), Cells::Dense(matrix));
    if request.needed_weights().is_some() {
        refuse!(key = "weights", "a file of one array has no weights; put the arrays in an .npz file");
    }
    if !take_target_column(&mut table, request)? {
        add_targets_beside(&mut table, path, request, &NUMPY_SWAPS, npy::read_file)?;
    }
    Ok(table)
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
        let or_name = match request.part {
            Part::Training => {
                ", or set `target` to their file (or, in an .npy matrix, to a column such as \"x0\")"
            }
            _ => "",
        };
        refuse!(
            key = "target",
            "found no targets; keep them beside this file, under the name {own_name:?} with {to:?} in place of \
             {from:?}{or_name}"
        );
    };
    let targets = read(&path.with_file_name(name)).and_then(|array| array.check_vector().map(|()| array));
    let Array { values, levels, .. } =
        targets.map_err(|error| error.at(format_args!("its targets in {name}")))?;
    table.notes.guesses.push(format!("the targets are in the file {}", quote(name)));
    table.set_targets(Column { levels, ..Column::numeric(name) }, values)
}
