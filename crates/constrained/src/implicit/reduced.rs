//! `implicit-sqp`: SQP in x alone, on F and the upper rows at the lower solution.

use bilevel_core::{
    Bounds, Checked, Context, Estimator, EstimatorSettings, Failure, Feature, Features, Info, Level,
};
use bilevel_core::{Oracles, Plugin, SettingError, Status, Vector, register, stateful};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::sensitivity::{Sensitivity, solve};
use crate::joint::BOTH_LEVELS;
use crate::model::{Model, Point};
use crate::search::{Judge, SEARCHING, Searching, Strategy, project};
use crate::solve::{Ending, Limits, Program, Rows, Sqp};

const MOST_X: usize = 2000;
/// The relative step, and the relative gradient of the Lagrangian, at which x has converged.
const TOLERANCE: f64 = 1e-8;
const STATIONARY: f64 = 1e-5;

/// `implicit-kkt` for a problem with upper constraints too. Each is differentiated through the lower solution, and x
/// takes steps of sequential quadratic programming. The start need not be feasible.
///
/// The result is a local minimum. At one on a kink of Phi, the run ends as `stalled`.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ImplicitSqp {}

impl Plugin for ImplicitSqp {
    const INFO: Info =
        Info::new("implicit-sqp", "Fiacco (1976) for the derivatives, and Powell (1978) for the steps")
            .needs(Features::of(&[Feature::Constraints]))
            .assumes(Features::of(&[Feature::ConvexLower]))
            .prefers(Features::of(&[Feature::CurvedLower]))
            .offers(SEARCHING)
            .handles(BOTH_LEVELS)
            .preference(25);
}
register!(estimator, ImplicitSqp);

impl EstimatorSettings for ImplicitSqp {
    fn build<'p>(&self, oracles: &'p Oracles<'p>, context: &Context) -> Checked<Box<dyn Estimator + 'p>> {
        let model = Model::new(oracles)?;
        let (x, y) = (model.start.x.to_vec(), model.start.y.clone());
        if x.len() > MOST_X {
            let message = format!(
                "`implicit-sqp` takes {MOST_X} entries of x at most; use `implicit-kkt`, with bounds on x"
            );
            return Err(SettingError::at("kind", message));
        }
        let sqp = Sqp::at(x.clone(), f64::NAN, x.clone(), undefined_rows(&model));
        Ok(Box::new(Searching::new(Judge::new(model, context), Descent { sqp, y, has_begun: false })))
    }
}

fn undefined_rows(model: &Model<'_>) -> Rows {
    let mut rows = Rows::new(model.start.x.len());
    model.relations(Level::Upper).iter().for_each(|&relation| _ = rows.push(relation, f64::NAN, &[]));
    rows
}

/// Where the lower problem has no solution or no derivative, it is undefined, and the line search steps back.
struct Reduced<'a> {
    model: &'a Model<'a>,
    /// The lower solution at the x of the latest derivatives, and at that of the latest values.
    y: Vector,
    trial: Result<Point, Failure>,
}

impl Reduced<'_> {
    fn differentiate(&self) -> Result<(Vec<f64>, Rows), Failure> {
        let point = self.trial.as_ref().map_err(Failure::clone)?;
        let (sensitivity, upper) =
            (Sensitivity::new(self.model, point)?, self.model.rows(Level::Upper, point));
        let mut rows = Rows::new(point.x.len());
        for row in 0..upper.len() {
            rows.push(upper.relations[row], upper.values[row], &sensitivity.derivative(upper.gradient(row))?);
        }
        Ok((sensitivity.derivative(&self.model.gradient(Level::Upper, point))?, rows))
    }
}

impl Program for Reduced<'_> {
    fn bounds(&self) -> &Bounds {
        &self.model.x_bounds
    }

    fn values(&mut self, x: &[f64]) -> (f64, Vec<f64>) {
        self.trial = solve(self.model, &Point { x: x.to_vec().into(), y: self.y.clone() });
        match &self.trial {
            Ok(point) => (self.model.value(Level::Upper, point), self.model.row_values(Level::Upper, point)),
            Err(_) => (f64::NAN, undefined_rows(self.model).values),
        }
    }

    fn derivatives(&mut self, x: &[f64]) -> (Vec<f64>, Rows) {
        let derivatives = self.differentiate();
        match (&derivatives, &self.trial) {
            (Ok(_), Ok(point)) => self.y.assign(&point.y),
            (Err(failure), _) => self.trial = Err(failure.clone()),
            _ => {}
        }
        derivatives.unwrap_or_else(|_| (vec![f64::NAN; x.len()], undefined_rows(self.model)))
    }
}

struct Descent {
    sqp: Sqp,
    y: Vector,
    has_begun: bool,
}

impl Strategy for Descent {
    const USUAL_STEPS: usize = 1000;

    fn step(&mut self, judge: &mut Judge<'_>, origin: &Vector) -> Result<Option<Status>, Failure> {
        let model = &judge.model;
        let mut reduced = Reduced { model, y: self.y.clone(), trial: Ok(judge.best.clone()) };
        if !std::mem::replace(&mut self.has_begun, true) {
            let start = Point { x: origin.clone(), y: judge.best.y.clone() };
            let Point { x, y } = if judge.value.is_some() { start } else { project(model, &start) };
            reduced.y = y;
            self.sqp = Sqp::new(&mut reduced, x.to_vec());
            reduced.trial.as_ref().map_err(Failure::clone)?;
        }
        let limits = Limits { steps: 1, tolerance: TOLERANCE, reach: model.reach };
        let ending = match self.sqp.step(&mut reduced, limits) {
            // At a kink the curvature grows until the steps vanish, though the slope has not.
            Some(Ending::Settled) if self.sqp.residual > STATIONARY => self.sqp.start_afresh(false),
            ending => ending,
        };
        self.y = reduced.y;
        let point = Point { x: self.sqp.z.clone().into(), y: self.y.clone() };
        let upper = Some(self.sqp.value)
            .filter(|own| own.is_finite() && model.broken_row(Level::Upper, &point).is_none());
        judge.record(&point, upper);
        let is_best = upper.zip(judge.value).is_some_and(|(own, best)| own <= best + judge.resolution());
        if ending != Some(Ending::Settled) || !is_best {
            return Ok(ending.map(|_| Status::Stalled));
        }
        // An earlier point may be lower by what it took from the tolerances.
        (judge.best, judge.value) = (point, upper);
        Ok(Some(Status::Converged))
    }
}

stateful!(Descent => sqp, y: vector("descent.y"), has_begun: flag("descent.has_begun"));
