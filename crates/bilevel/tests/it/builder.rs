//! The builder against the TOML that it stands for, and runs on arrays against runs on files.

use std::ops::ControlFlow;

use bilevel::builder::{Builder, Kind};
use bilevel::core::{Info, Plugin, Record, Vector};
use bilevel::data::{Missing, Scale};
use bilevel::drivers::{Adam, AdamSchedule, Grid, ProxGradient};
use bilevel::estimators::{AdmmBda, Aid, AidLinearSolver, Moreau, Sldbo};
use bilevel::problems::{
    Formula, FormulaXTable, GroupLasso, Lasso, LassoLoss, LassoSynthetic, Quadratic, Ridge,
};
use bilevel::regularizers::L1;
use bilevel::tables::{Data, DataSplit, Network, NetworkTopologyName, Output, Stop};
use bilevel::{Arrays, Closures, Config, Experiment, Finished, Function, Predictor, RunFolder};
use ndarray::{Array1, Array2};

use crate::support::{assert_close, run, write_npz};

fn finish(builder: Builder) -> Finished {
    builder.build().unwrap_or_else(|error| panic!("{error}")).run().unwrap()
}

fn rows() -> (Array2<f64>, Array1<f64>) {
    let diabetes = linfa_datasets::diabetes();
    (diabetes.records, diabetes.targets)
}

#[test]
fn setters_of_every_form_write_what_a_file_would() {
    let (begin, diabetes) = (|| Experiment::builder().iterations(2), || Data::new().name("diabetes"));
    let cases = [
        (
            begin()
                .data(diabetes().drop(["age", "sex"]).split(DataSplit::new().train(100).test(0.25)))
                .data(Data::new().missing(Missing::Drop).polynomial(1))
                .folds(3)
                .scale(Scale::UnitRange)
                .problem(Ridge::new().intercept(false).start(0.5))
                .estimator(Aid::new().linear_solver(AidLinearSolver::Neumann))
                .driver(Adam::new().schedule(AdamSchedule::Cosine))
                .regularizer(L1::new().weight(0.01))
                .stop(Stop::new().tolerance(0.0))
                .output(Output::new().refit(false))
                .seed(7),
            "seed = 7
             problem = { kind = 'ridge', intercept = false, start = 0.5 }
             estimator = { kind = 'aid', linear_solver = 'neumann' }
             driver = { kind = 'adam', schedule = 'cosine' }
             regularizer = { kind = 'l1', weight = 0.01 }
             stop.tolerance = 0.0
             output.refit = false
             [data]
             name = 'diabetes'
             drop = ['age', 'sex']
             split = { train = 100, test = 0.25, folds = 3 }
             missing = 'drop'
             polynomial = 1
             scale = 'unit-range'",
        ),
        (
            begin()
                .problem(Lasso::new().loss(LassoLoss::L1).synthetic(LassoSynthetic::new().features(12)))
                .estimator(AdmmBda::new()),
            "problem = { kind = 'lasso', loss = 'l1', synthetic.features = 12 }\nestimator.kind = 'admm-bda'",
        ),
        (
            begin()
                .data(diabetes())
                .problem(GroupLasso::new().groups([["s1", "s2"], ["age", "bp"]]).per_group(false))
                .driver(Grid::new().points([4])),
            "data.name = 'diabetes'
             problem = { kind = 'group-lasso', groups = [['s1', 's2'], ['age', 'bp']], per_group = false }
             driver = { kind = 'grid', points = [4] }",
        ),
        (
            begin()
                .problem(Quadratic::new().hessian([[2.0, 1.0], [1.0, 3.0]]).start(vec![1.0, 2.0, 3.0]))
                .estimator(Aid::new().linear_solver(AidLinearSolver::Cg))
                .estimator(Moreau::new())
                .starts(2),
            "starts = 2
             problem = { kind = 'quadratic', hessian = [[2, 1], [1, 3]], start = [1, 2, 3] }
             estimator.kind = 'moreau'",
        ),
        (
            begin().problem(
                Formula::new()
                    .upper("(a - 1)^2 + b^2 + sum(v)")
                    .lower("dot(v, M @ v) - a * v[1]")
                    .x("b", 2.0)
                    .x("a", FormulaXTable::new().start(3.0).min(0.5))
                    .y("v", [0.0, 1.0])
                    .constants("M", [[2.0, 0.0], [0.0, 1.0]])
                    .prox(L1::new().weight(0.1)),
            ),
            "[problem]
             kind = 'formula'
             upper = '(a - 1)^2 + b^2 + sum(v)'
             lower = 'dot(v, M @ v) - a * v[1]'
             x = { b = 2.0, a = { start = 3.0, min = 0.5 } }
             y.v = [0.0, 1.0]
             constants.M = [[2.0, 0.0], [0.0, 1.0]]
             prox = { kind = 'l1', weight = 0.1 }",
        ),
        (
            begin()
                .data(diabetes())
                .problem(Kind::new("ridge").set("per_feature", true))
                .estimator(Sldbo::new())
                .network(Network::new().nodes(3).topology(NetworkTopologyName::Star)),
            "data.name = 'diabetes'
             problem = { kind = 'ridge', per_feature = true }
             estimator.kind = 'sldbo'
             network = { nodes = 3, topology = 'star' }",
        ),
    ];
    for (builder, text) in cases {
        let (built, read) = (finish(builder), run(text, &["stop.iterations=2"]));
        assert_eq!(built.config, read.config);
        assert_eq!((built.report.x, built.report.y), (read.report.x, read.report.y), "{text}");
    }
}

#[test]
fn wrong_parts_are_refused_by_their_key() {
    let (x, y) = rows();
    let (ridge, arrays) = (|| Experiment::builder().problem(Ridge::new()), || Arrays::new(&x, &y));
    let cases = [
        (Experiment::builder(), "problem: the key `kind` is needed"),
        (ridge().seconds(f64::NAN), "stop.seconds: must be a finite number above 0"),
        (ridge().seed(u64::MAX), "seed: must be below 2^63"),
        (ridge().estimator(Kind::new("adi")), "did you mean `aid`?"),
        (ridge().estimator(AdmmBda::new()), "`admm-bda` does not fit problem `ridge`"),
        (ridge().data(arrays()).data(Data::new().name("iris")), "data.name: `name` is for files"),
        (ridge().data(Arrays::new(&x, [1.0])), "data: the training arrays have 1 target for 441 rows"),
        (ridge().data(arrays()).problem(Quadratic::new()), "this problem reads no data"),
    ];
    for (builder, expected) in cases {
        let error = builder.build().err().expect(expected);
        assert!(error.to_string().contains(expected) && error.line().is_none(), "{error}");
    }
}

#[test]
fn a_plugins_settings_become_its_table() {
    #[derive(serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
    struct Shrink {
        weight: f64,
    }
    impl Plugin for Shrink {
        const INFO: Info = Info::new("shrink", "");
    }
    assert_eq!(Kind::of(&Shrink { weight: 2.0 }).unwrap(), Kind::new("shrink").set("weight", 2.0));
}

#[test]
fn closures_take_the_builders_settings() {
    let upper = Function::new(|x, y| (x[0] - 2.0).powi(2) + y[0] * y[0])
        .gradient_x(|x, _, out| out[0] = 2.0 * (x[0] - 2.0))
        .gradient_y(|_, y, out| out[0] = 2.0 * y[0]);
    let lower = Function::new(|x, y| (y[0] - x[0]).powi(2))
        .gradient_x(|x, y, out| out[0] = 2.0 * (x[0] - y[0]))
        .gradient_y(|x, y, out| out[0] = 2.0 * (y[0] - x[0]));
    let builder = Experiment::builder().regularizer(L1::new().weight(2.0));
    let experiment = builder.build_with_problem(Closures::new(upper, lower, &[3.0], &[0.0])).unwrap();
    // (x - 2)^2 + x^2 + 2 |x| is least at 1/2.
    assert_close(&experiment.run().unwrap().report.x, &[0.5], 1e-4, "x");
}

#[test]
fn a_run_on_arrays_is_the_run_on_their_file() {
    let (folder, (x, y)) = (tempfile::tempdir().unwrap(), rows());
    let data =
        format!("data = {{ file = {}, scale = 'standard' }}", write_npz(folder.path(), "rows", &x, &y));
    for text in [
        "problem.kind = 'lasso'\nseed = 3",
        "problem.kind = 'ridge'\nestimator.kind = 'sldbo'\nnetwork.deal = 'label'\nstop.iterations = 20",
    ] {
        let config = Config::parse(&format!("data.scale = 'standard'\n{text}")).unwrap();
        let from_memory = Experiment::with_data(&config, Arrays::new(&x, &y)).unwrap().run().unwrap();
        assert_eq!(from_memory.report, run(&format!("{data}\n{text}"), &[]).report, "{text}");
    }
}

#[test]
fn a_run_on_arrays_resumes_on_the_same_arrays_alone() {
    let (temporary, (x, y)) = (tempfile::tempdir().unwrap(), rows());
    let folder = RunFolder::create(&temporary.path().join("run"), false).unwrap();
    let mut go_on = |_: &Record, _: &Vector, _: &Vector| ControlFlow::Continue(());
    let on = |arrays: Arrays, iterations| {
        let builder =
            Experiment::builder().problem(Ridge::new().per_feature(true)).driver(ProxGradient::new());
        builder.data(arrays).iterations(iterations).build().unwrap()
    };
    let arrays = || Arrays::new(&x, &y).folds(3);
    on(arrays(), 3).run_in(&folder, &mut go_on).unwrap().written.unwrap();

    let mut nudged = x.clone();
    nudged[[100, 4]] += 1e-12;
    for (other, expected) in [
        (Arrays::new(nudged, &y).folds(3), "data: has changed"),
        (arrays().weights(&y), "data: has changed"),
        (arrays().test(Arrays::new(&x, &y)), "data: has changed"),
        (arrays().folds(4), "data.split.folds: was 3"),
    ] {
        let message = on(other, 6).resume_in(&folder, &mut go_on).unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
    let stored = Config::open(folder.path().join("config.toml")).unwrap();
    let message = Experiment::new(&stored).err().unwrap().to_string();
    assert!(message.contains("only a program that passes them again"), "{message}");

    let mut steps = Vec::new();
    let mut count = |record: &Record, _: &Vector, _: &Vector| {
        steps.push(record.iteration);
        ControlFlow::Continue(())
    };
    let resumed = on(arrays(), 6).resume_in(&folder, &mut count).unwrap().finished;
    assert_eq!((steps, resumed.report), (vec![4, 5, 6], on(arrays(), 6).run().unwrap().report));
    let again = Experiment::with_data(&stored, Arrays::new(&x, &y)).unwrap().run().unwrap();
    assert_eq!(again.report, on(arrays(), 3).run().unwrap().report);
}

#[test]
fn the_stored_model_of_a_run_on_arrays_predicts_a_file() {
    let (folder, x) = (tempfile::tempdir().unwrap(), rows().0.slice_move(ndarray::s![.., ..2]));
    let y = x.dot(&ndarray::array![3.0, -2.0]) + 1.0;
    let arrays = Arrays::new(x, y).feature_names(["a", "b"]);
    let finished = finish(Experiment::builder().data(arrays).scale(Scale::Standard).problem(Ridge::new()));
    let file = folder.path().join("new.csv");
    std::fs::write(&file, "b,y,a\n1,-1,0\n0,7,2\n").unwrap();
    let metrics = Predictor::of(&finished).unwrap().predict(&file).unwrap().metrics;
    assert!(metrics[0].0 == "mse" && metrics[0].1 < 1e-3, "{metrics:?}");
}
