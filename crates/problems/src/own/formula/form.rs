//! Reads from the formulas whether a problem is linear or quadratic.

use bilevel_core::{Form, VectorExt};
use bilevel_formula::{Degree, Formula};
use bilevel_linalg::Cholesky;

use super::constraints::Rows;
use crate::own::variables::Variables;

/// The most entries of x and y whose Hessians are factored: with bounds alone, and with constraints.
const MOST_ENTRIES: [usize; 2] = [100, 1000];
/// Gradients are affine, so a long step differences them with the least rounding.
const LONG_STEP: f64 = 1024.0;

pub(super) fn form([upper, lower]: [&Formula; 2], rows: &[Rows; 2], [x, y]: [&Variables; 2]) -> Form {
    let (of_lower, sizes) = (lower.degree(), [x.start.flat().len(), y.start.flat().len()]);
    let mut form = Form::default();
    form.is_lower_quadratic = of_lower.in_y <= 2 && rows[1].all(|degree| degree.in_y <= 1);
    form.is_lower_linear = form.is_lower_quadratic && of_lower.in_y <= 1;
    form.is_linear_quadratic = of_lower.with_y <= 2
        && of_lower.total < Degree::NONE
        && upper.degree().total <= 2
        && rows.iter().all(|level| level.all(|degree| degree.total <= 1))
        && sizes[0] + sizes[1] <= MOST_ENTRIES[usize::from(!rows.iter().all(Rows::is_empty))]
        && is_convex(upper, sizes, 0)
        && is_convex(lower, sizes, sizes[0]);
    form
}

/// Whether a formula is convex in the entries of x and y from `first` on, in which it must be quadratic.
fn is_convex(formula: &Formula, [x, y]: [usize; 2], first: usize) -> bool {
    let gradient = |moved: Option<usize>| {
        let point = Vec::from_iter((0..x + y).map(|i| if Some(i) == moved { LONG_STEP } else { 0.0 }));
        let mut gradient = vec![0.0; x + y];
        formula.joint_gradient(&point[..x], &point[x..], &[1.0], &mut gradient);
        gradient.split_off(first)
    };
    let (here, there) = (gradient(None), Vec::from_iter((first..x + y).map(|i| gradient(Some(i)))));
    // The diagonal is raised by its rounding, so that a singular Hessian passes.
    Cholesky::new(here.len()).factor(|i, j| match there[i][j] - here[j] {
        entry if i == j => entry * (1.0 + 1e-10) + 1e-200,
        entry => entry,
    })
}
