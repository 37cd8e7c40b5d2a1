//! Grid search.

use bilevel_core::setting::Count;
use bilevel_core::{Context, Driver, DriverSettings, Info, Plan, Plugin, SettingError, State, Stateful};
use bilevel_core::{Vector, register};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{MOST_AXES, NEEDS, Proposer, Trials};

/// Tries the start and every point of an even grid between the bounds on x, and returns the best.
///
/// The grid is walked from its highest corner, each point next to the one before, so that every solve starts near
/// its solution. If x has more than three entries they move together, along one line.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[schemars(rename = "Grid")]
struct GridSettings {
    /// The number of points on each axis, or a list with a number for each. Left out, it is 100 on one axis, 10 on
    /// two and 5 on three.
    points: Option<Points>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "must be a whole number from 1 up, or a list of such numbers")]
enum Points {
    /// The same number on each axis.
    All(Count),
    /// A number for each axis.
    Each(Vec<Count>),
}

impl Plugin for GridSettings {
    const INFO: Info = Info::new("grid", "the baseline of Bergstra and Bengio (2012)").needs(NEEDS);
}
register!(driver, GridSettings);

impl GridSettings {
    fn grid(&self, size: usize) -> Result<Grid, SettingError> {
        let axes = if (1..=MOST_AXES).contains(&size) { size } else { 1 };
        let points = match &self.points {
            None => vec![[100, 10, 5][axes - 1]; axes],
            Some(Points::All(points)) => vec![points.get(); axes],
            Some(Points::Each(points)) if points.len() == axes => {
                points.iter().map(|points| points.get()).collect()
            }
            Some(Points::Each(points)) => {
                let message = format!(
                    "has {} entries, but the grid has {axes} axes; one number serves all",
                    points.len()
                );
                return Err(SettingError::at("points", message));
            }
        };
        let total = points.iter().try_fold(1_usize, |total, &points| total.checked_mul(points));
        let total = total.filter(|&total| u32::try_from(total).is_ok());
        let total =
            total.ok_or_else(|| SettingError::at("points", "make too large a grid; ask for fewer"))?;
        Ok(Grid { points, total, taken: 0 })
    }
}

impl DriverSettings for GridSettings {
    fn build(&self, plan: &Plan, context: &Context) -> Result<Box<dyn Driver>, SettingError> {
        if plan.size > MOST_AXES && !plan.is_bounded {
            let message = format!(
                "a grid cannot cover the {} entries of an x without bounds; use `tpe`, `random` or a gradient method",
                plan.size
            );
            return Err(SettingError::at("kind", message));
        }
        let grid = self.grid(plan.size)?;
        if plan.iterations.is_some_and(|limit| limit < grid.total) {
            let warning = format!(
                "`stop.iterations` cuts the grid of {} points short; lower `driver.points`",
                grid.total
            );
            context.warnings().add(warning);
        }
        Ok(Trials::boxed(grid, plan, context.warnings()))
    }

    fn usual_iterations(&self, size: usize) -> Option<usize> {
        self.grid(size).ok().map(|grid| grid.total)
    }
}

struct Grid {
    points: Vec<usize>,
    total: usize,
    taken: usize,
}

impl Proposer for Grid {
    fn propose(&mut self, point: &mut Vector) {
        let mut rest = self.taken.min(self.total - 1);
        for (axis, &points) in self.points.iter().enumerate() {
            let place = rest % points;
            rest /= points;
            // Every other pass along an axis runs backwards.
            let place = if rest.is_multiple_of(2) { points - 1 - place } else { place };
            let share = if points == 1 { 0.5 } else { place as f64 / (points - 1) as f64 };
            point.iter_mut().skip(axis).for_each(|entry| *entry = share);
        }
        self.taken += 1;
    }

    fn is_done(&self) -> bool {
        self.taken >= self.total
    }
}

impl Stateful for Grid {
    fn state(&mut self, state: &mut State<'_>) {
        state.count("taken", &mut self.taken);
    }
}
