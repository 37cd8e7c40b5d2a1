//! A problem that reads data, and knows nothing of folds with training rows of their own.

use bilevel::core::{Context, Features, Info, Plugin, Problem, ProblemSettings, SettingError, register};
use bilevel::ndarray::Array2;
use bilevel::{Arrays, Closures, Config, ErrorKind, Experiment, Function};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize, JsonSchema)]
struct Unaware {}

impl Plugin for Unaware {
    const INFO: Info = Info::new("unaware", "a test").offers(Features::REGULAR).reads_data();
}
register!(problem, Unaware);

impl ProblemSettings for Unaware {
    fn build(&self, context: &Context) -> Result<Box<dyn Problem>, SettingError> {
        let [upper, lower] = [1.0, 0.0].map(|shift| Function::new(move |x, y| (x[0] - y[0] - shift).powi(2)));
        Closures::new(upper, lower, &[1.0], &[1.0]).build(context)
    }
}

#[test]
fn a_problem_that_would_fit_a_fold_on_other_rows_is_refused() {
    let build = |first: Vec<usize>| {
        let arrays =
            Arrays::new(Array2::<f64>::eye(3), [1, 2, 3]).splits([(first, vec![0]), (vec![0], vec![1, 2])]);
        Experiment::with_data(&Config::parse("problem.kind = 'unaware'").unwrap(), arrays)
    };
    build(vec![1, 2]).unwrap();
    let error = build(vec![1]).err().unwrap();
    assert_eq!((error.kind(), error.key()), (ErrorKind::Unfit, Some("data.split")), "{error}");
}
