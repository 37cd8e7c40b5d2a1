//! `bilevel tune` and `bilevel clean` on a raw file.

use std::fs;

use tempfile::TempDir;

use crate::bilevel;

/// Patients with a date, a town, gaps and a column called `1`. The label of patient P13x is wrong.
fn folder() -> TempDir {
    let line = |row: usize| {
        let size = (row * 17 % 40) as f64 / 4.0 + if row.is_multiple_of(2) { 0.0 } else { 9.0 };
        let age = if row.is_multiple_of(9) { String::new() } else { (20 + row * row % 31).to_string() };
        let label = ["low", "high"][(row + usize::from(row == 13)) % 2];
        format!(
            "P{row}x,2024-03-{:02},{},{age},{size},{label}\n",
            1 + row % 28,
            ["Oslo", "Rome", "Bern"][row % 3]
        )
    };
    let (folder, header) = (TempDir::new().unwrap(), "name,seen,town,age,1,outcome\n".to_owned());
    fs::write(folder.path().join("t.csv"), header.clone() + &String::from_iter((0..80).map(line))).unwrap();
    fs::write(folder.path().join("sure.csv"), header + &String::from_iter((80..110).map(line))).unwrap();
    folder
}

#[test]
fn tune_needs_no_config_and_leaves_one_that_repeats_it() {
    let folder = folder();
    let run = |arguments: &[&str]| bilevel(folder.path(), arguments);
    for (target, kind) in [("outcome", "logistic"), ("1", "ridge")] {
        let first = run(&["tune", "t.csv", "--target", target, "--json", "--out", kind]);
        assert!(
            first.stderr.contains("\"name\" looks like an id") && first.stderr.contains("in \"age\""),
            "{}",
            first.stderr
        );
        let (first, again) = (first.json(), run(&["run", &format!("{kind}/config.toml"), "--json"]).json());
        assert_eq!((&first["problem"], &first["metrics"]), (&kind.into(), &again["metrics"]));
        assert!(first["metrics"]["test_loss"].is_f64());
        assert!(run(&["predict", kind, "sure.csv"]).stdout.contains("\n0,P80x,"));
    }
    let lasso = ["tune", "t.csv", "--target", "1", "--model", "lasso", "--set", "data.split.time=seen"];
    assert_eq!(run(&lasso).code, 0);
    assert_eq!(run(&[&lasso[..], &["--resume", "--json"]].concat()).json()["problem"], "lasso");
    assert!(folder.path().join("runs/t-tune/model.json").exists());
    let refusal = run(&["tune", "t.csv", "--target", "outcom", "--set", "data.header=true"]).stderr;
    assert!(refusal.contains("--target names the column") && !refusal.contains("in --set"), "{refusal}");
}

#[test]
fn clean_puts_the_wrong_row_first_with_its_id() {
    let folder = folder();
    for more in [&[][..], &["--trusted", "sure.csv"]] {
        let arguments =
            [&["clean", "t.csv", "--target", "outcome", "--out", "run", "--force"], more].concat();
        let output = bilevel(folder.path(), &arguments);
        assert_eq!(output.code, 0, "{}", output.stderr);
        let suspects = fs::read_to_string(folder.path().join("run/suspects.csv")).unwrap();
        assert!(
            suspects.lines().nth(1).unwrap().contains("P13x") && suspects.lines().count() == 81,
            "{suspects}"
        );
    }
}

#[test]
fn a_search_writes_the_figures_of_every_cost() {
    let folder = folder();
    assert_eq!(bilevel(folder.path(), &["tune", "t.csv", "--target", "1", "--out", "run"]).code, 0);
    for name in ["upper_value-calls", "upper_value-seconds", "stationarity-calls", "stationarity-seconds"] {
        assert!(folder.path().join(format!("run/figures/{name}.svg")).exists(), "{name}");
    }
}

/// Each group repeats one row, with a label that only the other rows of that group could tell.
#[test]
fn cleaning_with_trusted_rows_judges_no_row_by_its_own_group() {
    let noise = |a: usize, b: usize| ((a * 131 + b * 17 + 1) as f64).sin() * 43758.5453 % 1.0;
    let header = String::from_iter((0..40).map(|column| format!("v{column},"))) + "g,y\n";
    let group = |group: usize| {
        let cells = String::from_iter((0..40).map(|column| format!("{},", noise(group, column))));
        format!("{cells}{group},{}\n", group % 2).repeat(5)
    };
    let folder = TempDir::new().unwrap();
    for (name, groups) in [("t.csv", 0..24), ("sure.csv", 24..30)] {
        fs::write(folder.path().join(name), header.clone() + &String::from_iter(groups.map(group))).unwrap();
    }
    let doubt = |setting: &str| {
        let clean = ["clean", "t.csv", "--target", "y", "--trusted", "sure.csv", "--json", "--set", setting];
        bilevel(folder.path(), &clean).json()["metrics"]["expected_wrong"].as_f64().unwrap()
    };
    let [leaking, grouped] = ["data.drop=['g']", "data.split.groups=g"].map(doubt);
    assert!(leaking < 2.0 && grouped > 10.0, "{leaking} {grouped}");
}
