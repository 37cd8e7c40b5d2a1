//! Writing to the terminal.

use std::io::{ErrorKind, Write};
use std::process::ExitCode;

pub(crate) use bilevel::{short_number as number, two_columns, wrap};

use crate::exit::Exit;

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
