//! The tables `validation_curve` and `path`, from a run's trials.

use std::collections::{BTreeMap, HashSet};

use bilevel_core::{Column, Outcome, Report, Table, Trial};
use bilevel_report::Subject;

use crate::plan::Plan;

/// The most coefficients that get a column in the path.
const MOST_COEFFICIENTS: usize = 100;

/// Adds both tables, with a row for each trial from the largest penalty down. `is_solved` says whether the outcome's
/// y solves the lower problem.
pub(super) fn add_tables(
    plan: &Plan,
    outcome: &mut Outcome,
    is_solved: bool,
    subject: &mut Subject,
    report: &mut Report,
) {
    let (Some(mut trials), Some(problem)) = (outcome.trials.take(), plan.problem.validated()) else { return };
    if is_solved && let Some(last) = Trial::new(problem, trials.metric, &outcome.x, &outcome.y) {
        trials.replace(last);
    }
    subject.chosen = outcome.x.exp().to_vec();
    trials.kept.sort_by(|a, b| b.x.partial_cmp(&a.x).expect("a trial's x is finite"));
    let all = Vec::from_iter(&trials.kept);
    let Some(first) = all.first() else { return };

    let column = |cell: &dyn Fn(&Trial) -> Option<f64>| {
        Column::Numbers(all.iter().map(|trial| cell(trial).unwrap_or(f64::NAN)).collect())
    };
    let mut curve = penalties(plan, report, "validation_curve", &all)
        .with("mean", column(&|trial| Some(trial.scores.mean)))
        .with("standard_error", column(&|trial| trial.scores.standard_error));
    for fold in 0..first.scores.folds.len() {
        curve = curve.with(format!("fold_{fold}"), column(&|trial| trial.scores.folds.get(fold).copied()));
    }
    let path = path(plan, &all, subject, report);
    report.tables.extend([curve].into_iter().chain(path));
}

/// Gives the report a candidate as it was written, where it has `exp(ln(candidate))`.
pub(super) fn restore_candidate(plan: &Plan, outcome: &Outcome, report: &mut Report) {
    let Some(written) = plan.candidates.as_ref().and_then(|all| all.at(&outcome.x.to_vec())) else { return };
    // With `shrink`, the report has a multiple of the candidate for each feature.
    if report.x.len() != written.len() {
        return;
    }
    let exact = BTreeMap::from_iter(report.x.iter().map(|own| own.to_bits()).zip(written));
    for (heading, column) in report.tables.iter_mut().flat_map(|table| &mut table.columns) {
        if let (Column::Numbers(cells), "penalty" | "ridge_penalty") = (column, heading.as_str()) {
            cells.iter_mut().for_each(|cell| *cell = exact.get(&cell.to_bits()).map_or(*cell, |own| **own));
        }
    }
    report.x = written.to_vec();
}

/// A table with the trials' penalties.
fn penalties(plan: &Plan, report: &Report, name: &str, trials: &[&Trial]) -> Table {
    let in_units = |trial: &&Trial| match plan.candidates.as_ref().and_then(|all| all.at(&trial.x)) {
        Some(written) => written.to_vec(),
        None => trial.x.iter().map(|entry| entry.exp()).collect(),
    };
    let rows = Vec::from_iter(trials.iter().map(in_units));
    let has_ridge = report.tables.iter().flat_map(|table| &table.columns).any(|own| own.0 == "ridge_penalty");
    let headings = match rows[0].len() {
        2 if has_ridge => vec!["penalty".to_owned(), "ridge_penalty".to_owned()],
        _ if rows.iter().all(|row| row.iter().all(|&entry| entry == row[0])) => vec!["penalty".to_owned()],
        size => (0..size).map(|entry| format!("penalty_{entry}")).collect(),
    };
    headings.into_iter().enumerate().fold(Table::new(name), |table, (entry, heading)| {
        table.with(heading, Column::Numbers(rows.iter().map(|row| row[entry]).collect()))
    })
}

/// The coefficients that matter most, by their size times their feature's spread: in the result, or else anywhere.
fn path(plan: &Plan, trials: &[&Trial], subject: &mut Subject, report: &Report) -> Option<Table> {
    let trials = Vec::from_iter(trials.iter().copied().filter(|trial| trial.coefficients.is_some()));
    let model = report.model.as_ref().filter(|_| !trials.is_empty())?;
    let table = report.tables.iter().find(|table| table.name == "coefficients")?;
    let (_, Column::Text(names)) = table.columns.first()? else { return None };
    let (outputs, features) = (model.coefficients.len(), model.coefficients.first()?.len());

    let mut largest = vec![0.0_f64; features * outputs];
    for &(place, value) in trials.iter().flat_map(|trial| trial.coefficients.iter().flatten()) {
        largest.get_mut(place).into_iter().for_each(|largest| *largest = largest.max(value.abs()));
    }
    let sizes = |place: usize| {
        [report.y[place].abs(), largest[place]]
            .map(|size| size * subject.spreads.get(place / outputs).unwrap_or(&1.0))
    };
    let mut places = Vec::from_iter(0..largest.len());
    if places.len() > MOST_COEFFICIENTS {
        places.select_nth_unstable_by(MOST_COEFFICIENTS, |&a, &b| {
            let ([a_now, a_ever], [b_now, b_ever]) = (sizes(a), sizes(b));
            b_now.total_cmp(&a_now).then(b_ever.total_cmp(&a_ever)).then(a.cmp(&b))
        });
        places.truncate(MOST_COEFFICIENTS);
        places.sort_unstable();
    }

    let mut path = penalties(plan, report, "path", &trials);
    let mut taken = HashSet::<String>::from_iter(path.columns.iter().map(|(heading, _)| heading.clone()));
    for &place in &places {
        let mut heading = names[place / outputs].clone();
        if outputs > 1 {
            heading += &format!(": {}", model.classes[place % outputs].name);
        }
        while !taken.insert(heading.clone()) {
            heading.insert_str(0, "coefficient_");
        }
        let cell = |trial: &&Trial| {
            let own = trial.coefficients.as_deref().unwrap_or_default();
            own.binary_search_by_key(&place, |entry| entry.0).map_or(0.0, |found| own[found].1)
        };
        path = path.with(heading, Column::Numbers(trials.iter().map(cell).collect()));
    }
    subject.path_places = places;
    Some(path)
}
