//! Sharing rows out between training, validation and test.

mod count;
mod folds;
mod rule;

use bilevel_linalg::Random;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

pub(crate) use self::folds::{Folds, Listed, cut_folds};
use self::rule::{Rule, numbered};
use crate::column_name::ColumnName;
use crate::error::{Result, refuse};

/// The size of each part. Rows left over go to the first part that has neither a size nor a file.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct Split {
    /// The rows that the lower problem fits.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub train: Option<Size>,
    /// The rows that the upper problem scores.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub validation: Option<Size>,
    /// The rows that only the final report sees; 0 for none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub test: Option<Size>,
    /// Cross-validate over this many folds of the training rows, in place of `validation`; or "leave-one-out".
    #[serde(skip_serializing_if = "Option::is_none", with = "count")]
    #[schemars(with = "Option<count::FoldCount>")]
    pub folds: Option<usize>,
    /// Whether every part and fold has the classes in proportion.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub stratify: bool,
    /// A column, such as a patient's number, whose rows of one value stay in one part and one fold. It is no feature.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub groups: Option<ColumnName>,
    /// A column of dates or numbers. Rows are held out only from models that are fitted on earlier ones, and the
    /// latest are the test rows. It is no feature.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub time: Option<ColumnName>,
}

/// A number of rows, or a fraction of them. Both 1 and 1.0 mean all.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected a number of rows, or a fraction between 0 and 1")]
#[non_exhaustive]
pub enum Size {
    /// A number of rows.
    Count(usize),
    /// A fraction of the rows of the file that the part is drawn from.
    Fraction(f64),
}

impl Size {
    /// The rows asked for out of `available`, before rounding.
    fn of(self, available: usize, key: &'static str) -> Result<f64> {
        let size = match self {
            Self::Count(count) => count as f64,
            Self::Fraction(fraction) => fraction,
        };
        match size {
            0.0..=1.0 => Ok(size * available as f64),
            1.0.. if size.fract() == 0.0 => Ok(size),
            _ => refuse!(key = key, "{size} is neither a number of rows nor a fraction between 0 and 1"),
        }
    }
}

/// How many rows each source has.
#[derive(Clone, Copy)]
pub(crate) struct Available {
    pub(crate) main: usize,
    pub(crate) validation: Option<usize>,
    pub(crate) test: Option<usize>,
}

/// The rows of each part: in its own file if it has one, and otherwise in the main one.
pub(crate) struct Parts {
    pub(crate) train: Vec<usize>,
    pub(crate) validation: Vec<usize>,
    pub(crate) test: Vec<usize>,
    pub(crate) folds: Option<Folds>,
}

const KEYS: [&str; 3] = ["split.train", "split.validation", "split.test"];

/// A target with more values than this may be a quantity.
const FEW_CLASSES: usize = 20;

impl Split {
    /// The number of [`folds`](Self::folds) that stands for `"leave-one-out"`.
    pub const LEAVE_ONE_OUT: usize = count::LEAVE_ONE_OUT;

    /// What the split must respect, given the target of each row of the main source and its group or time.
    pub(crate) fn rule(self, targets: &[f64], keys: Option<Vec<f64>>) -> Result<Option<Rule>> {
        if self.time.is_some() && (self.stratify || self.groups.is_some()) {
            refuse!(
                key = "split.time",
                "`time` alone decides where a row goes; remove it, or `groups` and `stratify`"
            );
        }
        let classes = if self.stratify { classes(targets)? } else { vec![0; targets.len()] };
        Ok(match keys {
            Some(times) if self.time.is_some() => Some(Rule::Time(times)),
            Some(groups) => Some(Rule::Groups(numbered(groups.into_iter()), classes)),
            None => self.stratify.then_some(Rule::Classes(classes)),
        })
    }

    /// The split of a config that gives none.
    pub(crate) fn usual(has_test_rows: bool) -> Self {
        let fifth = Some(Size::Fraction(0.2));
        Self { validation: fifth, test: fifth.filter(|_| !has_test_rows), ..Self::default() }
    }

    pub(crate) fn draw(
        mut self,
        available: Available,
        rule: Option<Rule>,
        shuffle: bool,
        seed: u64,
    ) -> Result<Parts> {
        if self.folds.is_some() && (self.validation.is_some() || available.validation.is_some()) {
            refuse!(key = "split.folds", "folds take the place of validation rows; give one or the other");
        }
        if self.folds.is_none() && available.validation.is_none() {
            if [self.train, self.validation, self.test] == [None; 3] {
                let Self { validation, test, .. } = Self::usual(available.test.is_some());
                (self.validation, self.test) = (validation, test);
            } else if self.train.is_none() && self.validation.is_none() {
                self.validation = Self::usual(true).validation;
            }
        }
        let mut random = Random::new(seed, "split");
        let mut order = |rows: usize, shuffled: bool| {
            let mut order: Vec<usize> = (0..rows).collect();
            if shuffle && shuffled {
                random.shuffle(&mut order);
            }
            order
        };

        // A file that is used whole keeps its order, which spares a copy of it.
        let counts = self.counts(available)?;
        let main = order(available.main, counts[0] < available.main);
        let [train, mut validation, mut test] = match &rule {
            Some(rule) => rule.parts(&main, counts)?,
            None => {
                let mut main = main.into_iter();
                counts.map(|count| main.by_ref().take(count).collect())
            }
        };
        let own_files = [
            (&mut validation, available.validation, self.validation, KEYS[1]),
            (&mut test, available.test, self.test, KEYS[2]),
        ];
        for (part, rows, size, key) in own_files {
            let Some(rows) = rows else { continue };
            let count = size.map_or(Ok(rows as f64), |size| size.of(rows, key))?.round() as usize;
            if count > rows {
                refuse!(key = key, "`{key}` asks for {count} rows, but its file has {rows}; ask for fewer");
            }
            *part = order(rows, count < rows);
            part.truncate(count);
        }

        let wants_test = self.test.is_some_and(|size| size.of(1, KEYS[2]) != Ok(0.0));
        let needed = [(&train, true), (&validation, self.folds.is_none()), (&test, wants_test)];
        if let Some(part) = needed.iter().position(|(rows, needed)| *needed && rows.is_empty()) {
            refuse!(
                key = KEYS[part],
                "the split leaves no {} rows out of {}; change the sizes in `split`, or bring more rows",
                ["training", "validation", "test"][part],
                available.main
            );
        }
        let folds = self.folds.map(|count| {
            let count = Some(count).filter(|&count| count != Self::LEAVE_ONE_OUT);
            let order = order(train.len(), count.is_some());
            match rule {
                Some(rule) => rule.among(&train).folds(&order, count),
                None => cut_folds(&order, count.unwrap_or(train.len())),
            }
        });
        let folds = folds.transpose()?;
        Ok(Parts { train, validation, test, folds })
    }

    /// How many rows of the main source go to each part.
    fn counts(self, available: Available) -> Result<[usize; 3]> {
        let rows = available.main;
        let sizes = [self.train, self.validation, self.test];
        let from_main =
            [true, available.validation.is_none() && self.folds.is_none(), available.test.is_none()];
        let mut counts = [0; 3];
        let (mut asked, mut given) = (0.0, 0);
        for part in (0..3).filter(|&part| from_main[part]) {
            let Some(size) = sizes[part] else { continue };
            // Rounding the running total makes fractions that add up to 1 use every row once.
            asked += size.of(rows, KEYS[part])?;
            counts[part] = asked.round() as usize - given;
            given += counts[part];
        }
        if given > rows {
            refuse!(
                key = "split",
                "the split asks for {given} rows, but there are {rows}; ask for fewer, or give fractions that \
                 add up to 1 at most"
            );
        }
        let takes_the_rest =
            |&part: &usize| from_main[part] && sizes[part].is_none() && (part == 0 || self.folds.is_none());
        if let Some(part) = (0..3).find(takes_the_rest) {
            counts[part] = rows - given;
        }
        Ok(counts)
    }
}

pub(crate) fn folds_of_groups(groups: &[usize], classes: &[f64], most: usize) -> Result<Vec<Vec<usize>>> {
    let count = groups.iter().max().map_or(0, |last| last + 1).min(most).max(2);
    let rule = Rule::Groups(groups.to_vec(), numbered(classes.iter().copied()));
    Ok(rule.folds(&Vec::from_iter(0..groups.len()), Some(count))?.held_out)
}

fn classes(targets: &[f64]) -> Result<Vec<usize>> {
    let classes = numbered(targets.iter().copied());
    let (count, rows) = (classes.iter().max().map_or(0, |last| last + 1), targets.len());
    if count > FEW_CLASSES && (2 * count > rows || targets.iter().any(|target| target.fract() != 0.0)) {
        refuse!(
            key = "split.stratify",
            "the target has {count} different values in {rows} rows, which are no classes; remove `stratify`"
        );
    }
    Ok(classes)
}
