//! The defaults of `[data]`, some of which depend on the source.

use crate::catalog::NamedSet;
use crate::formats;
use crate::settings::{DataSettings, Source};
use crate::split::Split;

impl DataSettings {
    /// Writes in each default that is known without reading a file, so that a stored config keeps its meaning.
    pub fn fill_defaults(&mut self) {
        let has_test_rows = match self.source() {
            _ if self.test.is_some() => Some(true),
            Ok(Source::Named(name)) => NamedSet::find(name).ok().map(NamedSet::has_test_rows),
            Ok(Source::File { path, .. }) => formats::is_named_as_one_table(path).then_some(false),
            Err(_) => None,
        };
        self.fill(has_test_rows.filter(|_| self.validation.is_none()));
    }

    /// `has_test_rows` is left out where the usual split does not apply, or is not known yet.
    pub(crate) fn fill(&mut self, has_test_rows: Option<bool>) {
        self.missing.get_or_insert_default();
        self.scale.get_or_insert_default();
        self.shuffle.get_or_insert(true);
        self.split = self.split.or(has_test_rows.map(Split::usual));
    }
}
