//! File formats: telling them apart, and reading each into a table.

mod arrays;
mod arrow;
mod binary;
pub(crate) mod cifar;
#[cfg(feature = "hdf5")]
mod hdf5;
pub(crate) mod idx;
pub(crate) mod input;
pub(crate) mod libsvm;
mod lines;
mod npy;
mod npz;
pub(crate) mod pictures;
mod request;
mod sheet;
mod sparse;

use std::path::Path;

pub(crate) use self::arrays::take_target_column;
use self::input::Input;
pub(crate) use self::lines::marked_encoding;
pub(crate) use self::request::{Part, Request, Tables};
pub(crate) use self::sheet::read_frame;
use crate::error::{Result, refuse};
use crate::settings::{DataSettings, Format};

#[cfg(not(feature = "hdf5"))]
pub(crate) const NO_HDF5: &str = "this build has no HDF5; install the HDF5 library (libhdf5-dev on Debian) and build \
                                  again with `--features hdf5`";
const HDF5_MAGIC: &[u8] = b"\x89HDF\r\n\x1a\n";

/// Formats that people may bring and that are not read: how they start, what they are, and the way out.
const FOREIGN: [(&[u8], &str); 8] = [
    (b"\xd0\xcf\x11\xe0", "an old or password-protected Excel file; save it as plain .xlsx or CSV"),
    (b"MATLAB 5.0", "a MATLAB file older than v7.3; save it with `save(..., '-v7.3')`"),
    (b"PARE\x15", "an encrypted Parquet file; save it without encryption"),
    (b"FEA1\0", "a Feather file of version 1; save it again as version 2"),
    (b"SQLite format 3", "a database; export the table as CSV"),
    (b"%PDF-", "a PDF document; save the table as CSV"),
    (b"\xfd7zXZ", "compressed with xz; unpack it, or use gzip or bzip2"),
    (b"\x28\xb5\x2f\xfd", "compressed with zstd; unpack it, or use gzip or bzip2"),
];

/// Reads a file, with the rows that it holds apart.
pub(crate) fn read(path: &Path, request: Request) -> Result<Tables> {
    let mut tables = read_as_detected(path, request).map_err(|error| error.in_file(path))?;
    let Tables { main, validation, test } = &mut tables;
    for table in [Some(main), validation.as_mut(), test.as_mut()].into_iter().flatten() {
        table.origin = path.display().to_string();
        if request.known.is_some() && !request.settings.skip_lines.is_empty() && table.lines.is_some() {
            table
                .notes
                .warnings
                .push("`skip_lines` has passed over the same lines of this file too".to_owned());
        }
        if table.cells.rows() == 0 {
            refuse!("{}: there are no rows of data; check how the file was exported", table.origin);
        }
    }
    Ok(tables)
}

fn read_as_detected(path: &Path, request: Request) -> Result<Tables> {
    let format = request.settings.format.map_or_else(|| detect(path), Ok)?;
    if request.known.is_none() {
        refuse_idle_settings(request.settings, format)?;
    }
    if request.needed_weights().is_some() && matches!(format, Format::Cifar | Format::Pictures | Format::Idx)
    {
        refuse!(key = "weights", "pictures and IDX files have no weights; remove `weights`");
    }
    let table = match format {
        Format::Csv => sheet::read_csv(path, request)?,
        Format::Xlsx => sheet::read_xlsx(path, request)?,
        Format::Parquet => arrow::read_parquet(path, request)?,
        Format::Arrow => arrow::read_ipc(path, request)?,
        Format::Libsvm => libsvm::read(path, request)?,
        Format::Npy => arrays::read_npy(path, request)?,
        Format::Idx => idx::read_table(path, request)?,
        Format::Cifar => cifar::read(path)?,
        Format::Pictures => pictures::read(&[path.to_owned()], request.settings)?,
        Format::Npz => return arrays::read(&mut npz::Archive::open(path)?, path, request),
        #[cfg(feature = "hdf5")]
        Format::Hdf5 => return arrays::read(&mut hdf5::Hdf5File::open(path)?, path, request),
        #[cfg(not(feature = "hdf5"))]
        Format::Hdf5 => refuse!("{NO_HDF5}"),
    };
    Ok(table.into())
}

/// Refuses a setting that would change the data if the training file's format had a use for it.
pub(crate) fn refuse_idle_settings(settings: &DataSettings, format: Format) -> Result<()> {
    use Format::{Arrow, Csv, Hdf5, Libsvm, Npy, Npz, Parquet, Pictures, Xlsx};
    let uses: [(&'static str, bool, &[Format], &str); 5] = [
        ("image_size", settings.image_size.is_some(), &[Pictures], "PNG and JPEG files"),
        (
            "categorical",
            !settings.categorical.is_empty(),
            &[Csv, Xlsx, Parquet, Arrow],
            "CSV, .xlsx, Parquet and Arrow files",
        ),
        ("skip_lines", !settings.skip_lines.is_empty(), &[Csv, Xlsx, Libsvm], "text and .xlsx files"),
        (
            "features",
            settings.features.is_some(),
            &[Npz, Hdf5],
            ".npz and HDF5 files (`drop` leaves out columns)",
        ),
        ("transpose", settings.transpose == Some(true), &[Npy, Npz, Hdf5], "NumPy and HDF5 files"),
    ];
    match uses.iter().find(|(_, is_set, formats, _)| *is_set && !formats.contains(&format)) {
        Some((key, _, _, files)) => refuse!(key = key, "`{key}` is only for {files}; remove it"),
        None => Ok(()),
    }
}

/// The format that the content shows. Names are often wrong or absent, so they play no part.
fn detect(path: &Path) -> Result<Format> {
    if path.is_dir() {
        return Ok(Format::Pictures);
    }
    let mut input = Input::open(path)?;
    let head = input.head(1 << 16)?;
    let starts_at = |offset: usize, magic| head.get(offset..).is_some_and(|rest| rest.starts_with(magic));
    // HDF5 may follow a block of the writer's own, as it does in MATLAB's files.
    let is_hdf5 = starts_at(0, HDF5_MAGIC) || (9..16).any(|power| starts_at(1 << power, HDF5_MAGIC));
    let is_zip = starts_at(0, b"PK\x03\x04") || starts_at(0, b"PK\x05\x06");
    if let (true, Some(compression)) = (is_hdf5 || is_zip, input.compression) {
        refuse!("an archive or HDF5 file cannot be read through {compression}; unpack it first");
    }
    if let Some((_, what)) = FOREIGN.iter().find(|(magic, _)| starts_at(0, magic)) {
        refuse!("the file is {what}");
    }
    match head.as_slice() {
        [] => refuse!("the file is empty; check how it was exported"),
        _ if is_hdf5 => Ok(Format::Hdf5),
        _ if is_zip => npz::Archive::open(path)?.format(),
        _ if starts_at(0, npy::MAGIC) => Ok(Format::Npy),
        _ if starts_at(0, b"PAR1\x15") => Ok(Format::Parquet),
        _ if starts_at(0, b"ARROW1\0") || starts_at(0, b"\xff\xff\xff\xff") => Ok(Format::Arrow),
        [0, 0, 8..=14, 1..=8, ..] => Ok(Format::Idx),
        _ if cifar::resembles(&head, path.metadata()?.len()) => Ok(Format::Cifar),
        _ => detect_text(&marked_encoding(&head).unwrap_or(encoding_rs::UTF_8).decode(&head).0),
    }
}

fn detect_text(head: &str) -> Result<Format> {
    let controls =
        head.chars().filter(|character| character.is_control() && !character.is_whitespace()).count();
    let start = head.trim_start().chars().take(9).collect::<String>().to_lowercase();
    if 20 * controls > head.len().max(100) {
        refuse!(
            "this is binary data in no known format; save it as CSV, .xlsx, Parquet, LIBSVM, .npy, .npz or HDF5"
        );
    } else if ["<!doctype", "<html", "<?xml", "{\"", "[{", "{\n", "[\n", "@relation"]
        .iter()
        .any(|s| start.starts_with(s))
    {
        refuse!(
            "this looks like a web page, XML, JSON or ARFF; save the table as CSV, or set `format = \"csv\"`"
        );
    }
    Ok(if libsvm::resembles(head) { Format::Libsvm } else { Format::Csv })
}

/// Whether the file's name promises a format that cannot hold test rows apart.
pub(crate) fn is_named_as_one_table(path: &Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let extension = name.trim_end_matches(".gz").trim_end_matches(".bz2").rsplit('.').next();
    extension.is_some_and(|extension| {
        ["csv", "tsv", "txt", "xlsx", "parquet", "arrow", "feather", "npy", "svm", "libsvm"]
            .contains(&extension)
    })
}
