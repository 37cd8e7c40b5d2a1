//! The steps of a federated method: given, or derived from the clients' curvatures.

use bilevel_core::{Failure, Vector};
use bilevel_linalg::Spectrum;
use bilevel_solvers::{StepKey, StepRule};

/// How far a client's derived steps take it in one round, in units of 1/L. The answer's bias grows with it.
pub(super) const DRIFT: f64 = 0.1;

pub(super) struct Steps {
    pub(super) gamma_y: f64,
    pub(super) gamma_v: f64,
    /// The clients' step sizes for x, y and v.
    pub(super) local: [f64; 3],
}

pub(super) struct StepKeys {
    pub(super) server: [StepKey; 2],
    pub(super) local: [StepKey; 3],
    /// p_i, for every client.
    pub(super) weights: Vec<f64>,
    /// Whether a round is one step of every client, and so a step on the whole problem.
    pub(super) is_whole: bool,
}

impl StepKeys {
    /// `spectra` measures every client's Hessian.
    pub(super) fn steps(
        &self,
        rule: &mut StepRule<'_>,
        x: &Vector,
        y: &Vector,
        spectra: impl FnOnce() -> Vec<Spectrum>,
    ) -> Result<Steps, Failure> {
        rule.measure_by(x, y, |_| {
            let all = spectra();
            let mean = |end: fn(&Spectrum) -> f64| {
                all.iter().zip(&self.weights).map(|(ends, p)| p * end(ends)).sum()
            };
            let steepest = all.iter().map(|ends| ends.greatest).fold(0.0, f64::max);
            let greatest = if self.is_whole { mean(|ends| ends.greatest) } else { steepest };
            Ok(Spectrum { least: mean(|ends| ends.least), greatest })
        })?;
        let [gamma_y, gamma_v] = self.server.map(|key| rule.step(key));
        Ok(Steps { gamma_y, gamma_v, local: self.local.map(|key| rule.step(key)) })
    }
}
