//! The inverse of a wide table's Hessian, through a matrix of rows by rows (Woodbury 1950):
//!
//! ```text
//! (B' B + D)^-1 = D^-1 - D^-1 B' (I + B D^-1 B')^-1 B D^-1,    B = sqrt(c W) A
//! ```
//!
//! Where the model has intercepts, A stands for the centred columns.

use bilevel_linalg::Cholesky;
use ndarray::{Array1, Array2, ArrayViewMut2, Axis, aview1, s};

use super::risk::EmpiricalRisk;

/// Up to this many rows the factorisation costs next to nothing.
const FEW_ROWS: usize = 256;
const MOST_ROWS: usize = 1024;
/// The passes over the data that a factorisation may cost.
const MOST_PASSES: usize = 500;
/// The difference above loses as many digits as the data outweighs D. D is raised until it loses all but two.
const SAFETY: f64 = 100.0;
/// The last bits of the ratios between penalties are rounded off, so that a shared penalty leaves them the same.
const DROPPED_BITS: u32 = 32;

pub(super) struct Woodbury {
    /// `D^-1` is this times `unit`.
    ratios: Array1<f64>,
    unit: f64,
    /// `A diag(ratios) A'`.
    kernel: Array2<f64>,
    /// `sqrt(c W)`.
    roots: Array1<f64>,
    factor: Cholesky,
}

impl Woodbury {
    /// Room for it, if the risk has few enough rows, and no other process holds any.
    pub(super) fn new(risk: &EmpiricalRisk) -> Option<Self> {
        let (rows, pass) = (risk.len(), risk.design.entries() * risk.outputs());
        let is_cheap = rows <= FEW_ROWS || (rows <= MOST_ROWS && rows.pow(3) / 3 <= MOST_PASSES * pass);
        // Where most columns are empty, the extra work on them would cost more than the steps that it saves.
        let is_filled = risk.design.entries() >= risk.columns();
        (rows > 0 && is_cheap && is_filled && !risk.design.is_shared()).then(|| {
            let (ratios, kernel, roots) = Default::default();
            Self { ratios, unit: 1.0, kernel, roots, factor: Cholesky::new(rows) }
        })
    }

    /// Returns whether it could be factored. `squares` is the diagonal of `A' W A` before centring.
    pub(super) fn update(
        &mut self,
        risk: &EmpiricalRisk,
        curvature: f64,
        penalties: &[f64],
        squares: &[f64],
    ) -> bool {
        let epsilon = risk.epsilon();
        let least =
            SAFETY * epsilon * curvature * squares.iter().filter(|&&square| square > 0.0).count() as f64;
        let ratio = |(penalty, square): (&f64, &f64)| {
            let bits = (penalties[0] / penalty.max(least * square)).to_bits() + (1 << (DROPPED_BITS - 1));
            f64::from_bits(bits >> DROPPED_BITS << DROPPED_BITS)
        };
        let ratios: Array1<f64> =
            penalties.iter().zip(squares).map(ratio).chain(risk.options.intercept.then_some(0.0)).collect();
        let own = risk.selection.listed();
        let shares = aview1(&own.shares);
        if ratios != self.ratios {
            self.kernel = risk.design.row_gram(own.rows(), ratios.as_slice().expect("it is new"));
            self.ratios = ratios;
            if risk.options.intercept {
                for axis in [Axis(0), Axis(1)] {
                    for mut lane in self.kernel.lanes_mut(axis) {
                        lane -= lane.dot(&shares) / shares.sum();
                    }
                }
            }
        }
        (self.unit, self.roots) = (1.0 / penalties[0], (curvature * &shares).sqrt());
        self.factor.factor(|i, j| {
            f64::from(i == j) + self.unit * self.roots[i] * self.kernel[[i, j]] * self.roots[j]
        })
    }

    /// Multiplies a table by the inverse, but for its intercepts. `means` are those of the columns, if it has any.
    pub(super) fn solve(
        &mut self,
        risk: &EmpiricalRisk,
        means: Option<&Array1<f64>>,
        mut table: ArrayViewMut2<'_, f64>,
    ) {
        let (own, features) = (risk.selection.listed(), risk.columns() - usize::from(means.is_some()));
        let inverse = (self.unit * &self.ratios).insert_axis(Axis(1));
        let mut first = &table * &inverse;
        if let Some(means) = means {
            let intercepts = -means.dot(&first.slice(s![..features, ..]));
            first.row_mut(features).assign(&intercepts);
        }
        let weights = first.as_slice().expect("it is new");
        let (mut scores, mut pulled) =
            (Array2::zeros((risk.len(), risk.outputs())), Array2::zeros(table.dim()));
        risk.design.map(own.rows(), weights, scores.as_slice_mut().expect("it is new"), |i, scores, slot| {
            slot.iter_mut().zip(scores).for_each(|(entry, score)| *entry = self.roots[i] * *score);
        });
        self.factor.solve(scores.view_mut());
        risk.design.pull_back(own.rows(), weights, pulled.as_slice_mut().expect("it is new"), |i, line| {
            line.iter_mut().zip(scores.row(i)).for_each(|(entry, score)| *entry = self.roots[i] * score);
            0.0
        });
        if let Some(means) = means {
            let totals = pulled.row(features).to_owned();
            pulled.outer_iter_mut().zip(means).for_each(|(mut row, mean)| row.scaled_add(-mean, &totals));
        }
        pulled *= &inverse;
        first -= &pulled;
        table.slice_mut(s![..features, ..]).assign(&first.slice(s![..features, ..]));
    }
}
