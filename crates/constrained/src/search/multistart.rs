//! `relaxed-kkt`: local searches from scattered points, and then polls around the best.

use bilevel_core::setting::Count;
use bilevel_core::{
    Checked, Context, Estimator, EstimatorSettings, Failure, Feature, Features, Info, Oracles, Plugin,
};
use bilevel_core::{Random, SettingError, Status, Vector, VectorExt, register, scatter, stateful};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::estimator::{SEARCHING, Searching, Strategy};
use super::judge::Judge;
use super::projection::project;
use super::relaxed::search_locally;
use crate::joint::BOTH_LEVELS;
use crate::model::{Model, Point, closed};

pub(crate) const USUAL_POINTS: usize = 20;
const MOST_POINTS: usize = 10_000;
/// The most entries of x, y and the multipliers together.
const MOST_UNKNOWNS: usize = 400;
/// The first t of each local search, in turn.
const LOOSEST: [f64; 3] = [1.0, 1e-2, 1e-4];
/// Polls move an entry by a share of its size, from the first to the least.
const FIRST_RADIUS: f64 = 0.4;
const LEAST_RADIUS: f64 = 1e-6;
const MOST_POLLS: usize = 60;
/// How often polls and a local search take turns while either gains.
const MOST_CYCLES: usize = 5;

/// For small problems with constraints or bounds, convex or not. Solves of the relaxed optimality conditions propose
/// points, and the lower problem, solved from many starts, judges them. Only feasible points are reported.
///
/// It has converged when neither polls of each entry of x nor one more local search find a better point. That is no
/// proof that the point is the best of all.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct RelaxedKkt {
    /// The points from which a local search begins: the problem's start, and scattered ones.
    points: Count,
}

impl Default for RelaxedKkt {
    fn default() -> Self {
        Self { points: Count::new(USUAL_POINTS) }
    }
}

impl Plugin for RelaxedKkt {
    const INFO: Info =
        Info::new("relaxed-kkt", "the relaxation of Scholtes (2001), with our own cuts and polls")
            .needs(Features::of(&[Feature::Constraints]))
            .prefers(Features::of(&[Feature::Small]))
            .offers(SEARCHING)
            .handles(BOTH_LEVELS)
            .preference(130);
}
register!(estimator, RelaxedKkt);

impl EstimatorSettings for RelaxedKkt {
    fn build<'p>(&self, oracles: &'p Oracles<'p>, context: &Context) -> Checked<Box<dyn Estimator + 'p>> {
        if self.points.get() > MOST_POINTS {
            return Err(SettingError::at("points", format!("must be at most {MOST_POINTS}")));
        }
        let model = Model::new(oracles)?;
        if !is_affordable(&model) {
            let message = format!(
                "`relaxed-kkt` takes {MOST_UNKNOWNS} variables, lower constraints and bounds on y in all, and this \
                 problem has more; if its lower level is convex, use `implicit-sqp` or `bic-gaffa`"
            );
            return Err(SettingError::at("kind", message));
        }
        Ok(Box::new(Searching::new(Judge::new(model, context), Multistart::new(self.points.get(), context))))
    }
}

pub(crate) fn is_affordable(model: &Model<'_>) -> bool {
    model.size() + model.follower_rows(&model.start).len() <= MOST_UNKNOWNS
}

pub(crate) struct Multistart {
    points: usize,
    seed: Random,
    begun: usize,
    polls: usize,
    radius: f64,
    cycles: usize,
}

impl Multistart {
    pub(crate) fn new(points: usize, context: &Context) -> Self {
        Self {
            points,
            seed: context.random("search points"),
            begun: 0,
            polls: 0,
            radius: FIRST_RADIUS,
            cycles: 0,
        }
    }

    fn search_from_next(&mut self, judge: &mut Judge<'_>, origin: &Vector) {
        let (model, number) = (&judge.model, self.begun);
        let mut point = Point { x: origin.clone(), y: model.start.y.clone() };
        if number > 0 {
            // Where a side is open, the best point tells the size of the solution better than the start does.
            if number > self.points / 2 && judge.value.is_some() {
                point = judge.best.clone();
            }
            let scattered = scatter(
                &point.joined().into(),
                closed(&model.bounds()),
                self.points - 1,
                &mut self.seed.clone(),
            );
            point = model.point(scattered[number - 1].flat());
        }
        let projected = project(model, &point);
        // The best point may lie on a branch of the response that no scattered x has.
        let response = judge.hear(&projected).ok().filter(|_| number % 4 != 3);
        search_locally(judge, response.map_or(projected, |own| own.point), LOOSEST[number % LOOSEST.len()]);
        self.begun += 1;
    }

    fn poll(&self, judge: &mut Judge<'_>) {
        for (i, sign) in (0..judge.best.x.len()).flat_map(|i| [(i, 1.0), (i, -1.0)]) {
            let mut point = judge.best.clone();
            point.x[i] =
                judge.model.x_bounds.clamp(i, point.x[i] + sign * self.radius * (1.0 + point.x[i].abs()));
            if point != judge.best {
                let _ = judge.hear(&point);
            }
        }
    }
}

impl Strategy for Multistart {
    const USUAL_STEPS: usize = 2 * MOST_POINTS;

    fn step(&mut self, judge: &mut Judge<'_>, origin: &Vector) -> Result<Option<Status>, Failure> {
        if self.begun < self.points {
            self.search_from_next(judge, origin);
            return Ok(None);
        }
        let Some(before) = judge.value else { return Ok(Some(Status::Failed)) };
        let has_gained = |judge: &Judge<'_>| judge.value < Some(before - judge.resolution());
        if self.radius >= LEAST_RADIUS && self.polls < MOST_POLLS {
            let centre = judge.best.clone();
            self.poll(judge);
            if has_gained(judge) {
                self.radius *= 2.0;
            } else {
                // A smaller gain may come from the tolerances alone.
                (judge.best, judge.value, self.radius) = (centre, Some(before), self.radius / 4.0);
            }
            self.polls += 1;
            return Ok(None);
        }
        search_locally(judge, judge.best.clone(), LOOSEST[2]);
        if self.radius < LEAST_RADIUS && !has_gained(judge) {
            return Ok(Some(Status::Converged));
        }
        (self.polls, self.radius, self.cycles) = (0, FIRST_RADIUS, self.cycles + 1);
        Ok((self.cycles >= MOST_CYCLES).then_some(Status::Stalled))
    }
}

stateful!(Multistart => begun: count("search.begun"), polls: count("search.polls"), radius: number("search.radius"),
    cycles: count("search.cycles"));
