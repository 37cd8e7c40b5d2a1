//! The registry's help as doc comments.

use serde_json::Value;

pub(crate) fn description(schema: &Value) -> &str {
    schema["description"].as_str().unwrap_or_default()
}

/// A key's description, and its default or that it has none.
pub(crate) fn help(schema: &Value, is_required: bool) -> String {
    match &schema["default"] {
        _ if is_required => format!("{} Required.", description(schema)),
        Value::Null | Value::Object(_) => description(schema).to_owned(),
        default => format!("{} Default: `{default}`.", description(schema)),
    }
}

/// Outside code, brackets would be taken for links and tags.
pub(crate) fn comment(text: &str, indent: &str) -> String {
    let (mut escaped, mut is_code) = (String::new(), false);
    for letter in text.trim().chars() {
        is_code ^= letter == '`';
        if !is_code && "[]<".contains(letter) && !escaped.ends_with('\\') {
            escaped.push('\\');
        }
        escaped.push(letter);
    }
    escaped.lines().map(|line| format!("{indent}/// {line}").trim_end().to_owned() + "\n").collect()
}
