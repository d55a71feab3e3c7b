//! A store in a folder.

use std::{
    fs::{self, File, OpenOptions},
    io::{self, Write},
    ops::Range,
    os::unix::fs::{FileExt, MetadataExt},
    path::PathBuf,
    sync::Arc,
};

use bytes::Bytes;
use holdfast_content::Cid;
use object_store::{ObjectStore, local::LocalFileSystem, path::Path};
use rustix::{fs::StatVfsMountFlags, io::Errno};

use super::{upload_file::UploadFile, upload_path};
use crate::{Error, tasks::blocking};

#[derive(Clone)]
pub(super) struct Folder {
    root: Arc<PathBuf>,
}

impl Folder {
    pub fn open(root: PathBuf) -> Result<Self, Error> {
        let create = || {
            for name in ["payloads", "layers", "uploads"] {
                fs::create_dir_all(root.join(name))?;
            }
            let root = root.canonicalize()?;
            root.ancestors().take(2).try_for_each(|folder| File::open(folder)?.sync_all())?;
            io::Result::Ok(root)
        };
        let root = create().map_err(|cause| {
            Error::Setting(format!("cannot use {} as the store: {cause}", root.display()))
        })?;
        Ok(Self { root: Arc::new(root) })
    }

    pub fn objects(&self) -> Result<Arc<dyn ObjectStore>, Error> {
        Ok(Arc::new(LocalFileSystem::new_with_prefix(&*self.root)?.with_fsync(true)))
    }

    pub fn file(&self, path: &Path) -> PathBuf {
        self.root.join(path.as_ref())
    }

    /// Fails if the folder is gone, as when its disk is not mounted.
    pub fn check(&self) -> Result<(), Error> {
        match self.root.is_dir() {
            true => Ok(()),
            false => Err(Error::Store(format!("{} is gone", self.root.display()))),
        }
    }

    pub fn disk_free(&self) -> Result<u64, Error> {
        disk_free(&self.root)
    }

    /// Unlike the time of modification, that of the last change cannot be kept by a backup tool.
    pub async fn stamp(&self, path: &Path) -> Result<Option<String>, Error> {
        match tokio::fs::metadata(self.file(path)).await {
            Ok(it) => Ok(Some(format!("{:?}", (it.ino(), it.len(), it.ctime(), it.ctime_nsec())))),
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(cause) => Err(cause.into()),
        }
    }

    pub async fn read(&self, path: &Path, range: Range<u64>) -> Result<Bytes, Error> {
        let file = self.file(path);
        blocking(move || read_range(&File::open(file)?, range)).await.map_err(|cause| {
            match cause.kind() {
                io::ErrorKind::NotFound | io::ErrorKind::UnexpectedEof => {
                    Error::Missing(path.to_string())
                }
                // A bad sector.
                _ if Errno::from_io_error(&cause) == Some(Errno::IO) => {
                    Error::Missing(path.to_string())
                }
                _ => cause.into(),
            }
        })
    }

    /// Writes a small object durably. Its draft lies under `uploads/`, where strays are swept up.
    pub async fn put(&self, id: i64, path: &Path, bytes: Bytes) -> Result<(), Error> {
        let (draft, target) = (self.draft(id), self.file(path));
        let write = move || {
            let mut file = create(&draft, OpenOptions::new().truncate(true))?;
            file.write_all(&bytes)?;
            file.sync_all()?;
            rename_durably(&draft, &target)
        };
        Ok(blocking(write).await?)
    }

    /// Removes a bundle's two folders, if nothing is in them.
    pub async fn remove_empty(&self, path: &Path) {
        let folder = self.file(path);
        blocking(move || folder.ancestors().take(2).for_each(|it| _ = fs::remove_dir(it))).await;
    }

    pub async fn delete_staged(&self, id: i64) -> Result<(), Error> {
        let files = [self.file(&upload_path(id)), self.draft(id)];
        let delete = |file| match fs::remove_file(file) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(()),
            deleted => deleted,
        };
        Ok(blocking(move || files.into_iter().try_for_each(delete)).await?)
    }

    pub async fn staged_length(&self, id: i64) -> Result<Option<u64>, Error> {
        match tokio::fs::metadata(self.file(&upload_path(id))).await {
            Ok(file) => Ok(Some(file.len())),
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(cause) => Err(cause.into()),
        }
    }

    /// Opens an upload's file and locks it against other processes. Returns its length too.
    pub async fn open_upload(&self, id: i64) -> Result<(UploadFile, u64), Error> {
        let path = self.file(&upload_path(id));
        blocking(move || UploadFile::open(path)).await
    }

    fn draft(&self, id: i64) -> PathBuf {
        self.file(&upload_path(id)).with_extension("draft")
    }
}

/// The bytes that can still be written to the disk of `path`.
pub(crate) fn disk_free(path: &std::path::Path) -> Result<u64, Error> {
    let disk = rustix::fs::statvfs(path).map_err(io::Error::from)?;
    // The kernel makes a disk read-only when it fails.
    let is_writable = !disk.f_flag.contains(StatVfsMountFlags::RDONLY);
    Ok(if is_writable { disk.f_bavail.saturating_mul(disk.f_frsize) } else { 0 })
}

/// Makes sure that a rename which a crash may have interrupted is on disk.
pub(super) async fn sync_name(file: PathBuf) -> Result<(), Error> {
    Ok(blocking(move || sync_parent(&file)).await?)
}

pub(super) fn create(path: &std::path::Path, options: &mut OpenOptions) -> io::Result<File> {
    restore_parent(path)?;
    options.write(true).create(true).open(path)
}

pub(super) fn rename_durably(from: &std::path::Path, to: &std::path::Path) -> io::Result<()> {
    restore_parent(to)?;
    fs::rename(from, to)?;
    sync_parent(to)
}

/// Makes a bundle's folders, or `payloads/` or a sibling if it was deleted, but never the store's root.
fn restore_parent(file: &std::path::Path) -> io::Result<()> {
    let Some(folder) = file.parent().filter(|folder| !folder.exists()) else { return Ok(()) };
    let is_of_a_bundle = |above: &std::path::Path| {
        let cid = above.file_name().and_then(|name| name.to_str()?.parse::<Cid>().ok());
        cid.is_some() && above.parent().is_some_and(|it| it.ends_with("bundles"))
    };
    if folder.ancestors().take(2).any(is_of_a_bundle) {
        restore_parent(folder)?;
    }
    match fs::create_dir(folder) {
        Err(cause) if cause.kind() != io::ErrorKind::AlreadyExists => Err(cause),
        _ => sync_parent(folder),
    }
}

fn sync_parent(file: &std::path::Path) -> io::Result<()> {
    file.parent().map_or(Ok(()), |folder| File::open(folder)?.sync_all())
}

pub(super) fn read_range(file: &File, range: Range<u64>) -> io::Result<Bytes> {
    let mut bytes = vec![0; (range.end - range.start) as usize];
    file.read_exact_at(&mut bytes, range.start)?;
    Ok(bytes.into())
}
