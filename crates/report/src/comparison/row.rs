//! One method at one setting, and its quantities over the seeds.

use serde::Serialize;

use super::cell::Cell;

/// One method at one setting.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Row {
    /// The problem's name, in a comparison that has several. Otherwise it is empty.
    pub problem: String,
    /// The method's name.
    pub method: String,
    /// The values that this row takes from the method's grid.
    pub setting: String,
    /// Whether this is the method's best setting on the problem: the most seeds with a Phi, then its least mean.
    pub best: bool,
    /// Each quantity over the seeds that have it.
    pub statistics: Vec<Statistic>,
    /// The run of each seed.
    pub cells: Vec<Cell>,
}

/// A quantity over seeds.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Statistic {
    /// `upper_value`, `phi`, `gap`, a metric, or a cost such as `seconds`, `oracle_calls` or `calls_to_target`.
    pub name: String,
    /// The mean.
    pub mean: f64,
    /// The sample standard deviation, where there are two values or more.
    pub deviation: Option<f64>,
    /// The number of seeds that have the quantity.
    pub count: usize,
    /// How many of those took it at the method's own y, and not at a solution of the lower problem.
    pub at_own_y: usize,
    /// Whether the mean is only an upper bound, as is a cost to the target where Phi was not measured on the way.
    pub is_bound: bool,
}

/// The mean, and the sample standard deviation of two values or more.
pub(super) fn mean_and_deviation(values: &[f64]) -> (f64, Option<f64>) {
    let (count, mean) = (values.len(), values.iter().sum::<f64>() / values.len() as f64);
    let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
    (mean, (count > 1).then(|| (squares / (count - 1) as f64).sqrt()))
}

/// The names in the order in which each first comes.
pub(super) fn distinct<'a>(names: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
    let mut seen = std::collections::HashSet::new();
    names.filter(|name| seen.insert(*name)).collect()
}

impl Row {
    /// A row that has not been summed up yet.
    #[doc(hidden)]
    pub fn new(problem: String, method: String, setting: String, cells: Vec<Cell>) -> Self {
        Self { problem, method, setting, best: false, statistics: Vec::new(), cells }
    }

    /// A quantity, if any seed has it.
    pub fn statistic(&self, name: &str) -> Option<&Statistic> {
        self.statistics.iter().find(|statistic| statistic.name == name)
    }

    /// The number of seeds with no result.
    pub fn failures(&self) -> usize {
        self.cells.iter().filter(|cell| cell.failure.is_some()).count()
    }

    /// The method with its setting.
    pub fn title(&self) -> String {
        if self.setting.is_empty() {
            self.method.clone()
        } else {
            format!("{} ({})", self.method, self.setting)
        }
    }

    /// The number of seeds that have a quantity.
    pub(super) fn count(&self, name: &str) -> usize {
        self.statistic(name).map_or(0, |statistic| statistic.count)
    }

    pub(super) fn sum_up(&mut self) {
        let all = || self.cells.iter().flat_map(|cell| &cell.quantities);
        let statistic = |name: &str| {
            let own = Vec::from_iter(all().filter(|quantity| quantity.name == name));
            let (mean, deviation) = mean_and_deviation(&Vec::from_iter(own.iter().map(|own| own.value)));
            Statistic {
                name: name.to_owned(),
                mean,
                deviation,
                count: own.len(),
                at_own_y: own.iter().filter(|own| own.is_at_own_y).count(),
                is_bound: own.iter().any(|own| own.is_bound),
            }
        };
        self.statistics = distinct(all().map(|own| own.name.as_str())).into_iter().map(statistic).collect();
    }

    /// Less is better, and no test row has a say. The method's own y decides only among settings with no Phi at all.
    pub(super) fn rank(&self) -> (usize, f64, usize, f64) {
        let mean = |name| self.statistic(name).map_or(f64::INFINITY, |statistic| statistic.mean);
        let own_value = if self.count("phi") == 0 { mean("upper_value") } else { 0.0 };
        // The values of different regularizers cannot be compared.
        let varied =
            self.cells.iter().filter(|cell| cell.phi.is_some() && self.setting.contains("regularizer"));
        let phi =
            mean("phi") - varied.map(Cell::regularizer_value).sum::<f64>() / self.count("phi").max(1) as f64;
        (self.cells.len() - self.count("phi"), phi, self.failures(), own_value)
    }
}
