//! Named numbers: typed in, read from a file, or taken from the splits of `[data]`.

use std::path::{Path, PathBuf};

use bilevel_core::{Context, SettingError, setting};
use bilevel_data::{Data, Samples, Validation};
use bilevel_formula::{MOST_OPERATIONS, Shape};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

const PARTS: [&str; 8] = [
    "train.features",
    "train.target",
    "train.one_hot",
    "train.weights",
    "validation.features",
    "validation.target",
    "validation.one_hot",
    "validation.weights",
];

type Entries = Result<(Shape, Vec<f64>), SettingError>;

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(
    untagged,
    expecting = "must be a number, a list of numbers, a list of rows, or a table with `file` or `data`"
)]
pub(super) enum Constant {
    Number(f64),
    Vector(Vec<f64>),
    Matrix(Vec<Vec<f64>>),
    /// Read later, which gives better errors.
    Source(#[schemars(with = "Source")] toml::Table),
}

/// Where a constant's numbers are.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Source {
    /// A table or an array of numbers. It is a vector if it has one column, and else a matrix.
    file: Option<PathBuf>,
    /// The columns of that file to take, by name. Left out, it is all of them.
    columns: Vec<String>,
    /// A part of `[data]`: "train" or "validation", a dot, and "features", "target", "one_hot" or "weights".
    data: Option<String>,
}

impl Constant {
    pub(super) fn reads_data(&self) -> bool {
        matches!(self, Self::Source(source) if source.contains_key("data"))
    }

    /// Joins its file to the config's folder, and says whether it has one.
    pub(super) fn anchor(&mut self, folder: &Path) -> bool {
        let Self::Source(source) = self else { return false };
        let Some(toml::Value::String(file)) = source.get_mut("file") else { return false };
        *file = folder.join(&*file).components().collect::<PathBuf>().to_string_lossy().into_owned();
        true
    }

    /// Its shape, and its entries row by row.
    pub(super) fn entries(&self, context: &Context) -> Entries {
        match self {
            Self::Number(number) => Ok((Shape::Scalar, vec![*number])),
            Self::Vector(entries) => Ok((Shape::Vector(entries.len()), entries.clone())),
            Self::Matrix(rows) => {
                let columns = rows.first().map_or(0, Vec::len);
                match rows.iter().position(|row| row.len() != columns) {
                    None => Ok((Shape::Matrix(rows.len(), columns), rows.concat())),
                    Some(odd) => Err(SettingError::new(format!(
                        "row {} has {} entries, but row 1 has {columns}",
                        odd + 1,
                        rows[odd].len()
                    ))),
                }
            }
            Self::Source(source) => match setting::from_table(source.clone())? {
                Source { file: Some(file), columns, data: None } => of_file(&file, &columns, context),
                Source { file: None, columns, data: Some(part) } if columns.is_empty() => {
                    of_data(&part, context).map_err(|error| error.within("data"))
                }
                _ => Err(SettingError::new(
                    "must have either `file`, with or without `columns`, or `data` alone",
                )),
            },
        }
    }
}

fn of_file(file: &Path, columns: &[String], context: &Context) -> Entries {
    let (numbers, warnings) = bilevel_data::read_numbers(file, columns, MOST_OPERATIONS)
        .map_err(|error| SettingError::at("file", error.to_string()))?;
    warnings.iter().for_each(|warning| context.warnings().add(warning));
    let (rows, columns) = numbers.dim();
    Ok((
        if columns == 1 { Shape::Vector(rows) } else { Shape::Matrix(rows, columns) },
        numbers.into_iter().collect(),
    ))
}

fn of_data(part: &str, context: &Context) -> Entries {
    let Some((split, kind)) = part.split_once('.').filter(|_| PARTS.contains(&part)) else {
        return Err(SettingError::new(setting::unknown("part", part, &PARTS)));
    };
    let data = context.input::<Data>().ok_or_else(|| SettingError::new("needs data; add a [data] table"))?;
    let Validation::HoldOut(validation) = &data.validation else {
        return Err(SettingError::new(
            "cannot be taken from folds; give `data.split` as sizes, or a validation file",
        ));
    };
    let Samples { features, targets, weights, .. } = if split == "train" { &data.train } else { validation };
    let rows = targets.len();
    let matrix = |columns: usize, fill: &dyn Fn(usize, &mut [f64])| {
        if rows.saturating_mul(columns) > MOST_OPERATIONS {
            return Err(SettingError::new(format!(
                "is {rows} by {columns}, but a formula may read {MOST_OPERATIONS} numbers; use fewer rows, or a built-in problem"
            )));
        }
        let mut entries = vec![0.0; rows * columns];
        entries.chunks_mut(columns.max(1)).enumerate().for_each(|(row, own)| fill(row, own));
        Ok((Shape::Matrix(rows, columns), entries))
    };
    match kind {
        "features" => matrix(features.columns(), &|row, own| {
            features.row(row).for_each_nonzero(|column, value| own[column] = value)
        }),
        "target" => Ok((Shape::Vector(rows), targets.clone())),
        "weights" => Ok((Shape::Vector(rows), weights.clone().unwrap_or_else(|| vec![1.0; rows]))),
        _ => {
            let mut classes = [&data.train.targets[..], &validation.targets].concat();
            if let Some(label) = classes.iter().find(|label| label.fract() != 0.0) {
                return Err(SettingError::new(format!(
                    "needs classes, but the target holds {label}; use \"{split}.target\""
                )));
            }
            classes.sort_by(f64::total_cmp);
            classes.dedup();
            matrix(classes.len(), &|row, own| {
                own[classes.partition_point(|&class| class < targets[row])] = 1.0
            })
        }
    }
}
