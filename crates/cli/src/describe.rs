//! `bilevel describe`.

use bilevel::catalog::{Catalog, Page};
use serde_json::Value;

use crate::exit::Exit;
use crate::text::{print, two_columns, wrap};

#[derive(clap::Args)]
pub(crate) struct Describe {
    /// A name from `bilevel list`, or the name of a table
    kind: String,
}

impl Describe {
    pub(crate) fn execute(self) -> Exit {
        print(&help(&self.kind)?)
    }
}

/// What `bilevel describe` prints.
pub fn help(kind: &str) -> Result<String, bilevel::Error> {
    let pages = Catalog::of_registry().describe(kind)?;
    Ok(Vec::from_iter(pages.iter().map(|page| readable(page, kind))).join("\n\n"))
}

fn readable(page: &Page, name: &str) -> String {
    let mut text = format!("[{}]\n", page.table);
    if page.kind != page.table {
        text += &format!("kind = \"{name}\"\n");
    }
    if let Some(alias) = page.aliases.iter().find(|alias| alias.name == name) {
        let meaning = format!("{alias} is a name for the {} `{}`:", page.table, page.kind);
        text += &format!("\n{}\n", wrap(&meaning, 0));
    }
    for paragraph in description(&page.schema).split("\n\n") {
        text += &format!("\n{}\n", wrap(paragraph, 0));
    }
    let settings = two_columns(settings(page));
    for part in [
        two_columns(facts(page)),
        format!("Settings\n{}", if settings.is_empty() { "  none\n" } else { &settings }),
    ] {
        if !part.is_empty() {
            text += &format!("\n{part}");
        }
    }
    text
}

/// Its source, and its place among the other plugins.
pub(crate) fn facts(page: &Page) -> impl Iterator<Item = (&'static str, String)> {
    let lists = [
        ("Offers", &page.offers),
        ("Needs", &page.needs),
        ("Assumes", &page.assumes),
        ("Handles", &page.handles),
        ("Fits", &page.fits),
    ];
    let aliases = Vec::from_iter(page.aliases.iter().map(ToString::to_string));
    [("Source", page.citation.to_owned()), ("Also named", aliases.join("\n"))]
        .into_iter()
        .chain(lists.map(|(name, list)| (name, list.join(", "))))
}

/// Each key with its help.
pub(crate) fn settings(page: &Page) -> impl Iterator<Item = (&String, String)> {
    let is_required =
        |key: &str| page.schema["required"].as_array().is_some_and(|keys| keys.contains(&key.into()));
    let properties = page.schema["properties"].as_object().into_iter().flatten();
    properties.map(move |(key, schema)| (key, setting(schema, is_required(key))))
}

pub(crate) fn description(schema: &Value) -> &str {
    schema["description"].as_str().unwrap_or_default()
}

fn setting(schema: &Value, is_required: bool) -> String {
    let mut text = description(schema).replace('\n', " ");
    match &schema["default"] {
        _ if is_required => text += " Required.",
        Value::Null => {}
        default => text += &format!(" Default: {default}."),
    }
    add_choices(schema, &mut text);
    text
}

/// Adds a line for each word that a setting may be.
fn add_choices(schema: &Value, text: &mut String) {
    if let Some(word) = schema["const"].as_str() {
        *text += &format!("\n\"{word}\": {}", description(schema).replace('\n', " "));
    }
    let alternatives = ["oneOf", "anyOf"].into_iter().filter_map(|key| schema[key].as_array()).flatten();
    alternatives.for_each(|alternative| add_choices(alternative, text));
}
