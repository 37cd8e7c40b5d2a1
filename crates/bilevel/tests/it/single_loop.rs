//! The single-loop, unrolled and zeroth-order methods, as printed and with nothing but their kind given.

use std::sync::atomic::{AtomicUsize, Ordering};

use bilevel::core::{
    Bounds, Context, Failure, Level, NoisyValues, Oracles, Problem, Query, Vector, VectorExt,
};
use bilevel::{Config, Experiment, Status};
use ndarray::array;

use crate::support::{assert_close, estimator, experiment, limits, refusal, replay, run, solve};

const UNBIASED: [&str; 8] = ["soba", "saba", "ttsa", "stocbio", "bamm", "bda", "iaptt", "gaussian-smoothing"];

#[test]
fn the_kind_alone_finds_the_best_prices() {
    for kind in UNBIASED {
        let text = format!("problem.kind = 'pricing'\nestimator.kind = '{kind}'");
        let finished = run(&text, &[]);
        assert_close(&(Vector::from(finished.report.x) / array![10.0, 8.0]), &[1.0; 2], 0.005, kind);
        assert!(kind == "ttsa" || finished.summary.status == Status::Converged, "{:?}", finished.summary);
        let capped = run(&text, &["regularizer.kind=box", "regularizer.min=0", "regularizer.max=9"]).report.x;
        assert_close(&(Vector::from(capped) / array![9.0, 126.0 / 17.0]), &[1.0; 2], 0.005, kind);
    }
}

#[test]
fn the_kind_alone_improves_the_penalties_of_a_preset() {
    let value = |changes: &[&str]| {
        let mut config = Config::open("per-feature").unwrap();
        changes.iter().for_each(|change| config.set(change).unwrap());
        Experiment::new(&config).unwrap().run().unwrap().summary.upper_value.unwrap()
    };
    let (start, best) = (value(&["stop.iterations=0"]), value(&[]));
    for (kind, steps) in UNBIASED.into_iter().zip([2000, 2000, 2000, 200, 1000, 60, 60, 500]) {
        let end = value(&[&format!("estimator.kind={kind}"), &format!("stop.iterations={steps}")]);
        assert!(start - end > 0.5 * (start - best), "{kind}: {start} to {end}, and {best} is possible");
    }
}

#[test]
fn derived_steps_follow_the_scales_of_the_problem() {
    // Scaling c and d by t scales x by t and F by t^2. Scaling A, B and c together scales f alone.
    for (size, lower) in [(1e-3, 1.0), (1e4, 1.0), (1.0, 1e-6), (1.0, 1e6)] {
        let text = format!(
            "[problem]\nkind = 'quadratic'\nhessian = [[{0}, 0], [0, {1}]]\ncoupling = [[{0}, {0}], [0, {1}]]\n\
             offset = {2}\ntarget = [{3}, {size}]",
            lower,
            3.0 * lower,
            lower * size,
            -2.0 * size
        );
        for kind in UNBIASED {
            let summary = run(&text, &[&format!("estimator.kind={kind}")]).summary;
            let error = summary.metric("solution_distance").unwrap() / size;
            assert!(error < 0.03, "{kind} at sizes {size} and {lower}: {error}");
        }
    }
}

#[test]
fn a_start_on_the_lower_solution_is_not_taken_for_the_end() {
    // There y does not move, and the first direction is 0.
    for kind in UNBIASED {
        let summary =
            run("problem = { kind = 'quadratic', offset = 0 }", &[&format!("estimator.kind={kind}")]).summary;
        assert!(summary.metric("solution_distance").unwrap() < 0.03, "{summary:?}");
    }
}

#[test]
fn aggregation_finds_the_lower_solution_that_implicit_methods_miss() {
    let x =
        |kind: &str| run("problem.kind = 'merely-convex'", &[&format!("estimator.kind={kind}")]).report.x[0];
    assert!((x("soba") - 0.5).abs() < 1e-3);
    for kind in ["bda", "iaptt", "bamm"] {
        assert!((x(kind) - 1.0).abs() < 1e-3, "{kind}: {}", x(kind));
    }
}

/// The gradient of a function, by central differences.
fn differences(point: &Vector, function: impl Fn(&Vector) -> f64) -> Vector {
    Vector::from_shape_fn(point.len(), |i| {
        let shift = Vector::from_shape_fn(point.len(), |j| 1e-5 * f64::from(i == j));
        (function(&(point + &shift)) - function(&(point - &shift))) / 2e-5
    })
}

#[test]
fn unrolled_methods_differentiate_their_own_steps() {
    let experiment = experiment("problem = { kind = 'log-cosh', start = 0.5, start_y = 8 }", &[]);
    let (problem, oracles) = (experiment.problem(), Oracles::new(experiment.problem()));
    let (gradients, x, start) = (problem.gradients().unwrap(), problem.start_x(), problem.start_y());
    let after = |x: &Vector, start: &Vector, steps: usize, weight: f64| {
        let y = (1..=steps).fold(start.clone(), |y, t| {
            let (mut upper, mut lower, share) = (y.clone(), y.clone(), weight / t as f64);
            gradients.gradient_y(Level::Upper, x, &y, &mut upper);
            gradients.gradient_y(Level::Lower, x, &y, &mut lower);
            y - 0.2 * (share * upper + (1.0 - share) * lower)
        });
        gradients.value(Level::Upper, x, &y)
    };
    let worst =
        |x: &Vector, start: &Vector| (1..=6).map(|t| after(x, start, t, 0.0)).fold(f64::MIN, f64::max);
    assert!(worst(&x, &start) > after(&x, &start, 6, 0.0), "the steps must be cut short");
    let cases = [
        ("kind = 'bda'\naggregation = 0.9\ninner_steps = 6", differences(&x, |x| after(x, &start, 6, 0.9))),
        ("kind = 'iaptt'\ninner_steps = 6\nstart_step = 0.5", differences(&x, |x| worst(x, &start))),
        ("kind = 'darts'\nradius = 1e-4", differences(&x, |x| after(x, &start, 1, 0.0))),
    ];
    for (method, want) in cases {
        let (mut estimator, mut got) =
            (estimator(&format!("{method}\ninner_step = 0.2"), &oracles), x.clone());
        estimator.estimate(&x, 0.0, &mut got).unwrap();
        assert_close(&got, &want, 1e-8, method);
        if let Some(z) = bilevel::core::Snapshot::of(&mut *estimator).numbers("z") {
            assert_close(&z, &(&start - 0.5 * differences(&start, |start| worst(&x, start))), 1e-8, "z");
        }
    }
}

#[test]
fn bamm_takes_the_printed_steps() {
    // F = (x - y2)^2/2 + (y1 - 1)^2/2 and f = y1^2/2 - x y1, so P's Hessian in y is diag(1, a).
    let (mut x, mut y, mut v, s) = (0.0, [0.0; 2], [0.0; 2], 0.3);
    for k in 1..=20 {
        let a = 0.9 * f64::from(k).powf(-0.1);
        let (eta, alpha) =
            (s * f64::from(k).powf(-1.0 / 80.0), s * a.powi(3) * f64::from(k).powf(-3.0 / 80.0));
        let upper = [y[0] - 1.0, y[1] - x];
        (x, y, v) = (
            x - alpha * (x - y[1] + (1.0 - a) * v[0] + a * v[1]),
            [y[0] - s * (a * upper[0] + (1.0 - a) * (y[0] - x)), y[1] - s * a * upper[1]],
            [v[0] + eta * (upper[0] - v[0]), v[1] + eta * (upper[1] - a * v[1])],
        );
    }
    let experiment = experiment("problem = { kind = 'merely-convex', size = 1 }", &[]);
    let method = ["kind = 'bamm'\naggregation = 0.9\ninner_step = 0.3", "step = 0.3"];
    let (got, _) = replay(experiment.problem(), &Context::new(0), method, None, 20);
    assert_close(got.x.iter().chain(&got.y), &[x, y[0], y[1]], 1e-12, "x and y");
}

#[test]
fn darts_owns_up_to_its_bias() {
    let summary = run("problem.kind = 'pricing'\nestimator.kind = 'darts'", &[]).summary;
    assert!(summary.status != Status::Converged && summary.warnings[0].contains("biased"), "{summary:?}");
}

#[test]
fn smoothing_is_the_default_for_values_and_averages_their_noise_away() {
    let error = |changes: &[&str]| {
        let summary = run("problem = { kind = 'noisy', ridge = 0.5, start = 2 }", changes).summary;
        assert_eq!(summary.estimator, "gaussian-smoothing");
        summary.metric("solution_distance").unwrap()
    };
    assert!(error(&["stop.iterations=0"]) > 3.0);
    assert!(error(&[]) < 0.05 && error(&["problem.noise=0"]) < 1e-4);
    assert!(error(&["estimator.directions=2", "stop.iterations=5000"]) < 0.3);
    assert!(error(&["estimator.variant=zdsba"]) < 1.0);
    let reason = refusal("problem.kind = 'noisy'", &["estimator.inner_steps=3"]);
    assert!(reason.contains("zdsba"), "{reason}");
}

/// `F = (y + 1)^2 + sqrt(x)` and `f = (y - x)^2`, which has no value below x = 0 and breaks after some requests.
struct Fragile {
    bounds: Bounds,
    requests_left: AtomicUsize,
}

impl Problem for Fragile {
    fn start_x(&self) -> Vector {
        array![2.0]
    }

    fn start_y(&self) -> Vector {
        array![2.0]
    }

    fn x_bounds(&self) -> Option<&Bounds> {
        Some(&self.bounds)
    }

    fn noisy_values(&self) -> Option<&dyn NoisyValues> {
        Some(self)
    }
}

impl NoisyValues for Fragile {
    fn evaluate(&self, queries: &[Query], values: &mut [f64]) -> Result<(), Failure> {
        if self.requests_left.fetch_sub(1, Ordering::Relaxed) == 0 {
            return Err(Failure::Other("the program crashed".to_owned()));
        }
        Query::answer_each(queries, values, |Query { level, x, y, .. }| match level {
            Level::Upper => (y[0] + 1.0).powi(2) + x[0].sqrt(),
            Level::Lower => (y[0] - x[0]).powi(2) + 0.0 * x[0].sqrt(),
        });
        Ok(())
    }
}

#[test]
fn smoothing_keeps_within_bounds_and_keeps_its_best_point_after_a_crash() {
    let outcome = |requests: usize, variant: &str| {
        let bounds = Bounds::new(array![0.0], array![5.0]).unwrap();
        let method = format!("kind = 'gaussian-smoothing'\nvariant = '{variant}'");
        solve(
            &Fragile { bounds, requests_left: requests.into() },
            &method,
            "kind = 'prox-gradient'",
            limits(1000, 0.0),
        )
    };
    for variant in ["frame", "zdsba"] {
        let ended = outcome(usize::MAX, variant);
        assert!(ended.status == Status::IterationLimit && ended.x.norm() < 0.05, "{variant}: {:?}", ended.x);
    }
    let crashed = outcome(30, "frame");
    assert_eq!(crashed.failure.unwrap().to_string(), "the program crashed");
    assert!(crashed.status == Status::Failed && crashed.x[0] < 1.9);
}

#[test]
fn hyper_representation_finds_the_true_subspace() {
    let text = "problem = { kind = 'hyper-representation', noise = 0 }";
    let distance = |changes: &[&str]| run(text, changes).summary.metric("subspace_distance").unwrap();
    assert!(distance(&["stop.iterations=0"]) > 0.5);
    assert!(distance(&["stop.iterations=50"]) < 0.02 && distance(&["estimator.kind=soba"]) < 0.02);
    assert!(refusal(text, &["problem.rank=7"]).contains("at most `features`"));
}
