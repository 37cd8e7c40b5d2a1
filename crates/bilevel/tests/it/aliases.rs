//! What every alias in the registry must do, whoever declared it.

use bilevel::Experiment;
use bilevel::catalog::Catalog;
use bilevel::core::{DriverSettings, EstimatorSettings, Family, ProblemSettings, ProxSettings};

use crate::support::example;

/// Runs each alias of a family on the first problem that takes it, and then the config that the run stored.
fn assert_aliases_run<F: Family + ?Sized>() {
    for info in F::entries().iter().map(|entry| entry.info()) {
        for alias in info.aliases {
            let mut refusals = Vec::new();
            let is_problem = F::NOUN == "problem";
            let mut problems = <dyn ProblemSettings>::entries();
            problems.retain(|problem| !is_problem || problem.info().kind == info.kind);
            problems.sort_by_key(|problem| info.assumes.first_missing_from(problem.info().offers).is_some());
            let experiment = problems.into_iter().find_map(|problem| {
                let mut config = example(problem);
                config.set(&format!("{}.kind={}", F::NOUN, alias.name)).unwrap();
                let settings: toml::Table = if is_problem { "" } else { info.example }.parse().unwrap();
                for (key, value) in settings {
                    config.set(&format!("{}.{key}={value}", F::NOUN)).unwrap();
                }
                config.set("stop.iterations=3").unwrap();
                Experiment::new(&config).map_err(|error| refusals.push(error.to_string())).ok()
            });
            let finished = experiment.unwrap_or_else(|| panic!("{alias}: {refusals:#?}")).run().unwrap();
            assert!(!finished.summary.status.is_failure(), "{alias}: {:?}", finished.summary.failure);
            assert!(alias.driver.is_none_or(|driver| driver == finished.summary.driver), "{alias}");
            let stored: toml::Table = finished.config.parse().unwrap();
            assert_eq!(stored[F::NOUN]["kind"].as_str(), Some(info.kind));
            assert_eq!(crate::support::run(&finished.config, &[]).report.x, finished.report.x, "{alias}");
        }
    }
}

#[test]
fn every_alias_runs_and_is_stored_as_its_kind() {
    assert_aliases_run::<dyn ProblemSettings>();
    assert_aliases_run::<dyn EstimatorSettings>();
    assert_aliases_run::<dyn DriverSettings>();
    assert_aliases_run::<dyn ProxSettings>();
}

#[test]
fn no_alias_clashes_with_another_name() {
    fn declared<F: Family + ?Sized>() -> Vec<&'static str> {
        F::entries().iter().flat_map(|entry| entry.info().aliases).map(|alias| alias.name).collect()
    }
    let aliases = [
        declared::<dyn ProblemSettings>(),
        declared::<dyn EstimatorSettings>(),
        declared::<dyn DriverSettings>(),
        declared::<dyn ProxSettings>(),
    ]
    .concat();
    let kinds = Vec::from_iter(Catalog::of_registry().into_pages().iter().map(|page| page.kind));
    for name in &aliases {
        assert_eq!(aliases.iter().chain(&kinds).filter(|&other| other == name).count(), 1, "{name}");
    }
}
