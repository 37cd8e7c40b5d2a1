//! Reading every source that the settings name.

use std::path::{Path, PathBuf};

use crate::catalog::NamedSet;
use crate::deal::Stride;
use crate::error::{Result, refuse};
use crate::formats::{self, Request};
use crate::named;

use crate::settings::{DataSettings, Source};
use crate::table::Table;

pub(crate) struct Sources {
    pub(crate) main: Table,
    pub(crate) validation: Option<Table>,
    pub(crate) test: Option<Table>,
}

impl Sources {
    pub(crate) fn read(settings: &DataSettings, data_dir: Option<&Path>, needs_target: bool) -> Result<Self> {
        Self::read_part(settings, data_dir, needs_target, None)
    }

    /// With a stride, a reader may leave out the features of the other rows.
    pub(crate) fn read_part(
        settings: &DataSettings,
        data_dir: Option<&Path>,
        needs_target: bool,
        stride: Option<Stride>,
    ) -> Result<Self> {
        let request = Request { settings, needs_target, known: None, stride };
        let (mut main, own_test) = match settings.source()? {
            Source::Named(name) => NamedSet::find(name)
                .and_then(|set| named::read(set, data_dir, request))
                .map_err(|error| error.blame("name"))?,
            Source::File { key, path } => formats::read(path, request).map_err(|error| error.blame(key))?,
        };
        let request = Request { known: Some(&main.schema), ..request };
        let read = |path: &Option<PathBuf>, key| {
            let table = path.as_ref().map(|path| formats::read(path, request).map(|(table, _)| table));
            table.transpose().map_err(|error| error.blame(key))
        };
        let mut validation = read(&settings.validation, "validation")?;
        let mut test = read(&settings.test, "test")?.or(own_test);

        let mut tables: Vec<_> =
            [Some(&mut main), validation.as_mut(), test.as_mut()].into_iter().flatten().collect();
        formats::libsvm::settle(&mut tables)?;
        Self { main, validation, test }.without(&settings.drop)
    }

    /// Leaves out the columns of these names.
    pub(crate) fn without(self, drop: &[String]) -> Result<Self> {
        let Self { mut main, mut validation, mut test } = self;
        let tables = [Some(&mut main), validation.as_mut(), test.as_mut()];
        for (index, table) in tables.into_iter().flatten().enumerate() {
            drop_columns(table, drop, index == 0).map_err(|error| error.at(&table.origin))?;
        }
        if main.schema.used().next().is_none() {
            refuse!("{}: no column is left to serve as a feature; check `target` and `drop`", main.origin);
        }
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
