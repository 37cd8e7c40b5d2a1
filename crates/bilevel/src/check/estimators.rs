//! Each estimator's direction at the start point, against the true hypergradient.

use std::time::{Duration, Instant};

use bilevel_core::{Estimator, EstimatorSettings, Failure, Family, Feature, Oracles, Quality};
use bilevel_core::{Vector, VectorExt};

use super::derivatives::{Differences, nearby};
use super::findings::{Check, EstimatorCheck};
use crate::Error;
use crate::plan::Plan;
use crate::plan::method::suits;

/// An estimator that only tracks y is called until it has had this many calls or this much time to catch up.
const MOST_CALLS: usize = 1000;
const MOST_TIME: Duration = Duration::from_secs(1);

/// Adds the estimators' errors to a check, and the test of the hypergradient that they are measured against.
pub(super) fn compare(plan: &Plan, check: &mut Check) -> Result<(), Error> {
    let Some(reference) = plan.reference_estimator() else { return Ok(()) };
    let (oracles, x) = (Oracles::new(&*plan.problem), plan.problem.start_x());
    let truth = match verified_gradient(&mut *reference.settings.build(&oracles, &plan.context)?, plan, check)
    {
        Ok(truth) => truth,
        Err(failure) => {
            check.failure = Some(failure.to_string());
            return Ok(());
        }
    };
    for entry in <dyn EstimatorSettings>::entries() {
        if plan.failure().is_some() {
            break;
        }
        let (info, kind) = (entry.info(), entry.info().kind);
        let mut estimator = if kind == plan.method.estimator.info.kind && !plan.moves_x_itself() {
            plan.estimator(&oracles)?
        } else if suits(info, plan.method.features, plan.problem.demands())
            && info.offers.contains(Feature::Direction)
        {
            // One that cannot be built without settings has nothing to show.
            let built = entry
                .configure(toml::Table::new())
                .and_then(|own| own.settings.build(&oracles, &plan.context));
            let Ok(estimator) = built else { continue };
            estimator
        } else {
            continue;
        };
        check.estimators.push(hold(kind, &mut *estimator, &x, plan.problem.hints().first_accuracy, &truth));
    }
    Ok(())
}

/// The hypergradient at the start, which is itself held against differences of Phi.
fn verified_gradient(
    reference: &mut dyn Estimator,
    plan: &Plan,
    check: &mut Check,
) -> Result<Vector, Failure> {
    let (problem, accuracy) = (&*plan.problem, plan.problem.hints().finest_accuracy());
    let (x, along) = nearby(problem.start_x(), problem.x_bounds(), &mut plan.context.random("check"));
    let mut gradient = Vector::zeros(x.len());
    reference.estimate(&x, accuracy, &mut gradient)?;
    let differences = Differences { epsilon: accuracy };
    let mut phi =
        |t: f64| reference.evaluate(&(&x + t * &along), accuracy).ok().and_then(|estimate| estimate.value);
    let (claimed, typical) = (Vector::from_elem(1, gradient.dot(&along)), (&gradient * &along).norm());
    let error = differences.error(&claimed, typical, |t| Vector::from_elem(1, phi(t).unwrap_or(f64::NAN)));
    check.derivatives.push(differences.verdict("hypergradient".to_owned(), error));

    reference.estimate(&problem.start_x(), accuracy, &mut gradient)?;
    reference.finish(&problem.start_x())?;
    Ok(gradient)
}

fn hold(
    kind: &'static str,
    estimator: &mut dyn Estimator,
    x: &Vector,
    accuracy: f64,
    truth: &Vector,
) -> EstimatorCheck {
    let (began, mut direction) = (Instant::now(), Vector::zeros(x.len()));
    let (mut calls, mut latest) = (0, direction.clone());
    let failure = loop {
        calls += 1;
        let quality = match estimator.estimate(x, accuracy, &mut latest) {
            Ok(estimate) => estimate.quality,
            Err(failure) => break Some(failure.to_string()),
        };
        // Random directions are averaged, with little weight on the early ones.
        let weight = if quality == Quality::Sampled { 4.0 / (calls as f64 + 3.0) } else { 1.0 };
        direction.zip_mut_with(&latest, |mean, &entry| *mean = (1.0 - weight) * *mean + weight * entry);
        if quality == Quality::Solved || calls >= MOST_CALLS || began.elapsed() >= MOST_TIME {
            break None;
        }
    };
    let size = if truth.norm() > 0.0 { truth.norm() } else { 1.0 };
    EstimatorCheck {
        kind,
        calls,
        error: failure.is_none().then(|| direction.distance(truth) / size),
        failure,
    }
}
