//! Sharing rows out by class, by group or by time.

use std::collections::HashMap;

use super::folds::{Folds, check_count};
use crate::error::{Result, refuse};
use crate::names::counted;

/// What a split must respect. Each list has an entry for every row of the main source.
pub(crate) enum Rule {
    Classes(Vec<usize>),
    /// The group of each row, and its class. Unless classes are to be in proportion, all rows have the class 0.
    Groups(Vec<usize>, Vec<usize>),
    Time(Vec<f64>),
}

/// Numbers the different values from 0, in the order met.
pub(super) fn numbered(values: impl Iterator<Item = f64>) -> Vec<usize> {
    let mut numbers = HashMap::new();
    let number = |value: f64| {
        let next = numbers.len();
        *numbers.entry((value + 0.0).to_bits()).or_insert(next)
    };
    values.map(number).collect()
}

impl Rule {
    /// The training, validation and test rows, in about these numbers. `order` has all rows, shuffled or not.
    pub(super) fn parts(&self, order: &[usize], counts: [usize; 3]) -> Result<[Vec<usize>; 3]> {
        // Rows that no part wants come first, so that under `time` they are the oldest.
        let sizes = [order.len() - counts.iter().sum::<usize>(), counts[0], counts[1], counts[2]];
        let mut parts = match self {
            Self::Classes(classes) => parts_by_class(gather(order, classes), &sizes),
            Self::Groups(groups, classes) => by_group(&gather(order, groups), classes, &sizes)?,
            Self::Time(times) => by_time(order, times, &sizes)?,
        };
        parts.iter_mut().for_each(|part| part.sort_unstable());
        Ok([1, 2, 3].map(|part| std::mem::take(&mut parts[part])))
    }

    /// The rule for some rows, which are numbered anew.
    pub(super) fn among(&self, rows: &[usize]) -> Self {
        let pick = |all: &[usize]| numbered(rows.iter().map(|&row| all[row] as f64));
        match self {
            Self::Classes(classes) => Self::Classes(pick(classes)),
            Self::Groups(groups, classes) => Self::Groups(pick(groups), pick(classes)),
            Self::Time(times) => Self::Time(rows.iter().map(|&row| times[row]).collect()),
        }
    }

    /// `count` folds of all rows, or without a count one for each row or group.
    pub(super) fn folds(&self, order: &[usize], count: Option<usize>) -> Result<Folds> {
        let rows = order.len();
        check_count(count.unwrap_or(rows), rows)?;
        let mut folds = match (self, count) {
            (Self::Classes(classes), _) => folds_by_class(gather(order, classes), count.unwrap_or(rows)),
            (Self::Groups(groups, classes), _) => {
                let mut groups = gather(order, groups);
                groups.sort_by_key(|group| std::cmp::Reverse(group.len()));
                match count {
                    None if groups.len() > 1 => groups,
                    _ => by_group(&groups, classes, &vec![1; count.unwrap_or(2)])?,
                }
            }
            (Self::Time(times), Some(count)) => return folds_by_time(order, times, count),
            (Self::Time(_), None) => {
                refuse!(
                    key = "split.folds",
                    "leave-one-out would train on later rows; give a number of folds"
                )
            }
        };
        folds.iter_mut().for_each(|fold| fold.sort_unstable());
        Ok(folds.into())
    }
}

/// The rows of each label, in the order met.
fn gather(order: &[usize], labels: &[usize]) -> Vec<Vec<usize>> {
    let mut sets = Vec::<Vec<usize>>::new();
    for (&row, set) in order.iter().zip(numbered(order.iter().map(|&row| labels[row] as f64))) {
        sets.resize_with(sets.len().max(set + 1), Vec::new);
        sets[set].push(row);
    }
    sets
}

/// Each row goes to the part that is furthest behind its share. A class's first row trains, so that none is unknown.
fn parts_by_class(mut classes: Vec<Vec<usize>>, sizes: &[usize]) -> Vec<Vec<usize>> {
    const TRAIN: usize = 1;
    classes.sort_by_key(Vec::len);
    let mut parts = vec![Vec::new(); sizes.len()];
    for (place, &row) in classes.iter().flat_map(|class| class.iter().enumerate()) {
        let filled = |part: usize| (parts[part].len() as f64 + 0.5) / sizes[part] as f64;
        let behind = least((0..sizes.len()).filter(|&part| parts[part].len() < sizes[part]), filled);
        let part = if place == 0 && parts[TRAIN].len() < sizes[TRAIN] { TRAIN } else { behind };
        parts[part].push(row);
    }
    parts
}

/// As scikit-learn's `StratifiedKFold`: rows in order of class are counted out in turn, and each class is cut in runs.
fn folds_by_class(classes: Vec<Vec<usize>>, count: usize) -> Vec<Vec<usize>> {
    let (mut folds, mut dealt) = (vec![Vec::new(); count], 0);
    for class in classes {
        let mut turns = Vec::from_iter((dealt..dealt + class.len()).map(|turn| turn % count));
        turns.sort_unstable();
        dealt += class.len();
        turns.into_iter().zip(class).for_each(|(fold, row)| folds[fold].push(row));
    }
    folds
}

/// Each group goes where it adds least to the chi-squared distance from parts in the proportions of `sizes`.
fn by_group(groups: &[Vec<usize>], classes: &[usize], sizes: &[usize]) -> Result<Vec<Vec<usize>>> {
    let wanted = Vec::from_iter((0..sizes.len()).filter(|&part| sizes[part] > 0));
    if groups.len() < wanted.len() {
        refuse!(
            key = "split.groups",
            "{} cannot be shared out between {} parts or folds; ask for fewer, or name a column with more groups",
            counted(groups.len(), "group"),
            wanted.len()
        );
    }
    let mut totals = vec![0.0; classes.iter().max().map_or(0, |last| last + 1)];
    classes.iter().for_each(|&class| totals[class] += 1.0);
    let mut held = vec![vec![0.0; totals.len()]; sizes.len()];
    let (mut parts, mut empty) = (vec![Vec::new(); sizes.len()], wanted.len());
    for (index, group) in groups.iter().enumerate() {
        let by_class = gather(group, classes);
        let counts = || by_class.iter().map(|rows| (classes[rows[0]], rows.len() as f64));
        let cost = |part: usize| {
            let terms = counts().map(|(class, rows)| rows * (held[part][class] + rows / 2.0) / totals[class]);
            terms.sum::<f64>() / sizes[part] as f64
        };
        let is_open = |&part: &usize| groups.len() - index > empty || parts[part].is_empty();
        let part = least(wanted.iter().copied().filter(is_open), cost);
        counts().for_each(|(class, rows)| held[part][class] += rows);
        empty -= usize::from(parts[part].is_empty());
        parts[part].extend(group);
    }
    Ok(parts)
}

/// Runs of about these sizes from the earliest row to the latest. Rows of one time stay together.
fn by_time(order: &[usize], times: &[f64], sizes: &[usize]) -> Result<Vec<Vec<usize>>> {
    let mut order = order.to_vec();
    order.sort_by(|&a, &b| times[a].total_cmp(&times[b]));
    let moments = Vec::from_iter(order.chunk_by(|&a, &b| times[a] == times[b]));
    let mut waiting = sizes.iter().filter(|&&size| size > 0).count();
    if moments.len() < waiting {
        refuse!(
            key = "split.time",
            "{} cannot be cut into {waiting} periods; ask for fewer parts or folds, or name a finer column",
            counted(moments.len(), "different time")
        );
    }
    let (mut parts, mut next, mut taken, mut goal) = (vec![Vec::new(); sizes.len()], 0, 0, 0);
    for (part, &size) in parts.iter_mut().zip(sizes).filter(|(_, size)| **size > 0) {
        (goal, waiting) = (goal + size, waiting - 1);
        while next + waiting < moments.len()
            && (part.is_empty() || 2 * taken + moments[next].len() <= 2 * goal)
        {
            part.extend(moments[next]);
            (taken, next) = (taken + moments[next].len(), next + 1);
        }
    }
    Ok(parts)
}

/// As scikit-learn's `TimeSeriesSplit`: each period but the first is held out, and fitted on all that came before.
fn folds_by_time(order: &[usize], times: &[f64], count: usize) -> Result<Folds> {
    let size = (order.len() / (count + 1)).max(1);
    let mut sizes = vec![size; count + 1];
    sizes[0] = order.len().saturating_sub(count * size).max(1);
    let mut periods = by_time(order, times, &sizes)?;
    let mut training = Vec::from_iter((1..=count).map(|fold| periods[..fold].concat()));
    periods.iter_mut().chain(&mut training).for_each(|rows| rows.sort_unstable());
    Ok(Folds { held_out: periods.split_off(1), training: Some(training) })
}

/// The first of the parts of least cost.
fn least(parts: impl Iterator<Item = usize>, cost: impl Fn(usize) -> f64) -> usize {
    let costs = parts.map(|part| (part, cost(part)));
    costs.min_by(|a, b| a.1.total_cmp(&b.1)).expect("some part has room").0
}
