//! Few-shot learning: the plugin.

mod encoder;
mod heads;
mod model;
mod settings;
mod tasks;

use bilevel_core::setting::Count;
use bilevel_core::{
    Context, Feature, Features, Info, Plugin, Problem, ProblemSettings, SettingError, register,
};
use bilevel_data::check_memory;
use encoder::Encoder;
use heads::Shape;
use model::Learner;
use settings::FewShot;
use tasks::Tasks;

use crate::engine::Engine;
use crate::images::{Images, View, data_of};

/// An episode's activations are all kept for its backward pass.
const MOST_IMAGES: usize = 20_000;

impl Plugin for FewShot {
    const INFO: Info = Info::new("few-shot", "Liu, Liu, Yao, Zeng and Zhang (2024), equation 23")
        .offers(Features::REGULAR.with(Feature::Episodes))
        .reads_data()
        .example(
            "data = { name = \"glyphs\" }\nproblem = { ways = 4, tasks = 2, channels = 4, ridge = 0.03, calls = 5, \
             activation = \"swish\", precision = \"f64\", test_tasks = 2 }",
        );
}
register!(problem, FewShot);

impl ProblemSettings for FewShot {
    fn build(&self, context: &Context) -> Result<Box<dyn Problem>, SettingError> {
        let [ways, shots, queries, tasks, channels] =
            [self.ways, self.shots, self.queries, self.tasks, self.channels].map(Count::get);
        if ways < 2 {
            return Err(SettingError::at("ways", "must be 2 or more"));
        }
        if tasks.saturating_mul(ways).saturating_mul(shots.saturating_add(queries)) > MOST_IMAGES {
            let counts = [("tasks", tasks), ("ways", ways), ("shots", shots), ("queries", queries)];
            let (largest, _) = counts.into_iter().max_by_key(|own| own.1).unwrap_or(counts[0]);
            return Err(SettingError::at(
                largest,
                format!(
                    "an episode would have over {MOST_IMAGES} images, which is `tasks` times `ways` times the sum of \
                     `shots` and `queries`; lower it"
                ),
            ));
        }
        let of_task = size_of::<Vec<View>>() + ways * (shots + queries) * size_of::<View>();
        check_memory(self.test_tasks.get() as f64 * of_task as f64, "so many tasks", "lower it")
            .map_err(|error| SettingError::at("test_tasks", error.to_string()))?;
        let data = data_of(context)?;
        let images = Images::new(&data)?;
        let shape = Shape { tasks, ways, shots, queries, ridge: self.ridge.get() };
        let tasks = Tasks::new(&data, &images, self, context)?;
        let engine = Engine::new(self.device, self.precision, self.activation, context.warnings())?;
        let encoder = Encoder::new(engine, images, channels)?;
        let start = match &self.start {
            Some(start) => start.to_vector(encoder.layout.size(), "start")?,
            None => encoder.layout.draw(&mut context.random("network")),
        };
        Ok(Box::new(Learner::new(encoder, tasks, shape, start, self)))
    }
}
