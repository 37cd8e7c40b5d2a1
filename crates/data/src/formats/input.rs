//! Opening a file, through gzip or bzip2 if it is compressed.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use crate::error::{DataError, Result, refuse};
use crate::limits;

/// The content of a file.
pub(crate) struct Input {
    reader: Box<dyn Read>,
    file_size: u64,
    delivered: u64,
    pub(crate) compression: Option<&'static str>,
}

/// Opens a regular file. A pipe will not do, because most formats are read more than once.
pub(crate) fn open_file(path: &Path) -> Result<File> {
    if !path.metadata()?.is_file() {
        refuse!("this is a folder, a pipe or a device; give the path of a file");
    }
    Ok(File::open(path)?)
}

impl Input {
    pub(crate) fn open(path: &Path) -> Result<Self> {
        let file = open_file(path)?;
        let file_size = file.metadata()?.len();
        let mut file = BufReader::with_capacity(1 << 16, file);
        let (reader, compression): (Box<dyn Read>, _) = match file.fill_buf()? {
            [0x1f, 0x8b, ..] => (Box::new(flate2::bufread::MultiGzDecoder::new(file)), Some("gzip")),
            [b'B', b'Z', b'h', b'1'..=b'9', 0x31 | 0x17, ..] => {
                (Box::new(bzip2::bufread::MultiBzDecoder::new(file)), Some("bzip2"))
            }
            _ => (Box::new(file), None),
        };
        Ok(Self { reader, file_size, delivered: 0, compression })
    }

    /// An upper bound on the size of the content, to hold a header's claims against.
    pub(crate) fn most_bytes(&self) -> u64 {
        if self.compression.is_some() { limits::most_unpacked(self.file_size) } else { self.file_size }
    }

    /// The next `length` bytes, or all that are left.
    pub(crate) fn head(&mut self, length: u64) -> Result<Vec<u8>> {
        let mut head = Vec::new();
        self.take(length).read_to_end(&mut head)?;
        Ok(head)
    }
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.reader.read(buffer)?;
        self.delivered += length as u64;
        limits::check_unpacked(self.file_size, self.delivered).map_err(io::Error::other)?;
        Ok(length)
    }
}

pub(super) fn damaged(error: zip::result::ZipError) -> DataError {
    DataError::new(format!("the archive is damaged or cut short ({error}); save or copy it again"))
}
