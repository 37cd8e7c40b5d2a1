//! What the builder knows of a part of the formula.

use crate::function::Function;
use crate::tape::Span;
use crate::{Group, Shape};

/// A part of the formula.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Value {
    pub(crate) offset: usize,
    pub(crate) shape: Shape,
    /// Whether it depends on x, and on y.
    pub(crate) uses: [bool; 2],
    /// Whether its slope in y can jump.
    pub(crate) has_kink: bool,
    /// A hash of how it is worked out, which parts that are written alike share.
    pub(crate) form: u64,
    /// The offset of its square, for a root, a norm or an absolute value, whose square is smooth at 0 though it is not.
    pub(crate) square: Option<usize>,
}

impl Value {
    pub(crate) fn span(self) -> Span {
        Span { offset: self.offset, size: self.shape.size() }
    }

    pub(crate) fn is_constant(self) -> bool {
        self.uses == [false; 2]
    }

    pub(crate) fn kinked(self) -> Self {
        Self { has_kink: self.uses[Group::Y as usize], ..self }
    }
}

/// A value whose square is known, multiplied and divided by others.
#[derive(Clone)]
pub(crate) struct ScaledRoot {
    pub(crate) root: Value,
    pub(crate) square: usize,
    pub(crate) factors: Vec<(Function, Value)>,
}
