//! The two formats that hold a whole tree: CAR and TAR.

use std::{collections::HashSet, hash::BuildHasher, io, ops::Range};

use futures::{StreamExt, stream};
use holdfast_content::{Cid, ContentPath, Entry, Event, Kind, Scope, Walk, car};
use tar::{EntryType, Header};

use super::{
    body::{self, Chunks, Output},
    reader::{Item, Reader},
    refusal::Refusal,
};
use crate::index::BlockPlace;

const TAR_RECORD: u64 = 512;
/// Linux takes no longer path, so no longer one could be extracted.
const MAX_TAR_PATH: usize = 4095;

/// The blocks of a path and its scope, depth first.
pub fn car(
    reader: Reader,
    path: ContentPath,
    scope: Scope,
    range: Option<Range<u64>>,
    has_duplicates: bool,
) -> Chunks {
    let mut header = Some(car::header(&path.cid));
    let mut walk = match has_duplicates {
        true => Walk::blocks_with_duplicates(path, scope),
        false => Walk::blocks(path, scope),
    };
    range.into_iter().for_each(|range| walk.set_range(range));
    body::walked(reader, walk, move |item, output| {
        header.take().into_iter().for_each(|header| output.push(header));
        if let Some(Item::Block(link, block)) = item {
            output.push(car::section_head(link, block.len()));
            output.push_span(block);
        }
        Ok(())
    })
}

/// The CAR of one block that is too large for memory.
pub fn lone_car(reader: Reader, cid: Cid, place: BlockPlace) -> Chunks {
    let head = [car::header(&cid), car::section_head(cid, place.length)].concat();
    framed(head, reader, place, Vec::new())
}

/// The TAR of one block that is too large for memory.
pub fn lone_tar(reader: Reader, name: &str, place: BlockPlace) -> Result<Chunks, Refusal> {
    let head = tar_header(safe(name)?, &Kind::File { size: place.length })?;
    Ok(framed(head, reader, place, tar_end(place.length)))
}

fn framed(head: Vec<u8>, reader: Reader, place: BlockPlace, tail: Vec<u8>) -> Chunks {
    let once = |bytes: Vec<u8>| stream::iter([Ok(bytes.into())]);
    once(head).chain(body::stored(reader, place.payload, place.range())).chain(once(tail)).boxed()
}

/// A file or a folder under `name`. Times and owners are zero, since UnixFS rarely has them.
pub fn tar(reader: Reader, cid: Cid, name: String) -> Chunks {
    let mut tree = Tree { root: name, ..Tree::default() };
    body::walked(reader, Walk::files(cid.into(), Scope::All), move |item, output| {
        match item {
            Some(Item::Event(Event::Entry(entry))) => tree.begin(entry, output)?,
            Some(Item::Data(data)) => output.push_span(data),
            Some(_) => {}
            None => output.push(tar_end(tree.file_size)),
        }
        Ok(())
    })
}

#[derive(Default)]
struct Tree {
    root: String,
    /// The path of the last entry.
    names: Vec<String>,
    file_size: u64,
    /// A keyed hash of each symbolic link's path, since there may be millions of long ones.
    symlinks: HashSet<u64>,
}

impl Tree {
    fn begin(&mut self, entry: Entry, output: &mut Output) -> Result<(), Refusal> {
        let name = if entry.depth == 0 { &self.root } else { &entry.name };
        self.names.truncate(entry.depth as usize);
        self.names.push(safe(name)?.to_owned());
        let path = self.names.join("/");
        // Some tools would write a second entry of a link's name to wherever the link points.
        let key = self.symlinks.hasher().hash_one(&path);
        if self.symlinks.contains(&key) {
            return Err(Refusal::UnsafeEntry(name.clone()));
        }
        self.symlinks.extend(matches!(entry.kind, Kind::Symlink { .. }).then_some(key));
        output.push(vec![0; padding(self.file_size)]);
        output.push(tar_header(&path, &entry.kind)?);
        self.file_size = match entry.kind {
            Kind::File { size } | Kind::Block { size } => size,
            _ => 0,
        };
        Ok(())
    }
}

fn safe(name: &str) -> Result<&str, Refusal> {
    match matches!(name, "" | "." | "..") || name.contains(['/', '\0']) {
        true => Err(Refusal::UnsafeEntry(name.to_owned())),
        false => Ok(name),
    }
}

/// The records that stand before an entry's data; several, if its name is long.
fn tar_header(path: &str, kind: &Kind) -> Result<Vec<u8>, Refusal> {
    let (entry_type, mode, size) = match kind {
        Kind::Directory => (EntryType::Directory, 0o755, 0),
        Kind::Symlink { .. } => (EntryType::Symlink, 0o777, 0),
        Kind::File { size } | Kind::Block { size } => (EntryType::Regular, 0o644, *size),
    };
    let mut header = Header::new_gnu();
    header.set_entry_type(entry_type);
    header.set_mode(mode);
    header.set_size(size);
    header.set_uid(0);
    header.set_gid(0);
    let mut builder = tar::Builder::new(Vec::new());
    let written = match kind {
        _ if path.len() > MAX_TAR_PATH => false,
        Kind::Symlink { target } => str::from_utf8(target)
            .is_ok_and(|target| builder.append_link(&mut header, path, target).is_ok()),
        _ => builder.append_data(&mut header, path, io::empty()).is_ok(),
    };
    let records = written.then(|| std::mem::take(builder.get_mut()));
    records.ok_or_else(|| Refusal::UnsafeEntry(path.chars().take(200).collect()))
}

fn padding(size: u64) -> usize {
    (size.next_multiple_of(TAR_RECORD) - size) as usize
}

fn tar_end(last_size: u64) -> Vec<u8> {
    vec![0; padding(last_size) + 2 * TAR_RECORD as usize]
}
