//! The folder of files that a run writes.

use std::fs::{self, File};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};

use ndarray::aview1;
use ndarray_npy::NpzWriter;

use crate::figure::Figure;
use crate::run_page::run_page;
use crate::tables::{trace_table, write_csv};
use crate::{Finished, StoredCheckpoint, checkpoint, outputs};

const CONFIG: &str = "config.toml";
/// Work of fewer seconds is done again sooner than its files are worth forcing to the disk.
const WORTH_SYNCING: f64 = 1.0;

/// A run folder that could not be made, read or written.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum WriteError {
    /// The folder has files in it.
    #[error("{} is not empty; name another folder with --out, or add --force to write over its files", .0.display())]
    Occupied(PathBuf),
    /// Another process is using the folder.
    #[error("another run is using {}; wait for it, or name another folder with --out", .0.display())]
    Busy(PathBuf),
    /// The folder has files, and is not a comparison's.
    #[error("{} holds something other than a comparison; name another folder with --out", .0.display())]
    Foreign(PathBuf),
    /// There is nothing to go on from.
    #[error("there is no run to resume: {} {reason}; name the run's folder with --out, or leave out --resume", path.display())]
    #[non_exhaustive]
    NotResumable {
        /// The folder or the checkpoint.
        path: PathBuf,
        /// What is wrong with it.
        reason: String,
    },
    /// The system refused.
    #[error("cannot write {}: {source}; make room there, or name another folder with --out", path.display())]
    #[non_exhaustive]
    Io {
        /// The file or folder.
        path: PathBuf,
        /// The system's reason.
        source: io::Error,
    },
}

fn at(path: &Path) -> impl FnOnce(io::Error) -> WriteError {
    move |source| WriteError::Io { path: path.to_owned(), source }
}

/// A folder that has been claimed for one run. Claim it first, so that no work is lost for want of a place.
#[derive(Debug)]
pub struct RunFolder {
    path: PathBuf,
    /// The folder's own handle, which is locked where the system can do that.
    _lock: Option<Lock>,
}

#[derive(Debug)]
struct Lock(File);

impl Drop for Lock {
    /// Closing the handle is not enough while a child that another thread is starting holds a copy of it.
    fn drop(&mut self) {
        let _ = self.0.unlock();
    }
}

/// The name of the `number`-th folder, counted from 1.
fn numbered(parent: &Path, name: &str, number: u64) -> PathBuf {
    parent.join(if number == 1 { name.to_owned() } else { format!("{name}-{number}") })
}

impl RunFolder {
    fn claim(path: &Path) -> Result<Self, WriteError> {
        let handle = File::open(path).ok();
        if let Some(Err(fs::TryLockError::WouldBlock)) = handle.as_ref().map(File::try_lock) {
            return Err(WriteError::Busy(path.to_owned()));
        }
        Ok(Self { path: path.to_owned(), _lock: handle.map(Lock) })
    }

    /// Claims a folder, which must be new or empty unless `overwrite` is set.
    pub fn create(path: &Path, overwrite: bool) -> Result<Self, WriteError> {
        fs::create_dir_all(path).map_err(at(path))?;
        let folder = Self::claim(path)?;
        if !overwrite && fs::read_dir(path).map_err(at(path))?.next().is_some() {
            return Err(WriteError::Occupied(path.to_owned()));
        }
        Ok(folder)
    }

    /// Claims the first of `parent/name`, `parent/name-2` and so on that does not exist.
    pub fn create_numbered(parent: &Path, name: &str) -> Result<Self, WriteError> {
        fs::create_dir_all(parent).map_err(at(parent))?;
        let mut number = 1;
        loop {
            let path = numbered(parent, name, number);
            match fs::create_dir(&path) {
                Err(error) if error.kind() == ErrorKind::AlreadyExists => number += 1,
                made => return made.map_err(at(&path)).and_then(|()| Self::claim(&path)),
            }
        }
    }

    /// Claims the folder of an earlier run.
    pub fn reopen(path: &Path) -> Result<Self, WriteError> {
        if !path.is_dir() {
            return Err(WriteError::NotResumable {
                path: path.to_owned(),
                reason: "is not a folder".to_owned(),
            });
        }
        Self::claim(path)
    }

    /// Claims the most recently used of the folders that [`create_numbered`](Self::create_numbered) has made.
    pub fn reopen_numbered(parent: &Path, name: &str) -> Result<Self, WriteError> {
        // Not the highest number, since a new run fills the gap that a deleted one has left.
        let used = fs::read_dir(parent).into_iter().flatten().flatten().filter_map(|entry| {
            let number = match entry.file_name().to_str()?.strip_prefix(name)? {
                "" => 1,
                rest => rest.strip_prefix('-')?.parse().ok()?,
            };
            let written = fs::metadata(entry.path().join(CONFIG)).or_else(|_| entry.metadata());
            (entry.path() == numbered(parent, name, number))
                .then_some((written.ok()?.modified().ok()?, number))
        });
        Self::reopen(&numbered(parent, name, used.max().map_or(1, |(_, number)| number)))
    }

    /// Claims a folder that is new, empty or an earlier comparison's.
    pub fn for_comparison(path: &Path) -> Result<Self, WriteError> {
        let is_comparison = path.join("cells").is_dir() || path.join("comparison.json").is_file();
        Self::create(path, is_comparison).map_err(|error| match error {
            WriteError::Occupied(path) => WriteError::Foreign(path),
            other => other,
        })
    }

    /// Writes the config of a run that is about to start, and removes what would pass for its result.
    #[doc(hidden)]
    pub fn begin(&self, config: &str, keeps_checkpoint: bool) -> Result<(), WriteError> {
        self.remove_results()?;
        if !keeps_checkpoint {
            let path = self.path.join(checkpoint::FILE);
            outputs::remove(&path).map_err(at(&path))?;
        }
        self.write_file(CONFIG, |out| out.write_all(config.as_bytes()))
    }

    /// Removes what an earlier run or comparison wrote, but for its config, its checkpoint and its cells.
    pub(crate) fn remove_results(&self) -> Result<(), WriteError> {
        outputs::clear(&self.path).map_err(at(&self.path))
    }

    /// Replaces the checkpoint. At every moment the folder has the old one or the new one, whole.
    #[doc(hidden)]
    pub fn write_checkpoint(&self, checkpoint: &StoredCheckpoint) -> Result<(), WriteError> {
        self.files(checkpoint.seconds).write(checkpoint::FILE, |out| checkpoint.write(out))
    }

    /// The checkpoint, or `None` in the folder of a run that was killed before its first one.
    #[doc(hidden)]
    pub fn read_checkpoint(&self) -> Result<Option<StoredCheckpoint>, WriteError> {
        let path = self.path.join(checkpoint::FILE);
        let refuse =
            |reason: &str| WriteError::NotResumable { path: path.clone(), reason: reason.to_owned() };
        // A config that someone wrote by hand is no sign of a run, and must not be written over.
        let is_ours = outputs::stored_config(&self.path).is_some();
        let is_early = |name: &str| (name == CONFIG && is_ours) || name.ends_with(".partial");
        let mut files = fs::read_dir(&self.path).map_err(at(&self.path))?.flatten();
        let is_unfinished = (is_ours || !self.path.join(CONFIG).exists())
            && outputs::listed(&self.path).is_some()
            && !["cells", outputs::SUMMARY].iter().any(|result| self.path.join(result).exists());
        match fs::read(&path) {
            Ok(bytes) => StoredCheckpoint::parse(&bytes).map(Some).map_err(refuse),
            Err(error) if error.kind() == ErrorKind::NotFound && is_unfinished => Ok(None),
            Err(_) if files.all(|file| is_early(&file.file_name().to_string_lossy())) => Ok(None),
            Err(error) => Err(refuse(&format!("cannot be read ({error})"))),
        }
    }

    /// Where the folder is.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Writes a run's files. summary.json comes last, so a folder that has it is whole.
    pub fn write(&self, run: &Finished) -> Result<(), WriteError> {
        if outputs::stored_config(&self.path).is_some_and(|stored| stored == run.config) {
            self.remove_results()?;
        } else {
            self.begin(&run.config, true)?;
        }
        let files = self.files(run.summary.seconds);
        if let Some(model) = &run.model {
            files.write("model.json", |out| writeln!(out, "{model}"))?;
        }
        for (name, text) in &run.report.files {
            files.write(name, |out| writeln!(out, "{text}"))?;
        }
        files.write("solution.npz", |out| {
            let mut archive = NpzWriter::new(out);
            archive.add_array("x", &aview1(&run.report.x)).map_err(io::Error::other)?;
            archive.add_array("y", &aview1(&run.report.y)).map_err(io::Error::other)?;
            archive.finish().map(drop).map_err(io::Error::other)
        })?;
        for table in run.report.tables.iter().chain([&trace_table(run)]) {
            files.write(&format!("{}.csv", table.name), |out| write_csv(table, out))?;
        }
        #[cfg(feature = "hdf5")]
        if run.hdf5 {
            files.replace("run.h5", |path| crate::hdf5::write(run, path).map_err(io::Error::other))?;
        }
        files.write_page(run_page(run))?;
        self.write_file(outputs::SUMMARY, |out| writeln!(out, "{}", run.summary.to_json()))
    }

    /// The writer of what took this many seconds to work out.
    fn files(&self, seconds: f64) -> Files<'_> {
        Files { path: &self.path, syncs: seconds >= WORTH_SYNCING }
    }

    pub(crate) fn write_page(&self, page: io::Result<(String, Vec<Figure>)>) -> Result<(), WriteError> {
        self.files(WORTH_SYNCING).write_page(page)
    }

    pub(crate) fn write_file(
        &self,
        name: &str,
        fill: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
    ) -> Result<(), WriteError> {
        self.files(WORTH_SYNCING).write(name, fill)
    }
}

/// Writes files into a folder, and notes them on its list.
struct Files<'a> {
    path: &'a Path,
    /// Whether each is forced to the disk, so that it outlasts a power cut.
    syncs: bool,
}

impl Files<'_> {
    /// Writes report.html, and each of its figures under figures/.
    fn write_page(&self, page: io::Result<(String, Vec<Figure>)>) -> Result<(), WriteError> {
        let (page, figures) = page.map_err(at(&self.path.join("report.html")))?;
        let folder = self.path.join("figures");
        fs::create_dir_all(&folder).map_err(at(&folder))?;
        for Figure { name, svg, .. } in &figures {
            // XML has no way to write the other characters, and a user's names may hold them.
            let is_xml = |letter| matches!(letter, '\t' | '\n' | '\r' | ' '..='\u{fffd}' | '\u{10000}'..);
            let svg = svg.replace(|letter| !is_xml(letter), "");
            self.write(&format!("figures/{name}.svg"), |out| out.write_all(svg.as_bytes()))?;
        }
        self.write("report.html", |out| out.write_all(page.as_bytes()))
    }

    fn write(
        &self,
        name: &str,
        fill: impl FnOnce(&mut BufWriter<File>) -> io::Result<()>,
    ) -> Result<(), WriteError> {
        self.replace(name, |path| {
            let mut out = BufWriter::new(File::create(path)?);
            fill(&mut out)?;
            out.flush()
        })
    }

    /// Writes under another name and then renames, so that no file is ever seen cut short.
    fn replace(&self, name: &str, write: impl FnOnce(&Path) -> io::Result<()>) -> Result<(), WriteError> {
        let (path, partial) = (self.path.join(name), self.path.join(format!("{name}.partial")));
        if ![CONFIG, checkpoint::FILE].contains(&name) {
            outputs::add(self.path, name).map_err(at(&path))?;
        }
        let written = write(&partial).and_then(|()| {
            if self.syncs {
                File::options().write(true).open(&partial)?.sync_data()?;
            }
            fs::rename(&partial, &path)
        });
        // The first error is the one to report, whether or not the remains can be removed.
        written.inspect_err(|_| drop(fs::remove_file(&partial))).map_err(at(&path))
    }
}
