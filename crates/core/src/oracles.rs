//! The one wrapper through which estimators reach a problem, and which counts their calls.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, OnceLock};

use bilevel_linalg::Vector;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::structure::{SparseModels, Structure};
use crate::{CompactBatch, Derivative, Direct, Failure, Minibatch, Minibatches, NoisyValues, Query, Work};
use crate::{
    Curvature, Differenced, Feature, Gradients, Level, LowerTerm, Problem, SecondOrder, SettingError, Values,
};

#[derive(Clone, Copy)]
enum Call {
    Value,
    Gradient,
    HessianProduct,
    CrossProduct,
    Prox,
    Minibatch,
}

/// In the order of [`Call`].
const CALL_NAMES: [&str; 6] =
    ["values", "gradients", "hessian_products", "cross_products", "proxes", "minibatch_derivatives"];

/// How often each kind of oracle has been called, at both levels together.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OracleCalls([u64; CALL_NAMES.len()]);

impl OracleCalls {
    /// Each kind's name and count.
    pub fn iter(&self) -> impl Iterator<Item = (&'static str, u64)> {
        CALL_NAMES.into_iter().zip(self.0)
    }

    /// The calls of all kinds.
    pub fn total(&self) -> u64 {
        self.0.iter().sum()
    }
}

/// By name, so that a stored count outlives the addition of another kind.
impl Serialize for OracleCalls {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.iter().filter(|&(_, count)| count > 0))
    }
}

impl<'de> Deserialize<'de> for OracleCalls {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let counts = HashMap::<String, u64>::deserialize(deserializer)?;
        Ok(Self(CALL_NAMES.map(|name| counts.get(name).copied().unwrap_or(0))))
    }
}

struct Counters {
    calls: [AtomicU64; CALL_NAMES.len()],
    samples: AtomicU64,
    /// The rows of the upper and of the lower objective, where the problem has rows.
    rows: Option<[u64; 2]>,
    /// The training rows of one model: of the first fold, where a structure has several.
    model_rows: u64,
}

impl Counters {
    fn new(problem: &dyn Problem) -> Self {
        let rows = problem.rows(Level::Upper).zip(problem.rows(Level::Lower));
        let rows = rows.map(|(upper, lower)| [upper as u64, lower as u64]);
        let models = problem.sparse_models().filter(|models| models.count() > 0);
        let model_rows =
            models.map(|models| models.rows(Level::Lower, 0)).or(problem.rows(Level::Lower)).unwrap_or(0)
                as u64;
        Self { calls: Default::default(), samples: AtomicU64::new(0), rows, model_rows }
    }

    fn rows(&self, level: Level) -> u64 {
        self.rows.map_or(0, |[upper, lower]| if level == Level::Upper { upper } else { lower })
    }

    /// Counts a call that read so many rows.
    fn add(&self, call: Call, rows: u64) {
        self.calls[call as usize].fetch_add(1, Ordering::Relaxed);
        if rows > 0 {
            self.samples.fetch_add(rows, Ordering::Relaxed);
        }
    }

    /// Counts a call that read all the rows of one objective.
    fn add_pass(&self, call: Call, level: Level) {
        self.add(call, self.rows(level));
    }
}

struct Counted<T> {
    inner: T,
    counters: Arc<Counters>,
    /// For a workspace, the rows that each of its calls reads.
    rows: u64,
}

impl<T> Counted<T> {
    fn new(inner: T, counters: &Arc<Counters>) -> Self {
        Self { inner, counters: Arc::clone(counters), rows: 0 }
    }
}

/// A problem's oracles, with their calls counted.
pub struct Oracles<'p> {
    problem: &'p dyn Problem,
    values: Option<Counted<&'p dyn Values>>,
    in_turn: Option<InTurn<'p>>,
    noisy_values: Option<Counted<&'p dyn NoisyValues>>,
    gradients: Option<Counted<&'p dyn Gradients>>,
    second_order: Option<Counted<&'p dyn SecondOrder>>,
    minibatches: Option<Counted<&'p dyn Minibatches>>,
    lower_term: Option<Counted<&'p dyn LowerTerm>>,
    shards: OnceLock<Vec<Box<dyn Problem>>>,
    counters: Arc<Counters>,
}

impl<'p> Oracles<'p> {
    /// Wraps a problem, with every count at 0.
    pub fn new(problem: &'p dyn Problem) -> Self {
        let counters = Arc::new(Counters::new(problem));
        Self {
            problem,
            values: problem.values().map(|inner| Counted::new(inner, &counters)),
            in_turn: problem
                .values()
                .filter(|_| problem.needs_callers_thread())
                .map(|inner| InTurn(Counted::new(inner, &counters))),
            noisy_values: problem.noisy_values().map(|inner| Counted::new(inner, &counters)),
            gradients: problem.gradients().map(|inner| Counted::new(inner, &counters)),
            second_order: problem.second_order().map(|inner| Counted::new(inner, &counters)),
            minibatches: problem.minibatches().map(|inner| Counted::new(inner, &counters)),
            lower_term: problem.lower_term().map(|inner| Counted::new(inner, &counters)),
            shards: OnceLock::new(),
            counters,
        }
    }

    /// The problem itself, for what is known about it. Calls made through it are not counted.
    pub fn problem(&self) -> &'p dyn Problem {
        self.problem
    }

    /// The [failure](Problem::failure) of the problem or of a shard. Whatever it was, it is never retried.
    pub fn failure(&self) -> Option<Failure> {
        let mut shards = self.shards.get().into_iter().flatten();
        let failure = self.problem.failure().or_else(|| shards.find_map(|shard| shard.failure()))?;
        Some(Failure::Other(failure.to_string()))
    }

    /// Values of F and f.
    pub fn values(&self) -> Result<&dyn Values, SettingError> {
        Ok(offered(&self.values, Feature::Values)?)
    }

    /// Values in batches: the problem's noisy ones, or else its exact ones, evaluated in parallel if it allows that.
    pub fn noisy_values(&self) -> Result<&dyn NoisyValues, SettingError> {
        match (&self.noisy_values, &self.in_turn) {
            (Some(noisy), _) => Ok(noisy),
            (None, Some(in_turn)) => Ok(in_turn),
            (None, None) => Ok(offered(&self.values, Feature::Values)?),
        }
    }

    /// Gradients of F and f.
    pub fn gradients(&self) -> Result<&dyn Gradients, SettingError> {
        Ok(offered(&self.gradients, Feature::Gradients)?)
    }

    /// Second-order products at one level: the problem's own, or else differences of its gradients.
    pub fn curvature(&self, level: Level) -> Result<Box<dyn Curvature + '_>, SettingError> {
        match &self.second_order {
            Some(second_order) => Ok(second_order.curvature(level)),
            None => Ok(Box::new(Differenced::new(self.problem, self.gradients()?, level))),
        }
    }

    /// Derivatives of a few terms, where the objectives are means of many.
    pub fn minibatches(&self) -> Option<&dyn Minibatches> {
        self.minibatches.as_ref().map(|minibatches| minibatches as &dyn Minibatches)
    }

    /// The nonsmooth lower term, where it is not zero.
    pub fn lower_term(&self) -> Option<&dyn LowerTerm> {
        self.lower_term.as_ref().map(|term| term as &dyn LowerTerm)
    }

    /// The lower level's matrices, loss and penalty. Tell [`count`](Self::count) of the work done on them.
    pub fn structure(&self) -> Result<&'p Structure, SettingError> {
        self.sparse_models()?.whole()?;
        self.problem.structure().ok_or_else(|| {
            SettingError::new(
                "this estimator knows nothing of `l1_ratio`, `nonnegative`, `shrink` or `multinomial`; leave the \
                 choice of estimator open",
            )
        })
    }

    /// The same, one model at a time.
    #[doc(hidden)]
    pub fn sparse_models(&self) -> Result<&'p dyn SparseModels, SettingError> {
        offered(&self.problem.sparse_models(), Feature::Structure).copied()
    }

    /// The problem's own solver. Tell [`count`](Self::count) of the work that it does.
    pub fn direct(&self) -> Result<&'p dyn Direct, SettingError> {
        offered(&self.problem.direct(), Feature::Direct).copied()
    }

    /// The parts of the `hosted` nodes, which must be the same on every call. Tell [`count`](Self::count) of the work
    /// done on them.
    pub fn shards(&self, hosted: Range<usize>, nodes: usize) -> Result<&[Box<dyn Problem>], SettingError> {
        let whole = *offered(&self.problem.shards(), Feature::Shards)?;
        Ok(self.shards.get_or_init(|| hosted.map(|node| whole.shard(node, nodes)).collect()))
    }

    /// Adds work that was done on the [`structure`](Self::structure) or the [`shards`](Self::shards) to the counts.
    pub fn count(&self, work: Work) {
        let Work { gradients, hessian_products, cross_products, proxes, samples } = work;
        let of_passes = (gradients + hessian_products + cross_products) * self.counters.model_rows;
        self.counters.samples.fetch_add(if samples > 0 { samples } else { of_passes }, Ordering::Relaxed);
        for (call, count) in [
            (Call::Gradient, gradients),
            (Call::HessianProduct, hessian_products),
            (Call::CrossProduct, cross_products),
            (Call::Prox, proxes),
        ] {
            self.counters.calls[call as usize].fetch_add(count, Ordering::Relaxed);
        }
    }

    /// Adds the calls that were made on an episode's own oracles.
    pub fn add_calls(&self, calls: OracleCalls) {
        for (counter, count) in self.counters.calls.iter().zip(calls.0) {
            counter.fetch_add(count, Ordering::Relaxed);
        }
    }

    /// Adds the calls and the samples of an episode's own oracles.
    pub fn add_work_of(&self, episode: &Oracles<'_>) {
        self.add_calls(episode.calls());
        self.counters.samples.fetch_add(episode.samples(), Ordering::Relaxed);
    }

    /// The [rows](Problem::rows) read so far: a batch of 64 costs 64, and a full pass costs them all. A problem
    /// without rows counts one for each call.
    pub fn samples(&self) -> u64 {
        match self.counters.rows {
            Some(_) => self.counters.samples.load(Ordering::Relaxed),
            None => self.calls().total(),
        }
    }

    pub(crate) fn set_work(&self, calls: OracleCalls, samples: u64) {
        self.counters.samples.store(samples, Ordering::Relaxed);
        self.counters
            .calls
            .iter()
            .zip(calls.0)
            .for_each(|(counter, count)| counter.store(count, Ordering::Relaxed));
    }

    /// The calls so far.
    pub fn calls(&self) -> OracleCalls {
        OracleCalls(self.counters.calls.each_ref().map(|count| count.load(Ordering::Relaxed)))
    }
}

fn offered<T>(oracle: &Option<T>, feature: Feature) -> Result<&T, SettingError> {
    oracle
        .as_ref()
        .ok_or_else(|| SettingError::new(format!("the problem does not offer {}", feature.phrase())))
}

impl<T: Values + ?Sized> Values for Counted<&T> {
    fn value(&self, level: Level, x: &Vector, y: &Vector) -> f64 {
        self.counters.add_pass(Call::Value, level);
        self.inner.value(level, x, y)
    }

    fn may_overlap(&self) -> bool {
        self.inner.may_overlap()
    }
}

impl NoisyValues for Counted<&dyn Values> {
    fn evaluate(&self, queries: &[Query], values: &mut [f64]) -> Result<(), Failure> {
        let answer = |query: &Query| self.value(query.level, &query.x, &query.y);
        if self.inner.may_overlap() {
            Query::answer_each(queries, values, answer);
        } else {
            values.iter_mut().zip(queries).for_each(|(value, query)| *value = answer(query));
        }
        Ok(())
    }
}

/// Exact values of a batch, none of which may be asked for on another thread.
struct InTurn<'p>(Counted<&'p dyn Values>);

impl NoisyValues for InTurn<'_> {
    fn evaluate(&self, queries: &[Query], values: &mut [f64]) -> Result<(), Failure> {
        for (value, query) in values.iter_mut().zip(queries) {
            *value = self.0.value(query.level, &query.x, &query.y);
        }
        Ok(())
    }
}

impl NoisyValues for Counted<&dyn NoisyValues> {
    fn evaluate(&self, queries: &[Query], values: &mut [f64]) -> Result<(), Failure> {
        queries.iter().for_each(|query| self.counters.add_pass(Call::Value, query.level));
        self.inner.evaluate(queries, values)
    }
}

impl<T: Gradients + ?Sized> Gradients for Counted<&T> {
    fn gradient_x(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) {
        self.counters.add_pass(Call::Gradient, level);
        self.inner.gradient_x(level, x, y, out);
    }

    fn gradient_y(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) {
        self.counters.add_pass(Call::Gradient, level);
        self.inner.gradient_y(level, x, y, out);
    }

    fn value_and_gradient_y(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) -> f64 {
        self.counters.add(Call::Value, 0);
        self.counters.add_pass(Call::Gradient, level);
        self.inner.value_and_gradient_y(level, x, y, out)
    }
}

impl SecondOrder for Counted<&dyn SecondOrder> {
    fn curvature(&self, level: Level) -> Box<dyn Curvature + '_> {
        Box::new(Counted {
            rows: self.counters.rows(level),
            ..Counted::new(self.inner.curvature(level), &self.counters)
        })
    }
}

impl Curvature for Counted<Box<dyn Curvature + '_>> {
    fn move_to(&mut self, x: &Vector, y: &Vector) {
        self.inner.move_to(x, y);
    }

    fn hessian_product(&mut self, v: &Vector, out: &mut Vector) {
        self.counters.add(Call::HessianProduct, self.rows);
        self.inner.hessian_product(v, out);
    }

    fn cross_product(&mut self, v: &Vector, out: &mut Vector) {
        self.counters.add(Call::CrossProduct, self.rows);
        self.inner.cross_product(v, out);
    }

    fn precondition(&mut self, r: &Vector, out: &mut Vector) {
        self.inner.precondition(r, out);
    }
}

impl Minibatches for Counted<&dyn Minibatches> {
    fn terms(&self, level: Level) -> usize {
        self.inner.terms(level)
    }

    fn minibatch(&self, level: Level) -> Box<dyn Minibatch + '_> {
        Box::new(Counted::new(self.inner.minibatch(level), &self.counters))
    }
}

impl Minibatch for Counted<Box<dyn Minibatch + '_>> {
    fn move_to(&mut self, terms: &[usize], x: &Vector, y: &Vector) {
        self.rows = terms.len() as u64;
        self.inner.move_to(terms, x, y);
    }

    fn mean(&mut self, derivative: Derivative<'_>, out: &mut Vector) {
        self.counters.add(Call::Minibatch, self.rows);
        self.inner.mean(derivative, out);
    }

    /// Each derivative that is taken this way asks for the compact batch once.
    fn compact(&mut self) -> Option<&mut dyn CompactBatch> {
        self.inner.compact().inspect(|_| self.counters.add(Call::Minibatch, self.rows))
    }
}

impl LowerTerm for Counted<&dyn LowerTerm> {
    fn value(&self, x: &Vector, y: &Vector) -> f64 {
        self.counters.add(Call::Value, 0);
        self.inner.value(x, y)
    }

    fn prox(&self, x: &Vector, step: f64, y: &mut Vector) {
        self.counters.add(Call::Prox, 0);
        self.inner.prox(x, step, y);
    }

    fn gradient_x(&self, x: &Vector, y: &Vector, out: &mut Vector) {
        self.counters.add(Call::Gradient, 0);
        self.inner.gradient_x(x, y, out);
    }

    fn weak_convexity(&self) -> f64 {
        self.inner.weak_convexity()
    }

    fn is_separable(&self) -> bool {
        self.inner.is_separable()
    }
}
