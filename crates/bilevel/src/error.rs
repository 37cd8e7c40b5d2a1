//! The error for a config, a combination or a file that cannot be used.

use std::fmt;

use bilevel_core::SettingError;
use bilevel_report::WriteError;

/// A config, combination or file that cannot be used. Its text names the cause, the place and the fix.
///
/// A run that starts and then fails is no error: it ends with a [`Status`](crate::Status) that says so.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct Error {
    kind: ErrorKind,
    cause: SettingError,
    place: Option<Place>,
}

/// What is at fault in an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The config: its syntax, a name or a value.
    Config,
    /// The combination: each part is valid, but the method does not fit the problem or its other parts.
    Unfit,
    /// The data or a stored model, which cannot be found, read or used as asked.
    Data,
    /// A checkpoint, which is missing, is damaged or belongs to another run.
    Resume,
    /// One of the problem's oracles, which [failed](bilevel_core::Problem::failure) outside a run.
    Oracle,
    /// The system, which refused a config's file, a run folder or a thread.
    Io,
    /// A run that failed or diverged, where a model was asked of it.
    Run,
}

/// Where a setting was written.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum Place {
    Line { file: String, number: usize, text: String },
    Assignment(String),
}

impl Error {
    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self::at(message, None)
    }

    pub(crate) fn at(message: impl Into<String>, place: Option<Place>) -> Self {
        Self { kind: ErrorKind::Config, cause: SettingError::new(message), place }
    }

    /// An error of the data or of a stored model.
    pub(crate) fn of_data(message: impl ToString) -> Self {
        Self::new(message.to_string()).of_kind(ErrorKind::Data)
    }

    /// An error in reading what `[data]` describes.
    pub(crate) fn of_loading(error: &bilevel_data::DataError) -> Self {
        let cause = SettingError::at(error.key().unwrap_or_default(), error.to_string());
        Self::from(cause).within("data").of_kind(ErrorKind::Data)
    }

    /// The same error, of another kind than [`ErrorKind::Config`].
    pub(crate) fn of_kind(self, kind: ErrorKind) -> Self {
        Self { kind, ..self }
    }

    /// The same error, as seen from outside the table that holds its key.
    pub(crate) fn within(self, table: &str) -> Self {
        Self { cause: self.cause.within(table), ..self }
    }

    /// The same error, with a place if it had none.
    pub(crate) fn or_at(self, place: Option<Place>) -> Self {
        Self { place: self.place.or(place), ..self }
    }

    /// The table of the config to blame.
    pub(crate) fn table(&self) -> Option<&str> {
        self.key()?.split('.').next()
    }

    /// What is at fault.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    /// The dotted path of the key or the table to blame, such as `estimator.inner_step`.
    pub fn key(&self) -> Option<&str> {
        Some(self.cause.key()).filter(|key| !key.is_empty())
    }

    /// The line of the config to blame, counted from 1.
    pub fn line(&self) -> Option<usize> {
        match self.place {
            Some(Place::Line { number, .. }) => Some(number),
            _ => None,
        }
    }
}

impl From<SettingError> for Error {
    fn from(cause: SettingError) -> Self {
        Self { kind: ErrorKind::Config, cause, place: None }
    }
}

impl From<WriteError> for Error {
    fn from(error: WriteError) -> Self {
        let is_of_resuming = matches!(error, WriteError::NotResumable { .. });
        Self::new(error.to_string()).of_kind(if is_of_resuming { ErrorKind::Resume } else { ErrorKind::Io })
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.cause.fmt(formatter)?;
        match &self.place {
            Some(Place::Line { file, number, text }) => {
                write!(formatter, "\n  at {file}, line {number}:\n      {text}")
            }
            Some(Place::Assignment(assignment)) => write!(formatter, "\n  in --set {assignment}"),
            None => Ok(()),
        }
    }
}
