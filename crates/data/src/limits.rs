//! What is refused for its size, before memory is set aside for it.

use crate::capacity;
use crate::error::{Result, refuse};

/// Sparse rows keep their indices in 32 bits.
pub(crate) const COLUMNS: usize = u32::MAX as usize;
/// What a column costs even when it is empty: its name in several places, its scale and its coefficient.
pub(crate) const COLUMN_BYTES: f64 = 256.0;
pub(crate) const DEGREE: u32 = 20;
/// Deflate cannot pass about 1,032 to 1.
const DEFLATE_RATIO: u64 = 1100;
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

/// It is cheap unless it refuses, so a reader may ask at every cell.
pub(crate) fn check_columns(columns: usize) -> Result<()> {
    let bytes = COLUMN_BYTES * columns as f64;
    if bytes > capacity::ceiling() as f64 {
        let fix = "use fewer, and number them without gaps";
        capacity::check_memory(bytes, format_args!("{columns} columns"), fix)?;
    }
    if columns > COLUMNS {
        refuse!("{columns} columns are above the limit of {COLUMNS}; use fewer");
    }
    Ok(())
}

/// The most that a stream of `packed` bytes may unpack to: all that deflate can give, or all that fits in memory.
pub(crate) fn most_unpacked(packed: u64) -> u64 {
    packed.saturating_mul(DEFLATE_RATIO).max(capacity::ceiling())
}

pub(crate) fn check_unpacked(packed: u64, unpacked: u64) -> Result<()> {
    if unpacked > most_unpacked(packed) {
        refuse!(
            "{packed} bytes unpack to more than the memory holds, which is the mark of a compression bomb; if the \
             file is sound, unpack it first"
        );
    }
    Ok(())
}

/// Refuses a size that a zip archive of `packed` bytes claims and cannot have.
pub(crate) fn check_zipped(packed: u64, claimed: u64) -> Result<()> {
    if claimed > packed.saturating_mul(DEFLATE_RATIO) {
        refuse!(
            "{packed} bytes cannot hold {claimed}, so this is damaged or a compression bomb; save it again"
        );
    }
    Ok(())
}

/// Refuses a width that cannot fit, and returns a warning of one that a stray index would explain.
pub(crate) fn check_sparse_width(columns: usize, entries: usize) -> Result<Option<String>> {
    check_columns(columns)?;
    check_memory(COLUMN_BYTES / 8.0 * columns as f64, || format!("{columns} columns"))?;
    Ok((columns > 1 << 21 && columns / 1000 > entries).then(|| {
        format!("there are {columns} columns for {entries} entries, and each costs memory; check the largest index")
    }))
}

pub(crate) fn check_line(bytes: usize, line: usize) -> Result<()> {
    const MEBIBYTES: usize = 256;
    if bytes > MEBIBYTES << 20 {
        refuse!("line {line} is longer than the limit of {MEBIBYTES} MiB; give one sample a line");
    }
    Ok(())
}
