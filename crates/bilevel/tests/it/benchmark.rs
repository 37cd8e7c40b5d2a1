//! What a comparison says of Phi, costs, profiles and differences, against values worked out another way.

use std::fs;
use std::ops::ControlFlow;

use bilevel::core::{Limits, Observer, Record, Vector};
use bilevel::{Benchmark, BenchmarkObserver, Comparison, Row, RunFolder};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::support::{assert_close, config, experiment, numbers, run};

/// Phi = (x - 1)^2 is 81 at the start, where F at the given y is 0. A step of s multiplies it by (1 - 2 s)^2.
const PARABOLA: &str = "
problem = { kind = 'formula', upper = '(y - 1)^2', lower = '(y - x)^2 / 2', x = { x = 10.0 }, y = { y = 1.0 } }
";
const DESCENTS: &str = "
driver.kind = 'prox-gradient'
stop = { iterations = 8, tolerance = 0 }
[compare.methods]
short.driver.step = 0.25
long.driver.step = 0.4
";

struct Counter(usize);

impl BenchmarkObserver for Counter {
    fn watch(&mut self, _: &str, _: usize, _: usize, _: Limits) -> ControlFlow<(), Box<dyn Observer>> {
        self.0 += 1;
        ControlFlow::Continue(Box::new(|_: &Record, _: &Vector, _: &Vector| ControlFlow::Continue(())))
    }
}

/// A comparison's folder, and the number of runs that have been made in it.
struct Folder(TempDir, Counter);

impl Folder {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap(), Counter(0))
    }

    fn compare(&mut self, text: &str, changes: &[&str]) -> Comparison {
        let benchmark = Benchmark::new(&config(text, changes)).unwrap_or_else(|error| panic!("{error}"));
        benchmark.run_in(&RunFolder::for_comparison(self.0.path()).unwrap(), &mut self.1).unwrap().unwrap()
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn json(&self) -> Value {
        serde_json::from_str(&self.read("comparison.json")).unwrap()
    }
}

fn mean(row: &Row, name: &str) -> f64 {
    row.statistic(name).unwrap_or_else(|| panic!("{} has no {name}", row.title())).mean
}

/// The texts in a figure.
fn texts(svg: &str) -> Vec<&str> {
    svg.lines().filter(|line| !line.starts_with('<')).collect()
}

#[test]
fn a_run_whose_refit_failed_wins_nothing() {
    // The least Phi that scikit-learn's SVC gives over 100 penalties is 0.62.
    let text = format!(
        "data = {{ file = '{}/tests/golden/two-classes.csv', target = 'class', split = {{ train = 30, validation = 10 }}, \
                   shuffle = false }}
         problem = {{ kind = 'svm', smoothing = 0.001 }}
         stop.iterations = 300
         compare = {{ target = 0.3, methods = {{ f2sa.estimator.kind = 'f2sa', bome.estimator.kind = 'bome' }} }}",
        env!("CARGO_MANIFEST_DIR")
    );
    let mut folder = Folder::new();
    for row in folder.compare(&text, &[]).rows {
        assert!(row.statistic("calls_to_target").is_none() && row.cells[0].phi.is_none_or(|phi| phi >= 0.62));
        let is_marked =
            folder.read("table.md").lines().any(|line| line.contains(&row.method) && line.contains('†'));
        assert!(is_marked || mean(&row, "validation_loss") >= 0.62, "{}", row.method);
    }
}

#[test]
fn a_value_at_a_methods_own_y_is_marked_everywhere_and_loses_to_any_phi() {
    let methods = "
        estimator = { kind = 'moreau', y_step = 1e-3, inner_step = 1e-3, penalty = 1 }
        driver = { kind = 'prox-gradient', step = 1e-3 }
        stop.iterations = 2
        [compare]
        seeds = 2
        target = 1
        methods.either = { output.measure = false, grid.output.refit = [false, true] }
        methods.own.output = { refit = false, measure = false }
        methods.measured.output.refit = false";
    let mut folder = Folder::new();
    let comparison = folder.compare(&format!("{PARABOLA}{methods}"), &[]);
    let [unsolved, solved, own, measured] = &comparison.rows[..] else { panic!() };
    // Two tiny steps leave y near 1 and x near 10.
    assert!(mean(unsolved, "upper_value") < 0.01 && mean(solved, "upper_value") > 80.0);
    assert!(solved.best && !unsolved.best && own.statistic("phi").is_none());
    assert_close(&[mean(measured, "phi")], &[mean(solved, "phi")], 1e-8, "Phi without a refit");
    assert!(comparison.rows.iter().all(|row| row.statistic("steps_to_target").is_none()));

    assert_eq!([own, solved].map(|row| row.statistic("upper_value").unwrap().at_own_y), [2, 0]);
    let marks =
        [("table.md", "†"), ("table.tex", "dagger"), ("report.html", "†"), ("table.csv", ",2,false,")];
    for (file, mark) in
        marks.into_iter().chain([("cells.csv", ",true,1,"), ("figures/upper_value-calls.svg", "†")])
    {
        assert!(folder.read(file).lines().any(|line| line.contains("own") && line.contains(mark)), "{file}");
    }
    assert!(comparison.to_text(100).contains("† Not Phi"));
    assert!(!folder.read("differences.csv").contains("own,either,phi"));
}

#[test]
fn the_cost_to_the_target_is_that_of_phi_to_a_sixteenth() {
    let methods = "compare = { target = 0.01, methods = { aid.estimator.kind = 'aid', moreau.estimator.kind = 'moreau' } }";
    let rows = Folder::new().compare(&format!("{PARABOLA}{methods}"), &[]).rows;
    for row in &rows {
        // The same run with nothing measured, judged at every step by the formula for Phi.
        let mut session =
            experiment(PARABOLA, &[&format!("estimator.kind={}", row.method)]).session().unwrap();
        let steps =
            Vec::from_iter(std::iter::from_fn(|| Some((session.step()?, (session.x()[0] - 1.0).powi(2)))));
        let first = steps.iter().find(|(_, phi)| *phi <= 0.01).unwrap().0.iteration;
        let reported = mean(row, "steps_to_target") as usize;
        assert!((first..=first + first / 16).contains(&reported), "{}: {reported}, not {first}", row.method);
        let (record, _) = steps.iter().find(|(record, _)| record.iteration == reported).unwrap();
        assert_eq!(mean(row, "calls_to_target"), record.calls.total() as f64);
    }
    assert!(mean(&rows[0], "calls_to_target") < mean(&rows[1], "calls_to_target"));
}

#[test]
fn samples_tell_one_row_from_a_full_pass() {
    let text = "
        data = { name = 'diabetes', scale = 'standard', split = { train = 200, validation = 100 } }
        problem.kind = 'ridge'
        estimator = { kind = 'soba', inner_step = 0.001, linear_step = 0.001 }
        driver = { kind = 'prox-gradient', step = 1e-6 }
        stop.iterations = 100
        compare.methods = { one.estimator.batch_size = 1, all.estimator.batch_size = 200 }";
    let mut folder = Folder::new();
    let rows = folder.compare(text, &[]).rows;
    // A step of SOBA has three derivatives of f on training rows, and two of F on validation rows.
    assert_eq!([0, 1].map(|place| mean(&rows[place], "oracle_calls")), [500.0; 2]);
    assert_eq!(
        [0, 1].map(|place| mean(&rows[place], "samples")),
        [500.0, 100.0 * (3.0 * 200.0 + 2.0 * 100.0)]
    );
    assert!(folder.read("table.md").contains("| 80000 |"));
    assert!(texts(&folder.read("figures/gap-samples.svg")).contains(&"samples"));
    assert!(texts(&folder.read("figures/test_loss-samples.svg")).contains(&"test loss"));
}

#[test]
fn the_work_of_tuning_is_shown_apart_and_is_in_the_samples() {
    let (mut folder, text) = (Folder::new(), format!("{PARABOLA}{DESCENTS}"));
    let before = folder.compare(&text, &["compare.target=1"]).rows.remove(0);
    assert!(!folder.read("table.md").contains("tuning"));

    let (file, own) =
        (format!("{}/summary.json", before.cells[0].folder.as_ref().unwrap()), mean(&before, "samples"));
    let mut summary: Value = serde_json::from_str(&folder.read(&file)).unwrap();
    let work = |calls: u64, samples: u64| json!({ "calls": calls, "samples": samples });
    summary["tuning"] = json!({
    "ranked_by": "referee", "solves": 2, "retreats": 1, "restarts": 0, "discarded_steps": 1,
                "referee": work(7, own as u64), "audits": work(2, 30), "discarded": work(4, 5),
    });
    fs::write(folder.0.path().join(file), summary.to_string()).unwrap();
    let after = folder.compare(&text, &["compare.target=1"]).rows.remove(0);
    assert_eq!(
        ["samples", "samples_to_target", "tuning_samples", "referee_calls"].map(|name| mean(&after, name)),
        [2.0 * own + 30.0, 2.0 * mean(&before, "samples_to_target"), own + 35.0, 9.0]
    );
    assert!(folder.read("table.md").contains("| tuning samples | referee calls |"));
}

#[test]
fn a_figure_follows_its_settings_and_repeats_no_run() {
    let (mut folder, text) = (Folder::new(), format!("{PARABOLA}{DESCENTS}"));
    folder.compare(&text, &[]);
    let figure = "compare.figures.main={ quantity = 'phi', cost = 'steps', x_scale = 'linear', y_scale = 'linear', \
                  x_limits = [0, 4], y_limits = [0, 100], size = [500, 400], methods = ['short'], y_label = 'loss' }";
    assert!(folder.compare(&text, &[figure]).warnings().is_empty());
    let svg = folder.read("figures/main.svg");
    assert!(svg.starts_with("<svg width=\"500\" height=\"400\""));
    assert!(
        ["steps", "loss", "100", "4", "short"].iter().all(|text| texts(&svg).contains(text)),
        "{:?}",
        texts(&svg)
    );
    assert!(!svg.contains("long"));

    // The line's corners, as shares of the box, are the steps and 81 / 4^step.
    let lines = svg.lines().filter(|line| line.starts_with("<polyline")).map(|line| {
        let points = line.split("points=\"").nth(1).unwrap().split([' ', ',']);
        (line.contains("#0072B2"), Vec::from_iter(points.map_while(|number| number.parse::<f64>().ok())))
    });
    let find = |is_blue| lines.clone().find(|own| own.0 == is_blue && own.1.len() >= 10).unwrap().1;
    let (frame, line) = (find(false), find(true));
    let shares = line.chunks(2).flat_map(|point| {
        [(point[0] - frame[0]) / (frame[4] - frame[0]), (point[1] - frame[1]) / (frame[5] - frame[1])]
    });
    let want = (0..5).flat_map(|step| [f64::from(step) / 4.0, 0.81 / 4_f64.powi(step)]);
    assert_close(&Vec::from_iter(shares), &Vec::from_iter(want), 1e-3, "the line");

    folder.compare(&text, &["compare.figures.main={ y_limits = [1e-6, 1e2] }"]);
    assert!(texts(&folder.read("figures/main.svg")).contains(&"−6"));
    let warnings = folder.compare(&text, &["compare.figures.main.quantity=gaps"]).warnings();
    assert!(warnings[0].contains("did you mean `gap`?"), "{warnings:?}");
    assert_eq!(folder.1.0, 2);
}

#[test]
fn profiles_over_several_problems_count_the_steps_that_theory_gives() {
    let more = "
        whole.driver.step = 0.5
        [compare.problems]
        flat = {}
        steep.problem.upper = '2 * (y - 1)^2'
        near = { problem.x.x = 2.0, target = 0.3 }";
    let mut folder = Folder::new();
    let rows = folder.compare(&format!("{PARABOLA}{DESCENTS}{more}"), &[]).rows;
    // To a hundredth of the start, Phi falls by 1/4, 1/25 and 0 a step on `flat`, and by 0, 9/25 and 1 on `steep`.
    let steps =
        rows.iter().map(|row| row.statistic("steps_to_target").map_or(0.0, |statistic| statistic.mean));
    assert_eq!(Vec::from_iter(steps), [4.0, 2.0, 1.0, 1.0, 5.0, 0.0, 1.0, 1.0, 1.0]);
    assert!(rows.iter().all(|row| row.best) && rows[3].problem == "steep");
    let json = folder.json();
    let in_steps = json["profiles"].as_array().unwrap().iter().filter(|profile| profile["cost"] == "steps");
    assert_eq!(
        Value::from_iter(in_steps.map(|profile| profile["ratios"].clone())),
        json!([[4.0, 1.0, 1.0], [2.0, 5.0, 1.0], [1.0, null, 1.0]])
    );
    assert!(folder.read("report.html").contains("<td>whole</td><td>67%</td>"));
    assert!(folder.read("profiles.csv").contains("steps,long,steep,0,5\n"));
    assert!(texts(&folder.read("figures/profile-iterations.svg")).contains(&"share of instances"));
    assert!(folder.read("figures/steep-gap-seconds.svg").contains("whole"));
}

#[test]
fn gaps_and_differences_are_taken_seed_by_seed() {
    let base = "data = { name = 'diabetes', scale = 'standard' }\nproblem.kind = 'ridge'\n";
    let methods = "[compare]\nseeds = 3\nbaseline = 'none'
                   methods = { all = {}, one.stop.iterations = 1, none.stop.iterations = 0 }";
    let mut folder = Folder::new();
    let rows = folder.compare(&format!("{base}{methods}"), &[]).rows;
    let phis = |change: &str| {
        Vector::from_iter(
            (0..3).map(|seed| run(base, &[change, &format!("seed={seed}")]).summary.upper_value.unwrap()),
        )
    };
    let gains = phis("starts=1") - phis("stop.iterations=0");
    assert_close(&[mean(&rows[2], "gap")], &[-gains.mean().unwrap()], 1e-5, "the gap");

    let json = folder.json();
    let of_phi =
        Vec::from_iter(json["differences"].as_array().unwrap().iter().filter(|own| own["quantity"] == "phi"));
    // With two degrees of freedom, t has the tail 1 - t / sqrt(2 + t^2), and SciPy's quantile is 4.3026527.
    let (mean, error) = (gains.mean().unwrap(), gains.std(1.0) / 3_f64.sqrt());
    let (reach, t) = (4.302652729749462 * error, (mean / error).abs());
    assert_close(&numbers(&of_phi[0]["interval"]), &[mean - reach, mean + reach], 1e-8, "the interval");
    assert_close(&numbers(&of_phi[0]["p_value"]), &[1.0 - t / (2.0 + t * t).sqrt()], 1e-8, "p");
    let [p, holm] =
        ["p_value", "holm_p_value"].map(|key| [0, 1].map(|place| of_phi[place][key].as_f64().unwrap()));
    let doubled = (2.0 * p[0].min(p[1])).min(1.0);
    assert_eq!(holm, p.map(|p| p.max(doubled)));
}

#[test]
fn a_regularizer_is_part_of_phi() {
    // (x - 1)^2 + |x| is least at 1/2, where it is 3/4.
    let changes = ["regularizer={ kind = 'l1', weight = 1 }", "compare.target=0.76"];
    let rows = Folder::new().compare(&format!("{PARABOLA}{DESCENTS}"), &changes).rows;
    assert_close(&[mean(&rows[1], "phi"), mean(&rows[1], "upper_value")], &[0.75, 0.25], 1e-4, "the values");
    // The excess is 90.25 / 25^step.
    assert_eq!(mean(&rows[1], "steps_to_target"), 3.0);
}

#[test]
fn a_slip_in_a_figure_a_problem_or_a_target_is_refused_before_any_work() {
    let cases = [
        ("figures.a.y_scale='logarithm'", "figures.a.y_scale", "log"),
        ("figures.a.sise=[300, 300]", "figures.a.sise", "did you mean `size`?"),
        ("figures.a.size=[3, 3]", "figures.a.size", "200 to 4000"),
        ("figures.a.x_limits=[2, 1]", "figures.a.x_limits", "a lower end"),
        ("figures.a.x_limits=[nan, 1]", "figures.a.x_limits", "a lower end"),
        ("figures.a={ y_scale = 'log', y_limits = [0, 1] }", "figures.a.y_limits", "above 0"),
        ("figures.a.methods=['shrot']", "figures.a.methods", "did you mean `short`?"),
        ("figures.a/b.cost='steps'", "figures.a/b", "names a file"),
        ("figures.cost='steps'", "figures.cost", "must be a table"),
        ("baseline='lnog'", "baseline", "short, long"),
        ("target_gap=1", "target_gap", "below 1"),
        ("problems.a={ target = 1, target_gap = 0.1 }", "problems.a.target_gap", "keep one"),
        ("problems.a.seed=1", "problems.a.seed", "unknown key"),
        ("problems.a.problem.kind='rigde'", "problems.a.problem.kind", "did you mean `ridge`?"),
    ];
    for (change, key, advice) in cases {
        let config = config(&format!("{PARABOLA}{DESCENTS}"), &[&format!("compare.{change}")]);
        let error = Benchmark::new(&config).err().expect(change);
        assert!(
            error.key() == Some(&format!("compare.{key}")) && error.to_string().contains(advice),
            "{error}"
        );
    }
}
