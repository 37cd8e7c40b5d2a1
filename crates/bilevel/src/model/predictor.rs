//! The model that a run leaves in its folder, and its predictions for new rows.

use std::io::ErrorKind;
use std::path::Path;

use bilevel_core::{Column, LinearModel, Link, Table};
use bilevel_data::{Cells, IntoMatrix, NewRows, Transform};
use ndarray::Array2;
use serde::{Deserialize, Serialize};

use super::scores::{likeliest, probabilities, scores};
use crate::{Error, Finished};

/// The version of model.json.
const FORMAT: u32 = 1;

/// A linear model with all that was done to its training rows: the contents of a run folder's model.json.
#[derive(Clone, Debug, PartialEq)]
pub struct Predictor(Contents);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
struct Contents<T = Transform, M = LinearModel> {
    format: u32,
    transform: T,
    model: M,
}

/// What a [`Predictor`] makes of new rows.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Predictions {
    /// The columns `row` (counted from 0), the one that `data.id` names if the rows have it, `prediction`, and a
    /// classifier's `probability_CLASS` or `score`.
    pub table: Table,
    /// The linear scores of each row. A regression and two classes have one, and more classes have one each.
    pub scores: Array2<f64>,
    /// `mse` or `accuracy`, if the file has the targets.
    pub metrics: Vec<(String, f64)>,
    /// What the user should know about how the file was read.
    pub warnings: Vec<String>,
}

impl Predictor {
    /// The text of model.json, unless a number in the model is not finite.
    pub(crate) fn store(transform: &Transform, model: &LinearModel) -> Option<String> {
        let is_finite =
            model.coefficients.iter().flatten().chain(&model.intercepts).all(|entry| entry.is_finite());
        let contents = Contents { format: FORMAT, transform, model };
        serde_json::to_string(&contents).ok().filter(|_| is_finite)
    }

    /// The model of a finished run, if it fitted a linear one to data that it was given.
    pub fn of(run: &Finished) -> Option<Self> {
        Self::parse(run.model.as_ref()?.as_bytes()).ok()
    }

    /// Reads the model of a run folder, or a model.json that was taken out of one.
    pub fn open(run: impl AsRef<Path>) -> Result<Self, Error> {
        let run = run.as_ref();
        let path = if run.is_file() { run.to_owned() } else { run.join("model.json") };
        let bytes = std::fs::read(&path).map_err(|error| {
            let folder = run.display();
            Error::of_data(match error.kind() {
                ErrorKind::NotFound if run.join("summary.json").exists() => format!(
                    "{folder} has no model.json; only a run that fits a linear model to a [data] table, and does not \
                     fail, leaves one"
                ),
                ErrorKind::NotFound => format!("{folder} is not a run folder; name one that `bilevel run` wrote"),
                _ => format!("cannot read {}: {error}", path.display()),
            })
        })?;
        Self::parse(&bytes).map_err(|problem| Error::of_data(format!("{} {problem}", path.display())))
    }

    /// Reads the text of a model.json.
    pub fn from_json(text: &str) -> Result<Self, Error> {
        Self::parse(text.as_bytes()).map_err(|problem| Error::of_data(format!("the stored model {problem}")))
    }

    /// The text of its model.json.
    pub fn to_json(&self) -> String {
        serde_json::to_string(&self.0).expect("it was read from JSON")
    }

    fn parse(bytes: &[u8]) -> Result<Self, String> {
        #[derive(Deserialize)]
        struct Version {
            format: u32,
        }
        let damaged = |cause: &dyn std::fmt::Display| {
            format!(
                "is damaged, or is not a model ({cause}); name the run folder first, or run the training again"
            )
        };
        let Version { format } = serde_json::from_slice(bytes).map_err(|error| damaged(&error))?;
        if format > FORMAT {
            return Err(format!(
                "has format {format}, but this version reads format {FORMAT}; upgrade bilevel"
            ));
        }
        let contents: Contents = serde_json::from_slice(bytes).map_err(|error| damaged(&error))?;
        let LinearModel { link, classes, intercepts, coefficients, .. } = &contents.model;
        let classes_fit = match (link, intercepts.len()) {
            (Link::Identity | Link::Log, outputs) => outputs == 1 && classes.is_empty(),
            (Link::Logistic | Link::Margin, 1) => classes.len() == 2,
            (_, outputs) => outputs > 1 && outputs == classes.len(),
        };
        let is_whole = classes_fit && coefficients.len() == intercepts.len();
        if is_whole { Ok(Self(contents)) } else { Err(damaged(&"its sizes disagree")) }
    }

    /// The coefficients, which apply to rows that the [`transform`](Self::transform) has prepared.
    pub fn model(&self) -> &LinearModel {
        &self.0.model
    }

    /// What was done to the training rows.
    pub fn transform(&self) -> &Transform {
        &self.0.transform
    }

    /// Reads a file, prepares its rows as the training rows were, and predicts each. It needs no target column.
    pub fn predict(&self, file: impl AsRef<Path>) -> Result<Predictions, Error> {
        self.predict_with(file, &[] as &[&str])
    }

    /// As [`predict`](Self::predict), for a file that is to be read with other settings, such as `data.missing=drop`.
    pub fn predict_with(
        &self,
        file: impl AsRef<Path>,
        changes: &[impl AsRef<str>],
    ) -> Result<Predictions, Error> {
        let reading = crate::Config::changed_data(self.0.transform.reading(), changes)?;
        self.predict_prepared(self.0.transform.apply_with(file.as_ref(), &reading).map_err(Error::of_data)?)
    }

    /// As [`predict`](Self::predict), for the named columns of a data frame.
    pub fn predict_columns(
        &self,
        columns: impl IntoIterator<Item = (String, Cells)>,
    ) -> Result<Predictions, Error> {
        self.predict_prepared(self.0.transform.apply_to_columns(columns).map_err(Error::of_data)?)
    }

    /// Predicts each row of a dense or sparse matrix, whose columns are in the order of training.
    pub fn predict_rows(&self, rows: impl IntoMatrix) -> Result<Predictions, Error> {
        self.check_width()?;
        let mut all = Vec::new();
        let prepared =
            self.0.transform.for_each_row(rows, |row| all.push(scores(&self.0.model, row, all.len())));
        prepared.map_err(Error::of_data)?;
        let scores = all.into_iter().collect::<Result<Vec<_>, _>>()?;
        Ok(self.tabulate(numbered(0..scores.len()), &scores, None, Vec::new()))
    }

    fn check_width(&self) -> Result<(), Error> {
        let width = self.0.transform.width().map_err(Error::of_data)?;
        if self.0.model.coefficients.iter().any(|own| own.len() != width) {
            return Err(Error::of_data(
                "the stored model is damaged, since its sizes disagree; run the training again",
            ));
        }
        Ok(())
    }

    fn predict_prepared(&self, rows: NewRows) -> Result<Predictions, Error> {
        self.check_width()?;
        let NewRows { features, targets, source_rows, ids, warnings, .. } = rows;
        let of_row = |(row, &number)| scores(&self.0.model, features.row(row), number);
        let scores = source_rows.iter().enumerate().map(of_row).collect::<Result<Vec<_>, _>>()?;
        let mut predictions = self.tabulate(numbered(source_rows), &scores, targets.as_deref(), warnings);
        if let Some((mut name, ids)) = ids {
            if predictions.table.columns.iter().any(|(heading, _)| *heading == name) {
                name.insert_str(0, "id_");
            }
            predictions.table.columns.insert(1, (name, Column::Text(ids)));
        }
        Ok(predictions)
    }

    fn tabulate(
        &self,
        table: Table,
        scores: &[Vec<f64>],
        targets: Option<&[f64]>,
        warnings: Vec<String>,
    ) -> Predictions {
        let shape = (scores.len(), self.0.model.intercepts.len());
        let stacked = Array2::from_shape_fn(shape, |(row, output)| scores[row][output]);
        let mut predictions = Predictions { table, scores: stacked, metrics: Vec::new(), warnings };
        if self.0.model.classes.is_empty() {
            let quantities = scores.iter().filter_map(|own| self.0.model.link.quantity(own[0])).collect();
            predictions.add_quantities(quantities, targets);
        } else {
            predictions.add_classes(&self.0, scores, targets);
        }
        predictions
    }
}

fn numbered(rows: impl IntoIterator<Item = usize>) -> Table {
    Table::new("predictions").with("row", Column::Numbers(rows.into_iter().map(|row| row as f64).collect()))
}

impl Predictions {
    /// The table as CSV.
    pub fn to_csv(&self) -> String {
        bilevel_report::to_csv(&self.table)
    }

    fn add_column(&mut self, heading: impl Into<String>, column: Column) {
        self.table.columns.push((heading.into(), column));
    }

    fn add_mean(&mut self, name: &str, terms: impl ExactSizeIterator<Item = f64>) {
        let count = terms.len() as f64;
        self.metrics.push((name.to_owned(), terms.sum::<f64>() / count));
    }

    fn add_quantities(&mut self, predicted: Vec<f64>, targets: Option<&[f64]>) {
        if let Some(targets) = targets {
            self.add_mean("mse", predicted.iter().zip(targets).map(|(own, target)| (own - target).powi(2)));
        }
        self.add_column("prediction", Column::Numbers(predicted));
    }

    fn add_classes(&mut self, stored: &Contents, scores: &[Vec<f64>], targets: Option<&[f64]>) {
        let (model, words) = (&stored.model, stored.transform.class_names());
        let predicted = Vec::from_iter(scores.iter().map(|own| &model.classes[likeliest(model.link, own)]));
        let is_new = |target: &&f64| model.classes.iter().all(|class| class.target != **target);
        if let Some(new) = targets.and_then(|targets| targets.iter().find(is_new)) {
            let new =
                words.and_then(|words| words.get(*new as usize).cloned()).unwrap_or_else(|| new.to_string());
            self.warnings.push(format!(
                "the file has the class {new}, which the model lacks, so those rows \
                 count as wrong; check that the classes are written as in training"
            ));
        }
        if let Some(targets) = targets {
            let hits =
                predicted.iter().zip(targets).map(|(class, &target)| f64::from(class.target == target));
            self.add_mean("accuracy", hits);
        }
        self.add_column(
            "prediction",
            Column::Text(predicted.iter().map(|class| class.name.clone()).collect()),
        );
        let (heading, figures) = match model.link {
            Link::Margin if model.intercepts.len() == 1 => {
                return self.add_column("score", Column::Numbers(scores.concat()));
            }
            Link::Margin => ("score", scores.to_vec()),
            _ => ("probability", scores.iter().map(|own| probabilities(model.link, own)).collect()),
        };
        for (index, class) in model.classes.iter().enumerate() {
            let column = Column::Numbers(figures.iter().map(|row| row[index]).collect());
            self.add_column(format!("{heading}_{}", class.name), column);
        }
    }
}
