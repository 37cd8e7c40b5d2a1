//! The groups of a group lasso, as a config gives them.

use std::collections::HashMap;
use std::hash::Hash;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::linear::features_named;

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(
    untagged,
    expecting = "must be a number of groups, a list of lists of features, or a label for each feature"
)]
pub(super) enum Groups {
    /// So many groups of neighbouring features, as equal as they can be.
    Count(usize),
    /// The features of each group. Any other feature is a group of its own.
    Members(Vec<Vec<Key>>),
    /// A label for each feature; those with one label are a group.
    Labels(Vec<Key>),
}

#[derive(PartialEq, Eq, Hash, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
pub(super) enum Key {
    Number(usize),
    Name(String),
}

/// The features of each group. Every feature is in exactly one.
pub(super) fn members(groups: Option<&Groups>, names: &[String]) -> Result<Vec<Vec<usize>>, String> {
    let features = names.len();
    match groups {
        None => Some(by_label(names.iter().map(|name| column_of(name))))
            .filter(|groups| groups.len() < features)
            .ok_or_else(|| {
                "no column is categorical, so the groups must be given; write `groups = 5` for five equal ones, or \
                 `groups = [[\"a\", \"b\"], [\"c\"]]`"
                    .to_owned()
            }),
        Some(&Groups::Count(count)) if (1..=features).contains(&count) => {
            Ok(by_label((0..features).map(|feature| feature * count / features)))
        }
        Some(Groups::Count(count)) => Err(format!("is {count}, but must be from 1 to the {features} features")),
        Some(Groups::Labels(labels)) if labels.len() == features => Ok(by_label(labels.iter())),
        Some(Groups::Labels(labels)) => Err(format!(
            "has {} labels, but there are {features} features; give each feature a label, or write a list of lists",
            labels.len()
        )),
        Some(Groups::Members(lists)) => listed(lists, names),
    }
}

/// The categorical column of a feature such as `city=Oslo`, and else the feature's own name.
fn column_of(name: &str) -> &str {
    name.split_once('=').map_or(name, |(column, _)| column)
}

/// Groups in the order in which their labels first come.
fn by_label<L: Eq + Hash>(labels: impl Iterator<Item = L>) -> Vec<Vec<usize>> {
    let (mut groups, mut places) = (Vec::<Vec<usize>>::new(), HashMap::new());
    for (feature, label) in labels.enumerate() {
        let place = *places.entry(label).or_insert(groups.len());
        groups.resize_with(groups.len().max(place + 1), Vec::new);
        groups[place].push(feature);
    }
    groups
}

fn listed(lists: &[Vec<Key>], names: &[String]) -> Result<Vec<Vec<usize>>, String> {
    let (mut groups, mut is_taken) = (Vec::new(), vec![false; names.len()]);
    for list in lists {
        let found: Result<Vec<_>, _> = list.iter().map(|key| find(key, names)).collect();
        let group = found?.concat();
        if group.is_empty() {
            return Err("a group is empty; remove it".to_owned());
        }
        if let Some(&again) = group.iter().find(|&&feature| std::mem::replace(&mut is_taken[feature], true)) {
            return Err(format!(
                "`{}` is listed twice, but groups cannot overlap; keep it in one",
                names[again]
            ));
        }
        groups.push(group);
    }
    groups.extend((0..names.len()).filter(|&feature| !is_taken[feature]).map(|feature| vec![feature]));
    Ok(groups)
}

/// The feature of a place or a name, or all the levels of a categorical column.
fn find(key: &Key, names: &[String]) -> Result<Vec<usize>, String> {
    match key {
        &Key::Number(place) if place < names.len() => Ok(vec![place]),
        Key::Number(place) => {
            Err(format!("there is no feature {place}; they are counted from 0 to {}", names.len() - 1))
        }
        Key::Name(name) => features_named(name, names),
    }
}
