//! Checks, as it streams, that an upload is the canonical payload of a CID.
//!
//! The canonical order leaves the sender no choice: the next section must be the block that the
//! walk expects. So junk, gaps and substitution all fail at the first wrong block, and nothing but
//! the block being read is ever held.

use crate::dag::{Order, Pending, may_link};
use crate::limits::{MAX_BLOCK_SIZE, max_root_size};
use crate::{BlockVerifier, Cid, DagError, VerifyError, car, codec, hash, sha256, varint};

/// Where one block's bytes stand in a payload.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct PlacedBlock {
    pub cid: Cid,
    /// The offset of the block's first byte, after its section's length and CID.
    pub offset: u64,
    pub length: u64,
    /// Whether the block is the root, or was first reached as an entry of a UnixFS directory.
    pub is_entry: bool,
}

/// Why bytes are not the payload of a CID.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum CheckError {
    #[error("the payload does not begin with the canonical CAR header for {0}")]
    WrongHeader(Box<Cid>),
    #[error("block {expected} should stand at byte {offset}, but something else does")]
    WrongBlock { expected: Box<Cid>, offset: u64 },
    #[error("the payload ends without block {0}")]
    MissingBlock(Box<Cid>),
    #[error("the DAG is complete at byte {offset}, but the payload goes on")]
    ExtraBytes { offset: u64 },
    #[error("more than the stated {size} bytes were sent")]
    TooLong { size: u64 },
    #[error("only {received} of the stated {size} bytes were sent")]
    TooShort { received: u64, size: u64 },
    #[error("no whole entry of a bundle, in a version that is known here, stands at byte {offset}")]
    BadEntry { offset: u64 },
    #[error(transparent)]
    Dag(#[from] DagError),
}

impl From<VerifyError> for CheckError {
    fn from(error: VerifyError) -> Self {
        Self::Dag(error.into())
    }
}

/// The streaming check of one payload.
///
/// Memory is bounded by the [`limits`](crate::limits), provided that
/// [`take_blocks`](Self::take_blocks) is called as the bytes come.
///
/// The piece is not hashed here. When `cid` is a v2 piece CID the payload has no blocks and only
/// its length is checked, so the caller must compare the piece's own v2 CID with `cid`.
pub struct PayloadCheck {
    cid: Cid,
    size: u64,
    offset: u64,
    order: Order,
    state: State,
    /// The part of a section's length, or of a block with links, that has arrived.
    partial: Vec<u8>,
    blocks: Vec<PlacedBlock>,
}

enum State {
    /// `rest` is what remains of the header.
    Header {
        rest: Vec<u8>,
    },
    Length(Pending),
    /// `rest` is what remains of the binary CID.
    SectionCid {
        block: PlacedBlock,
        start: u64,
        rest: Vec<u8>,
    },
    Block {
        block: PlacedBlock,
        verifier: BlockVerifier,
    },
    Complete,
    BarePiece,
    Failed(CheckError),
}

/// Whole blocks without links, each with its place in `blocks`. Nothing that follows depends on
/// their bytes, so they are hashed side by side before an update returns.
type Leaves<'a> = Vec<(usize, &'a [u8])>;

const MOST_LEAVES: usize = 16 * sha256::BATCH;

impl PayloadCheck {
    pub fn new(cid: Cid, size: u64) -> Self {
        let state = match (cid.codec(), cid.hash_code()) {
            (codec::RAW, hash::PIECE_V2) => State::BarePiece,
            _ => State::Header { rest: car::header(&cid) },
        };
        let order = Order::new(cid);
        Self { cid, size, offset: 0, order, state, partial: Vec::new(), blocks: Vec::new() }
    }

    /// Checks the next bytes. After an error, every call repeats it.
    pub fn update(&mut self, mut bytes: &[u8]) -> Result<(), CheckError> {
        if bytes.len() as u64 > self.size - self.offset && !matches!(self.state, State::Failed(_)) {
            self.state = State::Failed(CheckError::TooLong { size: self.size });
        }
        let mut leaves = Leaves::new();
        loop {
            let is_over = bytes.is_empty() || matches!(self.state, State::Failed(_));
            if is_over || leaves.len() == MOST_LEAVES {
                self.verify(std::mem::take(&mut leaves));
            }
            match &self.state {
                State::Failed(error) => return Err(error.clone()),
                _ if is_over => return Ok(()),
                _ => {
                    let state = std::mem::replace(&mut self.state, State::Complete);
                    let next = self.advance(state, &mut bytes, &mut leaves);
                    self.state = next.unwrap_or_else(State::Failed);
                }
            }
        }
    }

    /// The blocks that have been verified since the last call, in payload order.
    pub fn take_blocks(&mut self) -> Vec<PlacedBlock> {
        std::mem::take(&mut self.blocks)
    }

    /// Succeeds if the bytes so far are the whole payload. It verifies no further block.
    pub fn finish(&self) -> Result<(), CheckError> {
        match &self.state {
            State::Failed(error) => Err(error.clone()),
            _ if self.offset < self.size => {
                Err(CheckError::TooShort { received: self.offset, size: self.size })
            }
            State::Complete | State::BarePiece => Ok(()),
            State::Header { .. } => Err(CheckError::WrongHeader(Box::new(self.cid))),
            State::Length(Pending { link, .. }) => {
                Err(CheckError::MissingBlock(Box::new(link.cid)))
            }
            State::SectionCid { block, .. } | State::Block { block, .. } => {
                Err(CheckError::MissingBlock(Box::new(block.cid)))
            }
        }
    }

    /// A wrong leaf undoes all that came after it, errors too.
    fn verify(&mut self, leaves: Leaves) {
        let (places, messages): (Vec<_>, Vec<_>) = leaves.into_iter().unzip();
        let mut digests = places.into_iter().zip(sha256::digest_many(&messages));
        if let Some((place, _)) =
            digests.find(|(at, digest)| self.blocks[*at].cid.digest() != digest)
        {
            let wrong = VerifyError::Mismatch(Box::new(self.blocks[place].cid));
            self.state = State::Failed(wrong.into());
            self.blocks.truncate(place);
        }
    }

    fn advance<'a>(
        &mut self,
        state: State,
        bytes: &mut &'a [u8],
        leaves: &mut Leaves<'a>,
    ) -> Result<State, CheckError> {
        match state {
            State::Header { mut rest } => match self.take_expected(bytes, &mut rest) {
                false => Err(CheckError::WrongHeader(Box::new(self.cid))),
                true if rest.is_empty() => self.next_section(),
                true => Ok(State::Header { rest }),
            },
            State::Length(pending) => self.read_length(pending, bytes),
            State::SectionCid { block, start, mut rest } => {
                match self.take_expected(bytes, &mut rest) {
                    false => Err(wrong_block(&block.cid, start)),
                    true if rest.is_empty() => {
                        let is_root = block.cid == self.cid;
                        let limit = if is_root { max_root_size(&self.cid) } else { MAX_BLOCK_SIZE };
                        DagError::check_size(&block.cid, block.length, limit)?;
                        if is_sha256_leaf(&block.cid) && block.length <= bytes.len() as u64 {
                            leaves.push((self.blocks.len(), self.take(bytes, block.length)));
                            return self.end_block(block);
                        }
                        self.read_block(block, block.cid.verifier()?, bytes)
                    }
                    true => Ok(State::SectionCid { block, start, rest }),
                }
            }
            State::Block { block, verifier } => self.read_block(block, verifier, bytes),
            State::BarePiece => {
                self.take(bytes, u64::MAX);
                Ok(State::BarePiece)
            }
            State::Complete => Err(CheckError::ExtraBytes { offset: self.offset }),
            State::Failed(error) => Err(error),
        }
    }

    fn next_section(&mut self) -> Result<State, CheckError> {
        match self.order.next()? {
            Some(pending) => Ok(State::Length(pending)),
            None if self.offset < self.size => Err(CheckError::ExtraBytes { offset: self.offset }),
            None => Ok(State::Complete),
        }
    }

    fn read_length(&mut self, pending: Pending, bytes: &mut &[u8]) -> Result<State, CheckError> {
        let byte = self.take(bytes, 1);
        self.partial.extend_from_slice(byte);
        let (cid, start) = (pending.link.cid, self.offset - self.partial.len() as u64);
        let Some((section_size, _)) =
            varint::split(&self.partial).map_err(|_| wrong_block(&cid, start))?
        else {
            return Ok(State::Length(pending));
        };
        self.partial.clear();
        let rest = pending.link.to_bytes();
        let cid_size = rest.len() as u64;
        let length = section_size.checked_sub(cid_size).ok_or_else(|| wrong_block(&cid, start))?;
        let offset = self.offset + cid_size;
        let block = PlacedBlock { cid, offset, length, is_entry: pending.is_entry };
        Ok(State::SectionCid { block, start, rest })
    }

    fn read_block(
        &mut self,
        block: PlacedBlock,
        mut verifier: BlockVerifier,
        bytes: &mut &[u8],
    ) -> Result<State, CheckError> {
        let end = block.offset + block.length;
        let taken = self.take(bytes, end - self.offset);
        verifier.update(taken);
        if may_link(&block.cid) {
            self.partial.extend_from_slice(taken);
        }
        if self.offset < end {
            return Ok(State::Block { block, verifier });
        }
        verifier.finish()?;
        self.end_block(block)
    }

    fn end_block(&mut self, block: PlacedBlock) -> Result<State, CheckError> {
        self.order.descend(&block.cid, &self.partial)?;
        self.partial.clear();
        self.blocks.push(block);
        self.next_section()
    }

    fn take<'a>(&mut self, bytes: &mut &'a [u8], at_most: u64) -> &'a [u8] {
        let (taken, rest) = bytes.split_at(at_most.min(bytes.len() as u64) as usize);
        *bytes = rest;
        self.offset += taken.len() as u64;
        taken
    }

    /// Takes as much of `expected` as has arrived, and says whether it was the same.
    fn take_expected(&mut self, bytes: &mut &[u8], expected: &mut Vec<u8>) -> bool {
        let taken = self.take(bytes, expected.len() as u64);
        expected.drain(..taken.len()).as_slice() == taken
    }
}

fn is_sha256_leaf(cid: &Cid) -> bool {
    !may_link(cid) && cid.hash_code() == hash::SHA2_256 && cid.digest().len() == 32
}

fn wrong_block(expected: &Cid, offset: u64) -> CheckError {
    CheckError::WrongBlock { expected: Box::new(*expected), offset }
}
