//! A plugin's other names, in a config, a comparison, the catalog and the schema.

use std::ops::ControlFlow;

use bilevel::catalog::{Catalog, schema};
use bilevel::core::{
    Alias, Context, Entry, Estimate, Estimator, EstimatorSettings, Failure, Feature, Features,
};
use bilevel::core::{
    Info, Limits, Observer, Oracles, Plugin, Quality, Record, SettingError, State, Stateful,
};
use bilevel::core::{Vector, register};
use bilevel::{Benchmark, BenchmarkObserver, RunFolder};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use serde_json::json;

use crate::{config, experiment, refusal};

/// Points the same way everywhere.
#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Constant {
    slope: f64,
    offset: f64,
}

impl Plugin for Constant {
    const INFO: Info = Info::new("constant", "none").offers(Features::of(&[Feature::Direction])).aliases(&[
        Alias::new("steady", ""),
        Alias::new("downhill", "slope = 2.0").defaults("offset = 1.0").driver("adam"),
        Alias::new("aid", ""),
        Alias::new("garbled", "slope ="),
    ]);
}
register!(estimator, Constant);

struct Pointing(f64, Vector);

impl EstimatorSettings for Constant {
    fn build<'p>(
        &self,
        oracles: &'p Oracles<'p>,
        _: &Context,
    ) -> Result<Box<dyn Estimator + 'p>, SettingError> {
        Ok(Box::new(Pointing(self.slope + self.offset, oracles.problem().start_y())))
    }
}

impl Estimator for Pointing {
    fn estimate(&mut self, _: &Vector, _: f64, direction: &mut Vector) -> Result<Estimate, Failure> {
        direction.fill(self.0);
        Ok(Estimate::new(Quality::Sampled))
    }

    fn y(&self) -> &Vector {
        &self.1
    }
}

impl Stateful for Pointing {
    fn state(&mut self, _: &mut State<'_>) {}
}

const BASE: &str = "problem = { kind = 'log-cosh', start = 0.0 }\ndriver.step = 0.5\nstop.iterations = 1\n";

#[test]
fn an_alias_sets_its_settings_its_defaults_and_its_driver() {
    let finished = experiment(BASE, &["estimator.kind=downhill"]).run().unwrap();
    let stored: toml::Table = finished.config.parse().unwrap();
    assert_eq!(
        stored["estimator"],
        "{ kind = 'constant', slope = 2.0, offset = 1.0 }".parse::<toml::Value>().unwrap()
    );
    assert_eq!(finished.summary.driver, "adam");

    let changes =
        ["estimator.kind=downhill", "estimator.slope=2", "estimator.offset=4", "driver.kind=prox-gradient"];
    assert_eq!(experiment(BASE, &changes).run().unwrap().report.x[0], -0.5 * (2.0 + 4.0));
}

#[test]
fn a_contradiction_a_misspelling_and_a_faulty_alias_are_refused() {
    let error = refusal(&format!("{BASE}[estimator]\nkind = 'downhill'\nslope = 3"), &[]);
    assert!(
        error.to_string().starts_with("estimator.slope: is 3, but `downhill` is `constant` with slope = 2.0")
    );
    assert_eq!(error.line(), Some(6));
    assert!(refusal(BASE, &["estimator.kind=downhil"]).to_string().contains("did you mean `downhill`?"));
    assert!(refusal(BASE, &["estimator.kind=garbled"]).to_string().contains("`garbled` with invalid TOML"));
}

#[test]
fn a_kind_comes_before_an_alias_and_no_lookup_drops_settings() {
    let find = |name| Entry::<dyn EstimatorSettings>::find(name).map(|entry| entry.info().kind).ok();
    assert_eq!(["aid", "steady", "downhill"].map(find), [Some("aid"), Some("constant"), None]);
    assert_eq!(Catalog::of_registry().describe("aid").unwrap().len(), 1);
}

#[test]
fn the_catalog_and_the_schema_say_what_an_alias_implies() {
    let page = Catalog::of_registry().describe("downhill").unwrap().remove(0);
    assert_eq!(page.kind, "constant");
    assert_eq!(
        page.aliases[1].to_string(),
        "downhill (with slope = 2.0; by default offset = 1.0, driver.kind = \"adam\")"
    );
    let schema = schema();
    let choices = schema["properties"]["estimator"]["anyOf"].as_array().unwrap();
    let choice = choices.iter().find(|choice| choice["properties"]["kind"]["const"] == "downhill").unwrap();
    let (slope, offset) = (&choice["properties"]["slope"], &choice["properties"]["offset"]);
    assert_eq!(json!([slope["const"], offset["const"], offset["default"]]), json!([2.0, null, 1.0]));
}

/// Keeps the first entry of x after each step of each run.
struct Firsts(std::sync::mpsc::Sender<f64>);

impl BenchmarkObserver for Firsts {
    fn watch(&mut self, _: &str, _: usize, _: usize, _: Limits) -> ControlFlow<(), Box<dyn Observer>> {
        let sender = self.0.clone();
        ControlFlow::Continue(Box::new(move |_: &Record, x: &Vector, _: &Vector| {
            sender.send(x[0]).unwrap();
            ControlFlow::Continue(())
        }))
    }
}

#[test]
fn in_a_comparison_a_synonym_keeps_the_shared_settings() {
    let methods = "driver.kind = 'prox-gradient'
        estimator = { kind = 'constant', slope = 8 }
        compare.methods = { one.estimator.kind = 'steady', two.estimator.kind = 'downhill' }";
    let (folder, (sender, firsts)) = (tempfile::tempdir().unwrap(), std::sync::mpsc::channel());
    let benchmark = Benchmark::new(&config(&format!("{BASE}{methods}"), &[])).unwrap();
    benchmark.run_in(&RunFolder::for_comparison(folder.path()).unwrap(), &mut Firsts(sender)).unwrap();
    assert_eq!(Vec::from_iter(firsts), [-0.5 * 8.0, -0.5 * 3.0]);
}
