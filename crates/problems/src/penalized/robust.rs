//! What the Huber and the quantile loss need beside a solver: the size of the residuals, and an exact corner.

use bilevel_core::{Failure, SettingError, Work};

use crate::linear::{EmpiricalRisk, Loss, Newton, quantile};

/// Huber's (1964) threshold in deviations, at which the fit is 95% efficient under normal noise.
pub(super) const THRESHOLD: f64 = 1.345;
/// The width over which the quantile loss is rounded off during the search, in deviations.
pub(super) const WIDTH: f64 = 0.05;
/// The deviation of a normal variable over the median of its size.
const NORMAL: f64 = 1.4826;
/// The pilot holds out one row in so many, is fitted so many times, and needs so many rows.
const HELD_OUT: usize = 4;
const PILOT_ROUNDS: usize = 3;
const FEWEST_ROWS: usize = 12;
/// The final fit divides the width by this so many times, which leaves 2e-8 deviations.
const NARROWING: f64 = 4.0;
const STAGES: usize = 11;

/// A deviation of some numbers from 0 that outliers do not move, unless all are 0.
fn deviation(numbers: impl Iterator<Item = f64>, shares: &[f64]) -> Option<f64> {
    let sizes = Vec::from_iter(numbers.map(f64::abs));
    let mean = sizes.iter().zip(shares).map(|(size, share)| size * share).sum();
    [NORMAL * quantile(&sizes, shares, 0.5), mean].into_iter().find(|&size| size > 0.0)
}

/// The deviation of the residuals of a Huber fit, on training rows that it was not fitted to. The targets are
/// centred on their median.
pub(super) fn residual_deviation(
    select: &impl Fn(Option<Vec<usize>>) -> Result<EmpiricalRisk, SettingError>,
    features: usize,
) -> Result<f64, SettingError> {
    let [shares, targets] = select(None)?.shares_and_targets().map(|own| own.to_vec());
    let of_targets = deviation(targets.iter().copied(), &shares).unwrap_or(1.0);
    let used = Vec::from_iter((0..shares.len()).filter(|&row| shares[row] > 0.0));
    if used.len() < FEWEST_ROWS {
        return Ok(of_targets);
    }
    let part = |is_held_out: bool| {
        let rows = used.iter().enumerate().filter(|(place, _)| (place % HELD_OUT == 0) == is_held_out);
        select(Some(rows.map(|(_, &row)| row).collect()))
    };
    let (mut train, held_out) = (part(false)?, part(true)?);
    let [shares, targets] = held_out.shares_and_targets().map(|own| own.to_vec());
    // That of a prior under which the columns together explain as much as the noise.
    let penalties = vec![features as f64 / train.len() as f64; features];
    let (mut size, mut weights) = (of_targets, vec![0.0; train.columns()]);
    for _ in 0..PILOT_ROUNDS {
        train.loss = Loss::Huber { threshold: THRESHOLD * size };
        if Newton::new(&train, (&penalties, 1), false, &mut Work::default())
            .minimise(&mut weights, 1e-6)
            .is_err()
        {
            break;
        }
        let residuals =
            held_out.scores(&weights).into_iter().zip(&targets).map(|(score, target)| score - target);
        size = deviation(residuals, &shares).unwrap_or(size).max(1e-6 * of_targets);
    }
    Ok(size)
}

/// Moves the minimiser of a rounded quantile loss to that of the loss itself, through ever narrower roundings.
pub(super) fn sharpen(
    risk: &EmpiricalRisk,
    penalties: &[f64],
    is_nonnegative: bool,
    weights: &mut [f64],
) -> Result<(), Failure> {
    let Loss::Quantile { level, mut width } = risk.loss else { return Ok(()) };
    let (mut risk, mut before) = (risk.copy(), weights.to_vec());
    for stage in 0..=STAGES {
        risk.loss = Loss::Quantile { level, width };
        // In the end the weights are linear in the width.
        let ahead =
            |(now, before): (&f64, &f64)| if stage > 1 { now + (now - before) / NARROWING } else { *now };
        let mut next = Vec::from_iter(weights.iter().zip(&before).map(ahead));
        next.iter_mut()
            .take(if is_nonnegative { penalties.len() } else { 0 })
            .for_each(|own| *own = own.max(0.0));
        Newton::new(&risk, (penalties, 1), is_nonnegative, &mut Work::default())
            .minimise(&mut next, 1e-12)?;
        before.copy_from_slice(weights);
        weights.copy_from_slice(&next);
        width /= NARROWING;
    }
    Ok(())
}
