//! The Moreau-envelope and value-function methods with derived settings, and the refit that follows them.

use std::sync::atomic::{AtomicUsize, Ordering};

use bilevel::core::{Bounds, Failure, Gradients, Level, Problem, Values, Vector};
use bilevel::{Preset, Status, Summary};
use bilevel_estimators::descend_lower;

use crate::support::{assert_close, experiment, iterates, limits, refusal, run, solve};

const METHODS: [&str; 5] = ["moreau", "f2sa", "v-pbgd", "bome", "bvfim"];

fn summary(problem: &str, method: &str, changes: &[&str]) -> Summary {
    run(&format!("problem.kind = '{problem}'\nestimator.kind = '{method}'"), changes).summary
}

fn has_warning(summary: &Summary, words: &str) -> bool {
    summary.warnings.iter().any(|warning| warning.contains(words))
}

#[test]
fn every_method_finds_the_best_prices() {
    for method in METHODS {
        let summary = summary("pricing", method, &[]);
        assert_close(&summary.x.unwrap(), &[10.0, 8.0], 0.005, method);
        assert_eq!(summary.warnings, [""; 0], "{method}");
    }
    let capped = summary("pricing", "moreau", &["regularizer={ kind = 'box', min = 0, max = 9 }"]);
    assert_eq!(capped.status, Status::Converged);
    assert_close(&capped.x.unwrap(), &[9.0, 126.0 / 17.0], 1e-5, "capped");
}

#[test]
fn the_closed_form_prices_are_those_that_implicit_differentiation_finds() {
    for change in
        ["problem.size=1", "problem.size=7", "problem.discomfort=[[3, 1, 0], [1, 2, -1], [0, -1, 4]]"]
    {
        let summary = summary("pricing", "aid", &[change]);
        assert!(
            summary.metric("solution_distance").unwrap() + summary.metric("y_distance").unwrap() < 1e-3,
            "{change}"
        );
    }
    assert!(
        refusal("problem = { kind = 'pricing', discomfort = [[1, 2], [2, 1]] }", &[])
            .contains("positive definite")
    );
}

#[test]
fn every_method_picks_the_best_of_many_lower_solutions() {
    for method in METHODS {
        let summary = summary("merely-convex", method, &["problem.size=1"]);
        assert!(summary.refit);
        assert_close(summary.x.iter().chain(&summary.y).flatten(), &[1.0; 3], 1e-3, method);
    }
}

#[test]
fn moreau_is_the_default_for_the_irregular_toys_and_solves_all_four() {
    for problem in ["merely-convex", "sine", "toy-lasso", "strongly-convex"] {
        let summary = summary(problem, "moreau", &["problem.size=1000"]);
        assert_eq!((summary.status, summary.warnings.len()), (Status::Converged, 0), "{problem}");
        assert!(
            summary.metric("solution_distance").unwrap() + summary.metric("y_distance").unwrap() < 1e-3,
            "{problem}"
        );
        assert!(summary.lower_gap.unwrap() < 1e-6 && summary.residual.is_some(), "{problem}");
        let default = run(&format!("problem.kind = '{problem}'"), &["stop.iterations=0"]).summary.estimator;
        assert_eq!(default == "moreau", problem != "strongly-convex");
    }
    assert_close(&summary("sine", "moreau", &[]).x.unwrap(), &[0.75 * std::f64::consts::PI], 1e-5, "sine");
    assert_close(&summary("toy-lasso", "moreau", &[]).upper_value, &[-0.5], 1e-8, "toy-lasso");
}

#[test]
fn every_method_improves_on_the_start_of_a_preset() {
    let text = Preset::ALL.iter().find(|preset| preset.name == "per-feature").unwrap().text;
    let solved = run(text, &[]).summary;
    let (start, best) = (solved.start_upper_value.unwrap(), solved.upper_value.unwrap());
    for method in METHODS {
        let summary = run(text, &[&format!("estimator.kind={method}"), "stop.iterations=1500"]).summary;
        assert_close(&summary.start_upper_value, &[start], 1e-6, method);
        assert!(summary.upper_value.unwrap() < (start + best) / 2.0, "{method}: {summary:?}");
    }
}

#[test]
fn v_pbgd_takes_a_joint_gradient_step() {
    // u = 1/2 after one step. The gradient of F + 4 (f(y) - f(u)) is 4 (u - y) = -10 in x, and y + 4 (y - x) = 11 in y.
    let method = "estimator={ kind = 'v-pbgd', step = 0.1, inner_step = 1.25, penalty = 4 }";
    let text =
        "problem = { kind = 'strongly-convex', size = 1, start = 1, start_y = 3 }\nstop.iterations = 1";
    let (x, y) = &iterates(&experiment(text, &[method]))[0];
    assert_close([&x[0], &y[0]], &[2.0, 1.9], 1e-14, "one step");
}

#[test]
fn a_fixed_penalty_leaves_its_known_bias_and_does_not_converge() {
    let changes = [
        "problem.size=1",
        "estimator.penalty=5",
        "estimator.penalty_power=0",
        "estimator.smoothing=1",
        "stop.iterations=1000",
        // The tuner would return a better point from the way there.
        "tuning.enabled=false",
    ];
    let summary = summary("strongly-convex", "moreau", &changes);
    assert_eq!(summary.status, Status::IterationLimit);
    assert!(summary.residual.unwrap() < 1e-9 && summary.lower_gap.unwrap() > 1e-3, "{summary:?}");
    assert_close(&summary.x.unwrap(), &[0.5 + 0.5 / 6.0], 1e-9, "x");
}

#[test]
fn a_y_that_maximises_the_lower_level_is_not_passed_off_as_a_solution() {
    let text = "problem = { kind = 'sine', target = 0.7, start = -6, start_y = 0 }\ndriver.step = 0.02\nstop.iterations = 5000\n\
        estimator = { kind = 'moreau', y_step = 0.02, inner_step = 0.25, smoothing = 0.4, penalty = 0.1, penalty_power = 0.49 }";
    let lower =
        |summary: &Summary| (summary.x.as_ref().unwrap()[0] + summary.y.as_ref().unwrap()[0] - 2.0).sin();
    assert!(lower(&run(text, &["output.refit=false"]).summary) > 0.99);
    let summary = run(text, &[]).summary;
    assert!(summary.status != Status::Converged && has_warning(&summary, "does not minimise"), "{summary:?}");
    assert_close(&[lower(&summary)], &[-1.0], 1e-9, "the refit");
}

#[test]
fn settings_outside_the_proof_are_refused_or_warned_of() {
    let sine = "problem.kind = 'sine'\nestimator = { kind = 'moreau', certified = true }";
    for (change, words) in [
        ("estimator.smoothing=1", "below 1/rho"),
        ("estimator.y_step=0.5", "must be at most"),
        ("estimator.momentum=0.5", "not covered"),
        ("estimator.penalty_power=0.5", "below 1/2"),
        ("problem.kind=log-cosh", "constants.lower_smoothness"),
    ] {
        assert!(refusal(sine, &[change]).contains(words), "{change}");
    }
    assert!(has_warning(&summary("sine", "moreau", &["estimator.smoothing=200"]), "another basin"));
    assert!(refusal("problem.kind = 'toy-lasso'\nestimator.kind = 'bome'", &[]).contains("moreau"));
}

#[test]
fn the_papers_settings_that_diverge_are_reported() {
    let text = "problem = { kind = 'merely-convex', size = 1 }\ndriver.step = 0.012\n\
        estimator = { kind = 'moreau', y_step = 0.1, inner_step = 0.009, smoothing = 5, penalty = 0.167, penalty_power = 0.49 }";
    assert!(has_warning(&run(text, &["stop.iterations=800"]).summary, "ended above"));
    let summary = run(text, &[]).summary;
    assert_eq!((summary.status, summary.lower_gap), (Status::Diverged, None));
    assert!(summary.x.unwrap()[0].abs() < 2.0);
}

/// One x and one y, with F and f as functions that return the value and both slopes.
struct Plane<Upper, Lower> {
    upper: Upper,
    lower: Lower,
    start: [f64; 2],
    y_bounds: Option<Bounds>,
}

trait Surface: Fn(f64, f64) -> [f64; 3] + Send + Sync {}
impl<T: Fn(f64, f64) -> [f64; 3] + Send + Sync> Surface for T {}

impl<U: Surface, L: Surface> Plane<U, L> {
    fn at(&self, level: Level, x: &Vector, y: &Vector) -> [f64; 3] {
        if level == Level::Upper { (self.upper)(x[0], y[0]) } else { (self.lower)(x[0], y[0]) }
    }
}

impl<U: Surface, L: Surface> Problem for Plane<U, L> {
    fn start_x(&self) -> Vector {
        one(self.start[0])
    }

    fn start_y(&self) -> Vector {
        one(self.start[1])
    }

    fn gradients(&self) -> Option<&dyn Gradients> {
        Some(self)
    }

    fn y_bounds(&self) -> Option<&Bounds> {
        self.y_bounds.as_ref()
    }
}

impl<U: Surface, L: Surface> Values for Plane<U, L> {
    fn value(&self, level: Level, x: &Vector, y: &Vector) -> f64 {
        self.at(level, x, y)[0]
    }
}

impl<U: Surface, L: Surface> Gradients for Plane<U, L> {
    fn gradient_x(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) {
        out[0] = self.at(level, x, y)[1];
    }

    fn gradient_y(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) {
        out[0] = self.at(level, x, y)[2];
    }
}

fn one(value: f64) -> Vector {
    Vector::from_elem(1, value)
}

fn plane(upper: impl Surface, lower: impl Surface, y_range: Option<[f64; 2]>) -> impl Problem {
    let y_bounds = y_range.map(|[min, max]| Bounds::new(one(min), one(max)).unwrap());
    Plane { upper, lower, start: [0.0; 2], y_bounds }
}

/// `scale ((x - a)^2 + (y - b)^2)`.
fn bowl(scale: f64, a: f64, b: f64) -> impl Surface {
    move |x: f64, y: f64| {
        [(x - a).powi(2) + (y - b).powi(2), 2.0 * (x - a), 2.0 * (y - b)].map(|entry| scale * entry)
    }
}

/// `scale (y - x)^2 / 2`.
fn copy(scale: f64) -> impl Surface {
    move |x: f64, y: f64| [(y - x).powi(2) / 2.0, x - y, y - x].map(|entry| scale * entry)
}

fn end_of(problem: &dyn Problem, method: &str) -> [f64; 2] {
    let outcome = solve(problem, &format!("kind = '{method}'"), "kind = 'prox-gradient'", limits(4000, 1e-6));
    assert_eq!(outcome.failure, None, "{method}");
    [outcome.x[0], outcome.y[0]]
}

#[test]
fn derived_settings_do_not_depend_on_the_scale_of_either_level() {
    for method in METHODS {
        for (upper, lower, unit) in [(1e-6, 1e6, 1.0), (1e6, 1e-6, 1.0), (1.0, 1.0, 1e3)] {
            let end = end_of(&plane(bowl(upper, unit, 3.0 * unit), copy(lower), None), method);
            assert_close(&end, &[2.0 * unit; 2], 0.02, &format!("{method} {upper} {lower} {unit}"));
        }
    }
}

#[test]
fn moreau_handles_bounds_kinks_and_lower_levels_without_curvature() {
    // y = min(x, 1), so the best x is where the bound is active, inactive, or just reached.
    for (a, b, best) in [(3.0, 2.0, [3.0, 1.0]), (1.0, 0.0, [0.5, 0.5]), (0.5, 3.0, [1.0, 1.0])] {
        assert_close(
            &end_of(&plane(bowl(1.0, a, b), copy(1.0), Some([-5.0, 1.0])), "moreau"),
            &best,
            1e-3,
            "a bound",
        );
    }
    let linear = plane(bowl(1.0, 2.0, 3.0), |_, y| [y, 0.0, 1.0], Some([-1.0, 1.0]));
    assert_close(&end_of(&linear, "moreau"), &[2.0, -1.0], 1e-3, "a linear lower level");
    // y is the cube root of x, and f has no curvature at the start.
    let quartic =
        plane(bowl(1.0, 8.0, 2.0), |x: f64, y: f64| [y.powi(4) / 4.0 - x * y, -y, y.powi(3) - x], None);
    assert_close(&end_of(&quartic, "moreau"), &[8.0, 2.0], 1e-3, "a flat start");
}

#[test]
fn derived_steps_follow_a_curvature_that_grows_ten_thousandfold() {
    // y = ln(x + 0.01), and the curvature of f is x + 0.01.
    for method in ["moreau", "f2sa"] {
        let wall = |x: f64, y: f64| [y.exp() - (x + 0.01) * y, -y, y.exp() - x - 0.01];
        let problem = Plane {
            upper: bowl(1.0, 100.0, 100.01_f64.ln()),
            lower: wall,
            start: [0.0, -5.0],
            y_bounds: None,
        };
        assert_close(&end_of(&problem, method), &[100.0, 100.01_f64.ln()], 1e-3, method);
    }
}

#[test]
fn a_run_that_meets_nan_goes_back_and_still_ends_at_the_solution() {
    for method in ["moreau", "f2sa", "v-pbgd", "bome"] {
        let calls = AtomicUsize::new(0);
        let failing = |x, y| match calls.fetch_add(1, Ordering::Relaxed) {
            200..206 => [f64::NAN; 3],
            _ => copy(1.0)(x, y),
        };
        assert_close(&end_of(&plane(bowl(1.0, 1.0, 3.0), failing, None), method), &[2.0; 2], 0.02, method);
        assert!(calls.into_inner() > 206);
    }
}

#[test]
fn the_descent_leaves_a_saddle_keeps_to_bounds_and_notices_no_minimum() {
    let descend = |problem: &dyn Problem| descend_lower(problem, &one(3.0), &one(0.0), 1e-9).unwrap();
    let well = plane(copy(1.0), |_, y: f64| [(y * y - 1.0).powi(2), 0.0, 4.0 * y * (y * y - 1.0)], None);
    assert_close(&descend(&well).unwrap().abs(), &[1.0], 1e-9, "a double well");
    assert_close(&descend(&plane(copy(1.0), copy(1e-8), Some([-1.0, 2.0]))).unwrap(), &[2.0], 0.0, "a bound");
    let slope = plane(copy(1.0), |_, y| [y, 0.0, 1.0], None);
    assert!(matches!(descend(&slope), Err(Failure::Other(text)) if text.contains("no minimum")));
}
