//! What a run leaves behind: its summary, checkpoints, tables and figures, and those of a comparison.

mod cells;
mod checkpoint;
mod comparison;
mod digest;
mod figure;
mod findings;
mod folder;
mod grid;
#[cfg(feature = "hdf5")]
mod hdf5;
mod label;
mod number;
mod outputs;
mod page;
mod render;
mod run_page;
mod run_text;
mod subject;
mod summary;
mod tables;
mod trace;
mod wrap;

pub use checkpoint::StoredCheckpoint;
pub use comparison::{Cell, Comparison, Row, Statistic};
#[doc(hidden)]
pub use comparison::{Target, Terms};
#[doc(hidden)]
pub use figure::settings::FigureSettings;
pub use findings::{Claim, LowerCheck, Starts};
pub use folder::{RunFolder, WriteError};
pub use number::short_number;
pub use subject::Subject;
pub use summary::{Finished, Summary};
pub use tables::to_csv;
#[doc(hidden)]
pub use tables::trace_table;
#[doc(hidden)]
pub use wrap::{two_columns, wrap};
