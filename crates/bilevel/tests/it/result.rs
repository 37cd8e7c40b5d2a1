//! A finished run as text and as a page.

use bilevel::core::Column;
use bilevel::{Arrays, Config, Experiment, Finished, RunFolder};
use ndarray::{Array1, Array2};

use crate::support::{config, run};

fn in_order(text: &str, parts: &[&str]) {
    let text = Vec::from_iter(text.split_whitespace()).join(" ");
    parts.iter().fold(0, |from, part| {
        from + text[from..].find(part).unwrap_or_else(|| panic!("no {part} in {text}"))
    });
}

fn of_file(csv: &str, changes: &[&str]) -> Finished {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("rows.csv");
    std::fs::write(&path, csv).unwrap();
    run(&format!("data = {{ file = '{}', target = 't', split = {{ folds = 3 }} }}", path.display()), changes)
}

#[test]
fn tuning_helps_the_quickstart_on_its_test_rows_and_the_result_shows_it() {
    for seed in 0..5 {
        let finish = |change: &str| {
            let mut config = Config::open("quickstart").unwrap();
            [&format!("seed={seed}"), change].iter().for_each(|change| config.set(change).unwrap());
            Experiment::new(&config).unwrap().run().unwrap()
        };
        let (tuned, untuned) = (finish("starts=1"), finish("stop.iterations=0"));
        let [after, before] = [&tuned, &untuned].map(|run| run.summary.metric("test_mse").unwrap());
        let baseline = tuned.summary.metric("test_baseline_mse").unwrap();
        assert!(after < 0.9 * before && after < 0.7 * baseline, "seed {seed}: {after}, {before}, {baseline}");
        let [after, baseline, before] = [after, baseline, before].map(|mse| format!("{:.2}", mse.sqrt()));
        let (before, lead) = (&before[..3], ["test rows", &after, &baseline, "Before tuning it was"]);
        in_order(
            &tuned.text(),
            &[&lead[..], &[before, "test mse", "penalty", "bmi", "converged after"]].concat(),
        );
        let sections = ["Coefficients", "bmi", "validation curve", "The path", "Predictions", "Convergence"];
        in_order(&tuned.html(), &[&lead[..], &sections].concat());
    }
}

#[test]
fn coefficients_are_ranked_by_their_effect_and_not_by_their_units() {
    let row = |i: i32| (f64::from(i % 7) * 1e-3, f64::from(i % 5) * 1e3);
    let rows = (0..70).map(row).map(|(a, b)| format!("{a},{b},{}\n", 100.0 * a + 0.01 * b));
    let csv = format!("slight,strong,t\n{}", String::from_iter(rows));
    let text =
        of_file(&csv, &["problem.kind=ridge", "data.scale=standard", "choice.candidates=[1e-9]"]).text();
    // The standard deviations are 2 / 1000 and 1000 times the root of 2.
    in_order(&text, &["strong 0.010000 14.142", "slight 100.00 0.20000"]);
}

#[test]
fn the_confusion_matrix_has_the_actual_class_down_and_the_predicted_across() {
    // Six of the cats look like dogs.
    let rows = [("0,cat\n", 21), ("1,cat\n", 6), ("1,dog\n", 33)].map(|(row, count)| row.repeat(count));
    let finished = of_file(&format!("a,t\n{}", rows.concat()), &["problem.kind=logistic"]);
    in_order(&finished.text(), &["60 rows", "predicts t with an accuracy of 90.0%", "commonest class"]);
    let page = finished.html();
    let figure = page[..page.find("The confusion matrix").unwrap()].rsplit("<svg").next().unwrap();
    let place = |count: &str| {
        let tag = figure.split("<text").find(|tag| tag.contains(&format!(">\n{count}\n<"))).unwrap();
        [1, 3].map(|field| tag.split('"').nth(field).unwrap().parse::<i32>().unwrap())
    };
    let [cats, mistaken, dogs] = ["21", "6", "33"].map(place);
    assert!(mistaken == [dogs[0], cats[1]] && cats[0] < dogs[0] && cats[1] < dogs[1]);
}

#[test]
fn hostile_names_neither_run_nor_garble() {
    let long = "w".repeat(5000);
    let names = ["<script>alert(1)</script>", "\u{1b}[2J\u{202e}gone", "penalty", &long, "</svg><img src=x>"];
    let rows =
        (0..60).map(|i| format!("{},{},{},{},{},<b>{}\n", i % 3 + i % 2, i % 5, i % 7, i % 4, i % 11, i % 3));
    let finished =
        of_file(&format!("{},t\n{}", names.join(","), String::from_iter(rows)), &["problem.kind=logistic"]);
    let (text, page) = (finished.text(), finished.html());
    assert!(text.lines().all(|line| line.chars().count() <= 100), "{text}");
    assert!(text.contains("gone") && page.contains("&lt;script&gt;"));
    for harm in ["\u{1b}", "\u{202e}", &long[..100]] {
        assert!(!text.contains(harm) && !page.contains(harm), "{harm:?}");
    }
    assert!(["<script", "<img", "<b>"].iter().all(|tag| !page.contains(tag)));
}

#[test]
fn thousands_of_columns_make_a_short_result() {
    let features =
        Array2::from_shape_fn((24, 3000), |(row, column)| ((row * row + 1) as f64 * column as f64).sin());
    let targets: Array1<f64> = 5.0 * &features.column(2345);
    let config =
        config("data.split.folds = 3\nproblem.kind = 'ridge'\nchoice.candidates = [100, 10, 1]", &[]);
    let finished = Experiment::with_data(&config, Arrays::new(features, targets)).unwrap().run().unwrap();
    let (text, page) = (finished.text(), finished.html());
    assert!(text.lines().count() < 40 && page.len() < 150_000, "{} bytes\n{text}", page.len());
    in_order(&text, &["effect x2345", "of 3,000"]);
}

#[test]
fn a_cleaning_run_leads_with_its_worst_rows() {
    let changes = ["problem = { kind = 'hyper-cleaning', corrupt = 0.2 }", "stop.iterations=3"];
    let finished = run("data = { name = 'iris', split = { train = 100, validation = 50 } }", &changes);
    in_order(&finished.text(), &["of the 100 rows", "given label", "iterations"]);
    in_order(&finished.html(), &["of the 100 rows", "The most suspect rows", "given label", "Convergence"]);
}

/// What a small run costs lies in its solves and its files, so those are counted in place of the time.
#[test]
fn a_small_search_solves_seldom_and_draws_little() {
    let text = "data = { name = 'diabetes', scale = 'standard', split.folds = 5 }\nproblem.kind = 'ridge'";
    let (place, finished) = (tempfile::tempdir().unwrap(), run(text, &[]));
    RunFolder::create(place.path(), false).unwrap().write(&finished).unwrap();
    let trials =
        std::fs::read_to_string(place.path().join("validation_curve.csv")).unwrap().lines().count() - 1;
    let figures = std::fs::read_dir(place.path().join("figures")).unwrap().count();
    assert!(trials <= 18 && figures <= 12, "{trials} trials and {figures} figures");
    // Six are only files, for the scripts that read them.
    assert!(finished.html().matches("<svg").count() <= 6);
    // No second search checks the first.
    assert_eq!(finished.summary.tuning, None);
}

#[test]
fn the_penalties_of_a_result_are_those_of_its_last_fit() {
    let data = "data = { name = 'diabetes', scale = 'standard', split = { folds = 3, test = 0.5 } }";
    let changes =
        ["problem = { kind = 'ridge', per_feature = true, shrink = true }", "output.fit_all_rows=true"];
    let report = run(data, &changes).report;
    let table = report.tables.iter().find(|table| table.name == "coefficients").unwrap();
    let with_intercept = Column::Numbers(report.x.iter().copied().chain([0.0]).collect());
    assert!(table.columns.contains(&("penalty".to_owned(), with_intercept)));
}
