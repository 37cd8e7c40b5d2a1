//! Finds import cycles among the files of a crate.
//!
//! A file imports another if it names an item that the other defines, through any chain of re-exports. To declare a
//! module is not to import it. Test code is left out, and so are calls of methods, which only the compiler can resolve.

mod modules;

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use modules::Modules;

/// Files of which each imports all the others, directly or not. Each comes with those that it imports directly, and
/// one name that it takes from them.
pub type Cycle = BTreeMap<PathBuf, BTreeMap<PathBuf, String>>;

/// The cycles of the crate whose first file is `root`. `read` gives a file's text, if there is such a file.
///
/// # Panics
/// If a module's file is missing, or is not Rust.
pub fn cycles(root: &Path, read: &dyn Fn(&Path) -> Option<String>) -> Vec<Cycle> {
    let imports = Modules::read(root, read).imports();
    let reached_from = |file: &PathBuf| {
        let (mut reached, mut pending) = (BTreeSet::new(), vec![file]);
        while let Some(file) = pending.pop() {
            pending.extend(imports[file].keys().filter(|&other| reached.insert(other.clone())));
        }
        reached
    };
    let reach: BTreeMap<_, _> = imports.keys().map(|file| (file, reached_from(file))).collect();
    let components: BTreeSet<Vec<&PathBuf>> = reach
        .iter()
        .map(|(&file, reached)| reached.iter().filter(|&other| reach[other].contains(file)).collect())
        .collect();
    let cycle = |files: &Vec<&PathBuf>| {
        let within = |&file: &&PathBuf| {
            let mut own = imports[file].clone();
            own.retain(|other, _| files.contains(&other));
            (file.clone(), own)
        };
        files.iter().map(within).collect()
    };
    components.iter().filter(|files| !files.is_empty()).map(cycle).collect()
}
