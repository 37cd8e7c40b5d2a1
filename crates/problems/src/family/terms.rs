//! The matrices and vectors of a family's quadratic part: checked where given, drawn where not.

use bilevel_core::setting::{Count, NonNegative, Numbers};
use bilevel_core::{Random, SettingError, Vector, VectorExt};
use bilevel_linalg::{Spectrum, symmetric_eigenvalues};
use ndarray::{Array2, Axis};

/// The matrices are dense, and their eigenvalues are computed.
const LARGEST_SIZE: usize = 2000;

/// A matrix as a config writes it.
pub(crate) type Rows = Vec<Vec<f64>>;

pub(super) struct Given<'a> {
    pub(super) x_size: &'a Option<Count>,
    pub(super) y_size: &'a Option<Count>,
    pub(super) hessian: &'a Option<Rows>,
    pub(super) condition: &'a NonNegative,
    pub(super) coupling: &'a Option<Rows>,
    pub(super) offset: &'a Option<Numbers>,
    pub(super) target: &'a Option<Numbers>,
    pub(super) ridge: &'a NonNegative,
    pub(super) start: &'a Numbers,
    pub(super) start_y: &'a Numbers,
}

pub(super) struct Terms {
    pub(super) hessian: Array2<f64>,
    pub(super) spectrum: Spectrum,
    pub(super) coupling: Array2<f64>,
    pub(super) offset: Vector,
    pub(super) target: Vector,
    pub(super) ridge: f64,
    pub(super) start_x: Vector,
    pub(super) start_y: Vector,
}

impl Given<'_> {
    pub(super) fn complete(&self, mut random: Random) -> Result<Terms, SettingError> {
        let width = self.coupling.as_ref().and_then(|rows| rows.first()).map(Vec::len);
        let height = self.hessian.as_ref().or(self.coupling.as_ref()).map(Vec::len);
        let x_size = size(self.x_size.map(Count::get).or(width).unwrap_or(3), "x_size")?;
        let y_size = size(self.y_size.map(Count::get).or(height).unwrap_or(4), "y_size")?;
        let (hessian, spectrum) = match self.hessian {
            Some(rows) => symmetric(matrix(rows, "hessian", (y_size, y_size))?, "hessian")?,
            None => draw_hessian(y_size, self.condition.get(), &mut random)?,
        };
        let coupling = coupling(self.coupling, "coupling", (y_size, x_size), &mut random)?;
        let mut vector = |given: &Option<Numbers>, key: &str| match given {
            Some(numbers) => numbers.to_vector(y_size, key),
            None => Ok(random.uniform_array(y_size, -2.0, 2.0)),
        };
        Ok(Terms {
            hessian,
            spectrum,
            coupling,
            offset: vector(self.offset, "offset")?,
            target: vector(self.target, "target")?,
            ridge: self.ridge.get(),
            start_x: self.start.to_vector(x_size, "start")?,
            start_y: self.start_y.to_vector(y_size, "start_y")?,
        })
    }
}

fn size(size: usize, key: &str) -> Result<usize, SettingError> {
    if (1..=LARGEST_SIZE).contains(&size) {
        return Ok(size);
    }
    Err(SettingError::at(
        key,
        format!("must be from 1 to {LARGEST_SIZE}, as the matrices are dense, but is {size}"),
    ))
}

pub(super) fn coupling(
    given: &Option<Rows>,
    key: &str,
    shape: (usize, usize),
    random: &mut Random,
) -> Result<Array2<f64>, SettingError> {
    if let Some(rows) = given {
        return matrix(rows, key, shape);
    }
    let drawn = random.uniform_array(shape, -1.0, 1.0);
    Ok(&drawn / drawn.pow2().sum().sqrt())
}

pub(crate) fn matrix(
    rows: &Rows,
    key: &str,
    (height, width): (usize, usize),
) -> Result<Array2<f64>, SettingError> {
    let is_whole = |row: &Vec<f64>| row.len() == width && row.iter().all(|entry| entry.is_finite());
    if rows.len() != height || !rows.iter().all(is_whole) {
        return Err(SettingError::at(
            key,
            format!("must be {height} rows of {width} finite numbers, to fit x and y"),
        ));
    }
    Ok(Array2::from_shape_fn((height, width), |(i, j)| rows[i][j]))
}

pub(crate) fn symmetric(hessian: Array2<f64>, key: &str) -> Result<(Array2<f64>, Spectrum), SettingError> {
    let size = hessian.fold(0.0, |largest, entry| entry.abs().max(largest));
    let is_symmetric = hessian.iter().zip(hessian.t()).all(|(a, b)| (a - b).abs() <= 1e-12 * size);
    let values = symmetric_eigenvalues(hessian.view()).filter(|_| is_symmetric);
    let values =
        values.ok_or_else(|| SettingError::at(key, "must be symmetric; average it with its transpose"))?;
    Ok((hessian, Spectrum { least: values[0], greatest: values[values.len() - 1] }))
}

/// `R D R`, for a random reflection R and a diagonal D that holds 1, `condition` and values between them.
fn draw_hessian(
    size: usize,
    condition: f64,
    random: &mut Random,
) -> Result<(Array2<f64>, Spectrum), SettingError> {
    if condition < 1.0 {
        return Err(SettingError::at("condition", format!("must be 1 or more, but is {condition}")));
    }
    let mut values = random.uniform_array(size, 1.0, condition);
    values[size - 1] = condition;
    values[0] = 1.0;
    let normal = random.normal_array(size);
    let unit = (&normal / normal.norm()).insert_axis(Axis(1));
    let reflection: Array2<f64> = Array2::eye(size) - 2.0 * unit.dot(&unit.t());
    Ok(((&reflection * &values).dot(&reflection), Spectrum { least: 1.0, greatest: values[size - 1] }))
}
