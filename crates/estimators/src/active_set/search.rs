//! Solves the lower problem from many starts, and compares the values that they reach.

use bilevel_core::{Checked, Failure, Level, Oracles, Vector};

use super::solver::Solver;

/// Two values tie if they differ by at most this many roundings of the terms that they are made of.
const ROUNDINGS: f64 = 100.0;
/// Where between two points the ridge is measured. Symmetry could put a third minimiser in the middle.
const BETWEEN: f64 = 0.382;

/// Where one descent ended.
#[derive(Clone)]
pub(super) struct End {
    pub(super) y: Vector,
    /// `f + g` there; infinite if the start was outside their domain.
    pub(super) value: f64,
    pub(super) failure: Option<Failure>,
}

pub(super) struct Search<'p> {
    pub(super) solver: Solver<'p>,
    /// One for each start, and a last one for the point that is carried over.
    pub(super) ends: Vec<End>,
    starts: Vec<Vector>,
    probe: Vector,
    work: Vector,
}

impl<'p> Search<'p> {
    pub(super) fn new(oracles: &'p Oracles<'p>, starts: Vec<Vector>) -> Checked<Self> {
        let y = oracles.problem().start_y();
        let ends = vec![End { y: y.clone(), value: f64::INFINITY, failure: None }; starts.len() + 1];
        Ok(Self { solver: Solver::new(oracles)?, ends, starts, probe: y.clone(), work: y })
    }

    /// Descends from every start and from `carried`. It fails only if the lower problem has no minimum.
    pub(super) fn descend(&mut self, x: &Vector, carried: &Vector) -> Result<(), Failure> {
        for (start, end) in self.starts.iter().chain([carried]).zip(&mut self.ends) {
            end.failure = match self.solver.solve(x, start, 0.0) {
                Err(unbounded @ Failure::Unbounded(_)) => return Err(unbounded),
                solved => solved.err(),
            };
            end.y.assign(&self.solver.here.y);
            end.value =
                if self.solver.here.value.is_finite() { self.solver.here.value } else { f64::INFINITY };
        }
        Ok(())
    }

    /// The end with the least value and, among those that tie with it, the least F.
    ///
    /// The carried point counts only if it is clearly lower. So the choice depends on x alone wherever the starts
    /// suffice, even at a jump, and a second look at the same x gives the same y.
    pub(super) fn choose(&mut self, x: &Vector) -> Result<usize, Failure> {
        let carried = self.starts.len();
        let least = self.least(|index, end| index < carried && end.failure.is_none()).unwrap_or(carried);
        let upper = |search: &Self, index: usize| {
            search.solver.lower.gradients.value(Level::Upper, x, &search.ends[index].y)
        };
        let (mut chosen, mut least_upper) = (least, upper(self, least));
        for index in 0..carried {
            let own = if self.ends[index].failure.is_none() { upper(self, index) } else { f64::NAN };
            let is_preferred = own < least_upper || (least_upper.is_nan() && !own.is_nan());
            if is_preferred && self.ends[index].value - self.ends[least].value <= self.tie(x, index, least) {
                (chosen, least_upper) = (index, own);
            }
        }
        // A descent that did not finish, or the carried one, may prove all the others wrong.
        let lowest = self.least(|_, _| true).unwrap_or(least);
        let lead = self.ends[least].value - self.ends[lowest].value;
        if lead > 0.0 && (lead.is_infinite() || lead > self.tie(x, lowest, chosen)) {
            chosen = lowest;
        }
        self.ends[chosen].failure.clone().map_or(Ok(chosen), Err)
    }

    /// The first of the admitted ends with the least value.
    pub(super) fn least(&self, admits: impl Fn(usize, &End) -> bool) -> Option<usize> {
        let admitted = self.ends.iter().enumerate().filter(|(index, end)| admits(*index, end));
        admitted.min_by(|(_, a), (_, b)| a.value.total_cmp(&b.value)).map(|(index, _)| index)
    }

    /// How far rounding may set the values of two ends apart. A value near 0 may be made of large terms, whose size
    /// shows in how much it changes between the two and beside the first.
    pub(super) fn tie(&mut self, x: &Vector, first: usize, second: usize) -> f64 {
        let (End { y, value, .. }, other) = (&self.ends[first], &self.ends[second].y);
        let mut change = |entry: &dyn Fn(usize) -> f64| {
            self.probe.indexed_iter_mut().for_each(|(i, probe)| *probe = entry(i));
            self.solver.lower.project(&mut self.probe);
            let change = self.solver.lower.value_and_gradient_y(x, &self.probe, &mut self.work) - value;
            if change.is_finite() { change.abs() } else { 0.0 }
        };
        let ridge = change(&|i| y[i] + BETWEEN * (other[i] - y[i]));
        let wall = change(&|i| y[i] * (1.0 + 0.1 * self.solver.generic[i]));
        ROUNDINGS * self.solver.epsilon * (value.abs() + ridge + 100.0 * wall)
    }
}
