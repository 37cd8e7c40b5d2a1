//! The `[data]` table of a config.

use std::path::{Path, PathBuf};

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::error::{Result, refuse};
use crate::split::Split;

/// Where the samples come from, and how they are read, split and scaled.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
#[non_exhaustive]
pub struct DataSettings {
    /// A named set, such as "diabetes", "iris", "wine-quality", "bodyfat", "mnist" or "fashion-mnist".
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// One file, or a folder of pictures, whose rows `split` shares out.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub file: Option<PathBuf>,
    /// A file of training rows. Without a `validation` file, `split` takes the validation rows from it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub train: Option<PathBuf>,
    /// A file of validation rows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub validation: Option<PathBuf>,
    /// A file of test rows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub test: Option<PathBuf>,
    /// The column to predict. In .npz and HDF5 files it is an array (default "y").
    #[serde(skip_serializing_if = "Option::is_none")]
    pub target: Option<String>,
    /// The array of features in an .npz or HDF5 file (default "X").
    #[serde(skip_serializing_if = "Option::is_none")]
    pub features: Option<String>,
    /// The column, or the array, that gives each row a weight.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub weights: Option<String>,
    /// The column that identifies each row. It is no feature, and is written beside predictions and suspect rows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    /// Columns to leave out.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub drop: Vec<String>,
    /// Columns of a table to one-hot encode whatever they hold. Columns of plain words need no mention.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub categorical: Vec<String>,
    /// What to do about missing cells (default "refuse").
    #[serde(skip_serializing_if = "Option::is_none")]
    pub missing: Option<Missing>,
    /// How many rows go to training, validation and test (default 60%, 20% and 20%), or a number of folds.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub split: Option<Split>,
    /// Whether rows are drawn at random, by the run's seed, or taken in the file's order (default true).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shuffle: Option<bool>,
    /// How each column is scaled, going by the training rows alone (default "none").
    #[serde(skip_serializing_if = "Option::is_none")]
    pub scale: Option<Scale>,
    /// Replaces the scaled columns with all their monomials up to this degree, the constant included.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub polynomial: Option<u32>,
    /// The format of the files (default: told from their content).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub format: Option<Format>,
    /// The encoding of a text file that has no byte-order mark, such as "windows-1251" (default UTF-8).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub encoding: Option<String>,
    /// The character between the cells of a CSV file; " " means any run of blanks (default: detected).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub delimiter: Option<char>,
    /// The decimal mark of a table, "." or "," (default: detected).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub decimal: Option<char>,
    /// Whether the first row of a table, after `skip_lines`, names the columns (default: detected).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub header: Option<bool>,
    /// Lines to pass over in every file, counted from 1: a row of units, say, or of totals.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub skip_lines: Vec<usize>,
    /// The sheet of a workbook (default: the first that is not hidden).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sheet: Option<String>,
    /// Whether the array of features has one sample a column (default false).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub transpose: Option<bool>,
    /// The side to which PNG and JPEG files are scaled (default 28).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub image_size: Option<usize>,
}

/// How columns are scaled.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Scale {
    /// As they are in the file.
    #[default]
    None,
    /// To mean 0 and standard deviation 1. Sparse data is divided but not shifted.
    Standard,
    /// To the range from -1 to 1. Sparse data is divided but not shifted.
    UnitRange,
}

/// What to do about missing cells.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Missing {
    /// Stop, and say where the first one is.
    #[default]
    Refuse,
    /// Leave out each row that has one.
    Drop,
    /// Fill in the column's mean over the training rows. Rows with no target or weight are left out.
    Mean,
    /// Fill in the column's median over the training rows. Rows with no target or weight are left out.
    Median,
}

/// A file format.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Format {
    /// Text with one row a line, whatever the delimiter.
    Csv,
    /// An Excel workbook.
    Xlsx,
    /// Text lines of `label index:value ...`.
    Libsvm,
    /// One NumPy array.
    Npy,
    /// An archive of NumPy arrays.
    Npz,
    /// HDF5, which includes MATLAB's v7.3 files.
    Hdf5,
    /// The format of MNIST.
    Idx,
    /// The binary format of CIFAR-10.
    Cifar,
    /// PNG and JPEG files in a folder for each class, on disk or in a zip archive.
    Pictures,
    /// Apache Parquet.
    Parquet,
    /// An Apache Arrow file or stream, which is also Feather.
    Arrow,
}

/// The source of the rows that are split.
pub(crate) enum Source<'a> {
    Named(&'a str),
    File { key: &'static str, path: &'a Path },
}

impl DataSettings {
    /// Makes relative paths absolute, reading them from the folder `base`.
    pub fn anchor(&mut self, base: &Path) {
        let paths = [&mut self.file, &mut self.train, &mut self.validation, &mut self.test];
        for path in paths.into_iter().flatten() {
            let joined = base.join(&path);
            *path = std::path::absolute(&joined).unwrap_or(joined);
        }
    }

    /// The first key that is set and means nothing for rows from memory.
    pub(crate) fn key_for_files(&self) -> Option<&'static str> {
        macro_rules! first_set {
            ($($key:ident),+) => {{
                // No `..`, so that a new key must be put on one side or the other.
                let Self { $($key,)+ id: _, drop: _, missing: _, split: _, shuffle: _, scale: _, polynomial: _ } = self;
                let unset = Self::default();
                [$((stringify!($key), *$key != unset.$key)),+].into_iter().find(|key| key.1).map(|key| key.0)
            }};
        }
        first_set!(
            name,
            file,
            train,
            validation,
            test,
            target,
            features,
            weights,
            categorical,
            format,
            encoding,
            delimiter,
            decimal,
            header,
            skip_lines,
            sheet,
            transpose,
            image_size
        )
    }

    pub(crate) fn source(&self) -> Result<Source<'_>> {
        match (&self.name, &self.file, &self.train) {
            (Some(name), None, None) => Ok(Source::Named(name)),
            (None, Some(path), None) => Ok(Source::File { key: "file", path }),
            (None, None, Some(path)) => Ok(Source::File { key: "train", path }),
            (None, None, None) => {
                refuse!(
                    "[data] has no source of training rows; give `name`, `file` or `train`. A run on arrays in \
                     memory stores none, so only a program that passes them again can repeat or resume it"
                )
            }
            (_, file, _) => refuse!(
                key = if file.is_some() { "file" } else { "train" },
                "`name`, `file` and `train` each say where the training rows are; keep one of them"
            ),
        }
    }
}
