//! NumPy's `.npz`: a zip archive of `.npy` files.

use std::fs::File;
use std::io::{self, BufReader, Read};
use std::path::Path;

use zip::ZipArchive;

use super::arrays::Container;
use super::binary::Array;
use super::input::{self, damaged};
use super::{npy, pictures};
use crate::deal::Stride;
use crate::error::{Result, refuse};
use crate::limits;
use crate::names::list;
use crate::settings::Format;
use crate::table::Cells;

pub(super) struct Archive {
    zip: ZipArchive<BufReader<File>>,
    file_size: u64,
}

impl Archive {
    pub(super) fn open(path: &Path) -> Result<Self> {
        let file = input::open_file(path)?;
        let file_size = file.metadata()?.len();
        Ok(Self { zip: ZipArchive::new(BufReader::new(file)).map_err(damaged)?, file_size })
    }

    /// Whether the archive is a workbook, a set of arrays or one of pictures.
    pub(super) fn format(&self) -> Result<Format> {
        let members = self.members();
        if members.iter().any(|name| name.eq_ignore_ascii_case("xl/workbook.xml")) {
            Ok(Format::Xlsx)
        } else if members.iter().any(|name| name.ends_with(".npy")) {
            Ok(Format::Npz)
        } else if members.iter().any(|name| pictures::is_picture(name)) {
            Ok(Format::Pictures)
        } else {
            refuse!(
                "this zip archive is neither .xlsx nor .npz, and holds {}; unpack it, or save it as .xlsx or CSV",
                list(&members)
            )
        }
    }

    /// Refuses a compression bomb, for a reader that does not: by the sizes claimed, and then by the true ones.
    pub(super) fn check_unpacked_size(&mut self) -> Result<()> {
        let mut total = 0_u64;
        for index in 0..self.zip.len() {
            let member = self.zip.by_index(index).map_err(damaged)?;
            let size = member.size();
            total = total.saturating_add(size);
            limits::check_zipped(self.file_size, total)?;
            // A workbook's sheets are streamed, and its other parts are held.
            if !member.name().is_ok_and(|name| name.contains("worksheets/")) {
                limits::check_memory(size as f64 / 8.0, || "a part of the workbook".to_owned())?;
            }
            if io::copy(&mut member.take(size + 1), &mut io::sink())? > size {
                refuse!("a part of the archive is larger than it claims; save the file again");
            }
        }
        Ok(())
    }

    /// The content of a member, if there is one of this name.
    pub(super) fn text(&mut self, name: &str) -> Option<String> {
        io::read_to_string(self.zip.by_name(name).ok()?).ok()
    }

    /// An array's stream and its size.
    fn member(&mut self, name: &str) -> Result<(impl Read, u64)> {
        let member = self.zip.by_name(&format!("{name}.npy")).map_err(damaged)?;
        let size = member.size();
        limits::check_zipped(self.file_size, size)?;
        Ok((member, size))
    }

    fn members(&self) -> Vec<String> {
        self.zip.file_names().filter_map(|name| Some(name.ok()?.into_owned())).collect()
    }
}

impl Container for Archive {
    const FORMAT: &'static str = "NumPy .npz";

    fn names(&self) -> Vec<String> {
        self.members().iter().filter_map(|name| name.strip_suffix(".npy")).map(str::to_owned).collect()
    }

    fn array(&mut self, name: &str) -> Result<Array> {
        let (member, size) = self.member(name)?;
        npy::read(member, size)
    }

    fn strided(&mut self, name: &str, stride: Stride) -> Result<Option<Cells>> {
        let (member, size) = self.member(name)?;
        npy::read_strided(member, size, stride)
    }
}
