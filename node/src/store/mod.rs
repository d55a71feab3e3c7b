//! Where the bytes are: a folder, or a bucket.
//!
//! ```text
//! payloads/CID.ID   a verified payload, whole
//! layers/CID.ID     the upper layers of its piece tree, unless it is small
//! bundles/CID/ID/   the segments of a bundle, each with its part of the tree
//! uploads/ID…       what has arrived of a payload that is not whole yet
//! takedowns/NAME    a CID that the operator took down, so that a rebuilt index knows it too
//! ```
//!
//! An object appears under `payloads/` only once it is verified and durable, in one step.

mod bucket;
mod folder;
mod merge;
mod segments;
mod staging;
mod upload_file;
mod versions;

use std::{ops::Range, path::PathBuf, sync::Arc};

pub(crate) use bucket::s3_client;
use bytes::Bytes;
pub(crate) use folder::disk_free;
use futures::{StreamExt, TryStreamExt, stream::BoxStream};
use holdfast_content::{Cid, codec, piece::Piece};
use object_store::{ObjectStore, ObjectStoreExt, path::Path};
pub(crate) use staging::Staging;
pub(crate) use upload_file::PAGE;

use self::{
    bucket::Bucket,
    folder::Folder,
    segments::{Known, Segment},
};
use crate::{
    Config, Error,
    index::{Form, Payload, takedown_target},
};

/// The most that [`Store::stream`] reads from a folder at once.
const STREAM_STEP: u64 = 1 << 20;
/// The most that is read of an object that holds one name.
const LARGEST_NOTE: u64 = 4096;

#[derive(Clone)]
pub(crate) struct Store {
    objects: Arc<dyn ObjectStore>,
    backend: Backend,
    known: Arc<Known>,
}

#[derive(Clone)]
enum Backend {
    Folder(Folder),
    Bucket(Bucket),
}

/// An object under `payloads/`, as its name describes it.
pub(crate) struct StoredObject {
    pub id: i64,
    pub cid: Cid,
    pub size: u64,
}

impl StoredObject {
    /// Its piece root is not known until it has been read.
    pub fn unverified(&self) -> Payload {
        Payload { id: self.id, ..Payload::new(self.cid, Piece { root: [0; 32], size: self.size }) }
    }
}

impl Store {
    pub fn open(config: &Config) -> Result<Self, Error> {
        let place = config.store.trim();
        let (objects, backend) = match place.split_once("://") {
            None => {
                let folder = Folder::open(config.path(place))?;
                (folder.objects()?, Backend::Folder(folder))
            }
            Some((scheme, rest)) if scheme.eq_ignore_ascii_case("s3") => {
                let bucket = Bucket::open(rest, &config.s3)?;
                (bucket.objects(), Backend::Bucket(bucket))
            }
            Some(_) => return Err(Error::Setting("store is a folder or an s3:// URL".into())),
        };
        Ok(Self { objects, backend, known: Arc::default() })
    }

    /// Reads exactly `range` of a payload.
    pub async fn read(&self, payload: &Payload, range: Range<u64>) -> Result<Bytes, Error> {
        match payload.form {
            Form::Bundle => self.read_segments(payload, range).await,
            form => {
                let range = range.start - form.start()..range.end - form.start();
                self.read_object(&payload_path(payload), range).await
            }
        }
    }

    /// Reads exactly `range` of a payload's tree layers.
    pub async fn read_layers(&self, payload: &Payload, range: Range<u64>) -> Result<Bytes, Error> {
        self.read_object(&layers_path(payload), range).await
    }

    /// Reads `range` of a payload in small steps; from a bucket, in one request unless that breaks.
    pub fn stream(
        &self,
        payload: &Payload,
        range: Range<u64>,
    ) -> BoxStream<'static, Result<Bytes, Error>> {
        let (store, payload) = (self.clone(), *payload);
        if let (Backend::Bucket(bucket), true) = (&self.backend, payload.is_whole()) {
            return bucket.stream(&payload_path(&payload), range);
        }
        let steps = futures::stream::iter(range.clone().step_by(STREAM_STEP as usize));
        let read = move |start: u64| {
            let store = store.clone();
            async move { store.read(&payload, start..range.end.min(start + STREAM_STEP)).await }
        };
        steps.then(read).boxed()
    }

    /// The payload's file, if it is one file in a folder.
    pub fn local_path(&self, payload: &Payload) -> Option<PathBuf> {
        match &self.backend {
            Backend::Folder(folder) if payload.is_whole() => {
                Some(folder.file(&payload_path(payload)))
            }
            _ => None,
        }
    }

    /// The size of the payload's object, or `None` if there is none.
    pub async fn size(&self, payload: &Payload) -> Result<Option<u64>, Error> {
        if payload.form == Form::Bundle {
            return Ok(self.find_segments(payload).await?.map(|_| payload.size()));
        }
        match self.objects.head(&payload_path(payload)).await {
            Ok(object) => Ok(Some(payload.start() + object.size)),
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            Err(error) => Err(error.into()),
        }
    }

    /// Text that changes whenever the payload's object does, or `None` if there is none.
    pub async fn stamp(&self, payload: &Payload) -> Result<Option<String>, Error> {
        if payload.form == Form::Bundle {
            let objects = self.bundle_objects(payload).await?.into_iter();
            let mut facts =
                Vec::from_iter(objects.map(|it| (it.location, it.e_tag, it.last_modified)));
            facts.sort();
            return Ok(Some(format!("{facts:?}")));
        }
        if let Backend::Folder(folder) = &self.backend {
            return folder.stamp(&payload_path(payload)).await;
        }
        match self.objects.head(&payload_path(payload)).await {
            Ok(it) => Ok(Some(format!("{:?}", (it.e_tag, it.size, it.last_modified)))),
            Err(object_store::Error::NotFound { .. }) => Ok(None),
            Err(error) => Err(error.into()),
        }
    }

    /// Writes the layers of a payload that has just been verified. Empty ones need no object.
    pub async fn put_layers(&self, payload: &Payload, layers: Bytes) -> Result<(), Error> {
        match layers.is_empty() {
            true => Ok(()),
            false => self.put_object(payload.id, &layers_path(payload), layers).await,
        }
    }

    /// Deletes all that there is of a payload. An addition's segment stays, since the chain may
    /// have accepted it.
    pub async fn delete(&self, payload: &Payload) -> Result<(), Error> {
        self.delete_staged(payload.id).await?;
        match payload.form {
            Form::Whole => self.delete_published(payload).await,
            Form::Bundle => self.delete_bundle(payload).await,
            Form::Addition { .. } => Ok(()),
        }
    }

    /// Deletes the objects under which a payload was published.
    pub async fn delete_published(&self, payload: &Payload) -> Result<(), Error> {
        self.delete_object(&payload_path(payload)).await?;
        self.delete_object(&layers_path(payload)).await
    }

    /// Deletes what lies under `uploads/` for one payload.
    pub async fn delete_staged(&self, id: i64) -> Result<(), Error> {
        match &self.backend {
            Backend::Folder(folder) => folder.delete_staged(id).await,
            Backend::Bucket(bucket) => bucket.delete_staged(id).await,
        }
    }

    /// The ids of the payloads that have anything under `uploads/`.
    pub async fn staged_ids(&self) -> Result<Vec<i64>, Error> {
        if let Backend::Folder(folder) = &self.backend {
            folder.check()?;
        }
        let listing = self.objects.list_with_delimiter(Some(&"uploads".into())).await?;
        let paths = listing.objects.into_iter().map(|object| object.location);
        let id = |path: Path| parse_id(path.filename()?.split('.').next()?);
        Ok(paths.chain(listing.common_prefixes).filter_map(id).collect())
    }

    /// Every object under `payloads/` that is named as a payload is.
    pub fn stored_objects(&self) -> BoxStream<'static, Result<StoredObject, Error>> {
        let describe = |object: object_store::ObjectMeta| {
            let (cid, id) = object.location.filename()?.split_once('.')?;
            Some(StoredObject { id: parse_id(id)?, cid: cid.parse().ok()?, size: object.size })
        };
        let objects = self.objects.list(Some(&"payloads".into()));
        objects.try_filter_map(move |object| async move { Ok(describe(object)) }).err_into().boxed()
    }

    /// The bytes that the disk of a folder store can still take. A bucket has no such limit.
    pub fn disk_free(&self) -> Result<Option<u64>, Error> {
        match &self.backend {
            Backend::Folder(folder) => folder.disk_free().map(Some),
            Backend::Bucket(_) => Ok(None),
        }
    }

    pub async fn set_taken_down(&self, cid: &Cid, is_down: bool) -> Result<(), Error> {
        let path = Path::from(format!("takedowns/{}", Cid::of(codec::RAW, &takedown_target(cid))));
        if !is_down {
            return self.delete_object(&path).await;
        }
        self.objects.put(&path, cid.to_string().into()).await?;
        Ok(())
    }

    pub async fn takedowns(&self) -> Result<Vec<Cid>, Error> {
        let mut cids = Vec::new();
        let mut objects = self.objects.list(Some(&"takedowns".into()));
        while let Some(object) = objects.try_next().await? {
            let text = self.read_object(&object.location, 0..object.size.min(LARGEST_NOTE)).await?;
            cids.extend(String::from_utf8_lossy(&text).parse::<Cid>());
        }
        Ok(cids)
    }

    async fn read_object(&self, path: &Path, range: Range<u64>) -> Result<Bytes, Error> {
        let bytes = match &self.backend {
            _ if range.is_empty() => return Ok(Bytes::new()),
            Backend::Folder(folder) => folder.read(path, range.clone()).await?,
            Backend::Bucket(_) => self.objects.get_range(path, range.clone()).await?,
        };
        match bytes.len() as u64 == range.end - range.start {
            true => Ok(bytes),
            false => Err(Error::Missing(path.to_string())),
        }
    }

    /// Writes an object durably. `id` names its draft.
    async fn put_object(&self, id: i64, path: &Path, bytes: Bytes) -> Result<(), Error> {
        match &self.backend {
            Backend::Folder(folder) => folder.put(id, path, bytes).await,
            Backend::Bucket(_) => Ok(self.objects.put(path, bytes.into()).await.map(drop)?),
        }
    }

    async fn delete_object(&self, path: &Path) -> Result<(), Error> {
        if let Backend::Bucket(bucket) = &self.backend
            && bucket.purge(path).await?
        {
            return Ok(());
        }
        match self.objects.delete(path).await {
            Ok(()) | Err(object_store::Error::NotFound { .. }) => Ok(()),
            Err(error) => Err(error.into()),
        }
    }
}

/// Where the bytes that are received for a payload are published.
fn payload_path(payload: &Payload) -> Path {
    match payload.form {
        Form::Whole => format!("payloads/{}.{:016x}", payload.cid, payload.id).into(),
        _ => Segment::received_as(payload).path(payload),
    }
}

fn layers_path(payload: &Payload) -> Path {
    match payload.form {
        Form::Whole => format!("layers/{}.{:016x}", payload.cid, payload.id).into(),
        _ => Segment::received_as(payload).tree_path(payload),
    }
}

fn upload_path(id: i64) -> Path {
    format!("uploads/{id:016x}").into()
}

fn parse_id(text: &str) -> Option<i64> {
    i64::from_str_radix(text, 16).ok().filter(|_| text.len() == 16)
}
