//! Why a run cannot go on, with advice.

use bilevel_linalg::Breakdown;

use crate::Status;

/// A numerical failure. It is never passed off as a zero gradient.
#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum Failure {
    /// The lower Hessian has a direction without curvature.
    #[error(
        "the lower problem's Hessian is singular, so y may not be unique and has no derivative in x; add a \
         ridge term to the lower objective, or use an estimator that does not assume strong convexity, such as \
         `active-set` or `moreau`"
    )]
    Singular,
    /// The lower Hessian has a direction of negative curvature.
    #[error(
        "the lower problem's Hessian is indefinite, so y is not a minimiser; make the lower objective convex in y, \
         start y elsewhere, or use an estimator that does not assume strong convexity"
    )]
    Indefinite,
    /// A given step is beyond the range in which its iteration converges.
    #[error(
        "`{setting}` = {step} makes its iteration diverge: it must be below 2/L = {limit:.4e}; use half of that, \
         or leave it out to have it derived"
    )]
    StepTooLong {
        /// The key of the step.
        setting: &'static str,
        /// Its value.
        step: f64,
        /// Where divergence begins.
        limit: f64,
    },
    /// The named quantity is infinite or NaN.
    #[error(
        "{0} overflowed or is undefined; lower any step sizes that you gave or leave them out, and check the start \
         point and the scale of the data"
    )]
    NonFinite(&'static str),
    /// The named quantity has grown by many orders of magnitude.
    #[error(
        "{0} grows without limit; lower any step sizes that you gave or leave them out, and check that the \
         objective is bounded below"
    )]
    Unbounded(&'static str),
    /// A solve used up its steps.
    #[error(
        "{what} did not reach its tolerance in {steps} steps, so the lower problem is singular or very badly \
         conditioned; scale the data, add a ridge term, or loosen the estimator's `tolerance`"
    )]
    Unsolved {
        /// The solve.
        what: &'static str,
        /// The steps that it took.
        steps: usize,
    },
    /// Anything else; the text names the cause and the fix.
    #[error("{0}")]
    Other(String),
    /// The lower problem has no solution at this x, for the reason given.
    #[error("the lower problem has no solution at this x, since {0}")]
    NoResponse(&'static str),
}

impl Failure {
    /// The status of a run that ends with this failure.
    pub fn status(&self) -> Status {
        match self {
            Self::NonFinite(_) | Self::Unbounded(_) | Self::StepTooLong { .. } => Status::Diverged,
            _ => Status::Failed,
        }
    }

    /// Whether the failure may belong to the point alone, so that a shorter step could avoid it.
    pub fn is_local(&self) -> bool {
        !matches!(self, Self::Other(_))
    }
}

impl From<Breakdown> for Failure {
    fn from(breakdown: Breakdown) -> Self {
        match breakdown {
            Breakdown::Singular => Self::Singular,
            Breakdown::Indefinite => Self::Indefinite,
            Breakdown::NonFinite => Self::NonFinite("a Hessian product"),
        }
    }
}
