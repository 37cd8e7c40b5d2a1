//! What the scan and the descent both go by.

/// How closely the search looks.
#[derive(Clone, Copy)]
pub(super) struct Resolution {
    pub(super) is_thorough: bool,
    /// Whether a scan goes on over a high ridge.
    pub(super) climbs: bool,
    pub(super) spacing: f64,
    pub(super) least_step: f64,
    /// A relative change of Phi that is not worth an estimate.
    pub(super) negligible: f64,
}
