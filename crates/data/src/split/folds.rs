//! Folds of the training rows: cut in runs, or listed by a program.

use crate::error::{Result, refuse};

pub(crate) struct Folds {
    pub(crate) held_out: Vec<Vec<usize>>,
    /// The rows that each fold fits on, unless the folds hold each row out once and fit on the rest.
    pub(crate) training: Option<Vec<Vec<usize>>>,
}

impl From<Vec<Vec<usize>>> for Folds {
    fn from(held_out: Vec<Vec<usize>>) -> Self {
        Self { held_out, training: None }
    }
}

pub(super) fn check_count(count: usize, rows: usize) -> Result<()> {
    if !(2..=rows).contains(&count) {
        refuse!(key = "split.folds", "`folds` is {count}; it must be from 2 to the {rows} training rows");
    }
    Ok(())
}

/// Consecutive runs of `order`, the longer ones first, as scikit-learn's `KFold` cuts them.
pub(crate) fn cut_folds(order: &[usize], count: usize) -> Result<Folds> {
    let rows = order.len();
    check_count(count, rows)?;
    let start = |fold: usize| fold * (rows / count) + fold.min(rows % count);
    let mut folds: Vec<_> = (0..count).map(|fold| order[start(fold)..start(fold + 1)].to_vec()).collect();
    folds.iter_mut().for_each(|fold| fold.sort_unstable());
    Ok(folds.into())
}

/// Splits that a program has listed. Training rows that are simply the rest are not kept: leave-one-out has n² of them.
#[derive(Clone)]
pub(crate) struct Listed(Vec<(Option<Vec<usize>>, Vec<usize>)>);

impl Listed {
    pub(crate) fn new(splits: impl Iterator<Item = (Vec<usize>, Vec<usize>)>, rows: usize) -> Result<Self> {
        let check = |(number, (mut training, mut held_out)): (usize, (Vec<usize>, Vec<usize>))| {
            let split = format!("split {number} (counting from 0)");
            for (part, noun) in [(&mut training, "training"), (&mut held_out, "held-out")] {
                part.sort_unstable();
                match part.last() {
                    None => refuse!("{split} has no {noun} rows; give it some, or leave it out"),
                    Some(row) if *row >= rows => {
                        refuse!(
                            "{split} has the {noun} row {row}, but there are {rows} rows; count them from 0"
                        )
                    }
                    _ => {}
                }
                if let Some(pair) = part.windows(2).find(|pair| pair[0] == pair[1]) {
                    refuse!(
                        "{split} has the {noun} row {} twice; list each row once, and use weights",
                        pair[0]
                    );
                }
            }
            if let Some(row) = held_out.iter().find(|row| training.binary_search(row).is_ok()) {
                refuse!("{split} both trains on row {row} and holds it out; put the row on one side");
            }
            Ok(((training.len() + held_out.len() < rows).then_some(training), held_out))
        };
        let splits = splits.enumerate().map(check).collect::<Result<Vec<_>>>()?;
        if splits.is_empty() {
            refuse!("the list of splits is empty; give at least one");
        }
        Ok(Self(splits))
    }

    pub(crate) fn len(&self) -> usize {
        self.0.len()
    }

    /// The folds of the rows that are `kept`, which rise, and which are numbered anew.
    pub(crate) fn among(self, kept: &[usize]) -> Result<Folds> {
        let renumber =
            |rows: &[usize]| Vec::from_iter(rows.iter().filter_map(|row| kept.binary_search(row).ok()));
        let held_out = Vec::from_iter(self.0.iter().map(|(_, rows)| renumber(rows)));
        let mut times_held = vec![0; kept.len()];
        held_out.iter().flatten().for_each(|&row| times_held[row] += 1);
        let is_plain =
            times_held.iter().all(|&times| times == 1) && self.0.iter().all(|split| split.0.is_none());
        let fitted = |((training, _), held_out): (&(Option<Vec<usize>>, _), &Vec<usize>)| match training {
            Some(rows) => renumber(rows),
            None => (0..kept.len()).filter(|row| held_out.binary_search(row).is_err()).collect(),
        };
        let training = (!is_plain).then(|| Vec::from_iter(self.0.iter().zip(&held_out).map(fitted)));
        if held_out.iter().chain(training.iter().flatten()).any(|rows| [0, kept.len()].contains(&rows.len()))
        {
            refuse!(
                key = "missing",
                "a split has no rows on one side once those with missing cells are left out; fill them in"
            );
        }
        Ok(Folds { held_out, training })
    }
}
