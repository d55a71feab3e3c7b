//! Wire version 1: the signed envelope, and the manifest block.

pub(crate) mod cbor;
mod payload;

use self::cbor::{Item, Value};
pub(crate) use self::payload::{
    Announcement, Listing, Payload, ProofReply, ProofRequest, Request, prefix_depth,
};
use super::Document;
use crate::{Identity, MAX_BLOCK_SIZE, PeerKey};

const VERSION: u64 = 1;
const MAX_CONTENT: usize = 1 << 20;
/// The content and its byte-string header.
pub(crate) const MAX_MESSAGE: usize = MAX_CONTENT + 5;
/// As many of the longest CIDs (45 bytes) as leave room for the rest of a message.
pub(crate) const MAX_INLINE: usize = (MAX_CONTENT - 256) / 45;
/// As many of the longest entries (42 bytes) as fit a block of 2 MiB.
pub(crate) const MAX_MANIFEST_ENTRIES: usize = (MAX_BLOCK_SIZE - 3) / 42;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Topic {
    New,
    Syn,
    Dif,
    Prv,
    Prf,
}

impl Topic {
    pub const ALL: [Self; 5] = [Self::New, Self::Syn, Self::Dif, Self::Prv, Self::Prf];

    pub fn suffix(self) -> &'static str {
        ["new", "syn", "dif", "prv", "prf"][self as usize]
    }
}

/// Why a message was dropped.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Fault {
    Size,
    Cbor,
    Shape,
    Version,
    Field,
    Cid,
    Author,
    Signature,
    Duplicate,
    Untrusted,
    Rate,
    Proof,
}

impl Fault {
    /// The label under which such messages are counted.
    pub fn label(self) -> String {
        format!("{self:?}").to_lowercase()
    }

    /// Whether every peer would drop the message, so that whoever relayed it is at fault too.
    pub fn is_malformed(self) -> bool {
        !matches!(self, Self::Duplicate | Self::Untrusted | Self::Rate | Self::Proof)
    }
}

/// A message's UUID.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Seq(pub [u8; 16]);

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Envelope {
    pub peer: PeerKey,
    pub seq: Seq,
    pub payload: Payload,
}

/// A well-formed message whose author and signature are still to be checked.
pub(crate) struct Unverified {
    pub envelope: Envelope,
    signed: Vec<u8>,
    signature: [u8; 64],
}

impl Unverified {
    pub fn parse(topic: Topic, message: &[u8]) -> Result<Self, Fault> {
        if message.len() > MAX_MESSAGE {
            return Err(Fault::Size);
        }
        cbor::check(message)?;
        let content = Item(message).bytes().or(Err(Fault::Shape))?;
        cbor::check(content)?;
        let [peer, seq, version, payload, signature] = Item(content).tuple()?;
        let (Ok(peer), Ok(seq), Ok(signature_bytes)) = (peer.fixed(), seq.seq(), signature.fixed())
        else {
            return Err(Fault::Shape);
        };
        if version.unsigned() != Ok(VERSION) {
            return Err(Fault::Version);
        }
        let payload = Payload::decode(topic, payload)?;
        Ok(Self {
            envelope: Envelope { peer: PeerKey(peer), seq, payload },
            signed: [&[0x84], &content[1..content.len() - signature.0.len()]].concat(),
            signature: signature_bytes,
        })
    }

    /// `author` is the gossipsub author, if its peer ID holds an Ed25519 key.
    pub fn verify(self, author: Option<PeerKey>) -> Result<Envelope, Fault> {
        if author != Some(self.envelope.peer) {
            Err(Fault::Author)
        } else if !self.envelope.peer.verifies(&self.signed, &self.signature) {
            Err(Fault::Signature)
        } else {
            Ok(self.envelope)
        }
    }
}

/// The envelope's first three items and one more. Both the signature and a proof's seal cover this.
pub(crate) fn headed(peer: &PeerKey, seq: &Seq, last: Value) -> Vec<u8> {
    Value::list([Value::bytes(&peer.0), Value::seq(seq), Value::unsigned(VERSION), last]).0
}

/// The whole gossipsub data of a message.
pub(crate) fn sign(identity: &Identity, seq: &Seq, payload: &Payload) -> Vec<u8> {
    let mut content = headed(&identity.key(), seq, payload.encode());
    let signature = identity.sign(&content);
    // The signed array of four items becomes the sent array of five.
    content[0] += 1;
    content.extend(Value::bytes(&signature).0);
    Value::bytes(&content).0
}

/// The manifest block of documents that are in leaf order.
pub(crate) fn encode_manifest(documents: &[Document]) -> Vec<u8> {
    Value::list(documents.iter().map(|document| Value::bytes(&document.to_bytes()))).0
}

pub(crate) fn decode_manifest(block: &[u8]) -> Result<Vec<Document>, Fault> {
    cbor::check(block)?;
    Item(block).list(|entry| Document::from_bytes(entry.bytes()?).ok_or(Fault::Cid))
}
