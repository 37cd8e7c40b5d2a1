//! Deciding what each column of a sheet is for, from its name.

use std::collections::HashSet;

use super::layout::Layout;
use crate::error::{DataError, Result, refuse};
use crate::formats::request::Request;
use crate::keys::{self, Key};
use crate::names::{Names, list, quote};
use crate::table::Notes;

/// Names that make a column the target when the config names none.
const TARGET_NAMES: [&str; 4] = ["target", "label", "class", "y"];

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Role {
    Feature,
    Target,
    Weights,
    Ignored,
}

/// What is known of a column before its cells are read.
pub(super) struct Plan {
    pub(super) name: String,
    pub(super) role: Role,
    /// Whether the header leaves it without a name, as it does a saved index.
    pub(super) is_anonymous: bool,
    /// Whether it is text, where the config or the training file has settled that.
    pub(super) is_text: Option<bool>,
    /// Whether the config lists it as `categorical`, so that every cell is a level as it stands.
    pub(super) is_declared: bool,
    /// What it tells of each row, in place of being a feature.
    pub(super) keys: Vec<Key>,
}

/// The text of a column of ids, groups or times.
pub(super) struct KeyColumn {
    pub(super) key: Key,
    pub(super) position: usize,
    /// Whether a word such as `NA` stands for itself.
    pub(super) is_literal: bool,
    pub(super) cells: Vec<String>,
}

pub(super) fn keys(plans: &[Plan]) -> Vec<KeyColumn> {
    let mut columns = Vec::new();
    for (position, plan) in plans.iter().enumerate() {
        for &key in &plan.keys {
            let is_literal = key == Key::Id || plan.is_declared;
            columns.push(KeyColumn { key, position, is_literal, cells: Vec::new() });
        }
    }
    columns
}

pub(super) fn assign(layout: &Layout, request: Request, notes: &mut Notes) -> Result<Vec<Plan>> {
    let Request { settings, known, .. } = request;
    let header = column_names(layout, request)?;
    let names = Names::new("column", &header);
    let plan = |(name, given): (&String, &String)| Plan {
        name: name.clone(),
        role: if known.is_some_and(|known| known.named) { Role::Ignored } else { Role::Feature },
        is_anonymous: layout.header.is_some() && (given.is_empty() || given.starts_with("Unnamed: ")),
        is_text: None,
        is_declared: false,
        keys: Vec::new(),
    };
    let mut plans: Vec<_> = header.iter().zip(&layout.names).map(plan).collect();
    let find = |name: &str, key| {
        let hint = if layout.header.is_some() {
            ""
        } else {
            "no header was found (`header = true` says there is one), so "
        };
        names.find(name).map_err(|error| DataError::new(format!("{hint}{error}")).blame(key))
    };
    // The training file must have each column that the config names. Later ones need only those in use.
    let listed = |wanted: &[String], key| match known {
        None => wanted.iter().map(|name| find(name, key)).collect::<Result<Vec<_>>>(),
        Some(_) => Ok(wanted.iter().filter_map(|name| names.position(name)).collect()),
    };

    for column in listed(&settings.drop, "drop")? {
        plans[column].role = Role::Ignored;
    }
    for column in known.iter().filter(|known| known.named).flat_map(|known| known.used()) {
        let plan = &mut plans[names.find(&column.name)?];
        (plan.role, plan.is_text) = (Role::Feature, Some(column.levels.is_some()));
    }
    let known_target = known.and_then(|known| known.target.as_ref());
    let target = match settings.target.as_ref().or(known_target.map(|target| &target.name)) {
        _ if request.has_targets => None,
        Some(name) if request.needs_target || known.is_none() => Some(find(name, "target")?),
        // Targets from memory are called "y", as a feature may be.
        Some(name) => names.position(name).filter(|&column| plans[column].is_text.is_none()),
        None => guess_target(&header, &names, request, notes)?,
    };
    if let Some(target) = target {
        (plans[target].role, plans[target].is_text) =
            (Role::Target, known_target.map(|t| t.levels.is_some()));
    }
    if let Some(name) =
        settings.weights.as_ref().filter(|name| known.is_none() || names.position(name).is_some())
    {
        let plan = &mut plans[find(name, "weights")?];
        if plan.role == Role::Target {
            refuse!(key = "weights", "column {} is the target; name another for the weights", quote(name));
        }
        (plan.role, plan.is_text) = (Role::Weights, Some(false));
    }
    for (key, name) in
        Key::named(settings).filter(|(_, name)| known.is_none() || names.position(name).is_some())
    {
        let plan = &mut plans[find(name, key.setting())?];
        if matches!(plan.role, Role::Target | Role::Weights) {
            return keys::refuse_shared(key, name);
        }
        // A column that the model was trained on stays a feature, whatever else it is asked to be.
        if plan.is_text.is_none() {
            plan.role = Role::Ignored;
        }
        plan.keys.push(key);
    }
    for column in listed(&settings.categorical, "categorical")? {
        if plans[column].role != Role::Weights {
            (plans[column].is_text, plans[column].is_declared) = (Some(true), true);
        }
    }
    if let Some(known) = known {
        let expected = Names::new("column", &known.header);
        let is_extra = |plan: &&Plan| {
            plan.role == Role::Ignored
                && plan.keys.is_empty()
                && !plan.is_anonymous
                && expected.position(&plan.name).is_none()
        };
        let extra = Vec::from_iter(plans.iter().filter(is_extra).map(|plan| &plan.name));
        if !extra.is_empty() {
            notes.warnings.push(format!("ignored {}, which the training data lacks", list(&extra)));
        }
    }
    Ok(plans)
}

fn column_names(layout: &Layout, request: Request) -> Result<Vec<String>> {
    let width = layout.names.len();
    if let Some(known) = request.known.filter(|known| known.named && layout.header.is_none()) {
        // Rows to predict may lack the target, and other rows the weights.
        let target = known.target.as_ref().map(|target| &target.name);
        let optional = if request.needs_target { request.settings.weights.as_ref() } else { target };
        let optional = optional.and_then(|name| Names::new("column", &known.header).position(name));
        let mut shorter = known.header.clone();
        if let Some(position) = optional {
            shorter.remove(position);
        }
        let features = known.used().map(|column| column.name.clone()).collect();
        let Some(names) = [known.header.clone(), shorter, features].into_iter().find(|n| n.len() == width)
        else {
            refuse!(
                "its {width} columns have no header, and are not those of the training data; add a header"
            );
        };
        return Ok(names);
    }
    let name = |(name, number): (&String, usize)| {
        if name.is_empty() { format!("column{number}") } else { name.clone() }
    };
    let names: Vec<_> = layout.names.iter().zip(1..).map(name).collect();
    let mut seen = HashSet::new();
    if let Some(twice) = names.iter().find(|&name| !seen.insert(name)) {
        refuse!(
            key = "header",
            "two columns are called {}; rename one, or set `header` or `skip_lines` if that row is no header",
            quote(twice)
        );
    }
    Ok(names)
}

fn guess_target(
    header: &[String],
    names: &Names,
    request: Request,
    notes: &mut Notes,
) -> Result<Option<usize>> {
    let candidates: Vec<_> = TARGET_NAMES.iter().filter_map(|name| names.position(name)).collect();
    if let [only] = candidates[..] {
        notes.warnings.push(format!("took column {} for the target; `target` sets it", quote(&header[only])));
        return Ok(Some(only));
    }
    if request.needs_target {
        refuse!(key = "target", "say which column to predict: set `target` to one of {}", list(header));
    }
    Ok(None)
}
