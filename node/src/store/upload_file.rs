//! An upload in a folder: one file that grows, and is renamed when it is whole.

use std::{
    fs::{self, File, OpenOptions, TryLockError},
    io,
    ops::Range,
    os::unix::fs::FileExt,
    path::{Path, PathBuf},
    sync::Arc,
};

use bytes::Bytes;

use super::folder::{create, read_range, rename_durably};
use crate::{Error, tasks::blocking};

/// A direct write must begin and end at multiples of this, in the file and in memory.
pub(crate) const PAGE: usize = 4096;
/// Less goes through the page cache, since a direct write waits for the disk.
const SMALLEST_DIRECT_WRITE: usize = 256 << 10;

pub(super) struct UploadFile(Arc<Handles>);

struct Handles {
    path: PathBuf,
    file: File,
    /// The same file, past the page cache. Filling that costs more than hashing does, and would
    /// push out what readers are asking for. Not every file system allows it.
    direct: Option<File>,
}

impl UploadFile {
    /// Opens it and locks it against other processes. Returns its length too.
    pub fn open(path: PathBuf) -> Result<(Self, u64), Error> {
        let file = create(&path, OpenOptions::new().read(true))?;
        file.try_lock().map_err(|error| match error {
            TryLockError::WouldBlock => Error::Busy,
            TryLockError::Error(cause) => cause.into(),
        })?;
        let (length, direct) = (file.metadata()?.len(), open_direct(&path));
        Ok((Self(Arc::new(Handles { path, file, direct })), length))
    }

    /// It is quickest if `offset` and the address of `bytes` are multiples of [`PAGE`].
    pub async fn write(&self, offset: u64, bytes: Bytes) -> Result<(), Error> {
        let handles = self.0.clone();
        let write = move || {
            let written = handles.write_direct(offset, &bytes);
            handles.write_cached(offset + written as u64, &bytes[written..])
        };
        Ok(blocking(write).await?)
    }

    pub async fn read(&self, range: Range<u64>) -> Result<Bytes, Error> {
        let handles = self.0.clone();
        Ok(blocking(move || read_range(&handles.file, range)).await?)
    }

    pub async fn publish(&self, target: PathBuf) -> Result<(), Error> {
        let handles = self.0.clone();
        let publish = move || {
            let Handles { path, file, .. } = &*handles;
            if let Err(cause) = file.sync_all() {
                // The kernel forgets what it failed to write, so a second sync would succeed over
                // a file with holes. The upload has to start again.
                let _ = fs::remove_file(path);
                return Err(cause);
            }
            rename_durably(path, &target)
        };
        Ok(blocking(publish).await?)
    }
}

impl Handles {
    /// How many of the first bytes it has written. A failure is left to the plain write that
    /// follows, which either mends it or reports it.
    fn write_direct(&self, offset: u64, bytes: &[u8]) -> usize {
        let pages = &bytes[..bytes.len() / PAGE * PAGE];
        let is_fit = pages.len() >= SMALLEST_DIRECT_WRITE
            && offset.is_multiple_of(PAGE as u64)
            && pages.as_ptr().addr().is_multiple_of(PAGE);
        let direct = self.direct.as_ref().filter(|_| is_fit);
        direct.and_then(|direct| direct.write_at(pages, offset).ok()).unwrap_or(0)
    }

    fn write_cached(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.file.write_all_at(bytes, offset)?;
        // On Linux this starts the write to disk and does not wait, so that the sync at the end
        // has little left to do.
        #[cfg(target_os = "linux")]
        if let Some(length) = std::num::NonZero::new(bytes.len() as u64) {
            let _ =
                rustix::fs::fadvise(&self.file, offset, Some(length), rustix::fs::Advice::DontNeed);
        }
        Ok(())
    }
}

#[cfg(target_os = "linux")]
fn open_direct(path: &Path) -> Option<File> {
    use rustix::fs::{Mode, OFlags, open};
    open(path, OFlags::WRONLY | OFlags::DIRECT | OFlags::CLOEXEC, Mode::empty())
        .ok()
        .map(File::from)
}

#[cfg(not(target_os = "linux"))]
fn open_direct(_: &Path) -> Option<File> {
    None
}

#[cfg(test)]
mod tests {
    use rand::{Rng, RngCore, SeedableRng};

    use super::*;

    #[tokio::test]
    async fn writes_of_any_length_and_alignment_read_back_as_one_file() {
        let mut random = rand::rngs::StdRng::seed_from_u64(1);
        let mut memory = vec![0; 1 << 20];
        random.fill_bytes(&mut memory);
        let aligned = memory.as_ptr().align_offset(PAGE);
        let (memory, folder) = (Bytes::from(memory).slice(aligned..), tempfile::tempdir().unwrap());
        let (upload, _) = UploadFile::open(folder.path().join("upload")).unwrap();
        let mut expected = Vec::new();
        for _ in 0..40 {
            let start = random.random_range(0..50) * PAGE + usize::from(random.random_bool(0.2));
            let to_next_page = expected.len().next_multiple_of(PAGE) - expected.len();
            let odd_bytes = if random.random() { to_next_page } else { 1000 };
            let bytes = memory.slice(start..start + random.random_range(0..200) * PAGE + odd_bytes);
            upload.write(expected.len() as u64, bytes.clone()).await.unwrap();
            let written = expected.len() as u64..(expected.len() + bytes.len()) as u64;
            assert!(upload.read(written).await.unwrap() == bytes);
            expected.extend(bytes);
        }
        upload.publish(folder.path().join("whole")).await.unwrap();
        assert!(fs::read(folder.path().join("whole")).unwrap() == expected);
    }
}
