//! The steps of a federated method: given, or derived from the clients' curvatures.

use bilevel_core::{Failure, Vector};
use bilevel_linalg::Spectrum;
use bilevel_solvers::{StepKey, StepRule};

/// How far a client's derived steps take it in one round, in units of 1/L. The answer's bias grows with it.
pub(super) const DRIFT: f64 = 0.1;

pub(super) struct StepKeys {
    pub(super) server: [StepKey; 2],
    pub(super) local: [StepKey; 3],
    /// p_i, for every client.
    pub(super) weights: Vec<f64>,
    /// Whether a round is one step of every client, and so a step on the whole problem.
    pub(super) is_whole: bool,
}

impl StepKeys {
    /// The server's step sizes for y and v, and the clients' for x, y and v. `spectra` measures every client's Hessian.
    pub(super) fn steps(
        &self,
        rule: &mut StepRule<'_>,
        x: &Vector,
        y: &Vector,
        spectra: impl FnOnce() -> Vec<Spectrum>,
    ) -> Result<([f64; 2], [f64; 3]), Failure> {
        rule.measure_by(x, y, |_| {
            let all = spectra();
            let weighted = || all.iter().zip(&self.weights);
            let mean = |end: fn(&Spectrum) -> f64| weighted().map(|(ends, p)| p * end(ends)).sum();
            let steepest = all.iter().map(|ends| ends.greatest).fold(0.0, f64::max);
            let greatest = if self.is_whole { mean(|ends| ends.greatest) } else { steepest };
            Ok(Spectrum { least: mean(|ends| ends.least), greatest })
        })?;
        Ok((self.server.map(|key| rule.step(key)), self.local.map(|key| rule.step(key))))
    }
}
