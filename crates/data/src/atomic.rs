//! Files that appear whole or not at all.

use std::fs::{self, File};
use std::io;
use std::path::Path;

/// Has `write` make a file beside `path`, and moves it there only if all went well.
///
/// A file that is replaced keeps its permissions, and a link to it stays one. A pipe or a device is written directly.
pub fn write_whole(path: &Path, write: impl FnOnce(&Path) -> io::Result<()>) -> io::Result<()> {
    let earlier = path.metadata().ok();
    if earlier.as_ref().is_some_and(|earlier| !earlier.is_file()) {
        return write(path);
    }
    let path = path.canonicalize().unwrap_or_else(|_| path.to_owned());
    let mut name = path.file_name().unwrap_or_default().to_owned();
    name.push(format!(".{}.part", std::process::id()));
    let partial = path.with_file_name(name);
    let outcome = write(&partial).and_then(|()| {
        File::options().write(true).open(&partial)?.sync_all()?;
        earlier.map_or(Ok(()), |earlier| fs::set_permissions(&partial, earlier.permissions()))?;
        fs::rename(&partial, &path)
    });
    // The first fault is the one to report, and there may be nothing to remove.
    outcome.inspect_err(|_| drop(fs::remove_file(&partial)))
}
