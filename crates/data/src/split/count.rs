//! How `folds` is written: as a number, or as a word for leave-one-out.

use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// The greatest number that TOML holds, so that it also passes through a config as a number.
pub(super) const LEAVE_ONE_OUT: usize = isize::MAX as usize;

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "expected a number of folds, or \"leave-one-out\"")]
pub(super) enum FoldCount {
    Number(usize),
    Word(FoldWord),
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(super) enum FoldWord {
    /// A fold for each row, or for each group.
    LeaveOneOut,
}

pub(super) fn serialize<S: Serializer>(folds: &Option<usize>, serializer: S) -> Result<S::Ok, S::Error> {
    let written = |count| match count {
        LEAVE_ONE_OUT => FoldCount::Word(FoldWord::LeaveOneOut),
        count => FoldCount::Number(count),
    };
    folds.map(written).serialize(serializer)
}

pub(super) fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<usize>, D::Error> {
    Ok(Option::deserialize(deserializer)?.map(|written| match written {
        FoldCount::Number(count) => count,
        FoldCount::Word(FoldWord::LeaveOneOut) => LEAVE_ONE_OUT,
    }))
}
