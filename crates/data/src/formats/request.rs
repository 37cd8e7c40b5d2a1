//! What the readers of all formats are given.

use crate::deal::Stride;
use crate::settings::DataSettings;
use crate::table::Schema;

/// What a reader is asked for.
#[derive(Clone, Copy)]
pub(crate) struct Request<'a> {
    pub(crate) settings: &'a DataSettings,
    pub(crate) needs_target: bool,
    /// The columns of the training file, when this is another.
    pub(crate) known: Option<&'a Schema>,
    /// The only rows whose features are wanted. A reader is free to keep all.
    pub(crate) stride: Option<Stride>,
}
