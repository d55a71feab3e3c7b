//! Checks a payload's blocks and hashes its piece, off the async threads.

use bytes::Bytes;
use holdfast_content::{
    CheckError, Cid, PayloadCheck, PlacedBlock,
    bundle::{BundleCheck, PlacedEntry},
    piece::{Frontier, Piece, PieceHasher},
};

use super::Storage;
use crate::{
    Error,
    index::{Form, Index, Payload},
    tasks::blocking,
};

/// The most that is checked in one step. It bounds how many blocks wait for the index.
const STEP: usize = 8 << 20;
const BLOCKS_PER_WRITE: usize = 4096;

/// Its methods take it by value, so that one that fails or is cancelled cannot be used again.
pub(crate) struct Verifier {
    payload: Payload,
    check: Check,
    hasher: Hasher,
    seen: u64,
    unsaved: Found,
}

enum Check {
    Whole(Box<PayloadCheck>),
    Bundle(Box<BundleCheck>),
}

enum Hasher {
    Whole(PieceHasher),
    Bundle(Frontier),
}

#[derive(Default)]
struct Found {
    blocks: Vec<PlacedBlock>,
    entries: Vec<PlacedEntry>,
    /// Each block of a bundle, with the root that it lies under.
    roots: Vec<(Cid, Cid)>,
}

impl Storage {
    /// A verifier for the bytes of `payload` from its start.
    pub async fn verifier(&self, payload: Payload) -> Result<Verifier, Error> {
        let (cid, seen, size) = (payload.cid, payload.start(), payload.size());
        let bundle = |frontier| {
            (Check::Bundle(BundleCheck::new(cid, seen, size).into()), Hasher::Bundle(frontier))
        };
        let (check, hasher) = match payload.form {
            Form::Whole => (
                Check::Whole(PayloadCheck::new(cid, size).into()),
                Hasher::Whole(PieceHasher::new()),
            ),
            Form::Bundle => bundle(Frontier::default()),
            Form::Addition { bundle: id, base } => {
                bundle(self.frontier(&Payload { id, cid, piece: base, form: Form::Bundle }).await?)
            }
        };
        Ok(Verifier { payload, check, hasher, seen, unsaved: Found::default() })
    }
}

impl Verifier {
    pub fn payload(&self) -> &Payload {
        &self.payload
    }

    /// The offset of the next byte that it takes.
    pub fn seen(&self) -> u64 {
        self.seen
    }

    /// Checks the next bytes. The blocks in them are recorded in `index`, if there is one.
    pub async fn update(mut self, mut bytes: Bytes, index: Option<&Index>) -> Result<Self, Error> {
        while !bytes.is_empty() {
            let step = bytes.split_to(STEP.min(bytes.len()));
            self.seen += step.len() as u64;
            let (mut check, hasher, same_step) = (self.check, self.hasher, step.clone());
            let checked;
            (checked, self.hasher) = tokio::join!(
                blocking(move || check.update(&step).map(|()| check)),
                blocking(move || hasher.update(&same_step)),
            );
            self.check = checked.map_err(mismatch)?;
            self.save_blocks(index, BLOCKS_PER_WRITE).await?;
        }
        Ok(self)
    }

    /// Checks that the DAG is whole, and returns the piece of all the bytes, with what is kept of
    /// its tree.
    pub async fn finish(mut self, index: Option<&Index>) -> Result<(Piece, Bytes), Error> {
        self.save_blocks(index, 0).await?;
        self.check.finish().map_err(mismatch)?;
        let (piece, layers) = blocking(move || self.hasher.finish()).await;
        // The check takes a bare piece on trust, since it does not hash the piece.
        let (cid, own) = (self.payload.cid, piece.v2());
        if cid.hash_code() == own.hash_code() && cid != own {
            return Err(mismatch(format_args!("their piece CID is {own}")));
        }
        Ok((piece, layers.into()))
    }

    async fn save_blocks(&mut self, index: Option<&Index>, at_least: usize) -> Result<(), Error> {
        self.check.take_into(&mut self.unsaved);
        if index.is_none() || self.unsaved.blocks.len() + self.unsaved.entries.len() >= at_least {
            let Found { blocks, entries, roots } = std::mem::take(&mut self.unsaved);
            let Some(index) = index else { return Ok(()) };
            index.add_blocks(&self.payload, &blocks).await?;
            index.add_entries(&self.payload, &entries, &roots).await?;
        }
        Ok(())
    }
}

impl Check {
    fn update(&mut self, bytes: &[u8]) -> Result<(), CheckError> {
        match self {
            Self::Whole(check) => check.update(bytes),
            Self::Bundle(check) => check.update(bytes),
        }
    }

    fn finish(&self) -> Result<(), CheckError> {
        match self {
            Self::Whole(check) => check.finish(),
            Self::Bundle(check) => check.finish(),
        }
    }

    fn take_into(&mut self, found: &mut Found) {
        match self {
            Self::Whole(check) => found.blocks.extend(check.take_blocks()),
            Self::Bundle(check) => {
                found.entries.extend(check.take_entries());
                for (block, root) in check.take_blocks() {
                    found.blocks.push(block);
                    found.roots.push((block.cid, root));
                }
            }
        }
    }
}

impl Hasher {
    fn update(mut self, bytes: &[u8]) -> Self {
        match &mut self {
            Self::Whole(hasher) => hasher.update(bytes),
            Self::Bundle(frontier) => frontier.append(bytes),
        }
        self
    }

    fn finish(self) -> (Piece, Vec<u8>) {
        match self {
            Self::Whole(hasher) => {
                let (piece, layers) = hasher.finish_with_layers();
                (piece, layers.into_bytes())
            }
            Self::Bundle(frontier) => {
                (frontier.piece(), [frontier.new_tiles(), &frontier.to_bytes()].concat())
            }
        }
    }
}

fn mismatch(cause: impl std::fmt::Display) -> Error {
    Error::CidMismatch(cause.to_string())
}
