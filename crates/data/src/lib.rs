//! Files, named data sets and [`Arrays`] in; split and scaled samples out.
//!
//! ```
//! let settings: bilevel_data::DataSettings = toml::from_str("name = 'iris'\nscale = 'standard'")?;
//! let data = bilevel_data::load(&settings, 0, None)?;
//! assert_eq!(data.train.features.rows(), 90);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod atomic;
mod capacity;
mod catalog;
mod classes;
mod column_name;
#[cfg_attr(not(feature = "hdf5"), path = "convert_absent.rs")]
mod convert;
mod dates;
mod deal;
mod defaults;
mod error;
#[cfg(feature = "fetch")]
mod fetch;
mod formats;
mod frame;
mod glyphs;
mod inspect;
mod keys;
mod limits;
mod load;
mod memory;
mod named;
mod names;
mod narrow;
mod node_files;
mod numbers;
mod samples;
mod screen;
mod settings;
mod sources;
mod spelling;
mod split;
mod table;
mod text;
mod transform;
mod unscaled;

pub use atomic::write_whole;
pub use capacity::check_memory;
pub use catalog::NamedSet;
pub use column_name::ColumnName;
pub use convert::convert;
pub use deal::{Deal, Dealing};
pub use error::DataError;
#[cfg(feature = "fetch")]
pub use fetch::{FetchEvent, FetchSettings};
pub use frame::Cells;
pub use inspect::{ColumnSummary, Inspection, inspect};
pub use load::{load, load_dealt};
pub use memory::{Arrays, IntoMatrix, Target};
pub use numbers::read_numbers;
pub use samples::{Data, Ids, Samples, Validation};
pub use screen::{Screening, TargetKind, screen};
pub use settings::{DataSettings, Format, Missing, Scale};
pub use split::{Size, Split};
pub use text::decode_text;
pub use transform::{NewRows, Scaling, Transform};
