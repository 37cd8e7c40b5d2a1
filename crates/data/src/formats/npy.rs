//! NumPy's `.npy`, read as a stream so that no array is ever held twice.

use std::io::Read;
use std::path::Path;

use ndarray::{ArrayViewMutD, IxDyn};

use super::binary::{Array, Element, Kind, checked_length, expect_end, into_rows};
use super::input::Input;
use crate::deal::Stride;
use crate::error::{Result, refuse};
use crate::names::quote;
use crate::table::{Cells, Levels};

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";
const LONGEST_HEADER: usize = 1 << 16;
const LONGEST_WORD: usize = 1 << 16;

pub(super) fn read_file(path: &Path) -> Result<Array> {
    let input = Input::open(path)?;
    let most_bytes = input.most_bytes();
    read(input, most_bytes)
}

/// How the entries that follow a header are stored.
struct Layout {
    shape: Vec<usize>,
    fortran_order: bool,
    element: Element,
    /// The elements of each word, in an array of text.
    letters: Option<usize>,
    length: usize,
}

fn read_layout(reader: &mut impl Read, most_bytes: u64) -> Result<Layout> {
    let text = read_header(reader)?;
    let Some(Header { dtype, fortran_order, shape }) = Header::parse(&text) else {
        refuse!(
            "the header {} is not that of a plain array; save one with `numpy.asarray(a, dtype=float)`",
            quote(text.trim())
        );
    };
    let big_endian = dtype.starts_with('>');
    let (code, size) = dtype.trim_start_matches(['<', '>', '|', '=']).split_at_checked(1).unwrap_or_default();
    let (kind, bytes, letters) = match (code, size.parse().unwrap_or(0)) {
        ("b" | "u", bytes @ (1 | 2 | 4 | 8)) => (Kind::Unsigned, bytes, None),
        ("i", bytes @ (1 | 2 | 4 | 8)) => (Kind::Signed, bytes, None),
        ("f", bytes @ (2 | 4 | 8)) => (Kind::Float, bytes, None),
        ("S", letters @ 1..=LONGEST_WORD) => (Kind::Unsigned, 1, Some(letters)),
        ("U", letters @ 1..=LONGEST_WORD) => (Kind::Unsigned, 4, Some(letters)),
        ("O", _) => {
            refuse!("it holds pickled Python objects; save it with `.astype(float)` or `.astype(str)`")
        }
        _ => {
            refuse!("the type {} is not a portable real number; save it with `.astype(float)`", quote(dtype))
        }
    };
    let element = Element { kind, bytes, big_endian };
    let length = checked_length(&shape, bytes * letters.unwrap_or(1), most_bytes)?;
    Ok(Layout { shape, fortran_order, element, letters, length })
}

/// Reads some rows of a matrix of numbers that is stored by rows. Any other array gives `None`.
pub(super) fn read_strided(mut reader: impl Read, most_bytes: u64, stride: Stride) -> Result<Option<Cells>> {
    let Layout { shape, fortran_order, element, letters, length } = read_layout(&mut reader, most_bytes)?;
    let rows = shape.first().copied().unwrap_or(0);
    if fortran_order || letters.is_some() || length == 0 || rows < stride.step {
        return Ok(None);
    }
    let (columns, count) = (length / rows, stride.below(rows).len());
    let mut values = Vec::with_capacity(count * columns);
    for row in 0..rows {
        let is_held = stride.place(row).is_some();
        element.read(&mut reader, columns, |value| values.extend(is_held.then_some(value)))?;
    }
    expect_end(reader)?;
    Ok(Some(Cells::Strided { held: into_rows(&[count], values)?, stride, rows }))
}

/// Reads an array from a stream of at most `most_bytes`.
pub(super) fn read(mut reader: impl Read, most_bytes: u64) -> Result<Array> {
    let Layout { shape, fortran_order, element, letters, length } = read_layout(&mut reader, most_bytes)?;
    let mut values = vec![0.0; length];
    let mut levels = letters.map(|_| Levels::default());
    let mut fill = |places: &mut dyn Iterator<Item = &mut f64>| match (letters, &mut levels) {
        (Some(letters), Some(levels)) => {
            for place in places {
                *place = levels.code(&read_word(&mut reader, element, letters)?);
            }
            Ok(())
        }
        _ => {
            element.read(&mut reader, length, |value| *places.next().expect("a place for each value") = value)
        }
    };
    if fortran_order && length > 0 {
        let view = ArrayViewMutD::from_shape(IxDyn(&shape), &mut values).expect("the values fill the shape");
        match view.ndim() {
            2 => fill(
                &mut view.into_dimensionality::<ndarray::Ix2>().expect("two axes").reversed_axes().iter_mut(),
            )?,
            _ => fill(&mut view.reversed_axes().iter_mut())?,
        }
    } else {
        fill(&mut values.iter_mut())?;
    }
    expect_end(reader)?;
    Ok(Array { shape, values, levels: levels.map(|levels| levels.words) })
}

fn read_word(reader: &mut impl Read, element: Element, letters: usize) -> Result<String> {
    let mut codes = Vec::new();
    element.read(reader, letters, |code| codes.push(code as u32))?;
    codes.retain(|&code| code != 0);
    Ok(match element.bytes {
        1 => String::from_utf8_lossy(&codes.iter().map(|&code| code as u8).collect::<Vec<_>>()).into_owned(),
        _ => codes
            .into_iter()
            .map(|code| char::from_u32(code).unwrap_or(char::REPLACEMENT_CHARACTER))
            .collect(),
    })
}

fn read_header(reader: &mut impl Read) -> Result<String> {
    let (mut start, mut length) = ([0; 8], [0; 4]);
    reader.read_exact(&mut start)?;
    match start.strip_prefix(MAGIC) {
        Some([1, _]) => reader.read_exact(&mut length[..2])?,
        Some([2 | 3, _]) => reader.read_exact(&mut length)?,
        _ => refuse!("this is not a NumPy array of format 1, 2 or 3; save it with `numpy.save`"),
    }
    let length = u32::from_le_bytes(length) as usize;
    if length > LONGEST_HEADER {
        refuse!(
            "the header claims {length} bytes, above the limit of {LONGEST_HEADER}; save the array again"
        );
    }
    let mut text = vec![0; length];
    reader.read_exact(&mut text)?;
    Ok(String::from_utf8_lossy(&text).replace('"', "'"))
}

struct Header<'a> {
    dtype: &'a str,
    fortran_order: bool,
    shape: Vec<usize>,
}

impl<'a> Header<'a> {
    /// Reads `{'descr': '<f8', 'fortran_order': False, 'shape': (3, 4), }`.
    fn parse(text: &'a str) -> Option<Self> {
        let after = |key| Some(text.split_once(key)?.1.trim_start().strip_prefix(':')?.trim_start());
        let dtype = after("'descr'")?.strip_prefix('\'')?.split_once('\'')?.0;
        let order = after("'fortran_order'")?;
        let fortran_order = order.starts_with("True");
        let lengths = after("'shape'")?.strip_prefix('(')?.split_once(')')?.0.split(',').map(str::trim);
        // Python 2 wrote long integers as `3L`.
        let lengths = lengths.filter(|length| !length.is_empty()).map(|length| length.trim_end_matches('L'));
        let shape = lengths.map(|length| length.parse().ok()).collect::<Option<Vec<_>>>()?;
        ((fortran_order || order.starts_with("False")) && shape.len() <= 64).then_some(Self {
            dtype,
            fortran_order,
            shape,
        })
    }
}
