//! ADMM-BDA.
//!
//! **Problem.** Choose the penalties x of `loss(A y - b) + R(x, y)` for the least validation loss F(y).
//!
//! **Assumptions.** The loss and R are convex, and need not be smooth. F is convex and L_F-smooth.
//! `zeta > sigma |A|^2`, so that `Q = zeta I - sigma A'A` is a metric, and `s < lambda_min(Q) / L_F`.
//!
//! **Algorithm.** Split `r = A y - b` (3). For j below J, take an ADMM step T on w = (r, z, y), and mix it with a
//! step of size `s / (j + 1)` down F. `bda::unroll` runs that loop and differentiates it (12). Without the mixing,
//! `bda::solved` runs T to its fixed point and differentiates that.
//!
//! **Guarantee.** T is firmly nonexpansive (Lemma IV.1). If the whole state is mixed, the distance to a saddle point
//! obeys (17). That y tends to the lower solution with the least F is observed, not proved.
//!
//! **Reference.** Xiao and others (2026). The formulas under its numbers are our reconstruction.

use bilevel_core::structure::{Fold, Strength, Structure};
use bilevel_core::{Checked, State};

use super::bda::residual::{Residual, ScaledRows};
use super::bda::steps::{AdmmSteps, GivenSteps};
use super::bda::{Bda, Mix, Point, Tape, blend, combine, metric::Metric, threshold::Threshold};

pub(super) struct AdmmBda<'p> {
    pub(super) a: ScaledRows<'p>,
    pub(super) loss: Residual,
    pub(super) soft: Threshold<'p>,
    pub(super) steps: AdmmSteps,
    /// `Q / sigma`, which is factored when it is first needed.
    metric: Option<Metric<'p>>,
    /// Room for a product with A.
    pub(super) image: Vec<f64>,
}

impl Bda for AdmmBda<'_> {
    const HAS_RESIDUALS: bool = true;

    fn step(&mut self, x: &[Strength], w: &Point, Tape { c, p }: &mut Tape, out: &mut Point) {
        let Self { a, loss, soft, image: e, .. } = self;
        let [sigma, eta, zeta, t] = self.steps.get();
        a.product(&soft.columns, &w.y, e);
        blend(e, 1.0, &a.b, -1.0); // e = A y - b
        combine(c, [e, &w.z, &w.r], |e, z, r| t * (sigma * e + z + eta * r)); // (4)
        loss.prox(t, c, &mut out.r); // (7)
        combine(&mut out.z, [e, &w.z, &out.r], |e, z, r| z + sigma * (e - r)); // (5)
        let pull = a.transposed(out.z.iter().zip(&w.z).map(|(next, z)| 2.0 * next - z));
        soft.columns.iter().for_each(|&i| p[i] = zeta * soft.scales[i] * w.y[i] - pull(i)); // (6)
        soft.apply(x, zeta, p, &mut out.y); // (8)
    }

    fn aggregate(&mut self, w: &mut Point, lower: &Point, q: &mut [f64], Mix { mu, nu, upper_step }: Mix) {
        self.divide_by_metric(q);
        blend(&mut w.y, 1.0, q, -upper_step); // (9)
        blend(&mut w.y, mu, &lower.y, 1.0 - mu); // (10)
        // The paper has nu = 0. With nu = mu, which is ours, r and z follow y.
        blend(&mut w.r, nu, &lower.r, 1.0 - nu);
        blend(&mut w.z, nu, &lower.z, 1.0 - nu);
        if nu > 0.0 {
            self.a.product(&self.soft.columns, q, &mut self.image);
            blend(&mut w.z, 1.0, &self.image, nu * upper_step * self.steps.sigma);
        }
    }

    fn metric_floor(&self) -> (&Threshold<'_>, f64) {
        let [sigma, _, zeta, _] = self.steps.get();
        (&self.soft, zeta - sigma * self.steps.norm)
    }

    fn adapt(&mut self, from: &Point, to: &Point) {
        self.steps.adapt(&self.soft, from, to);
    }

    fn state(&mut self, state: &mut State<'_>) {
        state.number("augmentation", &mut self.steps.sigma);
    }
}

impl<'p> AdmmBda<'p> {
    pub(super) fn new(structure: &'p Structure, fold: &'p Fold, given: GivenSteps) -> Checked<Self> {
        let loss = Residual::of(structure.loss, &fold.train)?;
        let a = ScaledRows::new(&fold.train, loss);
        let squares = given.zeta.is_none().then(|| a.rows.matrix.weighted_squares(&a.weights));
        let soft = Threshold::new(&structure.penalty.blocks, squares);
        let steps = AdmmSteps::new(given, loss, &a, soft.gram_norm(a.rows, &a.weights))?;
        Ok(Self { image: a.b.clone(), a, loss, soft, steps, metric: None })
    }

    /// `v = Q^-1 v`.
    pub(super) fn divide_by_metric(&mut self, v: &mut [f64]) {
        self.metric.get_or_insert_with(|| Metric::new(&self.a, &self.soft, self.steps.ratio())).divide(v);
        v.iter_mut().for_each(|entry| *entry /= self.steps.sigma);
    }
}
