//! Downloading named sets.

mod client;
mod proxy;

use std::fs::{self, File};
use std::io::{Read, Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use ring::digest;

use crate::catalog::{NamedSet, SetFile};
use crate::error::{DataError, Result, refuse};
use crate::formats::input::Input;
use crate::named;
use crate::table::Table;

/// How to download.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct FetchSettings {
    /// The address of a folder to use in place of the catalogue's sources.
    pub mirror: Option<String>,
    /// A proxy to use in place of the environment's, or an empty text for none. `NO_PROXY` applies to it too.
    pub proxy: Option<String>,
    /// How often to try a source again after a fault that may pass. An attempt that gets further is not counted.
    pub retries: u32,
    /// The pause before the first retry. It doubles each time, up to a minute.
    pub pause: Duration,
    /// How long a server may stay silent.
    pub timeout: Duration,
}

impl Default for FetchSettings {
    fn default() -> Self {
        Self {
            mirror: None,
            proxy: None,
            retries: 3,
            pause: Duration::from_secs(1),
            timeout: Duration::from_secs(30),
        }
    }
}

/// What a download is doing.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum FetchEvent<'a> {
    /// A file is there already, and has passed its check.
    Present(&'a str),
    /// A download begins.
    #[non_exhaustive]
    Started {
        /// The name of the file.
        file: &'a str,
        /// Its size, if the server tells.
        bytes: Option<u64>,
    },
    /// So many bytes of it have arrived.
    Received(u64),
    /// An attempt has failed for this reason.
    Failed(&'a str),
    /// A file has passed its check and is in place.
    Saved(&'a str),
}

/// Why an attempt failed, and whether another at the same source could succeed.
struct Fault {
    reason: String,
    may_pass: bool,
}

impl NamedSet {
    /// Downloads the files that are missing from the set's folder, and returns the folder. It lies under
    /// `data_dir`, or else `$BILEVEL_DATA`, or else the user's cache. No file appears before it is checked.
    /// A download that broke off goes on from the `.part` file that it left.
    pub fn fetch(
        &self,
        data_dir: Option<&Path>,
        settings: &FetchSettings,
        mut report: impl FnMut(FetchEvent),
    ) -> std::result::Result<PathBuf, DataError> {
        if self.is_built_in() {
            refuse!("{:?} is inside the program, so there is nothing to fetch", self.name);
        }
        let Some(folder) = self.folders(data_dir).next() else {
            refuse!("there is no home folder to keep data in; give `--data-dir`, or set $BILEVEL_DATA");
        };
        // Where folders can be locked, a second process waits for the first and then finds the files there.
        let _lock = fs::create_dir_all(&folder)
            .and_then(|()| File::open(&folder))
            .inspect(|folder| drop(folder.lock()));
        for file in &self.files {
            if let Some(path) = file.path_in(&folder) {
                let advice = |error| format!("{}: {error}; move it away and fetch again", path.display());
                self.check(file, &path).map_err(|error| DataError::new(advice(error)))?;
                report(FetchEvent::Present(&file.name));
                continue;
            }
            fs::create_dir_all(&folder).map_err(|error| unwritable(&folder, error))?;
            let part = folder.join(format!("{}.part", file.name));
            self.fetch_file(file, &part, settings, &mut report)?;
            fs::rename(&part, folder.join(&file.name)).map_err(|error| unwritable(&part, error))?;
            report(FetchEvent::Saved(&file.name));
        }
        Ok(folder)
    }

    fn fetch_file(
        &self,
        file: &SetFile,
        path: &Path,
        settings: &FetchSettings,
        report: &mut dyn FnMut(FetchEvent),
    ) -> Result<()> {
        let mut failures = Vec::new();
        for source in settings.mirror.as_ref().map_or(self.sources.as_slice(), std::slice::from_ref) {
            let address = format!("{}/{}", source.trim_end_matches('/'), file.name);
            let (mut attempt, mut furthest) = (0, length(path));
            loop {
                let Err(fault) = self.attempt(&address, file, path, settings, report)? else { return Ok(()) };
                let failure = format!("{address}: {}", fault.reason);
                report(FetchEvent::Failed(&failure));
                if !fault.may_pass || attempt == settings.retries {
                    failures.push(failure);
                    break;
                }
                if length(path) > furthest {
                    (attempt, furthest) = (0, length(path));
                    std::thread::sleep(settings.pause);
                } else {
                    std::thread::sleep(
                        settings.pause.saturating_mul(1 << attempt.min(16)).min(Duration::from_secs(60)),
                    );
                    attempt += 1;
                }
            }
        }
        refuse!(
            "{} could not be fetched ({}). Check the connection and HTTPS_PROXY, name a `--mirror`, or put the \
             file in {} yourself",
            file.name,
            failures.join("; "),
            path.parent().unwrap_or(path).display()
        )
    }

    /// Completes the part at `path` and checks it. A part that is wrong is removed.
    fn attempt(
        &self,
        address: &str,
        file: &SetFile,
        path: &Path,
        settings: &FetchSettings,
        report: &mut dyn FnMut(FetchEvent),
    ) -> Result<std::result::Result<(), Fault>> {
        // Only a digest would notice two different copies that were joined.
        let offset = if file.sha256.is_some() { length(path) } else { 0 };
        if let Err(fault) = download(address, file, (path, offset), settings, report)? {
            return Ok(Err(fault));
        }
        let Err(error) = self.check(file, path) else { return Ok(Ok(())) };
        fs::remove_file(path).map_err(|error| unwritable(path, error))?;
        if offset > 0 {
            // The part may be from a source that compresses differently.
            return self.attempt(address, file, path, settings, report);
        }
        Ok(Err(Fault { reason: error.to_string(), may_pass: false }))
    }

    /// Checks the content rather than the bytes, because copies differ in their compression and formatting.
    fn check(&self, file: &SetFile, path: &Path) -> Result<()> {
        let is_right = match (&file.sha256, file.rows, file.target_mean) {
            (Some(expected), ..) => sha256(path, file).is_ok_and(|found| found == *expected),
            (None, Some(rows), Some(mean)) => {
                named::libsvm(self, path).is_ok_and(|table| has_means(&table, rows, mean, &file.column_means))
            }
            _ => refuse!("the catalogue gives no way to check {}", file.name),
        };
        if !is_right {
            refuse!("the content is not that of {} in the catalogue", file.name);
        }
        Ok(())
    }
}

/// Whether a table has so many rows and these means, which a scaled copy of it would not.
fn has_means(table: &Table, rows: usize, of_target: f64, of_columns: &[f64]) -> bool {
    let mut sums = vec![0.0; table.schema.columns.len()];
    (0..table.cells.rows()).for_each(|row| table.cells.visit(row, |column, value| sums[column] += value));
    let is_near = |sum: f64, mean: f64, share: f64| (sum / rows as f64 - mean).abs() < share * mean.abs();
    table.cells.rows() == rows
        && is_near(table.targets.iter().flatten().sum(), of_target, 1e-3)
        // Copies differ in a few corrected cells.
        && sums.iter().zip(of_columns).all(|(&sum, &mean)| is_near(sum, mean, 2e-2))
}

fn length(path: &Path) -> u64 {
    path.metadata().map_or(0, |metadata| metadata.len())
}

/// The digest of the content, of which no more is read than could be right.
fn sha256(path: &Path, file: &SetFile) -> Result<String> {
    let input: Box<dyn Read> =
        if file.packed { Box::new(File::open(path)?) } else { Box::new(Input::open(path)?) };
    let mut input = input.take(file.bytes + 1);
    let (mut context, mut buffer) = (digest::Context::new(&digest::SHA256), vec![0; 1 << 16]);
    while let length @ 1.. = input.read(&mut buffer)? {
        context.update(&buffer[..length]);
    }
    Ok(context.finish().as_ref().iter().map(|byte| format!("{byte:02x}")).collect())
}

/// Writes the file from `offset` on, or from its start if the server cannot resume.
/// The outer error is a fault of this machine, which no other source would mend.
fn download(
    address: &str,
    file: &SetFile,
    (path, offset): (&Path, u64),
    settings: &FetchSettings,
    report: &mut dyn FnMut(FetchEvent),
) -> Result<std::result::Result<(), Fault>> {
    use ureq::Error::{ConnectionFailed, Io, Protocol, StatusCode, Timeout};
    let response = match client::get(address, offset, settings.proxy.as_deref(), settings.timeout)? {
        Ok(response) => response,
        // Nothing lies beyond the part, so it is whole or wrong.
        Err(StatusCode(416)) if offset > 0 => return Ok(Ok(())),
        Err(error) => {
            let may_pass = matches!(
                error,
                StatusCode(408 | 429 | 500..) | Io(_) | Timeout(_) | ConnectionFailed | Protocol(_)
            );
            return Ok(Err(Fault { reason: error.to_string(), may_pass }));
        }
    };
    // A range other than the one asked for fails the check, and the download then begins again.
    let mut received = if response.status() == 206 { offset } else { 0 };
    let mut body = response.into_body();
    let failed = |error| unwritable(path, error);
    let mut output =
        File::options().write(true).create(true).truncate(received == 0).open(path).map_err(failed)?;
    output.seek(SeekFrom::Start(received)).map_err(failed)?;
    let bytes = body.content_length().map(|rest| rest.saturating_add(received));
    report(FetchEvent::Started { file: &file.name, bytes });
    let (mut reader, mut buffer) = (body.as_reader(), vec![0; 1 << 16]);
    loop {
        let length = match reader.read(&mut buffer) {
            Ok(0) => return output.sync_all().map(Ok).map_err(failed),
            Ok(length) => length,
            Err(error) => return Ok(Err(Fault { reason: error.to_string(), may_pass: true })),
        };
        received += length as u64;
        if received > 2 * file.bytes + (1 << 16) {
            fs::remove_file(path).map_err(failed)?;
            return Ok(Err(Fault {
                reason: "it is far larger than the file should be".to_owned(),
                may_pass: false,
            }));
        }
        output.write_all(&buffer[..length]).map_err(failed)?;
        report(FetchEvent::Received(received));
    }
}

fn unwritable(path: &Path, error: std::io::Error) -> DataError {
    DataError::new(format!("cannot be written ({error}); free some space, or choose another `--data-dir`"))
        .in_file(path)
}
