//! A set on disk: its members, and the blocks of their DAGs.
//!
//! A set only grows, so two append-only files hold it. `blocks` is the blocks' bytes, end to end.
//! `journal` has one frame for each commit, written after the blocks that it names are durable. A
//! commit is therefore all or nothing, and costs two syncs however many documents it holds.
//!
//! ```text
//! body   = blocks:u32 (name:16 length:u32)* member*     name = BLAKE3(multihash), cut
//! member = codec:u64 digest:32 stem:32                  numbers little-endian
//! ```

mod journal;
#[cfg(test)]
mod tests;

use std::{
    collections::{HashMap, HashSet},
    fs::{self, File, TryLockError},
    io::{self, Seek, SeekFrom, Write},
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    sync::{Mutex, RwLock},
};

use bytes::{Buf, Bytes};
use holdfast_content::Cid;
use tempfile::SpooledTempFile;

use self::journal::{Journal, JournalError};
use super::{Document, Tree, tree::Member};
use crate::{MAX_BLOCK_SIZE, Unpoisoned};

const MEMBER_SIZE: usize = 8 + 32 + 32;
/// Blocks that wait for their commit go to a nameless file beyond this size.
const STAGED_IN_MEMORY: usize = 4 << 20;

/// Why a set's folder cannot be used.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum StoreError {
    #[error("cannot use {path}")]
    #[non_exhaustive]
    Io { path: PathBuf, source: io::Error },
    #[error("{0} is in use by another process")]
    InUse(PathBuf),
    #[error("{path} has format {version}; this Holdfast reads {}: upgrade it", journal::VERSION)]
    #[non_exhaustive]
    Version { path: PathBuf, version: u32 },
    #[error(
        "{path} is damaged at byte {offset}; restore the folder, or delete its files `journal` \
         and `blocks` to sync anew"
    )]
    #[non_exhaustive]
    Damaged { path: PathBuf, offset: u64 },
}

type Name = [u8; 16];

fn name(cid: &Cid) -> Name {
    let mut name = [0; 16];
    blake3::Hasher::new().update(&cid.multihash()).finalize_xof().fill(&mut name);
    name
}

/// A block's offset and length, in one word because there is one for every block.
#[derive(Clone, Copy)]
struct Place(u64);

impl Place {
    const LENGTH_BITS: u32 = MAX_BLOCK_SIZE.ilog2() + 1;
}

/// The most that a set's blocks can add up to: 4 TiB.
pub(crate) const MAX_BYTES: u64 = u64::MAX >> Place::LENGTH_BITS;

#[derive(Default)]
struct Index {
    places: HashMap<Name, Place>,
    bytes: u64,
}

impl Index {
    fn append(&mut self, name: Name, length: u32) {
        self.places.insert(name, Place(self.bytes << Place::LENGTH_BITS | u64::from(length)));
        self.bytes += u64::from(length);
    }

    /// Reads a frame's blocks into the index, and gives its members.
    fn replay(&mut self, mut body: &[u8]) -> Option<Vec<Member>> {
        for _ in 0..body.try_get_u32_le().ok()? {
            let name = take(&mut body)?;
            self.append(name, body.try_get_u32_le().ok()?);
        }
        let member = |mut record: &[u8]| {
            let document = Document::new(record.try_get_u64_le().ok()?, take(&mut record)?)?;
            Some(Member { document, stem: take(&mut record)? })
        };
        body.chunks(MEMBER_SIZE).map(member).collect()
    }
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}

/// Blocks that have been fetched but are not kept yet. Dropping it releases them.
pub(crate) struct Staging {
    bytes: SpooledTempFile,
    blocks: Vec<(Name, u32)>,
    names: HashSet<Name>,
    pub size: u64,
}

impl Staging {
    /// `block` is verified, and at most [`MAX_BLOCK_SIZE`] long.
    pub fn push(&mut self, cid: &Cid, block: &[u8]) -> io::Result<()> {
        let name = name(cid);
        if self.names.insert(name) {
            self.bytes.write_all(block)?;
            self.blocks.push((name, block.len() as u32));
            self.size += block.len() as u64;
        }
        Ok(())
    }

    pub fn block_count(&self) -> usize {
        self.blocks.len()
    }
}

pub(crate) struct Store {
    folder: PathBuf,
    blocks: File,
    index: RwLock<Index>,
    /// Its file holds the folder's lock.
    journal: Mutex<Journal>,
}

impl Store {
    /// Opens the set in `folder`, making it if need be.
    pub fn open(folder: &Path) -> Result<(Self, Tree), StoreError> {
        let at = |path: &Path| {
            let path = path.to_owned();
            move |source| StoreError::Io { path, source }
        };
        let open = |path: &Path| {
            let file =
                File::options().read(true).write(true).create(true).truncate(false).open(path);
            file.map_err(at(path))
        };
        fs::create_dir_all(folder).map_err(at(folder))?;
        let (path, blocks_path) = (folder.join("journal"), folder.join("blocks"));
        let (file, blocks) = (open(&path)?, open(&blocks_path)?);
        file.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => StoreError::InUse(folder.to_owned()),
            TryLockError::Error(source) => at(&path)(source),
        })?;
        File::open(folder).and_then(|folder| folder.sync_all()).map_err(at(folder))?;

        let (mut index, mut tree) = (Index::default(), Tree::default());
        let replayed = Journal::replay(file, |body| {
            index.replay(body).map(|members| tree.load(members)).is_some()
        });
        let journal = replayed.map_err(|error| match error {
            JournalError::Io(source) => StoreError::Io { path, source },
            JournalError::Version(version) => StoreError::Version { path, version },
            JournalError::Damaged(offset) => StoreError::Damaged { path, offset },
        })?;
        tree.finish_loading();

        let offset = blocks.metadata().map_err(at(&blocks_path))?.len();
        if offset < index.bytes {
            return Err(StoreError::Damaged { path: blocks_path, offset });
        }
        let (folder, index, journal) = (folder.to_owned(), index.into(), journal.into());
        Ok((Self { folder, blocks, index, journal }, tree))
    }

    /// How many blocks are kept, and their size.
    pub fn usage(&self) -> (usize, u64) {
        let index = self.index.read().unpoisoned();
        (index.places.len(), index.bytes)
    }

    pub fn has(&self, cid: &Cid) -> bool {
        self.index.read().unpoisoned().places.contains_key(&name(cid))
    }

    /// Reads a block and checks it.
    pub fn block(&self, cid: &Cid) -> Result<Option<Bytes>, StoreError> {
        let place = self.index.read().unpoisoned().places.get(&name(cid)).copied();
        let Some(Place(place)) = place else { return Ok(None) };
        let offset = place >> Place::LENGTH_BITS;
        let mut block = vec![0; (place % (1 << Place::LENGTH_BITS)) as usize];
        self.blocks.read_exact_at(&mut block, offset).map_err(|source| self.failure(source))?;
        match cid.verify(&block) {
            Ok(()) => Ok(Some(block.into())),
            Err(_) => Err(StoreError::Damaged { path: self.folder.join("blocks"), offset }),
        }
    }

    pub fn stage(&self) -> Staging {
        let bytes = SpooledTempFile::new_in(STAGED_IN_MEMORY, &self.folder);
        Staging { bytes, blocks: Vec::new(), names: HashSet::new(), size: 0 }
    }

    /// Makes the staged blocks and the members durable, together or not at all.
    pub fn commit(&self, mut staging: Staging, members: &[Member]) -> Result<(), StoreError> {
        let mut body = (staging.blocks.len() as u32).to_le_bytes().to_vec();
        for (name, length) in &staging.blocks {
            body.extend_from_slice(name);
            body.extend_from_slice(&length.to_le_bytes());
        }
        for Member { document, stem } in members {
            body.extend_from_slice(&document.codec().to_le_bytes());
            body.extend_from_slice(&document.digest);
            body.extend_from_slice(stem);
        }
        let mut journal = self.journal.lock().unpoisoned();
        let mut write = || {
            // This overwrites whatever an unfinished commit left behind.
            (&self.blocks).seek(SeekFrom::Start(self.usage().1))?;
            staging.bytes.rewind()?;
            io::copy(&mut staging.bytes, &mut &self.blocks)?;
            self.blocks.sync_data()?;
            journal.append(&body)
        };
        write().map_err(|source| self.failure(source))?;
        let mut index = self.index.write().unpoisoned();
        staging.blocks.into_iter().for_each(|(name, length)| index.append(name, length));
        Ok(())
    }

    pub fn failure(&self, source: io::Error) -> StoreError {
        StoreError::Io { path: self.folder.clone(), source }
    }
}
