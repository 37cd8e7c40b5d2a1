//! The one error of this crate.

use std::fmt::Display;
use std::path::Path;

/// Data that cannot be used. The message names the cause and the fix.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct DataError {
    message: String,
    key: Option<&'static str>,
}

pub(crate) type Result<T> = std::result::Result<T, DataError>;

impl DataError {
    /// The key inside `[data]` to blame, such as `file` or `split.train`. The config may have left it out.
    pub fn key(&self) -> Option<&str> {
        self.key
    }

    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self { message: message.into(), key: None }
    }

    /// Blames `key`, unless a key closer to the cause is blamed already.
    pub(crate) fn blame(self, key: &'static str) -> Self {
        Self { key: self.key.or(Some(key)), ..self }
    }

    /// Says where the fault is.
    pub(crate) fn at(self, place: impl Display) -> Self {
        Self { message: format!("{place}: {}", self.message), ..self }
    }

    pub(crate) fn in_file(self, path: &Path) -> Self {
        if path.to_string_lossy().contains(['\t', '\n', '\r', '\u{8}', '\u{c}', '\u{1b}']) {
            let hint =
                "(in double quotes a backslash starts an escape; write the path in single quotes, or with /)";
            return self.at(format_args!("{path:?} {hint}"));
        }
        self.at(path.display())
    }
}

impl From<std::io::Error> for DataError {
    fn from(error: std::io::Error) -> Self {
        use std::io::ErrorKind::{InvalidData, InvalidInput, NotFound, UnexpectedEof};
        Self::new(match error.kind() {
            NotFound => "there is no such file or folder; check the path".to_owned(),
            UnexpectedEof => "the file is cut short; copy or download it again".to_owned(),
            InvalidData | InvalidInput => format!("the file is damaged ({error}); copy or download it again"),
            _ => error.to_string(),
        })
    }
}

/// Returns a [`DataError`] with a formatted message, and with the key to blame if one comes first.
macro_rules! refuse {
    (key = $key:expr, $($message:tt)+) => {
        return Err($crate::error::DataError::new(format!($($message)+)).blame($key))
    };
    ($($message:tt)+) => {
        return Err($crate::error::DataError::new(format!($($message)+)))
    };
}
pub(crate) use refuse;
