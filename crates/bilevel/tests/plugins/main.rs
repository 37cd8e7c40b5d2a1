//! Tests that register plugins. They are a program of their own, so that the other tests see the real registry.

mod aliases;
mod demands;
mod diagnostics;
mod errors;
mod folds;
mod oracles;
mod session;
mod tracking;

use bilevel::{Config, Error, Experiment};

fn config(text: &str, changes: &[&str]) -> Config {
    let mut config = Config::parse(text).unwrap();
    changes.iter().for_each(|change| config.set(change).unwrap());
    config
}

fn experiment(text: &str, changes: &[&str]) -> Experiment {
    Experiment::new(&config(text, changes)).unwrap_or_else(|error| panic!("{error}"))
}

fn refusal(text: &str, changes: &[&str]) -> Error {
    Experiment::new(&config(text, changes)).err().expect("the config was accepted")
}
