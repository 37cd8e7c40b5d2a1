//! Sparse matrices, stored as the parts of SciPy's CSR, CSC and COO formats.

use super::binary::Array;
use crate::error::{Result, refuse};
use crate::limits;
use crate::names::quote;
use crate::table::SparseRows;

pub(super) const PARTS: [&str; 8] = ["data", "indices", "indptr", "row", "col", "offsets", "shape", "format"];
const ADVICE: &str = "save it again after `.tocsr()`";

/// The groups among the arrays of these names that are sparse matrices.
pub(super) fn groups(names: &[String]) -> Vec<String> {
    let of_data = |name: &String| {
        let prefix = name.strip_suffix("data").filter(|prefix| prefix.is_empty() || prefix.ends_with('/'))?;
        let has = |part: &str| names.contains(&format!("{prefix}{part}"));
        let is_matrix = has("indptr") || (has("shape") && (has("format") || (has("row") && has("col"))));
        is_matrix.then(|| prefix.trim_end_matches('/').to_owned())
    };
    names.iter().filter_map(of_data).collect()
}

/// Gives the part of a name, if there is one.
type Parts<'a> = dyn FnMut(&str) -> Result<Option<Array>> + 'a;

/// The width and the rows of a matrix. As in SciPy, entries may be in any order, and repeated ones add up.
pub(super) fn read(part: &mut Parts, transpose: bool) -> Result<(usize, SparseRows)> {
    // The later names are those that anndata and h5sparse give to their attributes.
    let format = first(part, &["format", "encoding-type", "h5sparse_format"])?;
    let format = format.and_then(|format| format.levels?.pop());
    let &[height, width] = whole_numbers(part, &["shape", "h5sparse_shape"])?.as_slice() else {
        refuse!("its \"shape\" is not that of a matrix; {ADVICE}");
    };
    let Some(Array { values, levels: None, .. }) = part("data")? else {
        refuse!("its \"data\" is not numbers; {ADVICE}");
    };
    limits::check_memory(5.0 * values.len() as f64 + height.max(width) as f64, || "its entries".to_owned())?;
    let (rows, columns) = match format.as_deref().map(|format| format.trim_end_matches("_matrix")) {
        Some("coo") | None if part("indptr")?.is_none() => {
            (whole_numbers(part, &["row"])?, whole_numbers(part, &["col"])?)
        }
        format @ (Some("csr" | "csc") | None) => {
            let (starts, indices) = (whole_numbers(part, &["indptr"])?, whole_numbers(part, &["indices"])?);
            let is_by_row = format.map_or(starts.len() == height + 1, |format| format == "csr");
            let count = if is_by_row { height } else { width };
            if starts.len() != count + 1
                || !starts.is_sorted()
                || starts[0] != 0
                || starts[count] != indices.len()
            {
                refuse!("its \"indptr\" does not fit its shape and its entries; {ADVICE}");
            }
            let runs =
                (0..count).flat_map(|run| std::iter::repeat_n(run, starts[run + 1] - starts[run])).collect();
            if is_by_row { (runs, indices) } else { (indices, runs) }
        }
        Some(other) => refuse!("its format {} is not read; {ADVICE}", quote(other)),
    };
    let fit =
        |indices: &[usize], end| indices.len() == values.len() && indices.iter().all(|&index| index < end);
    if !(fit(&rows, height) && fit(&columns, width)) {
        refuse!("its indices do not fit its shape and its entries; {ADVICE}");
    }
    let (height, width, rows, columns) =
        if transpose { (width, height, columns, rows) } else { (height, width, rows, columns) };
    limits::check_columns(width)?;
    Ok((width, compress(height, &rows, &columns, &values)))
}

fn compress(height: usize, rows: &[usize], columns: &[usize], values: &[f64]) -> SparseRows {
    let place = |&entry: &usize| (rows[entry], columns[entry]);
    let mut order = Vec::from_iter(0..values.len());
    order.sort_by_key(place);
    let mut matrix = SparseRows { starts: vec![0; height + 1], indices: Vec::new(), values: Vec::new() };
    for repeats in order.chunk_by(|a, b| place(a) == place(b)) {
        let (row, column) = place(&repeats[0]);
        matrix.starts[row + 1] += 1;
        matrix.indices.push(column as u32);
        matrix.values.push(repeats.iter().map(|&entry| values[entry]).sum());
    }
    (0..height).for_each(|row| matrix.starts[row + 1] += matrix.starts[row]);
    matrix
}

fn first(part: &mut Parts, names: &[&str]) -> Result<Option<Array>> {
    names.iter().find_map(|name| part(name).transpose()).transpose()
}

fn whole_numbers(part: &mut Parts, names: &[&str]) -> Result<Vec<usize>> {
    let name = names[0];
    let Some(Array { values, levels, .. }) = first(part, names)? else {
        refuse!("its part {name:?} is missing; save that beside \"data\"");
    };
    if levels.is_some() || !values.iter().all(|value| *value >= 0.0 && value.fract() == 0.0) {
        refuse!("its part {name:?} is not whole numbers; {ADVICE}");
    }
    Ok(values.into_iter().map(|value| value as usize).collect())
}
