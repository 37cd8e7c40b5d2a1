//! `bilevel data show`.

use bilevel::data::{ColumnSummary, Inspection, inspect};

use super::source::DataSource;
use crate::exit::Exit;
use crate::text::{number, print, two_columns};

/// The version of the JSON.
const FORMAT: u32 = 1;
const MOST_COLUMNS: usize = 40;
const MOST_LEVELS: usize = 8;

#[derive(clap::Args)]
pub(crate) struct Show {
    #[command(flatten)]
    source: DataSource,
    /// Print JSON, with every column
    #[arg(long)]
    json: bool,
}

impl Show {
    pub(super) fn execute(self) -> Exit {
        let inspection = inspect(&self.source.settings()?, self.source.data_dir.as_deref())?;
        if !self.json {
            return print(&readable(&inspection));
        }
        let mut json = serde_json::Map::from_iter([("format".to_owned(), FORMAT.into())]);
        if let serde_json::Value::Object(fields) = serde_json::to_value(inspection)? {
            json.extend(fields);
        }
        print(&serde_json::to_string_pretty(&json)?)
    }
}

fn readable(inspection: &Inspection) -> String {
    let Inspection { source, file_format, rows, columns, guesses, warnings, .. } = inspection;
    let sparse = if inspection.sparse { ", mostly zeros" } else { "" };
    let test = inspection.test_rows.map(|rows| format!(", and {rows} test rows")).unwrap_or_default();
    let target = match &inspection.target {
        Some(target) => format!("{}: {}", printable(&target.name), content(target)),
        None => "none yet; name one with --target, or with `target` in [data]".to_owned(),
    };
    let overview = two_columns([
        ("format", file_format.clone()),
        ("shape", format!("{rows} rows of {} feature columns{sparse}{test}", columns.len())),
        ("target", target),
        ("guesses", guesses.join("\n")),
        ("warnings", warnings.join("\n")),
    ]);
    // Of a wide table, the first few columns and whichever need attention.
    let is_worth_showing = |(index, column): &(usize, &ColumnSummary)| {
        columns.len() <= MOST_COLUMNS || *index < 10 || column.missing > 0 || column.levels.is_some()
    };
    let shown = columns.iter().enumerate().filter(is_worth_showing).take(MOST_COLUMNS);
    let mut rows: Vec<_> = shown.map(|(_, column)| (printable(&column.name), content(column))).collect();
    if rows.len() < columns.len() {
        rows.push(("...".to_owned(), format!("{} more, which --json lists", columns.len() - rows.len())));
    }
    format!("{source}\n{overview}\ncolumns\n{}", two_columns(rows))
}

fn content(column: &ColumnSummary) -> String {
    let values = match (&column.levels, column.range) {
        (Some(levels), _) => {
            let first: Vec<_> = levels.iter().take(MOST_LEVELS).map(|level| printable(level)).collect();
            let more = if levels.len() > MOST_LEVELS { ", ..." } else { "" };
            format!("text with {} levels: {}{more}", levels.len(), first.join(", "))
        }
        (None, Some((low, high))) if low == high => format!("always {}", number(low)),
        (None, Some((low, high))) => format!("numbers from {} to {}", number(low), number(high)),
        (None, None) => "no values".to_owned(),
    };
    if column.missing > 0 { format!("{values}; {} missing", column.missing) } else { values }
}

/// A name from a file, which must not be able to steer the terminal.
fn printable(name: &str) -> String {
    name.chars().take(60).map(|letter| if letter.is_control() { ' ' } else { letter }).collect()
}
