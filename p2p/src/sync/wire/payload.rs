//! What each topic carries.

use super::{
    Fault, Seq, Topic,
    cbor::{Fields, Item, Value},
};
use crate::{
    PeerKey,
    sync::{Document, tree::Hash},
};

const BUCKET_TARGET: u64 = 64;
const MAX_PREFIX_DEPTH: usize = 14;

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Payload {
    /// A `.new`, or a `.dif` if it replies to something.
    Announcement(Announcement),
    Request(Request),
    ProofRequest(ProofRequest),
    ProofReply(ProofReply),
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Announcement {
    pub root: Hash,
    pub count: u64,
    pub listing: Listing,
    pub in_reply_to: Option<Seq>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) enum Listing {
    Inline(Vec<Document>),
    Manifest { block: Document, ttl: u64 },
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Request {
    pub root: Hash,
    pub count: u64,
    pub to: PeerKey,
    pub prefix: Option<Vec<Hash>>,
    pub peer_root: Hash,
    pub peer_count: u64,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ProofRequest {
    pub document: Document,
    pub recipient: [u8; 32],
    pub provers: Option<Vec<PeerKey>>,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct ProofReply {
    pub in_reply_to: Seq,
    pub encapsulation: [u8; 32],
    pub ciphertext: Vec<u8>,
}

/// The depth of the prefix to send to a peer with this many documents, if any.
pub(crate) fn prefix_depth(peer_count: u64) -> Option<usize> {
    let buckets = peer_count.div_ceil(BUCKET_TARGET).next_power_of_two();
    (buckets > 1).then(|| MAX_PREFIX_DEPTH.min(buckets.ilog2() as usize))
}

impl Payload {
    pub fn topic(&self) -> Topic {
        match self {
            Self::Announcement(Announcement { in_reply_to: None, .. }) => Topic::New,
            Self::Announcement(_) => Topic::Dif,
            Self::Request(_) => Topic::Syn,
            Self::ProofRequest(_) => Topic::Prv,
            Self::ProofReply(_) => Topic::Prf,
        }
    }

    pub fn decode(topic: Topic, item: Item<'_>) -> Result<Self, Fault> {
        let fields = item.fields()?;
        let payload = match topic {
            Topic::New | Topic::Dif => Self::Announcement(Announcement::decode(&fields)?),
            Topic::Syn => Self::Request(Request::decode(&fields)?),
            Topic::Prv => Self::ProofRequest(ProofRequest {
                document: fields.required(1)?.cid()?,
                recipient: fields.required(2)?.fixed()?,
                provers: (fields.optional(3))
                    .map(|keys| keys.list(|key| key.fixed().map(PeerKey)))
                    .transpose()?,
            }),
            Topic::Prf => Self::ProofReply(ProofReply {
                in_reply_to: fields.required(1)?.seq()?,
                encapsulation: fields.required(2)?.fixed()?,
                ciphertext: fields.required(3)?.bytes()?.to_vec(),
            }),
        };
        if payload.topic() == topic { Ok(payload) } else { Err(Fault::Field) }
    }

    pub fn encode(&self) -> Value {
        match self {
            Self::Announcement(announcement) => announcement.encode(),
            Self::Request(request) => request.encode(),
            Self::ProofRequest(ProofRequest { document, recipient, provers }) => Value::fields([
                Some(Value::cid(document)),
                Some(Value::bytes(recipient)),
                provers.as_ref().map(|keys| Value::list(keys.iter().map(|k| Value::bytes(&k.0)))),
            ]),
            Self::ProofReply(reply) => Value::fields([
                Some(Value::seq(&reply.in_reply_to)),
                Some(Value::bytes(&reply.encapsulation)),
                Some(Value::bytes(&reply.ciphertext)),
            ]),
        }
    }
}

impl Announcement {
    fn decode(fields: &Fields<'_>) -> Result<Self, Fault> {
        let listing = match (fields.optional(3), fields.optional(4), fields.optional(5)) {
            (Some(documents), None, None) => Listing::Inline(documents.list(Item::cid)?),
            (None, Some(block), Some(ttl)) => {
                Listing::Manifest { block: block.cid()?, ttl: ttl.unsigned()? }
            }
            _ => return Err(Fault::Field),
        };
        Ok(Self {
            root: fields.required(1)?.fixed()?,
            count: fields.required(2)?.unsigned()?,
            listing,
            in_reply_to: fields.optional(6).map(Item::seq).transpose()?,
        })
    }

    fn encode(&self) -> Value {
        let (documents, manifest, ttl) = match &self.listing {
            Listing::Inline(list) => (Some(Value::list(list.iter().map(Value::cid))), None, None),
            Listing::Manifest { block, ttl } => {
                (None, Some(Value::cid(block)), Some(Value::unsigned(*ttl)))
            }
        };
        let (root, count) = (Value::bytes(&self.root), Value::unsigned(self.count));
        let in_reply_to = self.in_reply_to.as_ref().map(Value::seq);
        Value::fields([Some(root), Some(count), documents, manifest, ttl, in_reply_to])
    }
}

impl Request {
    fn decode(fields: &Fields<'_>) -> Result<Self, Fault> {
        let prefix = fields.optional(4).map(|hashes| hashes.list(Item::fixed)).transpose()?;
        let is_legal = |length| (1..=MAX_PREFIX_DEPTH).any(|depth| length == 1 << depth);
        if prefix.as_ref().is_some_and(|prefix| !is_legal(prefix.len())) {
            return Err(Fault::Field);
        }
        Ok(Self {
            root: fields.required(1)?.fixed()?,
            count: fields.required(2)?.unsigned()?,
            to: PeerKey(fields.required(3)?.fixed()?),
            prefix,
            peer_root: fields.required(5)?.fixed()?,
            peer_count: fields.required(6)?.unsigned()?,
        })
    }

    fn encode(&self) -> Value {
        Value::fields([
            Some(Value::bytes(&self.root)),
            Some(Value::unsigned(self.count)),
            Some(Value::bytes(&self.to.0)),
            self.prefix.as_ref().map(|hashes| Value::list(hashes.iter().map(|h| Value::bytes(h)))),
            Some(Value::bytes(&self.peer_root)),
            Some(Value::unsigned(self.peer_count)),
        ])
    }
}
