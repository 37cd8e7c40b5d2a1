//! MEHA and the value-function methods against an independent NumPy implementation.

use std::ops::ControlFlow;

use bilevel::core::{Bounds, Gradients, Level, LowerTerm, Oracles, Problem, Prox, Record, Regularizer, Run};
use bilevel::core::{Snapshot, Values, Vector};
use ndarray::{Array2, Axis, concatenate, s};
use serde_json::Value;

use crate::support::{assert_close, driver, estimator, experiment, limits, numbers, prox};

const TOLERANCE: f64 = 1e-10;

fn meha() -> Value {
    serde_json::from_str(include_str!("../golden/meha.json")).unwrap()
}

fn matrix(rows: &Value) -> Array2<f64> {
    let (height, entries) = (rows.as_array().unwrap().len(), numbers(rows));
    let width = entries.len() / height;
    entries.into_shape_with_order((height, width)).unwrap()
}

/// Holds x, and each pair of a golden name and a name in the estimator's state, against a case's iterates.
fn assert_iterates(problem: &dyn Problem, method: &str, moves: &str, after: &Value, names: &[(&str, &str)]) {
    for (steps, want) in after.as_object().unwrap() {
        let (oracles, warnings) = (Oracles::new(problem), Default::default());
        let mut estimator = estimator(method, &oracles);
        let mut driver = driver(&format!("kind = 'prox-gradient'\n{moves}"), problem, method);
        let regularizer = Regularizer::new(None, problem.x_bounds(), &warnings).unwrap();
        let limits = limits(steps.parse().unwrap(), 0.0);
        let got = Run::new(&oracles, &mut *estimator, &mut *driver, &regularizer, limits, &warnings)
            .execute(&mut |_: &Record, _: &Vector, _: &Vector| ControlFlow::Continue(()));
        let (what, state) = (format!("{method} after {steps}"), Snapshot::of(&mut *estimator));
        assert_close(&got.x, &numbers(&want["x"]), TOLERANCE, &what);
        assert_close(&got.y, &numbers(&want["y"]), TOLERANCE, &what);
        for (golden, own) in names {
            assert_close(&state.numbers(own).unwrap(), &numbers(&want[golden]), TOLERANCE, &what);
        }
    }
}

/// `F = |E (x, y) - r|^2 / 2` and `f = y.Ay/2 - y.Bx + s sum sin(y + W x)`, with a term g.
struct FamilyW {
    e: Array2<f64>,
    r: Vector,
    a: Array2<f64>,
    b: Array2<f64>,
    w: Array2<f64>,
    s: f64,
    term: Option<Term>,
    bounds: Option<Bounds>,
    start: (Vector, Vector),
}

enum Term {
    /// `sum x_j |y_(j)|` over consecutive pairs.
    Groups,
    /// A term without x, and its weak convexity.
    Fixed(Box<dyn Prox>, f64),
}

impl Term {
    fn of(g: &Value, size: usize) -> Option<Self> {
        let fixed = |shape: &str, shift: f64| {
            let text = format!("kind = {}\nweight = {}\nflat_beyond = {}", g["kind"], g["lam"], g[shape]);
            Self::Fixed(prox(&text, size), 1.0 / (numbers(&g[shape])[0] - shift))
        };
        match g["kind"].as_str().unwrap() {
            "scad" => Some(fixed("a", 1.0)),
            "mcp" => Some(fixed("b", 0.0)),
            "group_l2" => Some(Self::Groups),
            _ => None,
        }
    }
}

fn group_norms(y: &Vector) -> Vector {
    y.exact_chunks(2).into_iter().map(|pair| pair[0].hypot(pair[1])).collect()
}

impl LowerTerm for Term {
    fn value(&self, x: &Vector, y: &Vector) -> f64 {
        match self {
            Self::Groups => x.dot(&group_norms(y)),
            Self::Fixed(term, _) => term.value(y),
        }
    }

    fn prox(&self, x: &Vector, step: f64, y: &mut Vector) {
        if let Self::Fixed(term, _) = self {
            return term.apply(step, y);
        }
        let norms = group_norms(y);
        y.indexed_iter_mut().for_each(|(i, entry)| *entry *= (1.0 - step * x[i / 2] / norms[i / 2]).max(0.0));
    }

    fn gradient_x(&self, _: &Vector, y: &Vector, out: &mut Vector) {
        if let Self::Groups = self { out.assign(&group_norms(y)) } else { out.fill(0.0) }
    }

    fn weak_convexity(&self) -> f64 {
        if let Self::Fixed(_, modulus) = self { *modulus } else { 0.0 }
    }
}

impl FamilyW {
    fn of(case: &Value) -> Self {
        let (data, start) = (&meha()["family_W_data"], &case["start"]);
        let corner = |key: &str| case[key].as_f64().map(|bound| Vector::from_elem(2, bound));
        Self {
            e: matrix(&data["E"]),
            r: numbers(&data["r"]),
            a: matrix(&data["A"]),
            b: matrix(&data["B"]),
            w: matrix(&data["W"]),
            s: numbers(&case["problem"]["s"])[0],
            term: Term::of(&case["problem"]["g"], 4),
            bounds: corner("x_lower_bound")
                .zip(corner("x_upper_bound"))
                .map(|(min, max)| Bounds::new(min, max).unwrap()),
            start: (numbers(&start["x"]), numbers(&start["y"])),
        }
    }

    fn misfit(&self, x: &Vector, y: &Vector) -> Vector {
        self.e.dot(&concatenate![Axis(0), *x, *y]) - &self.r
    }

    fn ripple(&self, x: &Vector, y: &Vector) -> Vector {
        self.s * (y + self.w.dot(x)).cos()
    }
}

impl Problem for FamilyW {
    fn start_x(&self) -> Vector {
        self.start.0.clone()
    }

    fn start_y(&self) -> Vector {
        self.start.1.clone()
    }

    fn gradients(&self) -> Option<&dyn Gradients> {
        Some(self)
    }

    fn lower_term(&self) -> Option<&dyn LowerTerm> {
        self.term.as_ref().map(|term| term as &dyn LowerTerm)
    }

    fn x_bounds(&self) -> Option<&Bounds> {
        self.bounds.as_ref()
    }
}

impl Values for FamilyW {
    fn value(&self, level: Level, x: &Vector, y: &Vector) -> f64 {
        match level {
            Level::Upper => self.misfit(x, y).pow2().sum() / 2.0,
            Level::Lower => {
                y.dot(&(self.a.dot(y) / 2.0 - self.b.dot(x))) + self.s * (y + self.w.dot(x)).sin().sum()
            }
        }
    }
}

impl Gradients for FamilyW {
    fn gradient_x(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) {
        *out = match level {
            Level::Upper => self.misfit(x, y).dot(&self.e.slice(s![.., ..2])),
            Level::Lower => self.ripple(x, y).dot(&self.w) - y.dot(&self.b),
        };
    }

    fn gradient_y(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) {
        *out = match level {
            Level::Upper => self.misfit(x, y).dot(&self.e.slice(s![.., 2..])),
            Level::Lower => self.a.dot(y) - self.b.dot(x) + self.ripple(x, y),
        };
    }
}

#[test]
fn moreau_iterates_match() {
    let golden = meha();
    assert_eq!(golden["cases"].as_array().unwrap().len(), 6);
    for case in golden["cases"].as_array().unwrap() {
        let (given, start, terms) = (&case["settings"], &case["start"], &case["problem"]);
        let method = format!(
            "kind = 'moreau'\ninner_step = {}\ny_step = {}\nsmoothing = {}\npenalty = {}\npenalty_power = {}\nstart_theta = {}",
            given["eta"], given["beta"], given["gamma"], given["c0"], given["p"], start["theta"]
        );
        let moves = format!("step = {}", given["alpha"]);
        let check = |problem: &dyn Problem| {
            assert_iterates(problem, &method, &moves, &case["after_steps"], &[("theta", "theta")])
        };
        let toy = |keys: String| {
            experiment(
                &format!(
                    "[problem]\n{keys}\ntarget = {}\nstart = {}\nstart_y = {}",
                    terms["a"], start["x"], start["y"]
                ),
                &[],
            )
        };
        match terms["kind"].as_str().unwrap() {
            "sine" => check(toy(format!("kind = 'sine'\noffset = {}", terms["b"])).problem()),
            "toy_lasso" => check(toy("kind = 'toy-lasso'".to_owned()).problem()),
            _ => check(&FamilyW::of(case)),
        }
    }
}

#[test]
fn certified_steps_and_the_gap_match() {
    for case in &meha()["cases"].as_array().unwrap()[..4] {
        let (given, want, problem) = (&case["settings"], &case["theory_at_start"], FamilyW::of(case));
        let (oracles, x, mut direction) = (Oracles::new(&problem), problem.start_x(), problem.start_x());
        let shared = format!(
            "kind = 'moreau'\ninner_step = {}\nsmoothing = {}\npenalty = {}",
            given["eta"], given["gamma"], given["c0"]
        );
        let constants = format!(
            "certified = true\nconstants = {{ upper_smoothness = {}, lower_smoothness = {}, weak_convexity = {}, term_smoothness = {} }}",
            want["L_F"],
            want["L_f"],
            want["rho_f"],
            u8::from(problem.bounds.is_some())
        );
        let mut certified = estimator(&format!("{shared}\n{constants}"), &oracles);
        let first = certified.estimate(&x, 0.0, &mut direction).unwrap();
        let alpha = first.suggested_step.unwrap() * first.penalty.unwrap();
        assert_close(&[alpha], &numbers(&want["alpha_max"]), TOLERANCE, "alpha");
        let mut printed = estimator(&format!("{shared}\ny_step = {}", want["beta_max"]), &oracles);
        printed.estimate(&x, 0.0, &mut direction).unwrap();
        [&mut certified, &mut printed].into_iter().for_each(|method| method.finish(&x).unwrap());
        assert_close(certified.y(), printed.y(), TOLERANCE, "beta");

        // With y all but frozen, theta settles on the envelope's minimiser.
        let mut frozen = estimator(&format!("{shared}\ny_step = 1e-300"), &oracles);
        let last = (0..300).map(|_| frozen.estimate(&x, 0.0, &mut direction).unwrap()).last().unwrap();
        assert_close(&last.lower_gap, &numbers(&want["gap"]), TOLERANCE, "gap");
        assert_close(
            &Snapshot::of(&mut *frozen).numbers("theta").unwrap(),
            &numbers(&want["theta_star"]),
            TOLERANCE,
            "theta",
        );
    }
}

#[test]
fn prox_operators_match() {
    for case in meha()["prox_cases"].as_array().unwrap() {
        let (mut point, step) = (numbers(&case["z"]), numbers(&case["step"])[0]);
        let weights = if case["x"].is_null() { Vector::zeros(0) } else { numbers(&case["x"]) };
        match Term::of(case, point.len()) {
            Some(term) => term.prox(&weights, step, &mut point),
            None => {
                let lasso = experiment("problem = { kind = 'toy-lasso', size = 8 }", &[]);
                lasso.problem().lower_term().unwrap().prox(&weights, step, &mut point);
            }
        }
        assert_close(&point, &numbers(&case["prox"]), TOLERANCE, &case["kind"].to_string());
    }
}

#[test]
fn value_function_iterates_match() {
    let golden: Value = serde_json::from_str(include_str!("../golden/value-function.json")).unwrap();
    assert_eq!(golden["cases"].as_array().unwrap().len(), 3);
    for case in golden["cases"].as_array().unwrap() {
        let keys = ["hessian", "coupling", "bend_coupling", "offset", "target", "bend", "ridge", "ripple"];
        let terms = keys.iter().zip(["A", "B", "C", "c", "d", "s", "r", "w"]);
        let terms: String =
            terms.map(|(key, symbol)| format!("{key} = {}\n", golden["problem"][symbol])).collect();
        let text =
            format!("[problem]\nkind = 'log-cosh'\n{terms}start = {}\nstart_y = {}", case["x0"], case["y0"]);
        let given = &case["settings"];
        let (method, moves, names): (_, _, &[_]) = match case["method"].as_str().unwrap() {
            "F2SA" => (
                format!(
                    "kind = 'f2sa'\ninner_steps = {}\ninner_step = {}\ny_step = {}\npenalty = {}\npenalty_power = {}",
                    given["T"],
                    given["sz"],
                    given["sy"]["scale"],
                    given["lambda"]["scale"],
                    given["lambda"]["power"]
                ),
                format!("step = {}", given["sx"]["scale"]),
                &[("z", "theta")],
            ),
            "BOME" => (
                format!(
                    "kind = 'bome'\ninner_steps = {}\ninner_step = {}\nstep = {}\nbarrier = {}",
                    given["T"], given["sy"], given["sx"], given["eta"]
                ),
                String::new(),
                &[],
            ),
            _ => (
                format!(
                    "kind = 'bvfim'\ninner_steps = {}\ny_steps = {}\nlower_smoothness = {}\nupper_smoothness = {}\nbarrier = {}\nbarrier_power = {}",
                    given["Tz"],
                    given["Ty"],
                    given["L"],
                    given["LF"],
                    given["eps"]["scale"],
                    -numbers(&given["eps"]["power"])[0]
                ),
                format!("step = {}", given["sx"]),
                &[("z", "z")],
            ),
        };
        assert_iterates(experiment(&text, &[]).problem(), &method, &moves, &case["after"], names);
    }
}
