//! Arrays of binary numbers, as IDX and NumPy files store them.

use std::io::Read;

use ndarray::Array2;

use crate::error::{Result, refuse};
use crate::limits;

/// An array of any number of dimensions, with the last index running fastest.
pub(crate) struct Array {
    pub(crate) shape: Vec<usize>,
    pub(crate) values: Vec<f64>,
    /// For an array of text, the word that each value stands for.
    pub(crate) levels: Option<Vec<String>>,
}

impl Array {
    /// One row for each first index, so that an image becomes a row.
    pub(crate) fn into_matrix(self, transpose: bool) -> Result<Array2<f64>> {
        if self.levels.is_some() {
            refuse!("the features are text; save them as numbers, or as a CSV file");
        }
        let matrix = into_rows(&self.shape, self.values)?;
        if transpose {
            limits::check_shape(matrix.ncols(), matrix.nrows())?;
            return Ok(matrix.t().as_standard_layout().into_owned());
        }
        Ok(matrix)
    }

    pub(crate) fn check_vector(&self) -> Result<()> {
        if self.shape.iter().filter(|&&length| length != 1).count() > 1 {
            refuse!("its shape is {:?}, where one value a row is needed; save a single column", self.shape);
        }
        Ok(())
    }
}

pub(crate) fn into_rows<T>(shape: &[usize], values: Vec<T>) -> Result<Array2<T>> {
    let Some(&rows) = shape.first().filter(|_| !values.is_empty()) else {
        refuse!("an array of shape {shape:?} has no rows of features; save one sample a row");
    };
    let columns = values.len() / rows;
    limits::check_columns(columns)?;
    Ok(Array2::from_shape_vec((rows, columns), values).expect("the values fill the shape"))
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Unsigned,
    Signed,
    Float,
}

/// How one number is stored. Integers take 1, 2, 4 or 8 bytes, and floats 2, 4 or 8.
#[derive(Clone, Copy)]
pub(crate) struct Element {
    pub(crate) kind: Kind,
    pub(crate) bytes: usize,
    pub(crate) big_endian: bool,
}

/// The number of elements that a header claims, if the file and the memory can hold them.
pub(crate) fn checked_length(shape: &[usize], element_bytes: usize, most_bytes: u64) -> Result<usize> {
    // An empty dimension must not hide the size of the others.
    let length: f64 = shape.iter().map(|&length| length.max(1) as f64).product();
    if length * element_bytes as f64 > most_bytes as f64 {
        refuse!(
            "the header claims an array of shape {shape:?}, which is more than a file of this size can hold: it \
             is cut short, damaged or a compression bomb; save it again"
        );
    }
    limits::check_memory(length, || format!("an array of shape {shape:?}"))?;
    Ok(shape.iter().product())
}

/// Makes sure that nothing follows an array, which also lets a decompressor verify its checksum.
pub(crate) fn expect_end(mut reader: impl Read) -> Result<()> {
    if reader.read(&mut [0])? > 0 {
        refuse!("there is more data than the header describes; save the file again with one array in it");
    }
    Ok(())
}

impl Element {
    /// Reads `length` numbers a block at a time, so that the bytes are never all in memory beside them.
    pub(crate) fn read(self, reader: &mut impl Read, length: usize, mut take: impl FnMut(f64)) -> Result<()> {
        const BLOCK: usize = 8192;
        let mut buffer = vec![0; BLOCK.min(length) * self.bytes];
        for start in (0..length).step_by(BLOCK) {
            let block = &mut buffer[..BLOCK.min(length - start) * self.bytes];
            reader.read_exact(block)?;
            match self.bytes {
                1 => self.decode::<1>(block, &mut take),
                2 => self.decode::<2>(block, &mut take),
                4 => self.decode::<4>(block, &mut take),
                _ => self.decode::<8>(block, &mut take),
            }
        }
        Ok(())
    }

    fn decode<const BYTES: usize>(self, block: &[u8], take: &mut impl FnMut(f64)) {
        let unused_bits = 64 - 8 * BYTES;
        for bytes in block.as_chunks::<BYTES>().0 {
            let mut padded = [0; 8];
            padded[..BYTES].copy_from_slice(bytes);
            let bits = if self.big_endian {
                u64::from_be_bytes(padded) >> unused_bits
            } else {
                u64::from_le_bytes(padded)
            };
            take(match (self.kind, BYTES) {
                (Kind::Unsigned, _) => bits as f64,
                (Kind::Signed, _) => ((bits << unused_bits) as i64 >> unused_bits) as f64,
                (Kind::Float, 2) => half_to_f64(bits),
                (Kind::Float, 4) => f64::from(f32::from_bits(bits as u32)),
                (Kind::Float, _) => f64::from_bits(bits),
            });
        }
    }
}

/// IEEE 754 binary16.
fn half_to_f64(bits: u64) -> f64 {
    let fraction = (bits & 0x3ff) as f64;
    let magnitude = match (bits >> 10) & 0x1f {
        0 => fraction / f64::from(1 << 24),
        31 if fraction == 0.0 => f64::INFINITY,
        31 => f64::NAN,
        exponent => (1024.0 + fraction) * f64::from(1 << exponent) / f64::from(1 << 25),
    };
    if bits >> 15 == 1 { -magnitude } else { magnitude }
}
