//! What an error says to a program.

use std::ops::ControlFlow;

use bilevel::core::{Record, Vector};
use bilevel::{Config, Error, ErrorKind, RunFolder};

use crate::{experiment, refusal};

#[track_caller]
fn assert_blames(error: Error, kind: ErrorKind, key: Option<&str>) {
    assert_eq!((error.kind(), error.key()), (kind, key), "{error}");
}

#[test]
fn an_error_has_a_kind_and_a_key() {
    let toy = "problem.kind = 'log-cosh'\nstop.iterations = 2";
    assert_blames(Config::parse("problem =").unwrap_err(), ErrorKind::Config, None);
    assert_blames(refusal(toy, &["stop.seconds=-1"]), ErrorKind::Config, Some("stop.seconds"));
    assert_blames(refusal(toy, &["estimator.kind=admm-bda"]), ErrorKind::Unfit, Some("estimator.kind"));
    assert_eq!(refusal("problem.kind = 'ridge'\ndata.file = 'absent.csv'", &[]).kind(), ErrorKind::Data);
    assert_blames(Config::open("absent.toml").unwrap_err(), ErrorKind::Io, None);

    let path = tempfile::tempdir().unwrap();
    let folder = RunFolder::create(path.path(), false).unwrap();
    let mut go_on = |_: &Record, _: &Vector, _: &Vector| ControlFlow::Continue(());
    experiment(toy, &[]).run_in(&folder, &mut go_on).unwrap();
    let error = experiment(toy, &["seed=1"]).resume_in(&folder, &mut go_on).unwrap_err();
    assert_blames(error, ErrorKind::Resume, Some("seed"));
}
