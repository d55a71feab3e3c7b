//! An append-only file of checksummed frames, which a crash can only cut short.
//!
//! ```text
//! file  = "holdfast-set" version:u32 frame*
//! frame = "fram" length:u32 check:16 body      check = BLAKE3(body), cut; numbers little-endian
//! ```

use std::{
    fs::File,
    io::{self, BufReader, Read},
    os::unix::fs::FileExt,
};

const MAGIC: &[u8; 12] = b"holdfast-set";
pub(super) const VERSION: u32 = 1;
const FILE_HEADER: usize = MAGIC.len() + 4;
const FRAME_MARK: &[u8; 4] = b"fram";
const FRAME_HEADER: usize = FRAME_MARK.len() + 4 + 16;

#[derive(Debug)]
pub(super) enum JournalError {
    Io(io::Error),
    Version(u32),
    /// The bytes at this offset are wrong, and a crash cannot explain it.
    Damaged(u64),
}

impl From<io::Error> for JournalError {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

pub(super) struct Journal {
    file: File,
    end: u64,
}

impl Journal {
    /// Gives each frame's body to `apply`, which says whether it made sense, and cuts off a frame
    /// that a crash left unfinished.
    pub fn replay(file: File, mut apply: impl FnMut(&[u8]) -> bool) -> Result<Self, JournalError> {
        if file.metadata()?.len() < FILE_HEADER as u64 {
            file.write_all_at(&[&MAGIC[..], &VERSION.to_le_bytes()].concat(), 0)?;
            file.sync_all()?;
        }
        let mut reader = BufReader::with_capacity(1 << 16, &file);
        let mut header = [0; FILE_HEADER];
        reader.read_exact(&mut header)?;
        let version = header.strip_prefix(MAGIC).and_then(|rest| rest.try_into().ok());
        match version.map(u32::from_le_bytes) {
            Some(VERSION) => {}
            Some(version) => return Err(JournalError::Version(version)),
            None => return Err(JournalError::Damaged(0)),
        }

        let mut end = FILE_HEADER as u64;
        while let Some(body) = read_frame(&mut reader)? {
            if !apply(&body) {
                return Err(JournalError::Damaged(end));
            }
            end += (FRAME_HEADER + body.len()) as u64;
        }
        let mut tail = vec![0; (file.metadata()?.len() - end) as usize];
        file.read_exact_at(&mut tail, end)?;
        // A frame is written only once the one before is durable, so only the last can be torn.
        for start in (1..tail.len()).filter(|&start| tail[start..].starts_with(FRAME_MARK)) {
            if read_frame(&mut &tail[start..])?.is_some() {
                return Err(JournalError::Damaged(end));
            }
        }
        file.set_len(end)?;
        Ok(Self { file, end })
    }

    /// Makes one frame durable. After an error the journal is as it was.
    pub fn append(&mut self, body: &[u8]) -> io::Result<()> {
        let length = u32::try_from(body.len()).map_err(io::Error::other)?;
        let frame = [&FRAME_MARK[..], &length.to_le_bytes(), &check(body), body].concat();
        let written = self.file.write_all_at(&frame, self.end).and_then(|()| self.file.sync_data());
        match written {
            Ok(()) => self.end += frame.len() as u64,
            // If this fails too, the next frame overwrites the remains.
            Err(_) => _ = self.file.set_len(self.end),
        }
        written
    }
}

fn check(body: &[u8]) -> [u8; 16] {
    let mut check = [0; 16];
    blake3::Hasher::new().update(body).finalize_xof().fill(&mut check);
    check
}

/// The next body, if a whole and unharmed frame follows.
fn read_frame(reader: &mut impl Read) -> io::Result<Option<Vec<u8>>> {
    let mut header = Vec::new();
    reader.take(FRAME_HEADER as u64).read_to_end(&mut header)?;
    let fields = header.strip_prefix(FRAME_MARK).and_then(<[u8]>::split_first_chunk);
    let Some((length, expected)) = fields else { return Ok(None) };
    let mut body = Vec::new();
    reader.take(u32::from_le_bytes(*length).into()).read_to_end(&mut body)?;
    Ok(Some(body).filter(|body| check(body) == expected))
}
