//! The keys of each method, its entry in the registry, and how it is built.

use bilevel_core::structure::{Fold, Loss, Structure};
use bilevel_core::{Level, Vector};

use super::bda::steps::{GivenSteps, inverse_step};
use super::bda::unroll::{Aggregation, Unrolled};
use super::bda::{derivatives::Differentiable, solved::Solved, threshold::Threshold};
use super::folds::{CrossValidated, FoldOptions};
use super::{admm_bda::AdmmBda, igjo::GramIgjo, igjo::Igjo, pgm_bda::PgmBda, vf_idca::VfIdca};
use super::{conic::terms::Terms, loss::SmoothLoss};
use crate::plugin::*;

const USUAL_STEPS: usize = 300;
const USUAL_WEIGHT: f64 = 0.5;
/// With more entries of x than this, one reverse pass is cheaper than a tangent for each.
const MOST_TANGENTS: usize = 3;
/// Limits on the data of `vf-idca`, beyond which the factorisations of an interior-point method take minutes a round.
const MOST_ENTRIES: usize = 3_000_000;
const MOST_OF_SHORTER_SIDE: usize = 2000;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Differentiation {
    /// A tangent for each entry of x, which is carried from one estimate to the next.
    Forward,
    /// One pass back over the steps of this estimate, all of which are stored.
    Reverse,
}

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Mixing {
    /// Only y is mixed, as in the paper.
    Y,
    /// The residuals and the multipliers are mixed too, for which the descent inequality (17) holds.
    State,
}

/// ADMM-BDA: linearised ADMM on a loss of the residuals, which need not be smooth.
///
/// With `inner_steps`, or any of the four keys after it, each estimate takes that many steps, mixes each with a step
/// down F, and differentiates them all. Without, the same steps run unmixed, with restarts, until the duality gap is
/// small, and the solution is differentiated; then no validation row reaches y.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct AdmmBdaSettings {
    /// Steps for each estimate (J). Left out, it is 300 if one of the next four keys is given.
    inner_steps: Option<Count>,
    /// The weight of the step down F (mu), below 1. Left out, it is 0.5.
    aggregation: Option<Fraction>,
    /// The first step down F (s), which falls as 1/j. Left out, it is 0.9 of the longest that is allowed.
    upper_step: Option<Positive>,
    /// What is mixed with that step. Left out, it is `y`.
    mixing: Option<Mixing>,
    /// How the steps are differentiated. Left out, it is `forward` for up to three entries of x.
    differentiation: Option<Differentiation>,
    /// The factor on the augmented Lagrangian's square (sigma). Left out, it adapts as the run goes.
    augmentation: Option<Positive>,
    /// The proximal term on the residuals (eta). Left out, it is 0.
    residual_damping: Option<NonNegative>,
    /// The proximal term on y (zeta), above sigma |A|^2. Left out, it is 1.1 times that, column by column.
    linearization: Option<Positive>,
    /// The duality gap to reach without `inner_steps`, relative to the lower objective. Left out, it is 1e-6 in a
    /// search and 1e-9 for the reported model.
    tolerance: Option<Positive>,
}

impl Plugin for AdmmBdaSettings {
    const INFO: Info =
        Info::new("admm-bda", "Xiao and others (2026), equations 4 to 10 and 12, as we reconstruct them")
            .needs(Features::of(&[Feature::Structure, Feature::Residuals]))
            .offers(Features::of(&[Feature::Direction, Feature::Solved, Feature::Anywhere, Feature::Kinks]))
            .preference(110);
}
register!(estimator, AdmmBdaSettings);

impl AdmmBdaSettings {
    fn is_solved(&self) -> bool {
        let has_numbers =
            self.inner_steps.is_some() || self.aggregation.is_some() || self.upper_step.is_some();
        !has_numbers && self.mixing.is_none() && self.differentiation.is_none()
    }
}

impl EstimatorSettings for AdmmBdaSettings {
    fn build<'p>(&self, oracles: &'p Oracles<'p>, context: &Context) -> Built<'p> {
        let given = GivenSteps {
            sigma: self.augmentation.map(Positive::get),
            eta: self.residual_damping.map_or(0.0, NonNegative::get),
            zeta: self.linearization.map(Positive::get),
            may_adapt: self.augmentation.or(self.linearization).or(self.upper_step).is_none(),
        };
        if self.is_solved() {
            // Its error falls no faster than its gap, and a first-order method cannot be relied on below 1e-9.
            let options = solving(self.tolerance, 1e-4, 1e-9, 2000.0);
            let structure = oracles.sparse_models()?.whole()?;
            let admm = |model: usize| AdmmBda::new(structure, &structure.folds[model], given);
            let fitter = |model| Ok(Solved::new(structure, admm(model)?));
            return CrossValidated::build(oracles, context, options, fitter);
        }
        if self.tolerance.is_some() {
            return Err(SettingError::at("tolerance", NO_TOLERANCE));
        }
        let common = PgmBdaSettings {
            inner_steps: self.inner_steps.unwrap_or(Count::new(USUAL_STEPS)),
            aggregation: self.aggregation.unwrap_or(Fraction::new(USUAL_WEIGHT)),
            upper_step: self.upper_step,
            differentiation: self.differentiation,
            inner_step: None,
        };
        let mixes_state = self.mixing == Some(Mixing::State);
        common.unroll(oracles, context, mixes_state, |structure, fold| AdmmBda::new(structure, fold, given))
    }

    fn offers(&self, usual: Features) -> Features {
        usual.with_if(Feature::Solved, self.is_solved()).with_if(Feature::Anywhere, self.is_solved())
    }
}

/// PGM-BDA: proximal gradient steps on a smooth loss, each mixed with a step down F, and all differentiated.
#[derive(SmartDefault, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct PgmBdaSettings {
    /// Steps for each estimate (J).
    #[default(Count::new(USUAL_STEPS))]
    inner_steps: Count,
    /// The step size for y. Left out, it is 1/L, column by column.
    inner_step: Option<Positive>,
    /// The weight of the step down F (mu), below 1.
    #[default(Fraction::new(USUAL_WEIGHT))]
    aggregation: Fraction,
    /// The first step down F (s), which falls as 1/j. Left out, it is 0.9/L_F, column by column.
    upper_step: Option<Positive>,
    /// How the steps are differentiated. Left out, it is `forward` for up to three entries of x.
    differentiation: Option<Differentiation>,
}

impl Plugin for PgmBdaSettings {
    const INFO: Info =
        Info::new("pgm-bda", "Liu, Mu, Yuan, Zeng and Zhang (2020); a baseline of Xiao and others (2026)")
            .needs(Features::of(&[Feature::Structure, Feature::Gradients]))
            .offers(Features::of(&[Feature::Direction, Feature::Kinks]));
}
register!(estimator, PgmBdaSettings);

impl EstimatorSettings for PgmBdaSettings {
    fn build<'p>(&self, oracles: &'p Oracles<'p>, context: &Context) -> Built<'p> {
        oracles.sparse_models().and(oracles.gradients())?;
        let is_scaled = self.inner_step.or(self.upper_step).is_none();
        self.unroll(oracles, context, false, |structure, Fold { train: rows, .. }| {
            let squares = is_scaled.then(|| rows.matrix.weighted_squares(&rows.shares));
            let soft = Threshold::new(&structure.penalty.blocks, squares);
            let smoothness = structure.loss.greatest_curvature() * soft.gram_norm(rows, &rows.shares);
            let zeta = inverse_step(self.inner_step.map(Positive::get), smoothness)?;
            Ok(PgmBda { f: SmoothLoss::new(rows, structure.loss), soft, zeta })
        })
    }
}

impl PgmBdaSettings {
    /// The estimator that takes these settings' steps of a method.
    fn unroll<'p, M: Differentiable + 'p>(
        &self,
        oracles: &'p Oracles<'p>,
        context: &Context,
        mixes_state: bool,
        method: impl Fn(&'p Structure, &'p Fold) -> Checked<M>,
    ) -> Built<'p> {
        if self.aggregation.get() == 1.0 {
            let message = "must be below 1, or y never sees the training rows";
            return Err(SettingError::at("aggregation", message));
        }
        let structure = oracles.sparse_models()?.whole()?;
        if matches!(structure.loss, Loss::Poisson | Loss::Quantile | Loss::Softmax) {
            return Err(SettingError::new(
                "a fixed number of aggregated steps does not suit the Poisson, quantile or multinomial loss; leave \
                 the [estimator] table out",
            ));
        }
        let size = oracles.problem().start_x().len();
        let is_forward =
            self.differentiation.map_or(size <= MOST_TANGENTS, |way| way == Differentiation::Forward);
        let aggregation = Aggregation {
            steps: self.inner_steps.get(),
            mu: self.aggregation.get(),
            nu: if mixes_state { self.aggregation.get() } else { 0.0 },
            upper_step: self.upper_step.map(Positive::get),
            tangents: is_forward.then_some(size),
        };
        let products = 10.0 * aggregation.steps as f64;
        let options = FoldOptions {
            quality: Quality::Tracking,
            gap_share: 0.0,
            least_gap: 0.0,
            products,
            entries: None,
        };
        let fitter = |model: usize| {
            let fold = &structure.folds[model];
            Unrolled::new(structure, fold, method(structure, fold)?, aggregation)
        };
        CrossValidated::build(oracles, context, options, fitter)
    }
}

/// The options of a method that solves to the `given` gap, or else to one that follows the run's accuracy.
fn solving(given: Option<Positive>, gap_share: f64, least_gap: f64, products: f64) -> FoldOptions {
    let (gap_share, least_gap) = given.map_or((gap_share, least_gap), |given| (0.0, given.get()));
    FoldOptions { quality: Quality::Solved, gap_share, least_gap, products, entries: None }
}

/// Implicit differentiation on the coefficients that are not 0 (IGJO). The lower problem is solved by coordinate
/// descent and Newton steps on a working set, from the last solution, until its duality gap is small.
///
/// On the support S, it solves `H_SS v = F_S` and returns `-J v`, whatever the number of penalties.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct IgjoSettings {
    /// The duality gap to reach, relative to the lower objective. Left out, it is 1e-4 in a coarse search, 1e-7
    /// in a thorough one, and 1e-11 for the reported model; and a squared loss of few enough columns is solved exactly, from
    /// its Gram matrix.
    tolerance: Option<Positive>,
}

impl Plugin for IgjoSettings {
    const INFO: Info = Info::new("support-implicit", "Feng and Simon (2018); Bertrand and others (2022)")
        .needs(Features::of(&[Feature::Structure, Feature::Gradients]))
        .offers(Features::of(&[Feature::Direction, Feature::Solved, Feature::Anywhere, Feature::Kinks]))
        .aliases(&[Alias::new("igjo", "")])
        .preference(120);
}
register!(estimator, IgjoSettings);

impl EstimatorSettings for IgjoSettings {
    fn build<'p>(&self, oracles: &'p Oracles<'p>, context: &Context) -> Built<'p> {
        let (models, _) = (oracles.sparse_models()?, oracles.gradients()?);
        if self.tolerance.is_some() || !models.has_grams() {
            return self.on_rows(oracles, context);
        }
        // A product reads the rows of the support, whose Hessian is factored once.
        let (options, size) = (self.options(), models.model_size());
        let support = size.min(models.rows(Level::Lower, 0));
        let (products, entries) =
            (options.products + (support * support / (6 * size)) as f64, Some(size * support));
        let options = FoldOptions { products, entries, ..options };
        CrossValidated::build(oracles, context, options, |model| Ok(GramIgjo { models, model }))
    }
}

impl IgjoSettings {
    fn options(&self) -> FoldOptions {
        solving(self.tolerance, 1e-2, 1e-14, 20.0)
    }

    fn on_rows<'p>(&self, oracles: &'p Oracles<'p>, context: &Context) -> Built<'p> {
        let (models, _) = (oracles.sparse_models()?, oracles.gradients()?);
        CrossValidated::build(oracles, context, self.options(), |model| Ok(Igjo::new(models, model)))
    }
}

/// VF-iDCA: bounds each penalty term by a radius, and moves the radii by a difference-of-convex algorithm. The
/// penalties are the multipliers of those bounds.
///
/// Each round solves two conic programs, so it suits small data only. Its direction is the whole move to the next
/// penalties, which the `prox-gradient` driver takes. Its settings are for targets and columns of size 1, to which it
/// scales the data.
#[derive(SmartDefault, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct VfIdcaSettings {
    /// The factor on the squared move of y and the radii (rho).
    #[default(Positive::new(0.1))]
    proximal: Positive,
    /// The first factor on the violation of the lower problem's optimality (alpha).
    #[default(Positive::new(1.0))]
    penalty: Positive,
    /// What is added to that factor when the violation falls too slowly (delta).
    #[default(NonNegative::new(5.0))]
    penalty_growth: NonNegative,
}

impl Plugin for VfIdcaSettings {
    const INFO: Info = Info::new("vf-idca", "Gao, Ye, Yin, Zeng and Zhang (2022), as we reconstruct it")
        .needs(Features::of(&[Feature::Structure, Feature::Gradients, Feature::Residuals]))
        .offers(Features::of(&[Feature::Direction]));
}
register!(estimator, VfIdcaSettings);

impl EstimatorSettings for VfIdcaSettings {
    fn build<'p>(&self, oracles: &'p Oracles<'p>, context: &Context) -> Built<'p> {
        let structure = oracles.structure()?;
        let matrix = &structure.folds[0].train.matrix;
        if structure.entries() > MOST_ENTRIES || matrix.rows().min(matrix.columns()) > MOST_OF_SHORTER_SIDE {
            let message = "the data is too large for `vf-idca`; use `support-implicit`";
            return Err(SettingError::at("kind", message));
        }
        let (terms, zeros) = (Terms::new(structure), Vector::zeros(oracles.problem().start_x().len()));
        Ok(Box::new(VfIdca {
            oracles,
            lower: IgjoSettings::default().on_rows(oracles, context)?,
            usual_iterations: 50,
            proximal: self.proximal.get(),
            penalty: self.penalty.get(),
            penalty_growth: self.penalty_growth.get(),
            has_begun: false,
            y: Vector::zeros(terms.size()),
            terms,
            radii: zeros.clone(),
            least_loss: 0.0,
            multipliers: zeros,
        }))
    }
}
