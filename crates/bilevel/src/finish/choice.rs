//! Moves a run's result to the penalties that `[choice]` asks for.

use std::sync::Arc;

use bilevel_core::{
    Metric, Oracles, Outcome, ReferenceMethod, Regularizer, Status, Trial, Validated, Vector,
};

use crate::config::Rule;
use crate::plan::Plan;

const ACCURACY: f64 = 1e-6;
/// In the logarithm of a penalty: the steps towards the edge of one standard error, and how near to it they end.
const STRIDE: f64 = 1.0;
const RESOLUTION: f64 = 0.1;
/// Means that differ by this share differ only in the order of their sums.
const TIE: f64 = 1e-12;

/// Says whether the rule took another point than the run's best.
pub(super) fn apply(plan: &Plan, regularizer: &Regularizer, outcome: &mut Outcome) -> bool {
    let (Some(choice), Some(problem)) = (&plan.sections.choice, plan.problem.validated()) else {
        return false;
    };
    let is_whole = plan.candidates.as_ref().is_some_and(|all| outcome.iterations >= all.count());
    if is_whole && outcome.status == Status::IterationLimit && plan.method.broken_assumption().is_none() {
        outcome.status = Status::Converged;
    }
    let is_as_run = choice.rule == Rule::Best && choice.metric == Metric::Loss && plan.candidates.is_none();
    if is_as_run || outcome.status.is_failure() {
        return false;
    }
    let moved = plan.reference_method().and_then(|reference| {
        let (metric, y) = (choice.metric, outcome.y.clone());
        let mut chooser = Chooser { plan, problem, reference, regularizer, metric, outcome, y };
        let x = chooser.choose(choice.rule)?;
        if x == chooser.outcome.x {
            return Some(false);
        }
        chooser.solve(&x, !plan.sections.output.refit)?;
        (outcome.y, outcome.x) = (chooser.y, x);
        Some(true)
    });
    moved.unwrap_or_else(|| {
        plan.context.warnings().add(
            "[choice] could not be applied, since the lower problem could not be solved; the penalties are those of \
             the least validation loss",
        );
        false
    })
}

struct Chooser<'a> {
    plan: &'a Plan,
    problem: &'a dyn Validated,
    reference: Arc<dyn ReferenceMethod>,
    regularizer: &'a Regularizer,
    metric: Metric,
    outcome: &'a mut Outcome,
    /// The latest solution.
    y: Vector,
}

/// An x, with the metric's mean there, turned so that less is better, and its standard error.
#[derive(Clone)]
struct Point {
    x: Vector,
    badness: f64,
    error: f64,
}

impl Point {
    fn of(trial: &Trial, metric: Metric) -> Self {
        let (sign, scores) = (if metric == Metric::Loss { 1.0 } else { -1.0 }, &trial.scores);
        let (x, error) = (Vector::from_vec(trial.x.clone()), scores.standard_error.unwrap_or(0.0));
        Self { x, badness: sign * scores.mean, error }
    }

    /// The logarithm of the penalties' geometric mean.
    fn size(&self) -> f64 {
        self.x.sum() / self.x.len() as f64
    }
}

impl Chooser<'_> {
    fn choose(&mut self, rule: Rule) -> Option<Vector> {
        let is_listed = self.plan.candidates.is_some();
        let end = if is_listed { None } else { Some(self.visit(&self.outcome.x.clone())?) };
        let trials = self.outcome.trials.iter().flat_map(|trials| &trials.kept);
        let points = Vec::from_iter(trials.map(|trial| Point::of(trial, self.metric)));
        let largest_within = |limit: f64| {
            let within = points.iter().filter(|point| point.badness <= limit);
            within.max_by(|a, b| a.size().total_cmp(&b.size())).cloned()
        };
        // Of equal accuracies, that of the simplest model.
        let least = points.iter().fold(f64::INFINITY, |least, point| least.min(point.badness));
        let best = end
            .filter(|_| self.metric == Metric::Loss)
            .or_else(|| largest_within(least + TIE * least.abs()))?;
        let limit = best.badness + best.error;
        match rule {
            Rule::Best => Some(best.x),
            Rule::OneStandardError if is_listed => Some(largest_within(limit)?.x),
            Rule::OneStandardError if best.x.len() > 1 => self.climb(best.x, STRIDE, limit),
            Rule::OneStandardError => {
                let from = largest_within(limit)?;
                let gaps = points.iter().map(|point| point.size() - from.size()).filter(|&gap| gap > 0.0);
                let stride = gaps.map(|gap| gap / 2.0).fold(STRIDE, f64::min);
                self.climb(from.x, stride, limit)
            }
        }
    }

    /// Raises all penalties by one factor, as far as the metric stays within the limit.
    fn climb(&mut self, mut x: Vector, mut stride: f64, limit: f64) -> Option<Vector> {
        let mut has_passed = false;
        while stride > RESOLUTION / 2.0 {
            let mut next = &x + stride;
            self.regularizer.make_feasible(&mut next);
            if next == x {
                break;
            }
            if self.visit(&next)?.badness <= limit {
                x = next;
            } else {
                has_passed = true;
            }
            if has_passed {
                stride /= 2.0;
            }
        }
        Some(x)
    }

    /// One more trial, which joins the curve.
    fn visit(&mut self, x: &Vector) -> Option<Point> {
        self.solve(x, false)?;
        let trial = Trial::new(self.problem, self.metric, x, &self.y)?;
        let point = Point::of(&trial, self.metric);
        self.outcome.trials.iter_mut().for_each(|trials| trials.replace(trial.clone()));
        Some(point)
    }

    fn solve(&mut self, x: &Vector, in_full: bool) -> Option<()> {
        let problem = &*self.plan.problem;
        let accuracy = problem.hints().finest_accuracy().max(ACCURACY);
        self.y = self.reference.solve(&Oracles::new(problem), x, &self.y, accuracy, in_full)?.y;
        Some(())
    }
}
