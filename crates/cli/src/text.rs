//! Writing to the terminal.

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

pub(crate) use bilevel::short_number as number;

use crate::exit::Exit;

const WIDTH: usize = 100;

/// Prints to standard output. A reader that has left, as `head` does, is no error.
pub(crate) fn print(text: &str) -> Exit {
    match writeln!(std::io::stdout(), "{}", text.trim_end()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(format!("cannot write the output: {error}").into())
        }
        _ => Ok(ExitCode::SUCCESS),
    }
}

/// Prints to standard error, where a failure has nowhere to be reported.
pub(crate) fn print_error(text: &str) {
    drop(writeln!(std::io::stderr(), "{text}"));
}

/// Breaks text into lines, of which all but the first are indented.
pub(crate) fn wrap(text: &str, indent: usize) -> String {
    let (mut wrapped, mut column) = (String::new(), indent);
    for word in text.split_whitespace() {
        if column > indent && column + word.len() >= WIDTH {
            wrapped += &format!("\n{:indent$}", "");
            column = indent;
        } else if column > indent {
            wrapped.push(' ');
            column += 1;
        }
        wrapped += word;
        column += word.len();
    }
    wrapped
}

/// Indented lines of a name and a text, with the texts aligned. A text's own lines are kept.
pub(crate) fn two_columns(rows: impl IntoIterator<Item = (impl AsRef<str>, impl AsRef<str>)>) -> String {
    let rows: Vec<_> = rows.into_iter().collect();
    let width = rows.iter().map(|(name, _)| name.as_ref().len()).max().unwrap_or(0);
    let mut text = String::new();
    for (name, lines) in &rows {
        for (index, line) in lines.as_ref().lines().enumerate() {
            let name = if index == 0 { name.as_ref() } else { "" };
            text += &format!("  {name:width$}  {}\n", wrap(line, width + 4));
        }
    }
    text
}
