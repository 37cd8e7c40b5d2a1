//! What a reader wants of a tuned model or of cleaned labels, in the same words for the terminal and for the page.

mod coefficients;
mod lead;
mod scores;

use bilevel_core::Table;
pub(crate) use coefficients::Coefficients;

use crate::Finished;
use crate::cells::{first_rows, length, table};
use crate::grid::Grid;

/// The columns of suspects.csv that are of use only to a program, where it has the better ones.
const SUPERSEDED: [&str; 2] = ["weight", "likelier_label"];

pub(crate) struct Digest<'a> {
    pub(crate) title: String,
    /// The result in a sentence, and then what qualifies it.
    pub(crate) lead: Vec<String>,
    /// The metrics, each beside its baseline.
    pub(crate) scores: Grid,
    /// Each penalty with its name, or the range of many.
    pub(crate) penalties: Vec<(String, String)>,
    pub(crate) coefficients: Option<Coefficients<'a>>,
    suspects: Option<&'a Table>,
}

impl<'a> Digest<'a> {
    /// `None` for a problem that neither tunes a linear model nor cleans labels.
    pub(crate) fn new(run: &'a Finished) -> Option<Self> {
        let suspects = table(&run.report, "suspects");
        let coefficients = Coefficients::new(run).filter(|_| suspects.is_none());
        let (problem, target) = (&run.summary.problem, lead::target(run));
        let (title, mut lead) = match (suspects, &coefficients) {
            (Some(suspects), _) => (format!("Suspect labels of {target}"), lead::of_cleaning(run, suspects)),
            (None, Some(own)) => (format!("Predicting {target} by {problem}"), lead::of_model(run, own)),
            (None, None) => return None,
        };
        lead.splice(0..0, lead::of_ending(run));
        let penalties = coefficients.as_ref().map(|own| own.penalties(&run.report.x)).unwrap_or_default();
        Some(Self { title, lead, scores: scores::scores(run), penalties, coefficients, suspects })
    }

    /// The most suspect rows, and the number of rows in all.
    pub(crate) fn suspects(&self, rows: usize) -> Option<(Grid, usize)> {
        let table = self.suspects?;
        let is_scored = table.columns.iter().any(|(heading, _)| heading == "suggested_label");
        let shown = table.columns.iter().filter(|own| !(is_scored && SUPERSEDED.contains(&own.0.as_str())));
        let mut grid = first_rows(shown, rows);
        grid[0].iter_mut().for_each(|heading| *heading = heading.replace("_label", " label"));
        Some((grid, length(table)))
    }
}
