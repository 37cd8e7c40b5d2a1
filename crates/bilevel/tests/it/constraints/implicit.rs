//! Large convex lower levels.

use bilevel::core::{Oracles, Random, Vector, VectorExt};
use bilevel::{Claim, Preset, Status};
use ndarray::Array2;

use super::{numbers, scalar};
use crate::support::{assert_close, estimator, experiment, run};

fn listed(matrix: &Array2<f64>) -> String {
    format!("{:?}", Vec::from_iter(matrix.rows().into_iter().map(|row| row.to_vec())))
}

/// The solution at x = 0 is drawn first, with multipliers for 100 of the 120 rows, and the QP is made to fit it.
#[test]
fn the_hypergradient_of_a_large_qp_matches_central_differences() {
    let mut random = Random::new(0, "qp");
    let (rows, root) = (random.normal_array((120, 300)), random.normal_array((4, 300)));
    let (pull, push) = (random.normal_array((300, 3)), random.normal_array((120, 3)));
    let (solution, target): (Vector, Vector) = (random.normal_array(300), random.normal_array(300));
    let multipliers = Vector::from_shape_fn(120, |i| if i < 100 { random.uniform(0.5, 2.0) } else { 0.0 });
    let slope = &solution + root.t().dot(&root.dot(&solution)) + rows.t().dot(&multipliers);
    let limits = rows.dot(&solution) + multipliers.mapv(|own| f64::from(own == 0.0));
    let text = format!(
        "[problem]\nkind = 'formula'\nupper = 'norm(y - target)^2 / 2 + sum(x)'\n\
         lower = '(dot(y, y) + norm(R @ y)^2) / 2 - dot(y, c + B @ x)'\nlower_constraints = ['A @ y <= b + E @ x']\n\
         x.x.size = 3\ny.y.size = 300\n[problem.constants]\nA = {}\nR = {}\nB = {}\nE = {}\nb = {:?}\nc = {:?}\ntarget = {:?}",
        listed(&rows),
        listed(&root),
        listed(&pull),
        listed(&push),
        limits.to_vec(),
        slope.to_vec(),
        target.to_vec()
    );
    let experiment = experiment(&text, &["stop.iterations=0"]);
    let (oracles, x) = (Oracles::new(experiment.problem()), Vector::zeros(3));
    let (mut estimator, mut gradient) = (estimator("kind = 'implicit-kkt'", &oracles), x.clone());
    estimator.estimate(&x, 0.0, &mut gradient).unwrap();
    assert_close(estimator.y(), &solution, 1e-9, "y");
    let mut phi = |i: usize, step: f64| {
        estimator
            .evaluate(&Vector::from_shape_fn(3, |j| step * f64::from(i == j)), 0.0)
            .unwrap()
            .value
            .unwrap()
    };
    let differences = Vector::from_shape_fn(3, |i| (phi(i, 1e-4) - phi(i, -1e-4)) / 2e-4);
    assert!(gradient.distance(&differences) <= 1e-7 * differences.norm(), "{gradient} {differences}");

    let finished = experiment.run().unwrap();
    assert_eq!(finished.summary.estimator, "implicit-kkt");
    assert_close(numbers(&finished, "multiplier"), &multipliers, 1e-8, "the multipliers");
}

/// y is x times a unit vector with equal entries, while the pull on it is the longer. So sum(y) = 10 x.
#[test]
fn curved_rows_and_upper_constraints_are_differentiated_too() {
    let text = scalar("(sum(y) - 20)^2 + x^2", "norm(y - 5)^2", [&[], &["dot(y, y) <= x^2"]]);
    let large = ["problem.y.y={ size = 100 }", "problem.x.x=1"];
    for (rows, method, x) in
        [("[]", "implicit-kkt", 200.0 / 101.0), ("['sum(y) <= 15']", "implicit-sqp", 1.5)]
    {
        let summary = run(&text, &[large[0], large[1], &format!("problem.upper_constraints={rows}")]).summary;
        assert_eq!((&*summary.estimator, summary.claim), (method, Some(Claim::Local)), "{summary:?}");
        assert_close(&summary.x.unwrap(), &[x], 1e-6, method);
    }
}

/// With a toll on every link, the best equilibrium is the best flow of all (Pigou), so eight do no better.
#[test]
fn the_tolls_preset_lies_between_the_free_equilibrium_and_the_best_flow() {
    let text = Preset::find("tolls").unwrap().text;
    let summary = run(text, &[]).summary;
    assert!(summary.status == Status::Converged && summary.y.unwrap().len() >= 70);
    let upper = text.split("\"\"\"").nth(1).unwrap().replace('\n', " ");
    let best = run(text, &[&format!("problem.lower='''{upper} '''"), "stop.iterations=0"])
        .summary
        .upper_value
        .unwrap();
    let (free, tolled) = (summary.start_upper_value.unwrap(), summary.upper_value.unwrap());
    assert!(best <= tolled + 1e-9 && tolled - best < 0.2 * (free - best), "{best} {tolled} {free}");
}
