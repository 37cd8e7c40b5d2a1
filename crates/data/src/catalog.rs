//! The catalogue of named sets, and where their files are kept.

use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use serde::Deserialize;

use crate::error::{DataError, refuse};
use crate::formats::cifar;
use crate::names::Names;

#[derive(Deserialize)]
struct Catalog {
    set: Vec<NamedSet>,
}

static CATALOG: LazyLock<Catalog> =
    LazyLock::new(|| toml::from_str(include_str!("../catalog.toml")).expect("the catalogue is valid"));

/// A data set that a config can ask for by name.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct NamedSet {
    /// Its name in a config, and that of its folder.
    pub name: String,
    /// What it holds.
    pub about: String,
    /// Who made it.
    pub credit: String,
    /// The terms of its use.
    pub licence: String,
    pub(crate) layout: Layout,
    /// The addresses of folders that have its files, in the order in which they are tried.
    #[serde(default)]
    pub sources: Vec<String>,
    /// Where a system package puts its files.
    system_folder: Option<PathBuf>,
    #[serde(default)]
    pub(crate) files: Vec<SetFile>,
    /// The names of the target and the features, for a format that has none.
    #[serde(default)]
    pub(crate) target: String,
    #[serde(default)]
    pub(crate) columns: Vec<String>,
}

/// How the files of a set are read.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Layout {
    /// Inside the program.
    BuiltIn,
    /// Training images and labels, then test images and labels, as IDX files.
    IdxImages,
    /// One LIBSVM file with few zeros.
    Libsvm,
    /// Zip archives of pictures, in a folder for each class.
    Pictures,
    /// The archive of CIFAR-10, or the batches from it.
    Cifar,
}

/// A file of a set, and what a download of it is checked against.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
#[cfg_attr(not(feature = "fetch"), expect(dead_code))]
pub(crate) struct SetFile {
    pub(crate) name: String,
    /// The size and the digest of the content, after any gzip is undone.
    pub(crate) bytes: u64,
    pub(crate) sha256: Option<String>,
    /// Whether they are those of the file as it is served instead.
    #[serde(default)]
    pub(crate) packed: bool,
    /// For a LIBSVM file whose copies are formatted differently, in place of the digest.
    pub(crate) rows: Option<usize>,
    pub(crate) target_mean: Option<f64>,
    #[serde(default)]
    pub(crate) column_means: Vec<f64>,
}

impl SetFile {
    /// The file in `folder`, as it was downloaded or as unpacking tools leave it.
    pub(crate) fn path_in(&self, folder: &Path) -> Option<PathBuf> {
        let unpacked = self.name.trim_end_matches(".gz");
        let names = [&self.name, unpacked, &unpacked.replace("-idx", ".idx")];
        names.iter().map(|name| folder.join(name)).find(|path| path.is_file())
    }
}

impl NamedSet {
    /// Every named set.
    pub fn all() -> &'static [Self] {
        &CATALOG.set
    }

    /// The set of this name, or an error that suggests one.
    pub fn find(name: &str) -> Result<&'static Self, DataError> {
        let names = Names::new("named set", Self::all().iter().map(|set| &set.name));
        Ok(&Self::all()[names.find(name).map_err(|error| error.blame("name"))?])
    }

    /// Whether the set is inside the program, and so has no files.
    pub fn is_built_in(&self) -> bool {
        self.layout == Layout::BuiltIn
    }

    /// The paths of the set's files, from the first folder that has them all: under `data_dir`, under
    /// `$BILEVEL_DATA`, in the user's cache, or where a system package puts them.
    pub fn locate(&self, data_dir: Option<&Path>) -> Result<Vec<PathBuf>, DataError> {
        let folders: Vec<_> = self.folders(data_dir).chain(self.system_folder.clone()).collect();
        let paths_in =
            |folder| self.files.iter().map(|file| file.path_in(folder)).collect::<Option<Vec<_>>>();
        let unpacked = |folder| cifar::batches_in(folder).filter(|_| self.layout == Layout::Cifar);
        if let Some(paths) = folders.iter().find_map(|folder| unpacked(folder).or_else(|| paths_in(folder))) {
            return Ok(paths);
        }
        let describe = |folder: &PathBuf| match self.files.iter().find(|file| file.path_in(folder).is_none())
        {
            Some(file) if folder.is_dir() => format!("{} (which lacks {})", folder.display(), file.name),
            _ => folder.display().to_string(),
        };
        refuse!(
            key = "name",
            "the data set {name:?} was not found in {}. Get it with `bilevel data fetch {name}`, or point \
             `--data-dir` or $BILEVEL_DATA at the folder that holds its folder `{name}`",
            folders.iter().map(describe).collect::<Vec<_>>().join(" or "),
            name = self.name
        )
    }

    pub(crate) fn has_test_rows(&self) -> bool {
        matches!(self.layout, Layout::IdxImages | Layout::Cifar)
    }

    /// The set's own folder in each place where the user keeps data.
    pub(crate) fn folders(&self, data_dir: Option<&Path>) -> impl Iterator<Item = PathBuf> {
        let roots = [
            data_dir.map(Path::to_owned),
            variable("BILEVEL_DATA"),
            cache().map(|cache| cache.join("bilevel")),
        ];
        roots.into_iter().flatten().map(|root| root.join(&self.name))
    }
}

fn variable(name: &str) -> Option<PathBuf> {
    std::env::var_os(name).filter(|value| !value.is_empty()).map(PathBuf::from)
}

fn cache() -> Option<PathBuf> {
    if cfg!(windows) {
        return variable("LOCALAPPDATA");
    }
    let in_home = if cfg!(target_os = "macos") { "Library/Caches" } else { ".cache" };
    variable("XDG_CACHE_HOME").or_else(|| Some(std::env::home_dir()?.join(in_home)))
}
