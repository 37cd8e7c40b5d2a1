//! Extreme eigenvalues by the Lanczos process.

use ndarray::Array2;

use crate::{Random, Vector, VectorExt, symmetric_eigenvalues};

/// The ends of a symmetric matrix's spectrum. Both are NaN if a product was not finite.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Spectrum {
    /// The least eigenvalue, or an estimate of it from above.
    pub least: f64,
    /// The greatest eigenvalue, or an estimate of it from below.
    pub greatest: f64,
}

/// Estimates both ends of the spectrum from at most `steps` calls of `product(v, out)`.
///
/// The answer is exact once `steps` reaches `size`, and the same on every call.
pub fn extreme_eigenvalues(
    size: usize,
    steps: usize,
    mut product: impl FnMut(&Vector, &mut Vector),
) -> Spectrum {
    let steps = steps.min(size);
    let mut random = Random::new(0, "lanczos");
    let mut next = random.normal_array(size);
    let mut basis: Vec<Vector> = Vec::with_capacity(steps);
    let mut tridiagonal = Array2::zeros((steps, steps));
    let mut largest_product = 0.0_f64;
    for k in 0..steps {
        let length = next.norm();
        if k > 0 {
            if length <= 1e-13 * largest_product {
                break;
            }
            (tridiagonal[[k, k - 1]], tridiagonal[[k - 1, k]]) = (length, length);
        }
        basis.push(&next / length);
        product(&basis[k], &mut next);
        largest_product = largest_product.max(next.norm());
        tridiagonal[[k, k]] = next.dot(&basis[k]);
        // Twice, since once leaves the rounding of a nearly cancelled vector in it.
        for earlier in basis.iter().chain(&basis) {
            next.scaled_add(-next.dot(earlier), earlier);
        }
    }
    let reached = tridiagonal.slice(ndarray::s![..basis.len(), ..basis.len()]);
    match symmetric_eigenvalues(reached).as_deref() {
        Some(values @ [least, ..]) => Spectrum { least: *least, greatest: values[values.len() - 1] },
        _ => Spectrum { least: f64::NAN, greatest: f64::NAN },
    }
}
