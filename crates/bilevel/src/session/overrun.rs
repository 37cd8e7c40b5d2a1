//! Naming the work after the last step, where that takes a run past its time limit.

use bilevel_report::Summary;

/// An overrun goes unmentioned up to this share of the limit, or up to these seconds.
const SLACK_SHARE: f64 = 0.1;
const SLACK_SECONDS: f64 = 0.5;

/// The warning for a run that took `closing` seconds after its last step. Only a network's refit is cut
/// short, since other results could not be trusted without that work.
pub(super) fn warning(summary: &Summary, limit: f64, closing: f64) -> Option<String> {
    let overrun = closing - (limit - summary.seconds).max(0.0);
    let stages = [
        (summary.refit, "solving for y afresh (`output.refit`), "),
        (summary.lower_check.is_some_and(|check| check.descents > 0), "searching for a lower y, "),
    ];
    let stages =
        String::from_iter(stages.into_iter().filter_map(|(was_done, stage)| was_done.then_some(stage)));
    (overrun > SLACK_SECONDS.max(SLACK_SHARE * limit)).then(|| {
        format!(
            "`stop.seconds` limits only the steps; {closing:.1} s more went to {stages}{}evaluating the result",
            if stages.is_empty() { "" } else { "and " }
        )
    })
}
