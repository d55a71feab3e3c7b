//! Lets a later run rebuild the blocks of an interrupted one from what that one wrote.
//!
//! The cache cannot do this for content larger than itself. The journal has a record for each block,
//! in the order of the walk: where the block's file data lies in the output, and its other bytes. A
//! rebuilt block is hashed like any other, so nothing in the journal or the output is trusted.

use std::{
    fs::File,
    io::{self, BufReader, BufWriter, Read, Seek, SeekFrom, Write},
    path::{Path, PathBuf},
};

use bincode::Options;
use bytes::Bytes;
use holdfast_content::{Event, Extractor, limits::MAX_BLOCK_SIZE};
use serde::{Deserialize, Serialize};

pub const FILE_NAME: &str = "journal";
const MAGIC: &str = "holdfast journal 1";
const FLUSH_EVERY: usize = 1 << 20;

#[derive(Default, Serialize, Deserialize)]
struct Record {
    /// The names that lead to the file.
    names: Vec<String>,
    offset: u64,
    length: u64,
    /// The block's bytes on either side of its file data.
    before: Vec<u8>,
    after: Vec<u8>,
}

fn encoding() -> impl Options {
    bincode::options().with_limit(2 * MAX_BLOCK_SIZE)
}

pub struct Journal {
    file: BufWriter<File>,
    /// The last block, until its data is seen or the next block comes.
    block: Option<Bytes>,
    names: Vec<String>,
    offset: u64,
    unflushed: usize,
}

impl Journal {
    /// Starts one in the folder of an [`Extractor`]. `request` says what is being fetched.
    pub fn create(folder: &Path, request: &str) -> io::Result<Self> {
        let mut file = BufWriter::new(File::create_new(folder.join(FILE_NAME))?);
        encoding().serialize_into(&mut file, &(MAGIC, request)).map_err(io::Error::other)?;
        Ok(Self { file, block: None, names: Vec::new(), offset: 0, unflushed: 0 })
    }

    pub fn begin_block(&mut self, block: &Bytes) -> io::Result<()> {
        match self.block.replace(block.clone()) {
            Some(last) => self.append(&Record { before: last.into(), ..Record::default() }),
            None => Ok(()),
        }
    }

    pub fn note(&mut self, event: &Event) -> io::Result<()> {
        match event {
            Event::Entry(entry) if entry.depth > 0 => {
                self.names.truncate(entry.depth as usize - 1);
                self.names.push(entry.name.clone());
                self.offset = 0;
            }
            Event::Data { bytes, .. } => {
                let (offset, length) = (self.offset, bytes.len() as u64);
                self.offset += length;
                // Data from an identity CID is a slice of no block.
                let holds_data = |block: &mut Bytes| block.as_ptr_range().contains(&bytes.as_ptr());
                if let Some(block) = self.block.take_if(holds_data) {
                    let (before, rest) =
                        block.split_at(bytes.as_ptr().addr() - block.as_ptr().addr());
                    let (before, after) = (before.to_vec(), rest[bytes.len()..].to_vec());
                    self.append(&Record {
                        names: self.names.clone(),
                        offset,
                        length,
                        before,
                        after,
                    })?;
                }
            }
            _ => {}
        }
        Ok(())
    }

    fn append(&mut self, record: &Record) -> io::Result<()> {
        encoding().serialize_into(&mut self.file, record).map_err(io::Error::other)?;
        self.unflushed += record.length as usize;
        if self.unflushed >= FLUSH_EVERY {
            self.unflushed = 0;
            self.file.flush()?;
        }
        Ok(())
    }
}

pub struct Replay {
    journal: BufReader<File>,
    output: PathBuf,
}

impl Replay {
    /// The journal in `folder`, if it has one for this request.
    pub fn open(folder: &Path, request: &str) -> Option<Self> {
        let mut journal = BufReader::new(File::open(folder.join(FILE_NAME)).ok()?);
        let (magic, found): (String, String) = encoding().deserialize_from(&mut journal).ok()?;
        let output = folder.join(Extractor::STAGED);
        (magic == MAGIC && found == request).then_some(Self { journal, output })
    }

    /// What may be the next block, or `None` at the end of the journal.
    pub fn next_block(&mut self) -> Option<Vec<u8>> {
        let mut record: Record = encoding().deserialize_from(&mut self.journal).ok()?;
        let mut block = std::mem::take(&mut record.before);
        if record.length > 0 {
            // Data that is missing makes the block fail its hash.
            let _ = self.read_data(&record, &mut block);
        }
        block.extend(record.after);
        Some(block)
    }

    fn read_data(&self, record: &Record, block: &mut Vec<u8>) -> io::Result<usize> {
        let mut path = self.output.clone();
        path.extend(&record.names);
        let mut file = File::open(path)?;
        file.seek(SeekFrom::Start(record.offset))?;
        let length = record.length.min(MAX_BLOCK_SIZE);
        block.reserve(length as usize + record.after.len());
        file.take(length).read_to_end(block)
    }
}
