//! `samples`, and the Phi that `output.measure` adds to a trace.

use bilevel::core::Record;

use crate::support::{experiment, iterates, run};

const RIDGE: &str =
    "data = { name = 'diabetes', scale = 'standard', split = { train = 200, validation = 100 } }
    problem.kind = 'ridge'";
/// Phi = (x - 1)^2, from x = 10.
const PARABOLA: &str = "[problem]
    kind = 'formula'
    upper = '(y - 1)^2'
    lower = '(y - x)^2 / 2'
    x = { x = 10.0 }
    y = { y = 1.0 }";

fn samples_of_last_step(changes: &[&str]) -> u64 {
    let given =
        ["estimator.kind=soba", "estimator.inner_step=0.1", "estimator.linear_step=0.1", "stop.iterations=2"];
    let finished = run(RIDGE, &[&given[..], &["driver.step=1e-6"], changes].concat());
    let [.., before, last] = finished.trace[..] else { panic!("too short a trace") };
    assert_eq!(finished.summary.samples, Some(last.samples));
    last.samples - before.samples
}

/// SOBA takes three derivatives of a lower batch and two of an upper one.
#[test]
fn a_batch_costs_its_rows() {
    assert_eq!(samples_of_last_step(&["estimator.batch_size=10"]), 5 * 10);
    assert_eq!(samples_of_last_step(&["estimator.batch_size=1000"]), 3 * 200 + 2 * 100);
}

#[test]
fn a_pass_over_a_sparse_model_costs_its_rows_and_a_problem_without_rows_counts_calls() {
    let lasso = run(RIDGE, &["problem.kind=lasso"]).summary;
    let calls = |kind: &str| lasso.oracle_calls[kind].as_u64().unwrap();
    assert_eq!(lasso.samples, Some(200 * (calls("gradients") + calls("hessian_products"))));
    let formula = run(PARABOLA, &[]).summary;
    assert_eq!(formula.samples, formula.oracle_calls["total"].as_u64());
}

#[test]
fn measuring_gives_the_true_phi_and_changes_nothing_else() {
    let changes = ["estimator.kind=moreau", "stop.iterations=60", "stop.tolerance=0"];
    let measured = experiment(PARABOLA, &[&changes[..], &["output.measure=true"]].concat());
    let (plain, points) = (experiment(PARABOLA, &changes), iterates(&measured));
    assert_eq!(points, iterates(&plain));

    let (measured, plain) = (measured.run().unwrap(), plain.run().unwrap());
    assert_eq!(measured.summary.oracle_calls, plain.summary.oracle_calls);
    assert!(plain.trace.iter().all(|record| record.phi.is_none()));
    let records: Vec<&Record> = measured.trace.iter().filter(|record| record.phi.is_some()).collect();
    assert!((15..40).contains(&records.len()));
    assert_eq!([records[0].iteration, records[records.len() - 1].iteration], [0, 60]);
    for record in records {
        let x = match record.iteration {
            0 => 10.0,
            60 => measured.report.x[0],
            step => points[step - 1].0[0],
        };
        assert!((record.phi.unwrap() - (x - 1.0).powi(2)).abs() < 1e-6, "{record:?}");
        assert!((record.phi_gradient_norm.unwrap() - 2.0 * (x - 1.0).abs()).abs() < 1e-6, "{record:?}");
    }
}

#[test]
fn the_last_measurement_has_the_metrics_of_the_refit() {
    for kind in ["ridge", "lasso"] {
        let finished =
            run(RIDGE, &[&format!("problem.kind={kind}"), "data.split={ folds = 3 }", "output.measure=true"]);
        let last = finished.measurements.last().unwrap();
        assert_eq!(last.iteration, finished.summary.iterations);
        assert!(!last.metrics.is_empty());
        for (name, value) in &last.metrics {
            assert!(
                (value - finished.summary.metric(name).unwrap()).abs() <= 1e-6 * value.abs(),
                "{kind}: {name}"
            );
        }
    }
}
