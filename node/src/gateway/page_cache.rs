//! Reads what the kernel has cached, without the two thread switches of a blocking read.

use std::{
    ops::Range,
    os::fd::OwnedFd,
    path::PathBuf,
    sync::{Arc, OnceLock},
};

use bytes::Bytes;

use crate::{index::Payload, store::Store};

/// One open file for the requests that one lookup has answered.
#[derive(Clone, Default)]
pub struct SharedFile(Arc<OnceLock<(i64, Option<OwnedFd>)>>);

/// Gives `None` rather than wait for the disk.
pub fn read(
    store: &Store,
    payload: &Payload,
    range: Range<u64>,
    shared: Option<SharedFile>,
) -> Option<Bytes> {
    let open_own = || store.local_path(payload).and_then(open);
    match shared.as_ref().map(|shared| shared.0.get_or_init(|| (payload.id, open_own()))) {
        Some((id, file)) if *id == payload.id => read_at(file.as_ref()?, range),
        _ => read_at(&open_own()?, range),
    }
}

#[cfg(target_os = "linux")]
fn open(path: PathBuf) -> Option<OwnedFd> {
    use rustix::fs::{CWD, Mode, OFlags, ResolveFlags, openat2};
    openat2(CWD, path, OFlags::RDONLY | OFlags::CLOEXEC, Mode::empty(), ResolveFlags::CACHED).ok()
}

#[cfg(target_os = "linux")]
fn read_at(file: &OwnedFd, range: Range<u64>) -> Option<Bytes> {
    use rustix::io::{ReadWriteFlags, preadv2};
    let mut bytes = vec![0; (range.end - range.start) as usize];
    let buffers = &mut [std::io::IoSliceMut::new(&mut bytes)];
    let read = preadv2(file, buffers, range.start, ReadWriteFlags::NOWAIT).ok()?;
    (read == bytes.len()).then(|| bytes.into())
}

#[cfg(not(target_os = "linux"))]
fn open(_: PathBuf) -> Option<OwnedFd> {
    None
}

#[cfg(not(target_os = "linux"))]
fn read_at(_: &OwnedFd, _: Range<u64>) -> Option<Bytes> {
    None
}
