//! Reads source files, and notices when one is no longer the file that was hashed.

use std::fs::{self, File, FileType, Metadata};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, ErrorKind};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::Input;
use crate::unixfs::tree::{EntryId, TOP, Tree};
use crate::{PayloadError, Source};

/// A digest of a file's size, modification time and inode.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct Stamp(u64);

impl Stamp {
    pub(super) fn of(metadata: &Metadata) -> Self {
        let mut hasher = DefaultHasher::new();
        (metadata.len(), metadata.modified().ok()).hash(&mut hasher);
        #[cfg(unix)]
        std::os::unix::fs::MetadataExt::ino(metadata).hash(&mut hasher);
        Self(hasher.finish())
    }
}

/// The files of a scanned tree, numbered as its entries are. None is held open.
pub(super) struct Files {
    /// Entry `n + 1` of the tree is input `n`.
    pub inputs: Vec<Input>,
    pub tree: Arc<Tree>,
    pub stamps: Vec<Stamp>,
}

impl Source for Files {
    fn read_at(&self, file: usize, offset: u64, buffer: &mut [u8]) -> Result<(), PayloadError> {
        let (input, path) = locate(&self.inputs, &self.tree, file as EntryId);
        read(&path, input.spool.as_deref(), self.stamps[file], offset, buffer)
    }
}

/// The input that an entry is or is inside, and the entry's path on disk.
pub(super) fn locate<'a>(inputs: &'a [Input], tree: &Tree, entry: EntryId) -> (&'a Input, PathBuf) {
    let lineage = tree.lineage(entry);
    let input = &inputs[(lineage[0] - TOP - 1) as usize];
    let mut path = input.path.clone();
    path.extend(lineage[1..].iter().map(|&id| tree.name(id)));
    (input, path)
}

pub(super) struct OneFile {
    input: Input,
    metadata: Metadata,
}

impl OneFile {
    pub(super) fn open(input: Input) -> Result<Self, PayloadError> {
        let metadata = input.metadata()?;
        if metadata.is_dir() {
            return Err(PayloadError::NotAFile { path: input.path });
        }
        Ok(Self { input, metadata })
    }

    pub(super) fn size(&self) -> u64 {
        self.metadata.len()
    }
}

impl Source for OneFile {
    fn read_at(&self, _: usize, offset: u64, buffer: &mut [u8]) -> Result<(), PayloadError> {
        let Input { path, spool } = &self.input;
        read(path, spool.as_deref(), Stamp::of(&self.metadata), offset, buffer)
    }
}

impl Input {
    /// Follows symbolic links, and refuses all but a file or a directory.
    pub(super) fn metadata(&self) -> Result<Metadata, PayloadError> {
        let metadata =
            self.spool.as_deref().map_or_else(|| fs::metadata(&self.path), File::metadata);
        let metadata = metadata.map_err(unreadable(&self.path))?;
        if metadata.is_file() || metadata.is_dir() {
            return Ok(metadata);
        }
        Err(special(self.path.clone(), metadata.file_type()))
    }
}

fn read(
    path: &Path,
    spool: Option<&File>,
    stamp: Stamp,
    offset: u64,
    buffer: &mut [u8],
) -> Result<(), PayloadError> {
    let mut read_from = |file: &File| {
        read_exact_at(file, offset, buffer)?;
        // Taken after the read, so that it covers a write during the read.
        let metadata = file.metadata()?;
        // The files of /proc claim to be empty and are not.
        let has_more = metadata.len() == 0 && read_exact_at(file, 0, &mut [0]).is_ok();
        Ok(Stamp::of(&metadata) == stamp && !has_more)
    };
    let is_unchanged: io::Result<bool> = match spool {
        Some(file) => read_from(file),
        None => File::open(path).and_then(|file| read_from(&file)),
    };
    match is_unchanged {
        Ok(true) => Ok(()),
        Err(error) if !is_sign_of_change(&error) => Err(unreadable(path)(error)),
        _ => Err(PayloadError::Changed { path: path.to_owned() }),
    }
}

fn is_sign_of_change(error: &io::Error) -> bool {
    use ErrorKind::{IsADirectory, NotADirectory, NotFound, UnexpectedEof};
    matches!(error.kind(), UnexpectedEof | NotFound | IsADirectory | NotADirectory)
}

#[cfg(unix)]
fn read_exact_at(file: &File, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
    std::os::unix::fs::FileExt::read_exact_at(file, buffer, offset)
}

#[cfg(windows)]
fn read_exact_at(file: &File, mut offset: u64, mut buffer: &mut [u8]) -> io::Result<()> {
    while !buffer.is_empty() {
        let count = std::os::windows::fs::FileExt::seek_read(file, buffer, offset)?;
        if count == 0 {
            return Err(ErrorKind::UnexpectedEof.into());
        }
        (offset, buffer) = (offset + count as u64, &mut buffer[count..]);
    }
    Ok(())
}

pub(super) fn unreadable(path: &Path) -> impl Fn(io::Error) -> PayloadError {
    |source| PayloadError::Read { path: path.to_owned(), source }
}

pub(super) fn special(path: PathBuf, file_type: FileType) -> PayloadError {
    #[cfg(unix)]
    let (is_socket, is_pipe) = {
        use std::os::unix::fs::FileTypeExt;
        (file_type.is_socket(), file_type.is_fifo())
    };
    #[cfg(not(unix))]
    let (is_socket, is_pipe, _) = (false, false, file_type);
    let kind = match (is_socket, is_pipe) {
        (true, _) => "a socket",
        (_, true) => "a pipe",
        _ => "a device",
    };
    PayloadError::Special { path, kind }
}
