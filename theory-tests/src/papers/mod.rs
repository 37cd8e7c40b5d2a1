//! The checks of each paper. docs/methods/ states each result, and says which formulas are our reconstruction.

mod admm_bda;
mod aid_itd;
mod distributed;
mod meha;
mod single_loop;
mod zeroth_order;

use crate::Check;

pub(crate) const ALL: &[&[Check]] = &[
    aid_itd::CHECKS,
    meha::CHECKS,
    single_loop::CHECKS,
    admm_bda::CHECKS,
    zeroth_order::CHECKS,
    distributed::CHECKS,
];
