//! `bilevel check`.

use std::process::ExitCode;

use crate::exit::{Exit, FAILED};
use crate::source::Source;
use crate::text::{number, print, print_error, two_columns};

#[derive(clap::Args)]
pub(crate) struct Check {
    #[command(flatten)]
    source: Source,
    /// Print the findings as JSON
    #[arg(long)]
    json: bool,
}

impl Check {
    pub(crate) fn execute(self) -> Exit {
        let check = self.source.experiment()?.check()?;
        print(&if self.json { serde_json::to_string_pretty(&check)? } else { readable(&check) })?;
        if let Some(wrong) = check.derivatives.iter().find(|derivative| !derivative.passed) {
            print_error(&format!(
                "error: `{}` disagrees with finite differences; correct it first",
                wrong.oracle
            ));
        }
        if let Some(failure) = &check.failure {
            print_error(&format!("error: {failure}"));
        }
        Ok(if check.passed() { ExitCode::SUCCESS } else { ExitCode::from(FAILED) })
    }
}

fn readable(check: &bilevel::check::Check) -> String {
    let derivatives = check.derivatives.iter().map(|derivative| {
        (
            &derivative.oracle,
            format!("{}, error {:.1e}", if derivative.passed { "ok" } else { "WRONG" }, derivative.error),
        )
    });
    let constants = check.constants.iter().map(|constant| {
        let figures = [("measured", constant.measured), ("bound", constant.bound)];
        let known = figures.iter().filter_map(|(name, value)| Some(format!("{name} {}", number((*value)?))));
        (constant.name, Vec::from_iter(known).join(", "))
    });
    let estimators = check.estimators.iter().map(|estimator| {
        let calls =
            if estimator.calls == 1 { String::new() } else { format!(" after {} calls", estimator.calls) };
        let finding =
            estimator.error.map(|error| format!("{error:.1e}{calls}")).or(estimator.failure.clone());
        (estimator.kind, finding.unwrap_or_default())
    });
    let sections = [
        ("Derivatives against finite differences", two_columns(derivatives)),
        ("Constants at the start point", two_columns(constants)),
        ("Relative error of each estimator at the start point", two_columns(estimators)),
    ];
    let nothing = "  nothing to show for this problem\n";
    sections
        .map(|(title, rows)| format!("{title}\n{}", if rows.is_empty() { nothing } else { &rows }))
        .join("\n")
}
