//! How a command ends.

use std::process::ExitCode;

/// A run that diverged or failed, or a check that found a fault.
pub(crate) const FAILED: u8 = 1;
/// A bad config, combination or file.
pub(crate) const REFUSED: u8 = 2;

/// The exit code of a command that did its work, or why it could not.
pub(crate) type Exit = Result<ExitCode, Box<dyn std::error::Error>>;
