//! Everything that touches the file system.

mod durable;
mod extract;
mod files;
mod scan;
mod transfer;
mod verify;

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use extract::{ExtractError, Extractor};
pub use transfer::{TransferError, Unpacked};
pub use verify::{Match, Search, verify_paths};

use crate::{Object, Options, Payload, PayloadError, Progress};

/// A path, or a stream that has been saved so that it can be read twice.
#[derive(Debug, Clone)]
pub struct Input {
    path: PathBuf,
    spool: Option<Arc<File>>,
}

impl Input {
    /// Copies `stream` to a temporary file that has no path, so that nothing is ever left behind.
    /// `name` is its name in errors and inside a directory.
    pub fn spool(name: &str, mut stream: impl Read) -> io::Result<Self> {
        let mut file = tempfile::tempfile()?;
        io::copy(&mut stream, &mut file)?;
        Ok(Self { path: name.into(), spool: Some(Arc::new(file)) })
    }
}

impl<P: AsRef<Path>> From<P> for Input {
    fn from(path: P) -> Self {
        Self { path: path.as_ref().to_owned(), spool: None }
    }
}

impl Payload {
    /// Hashes files and directories. One path is addressed as it is; several make a directory.
    ///
    /// A symbolic link that is given outright is followed. Those inside a directory never are.
    pub fn from_paths(
        paths: impl IntoIterator<Item = impl Into<Input>>,
        options: &Options,
        progress: Progress,
    ) -> Result<Self, PayloadError> {
        let files = scan::scan(paths.into_iter().map(Into::into).collect(), options)?;
        Self::from_tree(Arc::clone(&files.tree), options, Arc::new(files), progress)
    }
}

impl Object {
    /// Opens one regular file.
    pub fn open(path: impl Into<Input>) -> Result<Self, PayloadError> {
        let file = files::OneFile::open(path.into())?;
        let size = file.size();
        Ok(Self::new(file, size))
    }
}
