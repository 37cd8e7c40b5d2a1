//! The problems on images. The tests that walk the registry check their derivatives.

use std::fs;

use bilevel::core::{Picture, Vector};
use bilevel::{Config, Experiment};

use crate::support::{assert_close, experiment, iterates, refusal, run};

const FEW_SHOT: &str = "data.name = 'glyphs'\nproblem = { kind = 'few-shot', ways = 5, tasks = 2, channels = 8, test_tasks = 50 }";
const SEARCH: &str = "data = { name = 'iris', scale = 'standard' }\nstop.iterations = 2\n\
                      problem = { kind = 'architecture-search', nodes = 2, channels = 2, batch_size = 4, retrain.epochs = 0 }";

#[test]
fn training_makes_unseen_scripts_easier_to_learn() {
    let finished = run(FEW_SHOT, &["stop.iterations=120", "problem.rotations=true"]);
    let metric = |name: &str| finished.summary.metric(name).unwrap();
    let gain = metric("test_accuracy") - metric("untrained_accuracy");
    assert!(
        gain > metric("test_accuracy_interval") + metric("untrained_accuracy_interval"),
        "{:?}",
        finished.report.metrics
    );
    assert_eq!((&*finished.summary.estimator, &*finished.summary.driver), ("aid", "adam"));
}

#[test]
fn nothing_leaks_from_one_episode_into_the_next() {
    for kind in ["moreau", "bome", "f2sa", "darts", "aid", "itd"] {
        // x cannot move, so the third episode's heads could differ only by what the earlier ones left behind.
        let still =
            ["driver = { kind = 'prox-gradient', step = 1e-300 }", "stop.iterations=3", "problem.calls=4"];
        let experiment = experiment(FEW_SHOT, &[&still[..], &[&format!("estimator.kind={kind}")]].concat());
        let (problem, third) = (experiment.problem(), iterates(&experiment).pop().unwrap().1);
        let episode = problem.episodes().unwrap().episode(3, &problem.start_x());
        let (oracles, features) =
            (bilevel::core::Oracles::new(episode.problem()), episode.problem().start_x());
        let mut alone = crate::support::estimator(&format!("kind = '{kind}'"), &oracles);
        let mut slopes = Vector::zeros(features.len());
        for _ in 0..if ["aid", "itd"].contains(&kind) { 1 } else { 4 } {
            alone.estimate(&features, problem.hints().first_accuracy, &mut slopes).unwrap();
        }
        assert_close(&third, alone.y(), 1e-12, kind);
    }
}

#[test]
fn our_kernels_and_the_librarys_take_the_same_steps_on_any_threads() {
    for text in [FEW_SHOT, SEARCH] {
        let last = |device: &str, threads: usize| {
            let changes = [
                "problem.precision=f64",
                "problem.activation=swish",
                "stop.iterations=1",
                "output.refit=false",
            ];
            let mut config = crate::support::config(text, &changes);
            config.set(&format!("problem.device={device}")).unwrap();
            config.set("estimator = { kind = 'darts', inner_step = 0.1 }").unwrap();
            config.set("driver = { kind = 'prox-gradient', step = 1 }").unwrap();
            config.set_threads(threads.try_into().unwrap());
            iterates(&Experiment::new(&config).unwrap()).pop().unwrap().0
        };
        assert_eq!(last("cpu", 1), last("cpu", 2));
        assert_close(&last("cpu-plain", 2), &last("cpu", 2), 1e-6, text);
    }
}

#[test]
fn a_deep_mixture_has_right_derivatives() {
    let changes = [
        "data = { name = 'glyphs' }",
        "problem.precision=f64",
        "problem.activation=swish",
        "problem.batch_size=1",
    ];
    let checks = bilevel::check::check_derivatives(
        experiment(SEARCH, &changes).problem(),
        &mut bilevel::core::Random::new(0, ""),
    );
    assert!(checks.len() >= 4 && checks.iter().all(|check| check.passed), "{checks:#?}");
}

#[test]
fn a_search_writes_its_cell_and_retrains_it_beside_random_ones() {
    let (folder, retrain) = (
        tempfile::tempdir().unwrap(),
        "problem.retrain = { epochs = 12, channels = 4, cells = 1, random_cells = 1 }",
    );
    let finished = run(SEARCH, &[retrain, "data.scale=none"]);
    bilevel::RunFolder::create(folder.path(), false).unwrap().write(&finished).unwrap();
    let cell: serde_json::Value =
        serde_json::from_slice(&fs::read(folder.path().join("cell.json")).unwrap()).unwrap();
    for kind in ["normal", "reduction"] {
        let targets =
            Vec::from_iter(cell[kind].as_array().unwrap().iter().map(|edge| edge["to"].as_u64().unwrap()));
        assert_eq!(targets, [2, 2, 3, 3]);
        let picture = fs::read_to_string(folder.path().join(format!("figures/{kind}-cell.svg"))).unwrap();
        assert!(picture.contains(cell[kind][3]["operation"].as_str().unwrap()));
    }
    assert!(matches!(finished.report.pictures[0], Picture::Graph { .. }));
    // Guessing gets a third.
    assert!(
        ["test_accuracy", "random_cell_accuracy"]
            .iter()
            .all(|name| finished.summary.metric(name).unwrap() > 0.55),
        "{:?}",
        finished.report.metrics
    );
}

#[test]
fn what_cannot_be_learnt_from_is_refused_with_the_fix() {
    let cases = [
        (FEW_SHOT, "problem.ways=7", "6 unseen classes"),
        (FEW_SHOT, "problem.shots=9", "have the 11 images"),
        (FEW_SHOT, "problem.unseen=['scrip1']", "did you mean `script1`"),
        (FEW_SHOT, "problem.shift=8", "below the images' side"),
        (FEW_SHOT, "problem.channels=9999999", "above the limit"),
        (FEW_SHOT, "problem.device=cuda", "build with the feature"),
        (FEW_SHOT, "data.name=diabetes", "no square image"),
        (FEW_SHOT, "data.split.folds=2", "remove `folds`"),
        (FEW_SHOT, "driver.kind=lbfgs", "These fit: adam"),
        (SEARCH, "problem.nodes=99", "at most 8"),
        (SEARCH, "estimator.kind=aid", "moreau"),
    ];
    for (text, change, advice) in cases {
        assert!(refusal(text, &[change]).contains(advice), "{}", refusal(text, &[change]));
    }
}

#[test]
#[ignore = "needs the Omniglot data set in $BILEVEL_DATA"]
fn the_few_shot_preset_runs_on_omniglot() {
    assert_preset_runs("few-shot", &["problem.test_tasks=20", "problem.channels=8"]);
}

#[test]
#[ignore = "needs the CIFAR-10 data set in $BILEVEL_DATA"]
fn the_search_preset_runs_on_cifar10() {
    let split = "data.split={ train = 50, validation = 50, test = 50 }";
    assert_preset_runs("architecture-search", &["problem.retrain.epochs=0", "problem.batch_size=2", split]);
}

fn assert_preset_runs(preset: &str, changes: &[&str]) {
    let mut config = Config::open(preset).unwrap();
    changes.iter().chain(&["stop.iterations=2"]).for_each(|change| config.set(change).unwrap());
    let finished = Experiment::new(&config).unwrap().run().unwrap();
    assert_eq!((finished.summary.iterations, &finished.summary.failure), (2, &None), "{preset}");
}

#[test]
fn a_count_that_is_too_large_is_named_before_any_work() {
    for (key, count) in
        [("ways", "100000"), ("test_tasks", "10000000000"), ("test_tasks", "9223372036854775807")]
    {
        let error = refusal(FEW_SHOT, &[&format!("problem.{key}={count}")]);
        assert!(error.contains(&format!("problem.{key}:")), "{error}");
    }
}
