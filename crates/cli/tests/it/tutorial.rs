//! Follows docs/tutorial.md: saves its files, runs its commands in a shell, and compares what they print.
//!
//! Its Rust programs are doctests of the library, and its excerpts are from the example plugin.

use std::path::Path;
use std::process::Command;

use crate::Output;

const TUTORIAL: &str = include_str!("../../../../docs/tutorial.md");
const PLUGIN: &str = include_str!("../../../../examples/plugin/src/nudged.rs");

/// The prose before each fenced block, the block's language, and its text.
fn blocks() -> impl Iterator<Item = (&'static str, &'static str, &'static str)> {
    let mut parts = TUTORIAL.split("```");
    std::iter::from_fn(move || {
        let (prose, (language, text)) = (parts.next()?, parts.next()?.split_once('\n')?);
        Some((prose, language, text))
    })
}

fn shell(folder: &Path, command: &str) -> String {
    let own = Path::new(env!("CARGO_BIN_EXE_bilevel")).parent().unwrap();
    let path = format!("{}:{}", own.display(), std::env::var("PATH").unwrap());
    let output = Output::of(Command::new("sh").args(["-c", command]).current_dir(folder).env("PATH", path));
    assert_eq!(output.code, 0, "{command}\n{}", output.stderr);
    output.stdout
}

fn tidy(text: &str) -> String {
    Vec::from_iter(text.split_whitespace()).join(" ")
}

/// Whether a line is the one shown, or starts as it does before `...`. Columns may have other widths.
fn is_shown_as(line: &str, shown: &str) -> bool {
    match shown.strip_suffix("...") {
        Some(start) => tidy(line).starts_with(&tidy(start)),
        None => tidy(line) == tidy(shown),
    }
}

#[test]
fn the_tutorials_commands_print_what_it_shows() {
    let (folder, mut commands) = (tempfile::tempdir().unwrap(), 0);
    for (prose, language, text) in blocks() {
        match language {
            "rust" => {}
            "rust,ignore" => assert!(tidy(PLUGIN).contains(&tidy(text)), "the example plugin lacks\n{text}"),
            "console" => {
                for exchange in format!("\n{text}").split("\n$ ").skip(1) {
                    let (command, shown) = exchange.split_once('\n').unwrap_or((exchange, ""));
                    let printed = shell(folder.path(), command);
                    let mut lines = printed.lines();
                    for shown in shown.lines() {
                        assert!(
                            lines.any(|line| is_shown_as(line, shown)),
                            "{command}\nlacks {shown}\n{printed}"
                        );
                    }
                    commands += 1;
                }
            }
            _ => {
                let name = prose.rsplit_once("Save this as `").and_then(|(_, rest)| rest.split_once('`'));
                let (name, _) =
                    name.unwrap_or_else(|| panic!("this block is neither saved nor run:\n{text}"));
                std::fs::write(folder.path().join(name), text).unwrap();
            }
        }
    }
    assert!(commands > 0 && commands == TUTORIAL.matches("\n$ ").count());
}

#[test]
fn a_lasso_is_tuned_on_a_linfa_dataset_in_fifteen_lines() {
    let is_it =
        |text: &str| ["Lasso::new()", "linfa_datasets", ".fit(", ".predict("].map(|part| text.contains(part));
    let (.., program) = blocks().find(|(.., text)| is_it(text) == [true; 4]).unwrap();
    assert!(program.contains("fn main") && program.lines().count() <= 15);
}
