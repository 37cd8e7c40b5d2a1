//! Tuning a model and finding wrong labels, with defaults that are safe on a raw table.

use bilevel_core::SettingError;
use bilevel_data::{Arrays, DataSettings, Scale, Screening, Size, Split, TargetKind};
use toml::{Table, Value};

use crate::catalog::Catalog;
use crate::{Config, Error, Experiment};

const FOLDS: usize = 5;
const TEST_SHARE: f64 = 0.2;
/// With fewer rows, a test figure would say too little to be worth the rows that it takes from the tuning.
const FEWEST_FOR_TEST: usize = 25;
const CLEANING: &str = "hyper-cleaning";
const CLASSIFIERS: [&str; 4] = ["logistic", "sparse-logistic", "svm", CLEANING];

impl Experiment {
    /// Tunes a model on a raw table, as `bilevel tune` does. The rows are `arrays`, or else those of `[data]`.
    ///
    /// What the config leaves out is chosen: the model from the target's type, standardised columns, medians for
    /// missing cells, five folds, a fifth of the rows for the test, `shrink`, and a last fit on all rows. Columns that
    /// cannot be features are left out, and those that look like an id or give the target away are warned of.
    pub fn tune(config: &Config, arrays: Option<Arrays>) -> Result<Self, Error> {
        let mut config = config.clone();
        let mut found = screen(&config, arrays.as_ref())?;
        let usual = if found.target.is_classes() { "logistic" } else { "ridge" };
        let problem = table(&mut config, "problem")?;
        if !problem.contains_key("kind") {
            found.warnings.extend(doubt_of_target(found.target));
        }
        let kind = problem.entry("kind").or_insert(usual.into()).as_str().unwrap_or_default().to_owned();
        if kind == CLEANING {
            return Err(config.blame(&SettingError::at("problem.kind", "is no model to tune; use `clean`")));
        }
        // A group lasso that is told to have one penalty refuses it.
        if has_key(&kind, "shrink") && problem.get("per_group") != Some(&false.into()) {
            problem.entry("shrink").or_insert(true.into());
        }
        table(&mut config, "output")?.entry("fit_all_rows").or_insert(true.into());

        let is_classes = found.target.is_classes() || CLASSIFIERS.contains(&kind.as_str());
        let mut split = found.settings.split.unwrap_or_default();
        if split.test.is_none() && split.train.is_none() && !found.has_test && !found.has_splits {
            if found.rows < FEWEST_FOR_TEST {
                let rows = found.rows;
                found
                    .warnings
                    .push(format!("{rows} rows are too few to hold any out, so there is no test figure"));
            }
            split.test = Some(Size::Fraction(if found.rows < FEWEST_FOR_TEST { 0.0 } else { TEST_SHARE }));
        }
        Self::with_defaults(config, arrays, found, split, is_classes)
    }

    /// Ranks the rows of a raw table by how likely their labels are wrong, as `bilevel clean` does.
    ///
    /// The table is prepared as for [`tune`](Self::tune), and no rows are held out. Validation rows, if there are
    /// any, are the trusted ones; otherwise five folds judge one another.
    pub fn clean(config: &Config, arrays: Option<Arrays>) -> Result<Self, Error> {
        let mut config = config.clone();
        let found = screen(&config, arrays.as_ref())?;
        if table(&mut config, "problem")?.entry("kind").or_insert(CLEANING.into()).as_str() != Some(CLEANING)
        {
            let message = format!("must be `{CLEANING}` to find wrong labels; remove it");
            return Err(config.blame(&SettingError::at("problem.kind", message)));
        }
        let split = found.settings.split.unwrap_or_default();
        Self::with_defaults(config, arrays, found, split, true)
    }

    fn with_defaults(
        mut config: Config,
        arrays: Option<Arrays>,
        found: Screening,
        mut split: Split,
        is_classes: bool,
    ) -> Result<Self, Error> {
        let given =
            table(&mut config, "data")?.get("split").and_then(|split| split.get("stratify")).is_some();
        if !found.has_splits {
            if split.validation.is_none() && !found.has_validation {
                split.folds.get_or_insert(FOLDS.min(found.rows).max(2));
            }
            let draws_rows = !found.has_validation || split != Split::default();
            // A quantity is left for the classifier to refuse, with its own advice.
            let has_classes = is_classes && found.target != TargetKind::Quantity;
            split.stratify |= has_classes && draws_rows && split.time.is_none() && !given;
        }
        let mut settings = found.settings;
        settings.split = Some(split).filter(|split| *split != Split::default());
        settings.scale.get_or_insert(Scale::Standard);
        let written =
            Value::try_from(&settings).map_err(|error| SettingError::at("data", error.to_string()))?;
        config.table.insert("data".to_owned(), written);
        let experiment = Self::build(&config, None, arrays)?;
        found.warnings.iter().for_each(|warning| experiment.plan.context.warnings().add(warning));
        Ok(experiment)
    }
}

fn screen(config: &Config, arrays: Option<&Arrays>) -> Result<Screening, Error> {
    let settings: DataSettings = config.data_settings()?;
    let found = match arrays {
        Some(arrays) => arrays.screen(&settings),
        None => bilevel_data::screen(&settings, config.data_dir.as_deref()),
    };
    found.map_err(|error| config.locate(Error::of_loading(&error)))
}

fn table<'a>(config: &'a mut Config, name: &str) -> Result<&'a mut Table, SettingError> {
    let value = config.table.entry(name).or_insert_with(|| Table::new().into());
    value.as_table_mut().ok_or_else(|| SettingError::at(name, "must be a table"))
}

fn has_key(kind: &str, key: &str) -> bool {
    let pages = Catalog::of_registry().describe(kind).unwrap_or_default();
    pages.iter().any(|page| page.schema["properties"].get(key).is_some())
}

fn doubt_of_target(target: TargetKind) -> Option<String> {
    let (taken, other, model) = match target {
        TargetKind::LikelyClasses => ("classes", "a quantity", "ridge"),
        TargetKind::LikelyQuantity => ("a quantity", "classes", "logistic"),
        _ => return None,
    };
    Some(format!(
        "the target's whole numbers are taken for {taken}; if they are {other}, choose the model `{model}`"
    ))
}
