//! Files as people save them. The expected values are scikit-learn's.

use std::fs;
use std::path::Path;

use tempfile::TempDir;

use crate::{Output, bilevel};

fn copy_of(case: &str) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    let source = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/inputs").join(case);
    for entry in fs::read_dir(source).unwrap().map(Result::unwrap) {
        fs::copy(entry.path(), folder.path().join(entry.file_name())).unwrap();
    }
    folder
}

/// Runs a config, given with any changes, into the folder `m`.
fn run(folder: &TempDir, config: &str) -> Output {
    let arguments = format!("run {} --json --out m --force", config.replace(' ', " --set "));
    bilevel(folder.path(), &Vec::from_iter(arguments.split(' ')))
}

fn predictions(folder: &TempDir, file: &str) -> Vec<(String, String)> {
    let csv = bilevel(folder.path(), &["predict", "m", file]).stdout;
    let rows = csv.lines().skip(1).filter_map(|line| line.split_once(','));
    rows.map(|(row, value)| (row.to_owned(), format!("{:.3}", value.parse::<f64>().unwrap()))).collect()
}

#[test]
fn each_file_gives_its_right_value_and_names_what_was_guessed() {
    for (case, config, metric, value, warning) in [
        ("rounding-column", "ridge.toml", "validation_mse", "1.685", "share_total"),
        ("label-spelling", "run.toml", "test_accuracy", "0.85", "\"pass.\" as \"pass\""),
        ("level-spelling", "mixed.toml", "validation_mse", "0.0582", "column \"line\""),
        ("validation-arrays", "run.toml", "validation_mse", "1.809", ""),
        ("validation-arrays", "twice.toml", "validation_mse", "1.809", ""),
        ("repeated-header", "run.toml", "validation_loss", "0.1619", "line 17"),
        ("merged-cells", "run.toml", "validation_mse", "0.0087", "\"heat\" has merged cells"),
        ("level-na", "run.toml data.categorical=['region']", "validation_mse", "0.0699", ""),
        ("r-row-names", "run.toml", "validation_mse", "0.0410", "index"),
        ("scipy-sparse", "run.toml", "validation_mse", "0.0182", ""),
        ("weights-column", "run.toml", "test_mse", "0.1831", "no weights \"copies\""),
    ] {
        let summary = run(&copy_of(case), config).json();
        let digits = value.len() - 2;
        assert_eq!(format!("{:.digits$}", summary["metrics"][metric].as_f64().unwrap()), value, "{case}");
        let warnings = summary["warnings"].to_string().replace('\\', "");
        assert!(warnings.contains(warning), "{case}: {warnings}");
    }
}

#[test]
fn each_doubt_is_named() {
    for (case, config, code, words) in [
        ("workbook-formulas", "zeros.toml", 2, "\"area\" holds a formula that was never calculated"),
        ("workbook-formulas", "blank.toml", 2, "\"area\" holds a formula that was never calculated"),
        ("workbook-formulas", "blank.toml data.drop=['area']", 0, ""),
        ("level-na", "run.toml", 2, "if \"NA\" is a value of \"region\", list that column in `categorical`"),
        ("level-na", "run.toml data.missing=drop", 0, "(10 in \"region\"; if \"NA\""),
        ("rare-class", "run.toml", 0, "\"yew\" lies wholly in one fold"),
        ("weights-column", "negative.toml", 2, "column \"copies\" holds -1"),
        ("validation-arrays", "run.toml data.split.folds=3", 0, "and not \"X_val\""),
        ("level-na", "run.toml data.validation=sales.csv data.missing=drop", 0, "are the training rows"),
    ] {
        let output = run(&copy_of(case), config);
        let text = output.stderr + &output.stdout.replace('\\', "");
        assert!(output.code == code && text.contains(words), "{case} {config}: {text}");
    }
}

#[test]
fn weights_give_the_model_of_repeated_rows() {
    let folder = copy_of("weighted-scaling");
    fs::write(folder.path().join("units.csv"), "a,b\n0,0\n1,0\n0,1\n").unwrap();
    for config in ["weighted.toml", "repeated.toml"] {
        run(&folder, config);
        let values = Vec::from_iter(predictions(&folder, "units.csv").into_iter().map(|row| row.1));
        assert_eq!(values, ["1.017", "1.907", "0.678"], "{config}");
    }
}

#[test]
fn predictions_keep_their_rows_and_levels() {
    for (case, config, expected) in [
        ("level-spelling", "train.toml", &["-7.709", "-7.709"][..]),
        ("predict-empty-row", "run.toml", &["2.948", "-0.387", "8.827"]),
    ] {
        let folder = copy_of(case);
        run(&folder, config);
        let expected = expected.iter().enumerate().map(|(row, &value)| (row.to_string(), value.to_owned()));
        assert_eq!(predictions(&folder, "new.csv"), Vec::from_iter(expected));
    }
}

#[test]
fn a_windows_path_in_double_quotes_gets_advice() {
    let folder = tempfile::tempdir().unwrap();
    for path in [r"C:\Users\me\rows.csv", r"C:\data\rows.csv", r"C:\temp\new.csv"] {
        fs::write(folder.path().join("c.toml"), format!("problem.kind = 'ridge'\ndata.file = \"{path}\""))
            .unwrap();
        let stderr = run(&folder, "c.toml").stderr;
        assert!(stderr.contains("in single quotes"), "{stderr}");
    }
}

#[cfg(target_os = "linux")]
mod linux {
    use std::ffi::OsStr;
    use std::os::unix::ffi::OsStrExt;
    use std::process::Command;

    use super::*;

    fn limited(folder: &Path, limit: &str, arguments: &str) -> Output {
        let script = format!("trap '' XFSZ; ulimit {limit}; exec \"$0\" {arguments}");
        Output::of(
            Command::new("sh").args(["-c", &script, env!("CARGO_BIN_EXE_bilevel")]).current_dir(folder),
        )
    }

    #[test]
    fn predictions_are_written_whole_or_not_at_all() {
        let folder = copy_of("predict-empty-row");
        run(&folder, "run.toml");
        fs::write(folder.path().join("new.csv"), "a,b\n".to_owned() + &"1,2\n".repeat(3000)).unwrap();
        fs::write(folder.path().join("p.csv"), "earlier").unwrap();
        let count = || fs::read_dir(folder.path()).unwrap().count();
        let before = count();
        for out in ["p.csv --force", "q.csv"] {
            let output = limited(folder.path(), "-f 2", &format!("predict m new.csv --out {out}"));
            assert!(output.code == 2 && output.stderr.contains("cannot write"), "{}", output.stderr);
        }
        assert_eq!(
            (fs::read_to_string(folder.path().join("p.csv")).unwrap().as_str(), count()),
            ("earlier", before)
        );
    }

    #[test]
    fn a_matrix_above_the_ulimit_is_refused_with_its_size() {
        let folder = tempfile::tempdir().unwrap();
        let output =
            limited(folder.path(), "-v 2000000", "run quickstart --threads 1 --set data.polynomial=14");
        assert!(
            output.code == 2 && output.stderr.contains("GB, but `ulimit -v` is 2.0 GB"),
            "{}",
            output.stderr
        );
    }

    #[test]
    fn a_path_that_is_not_utf8_is_named() {
        let (source, folder) = (copy_of("r-row-names"), tempfile::tempdir().unwrap());
        let odd = folder.path().join(OsStr::from_bytes(b"caf\xe9"));
        fs::rename(source.path(), &odd).unwrap();
        let stderr = bilevel(&odd, &["run", "run.toml"]).stderr;
        assert!(stderr.contains(r"caf\xE9/subset.txt"), "{stderr}");
    }
}
