//! The checks of each paper. docs/methods/ states each result, and says which formulas are our reconstruction.

mod admm_bda;
mod aid_itd;
mod bic_gaffa;
mod distributed;
mod meha;
mod single_loop;
mod zeroth_order;

use crate::Check;

pub(crate) const ALL: &[&[Check]] = &[
    aid_itd::CHECKS,
    meha::CHECKS,
    bic_gaffa::CHECKS,
    single_loop::CHECKS,
    admm_bda::CHECKS,
    zeroth_order::CHECKS,
    distributed::CHECKS,
];
