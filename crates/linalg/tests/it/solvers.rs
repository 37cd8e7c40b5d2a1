//! Conjugate gradients, Lanczos and the factorisations on matrices whose answers are known.

use bilevel_linalg::{
    Breakdown, CgLimits, Cholesky, ConjugateGradient, Random, Svd, SymmetricOperator, Vector,
};
use bilevel_linalg::{VectorExt, extreme_eigenvalues, symmetric_eigenvalues};
use ndarray::{Array2, array};

struct Diagonal(Vector);

impl SymmetricOperator for Diagonal {
    fn apply(&mut self, v: &Vector, out: &mut Vector) {
        out.assign(&(&self.0 * v));
    }

    fn precondition(&mut self, r: &Vector, out: &mut Vector) {
        out.assign(&(r / &self.0));
    }
}

fn solve(diagonal: Vector, steps: usize, preconditioned: bool) -> Result<(usize, f64), Breakdown> {
    let (b, mut v) = (Vector::ones(diagonal.len()), Vector::zeros(diagonal.len()));
    let limits = CgLimits { steps, tolerance: 1e-13, preconditioned };
    let outcome =
        ConjugateGradient::new(b.len()).solve(&mut Diagonal(diagonal.clone()), &b, &mut v, limits)?;
    let exact = 1.0 / diagonal;
    Ok((outcome.steps, v.distance(&exact) / exact.norm()))
}

#[test]
fn conjugate_gradients_converge_at_their_rate_at_any_scale() {
    for scale in [1e-12, 1.0, 1e12] {
        let diagonal = scale * Vector::linspace(1.0, 100.0, 300);
        assert!(solve(diagonal.clone(), 40, false).unwrap().1 <= 20.0 * (9.0_f64 / 11.0).powi(40));
        assert!(matches!(solve(diagonal, 40, true), Ok((1, error)) if error < 1e-15));
    }
}

#[test]
fn conjugate_gradients_name_a_breakdown() {
    assert_eq!(solve(array![1.0, 0.0], 9, false), Err(Breakdown::Singular));
    assert_eq!(solve(array![1.0, 2.0, -0.5], 9, false), Err(Breakdown::Indefinite));
    assert_eq!(solve(array![1.0, f64::NAN], 9, false), Err(Breakdown::NonFinite));
}

#[test]
fn lanczos_finds_both_ends() {
    let repeated = array![2.0, 2.0, -3.0, 2.0, -3.0];
    for (diagonal, least, greatest) in
        [(Vector::linspace(-3.0, 2.0, 30), -3.0, 2.0), (repeated, -3.0, 2.0), (Vector::zeros(3), 0.0, 0.0)]
    {
        let spectrum = extreme_eigenvalues(diagonal.len(), 100, |v, out| out.assign(&(&diagonal * v)));
        assert!(
            (spectrum.least - least).abs() < 1e-12 && (spectrum.greatest - greatest).abs() < 1e-12,
            "{spectrum:?}"
        );
    }
    assert!(extreme_eigenvalues(3, 3, |_, out| out.fill(f64::NAN)).greatest.is_nan());
}

#[test]
fn factorisations_reproduce_their_matrix() {
    let mut random = Random::new(0, "factor");
    for case in 0..300 {
        // Products of thin matrices, so that many are short of full rank.
        let [rows, inner, columns] = [0; 3].map(|_| 1 + random.index(6));
        let mut draw = |shape: (usize, usize)| random.normal_array(shape);
        let matrix = draw((rows, inner)).dot(&draw((inner, columns)));
        let (svd, gram) = (Svd::new(matrix.view()).unwrap(), matrix.t().dot(&matrix));
        assert!((svd.compose() - &matrix).iter().all(|error| error.abs() < 1e-11), "case {case}");
        let eigenvalues = symmetric_eigenvalues(gram.view()).unwrap();
        assert!(
            svd.values.iter().zip(eigenvalues.iter().rev()).all(|(s, e)| (s * s - e).abs() < 1e-10),
            "case {case}"
        );

        let shifted: Array2<f64> = gram + Array2::<f64>::eye(columns);
        let (mut factor, mut identity) = (Cholesky::new(columns), shifted.clone());
        assert!(factor.factor(|i, j| shifted[[i, j]]));
        factor.solve(identity.view_mut());
        assert!(
            (identity - Array2::<f64>::eye(columns)).iter().all(|error| error.abs() < 1e-12),
            "case {case}"
        );
        assert!(!factor.factor(|i, j| -shifted[[i, j]]));
    }
}

#[test]
fn a_large_factor_solves_any_number_of_sides() {
    let mut random = Random::new(0, "sides");
    let root = random.normal_array((75, 75));
    let matrix = root.dot(&root.t()) + Array2::<f64>::eye(75);
    let mut factor = Cholesky::new(75);
    assert!(factor.factor(|i, j| matrix[[i, j]]));
    for sides in [1, 2, 16, 17, 35] {
        let want = random.normal_array((75, sides));
        let mut got = matrix.dot(&want);
        factor.solve(got.view_mut());
        assert!((got - want).iter().all(|error| error.abs() < 1e-11), "{sides} sides");
    }
}
