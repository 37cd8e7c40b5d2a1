//! Both plugins are part of every command.

use std::process::Command;

fn stdout(arguments: &[&str]) -> String {
    let output = Command::new(env!("CARGO_BIN_EXE_my-bilevel")).args(arguments).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn the_plugins_are_listed_and_described_beside_the_stock_ones() {
    for text in [stdout(&["list"]), stdout(&["schema"])] {
        assert!(["duopoly", "nudged", "aid"].iter().all(|kind| text.contains(kind)), "{text}");
    }
    assert!(stdout(&["describe", "duopoly"]).contains("The price at which nothing sells."));
    assert!(stdout(&["describe", "nudged"]).contains("inner_steps"));
    assert!(stdout(&["check", "duopoly.toml"]).contains("nudged"));
}

#[test]
fn the_leader_takes_half_of_the_market_with_either_estimator() {
    for estimator in ["estimator.kind=nudged", "estimator.kind=aid"] {
        let folder = tempfile::tempdir().unwrap();
        let out = folder.path().to_str().unwrap();
        let text = stdout(&["run", "duopoly.toml", "--json", "--set", estimator, "--out", out]);
        let summary: serde_json::Value = serde_json::from_str(&text).unwrap();
        let [x, y] = ["x", "y"].map(|key| summary[key][0].as_f64().unwrap());
        assert!((x - 4.0).abs() < 1e-3 && (y - 2.0).abs() < 1e-3, "{text}");
    }
}

#[test]
fn the_estimators_steps_follow_the_problem() {
    // Phi = (x - 3)^2, under lower levels on which any one fixed step would diverge or crawl.
    for lower in ["0.01 * (y - x)^2", "100 * (y - x)^2"] {
        let folder = tempfile::tempdir().unwrap();
        let (config, out) = (folder.path().join("c.toml"), folder.path().join("run"));
        let problem = format!("kind = 'formula', upper = '(y - 3)^2', lower = '{lower}', x.x = 0, y.y = 0");
        std::fs::write(&config, format!("problem = {{ {problem} }}\nestimator.kind = 'nudged'")).unwrap();
        let text = stdout(&["run", config.to_str().unwrap(), "--json", "--out", out.to_str().unwrap()]);
        let summary: serde_json::Value = serde_json::from_str(&text).unwrap();
        assert!((summary["x"][0].as_f64().unwrap() - 3.0).abs() < 1e-2, "{text}");
    }
}
