//! Lists an input's directories, breadth first and on all cores.

use std::collections::VecDeque;
use std::fs::{self, DirEntry, Metadata};
use std::path::Path;
use std::sync::Arc;

use super::Input;
use super::files::{Files, Stamp, locate, special, unreadable};
use crate::limits::MAX_DEPTH;
use crate::unixfs::tree::{EntryId, TOP, Tree};
use crate::{DagError, Item, Options, PayloadError};

/// How many entries are looked up together, and of how many directories. Each of those stays open
/// meanwhile, which lets an entry be found by its name alone.
const ROUND_ENTRIES: usize = 4096;
const ROUND_DIRECTORIES: usize = 64;

#[derive(Clone, Copy)]
struct Directory {
    id: EntryId,
    depth: u32,
}

struct Scan {
    tree: Tree,
    stamps: Vec<Stamp>,
    directories: VecDeque<Directory>,
}

pub(super) fn scan(inputs: Vec<Input>, options: &Options) -> Result<Files, PayloadError> {
    let mut scan =
        Scan { tree: Tree::new(), stamps: vec![Stamp::default()], directories: VecDeque::new() };
    let is_wrapped = options.wrap || inputs.len() > 1;
    for input in &inputs {
        let metadata = input.metadata()?;
        let name = if is_wrapped { name_of(&input.path)? } else { String::new() };
        scan.add(Directory { id: TOP, depth: 0 }, Found::plain(name, &metadata))?;
    }

    let (mut round, mut opened) = (Vec::new(), 0);
    while let Some(directory) = scan.directories.pop_front() {
        let (_, path) = locate(&inputs, &scan.tree, directory.id);
        for entry in fs::read_dir(&path).map_err(unreadable(&path))? {
            let entry = entry.map_err(unreadable(&path))?;
            if !options.hidden && entry.file_name().as_encoded_bytes().starts_with(b".") {
                scan.tree.dot_names += 1;
                continue;
            }
            round.push((directory, entry));
            if round.len() == ROUND_ENTRIES {
                scan.add_round(&mut round)?;
            }
        }
        opened += 1;
        if opened == ROUND_DIRECTORIES || scan.directories.is_empty() {
            scan.add_round(&mut round)?;
            opened = 0;
        }
    }
    Ok(Files { inputs, tree: Arc::new(scan.tree), stamps: scan.stamps })
}

impl Scan {
    fn add_round(&mut self, round: &mut Vec<(Directory, DirEntry)>) -> Result<(), PayloadError> {
        #[cfg(feature = "parallel")]
        use rayon::prelude::*;
        #[cfg(feature = "parallel")]
        let entries = round.par_iter().with_min_len(32);
        #[cfg(not(feature = "parallel"))]
        let entries = round.iter();
        let found: Vec<_> = entries.map(|(_, entry)| Found::look_up(entry)).collect();
        round.drain(..).zip(found).try_for_each(|((parent, _), found)| self.add(parent, found?))
    }

    fn add(&mut self, parent: Directory, found: Found) -> Result<(), PayloadError> {
        let (is_directory, depth) = (found.item == Item::Directory, parent.depth + 1);
        DagError::check_limit(depth.into(), MAX_DEPTH.into(), "levels of nesting")?;
        let id = self.tree.add(parent.id, &found.name, found.item, self.stamps.len())?;
        self.stamps.push(found.stamp);
        if is_directory {
            self.directories.push_back(Directory { id, depth });
        }
        Ok(())
    }
}

struct Found {
    name: String,
    item: Item,
    stamp: Stamp,
}

impl Found {
    fn look_up(entry: &DirEntry) -> Result<Self, PayloadError> {
        let failed = |source| PayloadError::Read { path: entry.path(), source };
        let name = entry.file_name().into_string();
        let name = name.map_err(|_| PayloadError::NameNotUtf8 { path: entry.path() })?;
        let metadata = entry.metadata().map_err(failed)?;
        if metadata.is_file() || metadata.is_dir() {
            return Ok(Self::plain(name, &metadata));
        }
        if !metadata.is_symlink() {
            return Err(special(entry.path(), metadata.file_type()));
        }
        let target = fs::read_link(entry.path()).map_err(failed)?.into_os_string();
        let item = Item::Symlink { target: target.into_encoded_bytes().into() };
        Ok(Self { name, item, stamp: Stamp::default() })
    }

    /// A file or a directory.
    fn plain(name: String, metadata: &Metadata) -> Self {
        let item =
            if metadata.is_dir() { Item::Directory } else { Item::File { size: metadata.len() } };
        Self { name, item, stamp: Stamp::of(metadata) }
    }
}

/// The last name of a path; for `.` and `..`, that of the directory they stand for.
fn name_of(path: &Path) -> Result<String, PayloadError> {
    let name = match path.file_name() {
        Some(name) => Some(name.to_owned()),
        None => path.canonicalize().map_err(unreadable(path))?.file_name().map(ToOwned::to_owned),
    };
    let name = name.ok_or_else(|| PayloadError::InvalidPath { path: path.to_owned() })?;
    name.into_string().map_err(|_| PayloadError::NameNotUtf8 { path: path.to_owned() })
}
