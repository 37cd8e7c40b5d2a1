//! Derived settings and diagnostics are what their help says, on problems small enough to work out by hand.

use bilevel::Experiment;
use bilevel::core::{
    Estimate, Failure, Level, NoisyValues, Oracles, Problem, Quality, Query, Snapshot, Vector,
};

use crate::support::{assert_close, estimator, experiment, iterates};

/// `f = y^2 - 3 x y` and `F = y^2 / 2`, so L = 2 and L_F = 1.
const LINE: &str = "problem = { kind = 'quadratic', hessian = [[2]], coupling = [[3]], offset = 0, target = 0, ridge = 0, start_y = 1 }";
const PLANE: &str =
    "problem = { kind = 'noisy', hessian = [[1, 0], [0, 3]], noise = 0, start = 1, start_y = 1 }";

/// The estimate, y and the state after each of some calls at the start.
fn calls(experiment: &Experiment, method: &str, count: usize) -> Vec<(Estimate, Vector, Snapshot)> {
    let (oracles, x) = (Oracles::new(experiment.problem()), experiment.problem().start_x());
    let mut built = estimator(method, &oracles);
    let mut call =
        |_| (built.estimate(&x, 0.0, &mut x.clone()).unwrap(), built.y().clone(), Snapshot::of(&mut *built));
    (0..count).map(&mut call).collect()
}

#[test]
fn bomes_step_for_y_decays_from_half_of_the_stable_one() {
    // F and the gap agree, so lambda is 0, and one inner step lands on the lower solution 0.
    let (method, mut y) = ("kind = 'bome'\nbarrier = 0\ninner_step = 0.5", 1.0);
    for (k, (estimate, got, _)) in calls(&experiment(LINE, &[]), method, 4).into_iter().enumerate() {
        let next = y * (1.0 - 0.5 / (1.0 + k as f64 / 4.0).sqrt());
        assert_close(&[got[0], estimate.y_error], &[next, next + 0.5 * y], 1e-9, &format!("call {k}"));
        y = next;
    }
}

#[test]
fn bvfim_reports_the_gap_between_its_two_points_and_both_of_its_biases() {
    let experiment = experiment(LINE, &["problem.start=1"]);
    let method = "kind = 'bvfim'\nlower_smoothness = 2\nupper_smoothness = 4\nbarrier = 0.25";
    let (estimate, y, state) = calls(&experiment, method, 1).remove(0);
    let f = |y: &Vector| {
        experiment.problem().values().unwrap().value(Level::Lower, &experiment.problem().start_x(), y)
    };
    assert_close(&estimate.lower_gap, &[f(&y) - f(&state.numbers("z").unwrap())], 1e-12, "the gap");
    assert_close(
        &[estimate.y_error],
        &[estimate.lower_residual.unwrap() / 2.0 + y[0] * 0.25 / 4.0],
        1e-12,
        "the error",
    );
}

#[test]
fn smoothing_derives_the_steps_that_its_theory_allows() {
    // The measured curvature gets a margin of a tenth. A random frame adds the trace over its directions.
    let cases = [
        ("variant = 'zdsba'", 1.0 / (4.0 * (2.0 + 4.0) * 1.1 * 3.0)),
        ("directions = 3", 1.0 / (1.1 * (3.0 + 4.0 / 3.0))),
    ];
    for (variant, step) in cases {
        let first = |more: &str| {
            calls(&experiment(PLANE, &[]), &format!("kind = 'gaussian-smoothing'\n{variant}\n{more}"), 1)
                .remove(0)
                .1
        };
        assert_close(&first(""), &first(&format!("inner_step = {step}")), 1e-8, variant);
    }
}

/// `F = 7 + x` and `f = (y - x)^2`, with no other oracle.
struct BlackBox;

impl Problem for BlackBox {
    fn start_x(&self) -> Vector {
        Vector::ones(1)
    }

    fn start_y(&self) -> Vector {
        Vector::zeros(2)
    }

    fn noisy_values(&self) -> Option<&dyn NoisyValues> {
        Some(self)
    }
}

impl NoisyValues for BlackBox {
    fn evaluate(&self, queries: &[Query], values: &mut [f64]) -> Result<(), Failure> {
        Query::answer_each(queries, values, |Query { level, x, y, .. }| {
            if *level == Level::Upper { 7.0 + x[0] } else { (y - x[0]).pow2().sum() }
        });
        Ok(())
    }
}

#[test]
fn a_black_boxs_value_is_the_mean_of_the_frames_samples_of_it() {
    let (oracles, x) = (Oracles::new(&BlackBox), BlackBox.start_x());
    let estimate = estimator("kind = 'gaussian-smoothing'", &oracles).estimate(&x, 0.0, &mut x.clone());
    assert_close(&estimate.unwrap().value, &[8.0], 1e-12, "F");
}

#[test]
fn a_servers_step_makes_up_for_the_number_of_local_steps() {
    let text = "data.name = 'diabetes'\nproblem.kind = 'ridge'\nestimator = { kind = 'simfbo', local_inner_step = 0 }\nstop.iterations = 1";
    let [two, five] = [2, 5]
        .map(|steps| iterates(&experiment(text, &[&format!("network.local_steps={steps}")])).remove(0).1);
    assert_close(&two, &five, 1e-12, "y");
}

#[test]
fn an_upper_objective_that_is_flat_in_y_leaves_no_residual() {
    let experiment = experiment(LINE, &["problem.start_y=0"]);
    for kind in ["stocbio", "aid", "itd"] {
        assert_eq!(
            calls(&experiment, &format!("kind = '{kind}'"), 1)[0].0.adjoint_residual,
            Some(0.0),
            "{kind}"
        );
    }
}

#[test]
fn a_swarm_shows_the_mean_and_the_spread_of_its_nodes_wherever_it_is_put() {
    let experiment = experiment("data.name = 'diabetes'\nproblem.kind = 'ridge'", &[]);
    let (oracles, mut x) = (Oracles::new(experiment.problem()), experiment.problem().start_x() + 1.0);
    let (mut swarm, mut direction) = (estimator("kind = 'sldbo'", &oracles), x.clone());
    for call in 0..4 {
        let mut estimate = swarm.estimate(&x, 0.0, &mut direction).unwrap();
        let state = Snapshot::of(&mut *swarm);
        assert_close(&state.numbers("node_x").unwrap().mean(), &x, 1e-12, &format!("x in call {call}"));
        assert_close(&state.numbers("tracker_x").unwrap().mean(), &direction, 1e-12, "the direction");
        swarm.move_copies(0.01, None, &mut x, &mut estimate).unwrap();
        let squares = ["node_x", "node_y"].map(|name| {
            let field = Snapshot::of(&mut *swarm).numbers(name).unwrap();
            4.0 * field.to_shape((4, field.len() / 4)).unwrap().var_axis(ndarray::Axis(0), 0.0).sum()
        });
        assert_close(
            &[estimate.traffic.unwrap().consensus_error],
            &[(squares[0] + squares[1]).sqrt()],
            1e-9,
            "the spread",
        );
    }
}

#[test]
fn the_error_of_an_unrolled_value_is_the_longest_adjoint_times_the_residual() {
    let method = "kind = 'itd'\ninner_steps = 3\ninner_step = 0.1\nmomentum = 0.25";
    let (estimate, y, _) = calls(&experiment(LINE, &[]), method, 1).remove(0);
    let adjoint = 3.0 * 0.1 / (1.0 - 0.25) * y[0].abs();
    assert_close(&[estimate.value_error], &[adjoint * estimate.lower_residual.unwrap()], 1e-12, "the bound");
}

#[test]
fn a_neumann_series_reports_its_relative_residual() {
    // Each of the steps before the last halves it.
    let method = "kind = 'aid'\ninner_steps = 1\ninner_step = 0.1\nlinear_solver = 'neumann'\nlinear_steps = 3\nlinear_step = 0.25";
    assert_close(
        &calls(&experiment(LINE, &["problem.target=50"]), method, 1)[0].0.adjoint_residual,
        &[0.25],
        1e-12,
        "the residual",
    );
}

#[test]
fn a_bad_hessian_is_named_for_what_it_is() {
    let cases = [
        (
            -1,
            "kind = 'aid'\ninner_steps = 1\ninner_step = 0.1\nlinear_solver = 'neumann'\nlinear_steps = 20",
            Failure::Indefinite,
        ),
        (0, "kind = 'itd'", Failure::Singular),
    ];
    for (curvature, method, want) in cases {
        let matrices = [
            &format!("problem.hessian=[[1, 0], [0, {curvature}]]"),
            "problem.coupling=[[1], [0]]",
            "problem.target=5",
        ];
        let experiment = experiment(LINE, &matrices);
        let (oracles, x) = (Oracles::new(experiment.problem()), experiment.problem().start_x());
        assert_eq!(estimator(method, &oracles).estimate(&x, 1e-6, &mut x.clone()), Err(want), "{method}");
    }
}

#[test]
fn darts_distrusts_its_first_direction_and_spares_two_gradients_without_a_lookahead() {
    let experiment = experiment(LINE, &[]);
    let qualities = Vec::from_iter(calls(&experiment, "kind = 'darts'", 2).iter().map(|call| call.0.quality));
    assert_eq!(qualities, [Quality::Unsettled, Quality::Tracking]);
    let [with, without] = [0.1, 0.0].map(|lookahead| {
        let (oracles, x) = (Oracles::new(experiment.problem()), experiment.problem().start_x());
        estimator(&format!("kind = 'darts'\nlookahead = {lookahead}"), &oracles)
            .estimate(&x, 0.0, &mut x.clone())
            .unwrap();
        oracles.calls().total()
    });
    assert_eq!(with - without, 2);
}

#[test]
fn gossip_takes_the_step_that_its_estimator_suggests() {
    let experiment = experiment(
        "data.name = 'diabetes'\nproblem.kind = 'ridge'\nestimator.kind = 'sldbo'\nstop.iterations = 1",
        &[],
    );
    assert_eq!(
        experiment.run().unwrap().trace[0].step,
        calls(&experiment, "kind = 'sldbo'", 1)[0].0.suggested_step
    );
}
