//! The progress bar.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use bilevel::core::{Limits, Observer, Record, Vector};
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::signals::is_interrupted;
use crate::text::number;

const REDRAW: Duration = Duration::from_millis(100);

/// Draws on standard error if that is a terminal, and ends the run after the step in which a signal comes.
pub(crate) struct Progress {
    bar: ProgressBar,
    drawn: Instant,
    upper_value: Option<f64>,
}

impl Progress {
    pub(crate) fn new(limits: Limits) -> Self {
        let (bar, template) = match limits.iterations {
            Some(limit) => {
                (ProgressBar::new(limit as u64), "{prefix}{elapsed:>4} [{bar:24}] {pos}/{len}  {msg}")
            }
            None => (ProgressBar::new_spinner(), "{prefix}{elapsed:>4} {spinner} {pos}  {msg}"),
        };
        let style =
            ProgressStyle::with_template(template).expect("the template is valid").progress_chars("=> ");
        let bar = bar.with_style(style).with_finish(ProgressFinish::AndClear);
        if !bar.is_hidden() {
            bar.enable_steady_tick(REDRAW);
        }
        Self { bar, drawn: Instant::now(), upper_value: None }
    }

    /// For a rank that leaves the drawing to rank 0.
    pub(crate) fn hidden() -> Self {
        Self { bar: ProgressBar::hidden(), drawn: Instant::now(), upper_value: None }
    }

    pub(crate) fn titled(self, title: String) -> Self {
        self.bar.set_prefix(title);
        self
    }
}

impl Observer for Progress {
    fn observe(&mut self, record: &Record, _: &Vector, _: &Vector) -> ControlFlow<()> {
        self.upper_value = record.upper_value.or(self.upper_value);
        self.bar.set_position(record.iteration as u64);
        if self.drawn.elapsed() >= REDRAW {
            self.drawn = Instant::now();
            let figures = [("F", self.upper_value), ("gradient", record.stationarity)];
            let known =
                figures.iter().filter_map(|(name, value)| Some(format!("{name} {}  ", number((*value)?))));
            self.bar.set_message(known.collect::<String>());
        }
        if is_interrupted() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }
}
