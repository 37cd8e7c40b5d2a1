//! Where two configs differ.

use toml::Value;

/// The keys that name data files. A file may move, since what it holds is compared.
pub(crate) const DATA_FILES: [&str; 4] = ["data.file", "data.train", "data.validation", "data.test"];

/// A key, and its value in each config as a message gives it.
pub(crate) struct Difference {
    pub(crate) key: String,
    pub(crate) values: [String; 2],
}

/// The first key that differs and is not `free` to.
pub(crate) fn first_difference(configs: [&Value; 2], free: &dyn Fn(&str) -> bool) -> Option<Difference> {
    under("", configs.map(Some), free)
}

fn under(key: &str, values: [Option<&Value>; 2], free: &dyn Fn(&str) -> bool) -> Option<Difference> {
    match values {
        _ if values[0] == values[1] || free(key) => None,
        [Some(Value::Table(one)), Some(Value::Table(other))] => {
            one.keys().chain(other.keys()).find_map(|inner| {
                under(
                    format!("{key}.{inner}").trim_start_matches('.'),
                    [one.get(inner), other.get(inner)],
                    free,
                )
            })
        }
        _ => {
            let values = values.map(|value| value.map_or("left out".to_owned(), Value::to_string));
            // NaN differs from itself, but its text does not.
            (values[0] != values[1]).then(|| Difference { key: key.to_owned(), values })
        }
    }
}
