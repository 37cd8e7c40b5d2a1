//! Hyper-representation: the plugin, its settings, and the tasks that it draws.

mod model;

use bilevel_core::setting::{Count, NonNegative, Numbers, Positive};
use bilevel_core::{
    Context, Features, Info, Plugin, Problem, ProblemSettings, Random, SettingError, register,
};
use model::{Representation, Split};
use ndarray::Array2;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The most numbers in the features of one split, or in x: 1 GB.
const LARGEST_SPLIT: usize = 1 << 27;

/// Learns linear features that many small regression tasks share. x maps the columns to `rank` features, and each
/// task fits its own ridge head y on them: `f = sum |A x y - b|^2 / (2 n) + ridge |y|^2 / 2` over the tasks, and F is
/// the same loss on held-out rows.
///
/// The tasks are drawn from the seed around a true subspace. `subspace_distance` is the root mean square sine of the
/// angles between that and the columns of x.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct HyperRepresentation {
    /// The number of tasks.
    tasks: Count,
    /// The rows of each task in each of its training, validation and test splits (n).
    rows: Count,
    /// The number of columns.
    features: Count,
    /// The number of learnt features, which is also the dimension of the true subspace.
    rank: Count,
    /// The penalty on the heads.
    ridge: Positive,
    /// The deviation of the noise on the targets.
    noise: NonNegative,
    /// The first x, a table of `features` by `rank`, row after row. Left out, it is drawn with columns of length
    /// about 1.
    start: Option<Numbers>,
}

impl Default for HyperRepresentation {
    fn default() -> Self {
        Self {
            tasks: Count::new(8),
            rows: Count::new(10),
            features: Count::new(6),
            rank: Count::new(2),
            ridge: Positive::new(0.1),
            noise: NonNegative::new(0.1),
            start: None,
        }
    }
}

impl Plugin for HyperRepresentation {
    const INFO: Info =
        Info::new("hyper-representation", "Ma (2024), section 2.3; the linear instance is our own")
            .offers(Features::REGULAR);
}
register!(problem, HyperRepresentation);

impl ProblemSettings for HyperRepresentation {
    fn build(&self, context: &Context) -> Result<Box<dyn Problem>, SettingError> {
        let [tasks, rows, features, rank] = [self.tasks, self.rows, self.features, self.rank].map(Count::get);
        if rank > features {
            return Err(SettingError::at(
                "rank",
                format!("is {rank}, but must be at most `features`, {features}"),
            ));
        }
        if tasks.saturating_mul(rows).max(rank).saturating_mul(features) > LARGEST_SPLIT {
            return Err(SettingError::new(
                "the tasks would take over 3 GB; lower `tasks`, `rows` or `features`",
            ));
        }
        let mut random = context.random("tasks");
        let columns = |random: &mut Random| random.normal_array((features, rank)) / (features as f64).sqrt();
        let truth = columns(&mut random);
        let coefficients = random.normal_array((tasks, rank)).dot(&truth.t());
        let mut split = || {
            let features = random.normal_array((tasks, rows, features));
            let targets = Array2::from_shape_fn((tasks, rows), |(task, row)| {
                let exact = features.slice(ndarray::s![task, row, ..]).dot(&coefficients.row(task));
                exact + self.noise.get() * random.normal()
            });
            Split { features, targets }
        };
        let (train, validation, test) = (split(), split(), split());
        let start = match &self.start {
            Some(start) => start.to_vector(features * rank, "start")?,
            None => columns(&mut context.random("start")).into_iter().collect(),
        };
        if rank > 1 && matches!(self.start, Some(Numbers::One(_))) || start.iter().all(|&entry| entry == 0.0)
        {
            context.warnings().add(
                "`problem.start` makes the learnt features all alike or all 0, and no gradient can change that; \
                 leave it out, or list every entry",
            );
        }
        Ok(Box::new(Representation { train, validation, test, truth, ridge: self.ridge.get(), start }))
    }
}
