//! IDX, the format of MNIST: one array a file.

use std::io::Read;
use std::path::Path;

use super::arrays;
use super::binary::{Array, Element, Kind, checked_length, expect_end, into_rows};
use super::input::Input;
use super::request::Request;
use crate::error::{Result, refuse};
use crate::table::{Cells, Schema, Table};

/// Reads a file of samples, with the labels from the file beside it.
pub(super) fn read_table(path: &Path, request: Request) -> Result<Table> {
    let (divisor, guess) = match request.known.is_some_and(|known| known.divided) {
        true => (255.0, "pixels are divided by 255, as the training set's were"),
        false => (1.0, "values are used as stored; only named image sets are divided by 255"),
    };
    let mut table = read_features(path, divisor)?;
    table.notes.guesses.push(guess.to_owned());
    let swaps = [("images-idx3", "labels-idx1"), ("images.idx3", "labels.idx1"), ("images", "labels")];
    arrays::add_targets_beside(&mut table, path, request, &swaps, read_array)?;
    Ok(table)
}

/// Reads samples, dividing them by `divisor` if they are bytes.
pub(crate) fn read_features(path: &Path, divisor: f64) -> Result<Table> {
    let mut input = Input::open(path)?;
    let (element, shape, length) = read_header(&mut input)?;
    let (columns, cells) = if element.kind == Kind::Unsigned {
        let mut bytes = vec![0; length];
        input.read_exact(&mut bytes)?;
        expect_end(input)?;
        let bytes = into_rows(&shape, bytes)?;
        (bytes.ncols(), Cells::Bytes { bytes, divisor })
    } else {
        let matrix = read_array(path)?.into_matrix(false)?;
        (matrix.ncols(), Cells::Dense(matrix))
    };
    Ok(Table::new("IDX", Schema::numbered(0, columns), cells))
}

pub(crate) fn read_array(path: &Path) -> Result<Array> {
    let mut input = Input::open(path)?;
    let (element, shape, length) = read_header(&mut input)?;
    let mut values = Vec::with_capacity(length);
    element.read(&mut input, length, |value| values.push(value))?;
    expect_end(input)?;
    Ok(Array { shape, values, levels: None })
}

fn read_header(input: &mut Input) -> Result<(Element, Vec<usize>, usize)> {
    let mut word = [0; 4];
    input.read_exact(&mut word)?;
    let (kind, bytes) = match word {
        [0, 0, 0x08, _] => (Kind::Unsigned, 1),
        [0, 0, 0x09, _] => (Kind::Signed, 1),
        [0, 0, 0x0b, _] => (Kind::Signed, 2),
        [0, 0, 0x0c, _] => (Kind::Signed, 4),
        [0, 0, 0x0d, _] => (Kind::Float, 4),
        [0, 0, 0x0e, _] => (Kind::Float, 8),
        _ => refuse!("this is not an IDX file; copy or download it again"),
    };
    let mut shape = vec![0; usize::from(word[3])];
    for length in &mut shape {
        input.read_exact(&mut word)?;
        *length = u32::from_be_bytes(word) as usize;
    }
    let length = checked_length(&shape, bytes, input.most_bytes())?;
    Ok((Element { kind, bytes, big_endian: true }, shape, length))
}
