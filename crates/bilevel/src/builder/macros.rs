//! The macros that the generated files are written in.

/// A plugin under each of its names.
macro_rules! plugin {
    ($($(#[$doc:meta])* $name:ident = $kind:literal),+ : $family:ident $keys:tt) => {$(
        table! { $(#[$doc])* $name = $kind $keys }

        impl $crate::builder::kind::$family for $name {}
    )+};
}

/// A table, with a setter for each key.
macro_rules! table {
    (
        $(#[$doc:meta])* $name:ident $(= $kind:literal)?
        { $($(#[$help:meta])* $key:ident: $form:ident($leaf:ty),)* }
    ) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq)]
        #[must_use]
        pub struct $name(toml::Table);

        impl $name {
            /// With every key left out.
            pub fn new() -> Self {
                Self(toml::Table::from_iter([$(("kind".to_owned(), $kind.into()))?]))
            }

            $(setter! { $(#[$help])* $key: $form($leaf) })*
        }

        impl Default for $name {
            fn default() -> Self {
                Self::new()
            }
        }

        impl From<$name> for toml::Table {
            fn from(own: $name) -> Self {
                own.0
            }
        }

        impl Written for $name {
            fn written(self) -> toml::Value {
                self.0.into()
            }
        }
    };
}

macro_rules! setter {
    ($(#[$help:meta])* $key:ident: is($leaf:ty)) => {
        setter! { $(#[$help])* $key: $leaf => $key.written() }
    };
    ($(#[$help:meta])* $key:ident: into($leaf:ty)) => {
        setter! { $(#[$help])* $key: impl Into<$leaf> => <$leaf>::written($key.into()) }
    };
    ($(#[$help:meta])* $key:ident: list($leaf:ty)) => {
        setter! { $(#[$help])* $key: impl IntoIterator<Item = $leaf> => list($key) }
    };
    ($(#[$help:meta])* $key:ident: list_into($leaf:ty)) => {
        setter! {
            $(#[$help])*
            $key: impl IntoIterator<Item: Into<$leaf>> => list($key.into_iter().map(Into::<$leaf>::into))
        }
    };
    ($(#[$help:meta])* $key:ident: rows($leaf:ty)) => {
        setter! {
            $(#[$help])*
            $key: impl IntoIterator<Item: IntoIterator<Item = $leaf>> => list($key.into_iter().map(Vec::from_iter))
        }
    };
    ($(#[$help:meta])* $key:ident: named($leaf:ty)) => {
        $(#[$help])*
        ///
        /// Each call adds one.
        pub fn $key(mut self, name: &str, value: impl Into<$leaf>) -> Self {
            inner(&mut self.0, stringify!($key)).insert(name.to_owned(), <$leaf>::written(value.into()));
            self
        }
    };
    ($(#[$help:meta])* $key:ident: $argument:ty => $value:expr) => {
        $(#[$help])*
        pub fn $key(mut self, $key: $argument) -> Self {
            self.0.insert(stringify!($key).to_owned(), $value);
            self
        }
    };
}

/// The words that a key may be.
macro_rules! words {
    ($(#[$doc:meta])* $name:ident { $($(#[$help:meta])* $variant:ident = $word:literal,)+ }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        pub enum $name {
            $($(#[$help])* $variant,)+
        }

        impl Written for $name {
            fn written(self) -> toml::Value {
                match self {
                    $(Self::$variant => $word.into(),)+
                }
            }
        }
    };
}

pub(super) use {plugin, setter, table, words};
