//! Whether a model may leave the units of release 0.1.0, in which that release's checkpoints hold y.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use bilevel_core::Context;

/// An input of a problem's [`Context`]. Without one, values far from 0 are centred, and empty columns left out.
#[doc(hidden)]
#[derive(Debug)]
pub struct Centring {
    is_allowed: bool,
    is_wanted: AtomicBool,
}

impl Centring {
    /// One that no problem has asked yet.
    pub fn new(is_allowed: bool) -> Self {
        Self { is_allowed, is_wanted: false.into() }
    }

    /// Whether the problem that was built with it has centred or left out anything that the release did not.
    pub fn was_used(&self) -> bool {
        self.is_allowed && self.is_wanted.load(Ordering::Relaxed)
    }

    pub(crate) fn of(context: &Context) -> Arc<Self> {
        context.input().unwrap_or_else(|| Arc::new(Self::new(true)))
    }

    /// Whether to make a change that the data may call for.
    pub(crate) fn applies(&self, is_called_for: bool) -> bool {
        self.is_wanted.fetch_or(is_called_for, Ordering::Relaxed);
        is_called_for && self.is_allowed
    }
}
