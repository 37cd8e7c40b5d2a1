//! How large a formula may be.

/// The most characters of one formula.
pub const MOST_CHARACTERS: usize = 100_000;
/// The deepest that brackets, calls, signs and powers may nest.
pub const MOST_DEPTH: usize = 100;
/// The most numbers that one evaluation may read or compute, counting each term of a matrix product.
pub const MOST_OPERATIONS: usize = 10_000_000;
