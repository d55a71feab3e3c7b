//! Short ways to take content through the library and read it back.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use holdfast_content::car::Archive;
use holdfast_content::{
    CheckError, Cid, Extractor, Item, Limits, Object, Options, Payload, PayloadCheck, PayloadError,
    PlacedBlock, Progress, TransferError, Unpacked,
};

pub const QUIET: Progress = &|_, _| {};

pub fn bytes_of(payload: &Payload) -> Vec<u8> {
    let mut bytes = vec![0; payload.size() as usize];
    payload.read_at(0, &mut bytes).unwrap();
    bytes
}

pub fn object(bytes: &[u8]) -> Object {
    Object::new(vec![bytes.to_vec()], bytes.len() as u64)
}

pub fn archive(car: &[u8]) -> Result<Archive, PayloadError> {
    Archive::open(object(car), QUIET)
}

pub fn payload_of(files: &[(String, Vec<u8>)], options: &Options) -> Result<Payload, PayloadError> {
    let entry =
        |(path, bytes): &(String, Vec<u8>)| (path.clone(), Item::File { size: bytes.len() as u64 });
    let source: Vec<Vec<u8>> = files.iter().map(|(_, bytes)| bytes.clone()).collect();
    Payload::from_entries(&files.iter().map(entry).collect::<Vec<_>>(), options, source, QUIET)
}

pub fn check(cid: Cid, payload: &[u8]) -> Result<Vec<PlacedBlock>, CheckError> {
    let mut check = PayloadCheck::new(cid, payload.len() as u64);
    check.update(payload)?;
    check.finish().map(|()| check.take_blocks())
}

pub fn unpack(car: &[u8], output: &Path, replace: bool) -> Result<Unpacked, TransferError> {
    let archive = archive(car)?;
    archive.unpack(archive.only_root()?, Extractor::new(output, replace)?, Limits::default(), QUIET)
}

#[derive(Debug, PartialEq)]
pub enum OnDisk {
    File(Vec<u8>),
    Directory,
    Symlink(PathBuf),
}

/// Everything at and below `root`, by relative path.
pub fn snapshot(root: &Path) -> BTreeMap<PathBuf, OnDisk> {
    let (mut found, mut pending) = (BTreeMap::new(), vec![root.to_owned()]);
    while let Some(path) = pending.pop() {
        let item = if path.is_symlink() {
            OnDisk::Symlink(fs::read_link(&path).unwrap())
        } else if path.is_dir() {
            pending.extend(fs::read_dir(&path).unwrap().map(|entry| entry.unwrap().path()));
            OnDisk::Directory
        } else {
            OnDisk::File(fs::read(&path).unwrap())
        };
        found.insert(path.strip_prefix(root).unwrap().to_owned(), item);
    }
    found
}
