//! Whether `[choice]` can be honoured.

use bilevel_core::{Metric, Problem, SettingError};

use super::candidates::Candidates;
use crate::config::{Rule, Sections};

/// With more penalties, a search's trials lie on no curve.
pub(super) const MOST_PENALTIES: usize = 3;
/// The driver whose points the candidates replace.
const GRID: &str = "grid";

/// Refuses what the other tables rule out, and names the driver of candidates.
pub(super) fn prepare(sections: &mut Sections) -> Result<(), SettingError> {
    let Some(choice) = &sections.choice else { return Ok(()) };
    if choice.candidates.is_none() && choice.rule == Rule::Best && choice.metric == Metric::Loss {
        return Ok(());
    }
    let refuse = |key: &str, message: &str| Err(SettingError::at(key, message));
    if sections.starts.get() > 1 {
        return refuse("starts", "must be 1, since [choice] chooses among the trials of one run");
    }
    if sections.regularizer.is_some() {
        return refuse("regularizer", "[choice] goes by the validation metric alone; remove one of the two");
    }
    if choice.candidates.is_some() {
        let kind = sections.driver.entry("kind").or_insert(GRID.into());
        if kind.as_str() != Some(GRID) || sections.driver.len() > 1 {
            return refuse(
                "driver",
                "`choice.candidates` leaves nothing to search for; remove one of the two",
            );
        }
    }
    Ok(())
}

/// Refuses what the problem rules out, and reads the candidates.
pub(super) fn check(
    sections: &Sections,
    problem: &dyn Problem,
    kind: &str,
) -> Result<Option<Candidates>, SettingError> {
    let Some(choice) = &sections.choice else { return Ok(None) };
    let Some(validated) = problem.validated() else {
        let message = format!("problem `{kind}` has no penalties to choose among; remove the table");
        return Err(SettingError::at("choice", message));
    };
    let size = problem.start_x().len();
    if choice.metric != Metric::Loss || choice.rule == Rule::OneStandardError {
        let Some(scores) = validated.scores(choice.metric, &problem.start_y()) else {
            return Err(SettingError::at(
                "choice.metric",
                "is for classifiers whose validation rows have several classes, for `auc` within one fold; remove it, \
                 or use fewer folds",
            ));
        };
        if choice.rule == Rule::OneStandardError && scores.standard_error.is_none() {
            let message = "one validation set gives no standard error here; use `data.split.folds`";
            return Err(SettingError::at("choice.rule", message));
        }
    }
    if choice.metric != Metric::Loss && choice.candidates.is_none() && size > MOST_PENALTIES {
        let message =
            format!("{size} penalties can only be tuned by the loss; remove it, or list `candidates`");
        return Err(SettingError::at("choice.metric", message));
    }
    choice.candidates.as_ref().map(|listed| Candidates::new(listed, size)).transpose()
}
