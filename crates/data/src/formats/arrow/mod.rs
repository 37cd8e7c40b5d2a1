//! Parquet files, and Arrow's own files and streams, which are also called Feather.

mod cells;
mod contain;

use std::fmt::Display;
use std::io::{Cursor, Read};
use std::path::Path;

use arrow_array::{ArrayRef, RecordBatch, RecordBatchReader};
use arrow_ipc::reader::{FileReader, StreamReader};
use bytes::Bytes;
use parquet::arrow::arrow_reader::ParquetRecordBatchReaderBuilder;
use parquet::basic::Compression;

use self::contain::contain;
use super::input::Input;
use super::request::Request;
use super::sheet::{Frame, read_frame};
use crate::error::{DataError, Result, refuse};
use crate::frame::Cells;
use crate::keys::Key;
use crate::limits;
use crate::names::quote;
use crate::table::Table;

const BATCH_ROWS: usize = 1 << 16;
/// How pandas names the columns in which it keeps an index that has no name.
const PANDAS_INDEX: &str = "__index_level_";

pub(super) fn read_parquet(path: &Path, request: Request) -> Result<Table> {
    read("Parquet", path, request, |bytes| {
        let builder = ParquetRecordBatchReaderBuilder::try_new(bytes).map_err(damaged)?;
        let groups = builder.metadata().row_groups();
        let mut chunks = groups.iter().flat_map(|group| group.columns());
        if chunks.any(|chunk| matches!(chunk.compression(), Compression::BROTLI(_) | Compression::LZO)) {
            refuse!("Brotli and LZO cannot be read; save the file with snappy, zstd, gzip or lz4");
        }
        let rows = builder.metadata().file_metadata().num_rows();
        limits::check_shape(usize::try_from(rows).map_err(damaged)?, builder.schema().fields().len())?;
        let batches = Batches::of(builder.with_batch_size(BATCH_ROWS).build().map_err(damaged)?)?;
        if batches.rows as i64 != rows {
            return Err(damaged(format_args!("it has {} of its {rows} rows", batches.rows)));
        }
        Ok(batches)
    })
}

pub(super) fn read_ipc(path: &Path, request: Request) -> Result<Table> {
    read("Arrow", path, request, |bytes| match bytes.starts_with(b"ARROW1") {
        true => Batches::of(FileReader::try_new(Cursor::new(bytes), None).map_err(damaged)?),
        false => Batches::of(StreamReader::try_new(Cursor::new(bytes), None).map_err(damaged)?),
    })
}

fn read(
    format: &'static str,
    path: &Path,
    request: Request,
    decode: impl FnOnce(Bytes) -> Result<Batches>,
) -> Result<Table> {
    let mut bytes = Vec::new();
    limits::reserve(&mut bytes, usize::try_from(path.metadata()?.len()).unwrap_or(usize::MAX))?;
    Input::open(path)?.read_to_end(&mut bytes)?;
    // The decoders panic at some kinds of damage.
    let decoded = contain(|| decode(bytes.into()));
    let mut batches = decoded.unwrap_or_else(|| Err(damaged("it contradicts itself")))?;
    let is_named = |name: &str| Key::named(request.settings).any(|(_, own)| own == name);
    let width = batches.columns.len();
    batches.columns.retain(|(name, _)| !name.starts_with(PANDAS_INDEX) || is_named(name));
    if batches.rows == 0 {
        refuse!("there are no rows of data; check how the file was exported");
    }
    let mut table = read_frame(format, &mut batches, request)?;
    table
        .notes
        .guesses
        .extend((batches.columns.len() < width).then(|| "pandas' index is left out".to_owned()));
    Ok(table)
}

fn damaged(cause: impl Display) -> DataError {
    let cause = String::from_iter(cause.to_string().chars().take_while(|&letter| letter != '\n').take(200));
    DataError::new(format!(
        "the file is damaged or cut short ({}); save or copy it again",
        cause.replace(char::is_control, " ")
    ))
}

/// Each column's name, and its cells in pieces.
struct Batches {
    columns: Vec<(String, Vec<ArrayRef>)>,
    rows: usize,
}

impl Batches {
    fn of(reader: impl RecordBatchReader) -> Result<Self> {
        let mut columns =
            Vec::from_iter(reader.schema().fields().iter().map(|field| (field.name().clone(), Vec::new())));
        let mut rows = 0_usize;
        for batch in reader {
            let batch: RecordBatch = batch.map_err(damaged)?;
            rows = rows.saturating_add(batch.num_rows());
            limits::check_shape(rows, columns.len())?;
            columns
                .iter_mut()
                .zip(batch.columns())
                .for_each(|((_, pieces), piece)| pieces.push(piece.clone()));
        }
        Ok(Self { columns, rows })
    }
}

impl Frame for Batches {
    fn names(&self) -> Vec<String> {
        self.columns.iter().map(|(name, _)| name.clone()).collect()
    }

    fn rows(&self) -> usize {
        self.rows
    }

    fn take(&mut self, column: usize, as_text: bool) -> Result<Cells> {
        let (name, pieces) = &mut self.columns[column];
        let mut all = None;
        for piece in std::mem::take(pieces) {
            let more = cells::of(&*piece, as_text)
                .map_err(|error| error.at(format_args!("column {}", quote(name))))?;
            match (&mut all, more) {
                (Some(Cells::Numbers(all)), Cells::Numbers(more)) => all.extend(more),
                (Some(Cells::Text(all)), Cells::Text(more)) => all.extend(more),
                (_, first) => all = Some(first),
            }
        }
        Ok(all.unwrap_or(Cells::Numbers(Vec::new())))
    }
}
