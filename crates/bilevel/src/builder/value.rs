//! What setters take, and how it is written in a table.

use std::ffi::OsStr;

use toml::{Table, Value};

/// A value as a config file would hold it.
pub(super) trait Written {
    fn written(self) -> Value;
}

macro_rules! written {
    ($($($own:ty),+ => $write:expr;)+) => {$($(
        impl Written for $own {
            fn written(self) -> Value {
                $write(self)
            }
        }
    )+)+};
}

written! {
    bool, f64, u32, i64, &str, String, Table => Value::from;
    char => |letter: char| letter.to_string().written();
    // TOML ends at 2^63, which no count reaches.
    usize => |count: usize| i64::try_from(count).unwrap_or(i64::MAX).written();
    Text => |text: Text| text.0.written();
    bilevel_data::Format, bilevel_data::Missing, bilevel_data::Scale =>
        |word| Value::try_from(word).expect("a word is valid TOML");
}

impl<T: Written> Written for Vec<T> {
    fn written(self) -> Value {
        list(self)
    }
}

impl<T: Written, const N: usize> Written for [T; N] {
    fn written(self) -> Value {
        list(self)
    }
}

pub(super) fn list(items: impl IntoIterator<Item: Written>) -> Value {
    Value::Array(items.into_iter().map(Written::written).collect())
}

/// The table under `key`, which takes the place of anything else there.
pub(super) fn inner<'a>(table: &'a mut Table, key: &str) -> &'a mut Table {
    if !table.get(key).is_some_and(Value::is_table) {
        table.insert(key.to_owned(), Table::new().into());
    }
    table[key].as_table_mut().expect("it is a table")
}

/// A string or a path.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Text(String);

impl<T: AsRef<OsStr>> From<T> for Text {
    fn from(text: T) -> Self {
        Self(text.as_ref().to_string_lossy().into_owned())
    }
}

/// A value that may have one of several forms, each of which converts into it.
macro_rules! either {
    ($(#[$doc:meta])* $name:ident { $($form:ident($leaf:ty)),+ $(,)? }) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq)]
        pub struct $name(toml::Value);

        impl Written for $name {
            fn written(self) -> toml::Value {
                self.0
            }
        }

        $(either!(@$form $name, $leaf);)+
    };
    (@is $name:ident, $own:ty $(, $size:ident)*) => {
        impl<$(const $size: usize),*> From<$own> for $name {
            fn from(value: $own) -> Self {
                Self(value.written())
            }
        }
    };
    (@list $name:ident, $leaf:ty) => {
        either!(@is $name, Vec<$leaf>);
        either!(@is $name, [$leaf; N], N);
    };
    (@rows $name:ident, $leaf:ty) => {
        either!(@list $name, Vec<$leaf>);
        either!(@is $name, [[$leaf; M]; N], M, N);
    };
}
pub(super) use either;

either! {
    /// One number for every entry of a vector, or a list with one for each.
    Numbers { is(f64), list(f64) }
}

either! {
    /// One whole number for all, or a list with one for each.
    Counts { is(usize), list(usize) }
}
