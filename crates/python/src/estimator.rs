//! An estimator whose updates are Python's, with its steps from the shared rule. The other side is
//! python/bilevel/_estimator.py.

use std::collections::{BTreeSet, HashMap};
use std::panic::AssertUnwindSafe;
use std::sync::{Arc, Mutex, PoisonError};

use bilevel::core::setting::{self, Count, Positive};
use bilevel::core::{Checked, Context, DerivedSteps, Entry, Estimate, Estimator, EstimatorSettings, Failure};
use bilevel::core::{Feature, Features, Info, Level, Oracles, Quality, SettingError, State, Stateful};
use bilevel::core::{TuningOptions, Vector, VectorExt};
use bilevel::solvers::{Decay, Sampler, StepKey, StepRule, USUAL_ITERATIONS};
use pyo3::prelude::*;
use pyo3::types::{PyBytes, PyMapping};
use serde_json::json;
use toml::{Table, Value};

use crate::errors::raised;
use crate::halt::Halt;
use crate::oracles::{Objective, Workbench};
use crate::settings;
use crate::vectors::{array, read};

/// What an estimator may need or assume of a problem.
const OF_PROBLEM: Features = Features::REGULAR;
const BATCH_SIZE: &str = "batch_size";

/// All that the Python side says of an estimator.
#[derive(FromPyObject)]
pub(crate) struct Description {
    kind: String,
    help: String,
    citation: String,
    needs: Vec<String>,
    assumes: Vec<String>,
    stochastic: bool,
    preconditioned: bool,
    /// Each step size, with the share of 1/L that it is derived as.
    steps: Vec<(String, f64)>,
    lengths: Vec<String>,
    #[pyo3(from_py_with = table)]
    defaults: Table,
    /// Makes the running method from its settings, x and y.
    start: Py<PyAny>,
}

fn table(mapping: &Bound<'_, PyAny>) -> PyResult<Table> {
    settings::table(mapping.cast::<PyMapping>()?)
}

/// Adds an estimator to the registry.
#[pyfunction]
pub(crate) fn register(of: Description) -> PyResult<()> {
    let (needs, assumes) = (features(&of.needs, "needs"), features(&of.assumes, "assumes"));
    let info = Info::new(lasting(&of.kind), lasting(&of.citation))
        .needs(needs.map_err(raised)?.with(Feature::Gradients))
        .assumes(assumes.map_err(raised)?)
        .offers(Features::of(&[Feature::Direction]));
    let (schema, of) = (of.schema(), AssertUnwindSafe(Arc::new(of)));
    let read = move |table: Table| {
        let settings = Settings::read(Arc::clone(&of), info, table)?;
        let table = settings.table.clone();
        Ok((Box::new(settings) as Box<dyn EstimatorSettings>, table))
    };
    Entry::add(info, schema, read).map_err(raised)
}

fn features(names: &[String], key: &str) -> Checked<Features> {
    names.iter().try_fold(Features::default(), |all, name| {
        let known = Vec::from_iter(OF_PROBLEM.iter().map(Feature::name));
        let found = OF_PROBLEM.iter().find(|feature| feature.name() == name);
        Ok(all.with(found.ok_or_else(|| SettingError::at(key, setting::unknown("feature", name, &known)))?))
    })
}

/// The registry and the trace keep names for good, so each is stored once.
fn lasting(text: &str) -> &'static str {
    static TEXTS: Mutex<BTreeSet<&'static str>> = Mutex::new(BTreeSet::new());
    let mut texts = TEXTS.lock().unwrap_or_else(PoisonError::into_inner);
    texts.get(text).copied().unwrap_or_else(|| {
        let text = &*text.to_owned().leak();
        texts.insert(text);
        text
    })
}

impl Description {
    fn counts(&self) -> impl Iterator<Item = &str> {
        self.lengths.iter().map(String::as_str).chain(self.stochastic.then_some(BATCH_SIZE))
    }

    fn schema(&self) -> schemars::Schema {
        let derived = |kind: &str| json!({ "type": kind, "description": "Left out, it is derived." });
        let steps = self.steps.iter().map(|(name, _)| (name.clone(), derived("number")));
        let counts = self.counts().map(|name| (name.to_owned(), derived("integer")));
        let others = self.defaults.iter().map(|(name, value)| (name.clone(), json!({ "default": value })));
        let properties = serde_json::Map::from_iter(steps.chain(counts).chain(others));
        schemars::json_schema!({ "type": "object", "description": self.help, "properties": properties })
    }
}

struct Settings {
    of: Arc<Description>,
    info: Info,
    table: Table,
    steps: HashMap<String, Positive>,
    counts: HashMap<String, Count>,
}

impl Settings {
    fn read(of: Arc<Description>, info: Info, given: Table) -> Checked<Self> {
        let steps = Vec::from_iter(of.steps.iter().map(|(name, _)| name.as_str()));
        let (counts, mut table) = (Vec::from_iter(of.counts()), of.defaults.clone());
        let known = [&steps[..], &counts, &Vec::from_iter(of.defaults.keys().map(String::as_str))].concat();
        for (key, value) in given {
            let value = match (table.get(&key), value) {
                _ if !known.contains(&key.as_str()) => {
                    return Err(SettingError::at(&key, setting::unknown("key", &key, &known)));
                }
                (Some(Value::Float(_)), Value::Integer(whole)) => Value::Float(whole as f64),
                (Some(usual), value) if !usual.same_type(&value) => {
                    return Err(SettingError::at(
                        key,
                        format!("is {value}, but must be like its default, {usual}"),
                    ));
                }
                (_, value) => value,
            };
            table.insert(key, value);
        }
        let among =
            |names: &[&str]| table.clone().into_iter().filter(|(key, _)| names.contains(&&**key)).collect();
        let (steps, counts) = (setting::from_table(among(&steps))?, setting::from_table(among(&counts))?);
        Ok(Self { of, info, table, steps, counts })
    }
}

impl EstimatorSettings for Settings {
    fn build<'p>(&self, oracles: &'p Oracles<'p>, context: &Context) -> Checked<Box<dyn Estimator + 'p>> {
        let (of, problem) = (&self.of, oracles.problem());
        let halt = context.input::<Halt>().map(|halt| (*halt).clone()).unwrap_or_default();
        let sampler =
            of.stochastic.then(|| Sampler::new(oracles, context, self.counts.get(BATCH_SIZE).copied()));
        let sampler = sampler.transpose()?;
        let is_random = sampler.as_ref().is_some_and(Sampler::is_random);

        // Steps that were measured in the problem's metric would be wrong for a method that does not apply it.
        let mut plain = TuningOptions::default();
        plain.precondition = Some(false);
        let plain = Context::default().with_input(plain);
        let rule = StepRule::new(oracles, if of.preconditioned { context } else { &plain })?;
        let mut rule = rule.decaying(if is_random { Decay::NOISE } else { Decay::NONE });
        let steps =
            Vec::from_iter(of.steps.iter().map(|(name, share)| {
                rule.key(lasting(name), self.steps.get(name).copied()).derived_as(*share)
            }));
        let lengths =
            of.lengths.iter().map(|name| rule.length_key(lasting(name), self.counts.get(name).copied()));
        let (lengths, y) = (Vec::from_iter(lengths), problem.start_y());

        let method = halt.call(|py| {
            let seed = context.draws("estimator").seed();
            of.start.call1(
                py,
                (settings::dict(py, &self.table)?, array(py, &problem.start_x()), array(py, &y), seed),
            )
        });
        Ok(Box::new(InPython {
            method: method.ok_or_else(|| SettingError::new(failure(&halt).to_string()))?,
            workbench: Workbench::new(oracles, sampler, rule.metric().clone()),
            assumes_strong_convexity: self.info.assumes.contains(Feature::StronglyConvexLower),
            diagnostics: Vec::new(),
            halt,
            rule,
            steps,
            lengths,
            is_random,
            y,
        }))
    }
}

fn failure(halt: &Halt) -> Failure {
    halt.failure().unwrap_or_else(|| Failure::Other("Python is shutting down".to_owned()))
}

struct InPython<'p> {
    method: Py<PyAny>,
    halt: Halt,
    workbench: Workbench<'p>,
    rule: StepRule<'p>,
    steps: Vec<StepKey>,
    lengths: Vec<StepKey>,
    is_random: bool,
    assumes_strong_convexity: bool,
    y: Vector,
    diagnostics: Vec<(&'static str, f64)>,
}

impl Estimator for InPython<'_> {
    fn estimate(&mut self, x: &Vector, _: f64, direction: &mut Vector) -> Result<Estimate, Failure> {
        let Self { method, halt, workbench, rule, is_random, y, diagnostics, .. } = self;
        match &mut workbench.sampler {
            Some(sampler) => rule.measure_batches(x, y, sampler)?,
            None => rule.measure(x, y)?,
        }
        let steps = Vec::from_iter(self.steps.iter().map(|&key| rule.step(key)));
        let lengths = Vec::from_iter(self.lengths.iter().map(|&key| rule.length(key, *is_random)));
        rule.set_pace(lengths.first().map_or(1.0, |&steps| steps as f64), 1.0);

        let call = |py: Python<'_>| {
            let [upper, lower] = [Level::Upper, Level::Lower].map(Objective::whole);
            let answer =
                method.bind(py).call_method1("estimate", (array(py, x), upper, lower, steps, lengths))?;
            read(&answer.get_item(0)?, "the direction that `estimate` returns", direction)?;
            read(&answer.get_item(1)?, "the estimator's `y`", y)?;
            answer.get_item(2)?.extract::<Vec<(String, f64)>>()
        };
        let numbers = workbench.lend(|| halt.call(call)).ok_or_else(|| failure(halt))?;
        *diagnostics = numbers.iter().map(|(name, number)| (lasting(name), *number)).collect();
        if !y.is_finite() {
            return Err(Failure::NonFinite("y"));
        }
        // An adjoint or a momentum that starts at 0 gives a direction of 0, far from any solution.
        let is_idle = rule.calls() == 0 && direction.max_norm() == 0.0;
        let tracking = if is_idle { Quality::Unsettled } else { Quality::Tracking };
        Ok(rule.report(x, direction, if *is_random { Quality::Sampled } else { tracking }))
    }

    fn y(&self) -> &Vector {
        &self.y
    }

    fn finish(&mut self, x: &Vector) -> Result<(), Failure> {
        if self.assumes_strong_convexity { self.rule.confirm_strong_convexity(x, &self.y) } else { Ok(()) }
    }

    fn diagnostics(&self) -> Vec<(&'static str, f64)> {
        self.diagnostics.clone()
    }

    fn usual_iterations(&self) -> usize {
        if self.is_random { USUAL_ITERATIONS } else { 1000 }
    }

    fn derived_steps(&mut self) -> Option<&mut dyn DerivedSteps> {
        Some(&mut self.rule)
    }
}

impl Stateful for InPython<'_> {
    fn state(&mut self, state: &mut State<'_>) {
        state.vector("y", &mut self.y);
        self.rule.state(state);
        self.workbench.sampler.state(state);

        let save = |py: Python<'_>| {
            Ok(self.method.bind(py).call_method0("save")?.cast::<PyBytes>()?.as_bytes().to_vec())
        };
        let before = self.halt.ask(save).unwrap_or_default();
        let mut bytes = before.clone();
        state.bytes("attributes", &mut bytes);
        if bytes != before {
            self.halt.ask(|py| self.method.call_method1(py, "restore", (PyBytes::new(py, &bytes),)));
        }
    }
}
