//! The classes of a data set.

use bilevel_core::{Class, SettingError, Warnings};
use bilevel_data::{Data, Samples, Validation};

/// More distinct targets than this are taken for a quantity that was meant for regression.
const MOST_CLASSES: usize = 5000;

/// The distinct targets of all splits, in rising order.
pub(crate) struct Classes {
    labels: Vec<f64>,
    names: Vec<String>,
}

impl Classes {
    /// The classes for a classifier. Any other model must have a quantity to predict.
    pub(crate) fn if_needed(
        data: &Data,
        is_classifier: bool,
        warnings: &Warnings,
    ) -> Result<Option<Self>, SettingError> {
        let advice = "use a classifier such as `logistic`, or name a column of numbers in `data.target`";
        match data.class_names.as_deref() {
            _ if is_classifier => {
                let classes = Self::of(data)?;
                classes.warn_of_unlearned(data, warnings);
                return Ok(Some(classes));
            }
            Some([zero, one]) => {
                warnings.add(format!("the target is taken as 0 for {zero:?} and 1 for {one:?}; {advice}"))
            }
            Some(names) => {
                let count = names.len();
                return Err(SettingError::new(format!(
                    "the target is one of {count} words, and not a quantity; {advice}"
                )));
            }
            None => {}
        }
        Ok(None)
    }

    fn of(data: &Data) -> Result<Self, SettingError> {
        let held_out = match &data.validation {
            Validation::HoldOut(samples) => Some(samples),
            Validation::Folds(_) => None,
        };
        let splits = [Some(&data.train), held_out, data.test.as_ref()];
        // Adding 0 turns -0 into 0.
        let mut labels: Vec<f64> =
            splits.into_iter().flatten().flat_map(|split| &split.targets).map(|t| t + 0.0).collect();
        let rows = labels.len();
        labels.sort_by(f64::total_cmp);
        labels.dedup();
        let advice = "name a column of class labels in `data.target`, or use `ridge` to predict a quantity";
        if let Some(label) = labels.iter().find(|label| label.fract() != 0.0) {
            return Err(SettingError::new(format!(
                "the target {label} is not a whole number, so not a class; {advice}"
            )));
        }
        if labels.len() > MOST_CLASSES.min(10 + rows / 3) {
            let count = labels.len();
            return Err(SettingError::new(format!(
                "{count} different targets in {rows} rows are not classes; {advice}"
            )));
        }
        if data.train.targets.iter().all(|&target| target == data.train.targets[0]) {
            let advice = "check `data.target`, or shuffle the rows if the file is sorted by class";
            return Err(SettingError::new(format!("every training row has the same class; {advice}")));
        }
        let name = |&label: &f64| {
            let word = data.class_names.as_ref().and_then(|names| names.get(label as usize));
            word.cloned().unwrap_or_else(|| label.to_string())
        };
        Ok(Self { names: labels.iter().map(name).collect(), labels })
    }

    /// Names the classes that the training rows lack, and those that they lack once a fold is held out.
    fn warn_of_unlearned(&self, data: &Data, warnings: &Warnings) {
        const SHOWN: usize = 10;
        let classes = self.indices(&data.train);
        let counts = |rows: &mut dyn Iterator<Item = usize>| {
            let mut counts = std::collections::BTreeMap::new();
            let has_weight =
                |&row: &usize| data.train.weights.as_ref().is_none_or(|weights| weights[row] > 0.0);
            rows.filter(has_weight).for_each(|row| *counts.entry(classes[row] as usize).or_insert(0) += 1);
            counts
        };
        let warn = |classes: Vec<usize>, text: &str| {
            let names =
                Vec::from_iter(classes.iter().take(SHOWN).map(|&class| format!("{:?}", self.names[class])));
            let more = if classes.len() > SHOWN { " and others" } else { "" };
            if !names.is_empty() {
                warnings.add(text.replace("{}", &(names.join(", ") + more)));
            }
        };
        let all = counts(&mut (0..classes.len()));
        let absent = (0..self.count()).filter(|class| !all.contains_key(class));
        warn(absent.collect(), "no training row is of the class {}, so it is never predicted");
        if let Validation::Folds(folds) = &data.validation {
            let within = folds.iter().flat_map(|fold| counts(&mut fold.iter().copied()));
            warn(
                within.filter(|(class, count)| all[class] == *count).map(|(class, _)| class).collect(),
                "the class {} lies wholly in one fold, which is scored by a model that lacks it; shuffle the rows, or \
                 bring more of that class",
            );
        }
    }

    pub(crate) fn count(&self) -> usize {
        self.labels.len()
    }

    /// A class as the file writes it.
    pub(crate) fn name(&self, index: f64) -> &str {
        &self.names[index as usize]
    }

    /// The classes as a stored model lists them.
    pub(crate) fn listed(&self) -> Vec<Class> {
        self.names.iter().zip(&self.labels).map(|(name, &label)| Class::new(name, label)).collect()
    }

    /// The class index of each row.
    pub(crate) fn indices(&self, samples: &Samples) -> Vec<f64> {
        samples
            .targets
            .iter()
            .map(|target| self.labels.partition_point(|label| label < target) as f64)
            .collect()
    }
}
