//! A payload on its way in. What is staged outlives the process, and any node can go on from it.

use bytes::Bytes;

use super::{Backend, Store, bucket::Bucket, folder, payload_path, upload_file::UploadFile};
use crate::{
    Error,
    index::{Index, Part, Payload},
};

pub(crate) struct Staging<'a> {
    store: &'a Store,
    index: &'a Index,
    payload: Payload,
    place: Place<'a>,
    length: u64,
}

enum Place<'a> {
    File(UploadFile, std::path::PathBuf),
    Parts(&'a Bucket),
    /// An earlier try got as far as `payloads/`, and died before it could say so in the index.
    Published,
}

impl Store {
    /// The offset up to which a payload that is being received has arrived.
    pub async fn staged_length(&self, index: &Index, payload: &Payload) -> Result<u64, Error> {
        Ok(match &self.backend {
            Backend::Folder(folder) => match folder.staged_length(payload.id).await? {
                Some(length) => payload.start() + length,
                None => self.size(payload).await?.unwrap_or(payload.start()),
            },
            Backend::Bucket(_) => {
                let last = index.part_at(payload, payload.size()).await?;
                last.map_or(payload.start(), |part| part.start + part.length)
            }
        })
    }

    pub async fn staging<'a>(
        &'a self,
        index: &'a Index,
        payload: &Payload,
    ) -> Result<Staging<'a>, Error> {
        let length = self.staged_length(index, payload).await?;
        let (place, length) = match &self.backend {
            _ if length == payload.size() && self.size(payload).await? == Some(length) => {
                (Place::Published, length)
            }
            Backend::Folder(folder) => {
                let (file, length) = folder.open_upload(payload.id).await?;
                (Place::File(file, folder.file(&payload_path(payload))), payload.start() + length)
            }
            Backend::Bucket(bucket) => (Place::Parts(bucket), length),
        };
        Ok(Staging { store: self, index, payload: *payload, place, length })
    }
}

impl Staging<'_> {
    pub fn length(&self) -> u64 {
        self.length
    }

    /// Whether the payload is verified and in place already.
    pub fn is_published(&self) -> bool {
        matches!(self.place, Place::Published)
    }

    pub async fn append(&mut self, bytes: Bytes) -> Result<(), Error> {
        let (start, length) = (self.length, bytes.len() as u64);
        match &self.place {
            _ if bytes.is_empty() => {}
            Place::File(file, _) => file.write(start - self.payload.start(), bytes).await?,
            Place::Parts(bucket) => {
                // A name of its own, so that a node that loses the race overwrites nothing.
                let name = format!("{start:015}-{:016x}", rand::random::<u64>());
                bucket.put_staged(self.payload.id, &name, bytes).await?;
                self.index.add_part(&self.payload, &Part { start, length, name }).await?;
            }
            Place::Published => return Err(Error::Superseded),
        }
        self.length += length;
        Ok(())
    }

    /// Reads some bytes, and at least one, from an `offset` below the length.
    pub async fn read_from(&self, offset: u64) -> Result<Bytes, Error> {
        let range = offset..self.length.min(offset + (1 << 20));
        match &self.place {
            Place::File(file, _) => {
                let start = self.payload.start();
                file.read(range.start - start..range.end - start).await
            }
            Place::Parts(bucket) => {
                let part = self.index.part_at(&self.payload, offset).await?;
                let part = part.ok_or(Error::Superseded)?;
                let bytes = bucket.get_staged(self.payload.id, &part).await?;
                match bytes.len() as u64 == part.length && offset < part.start + part.length {
                    true => Ok(bytes.slice((offset - part.start) as usize..)),
                    false => Err(Error::Missing(part.name)),
                }
            }
            Place::Published => self.store.read(&self.payload, range).await,
        }
    }

    /// Puts the whole, verified payload under `payloads/`, and returns once that is durable.
    pub async fn publish(&self) -> Result<(), Error> {
        match &self.place {
            Place::File(file, target) => file.publish(target.clone()).await,
            Place::Parts(bucket) => {
                let staged = futures::stream::try_unfold(self.payload.start(), async |offset| {
                    if offset == self.length {
                        return Ok(None);
                    }
                    let bytes = self.read_from(offset).await?;
                    let next = offset + bytes.len() as u64;
                    Ok(Some((bytes, next)))
                });
                let path = payload_path(&self.payload);
                bucket
                    .assemble(self.payload.id, &path, self.length - self.payload.start(), staged)
                    .await
            }
            Place::Published => match &self.store.backend {
                Backend::Folder(store) => {
                    folder::sync_name(store.file(&payload_path(&self.payload))).await
                }
                Backend::Bucket(_) => Ok(()),
            },
        }
    }
}
