//! The Bitswap 1.2.0 message, and the checks that one must pass.

use bytes::Bytes;
use holdfast_content::{Cid, codec, hash};
use prost::Message as _;
use unsigned_varint::decode;

use crate::MAX_BLOCK_SIZE;

pub(crate) const MAX_MESSAGE_SIZE: usize = 4 << 20;
/// Decoding makes about 100 bytes of each entry, which may be two bytes long as sent.
const MAX_ENTRIES: usize = 16_384;

mod proto {
    use bytes::Bytes;

    #[derive(prost::Message)]
    pub struct Message {
        #[prost(message, optional, tag = "1")]
        pub wantlist: Option<Wantlist>,
        #[prost(message, repeated, tag = "3")]
        pub payload: Vec<Block>,
        #[prost(message, repeated, tag = "4")]
        pub presences: Vec<Presence>,
    }

    #[derive(prost::Message)]
    pub struct Wantlist {
        #[prost(message, repeated, tag = "1")]
        pub entries: Vec<Entry>,
        #[prost(bool, tag = "2")]
        pub full: bool,
    }

    #[derive(prost::Message)]
    pub struct Entry {
        #[prost(bytes = "bytes", tag = "1")]
        pub cid: Bytes,
        #[prost(int32, tag = "2")]
        pub priority: i32,
        #[prost(bool, tag = "3")]
        pub cancel: bool,
        /// 0 asks for the block, 1 only whether the peer has it.
        #[prost(int32, tag = "4")]
        pub want_type: i32,
        #[prost(bool, tag = "5")]
        pub send_dont_have: bool,
    }

    #[derive(prost::Message)]
    pub struct Block {
        #[prost(bytes = "bytes", tag = "1")]
        pub prefix: Bytes,
        #[prost(bytes = "bytes", tag = "2")]
        pub data: Bytes,
    }

    #[derive(prost::Message)]
    pub struct Presence {
        #[prost(bytes = "bytes", tag = "1")]
        pub cid: Bytes,
        /// 0 if the peer has the block, 1 if not.
        #[prost(int32, tag = "2")]
        pub kind: i32,
    }

    /// A [`Message`] whose entries take no memory, to count them before decoding.
    #[derive(prost::Message)]
    pub struct Outline {
        #[prost(message, optional, tag = "1")]
        pub wantlist: Option<WantlistOutline>,
        #[prost(message, repeated, tag = "3")]
        pub payload: Vec<()>,
        #[prost(message, repeated, tag = "4")]
        pub presences: Vec<()>,
    }

    #[derive(prost::Message)]
    pub struct WantlistOutline {
        #[prost(message, repeated, tag = "1")]
        pub entries: Vec<()>,
    }
}

/// A CID as a peer spelled it. Peers match answers by spelling, so a CIDv0 is answered as one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Spelled {
    pub cid: Cid,
    is_v0: bool,
}

impl From<Cid> for Spelled {
    fn from(cid: Cid) -> Self {
        Self { cid, is_v0: false }
    }
}

impl Spelled {
    fn parse(bytes: &[u8]) -> Option<Self> {
        Some(Self { cid: Cid::from_bytes(bytes).ok()?, is_v0: bytes.starts_with(&[0x12, 0x20]) })
    }

    fn to_bytes(self) -> Bytes {
        if self.is_v0 { self.cid.multihash() } else { self.cid.to_bytes() }.into()
    }

    /// The CID without its digest, and with the version and codec that a CIDv0 leaves out.
    fn prefix(self) -> Bytes {
        let mut prefix = self.cid.to_bytes();
        prefix.truncate(prefix.len() - self.cid.digest().len());
        prefix[0] = u8::from(!self.is_v0);
        prefix.into()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum WantKind {
    Block,
    Have,
    Cancel,
}

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Want {
    pub cid: Spelled,
    pub kind: WantKind,
    pub priority: i32,
    pub send_dont_have: bool,
}

/// A block as it travels: unverified, and with no digest but the one that its bytes give.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Block {
    prefix: Bytes,
    pub data: Bytes,
}

impl Block {
    pub fn new(cid: Spelled, data: Bytes) -> Self {
        Self { prefix: cid.prefix(), data }
    }

    /// The hash function and digest length that the prefix names.
    pub fn hash(&self) -> Option<(u64, usize)> {
        let (_version, rest) = decode::u64(&self.prefix).ok()?;
        let (_codec, rest) = decode::u64(rest).ok()?;
        let (code, rest) = decode::u64(rest).ok()?;
        Some((code, decode::usize(rest).ok()?.0))
    }

    /// The block's CID under the raw codec, if the prefix names a whole SHA-256.
    pub fn sha256_cid(&self) -> Option<Cid> {
        (self.hash()? == (hash::SHA2_256, 32)).then(|| Cid::of(codec::RAW, &self.data))
    }
}

#[derive(Debug, Clone, Default, PartialEq)]
pub(crate) struct Message {
    pub wants: Vec<Want>,
    /// Whether the wants replace all earlier ones.
    pub full: bool,
    pub blocks: Vec<Block>,
    /// Whether the sender has each of these.
    pub presences: Vec<(Spelled, bool)>,
}

#[derive(Debug, PartialEq, thiserror::Error)]
pub(crate) enum MessageError {
    #[error("not a Bitswap message: {0}")]
    Protobuf(#[from] prost::DecodeError),
    #[error("a message or one of its blocks is over the size limit")]
    TooLarge,
    #[error("a message has more than {MAX_ENTRIES} entries")]
    TooManyEntries,
}

impl Message {
    /// Entries with a CID or a type that we cannot read are left out: we hold no such block.
    pub fn decode(bytes: Bytes) -> Result<Self, MessageError> {
        if bytes.len() > MAX_MESSAGE_SIZE {
            return Err(MessageError::TooLarge);
        }
        let outline = proto::Outline::decode(bytes.clone())?;
        let wants = outline.wantlist.map_or(0, |wantlist| wantlist.entries.len());
        if wants + outline.payload.len() + outline.presences.len() > MAX_ENTRIES {
            return Err(MessageError::TooManyEntries);
        }
        let proto::Message { wantlist, payload, presences } = proto::Message::decode(bytes)?;
        if payload.iter().any(|block| block.data.len() > MAX_BLOCK_SIZE) {
            return Err(MessageError::TooLarge);
        }
        let proto::Wantlist { entries, full } = wantlist.unwrap_or_default();
        let want = |entry: proto::Entry| {
            let kind = match (entry.cancel, entry.want_type) {
                (true, _) => WantKind::Cancel,
                (false, 0) => WantKind::Block,
                (false, 1) => WantKind::Have,
                _ => return None,
            };
            let proto::Entry { priority, send_dont_have, .. } = entry;
            Some(Want { cid: Spelled::parse(&entry.cid)?, kind, priority, send_dont_have })
        };
        let presence = |presence: proto::Presence| {
            let cid = Spelled::parse(&presence.cid).filter(|_| matches!(presence.kind, 0 | 1))?;
            Some((cid, presence.kind == 0))
        };
        Ok(Self {
            wants: entries.into_iter().filter_map(want).collect(),
            full,
            blocks: payload.into_iter().map(|b| Block { prefix: b.prefix, data: b.data }).collect(),
            presences: presences.into_iter().filter_map(presence).collect(),
        })
    }

    /// The message as it goes on a stream, with its length before it.
    pub fn frame(self) -> Vec<u8> {
        let entry = |want: Want| proto::Entry {
            cid: want.cid.to_bytes(),
            priority: want.priority,
            cancel: want.kind == WantKind::Cancel,
            want_type: (want.kind == WantKind::Have).into(),
            send_dont_have: want.send_dont_have,
        };
        let block = |Block { prefix, data }| proto::Block { prefix, data };
        let presence = |(cid, has): (Spelled, bool)| proto::Presence {
            cid: cid.to_bytes(),
            kind: (!has).into(),
        };
        let wantlist = (self.full || !self.wants.is_empty()).then(|| proto::Wantlist {
            entries: self.wants.into_iter().map(entry).collect(),
            full: self.full,
        });
        let payload = self.blocks.into_iter().map(block).collect();
        let presences = self.presences.into_iter().map(presence).collect();
        proto::Message { wantlist, payload, presences }.encode_length_delimited_to_vec()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_want_for_a_version_0_cid_is_answered_with_a_version_0_prefix() {
        let multihash = Cid::of(codec::DAG_PB, b"node").multihash();
        let bytes = [&[0x0a, 40, 0x0a, 38, 0x0a, 34][..], &multihash, &[0x28, 1]].concat();
        let [want] = Message::decode(bytes.into()).unwrap().wants.try_into().unwrap();
        assert_eq!((want.kind, want.send_dont_have), (WantKind::Block, true));
        assert_eq!(want.cid.prefix(), [0, 0x70, 0x12, 0x20][..]);
        assert_eq!(want.cid.to_bytes(), multihash);
    }

    #[test]
    fn a_message_of_countless_empty_entries_is_refused() {
        let bytes = [0x1a, 0].repeat(MAX_ENTRIES + 1);
        assert_eq!(Message::decode(bytes.into()), Err(MessageError::TooManyEntries));
    }

    #[test]
    fn a_block_over_two_mebibytes_is_refused() {
        for (size, fits) in [(MAX_BLOCK_SIZE, true), (MAX_BLOCK_SIZE + 1, false)] {
            let block = Block::new(Cid::of(codec::RAW, b"").into(), vec![0; size].into());
            let frame = Message { blocks: vec![block], ..Message::default() }.frame();
            let body = Bytes::copy_from_slice(decode::usize(&frame).unwrap().1);
            assert_eq!(Message::decode(body).is_ok(), fits);
        }
    }
}
