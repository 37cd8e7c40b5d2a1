//! Splitting the tables of a data set, and encoding and scaling each part.

use std::path::Path;

use bilevel_linalg::{Matrix, SharedMatrix};

use crate::classes;
use crate::deal::Dealing;
use crate::error::Result;
use crate::formats::Request;
use crate::keys::{self, Key};
use crate::samples::{Data, Ids, Samples, Validation, pick};
use crate::settings::{DataSettings, Missing, Scale};
use crate::sources::Sources;
use crate::split::{Available, Folds, Listed, Parts};
use crate::table::Table;
use crate::transform::{Shares, Transform};

/// Rows that are split and encoded. Their features are those of the rows that this process keeps.
pub(crate) struct Unscaled {
    /// Training, validation and test rows.
    pub(crate) parts: [Option<Samples>; 3],
    pub(crate) folds: Option<Folds>,
    pub(crate) has_given_folds: bool,
    pub(crate) ids: Option<Ids>,
    pub(crate) groups: Option<Vec<usize>>,
    pub(crate) transform: Transform,
    pub(crate) warnings: Vec<String>,
}

impl Unscaled {
    pub(crate) fn read(
        settings: &DataSettings,
        seed: u64,
        data_dir: Option<&Path>,
        dealing: &Dealing,
    ) -> Result<Self> {
        let missing = settings.missing.unwrap_or_default();
        // Every process must see the cells by which rows are dropped, filled in or split.
        let stride =
            dealing.stride().filter(|_| missing == Missing::Refuse && Key::named(settings).next().is_none());
        let request = Request { stride, ..Request::new(settings, true) };
        Self::split(Sources::read_with(request, data_dir)?, None, settings, seed, dealing)
    }

    pub(crate) fn split(
        sources: Sources,
        listed: Option<Listed>,
        settings: &DataSettings,
        seed: u64,
        dealing: &Dealing,
    ) -> Result<Self> {
        let Sources { mut main, mut validation, mut test } = sources;
        let missing = settings.missing.unwrap_or_default();
        classes::merge(
            [Some(&mut main), validation.as_mut(), test.as_mut()].into_iter().flatten().collect(),
        )?;

        let usable = |table: Option<&mut Table>| table.map(|table| table.usable_rows(missing)).transpose();
        let main_rows = main.usable_rows(missing)?;
        let (validation_rows, test_rows) = (usable(validation.as_mut())?, usable(test.as_mut())?);
        let available = Available {
            main: main_rows.len(),
            validation: validation_rows.as_ref().map(Vec::len),
            test: test_rows.as_ref().map(Vec::len),
        };
        let has_given_folds = listed.is_some() || main.split_by.is_some();
        let parts = if let Some(listed) = listed {
            let [train, test] = [available.main, available.test.unwrap_or(0)].map(|rows| (0..rows).collect());
            Parts { train, validation: Vec::new(), test, folds: Some(listed.among(&main_rows)?) }
        } else {
            let split = settings.split.unwrap_or_default();
            let targets = main.targets.as_ref().map_or_else(Vec::new, |targets| pick(targets, &main_rows));
            let rule =
                split.rule(&targets, main.split_by.as_ref().map(|(_, keys)| pick(keys, &main_rows)))?;
            split.draw(available, rule, settings.shuffle.unwrap_or(true), seed)?
        };
        let train_rows = pick(&main_rows, &parts.train);
        let validation_rows = pick(validation_rows.as_ref().unwrap_or(&main_rows), &parts.validation);
        let test_rows = pick(test_rows.as_ref().unwrap_or(&main_rows), &parts.test);
        for (own, rows) in [(validation.as_mut(), &validation_rows), (test.as_mut(), &test_rows)] {
            own.into_iter().for_each(|own| keys::warn_of_overlap((&main, &train_rows), (own, rows)));
        }
        let groups =
            keys::groups([(&main, &train_rows), (validation.as_ref().unwrap_or(&main), &validation_rows)]);
        let ids = main.ids.as_ref().zip(main.ids_of(&train_rows)).map(|((name, _), train)| Ids {
            name: name.clone(),
            train,
            test: test.as_ref().unwrap_or(&main).ids_of(&test_rows).filter(|ids| !ids.is_empty()),
        });

        // Images are compressed only to save memory, which must not cost them their centring.
        let compress_images = settings.scale.unwrap_or_default() == Scale::None;
        let set_aside = main.weights.take_if(|_| !dealing.weighs_columns);
        let transform = Transform::fit_encoding(settings, &main, &train_rows, compress_images)?;
        main.weights = main.weights.take().or(set_aside);
        let mut encode =
            |own: Option<&mut Table>, rows: Vec<usize>, is_last: bool| -> Result<Option<Samples>> {
                let is_last_use = is_last || own.is_some();
                let table = own.unwrap_or(&mut main);
                (!rows.is_empty())
                    .then(|| dealt_samples(&transform, table, rows, is_last_use, (dealing, seed)))
                    .transpose()
            };
        let held_out = encode(validation.as_mut(), validation_rows, false)?;
        let tested = encode(test.as_mut(), test_rows, false)?;
        let train = encode(None, train_rows, true)?;
        let tables = [Some(main), validation, test];
        let warnings = tables.iter().flatten().flat_map(Table::warnings).collect();
        Ok(Self {
            parts: [train, held_out, tested],
            folds: parts.folds,
            has_given_folds,
            ids,
            groups,
            transform,
            warnings,
        })
    }

    pub(crate) fn finish(self, settings: &DataSettings, dealing: &Dealing) -> Result<Data> {
        let Self {
            parts: [train, mut held_out, mut tested],
            folds,
            has_given_folds,
            ids,
            groups,
            mut transform,
            mut warnings,
        } = self;
        let mut train = train.expect("a split without training rows is refused");
        let is_held = |row: usize| train.owners.get(row).is_none_or(|&node| dealing.holds(node));
        let weights = train.weights.as_deref().filter(|_| dealing.weighs_columns);
        let shares = Shares::of(weights, train.targets.len(), is_held);
        warnings.extend(transform.fit_scaling(settings, &mut train.features, &shares, &*dealing.pool));
        for part in [Some(&mut train), held_out.as_mut(), tested.as_mut()].into_iter().flatten() {
            transform.finish(&mut part.features)?;
            if dealing.pool.size() > 1 {
                let held = std::mem::replace(&mut part.features, Matrix::Dense(Default::default()));
                let is_held = part.owners.iter().map(|&node| dealing.holds(node));
                part.features = Matrix::Shared(SharedMatrix::new(held, is_held, dealing.pool.clone()));
            }
        }
        let Folds { held_out: folds, training } = folds.unwrap_or(Vec::new().into());
        Ok(Data {
            train,
            validation: held_out.map_or(Validation::Folds(folds), Validation::HoldOut),
            test: tested,
            feature_names: transform.feature_names(),
            class_names: transform.class_names().map(<[String]>::to_vec),
            scaling: transform.scaling(),
            transform: Some(transform),
            warnings,
            ids,
            groups,
            has_given_folds,
            fold_training: training.map(Into::into),
        })
    }
}

/// The given rows, encoded but not yet scaled. On its last use a table may give its cells away.
#[cfg(feature = "hdf5")]
pub(crate) fn samples(
    transform: &Transform,
    table: &mut Table,
    rows: Vec<usize>,
    is_last_use: bool,
) -> Result<Samples> {
    dealt_samples(transform, table, rows, is_last_use, (&Dealing::undivided(), 0))
}

fn dealt_samples(
    transform: &Transform,
    table: &mut Table,
    rows: Vec<usize>,
    is_last_use: bool,
    (dealing, seed): (&Dealing, u64),
) -> Result<Samples> {
    let targets = table.targets.as_ref().map_or_else(Vec::new, |targets| pick(targets, &rows));
    let weights = table.weights.as_ref().map(|weights| pick(weights, &rows));
    table.check_weights(&rows)?;
    let mut owners = dealing.owners(&rows, &targets, seed);
    let held = rows.iter().zip(&owners).filter(|&(_, &node)| dealing.holds(node)).map(|(&row, _)| row);
    let features = transform.encoding().encode(table, &Vec::from_iter(held), is_last_use)?;
    if dealing.nodes == 1 {
        owners = Vec::new();
    }
    Ok(Samples { features, targets, weights, source_rows: rows, owners })
}
