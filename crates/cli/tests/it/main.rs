//! The `bilevel` command as a user runs it.

mod commands;
mod comparisons;
mod data;
mod folders;
mod formats;
mod inputs;
mod launch;
mod names;
mod predict;
mod program;
#[cfg(feature = "fetch")]
mod proxies;
#[cfg(feature = "mpi")]
mod rank_agreement;
#[cfg(feature = "mpi")]
mod ranks;
mod release;
mod resume;
mod run;
#[cfg(unix)]
mod signals;
mod tables;
#[cfg(unix)]
mod tutorial;

use std::path::Path;
use std::process::Command;

struct Output {
    code: i32,
    stdout: String,
    stderr: String,
}

impl Output {
    fn of(command: &mut Command) -> Self {
        let output = command.output().unwrap();
        let text = |bytes: Vec<u8>| String::from_utf8(bytes).unwrap();
        Self { code: output.status.code().unwrap(), stdout: text(output.stdout), stderr: text(output.stderr) }
    }

    #[track_caller]
    fn json(&self) -> serde_json::Value {
        serde_json::from_str(&self.stdout)
            .unwrap_or_else(|error| panic!("{error}: {}{}", self.stdout, self.stderr))
    }
}

/// Runs the command in a folder, where it can find no data sets.
fn bilevel(folder: &Path, arguments: &[&str]) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_bilevel"));
    command
        .args(arguments)
        .current_dir(folder)
        .env_remove("BILEVEL_DATA")
        .env("HOME", folder)
        .env("XDG_CACHE_HOME", folder);
    Output::of(&mut command)
}
