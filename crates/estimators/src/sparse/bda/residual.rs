//! A loss as a plain function of the scaled residuals: `|r|^2 / 2`, a norm, or the quantile loss.

use bilevel_core::structure::{Loss, WeightedRows};
use bilevel_core::{Checked, SettingError};

/// A and b with their rows scaled, so that the loss needs no shares.
#[derive(Clone)]
pub(crate) struct ScaledRows<'p> {
    pub(crate) rows: &'p WeightedRows,
    /// The factor on each row, and its square.
    pub(crate) scales: Vec<f64>,
    pub(crate) weights: Vec<f64>,
    pub(crate) b: Vec<f64>,
    buffer: Vec<f64>,
}

impl<'p> ScaledRows<'p> {
    pub(crate) fn new(rows: &'p WeightedRows, loss: Residual) -> Self {
        let scales = Vec::from_iter(rows.shares.iter().map(|&share| match loss {
            Residual::Squared | Residual::L2 => share.sqrt(),
            Residual::L1 | Residual::Quantile(_) => share,
            Residual::Linf => f64::from(share > 0.0),
        }));
        let scaled = |v: &[f64]| Vec::from_iter(v.iter().zip(&scales).map(|(entry, scale)| entry * scale));
        Self { rows, weights: scaled(&scales), b: scaled(&rows.targets), buffer: scales.clone(), scales }
    }

    /// `out = A y`, over the given columns.
    pub(crate) fn product(&self, columns: &[usize], y: &[f64], out: &mut [f64]) {
        out.fill(0.0);
        for &column in columns.iter().filter(|&&column| y[column] != 0.0) {
            self.rows.matrix.add(column, y[column], out);
        }
        out.iter_mut().zip(&self.scales).for_each(|(entry, scale)| *entry *= scale);
    }

    /// The entries of `A' v`, by column.
    pub(crate) fn transposed(&mut self, v: impl Iterator<Item = f64>) -> impl Fn(usize) -> f64 {
        self.buffer.iter_mut().zip(v).zip(&self.scales).for_each(|((entry, v), scale)| *entry = scale * v);
        |column| self.rows.matrix.dot(column, &self.buffer)
    }
}

pub(crate) fn dot(left: &[f64], right: &[f64]) -> f64 {
    left.iter().zip(right).map(|(a, b)| a * b).sum()
}

fn sum_norm(v: &[f64]) -> f64 {
    v.iter().map(|entry| entry.abs()).sum()
}

fn max_norm(v: &[f64]) -> f64 {
    v.iter().fold(0.0, |largest, entry| entry.abs().max(largest))
}

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Residual {
    Squared,
    L1,
    L2,
    Linf,
    Quantile(f64),
}

impl Residual {
    pub(crate) fn of(loss: Loss, rows: &WeightedRows) -> Checked<Self> {
        match loss {
            Loss::Squared => Ok(Self::Squared),
            Loss::L1 => Ok(Self::L1),
            Loss::L2 => Ok(Self::L2),
            Loss::Linf => Ok(Self::Linf),
            Loss::Quantile => Ok(Self::Quantile(rows.parameter)),
            _ => Err(SettingError::new("the loss is not one of the residuals; use `support-implicit`")),
        }
    }

    pub(crate) fn value(self, r: &[f64]) -> f64 {
        match self {
            Self::Squared => dot(r, r) / 2.0,
            Self::L1 => sum_norm(r),
            Self::L2 => dot(r, r).sqrt(),
            Self::Linf => max_norm(r),
            Self::Quantile(q) => r.iter().map(|&r| r * (f64::from(r > 0.0) - q)).sum(),
        }
    }

    /// The factor, 1 or more, by which multipliers must shrink to be feasible.
    pub(crate) fn excess(self, z: &[f64]) -> f64 {
        match self {
            Self::Squared => 1.0,
            Self::L1 => max_norm(z).max(1.0),
            Self::L2 => dot(z, z).sqrt().max(1.0),
            Self::Linf => sum_norm(z).max(1.0),
            Self::Quantile(q) => z.iter().map(|&z| z / (f64::from(z > 0.0) - q)).fold(1.0, f64::max),
        }
    }

    /// The proximal map of `t loss` at c. At a tie it takes the inactive side.
    pub(crate) fn prox(self, t: f64, c: &[f64], out: &mut [f64]) {
        let pairs = out.iter_mut().zip(c);
        match self {
            Self::Squared => pairs.for_each(|(out, c)| *out = c / (1.0 + t)),
            Self::L1 => pairs.for_each(|(out, &c)| *out = c - c.max(-t).min(t)),
            Self::Quantile(q) => pairs.for_each(|(out, &c)| *out = c - c.max(-t * q).min(t * (1.0 - q))),
            Self::L2 => {
                let factor = (1.0 - t / dot(c, c).sqrt()).max(0.0);
                pairs.for_each(|(out, c)| *out = factor * c);
            }
            Self::Linf => {
                let level = ceiling(t, c);
                pairs.for_each(|(out, &c)| *out = c.max(-level).min(level));
            }
        }
    }

    /// Multiplies v by that map's generalised Jacobian P, which is symmetric.
    pub(crate) fn apply_jacobian(self, t: f64, c: &[f64], v: &mut [f64]) {
        match self {
            Self::Squared => v.iter_mut().for_each(|v| *v /= 1.0 + t),
            Self::L1 => v.iter_mut().zip(c).for_each(|(v, c)| *v = if c.abs() > t { *v } else { 0.0 }),
            Self::Quantile(q) => {
                let held = v.iter_mut().zip(c).filter(|(_, c)| (-t * q..=t * (1.0 - q)).contains(c));
                held.for_each(|(v, _)| *v = 0.0);
            }
            Self::L2 => {
                let norm = dot(c, c).sqrt();
                let (keep, along) =
                    if norm > t { (1.0 - t / norm, t * dot(c, v) / norm.powi(3)) } else { (0.0, 0.0) };
                v.iter_mut().zip(c).for_each(|(v, c)| *v = keep * *v + along * c);
            }
            Self::Linf => {
                let (level, largest) = (ceiling(t, c), max_norm(c));
                if level == 0.0 {
                    return v.fill(0.0);
                }
                // The entries that are cut off move together. Rounding must not leave the largest one out.
                let is_cut = |c: f64| c.abs() > level || c.abs() == largest;
                let cut = c.iter().zip(&*v).filter(|&(&c, _)| is_cut(c));
                let (sum, count) =
                    cut.fold((0.0, 0.0), |(sum, count), (c, v)| (sum + c.signum() * v, count + 1.0));
                let cut = v.iter_mut().zip(c).filter(|&(_, &c)| is_cut(c));
                cut.for_each(|(v, c)| *v = c.signum() * sum / count);
            }
        }
    }
}

/// The level above which the entries of |c| add up to t, or 0 if all of them fall short (Michelot 1986).
fn ceiling(t: f64, c: &[f64]) -> f64 {
    let mut level = (max_norm(c) - t).max(0.0);
    loop {
        let above = c.iter().map(|entry| entry.abs()).filter(|&size| size > level);
        let (sum, count) = above.fold((0.0, 0.0), |(sum, count), size| (sum + size, count + 1.0));
        match (sum - t) / count {
            next if next > level => level = next,
            _ => return level,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Exact, since `c - prox` is then `t` times a subgradient at the prox.
    #[test]
    fn each_prox_meets_its_optimality_condition_and_its_jacobian() {
        let mut random = bilevel_core::Random::new(0, "prox");
        for case in 0..500 {
            let loss =
                [Residual::Squared, Residual::L1, Residual::L2, Residual::Linf, Residual::Quantile(0.8)]
                    [case % 5];
            let t = random.uniform(0.1, 5.0);
            let [c, v]: [[f64; 6]; 2] = std::array::from_fn(|_| std::array::from_fn(|_| random.normal()));
            let prox = |step: f64| {
                let mut out = [0.0; 6];
                loss.prox(t, &std::array::from_fn::<_, 6, _>(|i| c[i] + step * v[i]), &mut out);
                out
            };
            let (r, mut change) = (prox(0.0), v);
            let z: [f64; 6] = std::array::from_fn(|i| (c[i] - r[i]) / t);
            let conjugate = if loss == Residual::Squared { loss.value(&z) } else { 0.0 };
            assert!(loss.excess(&z) < 1.0 + 1e-12);
            assert!((loss.value(&r) + conjugate - dot(&z, &r)).abs() < 1e-12);
            loss.apply_jacobian(t, &c, &mut change);
            let difference = |i: usize| (prox(1e-7)[i] - prox(-1e-7)[i]) / 2e-7;
            assert!((0..6).all(|i| (difference(i) - change[i]).abs() < 1e-7), "{case}");
        }
    }
}
