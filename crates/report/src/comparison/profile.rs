//! The performance profiles of Dolan and Moré (2002). Each seed of each problem is one instance.

use serde::Serialize;

use super::cell::to_target_name;
use super::panel::Panel;
use crate::figure::curves::Curve;
use crate::trace::Cost;

/// How one method's cost to the target compares with the least of any method.
#[derive(Clone, Debug, Serialize)]
pub(super) struct Profile {
    pub(super) cost: Cost,
    pub(super) method: String,
    /// The ratio on each seed of each problem; none where it did not reach the target.
    pub(super) ratios: Vec<Option<f64>>,
}

/// Each method's profile in a cost, if every problem has a target and counts that cost.
pub(super) fn profiles(panels: &[Panel<'_>], cost: Cost) -> Vec<Profile> {
    let name = to_target_name(cost);
    if !panels.iter().all(|panel| panel.target_names().contains(&name)) {
        return Vec::new();
    }
    let empty = panels[0].best().map(|row| Profile { cost, method: row.method.clone(), ratios: Vec::new() });
    let mut profiles = Vec::from_iter(empty);
    // A start that is at the target costs nothing, which would leave no ratio.
    let least_cost = if cost == Cost::Seconds { 1e-6 } else { 1.0 };
    for (panel, place) in panels.iter().flat_map(|panel| (0..panel.seeds()).map(move |place| (panel, place)))
    {
        let costs = panel.best().map(|row| Some(row.cells[place].quantity(&name)?.value.max(least_cost)));
        let costs = Vec::from_iter(costs);
        let least = costs.iter().flatten().copied().fold(f64::INFINITY, f64::min);
        for (profile, cost) in profiles.iter_mut().zip(costs) {
            profile.ratios.push(cost.map(|cost| cost / least));
        }
    }
    profiles
}

impl Profile {
    /// The share of the instances on which the ratio is at most `factor`.
    pub(super) fn share_within(&self, factor: f64) -> f64 {
        self.ratios.iter().flatten().filter(|&&ratio| ratio <= factor).count() as f64
            / self.ratios.len() as f64
    }

    /// The corners of that share's staircase, from a factor of 1 to `end`.
    pub(super) fn staircase(&self, end: f64) -> Curve {
        let mut rises = Vec::from_iter(self.ratios.iter().flatten().copied().filter(|&ratio| ratio > 1.0));
        rises.sort_by(f64::total_cmp);
        let mut corners = vec![(1.0, self.share_within(1.0))];
        for factor in rises.into_iter().chain([end]) {
            corners.extend([(factor, corners[corners.len() - 1].1), (factor, self.share_within(factor))]);
        }
        corners
    }
}
