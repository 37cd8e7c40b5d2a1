//! Keeps the best feasible point. Nothing else is ever reported.

use bilevel_core::{Context, Failure, Level, Random, State, Stateful, Vector};

use super::projection::project;
use crate::model::{Model, Point};
use crate::response::{Absence, Effort, Response, respond};
use crate::solve::max_norm;

pub(crate) struct Judge<'p> {
    pub(crate) model: Model<'p>,
    /// The start, until there is a `value`.
    pub(crate) best: Point,
    pub(crate) value: Option<f64>,
    /// Whether any x has had a response, and whether any has had a lower objective without a minimum.
    has_responded: bool,
    has_fallen: bool,
    random: Random,
    check_seed: Random,
}

impl<'p> Judge<'p> {
    pub(crate) fn new(model: Model<'p>, context: &Context) -> Self {
        let (random, check_seed) = (context.random("responses"), context.random("lower check"));
        Self {
            best: model.start.clone(),
            model,
            value: None,
            has_responded: false,
            has_fallen: false,
            random,
            check_seed,
        }
    }

    /// The response at a point's x. If that is the best so far and a thorough search agrees, it is kept.
    pub(crate) fn hear(&mut self, point: &Point) -> Result<Response, Absence> {
        let mut response = respond(&self.model, point, Effort::Quick(&mut self.random));
        if let Some(quick) =
            response.as_ref().ok().filter(|own| own.descents > 1 && self.is_better(own.upper))
        {
            response = respond(&self.model, &quick.point, Effort::Thorough(&self.check_seed));
        }
        match &response {
            Ok(response) => self.record(&response.point, response.upper),
            Err(absence) => self.has_fallen |= *absence == Absence::Unbounded,
        }
        response
    }

    /// Takes in a point whose y is a response. It has an `upper` value if it keeps the upper rows.
    pub(crate) fn record(&mut self, point: &Point, upper: Option<f64>) {
        self.has_responded = true;
        if self.is_better(upper) {
            (self.best, self.value) = (point.clone(), upper);
        }
    }

    fn is_better(&self, upper: Option<f64>) -> bool {
        upper.is_some_and(|new| self.value.is_none_or(|old| new < old - 1e-10 - 1e-14 * old.abs()))
    }

    /// The least gain in F that is more than the errors of the solves.
    pub(crate) fn resolution(&self) -> f64 {
        self.value.map_or(0.0, |value| 1e-7 + 10.0 * self.model.tie(Level::Upper, &self.best, value))
    }

    /// Fails if the best point has run away.
    pub(crate) fn check_bounded(&self) -> Result<(), Failure> {
        if self.value.is_none() || max_norm(&self.best.joined()) <= self.model.reach {
            return Ok(());
        }
        Err(Failure::Other(format!(
            "the upper objective seems unbounded: it still falls at feasible points beyond {:.0e}; bound x and y",
            self.model.reach
        )))
    }

    /// Why there is no feasible point, after a search that began at x.
    pub(crate) fn diagnosis(&self, x: &Vector) -> String {
        let nearest = project(&self.model, &Point { x: x.clone(), y: self.model.start.y.clone() });
        let broken = [Level::Upper, Level::Lower].into_iter().filter_map(|level| {
            self.model
                .broken_row(level, &nearest)
                .map(|(row, violation)| (self.model.row_name(level, row), violation))
        });
        let broken = broken.max_by(|a, b| a.1.total_cmp(&b.1));
        let response = respond(&self.model, &nearest, Effort::Thorough(&self.check_seed));
        let absence = response.as_ref().err().copied().filter(|_| !self.has_responded);
        match (broken, absence) {
            _ if self.has_fallen && !self.has_responded => Absence::Unbounded.reason().to_owned(),
            (Some((name, _)), _) => format!(
                "the constraints seem to leave no room: `{name}` still fails where the others come nearest to it; loosen them"
            ),
            (None, Some(absence)) => absence.reason().to_owned(),
            (None, None) => {
                let row = response.ok().and_then(|own| self.model.broken_row(Level::Upper, &own.point));
                row.map_or_else(
                    || "the upper objective is undefined or an upper constraint fails at each response; start elsewhere".to_owned(),
                    |(row, _)| format!(
                        "the follower's responses break upper constraints, such as `{}`, which it does not see; move \
                         those that bind it to `lower_constraints`",
                        self.model.row_name(Level::Upper, row)
                    ),
                )
            }
        }
    }
}

impl Stateful for Judge<'_> {
    fn state(&mut self, state: &mut State<'_>) {
        state
            .vector("judge.x", &mut self.best.x)
            .vector("y", &mut self.best.y)
            .optional("judge.value", &mut self.value);
        state
            .flag("judge.has_responded", &mut self.has_responded)
            .flag("judge.has_fallen", &mut self.has_fallen);
        state.random("judge.random", &mut self.random);
    }
}
