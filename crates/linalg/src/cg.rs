//! Conjugate gradients (Hestenes and Stiefel 1952) that notice a matrix which is not positive definite.

use crate::{Vector, VectorExt};

/// Curvatures further apart than this cannot be told from a singular matrix in double precision.
const SINGULAR_RATIO: f64 = 1e-14;
/// A right-hand side below this is scaled up, since the squares of its residuals would underflow.
const TINY: f64 = 1e-100;

/// A symmetric matrix `H`, known by its products.
pub trait SymmetricOperator {
    /// `out = H v`.
    fn apply(&mut self, v: &Vector, out: &mut Vector);

    /// `out = M^-1 r`, for a positive definite `M` that resembles `H`. The default is the identity.
    fn precondition(&mut self, r: &Vector, out: &mut Vector) {
        out.assign(r);
    }
}

/// When [`ConjugateGradient::solve`] stops.
#[derive(Clone, Copy, Debug)]
pub struct CgLimits {
    /// The most steps to take.
    pub steps: usize,
    /// The residual to reach, relative to the right-hand side.
    pub tolerance: f64,
    /// Whether to use the operator's preconditioner; residuals are then measured in its norm.
    pub preconditioned: bool,
}

impl CgLimits {
    /// A preconditioned solve to a tolerance, with steps to spare: rounding can make it need several times `size`.
    pub fn until(tolerance: f64, size: usize) -> Self {
        Self { steps: (100 + 10 * size).min(20_000), tolerance, preconditioned: true }
    }
}

/// Where conjugate gradients ended.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct CgOutcome {
    /// The steps taken.
    pub steps: usize,
    /// The residual, relative to the right-hand side.
    pub residual: f64,
}

/// Why conjugate gradients could not go on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Breakdown {
    /// A direction had no curvature.
    #[error("the matrix is singular")]
    Singular,
    /// A direction had negative curvature.
    #[error("the matrix is indefinite")]
    Indefinite,
    /// A product overflowed.
    #[error("a product is not finite")]
    NonFinite,
}

/// The solver's work vectors.
#[derive(Clone, Debug)]
pub struct ConjugateGradient {
    residual: Vector,
    preconditioned: Vector,
    direction: Vector,
    product: Vector,
}

impl ConjugateGradient {
    /// A solver for systems of one size.
    pub fn new(size: usize) -> Self {
        let zeros = || Vector::zeros(size);
        Self { residual: zeros(), preconditioned: zeros(), direction: zeros(), product: zeros() }
    }

    /// Improves `v` as a solution of `H v = b`. After a breakdown, `v` is the last iterate before it.
    pub fn solve(
        &mut self,
        operator: &mut (impl SymmetricOperator + ?Sized),
        b: &Vector,
        v: &mut Vector,
        limits: CgLimits,
    ) -> Result<CgOutcome, Breakdown> {
        if b.iter().all(|entry| entry.abs() < TINY)
            && let largest @ f64::MIN_POSITIVE.. = b.max_norm()
        {
            *v /= largest;
            // A start that is worlds away from so small a solution would only drown it.
            if v.max_norm() > 1.0 / TINY {
                v.fill(0.0);
            }
            let outcome = self.solve(operator, &(b / largest), v, limits);
            *v *= largest;
            return outcome;
        }
        self.residual.assign(b);
        let target = self.measure_residual(operator, limits)?;
        if target == 0.0 {
            v.fill(0.0);
            return Ok(CgOutcome { steps: 0, residual: 0.0 });
        }
        let mut size = target;
        if v.iter().any(|&entry| entry != 0.0) {
            operator.apply(v, &mut self.product);
            self.residual -= &self.product;
            size = self.measure_residual(operator, limits)?;
        }
        self.direction.assign(&self.preconditioned);
        let mut direction_size = size;
        let (mut flattest, mut steepest) = (f64::INFINITY, 0.0_f64);
        let mut steps = 0;
        while steps < limits.steps && size > limits.tolerance.powi(2) * target {
            operator.apply(&self.direction, &mut self.product);
            let curvature = self.direction.dot(&self.product);
            flattest = flattest.min(curvature / direction_size);
            steepest = steepest.max(curvature / direction_size);
            match flattest {
                _ if !curvature.is_finite() => return Err(Breakdown::NonFinite),
                flattest if flattest < -SINGULAR_RATIO * steepest => return Err(Breakdown::Indefinite),
                flattest if flattest <= SINGULAR_RATIO * steepest => return Err(Breakdown::Singular),
                _ => {}
            }
            v.scaled_add(size / curvature, &self.direction);
            self.residual.scaled_add(-size / curvature, &self.product);
            let next_size = self.measure_residual(operator, limits)?;
            let carry = next_size / size;
            self.direction.zip_mut_with(&self.preconditioned, |s, &z| *s = z + carry * *s);
            direction_size = next_size + carry * carry * direction_size;
            size = next_size;
            steps += 1;
        }
        Ok(CgOutcome { steps, residual: (size / target).sqrt() })
    }

    /// Preconditions the residual and returns its squared norm.
    fn measure_residual(
        &mut self,
        operator: &mut (impl SymmetricOperator + ?Sized),
        limits: CgLimits,
    ) -> Result<f64, Breakdown> {
        if limits.preconditioned {
            operator.precondition(&self.residual, &mut self.preconditioned);
        } else {
            self.preconditioned.assign(&self.residual);
        }
        let size = self.residual.dot(&self.preconditioned);
        if size.is_finite() { Ok(size.max(0.0)) } else { Err(Breakdown::NonFinite) }
    }
}
