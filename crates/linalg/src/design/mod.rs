//! A data matrix laid out for the oracles of a linear model, or of one with a hidden layer.

mod activation;
mod compressed;
mod dense;
mod gram;
mod layered;
mod layout;
mod options;
mod panels;
mod passes;
mod rows;
mod rule;
mod shape;
mod shared;
mod softmax;
mod source;
mod strips;
mod sweep;
mod tiles;

use std::sync::Arc;

pub use activation::{Activation, apply_sigmoid};
use compressed::Compressed;
use dense::Dense;
use layered::Layered;
use layout::ByPanel;
pub use options::{DesignOptions, HiddenLayer, Precision, Storage};
use rayon::prelude::*;
pub use rows::Rows;
use shape::Shape;
use source::Source;
use strips::Strips;
use sweep::{Engine, Sweeper};

use crate::matrix::Holding;
use crate::{Matrix, SharedMatrix};

/// Several outputs are faster in [`Strips`] once a row has this many columns for each, or this many in all.
const STRIPS_FROM_COLUMNS_PER_OUTPUT: usize = 12;
const STRIPS_FROM_COLUMNS: usize = 512;

/// A matrix `A` that multiplies tables of weights, `columns` by `outputs` and flattened by rows.
///
/// Each method is one pass over the data. It calls a rule with each row's position among the visited rows and
/// its scores `A[row] . weights`. The result does not depend on the number of threads, and a pass allocates
/// nothing once one of its size has run.
pub struct Design {
    engine: Arc<dyn Engine>,
    /// Which rows the engine has, if not all.
    holding: Option<Holding>,
    shape: Shape,
    storage: Storage,
    weight_count: usize,
}

impl Design {
    /// Copies `matrix` into the layout that suits it.
    pub fn new(matrix: &Matrix, options: DesignOptions) -> Self {
        if let Matrix::Shared(SharedMatrix { held, holding }) = matrix {
            return Self { holding: Some(holding.clone()), ..Self::new(held, options) };
        }
        let length = |row: usize| matrix.row(row).nonzeros() + usize::from(options.intercept);
        let lengths: Vec<usize> = (0..matrix.rows()).into_par_iter().with_min_len(256).map(length).collect();
        let source = Source { matrix, intercept: options.intercept, lengths: &lengths };
        assert!(options.outputs > 0 && source.columns() > 0, "a model needs a column and an output");
        let nonzeros = lengths.iter().sum();
        let all = source.rows() * source.columns();
        let storage = options.storage.unwrap_or_else(|| Storage::by_density(nonzeros, all));
        let stored = if storage == Storage::Dense { all } else { nonzeros };
        let shape = Shape::new(&source, options, storage, stored);
        let is_long =
            shape.columns >= STRIPS_FROM_COLUMNS.min(STRIPS_FROM_COLUMNS_PER_OUTPUT * shape.outputs);
        let in_strips = options.hidden.is_none() && (shape.outputs == 1 || is_long);
        // The widest panel is the one whose four running sums still fit in registers. Four dense sums of four f32 would
        // be packed into one register, at half the speed.
        let engine: Box<dyn Engine> = match (storage, options.precision) {
            (Storage::Dense, Precision::F32) if in_strips => {
                Box::new(Sweeper::new(Strips::<f32, 16, 8>::new(&source), shape, options.isa))
            }
            (Storage::Dense, Precision::F64) if in_strips => {
                Box::new(Sweeper::new(Strips::<f64, 8, 4>::new(&source), shape, options.isa))
            }
            (Storage::Dense, Precision::F32) => {
                engine::<_, 8, 16, 16>(Dense::<f32>::new(&source), shape, options)
            }
            (Storage::Dense, Precision::F64) => {
                engine::<_, 4, 12, 8>(Dense::<f64>::new(&source), shape, options)
            }
            (_, Precision::F32) => {
                engine::<_, 4, 16, 16>(Compressed::<f32>::new(&source, shape), shape, options)
            }
            (_, Precision::F64) => {
                engine::<_, 4, 12, 8>(Compressed::<f64>::new(&source, shape), shape, options)
            }
        };
        let weight_count =
            options.hidden.map_or(shape.columns * shape.outputs, |HiddenLayer { units, .. }| {
                shape.columns * units + (units + usize::from(options.intercept)) * shape.outputs
            });
        Self { engine: engine.into(), holding: None, shape, storage, weight_count }
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.holding.as_ref().map_or(self.shape.rows, |holding| holding.places.len())
    }

    /// The number of columns, with the intercept's.
    pub fn columns(&self) -> usize {
        self.shape.columns
    }

    /// The number of scores of each row.
    pub fn outputs(&self) -> usize {
        self.shape.outputs
    }

    /// The number of entries that this process stores, which is the cost of a product.
    pub fn entries(&self) -> usize {
        self.shape.stored
    }

    /// The storage in use.
    pub fn storage(&self) -> Storage {
        self.storage
    }

    /// Asks for some rows to be brought from memory, without waiting. It speeds up a pass over them that soon follows.
    pub fn fetch(&self, rows: &[usize]) {
        if self.holding.is_none() {
            self.engine.fetch(rows);
        }
    }
}

fn engine<L: ByPanel, const NARROWEST: usize, const WIDEST: usize, const UNITS: usize>(
    layout: L,
    shape: Shape,
    options: DesignOptions,
) -> Box<dyn Engine> {
    let isa = options.isa;
    if let Some(hidden) = options.hidden {
        return Box::new(Layered::<L, UNITS>::new(layout, shape, hidden, isa));
    }
    match shape.outputs {
        1 => Box::new(Sweeper::<L, 1>::new(layout, shape, isa)),
        2..=4 => Box::new(Sweeper::<L, NARROWEST>::new(layout, shape, isa)),
        5..=8 => Box::new(Sweeper::<L, 8>::new(layout, shape, isa)),
        _ => Box::new(Sweeper::<L, WIDEST>::new(layout, shape, isa)),
    }
}
