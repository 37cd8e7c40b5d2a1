//! What can be said of a run's final point, whichever method found it.

use bilevel_core::{Column, Level, Oracles, Problem, Random, Relation, Table, Vector, VectorExt};

use crate::lower::{is_active, multipliers};
use crate::model::{Model, Point};
use crate::response::{Absence, Effort, respond};
use crate::solve::{Rows, fit_multipliers, max_norm};

const LEVELS: [Level; 2] = [Level::Upper, Level::Lower];
/// How much looser than a tie the verdict is, since another method's y may be solved less finely.
const LENIENCE: f64 = 100.0;
/// The share of a gradient that multipliers may leave unexplained, and still be shown.
const EXPLAINED: f64 = 1e-4;

/// Whether a point is feasible.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Examination {
    /// The name of the constraint that fails most, unless all hold.
    pub broken: Option<String>,
    /// Whether no descent found a lower y within the lower constraints.
    pub is_minimiser: bool,
    /// f at y, less the least value found. It is infinite if there is no minimum.
    pub excess: f64,
    /// The descents that were made. One settles a lower problem that is certainly convex, and is not counted.
    pub descents: usize,
}

/// Checks the constraints at a point, and searches for a lower y under them. `None` is for a problem that is too
/// large for that, or has no [form](Problem::form).
pub fn examine(problem: &dyn Problem, x: &Vector, y: &Vector, random: &Random) -> Option<Examination> {
    let (oracles, point) = (Oracles::new(problem), Point { x: x.clone(), y: y.clone() });
    let model = problem.form().and_then(|_| Model::new(&oracles).ok())?;
    let broken =
        LEVELS.into_iter().find_map(|level| Some(model.row_name(level, model.broken_row(level, &point)?.0)));
    let value = model.value(Level::Lower, &point);
    let (excess, tie, descents) = match respond(&model, &point, Effort::Thorough(random)) {
        Ok(own) if value.is_finite() => ((value - own.least).max(0.0), own.tie, own.descents),
        Err(Absence::Empty) if broken.is_some() => (0.0, 0.0, 0),
        _ => (f64::INFINITY, 0.0, 0),
    };
    let is_minimiser = excess <= LENIENCE * tie && model.broken_row(Level::Lower, &point).is_none();
    let descents = if descents == 1 { 0 } else { descents };
    Some(Examination { broken, is_minimiser, excess: excess / model.scale(Level::Lower), descents })
}

/// Each constraint's level, row, relation and value.
fn rows_at(problem: &dyn Problem, x: &Vector, y: &Vector) -> Vec<(Level, usize, Relation, f64)> {
    let mut rows = Vec::new();
    for (level, own) in LEVELS.into_iter().filter_map(|level| Some((level, problem.constraints(level)?))) {
        let mut values = vec![0.0; own.relations().len()];
        own.values(x, y, &mut values);
        rows.extend(
            values.into_iter().enumerate().map(|(row, value)| (level, row, own.relations()[row], value)),
        );
    }
    rows
}

/// By how much the constraint that fails most does, where the problem has any.
pub fn largest_violation(problem: &dyn Problem, x: &Vector, y: &Vector) -> Option<f64> {
    rows_at(problem, x, y)
        .into_iter()
        .map(|(_, _, relation, value)| relation.violation(value))
        .reduce(f64::max)
}

/// The table `constraints`, with each one's slack and multiplier, where the problem has any.
///
/// A multiplier is the rate at which its level's objective falls as the row `c <= 0` or `c = 0` is moved to
/// `c = t`. A level's cells are empty where no multipliers make the point stationary.
pub fn constraint_table(problem: &dyn Problem, x: &Vector, y: &Vector) -> Option<Table> {
    let rows = Some(rows_at(problem, x, y)).filter(|rows| !rows.is_empty())?;
    let (oracles, point) = (Oracles::new(problem), Point { x: x.clone(), y: y.clone() });
    let model = problem.form().and_then(|_| Model::new(&oracles).ok());
    let is_kept = |model: &&Model<'_>| LEVELS.iter().all(|&level| model.broken_row(level, &point).is_none());
    let model = model.as_ref().filter(is_kept);
    let lower =
        model.map(|model| multipliers(model, &point)).filter(|&(_, left)| left <= EXPLAINED).map(|own| own.0);
    let upper = model.zip(lower.as_ref()).and_then(|(model, lower)| upper_multipliers(model, &point, lower));

    let multiplier = |level, row: usize| {
        let all = if level == Level::Upper { &upper } else { &lower };
        Some(all.as_ref()?[row] * model?.multiplier_unit(level, row))
    };
    let name = |level, row| problem.constraints(level).map(|own| own.name(row)).unwrap_or_default();
    let level = |level| if level == Level::Upper { "upper" } else { "lower" }.to_owned();
    let table = Table::new("constraints")
        .with("constraint", Column::Text(rows.iter().map(|own| name(own.0, own.1)).collect()))
        .with("level", Column::Text(rows.iter().map(|own| level(own.0)).collect()))
        .with("slack", Column::Numbers(rows.iter().map(|own| 0.0 - own.3).collect()))
        .with(
            "multiplier",
            Column::Numbers(rows.iter().map(|own| multiplier(own.0, own.1).unwrap_or(f64::NAN)).collect()),
        );
    Some(table)
}

/// Those of the upper rows, in the problem where the follower's active rows and its stationarity are equalities.
fn upper_multipliers(model: &Model<'_>, point: &Point, lower: &[f64]) -> Option<Vec<f64>> {
    if model.relations(Level::Upper).is_empty() {
        return None;
    }
    let (size, follower, mut leader) =
        (model.size(), model.follower_rows(point), model.rows(Level::Upper, point));
    leader.push_bounds(&model.x_bounds, point.x.flat(), 0);
    let pressed = Vec::from_iter(
        (0..follower.len()).filter(|&i| follower.relations[i] == Relation::Equal || lower[i] > 0.0),
    );
    let mut rows = Rows::new(size + pressed.len());
    (0..leader.len()).for_each(|i| _ = rows.push(leader.relations[i], leader.values[i], leader.gradient(i)));
    for i in (0..follower.len()).filter(|&i| is_active(&follower, i)) {
        rows.push(Relation::Equal, 0.0, follower.gradient(i));
    }
    for (j, bend) in model.second_products(point, lower, model.axes(), true).chunks(size).enumerate() {
        let gradient = rows.push(Relation::Equal, 0.0, bend);
        gradient[size..]
            .iter_mut()
            .zip(&pressed)
            .for_each(|(entry, &i)| *entry = follower.gradient(i)[point.x.len() + j]);
    }
    let mut gradient = model.gradient(Level::Upper, point);
    gradient.resize(rows.width, 0.0);
    let (multipliers, left) = fit_multipliers(&gradient, &rows, |row| is_active(&rows, row));
    (left <= EXPLAINED * (1.0 + max_norm(&gradient))).then_some(multipliers)
}
