//! Tables of awkward shapes and numbers of awkward sizes: each gets its answer, or a message that names the cause.

use bilevel::core::{Level, Random, Status, Vector, VectorExt};
use bilevel::data::Arrays;
use bilevel::{Error, Experiment, Finished};
use bilevel_linalg::{Cholesky, SparseMatrix};
use ndarray::{Array2, Axis, concatenate, s};

use crate::support::{assert_close, config, run};

fn on(text: &str, arrays: Arrays) -> Result<Experiment, Error> {
    Experiment::with_data(&config(text, &[]), arrays)
}

fn fit(text: &str, arrays: Arrays) -> Finished {
    on(text, arrays).unwrap().run().unwrap()
}

/// Normal columns, of which the first two make the target.
fn table(rows: usize, columns: usize) -> (Array2<f64>, Vector) {
    let mut random = Random::new(0, "table");
    let features: Array2<f64> = random.normal_array((rows, columns));
    let targets = &features.column(0) * 2.0 - features.column(1) + random.normal_array(rows);
    (features, targets)
}

fn arrays((features, targets): (Array2<f64>, Vector)) -> Arrays {
    Arrays::new(features, targets.to_vec())
}

fn inverse_times(matrix: &Array2<f64>, mut sides: Array2<f64>) -> Array2<f64> {
    let mut factor = Cholesky::new(matrix.nrows());
    assert!(factor.factor(|i, j| matrix[[i, j]]));
    factor.solve(sides.view_mut());
    sides
}

#[test]
fn a_wide_ill_conditioned_ridge_is_solved_in_a_few_products() {
    // The rows' sizes fall over three decades, which no scaling of the columns undoes.
    let (rows, penalty) = (60, 1e-4);
    for (is_sparse, intercept) in [(false, true), (false, false), (true, true)] {
        let (mut features, targets) = table(rows, 1500);
        features.indexed_iter_mut().for_each(|((i, j), value)| {
            *value *= 10.0_f64.powf(-(i as f64) / 20.0) * f64::from(!is_sparse || (i + j) % 5 == 0);
        });
        let data = || arrays((features.clone(), targets.clone()));
        let text = format!(
            "data.scale = 'none'\nproblem = {{ kind = 'ridge', start = {penalty}, intercept = {intercept} }}\nstop.iterations = 0"
        );
        let finished = fit(&text, data().validation(data()));

        let centred = &features - features.mean_axis(Axis(0)).unwrap() * f64::from(intercept);
        let kernel = centred.dot(&centred.t()) + Array2::<f64>::eye(rows) * (penalty * rows as f64);
        let sides = (&targets - targets.mean().unwrap() * f64::from(intercept)).insert_axis(Axis(1));
        assert_close(
            &finished.report.y[..1500],
            &centred.t().dot(&inverse_times(&kernel, sides)),
            1e-6,
            "the model",
        );
        let products = finished.summary.oracle_calls["hessian_products"].as_u64().unwrap();
        assert!(products < 30, "sparse: {is_sparse}, intercept: {intercept}: {products} products");
    }
}

#[test]
fn leaving_one_out_gives_the_closed_forms_error() {
    let (rows, (features, targets)) = (80, table(80, 3));
    let design = concatenate![Axis(1), features, Array2::ones((rows, 1))];
    for (kind, penalty) in [("ridge", 0.1), ("lasso", 1e-9)] {
        let ridge = if kind == "ridge" { penalty * (rows - 1) as f64 } else { 0.0 };
        let gram = design.t().dot(&design) + Array2::from_diag(&ndarray::array![ridge, ridge, ridge, 0.0]);
        let hat = design.dot(&inverse_times(&gram, design.t().to_owned()));
        let want = ((&targets - hat.dot(&targets)) / (1.0 - &hat.diag())).pow2().mean().unwrap();
        let text = format!(
            "data.scale = 'none'\nproblem = {{ kind = '{kind}', start = {penalty:e} }}\nstop.iterations = 0"
        );
        let finished = fit(&text, arrays((features.clone(), targets.clone())).folds(rows));
        assert_close(&[2.0 * finished.summary.upper_value.unwrap()], &[want], 1e-6, kind);
    }
}

#[test]
fn a_model_that_cannot_fit_is_refused_with_its_size() {
    let mut features = SparseMatrix::new(200_000);
    (0..6000).for_each(|row| features.push_row([(row, 1.0)]).unwrap());
    for kind in ["logistic", "svm", "sparse-logistic"] {
        let data = Arrays::new(&features, (0..6000).map(|row| f64::from(row % 2000)));
        let error = on(&format!("problem.kind = '{kind}'"), data.folds(3000)).err().unwrap().to_string();
        assert!(error.contains("12002000 coefficients") && error.contains(" GB"), "{error}");
    }
}

#[test]
fn a_column_too_large_to_square_is_named() {
    for kind in ["ridge", "logistic", "lasso", "hyper-cleaning"] {
        let (mut features, targets) = table(40, 2);
        features.column_mut(1).mapv_inplace(|value| value * 1e200);
        let data =
            arrays((features, targets.mapv(|target| f64::from(target > 0.0)))).feature_names(["a", "b"]);
        let error =
            on(&format!("data.scale = 'none'\nproblem.kind = '{kind}'"), data).err().unwrap().to_string();
        assert!(error.contains("the column `b` are too large"), "{error}");
    }
}

#[test]
fn ridge_refuses_a_tiny_target_and_warns_of_a_constant_one() {
    let (features, targets) = table(40, 2);
    for (unit, precision) in [(1e-100, "f64"), (1e-200, "f64"), (1e-40, "f32")] {
        let text = format!("problem = {{ kind = 'ridge', precision = '{precision}' }}");
        let error = on(&text, arrays((features.clone(), &targets * unit))).err().unwrap().to_string();
        assert!(error.contains("the target has values too large or too small"), "{error}");
    }
    let warnings =
        fit("problem.kind = 'ridge'", arrays((features, Vector::from_elem(40, 0.1)))).summary.warnings;
    assert!(warnings.iter().any(|warning| warning.contains("the target is constant")), "{warnings:?}");
}

#[test]
fn rounding_errors_do_not_enter_a_tuned_lasso() {
    for scale in ["none", "standard"] {
        let (mut features, targets) = table(40, 3);
        features.column_mut(2).assign(&targets.mapv(|target| 1.0 + f64::EPSILON * target.round()));
        let text = format!("data.scale = '{scale}'\nproblem.kind = 'lasso'");
        let finished = fit(&text, arrays((features, targets)).folds(5));
        assert_eq!(finished.report.y[2], 0.0, "{scale}");
        assert!(finished.report.x[0] > 1e-7, "{scale}: {}", finished.report.x[0]);
    }
}

#[test]
fn a_network_learns_beside_a_timestamp_and_reports_its_weights_for_the_files_values() {
    let (features, targets) = table(60, 2);
    let text =
        "data.scale = 'none'\nproblem = { kind = 'hyper-cleaning', model = 'network', hidden_units = 2 }";
    let mut centred = features.mapv(|value| (4.0 * value).round());
    let total = centred.column(0).sum();
    centred[[0, 0]] -= total;
    let [plain, shifted] = [0.0, 1.7e9].map(|offset| {
        let data =
            || arrays((&centred + &ndarray::array![offset, 0.0], targets.mapv(|t| f64::from(t > 0.0))));
        let experiment = on(text, data().validation(data())).unwrap();
        let (problem, x, y) =
            (experiment.problem(), experiment.problem().start_x(), experiment.problem().start_y());
        let first = Array2::from_shape_vec((3, 2), problem.report(&x, &y).y[..6].to_vec()).unwrap();
        let at_centre = &first.row(0) * offset + first.row(2);
        (problem.values().unwrap().value(Level::Upper, &x, &y), at_centre)
    });
    assert_close(&[shifted.0], &[plain.0], 1e-9, "the loss");
    assert_close(&shifted.1, &plain.1, 1e-6, "the hidden units");
}

#[test]
fn a_tiny_upper_objective_is_minimised_like_any_other() {
    let text = "[problem]\nkind = 'formula'\nupper = '1e-200 * (u^2 + v^2) / 2'\n\
                lower = '(u^2 + 2 * v^2) / 2 - a * (u + v)'\nx = { a = 1.0 }\ny = { u = 0.0, v = 0.0 }";
    let finished = run(text, &[]);
    assert_close(&[finished.trace[0].stationarity.unwrap() * 1e200], &[1.25], 1e-9, "the first gradient");
    assert!(finished.summary.status == Status::Converged && finished.summary.iterations <= 2);
    assert!(Vector::from(finished.report.x).norm() < 1e-9);
}

#[test]
fn a_squared_norm_keeps_its_curvature_at_the_lower_solution() {
    let text = "[problem]\nkind = 'formula'\nupper = 'sum((w - [1, 2])^2)'\nx = { a = { size = 2 } }\ny = { w = { size = 2 } }";
    let start = run(text, &["problem.lower='sum((w - a)^2) + sqrt(sum(w^2))^2'", "stop.iterations=0"]);
    assert_close(&[start.trace[0].stationarity.unwrap()], &[5.0_f64.sqrt()], 1e-9, "the first gradient");
    assert_close(&run(text, &["problem.lower='(norm(w - a) / 2)^2'"]).report.x, &[1.0, 2.0], 1e-6, "x");
}

#[test]
fn too_few_inner_steps_are_warned_of() {
    let (features, targets) = table(40, 100);
    for (estimator, is_warned) in [("kind = 'pgm-bda', inner_steps = 10", true), ("kind = 'igjo'", false)] {
        let [train, validation] = [0..20, 20..40].map(|rows| {
            arrays((features.slice(s![rows.clone(), ..]).to_owned(), targets.slice(s![rows]).to_owned()))
        });
        let text = format!("problem = {{ kind = 'lasso', start = 1e-4 }}\nestimator = {{ {estimator} }}");
        let warnings = fit(&text, train.validation(validation)).summary.warnings;
        assert_eq!(
            warnings.iter().any(|warning| warning.contains("`inner_steps`")),
            is_warned,
            "{warnings:?}"
        );
    }
}

#[test]
fn a_scan_climbs_no_ridge_where_a_square_lasso_is_dear() {
    let least_penalty = |thorough: &str| {
        let text = format!(
            "problem.kind = 'lasso'\ndriver = {{ kind = 'scan-descent'{thorough} }}\nstop.iterations = 22"
        );
        let (mut least, experiment) = (f64::INFINITY, on(&text, arrays(table(500, 300))).unwrap());
        crate::support::iterates(&experiment).iter().for_each(|(x, _)| least = least.min(x[0]));
        least
    };
    assert!(least_penalty("") > least_penalty(", thorough = true") + 1.0);
}
