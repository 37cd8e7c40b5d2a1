//! What a problem asks of a method, which the method must opt in to.

/// A part of a problem that a method could overlook, and so give a wrong answer with no sign of it.
///
/// A [`Feature`](crate::Feature) is an offer, which a method is free to ignore. A demand is the reverse: a method is
/// refused unless its [`Info::handles`](crate::Info::handles) names it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Demand {
    /// Constraints on x and y that the leader must keep, beyond the bounds on x.
    UpperConstraints,
    /// Constraints on y that the follower must keep, beyond the bounds on y.
    LowerConstraints,
}

impl Demand {
    /// Its name in lists and in JSON.
    pub fn name(self) -> &'static str {
        match self {
            Self::UpperConstraints => "upper-constraints",
            Self::LowerConstraints => "lower-constraints",
        }
    }

    /// A phrase that can follow "handles".
    pub fn phrase(self) -> &'static str {
        match self {
            Self::UpperConstraints => "constraints on the upper level",
            Self::LowerConstraints => "constraints on the lower level",
        }
    }
}
