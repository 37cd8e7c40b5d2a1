//! Comparisons, against the same runs made one at a time.

use std::fs;
use std::ops::ControlFlow;
use std::path::Path;

use bilevel::core::{Limits, Observer, Record, Vector};
use bilevel::{Benchmark, BenchmarkObserver, Comparison, RunFolder};

use crate::support::{assert_close, config, run};

const BASE: &str = "problem.kind = 'quadratic'\nstop.iterations = 20\n";
const METHODS: &str = "
[compare]
seeds = 3

[compare.methods.'<b>plain|_</b>']
driver.kind = 'prox-gradient'
grid.driver.step = [0.001, 1e300, 1.0]

[compare.methods.default]

[compare.methods.unbuildable]
regularizer = { kind = 'nuclear', weight = 1, rows = 2 }
";

/// Counts the runs that start, and interrupts the one at a given place after five steps.
struct Counter(usize, Option<usize>);

impl BenchmarkObserver for Counter {
    fn watch(&mut self, _: &str, place: usize, _: usize, _: Limits) -> ControlFlow<(), Box<dyn Observer>> {
        self.0 += 1;
        let stops = self.1 == Some(place);
        ControlFlow::Continue(Box::new(move |record: &Record, _: &Vector, _: &Vector| {
            if stops && record.iteration == 5 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        }))
    }
}

fn compare(folder: &Path, changes: &[&str], stop_at: Option<usize>) -> (Option<Comparison>, usize) {
    let (contest, mut counter) =
        (Benchmark::new(&config(&format!("{BASE}{METHODS}"), changes)).unwrap(), Counter(0, stop_at));
    (contest.run_in(&RunFolder::for_comparison(folder).unwrap(), &mut counter).unwrap(), counter.0)
}

#[test]
fn figures_are_those_of_single_runs_and_no_finished_cell_runs_twice() {
    let folder = tempfile::tempdir().unwrap();
    assert!(matches!(compare(folder.path(), &[], Some(2)), (None, 2)));
    let (comparison, started) = compare(folder.path(), &[], None);
    let rows = comparison.unwrap().rows;
    assert_eq!(started, 11);
    assert_eq!(
        Vec::from_iter(rows.iter().map(|row| (row.best, row.failures()))),
        [(false, 0), (false, 3), (true, 0), (true, 0), (true, 3)]
    );

    let values =
        Vector::from_iter((0..3).map(|seed| {
            run(BASE, &["driver.step=0.001", &format!("seed={seed}")]).summary.upper_value.unwrap()
        }));
    let statistic = rows[0].statistic("upper_value").unwrap();
    assert_close(
        &[statistic.mean, statistic.deviation.unwrap()],
        &[values.mean().unwrap(), values.std(1.0)],
        1e-14,
        "upper value",
    );

    assert_eq!(compare(folder.path(), &[], None).1, 0);
    assert_eq!(compare(folder.path(), &["compare.seeds=4"], None).1, 4);
    let read = |name: &str| fs::read_to_string(folder.path().join(name)).unwrap();
    assert!(
        read("table.md").contains(r"\<b\>plain\|\_\</b\> (driver.step = 1.0)")
            && read("table.md").contains("| failed |")
    );
    assert!(read("table.tex").contains(r"$<$b$>$plain$|$\_") && read("table.tex").contains(r"$\pm$"));
    assert!(!read("report.html").contains("<b>") && !read("figures/upper_value-calls.svg").contains("<b>"));
    assert_eq!([read("table.csv"), read("cells.csv")].map(|text| text.lines().count()), [6, 21]);
}

#[test]
fn the_cost_of_a_target_is_that_of_the_first_step_below_it() {
    let trace = run(BASE, &["driver.step=1.0"]).trace;
    let phi = |steps: usize| {
        run(BASE, &["driver.step=1.0", &format!("stop.iterations={steps}")]).summary.upper_value.unwrap()
    };
    let (folder, target) =
        (tempfile::tempdir().unwrap(), format!("compare.target={}", phi(5).midpoint(phi(6))));
    let rows = compare(folder.path(), &["compare.seeds=[0]", &target], None).0.unwrap().rows;
    assert_eq!(trace[5].iteration, 6);
    assert_eq!(rows[2].statistic("calls_to_target").unwrap().mean, trace[5].calls.total() as f64);
    assert!(rows[0].statistic("calls_to_target").is_none());
}

#[test]
fn a_slip_in_any_method_is_refused_before_any_work() {
    let cases = [
        ("grid.driver.step =", "grid.driver.stpe =", Some(9), "did you mean `step`?"),
        ("[0.001, 1e300, 1.0]", "0.1", Some(9), "a list of values"),
        ("'prox-gradient'", "'prox-gardient'", Some(8), "did you mean `prox-gradient`?"),
        ("regularizer =", "seed = 1\nregularizer =", Some(14), "the same splits"),
        ("seeds = 3", "seeds = [1, 1]", Some(5), "only once"),
        ("seeds = 3", "seeds = 99999", Some(7), "over 100000 runs"),
    ];
    for (good, bad, line, advice) in cases {
        let error =
            Benchmark::new(&config(&format!("{BASE}{}", METHODS.replace(good, bad)), &[])).err().expect(bad);
        assert!(error.line() == line && error.to_string().contains(advice), "{bad}: {error}");
    }
}

#[test]
fn a_grid_over_kinds_keeps_the_keys_that_were_listed_before_them() {
    let methods = "driver.kind = 'adam'\n[compare.methods.one]\ngrid.driver = { step = [0.0123], kind = ['prox-gradient'] }";
    let (contest, folder) =
        (Benchmark::new(&config(&format!("{BASE}{methods}"), &[])).unwrap(), tempfile::tempdir().unwrap());
    contest.run_in(&RunFolder::for_comparison(folder.path()).unwrap(), &mut Counter(0, None)).unwrap();
    let cell = fs::read_dir(folder.path().join("cells")).unwrap().next().unwrap().unwrap().path();
    assert!(fs::read_to_string(cell.join("config.toml")).unwrap().contains("step = 0.0123"));
}
