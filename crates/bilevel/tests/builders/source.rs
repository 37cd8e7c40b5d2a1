//! From JSON Schemas to calls of the macros in src/builder.
//!
//! A type is named for the place of its key, as `LassoLoss` is, so that no later plugin can change its name.

use std::collections::HashMap;

use bilevel::catalog::Page;
use serde_json::Value;

use crate::docs::{comment, description, help};

const INDENT: &str = "        ";
/// Keys whose words have a public type already.
const PUBLIC: [(&str, &str); 3] = [
    ("DataFormat", "bilevel_data::Format"),
    ("DataMissing", "bilevel_data::Missing"),
    ("DataScale", "bilevel_data::Scale"),
];

/// One generated file.
pub(crate) struct Source {
    text: String,
    /// The first type that was made of each schema.
    made: HashMap<String, String>,
}

/// Where a value stands: the name for its type, and its path for the docs.
struct Place {
    name: String,
    path: String,
}

impl Place {
    fn of(kind: &str) -> Self {
        Self { name: camel(kind), path: kind.to_owned() }
    }

    fn key(&self, key: &str) -> Self {
        Self { name: format!("{}{}", self.name, camel(key)), path: format!("{}.{key}", self.path) }
    }

    fn part(&self, suffix: &str) -> Self {
        Self { name: format!("{}{suffix}", self.name), path: self.path.clone() }
    }
}

impl Source {
    pub(crate) fn new(about: &str) -> Self {
        let text = format!(
            "//! {about}\n\n// `just builders` makes this file from the registry.\n\n\
             use crate::builder::macros::*;\nuse crate::builder::value::*;\n"
        );
        Self { text, made: HashMap::new() }
    }

    pub(crate) fn into_text(self) -> String {
        self.text
    }

    pub(crate) fn plugin(&mut self, page: &Page, family: &str) {
        let place = Place::of(page.kind);
        let head =
            |docs: String, kind: &str| format!("{}    {} = {kind:?}", comment(&docs, "    "), camel(kind));
        let mut heads =
            vec![head(format!("{}\n\nSource: {}.", description(&page.schema), page.citation), page.kind)];
        for alias in &page.aliases {
            let docs = format!("Another name for [`{}`]: `{alias}`.", place.name);
            heads.push(format!("    /// {docs}\n    {} = {:?}", camel(alias.name), alias.name));
        }
        let keys = self.keys(&page.schema, &place);
        self.text += &format!("\nplugin! {{\n{}: {family} {keys}\n}}\n", heads.join(",\n"));
    }

    pub(crate) fn table(&mut self, page: &Page) {
        let (place, docs) = (Place::of(page.kind), comment(description(&page.schema), "    "));
        let keys = self.keys(&page.schema, &place);
        self.text += &format!("\ntable! {{\n{docs}    {} {keys}\n}}\n", place.name);
    }

    fn keys(&mut self, schema: &Value, place: &Place) -> String {
        let mut lines = String::new();
        for (key, own) in schema["properties"].as_object().into_iter().flatten() {
            let is_required =
                schema["required"].as_array().is_some_and(|keys| keys.contains(&key.as_str().into()));
            let setter = self.setter(own, &place.key(key));
            lines += &format!("{}{INDENT}{key}: {setter},\n", comment(&help(own, is_required), INDENT));
        }
        if lines.is_empty() { "{}".to_owned() } else { format!("{{\n{lines}    }}") }
    }

    /// What a key's setter takes, as the macro `setter!` has it.
    fn setter(&mut self, schema: &Value, place: &Place) -> String {
        // The released setter takes a plain number, which `Split::LEAVE_ONE_OUT` is too.
        if place.path == "data.split.folds" {
            return "is(usize)".to_owned();
        }
        if let [map] = alternatives(schema)[..]
            && type_of(map) == "object"
            && map.get("properties").is_none()
        {
            return match &map["additionalProperties"] {
                values @ Value::Object(_) => format!("named({})", self.either(values, place)),
                _ => "into(toml::Table)".to_owned(),
            };
        }
        let forms = self.forms(schema, place);
        match Vec::from_iter(forms.iter().map(String::as_str))[..] {
            [only] => only.to_owned(),
            ["is(&str)", "is(String)"] => "into(Text)".to_owned(),
            ["list(&str)", "list(String)"] => "list_into(Text)".to_owned(),
            _ => format!("into({})", self.either(schema, place)),
        }
    }

    /// The type that each form of a value converts into.
    fn either(&mut self, schema: &Value, place: &Place) -> String {
        match self.forms(schema, place).join(", ").as_str() {
            "is(f64), list(f64)" => "Numbers".to_owned(),
            "is(usize), list(usize)" => "Counts".to_owned(),
            forms => self.declare("either", place, "The forms of", format!("{{ {forms} }}"), forms),
        }
    }

    /// Each Rust type that a value may have, as `is(T)`, `list(T)` or `rows(T)`.
    fn forms(&mut self, schema: &Value, place: &Place) -> Vec<String> {
        let (words, others): (Vec<_>, Vec<_>) =
            alternatives(schema).into_iter().partition(|own| own.get("const").or(own.get("enum")).is_some());
        // Among several forms, the plain name goes to the type that joins them.
        let is_alone = others.len() + usize::from(!words.is_empty()) == 1;
        let part = |suffix| place.part(if is_alone { "" } else { suffix });
        let mut forms = Vec::new();
        if !words.is_empty() {
            forms.push(format!("is({})", self.words(&words, &part("Name"))));
        }
        for own in others {
            let leaves = match type_of(own) {
                "boolean" => vec!["bool".to_owned()],
                "number" => vec!["f64".to_owned()],
                "integer" if own["format"] == "uint32" => vec!["u32".to_owned()],
                "integer" if own["minimum"].is_u64() => vec!["usize".to_owned()],
                "integer" => vec!["i64".to_owned()],
                "string" if own["maxLength"] == 1 => vec!["char".to_owned()],
                "string" => vec!["&str".to_owned(), "String".to_owned()],
                "object" if own.get("properties").is_none() => vec!["toml::Table".to_owned()],
                "object" => {
                    let (place, identity) = (part("Table"), own["properties"].to_string());
                    let keys = self.keys(own, &place);
                    vec![self.declare("table", &place, "The keys of", keys, &identity)]
                }
                "array" => {
                    let items = self.forms(&own["items"], &place.part("Item"));
                    forms.extend(items.iter().map(|item| match item.split_once('(') {
                        Some(("is", leaf)) => format!("list({leaf}"),
                        Some(("list", leaf)) => format!("rows({leaf}"),
                        _ => panic!("{}: lists are nested three deep", place.path),
                    }));
                    continue;
                }
                _ => panic!("{}: no setter is known for {own}", place.path),
            };
            forms.extend(leaves.iter().map(|leaf| format!("is({leaf})")));
        }
        forms
    }

    fn words(&mut self, schemas: &[&Value], place: &Place) -> String {
        if let Some((_, public)) = PUBLIC.iter().find(|(name, _)| *name == place.name) {
            return (*public).to_owned();
        }
        let mut lines = String::new();
        for schema in schemas {
            let words =
                schema["enum"].as_array().map_or(std::slice::from_ref(&schema["const"]), Vec::as_slice);
            for word in words.iter().filter_map(Value::as_str) {
                let is_described = words.len() == 1 && !description(schema).is_empty();
                let docs = if is_described { description(schema).to_owned() } else { format!("`{word:?}`.") };
                lines += &format!("{}{INDENT}{} = {word:?},\n", comment(&docs, INDENT), camel(word));
            }
        }
        self.declare("words", place, "The choices for", format!("{{\n{lines}    }}"), &lines)
    }

    /// Writes a type once, and as an alias if one with the same `identity` came before. Returns its name.
    fn declare(&mut self, by: &str, place: &Place, lead: &str, body: String, identity: &str) -> String {
        let Place { name, path } = place;
        let docs = format!("/// {lead} `{path}`.");
        let first = self.made.entry(identity.to_owned()).or_insert_with(|| name.clone());
        let item = if first == name {
            format!("\n{by}! {{\n    {docs}\n    {name} {body}\n}}\n")
        } else {
            format!("\n{docs}\npub type {name} = {first};\n")
        };
        if !self.text.contains(&item) {
            self.text += &item;
        }
        name.clone()
    }
}

/// The schemas of which a value must fit one, other than that of leaving it out.
fn alternatives(schema: &Value) -> Vec<&Value> {
    match schema["anyOf"].as_array().or(schema["oneOf"].as_array()) {
        Some(all) => all.iter().flat_map(alternatives).collect(),
        None => Vec::from_iter(Some(schema).filter(|own| own["type"] != "null")),
    }
}

fn type_of(schema: &Value) -> &str {
    let types = schema["type"].as_array().map_or(std::slice::from_ref(&schema["type"]), Vec::as_slice);
    types.iter().filter_map(Value::as_str).find(|&own| own != "null").unwrap_or_default()
}

/// `admm-bda` as `AdmmBda`.
fn camel(name: &str) -> String {
    name.split(['-', '_']).map(|word| word[..1].to_uppercase() + &word[1..]).collect()
}
