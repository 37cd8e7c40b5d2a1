//! Estimators that work on the columns of a sparse linear model: a file for each method, and the solvers under them.

mod active_set;
mod admm_bda;
mod bda;
mod conic;
mod folds;
mod gap;
mod igjo;
mod loss;
mod pgm_bda;
mod settings;
mod support;
mod vf_idca;

use bilevel_core::structure::{Block, Strength};

/// Blocks that may join a working set at once, if the support is smaller.
const FEWEST_NEWCOMERS: usize = 50;
/// Added to a Hessian's diagonal, relative to it. Duplicate columns, or more of them than rows, make it singular.
const DAMPING: f64 = 1e-11;

/// The columns of the chosen blocks, in order.
fn columns_of<'a>(blocks: &'a [Block], chosen: &'a [usize]) -> impl Iterator<Item = usize> + 'a {
    chosen.iter().flat_map(|&block| blocks[block].columns.clone())
}

/// Whether a block has neither a penalty nor a bound, so that nothing holds it at 0.
fn is_free(block: &Block) -> bool {
    block.owner.is_none() && !block.is_nonnegative
}

/// Whether a block is in the support: it is not 0, or is free.
fn is_in_support(block: &Block, y: &[f64]) -> bool {
    is_free(block) || block.norm(y) > 0.0
}

/// Narrows the rising `chosen` blocks down to a working set: the support, and as many again of those whose gradient
/// in `pulls` is the greatest share of their penalty, and at least the share `near`.
fn narrow(chosen: &mut Vec<usize>, blocks: &[Block], x: &[Strength], y: &[f64], pulls: &[f64], near: f64) {
    let share = |block: usize| blocks[block].pull(pulls) / x[block].l1;
    let rank = |&block: &usize| if is_in_support(&blocks[block], y) { f64::INFINITY } else { share(block) };
    chosen.retain(|block| rank(block) >= near);
    let support = chosen.iter().filter(|&&block| is_in_support(&blocks[block], y)).count();
    let size = support + support.max(FEWEST_NEWCOMERS);
    if chosen.len() > size {
        chosen.select_nth_unstable_by(size, |a, b| rank(b).total_cmp(&rank(a)).then(a.cmp(b)));
        chosen.truncate(size);
        chosen.sort_unstable();
    }
}
