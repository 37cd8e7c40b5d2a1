//! SABA: SOBA with the variance of each of its five derivatives reduced as in SAGA.

use bilevel_core::Derivative::{CrossProduct, GradientX, GradientY, HessianProduct};
use bilevel_core::setting::{Count, Positive};
use bilevel_core::{Context, Estimate, Estimator, EstimatorSettings, Failure, Info, Oracles, Plugin};
use bilevel_core::{SettingError, State, Stateful, Vector, register};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::batches::Batches;
use super::table::Table;
use super::{USUAL_ITERATIONS, implicit};
use crate::lower::{Conditioning, Decay, Joint, Pacing, Work};

/// A derived step as a share of 1/L. Stale entries of the tables add to a batch's own curvature.
const STEP_SHARE: f64 = 0.5;

/// Stochastic average bilevel algorithm: `soba` with a table of every term's last derivatives, which removes the
/// noise as the run settles, so that the steps need not decay.
///
/// For linear models the tables hold a few numbers for each row and class, not a vector for each row.
#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Saba {
    /// The terms in a batch. Left out, it is 64, or a 64th of them if that is more.
    batch_size: Option<Count>,
    /// The step size for y. Left out, it is 1/(2 L) of a batch.
    inner_step: Option<Positive>,
    /// The step size for the adjoint v. Left out, it is 1/(2 L) of a batch.
    linear_step: Option<Positive>,
}

impl Plugin for Saba {
    const INFO: Info =
        implicit("saba", "Dagréou, Ablin, Vaiter and Moreau (2022); the tables are our reconstruction");
}
register!(estimator, Saba);

impl EstimatorSettings for Saba {
    fn build<'p>(
        &self,
        oracles: &'p Oracles<'p>,
        context: &Context,
    ) -> Result<Box<dyn Estimator + 'p>, SettingError> {
        let mut batches = Batches::new(oracles, context, self.batch_size)?;
        let joint = Joint::new(oracles.problem());
        let (x_size, y_size) = (joint.crossed.len(), joint.y.len());
        let derives = self.inner_step.is_none() || self.linear_step.is_none();
        Ok(Box::new(Averaged {
            settings: self.clone(),
            lower_gradient: Table::new(&mut batches.lower, GradientY, y_size)?,
            curved: Table::new(&mut batches.lower, HessianProduct(&joint.v), y_size)?,
            crossed: Table::new(&mut batches.lower, CrossProduct(&joint.v), x_size)?,
            upper_gradient: Table::new(&mut batches.upper, GradientY, y_size)?,
            direct: Table::new(&mut batches.upper, GradientX, x_size)?,
            batches,
            joint,
            pacing: Pacing::new(oracles.problem(), derives, Decay::NONE),
            conditioning: Conditioning::new(oracles)?,
        }))
    }
}

struct Averaged<'p> {
    settings: Saba,
    batches: Batches<'p>,
    joint: Joint,
    /// The tables of `f_y`, `H v`, `J v`, `F_y` and `F_x`.
    lower_gradient: Table,
    curved: Table,
    crossed: Table,
    upper_gradient: Table,
    direct: Table,
    pacing: Pacing<'p>,
    conditioning: Conditioning<'p>,
}

impl Averaged<'_> {
    /// Estimates the five derivatives from the current batches.
    fn look(&mut self, x: &Vector, direction: &mut Vector) {
        let (Batches { lower, upper, .. }, joint) = (&mut self.batches, &mut self.joint);
        let point = (x, &joint.y);
        self.lower_gradient.estimate(lower, point, GradientY, &mut joint.lower_gradient);
        self.curved.estimate(lower, point, HessianProduct(&joint.v), &mut joint.curved);
        self.crossed.estimate(lower, point, CrossProduct(&joint.v), &mut joint.crossed);
        self.upper_gradient.estimate(upper, point, GradientY, &mut joint.upper_gradient);
        self.direct.estimate(upper, point, GradientX, direction);
    }

    /// Fills the tables, by one look at all terms.
    fn fill_tables(&mut self, x: &Vector, work: &mut Vector) {
        let Batches { lower, upper, .. } = &mut self.batches;
        let [of_lower, of_upper] = [lower, upper].map(|source| {
            let chosen = std::mem::replace(&mut source.chosen, (0..source.count).collect());
            source.batch.move_to(&source.chosen, x, &self.joint.y);
            chosen
        });
        self.look(x, work);
        (self.batches.lower.chosen, self.batches.upper.chosen) = (of_lower, of_upper);
    }
}

impl Estimator for Averaged<'_> {
    fn estimate(&mut self, x: &Vector, _: f64, direction: &mut Vector) -> Result<Estimate, Failure> {
        self.pacing.follow(x, || self.batches.measure(x, &self.joint.y))?;
        if self.pacing.calls() == 0 && self.batches.are_random() {
            self.fill_tables(x, direction);
        }
        self.batches.draw_both(x, &self.joint.y);
        self.look(x, direction);

        let Self { settings, batches, joint, pacing, .. } = self;
        let [inner_step, linear_step] =
            [settings.inner_step, settings.linear_step].map(|given| pacing.step(given, STEP_SHARE));
        let residuals = joint.step(inner_step, linear_step, direction);

        let work = Work { steps: STEP_SHARE, round: batches.in_one_pass() };
        let estimate = pacing.conclude(x, direction, residuals.quality(batches.are_random()), work);
        Ok(residuals.add_to(estimate))
    }

    fn y(&self) -> &Vector {
        &self.joint.y
    }

    fn finish(&mut self, x: &Vector) -> Result<(), Failure> {
        self.conditioning.confirm_strong_convexity(x, &self.joint.y)
    }

    fn usual_iterations(&self) -> usize {
        USUAL_ITERATIONS
    }

    fn back_off(&mut self) -> bool {
        self.pacing.back_off()
    }
}

impl Stateful for Averaged<'_> {
    fn state(&mut self, state: &mut State<'_>) {
        self.joint.state(state);
        self.batches.state(state);
        self.pacing.state(state);
        let Self { lower_gradient, curved, crossed, upper_gradient, direct, .. } = self;
        for table in [lower_gradient, curved, crossed, upper_gradient, direct] {
            table.state(state);
        }
    }
}
