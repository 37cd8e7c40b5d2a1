//! A plan, its oracles and its estimator as one value.

use bilevel_core::{Estimator, Oracles};
use self_cell::self_cell;

use crate::Error;
use crate::plan::Plan;

type AnyEstimator<'p> = Box<dyn Estimator + 'p>;

// The oracles borrow the plan's problem, and the estimator borrows the oracles.
self_cell!(
    pub(super) struct WithOracles {
        owner: Plan,
        #[covariant]
        dependent: Oracles,
    }
);
self_cell!(
    pub(super) struct WithEstimator {
        owner: WithOracles,
        #[covariant]
        dependent: AnyEstimator,
    }
);

impl WithEstimator {
    pub(super) fn of(plan: Plan) -> Result<Self, Error> {
        let counted = WithOracles::new(plan, |plan| Oracles::new(&*plan.problem));
        Self::try_new(counted, |own| own.borrow_owner().estimator(own.borrow_dependent()))
    }
}
