//! What any estimator or prox must do, whichever paper it is from.

use bilevel::core::{
    Context, EstimatorSettings, Family, Feature, Features, Oracles, ProxSettings, Vector, VectorExt,
};

use crate::harness::{Approach, Case, Method, Oracle, Outcome, build_prox};
use crate::reference::{Kind, Smooth, squared};
use crate::{Check, Depth, Verdict};

const FLIP: &str = "F_y has the wrong sign";
const SHIFTED: &str = "the prox of another point";

const ESTIMATOR: Check =
    Check::fixed("general/G1", "at a fixed x, the mean direction nears the hypergradient", 4, |case| {
        // These two are biased by design, and the others that are left out see no second-order products or gradients.
        let is_covered = |info: &&bilevel::core::Info| {
            let is_exempt = ["darts", "gaussian-smoothing"].contains(&info.kind)
                || info.offers.contains(Feature::Penalized);
            !is_exempt && info.needs.first_missing_from(Features::REGULAR).is_none()
        };
        let infos =
            <dyn EstimatorSettings>::entries().into_iter().map(|entry| entry.info()).filter(is_covered);
        hypergradient(
            case,
            &Vec::from_iter(infos.map(|info| format!("kind = '{}'; {}", info.kind, info.example))),
        )
    })
    .controls(&[FLIP]);

const PROX: Check = Check::proved("general/G2", "no search beats a prox", 10, |case| {
    let examples = <dyn ProxSettings>::entries()
        .into_iter()
        .map(|entry| format!("kind = '{}'; {}", entry.info().kind, entry.info().example));
    minimiser(case, &Vec::from_iter(examples.chain(PROX_VARIANTS.map(String::from))))
})
.controls(&[SHIFTED]);

pub(crate) const CHECKS: &[Check] = &[ESTIMATOR, PROX];

/// Settings that reach branches which the registrations' examples do not.
const PROX_VARIANTS: [&str; 11] = [
    "kind = 'lp'; weight = 0.7; p = 0.1",
    "kind = 'lp'; weight = 0.7; p = 1",
    "kind = 'lp'; weight = 0.7; p = 1.1",
    "kind = 'lp'; weight = 0.7; p = 4",
    "kind = 'weighted-l1'; weights = [0, 0.3, 1, 2]",
    "kind = 'group-l2'; weight = 0.8; groups = [[3, 0], [1]]",
    "kind = 'ball'; radius = 0.5; center = [1, -1, 0, 2]",
    "kind = 'box'; min = [-inf, 0, 1, 1]; max = [0, inf, 2, 1]",
    "kind = 'rank'; max_rank = 1; rows = 2",
    "kind = 'scad'; weight = 0.8; flat_beyond = 2.1",
    "kind = 'mcp'; weight = 1.2; flat_beyond = 1.5",
];

/// Holds a registered estimator at one x of smooth, strongly convex problems. The mean of its directions over
/// calls 500 to 1,000 must be within 2% of the hypergradient. `settings` is its table in TOML.
pub fn verify_estimator(settings: &str) -> Verdict {
    ESTIMATOR.verify_claim(Depth::Quick, &|case| hypergradient(case, &[settings.to_owned()]))
}

/// Searches for a point that costs less than a registered prox's answer, on vectors of four entries.
/// `settings` is its table in TOML.
pub fn verify_prox(settings: &str) -> Verdict {
    PROX.verify_claim(Depth::Quick, &|case| minimiser(case, &[settings.to_owned()]))
}

fn hypergradient(case: &mut Case, estimators: &[String]) -> Outcome {
    let (family, mut approach) = (Smooth::draw(case, Kind::Either, 1), Approach::default());
    let problem =
        family.problem()?.spoil(case.is(FLIP), Oracle::GradientY(bilevel::core::Level::Upper), -1.0);
    let (oracles, truth) = (Oracles::new(&problem), family.hypergradient(&family.x));
    for settings in estimators {
        let (mut method, mut mean) =
            (Method::within(&oracles, settings, &Context::new(case.seed()))?, Vector::zeros(truth.len()));
        for call in 0..1000 {
            mean.scaled_add(f64::from(call >= 500) / 500.0, method.estimate()?);
        }
        case.note(|| format!("{settings}: {mean} for {truth}"));
        approach.at_most(mean.distance(&truth), 0.02 * truth.norm().max(0.1));
    }
    approach.done()
}

/// The search moves each entry over a grid, and tries random points near and far. It also tries the operator's
/// answers for other inputs, since no random point would fall on a simplex or have a low rank.
fn minimiser(case: &mut Case, operators: &[String]) -> Outcome {
    let mut approach = Approach::default();
    for settings in operators {
        let (h, input, step) = (build_prox(settings, 4)?, case.vector(4, 3.0), case.log_uniform(0.1, 15.0));
        let applied = |step: f64, mut point: Vector| {
            h.apply(step, &mut point);
            point
        };
        let answer = applied(step, case.unless(SHIFTED, -&input, input.clone()));
        let cost = |point: &Vector| step * h.value(point) + squared(&(point - &input)) / 2.0;
        let mut least = cost(&Vector::zeros(4)).min(cost(&input));
        for tick in 0..4 * 121 {
            let mut rival = answer.clone();
            rival[tick % 4] = (tick / 4) as f64 / 15.0 - 4.0;
            least = least.min(cost(&rival));
        }
        for _ in 0..60 {
            let noise = case.log_uniform(1e-4, 3.0) * case.normal(4);
            least = least
                .min(cost(&(&answer + &noise)))
                .min(cost(&applied(case.uniform(0.0, 2.0 * step), &input + noise)));
        }
        let excess = cost(&answer) - least;
        if excess > 1e-9 || excess.is_nan() {
            case.note(|| format!("{settings}: the prox with step {step} of {input} is not {answer}"));
        }
        approach.at_most(excess, 1e-9);
    }
    approach.done()
}
