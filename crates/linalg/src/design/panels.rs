//! Tables whose outputs are cut into panels of `W`, a few registers wide.

use aligned_vec::{AVec, ConstAlign};

use crate::lanes::Real;

pub(super) type Table<T, const W: usize> = AVec<[T; W], ConstAlign<64>>;

pub(super) fn zeros<T: Real, const W: usize>(length: usize) -> Table<T, W> {
    AVec::from_iter(64, std::iter::repeat_n([T::ZERO; W], length))
}

/// The scores of a block of rows: for each panel, `stride` lines of which the first are in use.
pub(super) struct Panels<'a, T, const W: usize> {
    pub(super) lines: &'a mut [[T; W]],
    pub(super) stride: usize,
    pub(super) outputs: usize,
}

/// Spreads rows of `outputs` numbers over panels that lie `stride` lines apart.
#[inline(always)]
pub(super) fn store_in_panels<T: Real, const W: usize>(
    rows: &[f64],
    outputs: usize,
    stride: usize,
    panels: &mut [[T; W]],
) {
    if W == 1 && outputs == 1 {
        return panels.iter_mut().zip(rows).for_each(|(line, &number)| line[0] = T::narrow(number));
    }
    for (row, numbers) in rows.chunks(outputs).enumerate() {
        for (panel, numbers) in numbers.chunks(W).enumerate() {
            let line = &mut panels[panel * stride + row];
            line.iter_mut().zip(numbers).for_each(|(lane, &number)| *lane = T::narrow(number));
        }
    }
}

/// The reverse of [`store_in_panels`].
#[inline(always)]
pub(super) fn load_from_panels<T: Real, const W: usize>(
    panels: &[[T; W]],
    stride: usize,
    outputs: usize,
    rows: &mut [f64],
) {
    if W == 1 && outputs == 1 {
        return rows.iter_mut().zip(panels).for_each(|(number, line)| *number = line[0].into());
    }
    for (row, numbers) in rows.chunks_mut(outputs).enumerate() {
        for (panel, numbers) in numbers.chunks_mut(W).enumerate() {
            let line = &panels[panel * stride + row];
            numbers.iter_mut().zip(line).for_each(|(number, &lane)| *number = lane.into());
        }
    }
}
