//! The list of the results in a folder, so that the next run there removes them, and nothing of the user's.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Component, Path, PathBuf};

const FILE: &str = "outputs.txt";
const HEADING: &str = "# Written by bilevel. The next run in this folder removes the files below.\n";
/// The file that marks a run's folder as whole.
pub(crate) const SUMMARY: &str = "summary.json";

/// What version 0.1.0, which kept no list, wrote beside its figures. Each goes with a text that its config then has.
const UNLISTED: [(&str, &[&str]); 5] = [
    ("", &["report.html", "solution.npz", "trace.csv", "run.h5"]),
    ("", &["model.json", "coefficients.csv", "suspects.csv", "starts.csv"]),
    ("[problem.x", &["variables.csv"]),
    ("kind = \"few-shot\"", &["groups.csv"]),
    ("kind = \"architecture-search\"", &["cells.csv", "cell.json"]),
];

/// The config that a run wrote in the folder. One written by hand seldom begins with its format.
pub(crate) fn stored_config(folder: &Path) -> Option<String> {
    fs::read_to_string(folder.join("config.toml")).ok().filter(|text| text.starts_with("format = "))
}

/// The names on the folder's list, if it has one.
pub(crate) fn listed(folder: &Path) -> Option<Vec<String>> {
    let text = fs::read_to_string(folder.join(FILE)).ok()?;
    let whole_lines =
        text.strip_prefix(HEADING)?.split_inclusive('\n').filter_map(|line| line.strip_suffix('\n'));
    Some(whole_lines.map(String::from).collect())
}

/// Notes a file that is about to be written.
pub(crate) fn add(folder: &Path, name: &str) -> io::Result<()> {
    match listed(folder) {
        Some(names) if names.iter().any(|own| own == name) => return Ok(()),
        Some(_) => {}
        None => start_list(folder)?,
    }
    File::options().append(true).open(folder.join(FILE))?.write_all(format!("{name}\n").as_bytes())
}

/// Removes the results, beginning with the one that marks them as whole, and leaves an empty list.
pub(crate) fn clear(folder: &Path) -> io::Result<()> {
    let names = match listed(folder) {
        Some(names) if names.is_empty() => return remove(&folder.join(SUMMARY)),
        Some(names) => names.into_iter().flat_map(|name| [format!("{name}.partial"), name]).collect(),
        None => unlisted(folder),
    };
    remove(&folder.join(SUMMARY))?;
    names.iter().filter_map(|name| inside(folder, name)).try_for_each(|path| remove(&path))?;
    start_list(folder)
}

/// Removes a file, if it is there.
pub(crate) fn remove(path: &Path) -> io::Result<()> {
    fs::remove_file(path)
        .or_else(|error| if error.kind() == io::ErrorKind::NotFound { Ok(()) } else { Err(error) })
}

fn start_list(folder: &Path) -> io::Result<()> {
    let partial = folder.join(format!("{FILE}.partial"));
    fs::write(&partial, HEADING).and_then(|()| fs::rename(&partial, folder.join(FILE)))
}

fn unlisted(folder: &Path) -> Vec<String> {
    // A report holds the text of each of its figures.
    let page = fs::read_to_string(folder.join("report.html")).unwrap_or_default();
    let is_shown = |name: &String| {
        fs::read_to_string(folder.join(name)).is_ok_and(|svg| svg.starts_with("<svg") && page.contains(&svg))
    };
    let figures = fs::read_dir(folder.join("figures")).into_iter().flatten().flatten();
    let figures = figures.map(|figure| format!("figures/{}", figure.file_name().to_string_lossy()));
    let edited =
        || fs::read_to_string(folder.join("config.toml")).ok().filter(|_| folder.join(SUMMARY).exists());
    let config = stored_config(folder).or_else(edited);
    let files =
        UNLISTED.iter().filter(|(sign, _)| config.as_ref().is_some_and(|config| config.contains(sign)));
    figures
        .filter(is_shown)
        .chain(files.flat_map(|(_, names)| names.iter().map(|&name| name.to_owned())))
        .collect()
}

/// The path of a listed file, unless it leads out of the folder, which may have come from anyone.
fn inside(folder: &Path, name: &str) -> Option<PathBuf> {
    let is_plain = Path::new(name).components().all(|part| matches!(part, Component::Normal(_)));
    let path = folder.join(name);
    let is_inside = path.parent()?.canonicalize().ok()?.starts_with(folder.canonicalize().ok()?);
    (is_plain && is_inside && !path.is_dir()).then_some(path)
}
