//! The plugin `command`: a black box that the user's own program evaluates.

mod group;
mod program;
mod protocol;

use std::path::{Path, PathBuf};
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use bilevel_core::setting::{Numbers, Positive};
use bilevel_core::{Bounds, Context, Failure, Feature, Features, Hints, Info, NoisyValues, Plugin, Problem};
use bilevel_core::{ProblemSettings, Query, Report, SettingError, Vector, register};
use program::Program;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::variables::{self, Declared, Variables};

/// A black box whose values, which may be noisy, come from your own program in any language.
///
/// The program is started once. For each line `{"format": 1, "queries": [{"level": "upper", "x": [..], "y": [..],
/// "seed": 7}, ..]}` on its standard input it prints one line, a JSON list with a number for each query.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Command {
    /// The program and its arguments, such as `["python3", "model.py"]`. No shell reads them.
    command: Vec<String>,
    /// The folder in which it runs, relative to the config.
    #[serde(default = "Command::own_folder")]
    folder: PathBuf,
    /// The most seconds that one reply may take. The first reply's include the program's start.
    #[serde(default = "Command::usual_timeout")]
    timeout: Positive,
    /// The upper variables by name, each as `{ start, min, max, size }` or as its start alone.
    x: Declared,
    /// The lower variables, in the same form but without bounds.
    y: Declared,
    /// The first x as one flat list. Left out, each variable has its own start.
    start: Option<Numbers>,
}

impl Command {
    fn own_folder() -> PathBuf {
        ".".into()
    }

    fn usual_timeout() -> Positive {
        Positive::new(60.0)
    }
}

impl Plugin for Command {
    const INFO: Info = Info::new("command", "your own problem")
        .offers(Features::REGULAR.with_if(Feature::Gradients, false).with_if(Feature::SecondOrder, false))
        .example(EXAMPLE);
}
register!(problem, Command);

/// `F = (x - 1)^2 + (y - 2)^2` and `f = (y - x)^2`, with tools that every Unix has.
const EXAMPLE: &str = r#"
[problem]
x = { x = 0.0 }
y = { y = 0.0 }
command = ["sh", "-c", '''
while read -r request; do
    echo "$request" | awk -F '[][]' -v RS='{' '/level/ {
        value = /upper/ ? ($2 - 1)^2 + ($4 - 2)^2 : ($4 - $2)^2
        printf "%s%.17g", count++ ? "," : "[", value
    } END { print "]" }'
done''']
"#;

impl ProblemSettings for Command {
    fn build(&self, context: &Context) -> Result<Box<dyn Problem>, SettingError> {
        let warnings = context.warnings();
        let (x, y) = (self.x.check("x", self.start.as_ref(), warnings)?, self.y.check("y", None, warnings)?);
        if y.bounds.is_some() {
            let message = "cannot be bounded in a black box; let the program map a free y into its range";
            return Err(SettingError::at("y", message));
        }
        if !self.folder.is_dir() {
            return Err(SettingError::at("folder", format!("{} is not a folder", self.folder.display())));
        }
        let timeout = Duration::try_from_secs_f64(self.timeout.get()).unwrap_or(Duration::MAX);
        let program = Program::start(&self.command, &self.folder, timeout);
        let program = Mutex::new(program.map_err(|message| SettingError::at("command", message))?);
        Ok(Box::new(BlackBox { program, x, y }))
    }

    fn anchor(&mut self, folder: &Path) -> toml::Table {
        self.folder = folder.join(&self.folder).components().collect();
        toml::Table::from_iter([("folder".to_owned(), self.folder.to_string_lossy().as_ref().into())])
    }
}

struct BlackBox {
    program: Mutex<Program>,
    x: Variables,
    y: Variables,
}

impl Problem for BlackBox {
    fn start_x(&self) -> Vector {
        self.x.start.clone()
    }

    fn start_y(&self) -> Vector {
        self.y.start.clone()
    }

    fn noisy_values(&self) -> Option<&dyn NoisyValues> {
        Some(self)
    }

    fn x_bounds(&self) -> Option<&Bounds> {
        self.x.bounds.as_ref()
    }

    fn hints(&self) -> Hints {
        variables::hints(self.x_bounds())
    }

    fn report(&self, x: &Vector, y: &Vector) -> Report {
        variables::report([&self.x, &self.y], x, y)
    }
}

impl NoisyValues for BlackBox {
    fn evaluate(&self, queries: &[Query], values: &mut [f64]) -> Result<(), Failure> {
        // JSON cannot carry such a point, and the fault is the method's, not the program's.
        if queries.iter().any(|query| query.x.iter().chain(&query.y).any(|entry| !entry.is_finite())) {
            return Err(Failure::NonFinite("a point for the program"));
        }
        let mut program = self.program.lock().unwrap_or_else(PoisonError::into_inner);
        program
            .ask(protocol::request(queries), |line| protocol::read_reply(line, values))
            .map_err(Failure::Other)
    }
}
