//! The table `[choice]`.

use bilevel_core::Metric;
use bilevel_core::setting::Numbers;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Choice {
    /// Which of the penalties that were tried is taken.
    pub(crate) rule: Rule,
    /// The only penalties to try, above 0 and in the units of the result's x. Each is a number, or a list with one
    /// for each entry of x. Left out, the driver searches.
    pub(crate) candidates: Option<Vec<Numbers>>,
    /// What the validation curve shows, and the rule goes by. A search descends the loss in any case.
    pub(crate) metric: Metric,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Rule {
    /// The one with the best mean over the folds.
    #[default]
    Best,
    /// The largest whose mean is within one standard error of the best (Breiman and others 1984). Several
    /// penalties that were searched for grow by one factor.
    OneStandardError,
}
