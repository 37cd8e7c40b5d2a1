//! Reading every source that the settings name.

use std::path::{Path, PathBuf};

use crate::catalog::NamedSet;
use crate::error::{Result, refuse};
use crate::formats::{self, Part, Request, Tables};
use crate::keys;
use crate::named;
use crate::names::quote;
use crate::settings::{DataSettings, Source};
use crate::spelling;
use crate::table::Table;

pub(crate) struct Sources {
    pub(crate) main: Table,
    pub(crate) validation: Option<Table>,
    pub(crate) test: Option<Table>,
}

impl Sources {
    pub(crate) fn read(settings: &DataSettings, data_dir: Option<&Path>, needs_target: bool) -> Result<Self> {
        Self::read_with(Request::new(settings, needs_target), data_dir)
    }

    pub(crate) fn read_with(request: Request, data_dir: Option<&Path>) -> Result<Self> {
        let settings = request.settings;
        let Tables { mut main, validation, test } = match settings.source()? {
            Source::Named(name) => NamedSet::find(name)
                .and_then(|set| named::read(set, data_dir, request))
                .map_err(|error| error.blame("name"))?,
            Source::File { key, path } => formats::read(path, request).map_err(|error| error.blame(key))?,
        };
        let known = main.schema_beyond_doubt();
        let request = Request { known: Some(&known), ..request };
        let read = |path: &Option<PathBuf>, part, key| -> Result<Option<Table>> {
            let Some(path) = path else { return Ok(None) };
            let mut table =
                formats::read(path, Request { part, ..request }).map_err(|error| error.blame(key))?.main;
            if table.origin == main.origin && table.targets == main.targets {
                table
                    .notes
                    .warnings
                    .push(format!("the {key} rows are the training rows, so their error is too low"));
            }
            Ok(Some(table))
        };
        let mut validation = read(&settings.validation, Part::Validation, "validation")?.or(validation);
        let mut test = read(&settings.test, Part::Test, "test")?.or(test);
        for (table, part) in [(&mut validation, "validation"), (&mut test, "test")] {
            if let Some(table) =
                table.as_mut().filter(|table| main.weights.is_some() && table.weights.is_none())
            {
                let name = quote(&main.weights_name);
                table
                    .notes
                    .warnings
                    .push(format!("the {part} rows have no weights {name}, so they count equally"));
            }
        }

        let mut tables: Vec<_> =
            [Some(&mut main), validation.as_mut(), test.as_mut()].into_iter().flatten().collect();
        formats::libsvm::settle(&mut tables)?;
        Self { main, validation, test }.tidied(settings)
    }

    /// Leaves out the columns that are no features, and settles the spelling of the training levels.
    pub(crate) fn tidied(self, settings: &DataSettings) -> Result<Self> {
        let Self { mut main, mut validation, mut test } = self;
        let tables = [Some(&mut main), validation.as_mut(), test.as_mut()];
        for (index, table) in tables.into_iter().flatten().enumerate() {
            drop_columns(table, &settings.drop, index == 0)
                .and_then(|()| keys::take_from_features(table, settings, index == 0))
                .map_err(|error| error.at(&table.origin))?;
        }
        if main.schema.used().next().is_none() {
            refuse!("{}: no column is left to serve as a feature; check `target` and `drop`", main.origin);
        }
        spelling::settle(&mut main);
        Ok(Self { main, validation, test })
    }
}

/// Marks the columns to drop. A table's reader has passed over them already, as they may hold anything.
fn drop_columns(table: &mut Table, drop: &[String], must_exist: bool) -> Result<()> {
    if drop.is_empty() || !table.schema.header.is_empty() {
        return Ok(());
    }
    let names = table.schema.names();
    let found = drop.iter().map(|name| names.find(name)).filter(|found| must_exist || found.is_ok());
    for position in found.collect::<Result<Vec<_>>>().map_err(|error| error.blame("drop"))? {
        table.schema.columns[position].dropped = true;
    }
    Ok(())
}
