//! What is refused for its size, before memory is set aside for it.

use crate::capacity;
use crate::error::{Result, refuse};

pub(crate) const COLUMNS: usize = 20_000_000;
pub(crate) const DEGREE: u32 = 20;
/// Compressed content may grow to this size whatever the ratio.
const FREELY_UNPACKED: u64 = 64 << 20;
const COMPRESSION_RATIO: u64 = 500;
const FEWER: &str = "use fewer rows or columns";

/// Refuses `what` if its `numbers` values of eight bytes cannot fit. A float, because claims may overflow.
pub(crate) fn check_memory(numbers: f64, what: impl FnOnce() -> String) -> Result<()> {
    capacity::check_memory(8.0 * numbers, what(), FEWER)
}

/// Makes room for `more` items of a file whose size is not known ahead.
pub(crate) fn reserve<T>(items: &mut Vec<T>, more: usize) -> Result<()> {
    if items.capacity() - items.len() < more {
        // Doubling would refuse a file that takes just over half of the memory.
        let more = more.max(items.len() / 4);
        capacity::check_memory(more as f64 * size_of::<T>() as f64, "reading on", FEWER)?;
        items.reserve_exact(more);
    }
    Ok(())
}

pub(crate) fn check_shape(rows: usize, columns: usize) -> Result<()> {
    check_columns(columns)?;
    check_memory(rows as f64 * columns as f64, || format!("{rows} rows of {columns} columns"))
}

pub(crate) fn check_columns(columns: usize) -> Result<()> {
    if columns > COLUMNS {
        refuse!("{columns} columns are above the limit of {COLUMNS}; use fewer");
    }
    Ok(())
}

/// The most that `packed` bytes of compressed content may unpack to.
pub(crate) fn most_unpacked(packed: u64) -> u64 {
    packed.saturating_mul(COMPRESSION_RATIO).max(FREELY_UNPACKED)
}

pub(crate) fn check_unpacked(packed: u64, unpacked: u64) -> Result<()> {
    if unpacked > most_unpacked(packed) {
        refuse!(
            "{packed} bytes unpack to over {COMPRESSION_RATIO} times as many, which is the limit and the mark of \
             a compression bomb; if the file is sound, store it without compression"
        );
    }
    Ok(())
}

/// Refuses a width that only a stray index explains: every column costs memory, even an empty one.
pub(crate) fn check_sparse_width(columns: usize, entries: usize) -> Result<()> {
    const FREE_COLUMNS: usize = 1 << 21;
    const COLUMNS_AN_ENTRY: usize = 1000;
    check_columns(columns)?;
    if columns > FREE_COLUMNS && columns / COLUMNS_AN_ENTRY > entries {
        refuse!(
            "{columns} columns for {entries} entries are above the limit of {COLUMNS_AN_ENTRY} columns an entry; \
             correct the largest index, or number the columns without gaps"
        );
    }
    Ok(())
}

pub(crate) fn check_line(bytes: usize, line: usize) -> Result<()> {
    const MEBIBYTES: usize = 256;
    if bytes > MEBIBYTES << 20 {
        refuse!("line {line} is longer than the limit of {MEBIBYTES} MiB; give one sample a line");
    }
    Ok(())
}
