//! A run as one HDF5 file.

use std::path::Path;

use bilevel_core::Column;
use hdf5::types::VarLenUnicode;
use hdf5::{File, Result};

use crate::Finished;
use crate::tables::trace_table;

const FORMAT: u32 = 1;

/// Writes `x`, `y`, `config`, `summary`, and a group of columns for the trace and for each table.
pub(crate) fn write(run: &Finished, path: &Path) -> Result<()> {
    let file = File::create(path)?;
    file.new_attr::<u32>().create("bilevel_format")?.write_scalar(&FORMAT)?;
    for (name, values) in [("x", &run.report.x), ("y", &run.report.y)] {
        file.new_dataset::<f64>().shape(values.len()).create(name)?.write_raw(values)?;
    }
    for (name, content) in [("config", &run.config), ("summary", &run.summary.to_json())] {
        file.new_dataset::<VarLenUnicode>().create(name)?.write_scalar(&text(content)?)?;
    }
    for table in run.report.tables.iter().chain([&trace_table(run)]) {
        let group = file.create_group(&table.name)?;
        for (heading, column) in &table.columns {
            // A heading may be a class name from the user's file, where "/" and "." are only letters.
            let mut name = heading.replace(['/', '\0'], "_");
            while name.is_empty() || name == "." || group.link_exists(&name) {
                name.push('_');
            }
            match column {
                Column::Numbers(numbers) => {
                    group
                        .new_dataset::<f64>()
                        .shape(numbers.len())
                        .create(name.as_str())?
                        .write_raw(numbers)?;
                }
                Column::Text(texts) => {
                    let texts = texts.iter().map(|cell| text(cell)).collect::<Result<Vec<_>>>()?;
                    group
                        .new_dataset::<VarLenUnicode>()
                        .shape(texts.len())
                        .create(name.as_str())?
                        .write_raw(&texts)?;
                }
                _ => {}
            }
        }
    }
    file.flush()?;
    file.close()
}

/// HDF5 strings end at a NUL.
fn text(content: &str) -> Result<VarLenUnicode> {
    content.replace('\0', " ").parse().map_err(|_| "a name is not text".into())
}
