//! Reading the named sets.

use std::path::Path;

use ndarray::Array2;

use crate::catalog::{Layout, NamedSet};
use crate::error::{Result, refuse};
use crate::formats::{self, Request, Tables, cifar, idx, pictures};
use crate::glyphs;
use crate::names::fold;
use crate::settings::{DataSettings, Format};
use crate::table::{Cells, Column, Schema, Table};

/// Reads a set, and its test rows if it keeps some apart.
pub(crate) fn read(set: &NamedSet, data_dir: Option<&Path>, request: Request) -> Result<Tables> {
    let settings = request.settings;
    // None of the sets is a sheet or a container, which is what the settings in question are for.
    formats::refuse_idle_settings(
        settings,
        if set.layout == Layout::Pictures { Format::Pictures } else { Format::Idx },
    )?;
    if settings.weights.is_some() {
        refuse!(key = "weights", "the set {:?} has no weights; remove `weights`", set.name);
    }
    let (mut table, test) = match set.layout {
        Layout::BuiltIn => (built_in(&set.name)?, None),
        Layout::Libsvm => (libsvm(set, &set.locate(data_dir)?[0])?, None),
        Layout::Pictures => {
            (pictures::read(&set.locate(data_dir)?, settings).map_err(|error| error.at(&set.name))?, None)
        }
        Layout::Cifar => {
            let (train, test) =
                cifar::read_set(&set.locate(data_dir)?).map_err(|error| error.at(&set.name))?;
            (train, Some(test))
        }
        Layout::IdxImages => {
            let paths = set.locate(data_dir)?;
            (images(&paths[0], &paths[1])?, Some(images(&paths[2], &paths[3])?))
        }
    };
    let own = table.schema.target.clone().unwrap_or_default().name;
    if let Some(name) = settings.target.as_ref().filter(|name| fold(name) != own)
        && !formats::take_target_column(&mut table, request)?
    {
        refuse!(
            key = "target",
            "the set {:?} has no target {name:?}; remove `target` to predict {own:?}",
            set.name
        );
    }
    table.origin.clone_from(&set.name);
    Ok(Tables { main: table, validation: None, test })
}

/// Reads the file of a set whose columns the catalogue names.
pub(crate) fn libsvm(set: &NamedSet, path: &Path) -> Result<Table> {
    let settings = DataSettings { format: Some(Format::Libsvm), ..DataSettings::default() };
    let mut table = formats::read(path, Request::new(&settings, true))?.main;
    formats::libsvm::settle(&mut [&mut table])?;
    let (found, expected) = (table.schema.columns.len(), set.columns.len());
    if found != expected {
        refuse!(
            "{}: it has {found} features, not {expected}; delete it and fetch the set again",
            table.origin
        );
    }
    let mut cells = Array2::zeros((table.cells.rows(), expected));
    (0..cells.nrows()).for_each(|row| table.cells.visit(row, |column, value| cells[[row, column]] = value));
    table.cells = Cells::Dense(cells);
    table.schema = Schema { target: Some(Column::numeric(&set.target)), ..Schema::named(&set.columns) };
    Ok(table)
}

fn images(images: &Path, labels: &Path) -> Result<Table> {
    let mut table = idx::read_features(images, 255.0).map_err(|error| error.in_file(images))?;
    let targets =
        idx::read_array(labels).and_then(|array| table.set_targets(Column::numeric("label"), array.values));
    targets.map_err(|error| error.in_file(labels))?;
    table.origin = images.display().to_string();
    table.schema.divided = true;
    table.notes.guesses.push("pixels are divided by 255".to_owned());
    Ok(table)
}

fn built_in(name: &str) -> Result<Table> {
    let table = |records: Array2<f64>, names: &[String], target: Column, targets: Vec<f64>| {
        let schema = Schema::named(names);
        let mut table = Table::new("built in", schema, Cells::Dense(records));
        table.set_targets(target, targets).map(|()| table)
    };
    let numbers = |labels: &ndarray::Array1<usize>| labels.iter().map(|&label| label as f64).collect();
    match name {
        "diabetes" => {
            // linfa's names for the six blood serum measurements are mistaken, so these are scikit-learn's.
            let names = ["age", "sex", "bmi", "bp", "s1", "s2", "s3", "s4", "s5", "s6"].map(str::to_owned);
            let set = linfa_datasets::diabetes();
            table(set.records, &names, Column::numeric("progression"), set.targets.to_vec())
        }
        "glyphs" => {
            let (pixels, targets, names) = glyphs::draw();
            let mut table = Table::new("built in", Schema::numbered(0, pixels.ncols()), Cells::Dense(pixels));
            table
                .set_targets(Column { levels: Some(names), ..Column::numeric("label") }, targets)
                .map(|()| table)
        }
        "iris" => {
            let set = linfa_datasets::iris();
            let levels = Some(["setosa", "versicolor", "virginica"].map(str::to_owned).to_vec());
            table(
                set.records.clone(),
                set.feature_names(),
                Column { levels, ..Column::numeric("species") },
                numbers(&set.targets),
            )
        }
        _ => {
            let set = linfa_datasets::winequality();
            table(set.records.clone(), set.feature_names(), Column::numeric("quality"), numbers(&set.targets))
        }
    }
}
