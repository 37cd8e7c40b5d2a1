//! What must not change a model of data: a column's offset or units, the target's scale, and whether a row is weighted
//! or repeated. Each model is held to these in each storage and precision, on seeded tables.

use bilevel::core::{Random, Vector, VectorExt};
use bilevel::data::Arrays;
use bilevel::{Experiment, Finished};
use bilevel_linalg::SparseMatrix;
use ndarray::{Array2, Axis};
use rayon::prelude::*;

use crate::support::config;

const ROWS: usize = 120;
const TRAIN: usize = 70;
const COLUMNS: usize = 12;

#[derive(Clone, Copy, Debug)]
struct Model {
    settings: &'static str,
    /// There are none for a quantity.
    classes: usize,
    /// The power of the coefficients that each penalty multiplies.
    powers: &'static [i32],
    precisions: &'static [&'static str],
}

const BOTH: &[&str] = &["precision = 'f64'", "precision = 'f32'"];
const MODELS: [Model; 11] = [
    Model { settings: "kind = 'ridge'", classes: 0, powers: &[2], precisions: BOTH },
    Model { settings: "kind = 'logistic'", classes: 2, powers: &[2], precisions: BOTH },
    Model { settings: "kind = 'logistic'", classes: 3, powers: &[2], precisions: BOTH },
    Model { settings: "kind = 'svm'", classes: 2, powers: &[2], precisions: BOTH },
    Model { settings: "kind = 'svm'", classes: 3, powers: &[2], precisions: BOTH },
    Model { settings: "kind = 'hyper-cleaning'", classes: 3, powers: &[2], precisions: BOTH },
    Model { settings: "kind = 'lasso'", classes: 0, powers: &[1], precisions: &[""] },
    Model { settings: "kind = 'weighted-lasso'", classes: 0, powers: &[1], precisions: &[""] },
    Model { settings: "kind = 'elastic-net'", classes: 0, powers: &[1, 2], precisions: &[""] },
    Model { settings: "kind = 'group-lasso'\ngroups = 4", classes: 0, powers: &[1], precisions: &[""] },
    Model { settings: "kind = 'sparse-logistic'", classes: 3, powers: &[1], precisions: &[""] },
];

#[derive(Clone)]
struct Table {
    features: Array2<f64>,
    targets: Vector,
    weights: Option<Vector>,
    /// The rows that train, and those that validate.
    splits: [Vec<usize>; 2],
}

#[derive(Clone, Copy, Debug)]
struct Case {
    model: Model,
    precision: &'static str,
    is_sparse: bool,
    seed: u64,
}

impl Case {
    /// The first column holds whole numbers, to which any offset can be added exactly.
    fn table(self) -> Table {
        let mut random = Random::new(self.seed, "table");
        let mut features: Array2<f64> = random.normal_array((ROWS, COLUMNS));
        for mut row in features.rows_mut() {
            row[0] = (2.0 * row[0]).round();
            let kept = 2 + random.index(COLUMNS - 2);
            (2..COLUMNS).filter(|&j| self.is_sparse && j != kept).for_each(|j| row[j] = 0.0);
        }
        let targets =
            features.map_axis(Axis(1), |row| row[0] / 2.0 - row[1] + row[2] + 0.7 * random.normal());
        let targets = targets.mapv(|score| match self.model.classes {
            0 => score,
            2 => f64::from(score > 0.0),
            _ => f64::from(score > -0.7) + f64::from(score > 0.7),
        });
        Table { features, targets, weights: None, splits: [(0..TRAIN).collect(), (TRAIN..ROWS).collect()] }
    }

    fn is_cleaning(self) -> bool {
        self.model.settings.contains("cleaning")
    }

    fn run(self, table: &Table, more: &str) -> Finished {
        let [train, validation] = table.splits.each_ref().map(|rows| {
            let (dense, targets) =
                (table.features.select(Axis(0), rows), table.targets.select(Axis(0), rows));
            let mut sparse = SparseMatrix::new(COLUMNS);
            for row in dense.rows() {
                sparse.push_row(row.iter().copied().enumerate().filter(|entry| entry.1 != 0.0)).unwrap();
            }
            let arrays =
                if self.is_sparse { Arrays::new(sparse, targets) } else { Arrays::new(dense, targets) };
            match &table.weights {
                Some(weights) => arrays.weights(weights.select(Axis(0), rows)),
                None => arrays,
            }
        });
        let text =
            format!("data.scale = 'none'\n[problem]\n{}\n{}\n{more}", self.model.settings, self.precision);
        let experiment = Experiment::with_data(&config(&text, &[]), train.validation(validation));
        experiment.unwrap_or_else(|error| panic!("{self:?}: {error}")).run().unwrap()
    }

    /// The fit at fixed penalties, which are converted for columns and a target in these units.
    fn fit(self, table: &Table, columns: f64, target: f64) -> Finished {
        let penalty = |&power: &i32| format!("{:e}", 0.02 * columns.powi(power) * target.powi(2 - power));
        let penalties = match &Vec::from_iter(self.model.powers.iter().map(penalty))[..] {
            [one] => one.clone(),
            several => format!("[{}]", several.join(", ")),
        };
        let key = if self.is_cleaning() { "ridge" } else { "start" };
        self.run(table, &format!("{key} = {penalties}\n[stop]\niterations = 0"))
    }

    /// What is wrong with a run, if it is not the plain one in other units.
    fn differs(
        self,
        run: &Finished,
        plain: &Finished,
        [columns, target]: [f64; 2],
        tolerance: f64,
    ) -> Option<String> {
        let tolerance = if self.precision.contains("f32") { tolerance.max(2e-3) } else { tolerance };
        let size = COLUMNS * if self.model.classes > 2 { self.model.classes } else { 1 };
        let [got, want] = [run, plain].map(|run| Vector::from(run.report.y[..size].to_vec()));
        let error = (got * (columns / target)).distance(&want) / want.norm();
        let [loss, least] = [run, plain].map(|run| run.summary.upper_value.unwrap_or(f64::NAN));
        let ratio = loss / (target * target) / least;
        let is_same =
            !run.summary.status.is_failure() && (ratio - 1.0).abs() < tolerance && error < 10.0 * tolerance;
        (!is_same)
            .then(|| format!("{:?}, loss times {ratio}, coefficients off by {error:.1e}", run.summary.status))
    }
}

/// Holds every case to a property, which returns what it found wrong.
fn for_all(property: impl Fn(Case) -> Vec<String> + Sync) {
    let mut cases = Vec::new();
    for (seed, model) in (0..).zip(MODELS) {
        for &precision in model.precisions {
            cases.extend([false, true].map(|is_sparse| Case { model, precision, is_sparse, seed }));
        }
    }
    let of_case = |&case: &Case| {
        let Case { model: Model { settings, classes, .. }, precision, is_sparse, .. } = case;
        let name = format!("{settings}, {classes} classes, {precision}, sparse: {is_sparse}");
        property(case).into_iter().map(move |fault| format!("{name}: {fault}"))
    };
    let faults: Vec<String> = cases.par_iter().flat_map_iter(of_case).collect();
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

fn shifted(mut table: Table, offset: f64) -> Table {
    table.features.column_mut(0).mapv_inplace(|value| value + offset);
    table
}

#[test]
fn a_columns_offset_changes_only_the_intercepts() {
    for_all(|case| {
        let plain = case.fit(&case.table(), 1.0, 1.0);
        let with = |offset: f64| {
            let fault =
                case.differs(&case.fit(&shifted(case.table(), offset), 1.0, 1.0), &plain, [1.0; 2], 1e-5)?;
            Some(format!("offset {offset}: {fault}"))
        };
        [50.0, 1500.0, -1e5, 15e6, 1.7e9, 1.7e12, 1.7e15].into_iter().filter_map(with).collect()
    });
}

#[test]
fn a_columns_offset_does_not_mislead_the_search() {
    for_all(|case| {
        let own = if case.model.powers == [2] && !case.is_cleaning() { "per_feature = true" } else { "" };
        let loss = |offset: f64| {
            let summary =
                case.run(&shifted(case.table(), offset), &format!("{own}\n[stop]\niterations = 40")).summary;
            summary.upper_value.filter(|_| !summary.status.is_failure()).unwrap_or(f64::NAN)
        };
        // Many penalties have many local minima, but to lose the first column would cost far more than this.
        let plain = loss(0.0);
        let losses = [1500.0, 1e6, 1.7e12].map(loss);
        let is_near = losses.iter().all(|loss| (loss / plain - 1.0).abs() < 0.1);
        Vec::from_iter((!is_near).then(|| format!("{losses:?} against {plain}")))
    });
}

#[test]
fn the_columns_units_change_only_the_penalties_and_coefficients() {
    for_all(|case| {
        let plain = case.fit(&case.table(), 1.0, 1.0);
        let with = |unit: f64| {
            let mut table = case.table();
            table.features *= unit;
            Some(format!(
                "unit {unit}: {}",
                case.differs(&case.fit(&table, unit, 1.0), &plain, [unit, 1.0], 1e-5)?
            ))
        };
        [1e-14, 1e-4, 1e5, 1e12].into_iter().filter_map(with).collect()
    });
}

#[test]
fn a_targets_scale_and_offset_change_no_search() {
    for_all(|case| {
        if case.model.classes > 0 {
            return Vec::new();
        }
        let plain = [case.fit(&case.table(), 1.0, 1.0), case.run(&case.table(), "")];
        let with = |unit: f64| {
            let mut table = case.table();
            table.targets = (table.targets + 1e6) * unit;
            let fixed = case.differs(&case.fit(&table, 1.0, unit), &plain[0], [1.0, unit], 1e-5);
            let tuned = || case.differs(&case.run(&table, ""), &plain[1], [1.0, unit], 1e-2);
            Some(format!("unit {unit}: {}", fixed.or_else(tuned)?))
        };
        [1e-20, 1e20].into_iter().filter_map(with).collect()
    });
}

#[test]
fn weights_act_as_repeated_rows_whatever_a_row_of_no_weight_holds() {
    for_all(|case| {
        let (mut weighted, mut random) = (case.table(), Random::new(case.seed, "weights"));
        let mut counts = Vec::from_iter((0..ROWS).map(|_| random.index(4)));
        counts[0] = 0;
        let repeat = |rows: &Vec<usize>| rows.iter().flat_map(|&row| [row].repeat(counts[row])).collect();
        let repeated = Table { splits: weighted.splits.each_ref().map(repeat), ..case.table() };
        let plain = case.fit(&repeated, 1.0, 1.0);
        weighted.weights = Some(counts.iter().map(|&count| count as f64).collect());
        let with = |wild: f64| {
            let mut table = weighted.clone();
            table.features[[0, 1]] = wild;
            if case.model.classes == 0 {
                table.targets[0] = wild;
            }
            Some(format!(
                "beside {wild}: {}",
                case.differs(&case.fit(&table, 1.0, 1.0), &plain, [1.0; 2], 1e-5)?
            ))
        };
        [0.5, -9999.0, 1e12].into_iter().filter_map(with).collect()
    });
}

#[test]
fn a_column_that_is_constant_but_for_rounding_is_not_fitted() {
    for_all(|case| {
        let with = |value: &dyn Fn(f64) -> f64| {
            let mut table = case.table();
            // Its last bit gives the target away.
            table.features.column_mut(COLUMNS - 1).assign(&table.targets.mapv(value));
            case.fit(&table, 1.0, 1.0)
        };
        let plain = with(&|_| 0.0);
        let of_size = |size: f64| {
            let run = with(&|target| size * (1.0 + f64::EPSILON * f64::from(target > 0.5)));
            Some(format!("size {size}: {}", case.differs(&run, &plain, [1.0; 2], 1e-5)?))
        };
        [1.0, 2020.0, 1e18].into_iter().filter_map(of_size).collect()
    });
}
