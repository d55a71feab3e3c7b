//! One file taken whole: as a single block, or as a bare piece.

use std::io::{self, BufReader, Read};
use std::sync::Arc;

use serde::de::IgnoredAny;
use sha2::{Digest, Sha256};

use super::source::{WINDOW_SIZE, stream};
use super::{CopiedSections, Meter, Payload, PayloadError, Progress, Source};
use crate::limits::MAX_LONE_BLOCK_SIZE;
use crate::piece::{Piece, hash_at};
use crate::{Cid, car, codec};

/// The codecs under which a file's exact bytes are one block.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ObjectCodec {
    Raw,
    /// The bytes must be JSON. They are never reformatted.
    Json,
}

/// The exact bytes of one file.
#[derive(Clone)]
pub struct Object {
    source: Arc<dyn Source>,
    size: u64,
}

impl Object {
    /// File 0 of `source`, which has `size` bytes.
    pub fn new(source: impl Source, size: u64) -> Self {
        Self { source: Arc::new(source), size }
    }

    pub fn size(&self) -> u64 {
        self.size
    }

    /// The SHA-256 CID of the bytes, however many they are.
    pub fn cid(&self, codec: ObjectCodec, progress: Progress) -> Result<Cid, PayloadError> {
        let codec = match codec {
            ObjectCodec::Raw => codec::RAW,
            ObjectCodec::Json => self.check_json().map(|()| codec::JSON)?,
        };
        let mut hasher = Sha256::new();
        self.stream(progress, |bytes| {
            hasher.update(bytes);
            Ok(())
        })?;
        Ok(Cid::from_sha256(codec, &hasher.finalize().into()))
    }

    /// Whether the bytes are the block `cid`. Under the `json` codec they must also parse.
    pub fn is_block(&self, cid: &Cid, progress: Progress) -> Result<bool, PayloadError> {
        let mut verifier = cid.verifier()?;
        self.stream(progress, |bytes| {
            verifier.update(bytes);
            Ok(())
        })?;
        let matches = verifier.finish().is_ok();
        if matches && cid.codec() == codec::JSON {
            self.check_json()?;
        }
        Ok(matches)
    }

    /// The piece of the bytes themselves.
    pub fn piece(&self, progress: Progress) -> Result<Piece, PayloadError> {
        hash_piece(self.size, progress, |offset, buffer| self.read_at(offset, buffer))
    }

    /// The payload that holds the bytes as a lone block.
    pub fn block_payload(
        &self,
        codec: ObjectCodec,
        progress: Progress,
    ) -> Result<Payload, PayloadError> {
        if self.size > MAX_LONE_BLOCK_SIZE {
            return Err(PayloadError::ObjectTooLarge { size: self.size });
        }
        let cid = self.cid(codec, progress)?;
        let mut sections = CopiedSections::default();
        sections.push(&car::section_head(cid, self.size), 0, self.size);
        Ok(self.payload(cid, car::header(&cid), sections))
    }

    /// The payload that is the bytes themselves. Its CID is their v2 piece CID.
    pub fn piece_payload(&self, progress: Progress) -> Result<Payload, PayloadError> {
        let piece = self.piece(progress)?;
        let mut sections = CopiedSections::default();
        sections.push(&[], 0, self.size);
        Ok(Payload { piece: piece.into(), ..self.payload(piece.v2(), Vec::new(), sections) })
    }

    pub(crate) fn payload(&self, cid: Cid, header: Vec<u8>, sections: CopiedSections) -> Payload {
        Payload::assemble(cid, header, sections, Arc::clone(&self.source))
    }

    pub(crate) fn read_at(&self, offset: u64, buffer: &mut [u8]) -> Result<(), PayloadError> {
        self.source.read_at(0, offset, buffer)
    }

    pub(crate) fn stream(
        &self,
        progress: Progress,
        consume: impl FnMut(&[u8]) -> Result<(), PayloadError>,
    ) -> Result<(), PayloadError> {
        stream(self.size, progress, |offset, buffer| self.read_at(offset, buffer), consume)
    }

    fn check_json(&self) -> Result<(), PayloadError> {
        let mut text = Utf8Reader { object: self, offset: 0, failure: None };
        let buffered =
            BufReader::with_capacity(self.size.clamp(4, WINDOW_SIZE) as usize, &mut text);
        match (serde_json::from_reader(buffered), text.failure) {
            (_, Some(failure)) => Err(failure),
            (Err(error), None) => Err(PayloadError::NotJson { reason: error.to_string() }),
            (Ok(IgnoredAny), None) => Ok(()),
        }
    }
}

pub(super) fn hash_piece(
    size: u64,
    progress: Progress,
    read_at: impl Fn(u64, &mut [u8]) -> Result<(), PayloadError> + Sync,
) -> Result<Piece, PayloadError> {
    let meter = Meter::new(size, progress);
    let read = |offset, buffer: &mut [u8]| {
        read_at(offset, buffer).inspect(|()| meter.add(buffer.len() as u64))
    };
    Ok(hash_at(size, read)?.0)
}

/// Yields only whole, valid characters: the JSON parser does not look inside strings that it skips.
struct Utf8Reader<'a> {
    object: &'a Object,
    offset: u64,
    failure: Option<PayloadError>,
}

impl Utf8Reader<'_> {
    fn read_text(&mut self, buffer: &mut [u8]) -> Result<usize, PayloadError> {
        let count = (self.object.size - self.offset).min(buffer.len() as u64) as usize;
        let window = &mut buffer[..count];
        self.object.read_at(self.offset, window)?;
        if self.offset == 0
            && matches!(window, [0xef, 0xbb, 0xbf, ..] | [0xff, 0xfe, ..] | [0xfe, 0xff, ..])
        {
            let reason = "it begins with a byte order mark, and its exact bytes are what is \
                          addressed; save it as UTF-8 without one";
            return Err(PayloadError::NotJson { reason: reason.to_owned() });
        }
        let valid = std::str::from_utf8(window).map_or_else(|error| error.valid_up_to(), str::len);
        if valid == 0 && count > 0 {
            let reason = format!("byte {} is not UTF-8; save it as UTF-8", self.offset);
            return Err(PayloadError::NotJson { reason });
        }
        self.offset += valid as u64;
        Ok(valid)
    }
}

impl Read for Utf8Reader<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.read_text(buffer).map_err(|failure| {
            self.failure = Some(failure);
            io::ErrorKind::InvalidData.into()
        })
    }
}
