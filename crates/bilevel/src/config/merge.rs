//! Laying changes over a config.

use bilevel_core::{DriverSettings, Entry, EstimatorSettings, Family, ProblemSettings, ProxSettings};
use toml::{Table, Value};

/// Whether two values of a table's `kind` mean the same.
fn is_same_kind(table: &str, one: &Value, other: &Value) -> bool {
    fn kind<F: Family + ?Sized>(table: &str, name: &Value) -> Option<&'static str> {
        Some(Entry::<F>::find(name.as_str().filter(|_| table == F::NOUN)?).ok()?.info().kind)
    }
    let families = [
        kind::<dyn ProblemSettings>,
        kind::<dyn EstimatorSettings>,
        kind::<dyn DriverSettings>,
        kind::<dyn ProxSettings>,
    ];
    one == other
        || families.iter().any(|kind| kind(table, one).is_some_and(|own| kind(table, other) == Some(own)))
}

/// Lays changes over a config. A table that names another kind replaces the old one, whose keys would not fit it.
pub(super) fn merge(table: &mut Table, changes: Table) {
    for (key, change) in changes {
        match (table.get_mut(&key), change) {
            (Some(Value::Table(old)), Value::Table(new))
                if old.get("kind").zip(new.get("kind")).is_none_or(|(a, b)| is_same_kind(&key, a, b)) =>
            {
                merge(old, new);
            }
            (_, change) => drop(table.insert(key, change)),
        }
    }
}
