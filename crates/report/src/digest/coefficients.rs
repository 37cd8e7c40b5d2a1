//! A linear model's coefficients and penalties, by name.

use bilevel_core::{Class, Column, Link, Table};

use crate::cells::{numbers, table, texts};
use crate::grid::Grid;
use crate::label::label;
use crate::number::grouped;
use crate::{Finished, short_number};

const LONGEST_CLASS: usize = 16;

/// A place counts the coefficients as y does: feature after feature, with the outputs of each together.
pub(crate) struct Coefficients<'a> {
    table: &'a Table,
    /// Without the intercept.
    names: &'a [String],
    /// Each output's class, which is empty if there is one output, and its column.
    outputs: Vec<(&'a str, &'a [f64])>,
    spreads: &'a [f64],
    classes: &'a [Class],
    /// Whether the score is the prediction itself.
    is_prediction: bool,
}

impl<'a> Coefficients<'a> {
    pub(super) fn new(run: &'a Finished) -> Option<Self> {
        let (table, model) = (table(&run.report, "coefficients")?, run.report.model.as_ref()?);
        let names = texts(table, "name")?.get(..model.coefficients.first()?.len())?;
        let output =
            |(heading, column): &'a (String, Column)| match (heading.strip_prefix("coefficient"), column) {
                (Some(class), Column::Numbers(cells)) if cells.len() >= names.len() => {
                    Some((class.strip_prefix('_').unwrap_or(class), &cells[..]))
                }
                _ => None,
            };
        let outputs = Vec::from_iter(table.columns.iter().filter_map(output));
        (!outputs.is_empty()).then_some(Self {
            table,
            names,
            outputs,
            spreads: &run.subject.spreads,
            classes: &model.classes,
            is_prediction: model.link == Link::Identity,
        })
    }

    pub(super) fn features(&self) -> usize {
        self.names.len()
    }

    pub(super) fn features_in_use(&self) -> usize {
        (0..self.features()).filter(|&row| self.outputs.iter().any(|(_, cells)| cells[row] != 0.0)).count()
    }

    pub(crate) fn count(&self) -> usize {
        self.features() * self.outputs.len()
    }

    fn value(&self, place: usize) -> f64 {
        self.outputs[place % self.outputs.len()].1[place / self.outputs.len()]
    }

    /// Whether effects are known, and not just taken for the coefficients.
    pub(crate) fn has_spreads(&self) -> bool {
        !self.spreads.is_empty()
    }

    pub(crate) fn spread(&self, place: usize) -> f64 {
        self.spreads.get(place / self.outputs.len()).copied().unwrap_or(1.0)
    }

    /// What one standard deviation of the feature adds to the score.
    pub(crate) fn effect(&self, place: usize) -> f64 {
        self.value(place) * self.spread(place)
    }

    pub(crate) fn name(&self, place: usize, letters: usize) -> String {
        let feature = &self.names[place / self.outputs.len()];
        if self.outputs.len() == 1 {
            return label(feature, letters);
        }
        let class = label(self.outputs[place % self.outputs.len()].0, LONGEST_CLASS.min(letters / 2));
        format!("{}: {class}", label(feature, letters - class.chars().count()))
    }

    /// The places of the largest effects, in order.
    pub(crate) fn largest(&self, most: usize) -> Vec<usize> {
        let order =
            |a: &usize, b: &usize| self.effect(*b).abs().total_cmp(&self.effect(*a).abs()).then(a.cmp(b));
        let mut places = Vec::from_iter(0..self.count());
        if most < places.len() {
            places.select_nth_unstable_by(most, order);
            places.truncate(most);
            places.retain(|&place| self.value(place) != 0.0);
        }
        places.sort_unstable_by(order);
        places
    }

    /// Those of the largest effects, with their penalties if these differ.
    pub(crate) fn grid(&self, most: usize, letters: usize) -> Grid {
        let own_penalties = numbers(self.table, "penalty")
            .filter(|cells| cells.iter().take(self.features()).any(|&penalty| penalty != cells[0]));
        let row = |name: &str, value: &str, effect: &str, penalty: &str| {
            let cells = [
                Some(name),
                Some(value),
                self.has_spreads().then_some(effect),
                own_penalties.and(Some(penalty)),
            ];
            Vec::from_iter(cells.into_iter().flatten().map(String::from))
        };
        let heading = if self.outputs.len() == 1 { "feature" } else { "feature: class" };
        let mut grid = vec![row(heading, "coefficient", "effect", "penalty")];
        for place in self.largest(most) {
            let penalty = own_penalties.map_or(0.0, |cells| cells[place / self.outputs.len()]);
            let [value, effect, penalty] = [self.value(place), self.effect(place), penalty].map(short_number);
            grid.push(row(&self.name(place, letters), &value, &effect, &penalty));
        }
        if let [(_, cells)] = self.outputs[..] {
            grid.extend(
                cells.get(self.features()).map(|&own| row("(intercept)", &short_number(own), "", "")),
            );
        }
        grid
    }

    /// What a reader must know of that grid.
    pub(crate) fn note(&self, most: usize) -> String {
        let score = match self.classes {
            [] if self.is_prediction => "the prediction".to_owned(),
            [] => "the score".to_owned(),
            [_, second] => format!("the score of {}", label(&second.name, 2 * LONGEST_CLASS)),
            _ => "the class's score".to_owned(),
        };
        let effect = format!("The effect is what one standard deviation of the feature adds to {score}.");
        let (shown, all) = (self.largest(most).len(), grouped(self.count()));
        let cut = match shown {
            0 => format!("All {all} coefficients are 0."),
            _ => format!("These are the largest {shown} of {all}."),
        };
        let parts = [self.has_spreads().then_some(effect), (most < self.count()).then_some(cut)];
        Vec::from_iter(parts.into_iter().flatten()).join(" ")
    }

    pub(super) fn penalties(&self, x: &[f64]) -> Vec<(String, String)> {
        let named =
            |names: Vec<String>| names.into_iter().zip(x.iter().map(|&own| short_number(own))).collect();
        let has = |heading: &str| numbers(self.table, heading).is_some();
        match x.len() {
            1 => named(vec!["penalty".to_owned()]),
            2 if has("ridge_penalty") => named(vec!["penalty".to_owned(), "ridge penalty".to_owned()]),
            count if count == self.outputs.len() && !has("penalty") => named(
                self.outputs
                    .iter()
                    .map(|own| format!("penalty of {}", label(own.0, LONGEST_CLASS)))
                    .collect(),
            ),
            count => {
                let [least, most] =
                    [f64::min, f64::max].map(|pick| short_number(x.iter().copied().fold(f64::NAN, pick)));
                vec![(format!("{} penalties", grouped(count)), format!("{least} to {most}"))]
            }
        }
    }
}
