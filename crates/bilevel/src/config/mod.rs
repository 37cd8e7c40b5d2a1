//! A config as the user wrote it: reading it, changing it, and pointing at its lines.

mod choice;
pub(crate) mod compare;
mod merge;
mod sections;

use std::fmt::Debug;
use std::panic::RefUnwindSafe;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bilevel_core::{Context, SettingError};
use bilevel_data::{DataSettings, decode_text};
use bilevel_network::Ranks;
pub(crate) use choice::Rule;
pub(crate) use sections::Sections;
use toml::de::{DeTable, DeValue};
use toml::{Table, Value};

use crate::error::Place;
use crate::{Error, ErrorKind, Preset};

/// The most characters of a line that an error repeats.
const QUOTED_CHARACTERS: usize = 160;

/// A value for the context of each run.
pub(crate) trait Input: Debug + Send + Sync + RefUnwindSafe {
    fn add_to(&self, context: Context) -> Context;
}

impl<T: Clone + Debug + Send + Sync + RefUnwindSafe + 'static> Input for T {
    fn add_to(&self, context: Context) -> Context {
        context.with_input(self.clone())
    }
}

/// A parsed TOML config, which remembers where each setting was written.
#[derive(Clone, Debug)]
pub struct Config {
    pub(crate) table: Table,
    /// The folder to which paths in it are relative.
    pub(crate) folder: PathBuf,
    pub(crate) data_dir: Option<PathBuf>,
    pub(crate) threads: Option<usize>,
    pub(crate) ranks: Option<Ranks>,
    pub(crate) inputs: Vec<Arc<dyn Input>>,
    source: String,
    text: String,
    /// The path of each key that [`Config::set`] wrote, with the whole assignment.
    assignments: Vec<(String, String)>,
    /// The top-level keys that [`Config::merge`] changed.
    merged: Vec<String>,
}

impl Config {
    /// Reads TOML text. Paths in it are relative to the current folder.
    pub fn parse(text: &str) -> Result<Self, Error> {
        Self::from_text(text, "the config", Path::new("."))
    }

    /// Reads a file, or the preset of that name if there is no such file.
    pub fn open(file_or_preset: impl AsRef<Path>) -> Result<Self, Error> {
        let path = file_or_preset.as_ref();
        let name = path.display().to_string();
        let is_bare = path.components().count() == 1 && path.extension().is_none();
        if is_bare && !path.is_file() {
            let preset = Preset::find(&name)
                .map_err(|error| Error::new(format!("there is no file `{name}`, and {error}")))?;
            return Self::from_text(preset.text, &format!("preset {name}"), Path::new("."));
        }
        let bytes = std::fs::read(path).map_err(|error| {
            Error::new(format!("cannot read the config {name}: {error}; name a TOML file, or a preset"))
                .of_kind(ErrorKind::Io)
        })?;
        let text = decode_text(&bytes).map_err(|error| Error::new(format!("{name}: {error}")))?;
        let folder = path.parent().filter(|folder| !folder.as_os_str().is_empty());
        Self::from_text(&text, &name, folder.unwrap_or(Path::new(".")))
    }

    fn from_text(text: &str, source: &str, folder: &Path) -> Result<Self, Error> {
        let mut config = Self {
            table: Table::new(),
            folder: std::path::absolute(folder).unwrap_or_else(|_| folder.to_owned()),
            data_dir: None,
            threads: None,
            ranks: None,
            inputs: Vec::new(),
            source: source.to_owned(),
            text: text.trim_start_matches('\u{feff}').to_owned(),
            assignments: Vec::new(),
            merged: Vec::new(),
        };
        config.table = config.text.parse().map_err(|error: toml::de::Error| {
            let place = error.span().map(|span| config.line_at(span.start));
            Error::at(format!("this is not valid TOML: {}", explain(&error, &config.text)), place)
        })?;
        Ok(config)
    }

    /// Changes one setting, written as `table.key=value`. The value is TOML, or else a bare string.
    pub fn set(&mut self, assignment: &str) -> Result<(), Error> {
        let fault = |message: &str| Error::at(message, Some(Place::Assignment(assignment.to_owned())));
        let shape = "a change must be written as key=value, such as driver.step=0.1";
        let (path, text) = assignment.split_once('=').ok_or_else(|| fault(shape))?;
        let keys: Vec<&str> = path.split('.').map(str::trim).collect();
        let (last, tables) = keys.split_last().filter(|_| !keys.contains(&"")).ok_or_else(|| fault(shape))?;
        let value = match text.trim().parse::<Value>() {
            Ok(value) => value,
            Err(error) if text.trim().starts_with(['[', '{', '"']) => {
                return Err(fault(&format!("the value is not valid TOML: {}", explain(&error, text.trim()))));
            }
            Err(_) => Value::from(text.trim()),
        };
        let mut table = &mut self.table;
        for &key in tables {
            let inner = table.entry(key).or_insert_with(|| Table::new().into()).as_table_mut();
            table = inner.ok_or_else(|| {
                fault(&format!("`{key}` is not a table, so it has no keys; set it as a whole"))
            })?;
        }
        table.insert((*last).to_owned(), value);
        self.assignments.push((keys.join("."), assignment.to_owned()));
        Ok(())
    }

    /// Lays tables over the config's own, key by key. One that names another `kind` replaces the old one.
    pub fn merge(&mut self, changes: Table) {
        // Its line would no longer be where a changed key was written.
        self.merged.extend(changes.keys().cloned());
        merge::merge(&mut self.table, changes);
    }

    /// The `[data]` table, with its paths made absolute.
    pub fn data_settings(&self) -> Result<DataSettings, Error> {
        let sections = Sections::read(&self.table).map_err(|error| self.blame(&error))?;
        let mut settings = sections.data.unwrap_or_default();
        settings.anchor(&self.folder);
        Ok(settings)
    }

    /// Data settings after assignments such as `data.missing=drop`.
    pub(crate) fn changed_data(
        settings: &DataSettings,
        changes: &[impl AsRef<str>],
    ) -> Result<DataSettings, Error> {
        let mut config = Self::parse("")?;
        let table = Value::try_from(settings).map_err(|error| Error::new(error.to_string()))?;
        config.table.insert("data".to_owned(), table);
        changes.iter().try_for_each(|change| config.set(change.as_ref()))?;
        let sections = match config.table.keys().find(|&key| key != "data") {
            Some(key) => Err(SettingError::at(key, "only the keys of `data` can be changed here")),
            None => Sections::read(&config.table),
        };
        Ok(sections.map_err(|error| config.blame(&error))?.data.unwrap_or_default())
    }

    /// Names the folder in which named data sets are looked for first.
    pub fn set_data_dir(&mut self, folder: impl Into<PathBuf>) {
        self.data_dir = Some(folder.into());
    }

    /// Limits the threads of the experiment, which changes no result. The default is one for each core.
    pub fn set_threads(&mut self, threads: std::num::NonZeroUsize) {
        self.threads = Some(threads.get());
    }

    /// Makes this process one rank of an MPI [`Job`](crate::Job). Every rank must then make the same calls.
    pub fn set_ranks(&mut self, ranks: Ranks) {
        self.ranks = Some(ranks);
    }

    /// Hands the plugins a value, which they find by its type with [`Context::input`].
    #[doc(hidden)]
    pub fn add_input(&mut self, input: impl Clone + Debug + Send + Sync + RefUnwindSafe + 'static) {
        self.inputs.push(Arc::new(input));
    }

    /// Adds to an error the place where its key was written, or else the nearest table around it.
    pub(crate) fn blame(&self, error: &SettingError) -> Error {
        self.locate(error.clone().into())
    }

    /// As [`blame`](Self::blame), for an error of any kind.
    pub(crate) fn locate(&self, error: Error) -> Error {
        let Some(key) = error.key() else { return error };
        let keys: Vec<&str> = key.split('.').map(|key| key.split('[').next().unwrap_or(key)).collect();
        let is_merged = self.merged.iter().any(|table| table == keys[0]);
        let (depth, line) = if is_merged { (1, None) } else { self.find_line(&keys) };
        let assignment = self.assignments.iter().rev().find(|(path, _)| {
            let shared = path.split('.').zip(&keys).take_while(|(own, key)| own == *key).count();
            shared == path.split('.').count() || shared > depth
        });
        error.or_at(assignment.map(|(_, whole)| Place::Assignment(whole.clone())).or(line))
    }

    /// How many of the nested keys the text has, and the line of the last of those.
    fn find_line(&self, keys: &[&str]) -> (usize, Option<Place>) {
        let Ok(document) = DeTable::parse(&self.text) else { return (0, None) };
        let (mut table, mut found) = (document.get_ref(), (0, None));
        for (depth, &key) in keys.iter().enumerate() {
            let Some((name, value)) = table.iter().find(|(name, _)| name.get_ref() == key) else { break };
            found = (depth + 1, Some(self.line_at(name.span().start)));
            let DeValue::Table(inner) = value.get_ref() else { break };
            table = inner;
        }
        found
    }

    fn line_at(&self, offset: usize) -> Place {
        let index = self.text.bytes().take(offset).filter(|&byte| byte == b'\n').count();
        let line = self.text.lines().nth(index).unwrap_or_default().trim();
        let text = line.chars().filter(|letter| !letter.is_control()).take(QUOTED_CHARACTERS).collect();
        Place::Line { file: self.source.clone(), number: index + 1, text }
    }
}

/// The parser's message, with advice where a Windows path is the likely cause.
fn explain(error: &toml::de::Error, text: &str) -> String {
    let before = error.span().and_then(|span| text.get(..span.end)).unwrap_or_default();
    let is_escape = ["unicode", "escape", "hexadecimal"].iter().any(|word| error.message().contains(word));
    if is_escape && before.lines().next_back().is_some_and(|line| line.contains('\\')) {
        return "in double quotes a backslash starts an escape; write a path in single quotes, or with /"
            .to_owned();
    }
    error.message().to_owned()
}
