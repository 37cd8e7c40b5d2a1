//! Finding what a user named, and quoting names back.

use std::collections::HashMap;

use unicode_normalization::UnicodeNormalization;

use crate::error::{Result, refuse};

/// `name` without what people vary unawares: letter case, width, and how accents are stored.
pub(crate) fn fold(name: &str) -> String {
    name.trim().nfkc().flat_map(char::to_lowercase).collect()
}

/// Names to look things up among.
pub(crate) struct Names<'a> {
    /// What they are names of, such as "column".
    kind: &'static str,
    names: Vec<&'a str>,
    folded: HashMap<String, Vec<usize>>,
}

impl<'a> Names<'a> {
    pub(crate) fn new(kind: &'static str, names: impl IntoIterator<Item = &'a String>) -> Self {
        let names: Vec<&str> = names.into_iter().map(String::as_str).collect();
        let mut folded = HashMap::<_, Vec<_>>::new();
        for (index, name) in names.iter().enumerate() {
            folded.entry(fold(name)).or_default().push(index);
        }
        Self { kind, names, folded }
    }

    /// The position of `wanted`: as written, or else in the only other letter case that is there.
    pub(crate) fn position(&self, wanted: &str) -> Option<usize> {
        match self.folded.get(&fold(wanted))?.as_slice() {
            [only] => Some(*only),
            several => several.iter().copied().find(|&index| self.names[index] == wanted),
        }
    }

    /// Like [`Self::position`], with an error that offers what is there.
    pub(crate) fn find(&self, wanted: &str) -> Result<usize> {
        if let Some(index) = self.position(wanted) {
            return Ok(index);
        }
        let (kind, folded) = (self.kind, fold(wanted));
        let likeness = |name| strsim::jaro_winkler(&folded, &fold(&shorten(name)));
        let scored = self.names.iter().map(|name| (likeness(name), name));
        let nearest = scored.filter(|(score, _)| *score > 0.8).max_by(|a, b| a.0.total_cmp(&b.0));
        let hint = nearest.map_or(".".to_owned(), |(_, name)| format!("; did you mean {}?", quote(name)));
        refuse!("there is no {kind} {}{hint} The {kind}s are {}", quote(wanted), list(&self.names))
    }
}

fn shorten(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.to_owned(),
    }
}

/// Text from a file, made fit for a message: short, in quotes, and with control characters escaped.
pub(crate) fn quote(text: &str) -> String {
    format!("{:?}", shorten(text))
}

/// The first few of `names`, quoted.
pub(crate) fn list(names: &[impl AsRef<str>]) -> String {
    if names.is_empty() { "none".to_owned() } else { some_of(names.iter().map(|name| quote(name.as_ref()))) }
}

/// "1 row", "2 rows".
pub(crate) fn counted(count: usize, noun: &str) -> String {
    format!("{count} {noun}{}", if count == 1 { "" } else { "s" })
}

/// The first few of `items`, which are fit for a message already.
pub(crate) fn some_of(items: impl IntoIterator<Item = String>) -> String {
    const SHOWN: usize = 20;
    let mut items = items.into_iter();
    let shown = Vec::from_iter(items.by_ref().take(SHOWN)).join(", ");
    match items.count() {
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}
