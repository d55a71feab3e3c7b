//! Gathers a stream's bytes into batches that a disk can take as they are.

use bytes::{Buf, Bytes, BytesMut};
use futures::{Stream, StreamExt};

use crate::{Error, index::Payload, store::PAGE};

pub(super) struct Batches<S> {
    bytes: S,
    /// The offsets in the payload of its object's first byte, and of its end.
    start: u64,
    size: u64,
    /// Of the next batch.
    offset: u64,
    /// Taken from the stream, and not yet in a batch.
    rest: Bytes,
    /// How the stream ended. A failure waits here until the bytes before it are staged.
    pub end: Option<Result<(), Error>>,
}

impl<S: Stream<Item = Result<Bytes, Error>> + Unpin> Batches<S> {
    pub fn new(bytes: S, payload: &Payload, offset: u64) -> Self {
        let (start, size) = (payload.start(), payload.size());
        Self { bytes, start, size, offset, rest: Bytes::new(), end: None }
    }

    /// Up to `most` bytes, in the memory of `batch`. They begin on a page of that, and end on one
    /// of the object unless the stream pauses or ends.
    pub async fn gather(&mut self, mut batch: BytesMut, most: usize) -> Bytes {
        let room = most / PAGE * PAGE - (self.offset - self.start) as usize % PAGE;
        batch.clear();
        while batch.len() < room && self.refill().await {
            if batch.is_empty() {
                batch.reserve(PAGE + (room as u64).min(self.size - self.offset) as usize);
                batch.resize(batch.as_ptr().align_offset(PAGE), 0);
                batch.advance(batch.len());
            }
            let taken = self.rest.split_to(self.rest.len().min(room - batch.len()));
            self.offset += taken.len() as u64;
            batch.extend_from_slice(&taken);
        }
        batch.freeze()
    }

    /// Returns whether there are bytes for now.
    async fn refill(&mut self) -> bool {
        if self.rest.is_empty() && self.end.is_none() {
            // The stream can use its buffer again only once nothing points into it.
            self.rest = Bytes::new();
            match self.bytes.next().await {
                Some(Ok(bytes)) if bytes.len() as u64 > self.size.saturating_sub(self.offset) => {
                    self.end = Some(Err(Error::TooManyBytes(self.size)));
                }
                Some(Ok(bytes)) => self.rest = bytes,
                Some(Err(error)) => self.end = Some(Err(error)),
                None => self.end = Some(Ok(())),
            }
        }
        !self.rest.is_empty()
    }
}

#[cfg(test)]
mod tests {
    use holdfast_content::piece::Piece;

    use super::*;

    #[tokio::test]
    async fn batches_lose_no_byte_and_return_to_whole_pages_after_a_resume_or_a_pause() {
        let all = Bytes::from_iter((0..50_000u32).map(|number| (number % 251) as u8));
        let payload =
            Payload::new("bafkqaaa".parse().unwrap(), Piece { root: [0; 32], size: 50_000 });
        let items = [100..30_000, 0..0, 30_000..30_001, 30_001..50_000, 0..1];
        let items = futures::stream::iter(items.map(|range| Ok(all.slice(range))));
        let (mut batches, mut ends) = (Batches::new(items, &payload, 100), vec![100]);
        while batches.end.is_none() {
            let (batch, start) =
                (batches.gather(BytesMut::new(), 17_000).await, ends[ends.len() - 1]);
            assert!(
                batch == all[start..][..batch.len()] && batch.as_ptr().addr().is_multiple_of(PAGE)
            );
            ends.push(start + batch.len());
        }
        assert_eq!(ends, [100, 4 * PAGE, 30_000, 11 * PAGE, 50_000]);
        assert!(matches!(batches.end, Some(Err(Error::TooManyBytes(50_000)))));
    }
}
