//! A first look at a raw table: which columns cannot be features, which look wrong, and what kind the target is.

mod ids;
mod leaks;

use std::collections::BTreeMap;
use std::path::Path;

use crate::error::DataError;
use crate::formats::Request;
use crate::names::{counted, fold, list, quote};
use crate::settings::{DataSettings, Missing};
use crate::sources::Sources;
use crate::table::{Cells, Doubt, Table};

/// A column with fewer values than this may have none among the training rows.
const FEWEST_VALUES: usize = 5;
/// Whole numbers are taken for classes only if they are this few, and each has at least so many rows.
const MOST_NUMBERED_CLASSES: usize = 10;
const FEWEST_IN_CLASS: usize = 5;

/// What a first look at a table has found.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Screening {
    /// The settings that were given, with what the table needs added to `id`, `drop`, `categorical` and `missing`.
    pub settings: DataSettings,
    /// The number of rows that have a target.
    pub rows: usize,
    /// What the target seems to be.
    pub target: TargetKind,
    /// Whether the source brings validation rows of its own.
    pub has_validation: bool,
    /// Whether it brings test rows of its own.
    pub has_test: bool,
    /// Whether it brings a list of splits, which leaves no rows to draw.
    pub has_splits: bool,
    /// What was left out, and what looks like an id or gives the target away.
    pub warnings: Vec<String>,
}

/// What a target seems to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum TargetKind {
    /// Words, or two whole numbers.
    Classes,
    /// A few whole numbers that count from 0 or 1, and are all common.
    LikelyClasses,
    /// A few other whole numbers.
    LikelyQuantity,
    /// Any other numbers.
    Quantity,
}

impl TargetKind {
    /// Whether it is best taken for classes.
    pub fn is_classes(self) -> bool {
        matches!(self, Self::Classes | Self::LikelyClasses)
    }

    fn of(table: &Table) -> Self {
        let (Some(column), Some(targets)) = (&table.schema.target, &table.targets) else {
            return Self::Quantity;
        };
        if column.levels.is_some() {
            return Self::Classes;
        }
        let mut counts = BTreeMap::new();
        for &target in targets.iter().filter(|target| !target.is_nan()) {
            if target.fract() != 0.0 {
                return Self::Quantity;
            }
            *counts.entry(target as i64).or_insert(0) += 1;
        }
        let counts_from = |first: i64| counts.keys().copied().eq(first..first + counts.len() as i64);
        let is_common = counts.values().all(|&rows| rows >= FEWEST_IN_CLASS);
        match counts.len() {
            2 => Self::Classes,
            _ if ["class", "label"].contains(&fold(&column.name).as_str()) => Self::LikelyClasses,
            3..=MOST_NUMBERED_CLASSES if is_common && (counts_from(0) || counts_from(1)) => {
                Self::LikelyClasses
            }
            3..=MOST_NUMBERED_CLASSES => Self::LikelyQuantity,
            _ => Self::Quantity,
        }
    }
}

/// Reads the source of `settings`, and finds what else they need for it to be used as it is.
pub fn screen(settings: &DataSettings, data_dir: Option<&Path>) -> Result<Screening, DataError> {
    Ok(Screening::of(&Sources::read_with(Request::lenient(settings), data_dir)?, settings))
}

impl Screening {
    pub(crate) fn of(Sources { main, validation, test }: &Sources, settings: &DataSettings) -> Self {
        let mut found = Self {
            settings: settings.clone(),
            rows: main.targets.iter().flatten().filter(|target| !target.is_nan()).count(),
            target: TargetKind::of(main),
            has_validation: validation.is_some(),
            has_test: test.is_some(),
            has_splits: false,
            warnings: Vec::new(),
        };
        found.settle_doubts(main);
        let Cells::Dense(cells) = &main.cells else { return found };
        if [validation, test].into_iter().flatten().all(|table| !table.is_sparse()) {
            found.settings.missing.get_or_insert(Missing::Median);
        }
        let mut leaking = Vec::new();
        let judge = leaks::Judge::new(main.targets.as_deref().unwrap_or_default(), found.target.is_classes());
        for (column, values) in main.schema.columns.iter().zip(cells.columns()) {
            let (name, filled) = (&column.name, values.iter().filter(|value| !value.is_nan()).count());
            let is_gone =
                |settings: &DataSettings| settings.drop.contains(name) || settings.id.as_ref() == Some(name);
            if column.dropped {
                // The reader leaves out an `id` that counts the rows, but it still names them.
                if found.settings.id.is_none() && !main.schema.header.is_empty() {
                    found.settings.id = Some(name.clone());
                }
            } else if is_gone(&found.settings) {
            } else if column.levels.is_none() && filled < FEWEST_VALUES && 2 * filled < values.len() {
                found.leave_out(name, &format!("has only {}", counted(filled, "value")));
            } else {
                if main.schema.named {
                    found.judge_as_id(name, ids::likeness(column, values));
                }
                leaking.extend(
                    (!is_gone(&found.settings) && judge.is_given_away(column, values)).then_some(name),
                );
            }
        }
        if !leaking.is_empty() {
            found.warnings.push(format!(
                "the target follows almost exactly from {} alone; if that is not known before the target is, it leaks \
                 the answer and belongs in `data.drop`",
                list(&leaking).replace("\", \"", "\" or \"")
            ));
        }
        found
    }

    fn settle_doubts(&mut self, table: &Table) {
        for (name, doubt) in &table.doubts {
            match doubt {
                Doubt::Categories => self.settings.categorical.push(name.clone()),
                Doubt::Dates => self.leave_out(
                    name,
                    "holds dates; to hold out the latest rows, name it in `data.split.time`",
                ),
                Doubt::Quantities(example) => {
                    self.leave_out(
                        name,
                        &format!(
                            "holds values such as {}; as plain numbers they would be used",
                            quote(example)
                        ),
                    );
                }
                Doubt::Names { are_distinct: true } if self.settings.id.is_none() => self.take_for_id(name),
                Doubt::Names { .. } => self.leave_out(
                    name,
                    "has too many different texts to be categories; `data.categorical` would keep it",
                ),
            }
        }
    }

    fn judge_as_id(&mut self, name: &str, likeness: Option<ids::Likeness>) {
        let quoted = quote(name);
        match likeness {
            Some(ids::Likeness::Id) if self.settings.id.is_none() => self.take_for_id(name),
            Some(ids::Likeness::Id) => self.leave_out(name, "looks like an id"),
            Some(ids::Likeness::Counter) => self.warnings.push(format!(
                "column {quoted} counts the rows, and looks like an id; if it is one, name it in `data.id` or `data.drop`"
            )),
            Some(ids::Likeness::Group) => self.warnings.push(format!(
                "column {quoted} looks like an id that several rows share; if they belong together, name it in \
                 `data.split.groups`, or the held-out error will be too low"
            )),
            None => {}
        }
    }

    fn take_for_id(&mut self, name: &str) {
        self.settings.id = Some(name.to_owned());
        self.warnings
            .push(format!("column {} looks like an id, so it names the rows and is no feature", quote(name)));
    }

    fn leave_out(&mut self, name: &str, reason: &str) {
        self.settings.drop.push(name.to_owned());
        self.warnings.push(format!("left out column {}, which {reason}", quote(name)));
    }
}
