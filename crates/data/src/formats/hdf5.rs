//! HDF5 files, through the HDF5 library.

use std::path::{Path, PathBuf};

use hdf5::dataset::Layout;
use hdf5::types::{FixedAscii, FixedUnicode, TypeDescriptor, VarLenAscii, VarLenUnicode};
use hdf5::{Dataset, File, H5Type, LocationType};
use ndarray::ArrayViewD;

use super::arrays::Container;
use super::binary::Array;
use super::input;
use crate::error::{DataError, Result, refuse};
use crate::limits;
use crate::table::Levels;

const LONGEST_WORD: usize = 256;
const MOST_GROUPS: usize = 10_000;

pub(super) struct Hdf5File {
    file: File,
    folder: PathBuf,
    names: Vec<String>,
}

impl Hdf5File {
    pub(super) fn open(path: &Path) -> Result<Self> {
        input::open_file(path)?;
        let file = File::open(path).map_err(unreadable)?;
        let names = list_arrays(&file).map_err(unreadable)?;
        Ok(Self { file, folder: path.parent().unwrap_or(path).to_owned(), names })
    }

    /// Refuses an array whose values are not there, since the library would give zeros for them.
    fn check_stored(&self, dataset: &Dataset, bytes: f64) -> Result<()> {
        if dataset.layout() != Layout::Virtual {
            let stored = dataset.storage_size() as f64;
            let is_hollow = dataset.filters().is_empty() && bytes > (500.0 * stored).max(f64::from(64 << 20));
            if is_hollow || (stored == 0.0 && dataset.size() > 0) {
                refuse!("it was never written, or only in small part; save the values in it");
            }
            return Ok(());
        }
        let sources = virtual_sources(dataset).map_err(unreadable)?;
        if sources.is_empty() {
            refuse!("it is a virtual array with no sources; save the values in it");
        }
        for (path, name) in &sources {
            let path = Path::new(path);
            let has_it = |path: PathBuf| File::open(path).is_ok_and(|file| file.dataset(name).is_ok());
            let places = [self.folder.join(path), self.folder.join(path.file_name().unwrap_or_default())];
            let is_there = if path == Path::new(".") {
                self.file.dataset(name).is_ok()
            } else {
                places.into_iter().any(has_it)
            };
            if !is_there {
                refuse!(
                    "it is a virtual array, and its source {name:?} in {path:?} is gone; put that beside this file"
                );
            }
        }
        Ok(())
    }
}

/// The file and the array of each source of a virtual array.
#[allow(unsafe_code, reason = "the wrapper's `get_virtual_map` fails on the selections that h5py writes")]
fn virtual_sources(dataset: &Dataset) -> hdf5::Result<Vec<(String, String)>> {
    use hdf5_sys::h5p::{H5Pget_virtual_count, H5Pget_virtual_dsetname, H5Pget_virtual_filename};
    let list = dataset.dcpl()?;
    hdf5::sync::sync(|| {
        let mut count = 0;
        // SAFETY: the list is open, the library's lock is held, and `count` outlives the call.
        if unsafe { H5Pget_virtual_count(list.id(), &raw mut count) } < 0 {
            return Err("the sources cannot be listed".into());
        }
        let source = |index| {
            let (mut file, mut array) = ([0_u8; 4096], [0_u8; 4096]);
            // SAFETY: as above, and the library writes no more than the length that it is given.
            unsafe {
                H5Pget_virtual_filename(list.id(), index, file.as_mut_ptr().cast(), file.len());
                H5Pget_virtual_dsetname(list.id(), index, array.as_mut_ptr().cast(), array.len());
            }
            let text = |bytes: &[u8]| {
                String::from_utf8_lossy(bytes).split('\0').next().unwrap_or_default().to_owned()
            };
            (text(&file), text(&array))
        };
        Ok((0..count).map(source).collect())
    })
}

/// The path of everything but groups. Links may form a cycle, so no group is entered from within itself.
fn list_arrays(file: &File) -> hdf5::Result<Vec<String>> {
    let mut names = Vec::new();
    let mut groups = vec![(String::new(), file.loc_info()?.token)];
    for next in 0..MOST_GROUPS {
        let Some((prefix, _)) = groups.get(next).cloned() else { break };
        let group = file.group(&format!("/{prefix}"))?;
        // MATLAB keeps its bookkeeping under names such as `#refs#`.
        for member in group.member_names()?.iter().filter(|member| !member.starts_with('#')) {
            match group.loc_info_by_name(member) {
                Ok(info) if info.loc_type == LocationType::Group => {
                    if !groups.iter().any(|(above, token)| *token == info.token && prefix.starts_with(above))
                    {
                        groups.push((format!("{prefix}{member}/"), info.token));
                    }
                }
                // What cannot be opened is listed too, and explained if it is asked for.
                _ => names.push(format!("{prefix}{member}")),
            }
        }
    }
    Ok(names)
}

impl Container for Hdf5File {
    const FORMAT: &'static str = "HDF5";

    fn names(&self) -> Vec<String> {
        self.names.clone()
    }

    fn attribute(&self, group: &str, name: &str) -> Option<Array> {
        let attribute = self.file.group(&format!("/{group}")).ok()?.attr(name).ok()?;
        let (values, levels) = match attribute.dtype().ok()?.to_descriptor().ok()? {
            TypeDescriptor::VarLenUnicode => words(&attribute, VarLenUnicode::as_bytes).ok()?,
            TypeDescriptor::VarLenAscii => words(&attribute, VarLenAscii::as_bytes).ok()?,
            TypeDescriptor::FixedAscii(_) => words(&attribute, FixedAscii::<LONGEST_WORD>::as_bytes).ok()?,
            _ => (attribute.read_raw().ok()?, None),
        };
        Some(Array { shape: vec![values.len()], values, levels })
    }

    fn array(&mut self, name: &str) -> Result<Array> {
        let dataset = self.file.dataset(name).map_err(unreadable)?;
        let shape = dataset.get_shape().map_err(unreadable)?;
        let dtype = dataset.dtype().map_err(unreadable)?;
        let length: f64 = shape.iter().map(|&length| length.max(1) as f64).product();
        limits::check_memory(length, || format!("an array of shape {shape:?}"))?;
        self.check_stored(&dataset, length * dtype.size() as f64)?;

        let matlab_class = dataset.attr("MATLAB_class").ok();
        let class = matlab_class.as_ref().and_then(|class| class.read_scalar::<FixedAscii<32>>().ok());
        if class.is_some_and(|class| !is_numeric_class(&class)) || dataset.attr("MATLAB_empty").is_ok() {
            refuse!("it is empty, or MATLAB text, a table or an object; save a matrix of numbers");
        }
        let (values, levels) = match dtype.to_descriptor() {
            // The library converts floats that Rust has no type for, and gives the numbers of an enum.
            Ok(
                TypeDescriptor::Integer(_)
                | TypeDescriptor::Unsigned(_)
                | TypeDescriptor::Float(_)
                | TypeDescriptor::Enum(_),
            )
            | Err(_) => (dataset.read_raw().map_err(unreadable)?, None),
            Ok(TypeDescriptor::Boolean) => {
                (dataset.read_raw::<bool>().map_err(unreadable)?.into_iter().map(f64::from).collect(), None)
            }
            Ok(TypeDescriptor::VarLenUnicode) => words(&dataset, VarLenUnicode::as_bytes)?,
            Ok(TypeDescriptor::VarLenAscii) => words(&dataset, VarLenAscii::as_bytes)?,
            Ok(TypeDescriptor::FixedAscii(..=LONGEST_WORD)) => {
                words(&dataset, FixedAscii::<LONGEST_WORD>::as_bytes)?
            }
            Ok(TypeDescriptor::FixedUnicode(..=LONGEST_WORD)) => {
                words(&dataset, FixedUnicode::<LONGEST_WORD>::as_bytes)?
            }
            Ok(_) => {
                refuse!("it holds neither real numbers nor short labels; save it as a plain array of floats")
            }
        };
        if values.len() != shape.iter().product::<usize>() || values.is_empty() {
            refuse!("it has no values; save one sample a row");
        }
        if matlab_class.is_none() {
            return Ok(Array { shape, values, levels });
        }
        // MATLAB stores its columns as the file's rows.
        let turned =
            ArrayViewD::from_shape(shape, &values).expect("the values fill the shape").reversed_axes();
        Ok(Array { shape: turned.shape().to_vec(), values: turned.iter().copied().collect(), levels })
    }
}

fn is_numeric_class(class: &str) -> bool {
    ["double", "single", "logical", "int", "uint"].iter().any(|numeric| class.starts_with(numeric))
}

fn words<T: H5Type>(
    dataset: &hdf5::Container,
    bytes: impl Fn(&T) -> &[u8],
) -> Result<(Vec<f64>, Option<Vec<String>>)> {
    limits::check_memory(dataset.size() as f64 * size_of::<T>() as f64 / 8.0, || "the text".to_owned())?;
    let mut levels = Levels::default();
    let words = dataset.read_raw::<T>().map_err(unreadable)?;
    let codes = words.iter().map(|word| levels.code(&String::from_utf8_lossy(bytes(word)))).collect();
    Ok((codes, Some(levels.words)))
}

fn unreadable(error: hdf5::Error) -> DataError {
    let (major, minor, patch) = hdf5::library_version();
    let detail = error.to_string();
    let advice = if detail.contains("filter") || detail.contains("plugin") || detail.contains("directory") {
        "it needs a compression filter that is not installed, or is damaged; save it with gzip or lzf"
    } else if detail.contains("to lock") {
        "another program has it open for writing; close it there"
    } else if detail.contains("truncated") {
        "it is cut short; copy it again"
    } else {
        "it is damaged, or written in a newer layout; save it again (in h5py, with libver=\"earliest\")"
    };
    DataError::new(format!(
        "HDF5 {major}.{minor}.{patch} cannot read it: {advice}. The library says: {detail}"
    ))
}
