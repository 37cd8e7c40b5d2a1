//! A problem whose oracles can be watched and made to fail:
//!
//! ```text
//! F = (y - 2)^2 / 2 + x^2 / 2,    f = (y - x)^2 / 2,    so y = x, and the best x is 1
//! ```

use std::collections::HashSet;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::{self, ThreadId};

use bilevel::core::{
    Context, Curvature, Demand, Differenced, Failure, Gradients, Level, Problem, ProblemSettings,
};
use bilevel::core::{SecondOrder, SettingError, Values, Vector};
use bilevel::{Error, Experiment};

#[derive(Clone, Default)]
pub(crate) struct Tracking {
    pub(crate) demands: &'static [Demand],
    pub(crate) needs_callers_thread: bool,
    /// Every call after this many fails.
    pub(crate) good_calls: Option<usize>,
    pub(crate) calls: Arc<AtomicUsize>,
    pub(crate) threads: Arc<Mutex<HashSet<ThreadId>>>,
}

impl Tracking {
    pub(crate) fn experiment(&self, changes: &[&str]) -> Result<Experiment, Error> {
        Experiment::with_problem(&crate::config("", changes), self.clone())
    }

    pub(crate) fn calls(&self) -> usize {
        self.calls.load(Ordering::Relaxed)
    }

    fn answer(&self, number: f64) -> f64 {
        self.threads.lock().unwrap().insert(thread::current().id());
        self.calls.fetch_add(1, Ordering::Relaxed);
        if self.failure().is_some() { f64::NAN } else { number }
    }
}

impl ProblemSettings for Tracking {
    fn build(&self, _: &Context) -> Result<Box<dyn Problem>, SettingError> {
        Ok(Box::new(self.clone()))
    }
}

impl Problem for Tracking {
    fn start_x(&self) -> Vector {
        Vector::zeros(1)
    }

    fn start_y(&self) -> Vector {
        Vector::zeros(1)
    }

    fn gradients(&self) -> Option<&dyn Gradients> {
        Some(self)
    }

    fn second_order(&self) -> Option<&dyn SecondOrder> {
        Some(self)
    }

    fn demands(&self) -> &[Demand] {
        self.demands
    }

    /// Of a variant that would be retried, were it an estimator's.
    fn failure(&self) -> Option<Failure> {
        self.good_calls.filter(|&good| self.calls() > good).map(|_| Failure::NonFinite("the user's function"))
    }

    fn needs_callers_thread(&self) -> bool {
        self.needs_callers_thread
    }
}

impl Values for Tracking {
    fn value(&self, level: Level, x: &Vector, y: &Vector) -> f64 {
        // Slow enough that a batch of values is worth sharing out.
        if self.needs_callers_thread {
            thread::sleep(std::time::Duration::from_micros(50));
        }
        let (x, y) = (x[0], y[0]);
        self.answer(0.5 * if level == Level::Upper { (y - 2.0).powi(2) + x * x } else { (y - x).powi(2) })
    }
}

impl Gradients for Tracking {
    fn gradient_x(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) {
        out[0] = self.answer(if level == Level::Upper { x[0] } else { x[0] - y[0] });
    }

    fn gradient_y(&self, level: Level, x: &Vector, y: &Vector, out: &mut Vector) {
        out[0] = self.answer(if level == Level::Upper { y[0] - 2.0 } else { y[0] - x[0] });
    }
}

impl SecondOrder for Tracking {
    fn curvature(&self, level: Level) -> Box<dyn Curvature + '_> {
        Box::new(Differenced::new(self, self, level))
    }
}
