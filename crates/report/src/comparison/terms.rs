//! What a comparison's config asks of its report.

use crate::figure::settings::FigureSettings;

/// The value of Phi whose cost is measured.
#[derive(Clone, Copy, Debug)]
pub enum Target {
    /// This value, on every seed.
    Value(f64),
    /// The one that leaves this share of the way from the start to the best Phi of the seed, as in the convergence
    /// test of Moré and Wild (2009).
    Gap(f64),
}

/// What a comparison's config asks of its report.
#[derive(Clone, Debug)]
pub struct Terms {
    /// The config's text.
    pub config: String,
    /// The name of each problem, which is empty if there is only the config's own, and its target.
    pub problems: Vec<(String, Option<Target>)>,
    /// The method from which the others' differences are taken.
    pub baseline: String,
    /// The user's figures, by name.
    pub figures: Vec<(String, FigureSettings)>,
}
