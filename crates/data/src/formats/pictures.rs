//! PNG and JPEG files in a folder for each class, on disk or in a zip archive.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};

use ndarray::Array2;
use zip::ZipArchive;

use super::input::{self, damaged};
use crate::error::{Result, refuse};
use crate::limits;
use crate::settings::DataSettings;
use crate::table::{Cells, Column, Levels, Schema, Table};

const USUAL_SIDE: usize = 28;
const LONGEST_SIDE: usize = 512;
/// The most bytes of one picture's file, and the most folders that it may lie under.
const LARGEST_FILE: u64 = 1 << 26;
const DEEPEST: usize = 16;

/// Whether a path with `/` between its parts names a picture. Archives made on a Mac have hidden twins of each.
pub(super) fn is_picture(path: &str) -> bool {
    let lowered = path.to_lowercase();
    let is_hidden = path.split('/').any(|part| part.starts_with('.') || part == "__MACOSX");
    !is_hidden && [".png", ".jpg", ".jpeg"].iter().any(|extension| lowered.ends_with(extension))
}

/// Reads folders or archives as one table. A class is the path of its folder, and a picture whose path an earlier
/// source had is passed over.
pub(crate) fn read(sources: &[PathBuf], settings: &DataSettings) -> Result<Table> {
    let side = settings.image_size.unwrap_or(USUAL_SIDE);
    if !(1..=LONGEST_SIDE).contains(&side) {
        refuse!(key = "image_size", "`image_size` must be from 1 to {LONGEST_SIDE}");
    }
    let mut pictures = BTreeMap::new();
    let mut take = |name: &str, file: &mut dyn Read| -> Result<()> {
        if !pictures.contains_key(name) {
            let mut bytes = Vec::new();
            file.take(LARGEST_FILE).read_to_end(&mut bytes)?;
            limits::check_shape(pictures.len() + 1, side * side)?;
            pictures.insert(name.to_owned(), decode(&bytes, side).map_err(|error| error.at(name))?);
        }
        Ok(())
    };
    for source in sources {
        if source.is_dir() { walk(source, "", &mut take)? } else { unzip(source, &mut take)? }
    }
    let (mut classes, mut targets) = (Levels::default(), Vec::new());
    for name in pictures.keys() {
        let Some((class, _)) = name.rsplit_once('/') else {
            refuse!("{name} is in no class's folder; give each class a folder of its own");
        };
        targets.push(classes.code(class));
    }
    if targets.is_empty() {
        refuse!(
            "this folder has no PNG or JPEG files in folders of classes; name a data file, or such a folder"
        );
    }
    let bytes =
        Array2::from_shape_vec((targets.len(), side * side), pictures.into_values().flatten().collect());
    let cells = Cells::Bytes { bytes: bytes.expect("each picture fills a row"), divisor: 255.0 };
    let mut table = Table::new("pictures", Schema::numbered(0, side * side), cells);
    table.notes.guesses.push(format!("pictures are made grey, scaled to {side} x {side} and divided by 255"));
    table.set_targets(Column { levels: Some(classes.words), ..Column::numeric("label") }, targets)?;
    Ok(table)
}

type Take<'a> = dyn FnMut(&str, &mut dyn Read) -> Result<()> + 'a;

fn walk(folder: &Path, prefix: &str, take: &mut Take<'_>) -> Result<()> {
    if prefix.matches('/').count() > DEEPEST {
        refuse!("the folders are nested over {DEEPEST} deep; remove any link that leads in a circle");
    }
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        let name = format!("{prefix}{}", path.file_name().unwrap_or_default().to_string_lossy());
        if path.is_dir() {
            walk(&path, &format!("{name}/"), take)?;
        } else if is_picture(&name) {
            take(&name, &mut input::open_file(&path)?)?;
        }
    }
    Ok(())
}

fn unzip(path: &Path, take: &mut Take<'_>) -> Result<()> {
    let mut archive = ZipArchive::new(BufReader::new(input::open_file(path)?)).map_err(damaged)?;
    let names: Vec<String> = archive
        .file_names()
        .filter_map(|name| Some(name.ok()?.into_owned()))
        .filter(|name| is_picture(name))
        .collect();
    // An archive usually wraps everything in one folder, which is no part of any class's name.
    let roots = BTreeSet::from_iter(names.iter().map(|name| name.split_once('/').map(|(root, _)| root)));
    let skipped = if let [Some(root)] = Vec::from_iter(roots)[..] { root.len() + 1 } else { 0 };
    names.iter().try_for_each(|name| take(&name[skipped..], &mut archive.by_name(name).map_err(damaged)?))
}

#[cfg(feature = "images")]
fn decode(bytes: &[u8], side: usize) -> Result<Vec<u8>> {
    use image::imageops::{FilterType, resize};
    let picture = match image::load_from_memory(bytes) {
        Ok(picture) => picture.into_luma_alpha8(),
        Err(error) => refuse!("it cannot be read as a picture ({error}); remove it, or save it again"),
    };
    // What is transparent lies on white paper.
    let grey = image::GrayImage::from_fn(picture.width(), picture.height(), |x, y| {
        let [light, cover] = picture[(x, y)].0.map(u16::from);
        [(255 - (255 - light) * cover / 255) as u8].into()
    });
    Ok(resize(&grey, side as u32, side as u32, FilterType::Triangle).into_raw())
}

#[cfg(not(feature = "images"))]
fn decode(_: &[u8], _: usize) -> Result<Vec<u8>> {
    refuse!("this build cannot read pictures; build again with `--features neural`")
}
