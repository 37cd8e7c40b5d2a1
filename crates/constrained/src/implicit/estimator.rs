//! `implicit-kkt`: Phi and its gradient under lower constraints, for any driver.

use bilevel_core::{
    Checked, Context, Demand, Estimate, Estimator, EstimatorSettings, Failure, Feature, Features, Info,
};
use bilevel_core::{Level, Oracles, Plugin, Quality, Vector, VectorExt, register, stateful};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::sensitivity::{Sensitivity, solve};
use crate::model::{Model, Point};
use crate::solve::{dot, max_norm};

/// The relative error of y and of the adjoint.
const ACCURACY: f64 = 1e-11;

/// For a convex lower level with constraints and up to 2,000 entries of y. It solves the lower problem to full
/// precision, and differentiates the solution with its active constraints held fixed.
///
/// Phi has a kink where a constraint becomes active, which `lbfgs` follows. The result is a local minimum.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ImplicitKkt {}

impl Plugin for ImplicitKkt {
    const INFO: Info =
        Info::new("implicit-kkt", "the sensitivity of the optimality conditions, as in Fiacco (1976)")
            .needs(Features::of(&[Feature::Constraints]))
            .assumes(Features::of(&[Feature::ConvexLower]))
            .prefers(Features::of(&[Feature::CurvedLower]))
            .offers(Features::of(&[Feature::Direction, Feature::Solved, Feature::Anywhere]))
            .handles(&[Demand::LowerConstraints])
            .preference(30);
}
register!(estimator, ImplicitKkt);

impl EstimatorSettings for ImplicitKkt {
    fn build<'p>(&self, oracles: &'p Oracles<'p>, _: &Context) -> Checked<Box<dyn Estimator + 'p>> {
        // Refits use it too, and a problem that is too large for one must not cost another method its result.
        let model = Model::new(oracles).map_err(|error| Failure::Other(error.to_string()));
        Ok(Box::new(Implicit { model, y: oracles.problem().start_y() }))
    }
}

struct Implicit<'p> {
    model: Result<Model<'p>, Failure>,
    y: Vector,
}

impl Implicit<'_> {
    fn at(&mut self, x: &Vector, direction: Option<&mut Vector>) -> Result<Estimate, Failure> {
        let model = self.model.as_ref().map_err(Failure::clone)?;
        let point = solve(model, &Point { x: x.clone(), y: self.y.clone() })?;
        let (value, gradient) = (model.value(Level::Upper, &point), model.gradient(Level::Upper, &point));
        if !value.is_finite() {
            return Err(Failure::NonFinite("the upper objective"));
        }
        let (scale, (in_x, in_y)) = (model.scale(Level::Upper), gradient.split_at(x.len()));
        let mut estimate = Estimate::new(Quality::Solved);
        estimate.value = Some(value / scale);
        estimate.value_error =
            (1e-15 * value.abs() + ACCURACY * dot(in_y, in_y).sqrt() * point.y.norm()) / scale;
        if let Some(direction) = direction {
            let sensitivity = Sensitivity::new(model, &point)?;
            *direction = Vector::from(sensitivity.derivative(&gradient)?) / scale;
            estimate.lower_residual = Some(sensitivity.residual);
            estimate.noise = ACCURACY * (max_norm(in_x) / scale + direction.max_norm());
        }
        self.y = point.y;
        Ok(estimate)
    }
}

impl Estimator for Implicit<'_> {
    fn estimate(&mut self, x: &Vector, _: f64, direction: &mut Vector) -> Result<Estimate, Failure> {
        self.at(x, Some(direction))
    }

    fn evaluate(&mut self, x: &Vector, _: f64) -> Result<Estimate, Failure> {
        self.at(x, None)
    }

    fn y(&self) -> &Vector {
        &self.y
    }
}

stateful!(Implicit<'_> => y: vector("y"));
