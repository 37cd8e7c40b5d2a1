//! What the readers of all formats are given.

use crate::deal::Stride;
use crate::settings::DataSettings;
use crate::table::{Schema, Table};

/// What a reader is asked for.
#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    pub(crate) settings: &'a DataSettings,
    pub(crate) needs_target: bool,
    /// Whether the targets are given apart from the table, so that none of its columns is the target.
    pub(crate) has_targets: bool,
    /// Whether text that is unlikely to be categories is noted among the table's doubts, and not refused.
    pub(crate) is_lenient: bool,
    /// The columns of the training file, when this is another.
    pub(crate) known: Option<&'a Schema>,
    pub(crate) part: Part,
    /// The only rows whose features are wanted. A reader is free to keep all.
    pub(crate) stride: Option<Stride>,
}

/// What the rows of a file are for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Part {
    Training,
    Validation,
    Test,
    /// Rows to predict.
    New,
}

/// The rows of a source, and those that it keeps apart.
pub(crate) struct Tables {
    pub(crate) main: Table,
    pub(crate) validation: Option<Table>,
    pub(crate) test: Option<Table>,
}

impl<'a> Request<'a> {
    /// A request for all rows of a training file.
    pub(crate) fn new(settings: &'a DataSettings, needs_target: bool) -> Self {
        Self {
            settings,
            needs_target,
            has_targets: false,
            is_lenient: false,
            known: None,
            part: Part::Training,
            stride: None,
        }
    }

    /// A request for a first look at a training file.
    pub(crate) fn lenient(settings: &'a DataSettings) -> Self {
        Self { is_lenient: true, ..Self::new(settings, true) }
    }

    /// The name of the weights, if the file must have them. The rows of a later file may count equally.
    pub(crate) fn needed_weights(&self) -> Option<&'a String> {
        self.settings.weights.as_ref().filter(|_| self.part == Part::Training)
    }
}

impl From<Table> for Tables {
    fn from(main: Table) -> Self {
        Self { main, validation: None, test: None }
    }
}
