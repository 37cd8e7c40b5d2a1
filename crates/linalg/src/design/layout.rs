//! What a way of storing rows must do for a sweep.

use super::activation::Smooth;
use crate::Isa;
use crate::isa::Kernel;

/// Rows that multiply panels of `W` outputs. Each panel has a table, with a line for each column, and `stride`
/// lines of scores, of which the first belong to `rows`.
pub(super) trait Layout<const W: usize>: Send + Sync + 'static {
    type Real: Smooth;

    /// The lines of a table: the columns, and then any that only fill a register.
    fn table_length(&self) -> usize;

    /// `lines[i] = row(rows[i]) . table`.
    fn forward(
        &self,
        isa: Isa,
        rows: &[usize],
        tables: &[[Self::Real; W]],
        lines: &mut [[Self::Real; W]],
        stride: usize,
    );

    /// `table += sum over i of row(rows[i])' lines[i]`.
    fn backward(
        &self,
        isa: Isa,
        rows: &[usize],
        lines: &[[Self::Real; W]],
        stride: usize,
        tables: &mut [[Self::Real; W]],
    );

    /// See [`Design::fetch`](super::Design::fetch).
    fn fetch(&self, rows: &[usize]);

    /// Calls `visit(column, value)` for each stored entry of a row, from left to right.
    fn for_each_entry(&self, row: usize, visit: impl FnMut(usize, f64));
}

/// A [`Layout`] with the outputs in the lanes, which takes one panel of any width at a time.
/// Both products must be `#[inline(always)]`, as [`Kernel::run`] explains.
pub(super) trait ByPanel: Send + Sync + 'static {
    type Real: Smooth;

    fn columns(&self) -> usize;

    fn forward<const W: usize, const FUSED: bool>(
        &self,
        rows: &[usize],
        table: &[[Self::Real; W]],
        lines: &mut [[Self::Real; W]],
    );

    fn backward<const W: usize, const FUSED: bool>(
        &self,
        rows: &[usize],
        lines: &[[Self::Real; W]],
        table: &mut [[Self::Real; W]],
    );

    fn fetch(&self, row: usize);

    fn for_each_entry(&self, row: usize, visit: impl FnMut(usize, f64));
}

impl<L: ByPanel, const W: usize> Layout<W> for L {
    type Real = L::Real;

    fn table_length(&self) -> usize {
        self.columns()
    }

    fn forward(
        &self,
        isa: Isa,
        rows: &[usize],
        tables: &[[L::Real; W]],
        lines: &mut [[L::Real; W]],
        stride: usize,
    ) {
        for (table, lines) in tables.chunks(self.columns()).zip(lines.chunks_mut(stride)) {
            isa.run(Forward { layout: self, rows, table, lines: &mut lines[..rows.len()] });
        }
    }

    fn backward(
        &self,
        isa: Isa,
        rows: &[usize],
        lines: &[[L::Real; W]],
        stride: usize,
        tables: &mut [[L::Real; W]],
    ) {
        for (table, lines) in tables.chunks_mut(self.columns()).zip(lines.chunks(stride)) {
            isa.run(Backward { layout: self, rows, lines: &lines[..rows.len()], table });
        }
    }

    fn fetch(&self, rows: &[usize]) {
        rows.iter().for_each(|&row| ByPanel::fetch(self, row));
    }

    fn for_each_entry(&self, row: usize, visit: impl FnMut(usize, f64)) {
        ByPanel::for_each_entry(self, row, visit);
    }
}

struct Forward<'a, L: ByPanel, const W: usize> {
    layout: &'a L,
    rows: &'a [usize],
    table: &'a [[L::Real; W]],
    lines: &'a mut [[L::Real; W]],
}

impl<L: ByPanel, const W: usize> Kernel for Forward<'_, L, W> {
    #[inline(always)]
    fn run<const FUSED: bool>(self) {
        self.layout.forward::<W, FUSED>(self.rows, self.table, self.lines);
    }
}

struct Backward<'a, L: ByPanel, const W: usize> {
    layout: &'a L,
    rows: &'a [usize],
    lines: &'a [[L::Real; W]],
    table: &'a mut [[L::Real; W]],
}

impl<L: ByPanel, const W: usize> Kernel for Backward<'_, L, W> {
    #[inline(always)]
    fn run<const FUSED: bool>(self) {
        self.layout.backward::<W, FUSED>(self.rows, self.lines, self.table);
    }
}
