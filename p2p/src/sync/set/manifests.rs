//! The manifests that we have named, each a file whose modification time is its expiry.

use std::{
    collections::HashMap,
    fs::{self, File},
    io::{self, Write},
    path::PathBuf,
    sync::Mutex,
    time::{Duration, SystemTime},
};

use bytes::Bytes;
use holdfast_content::{Cid, codec};

use crate::Unpoisoned;

/// A manifest is a promise, so when they fill this, new ones are refused and none is evicted.
const MAX_BYTES: u64 = 1 << 30;

pub(super) struct Manifests {
    folder: PathBuf,
    /// Size and expiry, by file name.
    kept: Mutex<HashMap<String, (u64, SystemTime)>>,
}

fn file_name(cid: &Cid) -> String {
    hex::encode(cid.digest())
}

impl Manifests {
    pub fn open(folder: PathBuf) -> io::Result<Self> {
        fs::create_dir_all(&folder)?;
        let mut kept = HashMap::new();
        for entry in fs::read_dir(&folder)? {
            let entry = entry?;
            let (name, file) =
                (entry.file_name().to_string_lossy().into_owned(), entry.metadata()?);
            kept.insert(name, (file.len(), file.modified()?));
        }
        let manifests = Self { folder, kept: kept.into() };
        manifests.remove_expired();
        Ok(manifests)
    }

    /// Keeps a manifest for `ttl` from now.
    pub fn keep(&self, manifest: &[u8], ttl: Duration) -> io::Result<()> {
        self.remove_expired();
        let name = file_name(&Cid::of(codec::CBOR, manifest));
        let (path, size) = (self.folder.join(&name), manifest.len() as u64);
        let expiry = SystemTime::now() + ttl;
        let mut kept = self.kept.lock().unpoisoned();
        if !kept.contains_key(&name) {
            if kept.values().map(|(size, _)| size).sum::<u64>() + size > MAX_BYTES {
                return Err(io::Error::other("too many manifests are still promised"));
            }
            let mut file = tempfile::NamedTempFile::new_in(&self.folder)?;
            file.write_all(manifest)?;
            file.persist(&path)?;
        }
        File::options().write(true).open(&path)?.set_modified(expiry)?;
        kept.insert(name, (size, expiry));
        Ok(())
    }

    pub async fn get(&self, cid: Cid) -> Option<Bytes> {
        let name = file_name(&cid);
        self.kept
            .lock()
            .unpoisoned()
            .get(&name)
            .filter(|(_, expiry)| *expiry > SystemTime::now())?;
        let manifest = tokio::fs::read(self.folder.join(&name)).await.unwrap_or_default();
        if file_name(&Cid::of(codec::CBOR, &manifest)) != name {
            // A crash has cut it short. Forgetting it has it written again when it is next named.
            self.kept.lock().unpoisoned().remove(&name);
        }
        cid.verify(&manifest).is_ok().then(|| manifest.into())
    }

    pub fn remove_expired(&self) {
        let (mut kept, now) = (self.kept.lock().unpoisoned(), SystemTime::now());
        for (name, _) in kept.extract_if(|_, (_, expiry)| *expiry <= now) {
            _ = fs::remove_file(self.folder.join(name));
        }
    }
}
