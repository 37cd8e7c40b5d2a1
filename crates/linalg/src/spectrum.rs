//! Extreme eigenvalues by the Lanczos process.

use ndarray::Array2;

use crate::{Random, Vector, symmetric_eigenvalues};

/// The ends of a symmetric matrix's spectrum. Both are NaN if a product was not finite.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Spectrum {
    /// The least eigenvalue, or an estimate of it from above.
    pub least: f64,
    /// The greatest eigenvalue, or an estimate of it from below.
    pub greatest: f64,
}

/// Estimates both ends of the spectrum from at most `steps` calls of `product(v, out)`.
///
/// The answer is exact once `steps` reaches `size`, and the same on every call.
pub fn extreme_eigenvalues(size: usize, steps: usize, product: impl FnMut(&Vector, &mut Vector)) -> Spectrum {
    preconditioned_eigenvalues(size, steps, product, |_| {})
}

/// As [`extreme_eigenvalues`], of `M^-1 H`, where `precondition` multiplies by the inverse of a positive definite M.
pub fn preconditioned_eigenvalues(
    size: usize,
    steps: usize,
    mut product: impl FnMut(&Vector, &mut Vector),
    mut precondition: impl FnMut(&mut Vector),
) -> Spectrum {
    let steps = steps.min(size);
    let mut next: Vector = Random::new(0, "lanczos").normal_array(size);
    // Each `M q` beside its q. The q are orthonormal in the inner product of M.
    let mut basis: Vec<(Vector, Vector)> = Vec::with_capacity(steps);
    let mut tridiagonal = Array2::zeros((steps, steps));
    let mut largest_entry = 0.0_f64;
    for k in 0..steps {
        let mut scaled = next.clone();
        precondition(&mut scaled);
        let length = next.dot(&scaled).abs().sqrt();
        if k > 0 {
            largest_entry = largest_entry.max(length);
            if length <= 1e-13 * largest_entry {
                break;
            }
            (tridiagonal[[k, k - 1]], tridiagonal[[k - 1, k]]) = (length, length);
        }
        basis.push((&next / length, scaled / length));
        product(&basis[k].1, &mut next);
        tridiagonal[[k, k]] = next.dot(&basis[k].1);
        largest_entry = largest_entry.max(tridiagonal[[k, k]].abs());
        // Twice, since once leaves the rounding of a nearly cancelled vector in it.
        for (unscaled, earlier) in basis.iter().chain(&basis) {
            next.scaled_add(-next.dot(earlier), unscaled);
        }
    }
    let reached = tridiagonal.slice(ndarray::s![..basis.len(), ..basis.len()]);
    match symmetric_eigenvalues(reached).as_deref() {
        Some(values @ [least, ..]) => Spectrum { least: *least, greatest: values[values.len() - 1] },
        _ => Spectrum { least: f64::NAN, greatest: f64::NAN },
    }
}
