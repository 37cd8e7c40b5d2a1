//! A tuned model that predicts rows in memory, as linfa's models do.

use std::any::type_name;

use bilevel_core::{Class, LinearModel, Link};
use bilevel_data::{IntoMatrix, Target};
use bilevel_report::Finished;
use linfa::traits::PredictInplace;
use ndarray::{Array1, Array2, ArrayBase, ArrayView1, ArrayView2, Data, Ix2};

use super::predictor::Predictor;
use super::scores::{likeliest, probabilities, scores};
use crate::error::{Error, ErrorKind};

/// A tuned linear model, whose predictions have the type `T` of the targets that it was fitted on.
///
/// ```
/// use bilevel::linfa::prelude::*;
/// use bilevel::ndarray::array;
/// use bilevel::problems::Logistic;
///
/// let iris = linfa_datasets::iris().map_targets(|&class| ["setosa", "versicolor", "virginica"][class]);
/// let model = Logistic::new().fit(&iris)?;
/// assert_eq!(model.predict(&array![[5.0, 3.4, 1.5, 0.2]]), array!["setosa"]);
/// # Ok::<(), bilevel::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Model<T = f64> {
    predictor: Predictor,
    classes: Vec<T>,
    coefficients: Array2<f64>,
    intercepts: Array1<f64>,
    run: Finished,
}

impl<T: Target> Model<T> {
    /// The model of a run that fitted a linear one, and did not fail.
    ///
    /// A classifier finds its labels among `targets`, such as those of the training rows. A regression reads none.
    pub fn from_run<'a>(run: Finished, targets: impl IntoIterator<Item = &'a T>) -> Result<Self, Error>
    where
        T: 'a,
    {
        check_solved(&run)?;
        Self::check(run.report.model.as_ref())?;
        let predictor = Predictor::of(&run).ok_or_else(|| {
            Error::of_data("the run left no model, since its data was drawn or a coefficient is not finite")
        })?;
        let (model, transform) = (predictor.model(), predictor.transform());
        let classes = labels(&model.classes, transform.class_names().is_some(), targets)?;
        let scaling = transform.scaling();
        let coefficients = Array2::from_shape_fn((model.intercepts.len(), scaling.scales.len()), |(k, j)| {
            model.coefficients[k][j] / scaling.scales[j]
        });
        let intercepts =
            Array1::from(model.intercepts.clone()) - coefficients.dot(&Array1::from(scaling.offsets));
        Ok(Self { predictor, classes, coefficients, intercepts, run })
    }

    /// Refuses a problem that has no linear model, or one whose predictions a `T` cannot hold.
    pub(crate) fn check(model: Option<&LinearModel>) -> Result<(), Error> {
        match model.map(|model| model.link) {
            None => Err(refusal(
                ErrorKind::Unfit,
                "this problem fits no linear model; use one such as `ridge` or `lasso`",
            )),
            Some(Link::Identity | Link::Log) if T::from_quantity(0.0).is_none() => Err(refusal(
                ErrorKind::Unfit,
                format!(
                    "this problem predicts a quantity, but the targets are of type `{}`; make them `f64` with \
                 `map_targets`, or use a classifier such as `logistic`",
                    type_name::<T>()
                ),
            )),
            Some(_) => Ok(()),
        }
    }

    /// The coefficients in the units of the given columns, whatever scaling was used: a row for each score.
    ///
    /// A regression has one score. So have two classes, and it favours the second. More classes have one each.
    pub fn coefficients(&self) -> ArrayView2<'_, f64> {
        self.coefficients.view()
    }

    /// The intercept of each score.
    pub fn intercepts(&self) -> ArrayView1<'_, f64> {
        self.intercepts.view()
    }

    /// What each column of the coefficients is for. Dropped columns have none, and a polynomial has its monomials.
    pub fn feature_names(&self) -> Vec<String> {
        self.predictor.transform().feature_names()
    }

    /// The labels: numbers in rising order, and words in alphabetical order. A regression has none.
    pub fn classes(&self) -> &[T] {
        &self.classes
    }

    /// The run that tuned it. Its `report.x` has the penalties, and its summary the metrics and the warnings.
    pub fn run(&self) -> &Finished {
        &self.run
    }

    /// A prediction for each row, dense or sparse. Rows of another width, or with NaN, are an error.
    pub fn try_predict(&self, rows: impl IntoMatrix) -> Result<Array1<T>, Error> {
        let link = self.predictor.model().link;
        let predict = |scores: &Vec<f64>| match link.quantity(scores[0]) {
            Some(quantity) => T::from_quantity(quantity).ok_or_else(|| {
                Error::of_data(format!(
                    "the type `{}` cannot hold the prediction {quantity}",
                    type_name::<T>()
                ))
            }),
            None => Ok(self.classes[likeliest(link, scores)].clone()),
        };
        self.score_rows(rows)?.iter().map(predict).collect()
    }

    /// The scores of each row, in the order of the [`coefficients`](Self::coefficients).
    pub fn scores(&self, rows: impl IntoMatrix) -> Result<Array2<f64>, Error> {
        Ok(stacked(&self.score_rows(rows)?, self.intercepts.len()))
    }

    /// For each row, the probability of each of the [`classes`](Self::classes).
    pub fn probabilities(&self, rows: impl IntoMatrix) -> Result<Array2<f64>, Error> {
        let link = self.predictor.model().link;
        if matches!(link, Link::Identity | Link::Log | Link::Margin) {
            return Err(refusal(
                ErrorKind::Unfit,
                "this model has no probabilities; ask for its `scores`, or use `logistic`",
            ));
        }
        let rows = Vec::from_iter(self.score_rows(rows)?.iter().map(|scores| probabilities(link, scores)));
        Ok(stacked(&rows, self.classes.len()))
    }

    fn score_rows(&self, rows: impl IntoMatrix) -> Result<Vec<Vec<f64>>, Error> {
        let (model, mut all) = (self.predictor.model(), Vec::new());
        let prepared =
            self.predictor.transform().for_each_row(rows, |row| all.push(scores(model, row, all.len())));
        prepared.map_err(Error::of_data)?;
        all.into_iter().collect()
    }
}

/// Gives the model linfa's `predict`.
///
/// # Panics
/// Where [`Model::try_predict`] gives an error, since the trait has no way to return one.
impl<S: Data<Elem: Copy + Into<f64>>, T: Target> PredictInplace<ArrayBase<S, Ix2>, Array1<T>> for Model<T> {
    fn predict_inplace(&self, rows: &ArrayBase<S, Ix2>, targets: &mut Array1<T>) {
        *targets = self.try_predict(rows).unwrap_or_else(|error| panic!("{error}"));
    }

    fn default_target(&self, rows: &ArrayBase<S, Ix2>) -> Array1<T> {
        let any = self.classes.first().cloned().or_else(|| T::from_quantity(0.0));
        Array1::from_elem(rows.nrows(), any.expect("a model has classes, or predicts a quantity"))
    }
}

/// Refuses a run whose coefficients are not the solution that was asked for.
fn check_solved(run: &Finished) -> Result<(), Error> {
    let summary = &run.summary;
    if summary.status.is_failure() {
        let (status, cause) = (summary.status, summary.failure.as_deref().unwrap_or("no cause was given"));
        return Err(refusal(ErrorKind::Run, format!("the run {status}, so there is no model: {cause}")));
    }
    let config = run.config.parse::<toml::Table>().unwrap_or_default();
    let wants_refit = config.get("output").and_then(|output| output.get("refit")?.as_bool());
    if run.report.model.is_some() && wants_refit == Some(true) && !summary.refit {
        let warnings = summary.warnings.join("; ");
        return Err(refusal(
            ErrorKind::Run,
            format!("the model could not be fitted at the tuned penalties: {warnings}"),
        ));
    }
    Ok(())
}

/// The first of `targets` that is of each class.
fn labels<'a, T: Target + 'a>(
    classes: &[Class],
    are_words: bool,
    targets: impl IntoIterator<Item = &'a T>,
) -> Result<Vec<T>, Error> {
    let (mut labels, mut targets) = (vec![None; classes.len()], targets.into_iter());
    while let Some(lacking) = labels.iter().position(Option::is_none) {
        let Some(target) = targets.next() else {
            let name = &classes[lacking].name;
            return Err(Error::of_data(format!(
                "no target is of the class {name:?}; give one of each class"
            )));
        };
        let (word, number) = (target.to_string(), target.to_number());
        let is_own =
            |class: &Class| if are_words { class.name == word } else { Some(class.target) == number };
        if let Some(class) = classes.iter().position(is_own) {
            labels[class].get_or_insert_with(|| target.clone());
        }
    }
    Ok(labels.into_iter().flatten().collect())
}

fn stacked(rows: &[Vec<f64>], width: usize) -> Array2<f64> {
    Array2::from_shape_fn((rows.len(), width), |(row, column)| rows[row][column])
}

fn refusal(kind: ErrorKind, message: impl Into<String>) -> Error {
    Error::new(message).of_kind(kind)
}
