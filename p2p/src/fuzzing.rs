//! What the fuzz targets run: each parser, and a check that what it accepts survives re-encoding.

use bytes::Bytes;

use crate::{
    PeerKey,
    bitswap::message::{Block, Message},
    sync::{
        Claim, Document,
        proof::Proof,
        wire::{
            self, Payload, Seq, Topic, Unverified,
            cbor::{self, Item},
        },
    },
};

/// Reads `bytes` as an envelope on each topic, and as each thing that one can hold or name.
pub fn envelope(bytes: &[u8]) {
    let survives = |payload: &Payload| {
        let encoded = payload.encode().0;
        assert_eq!(cbor::check(&encoded), Ok(()));
        assert_eq!(Payload::decode(payload.topic(), Item(&encoded)).as_ref(), Ok(payload));
    };
    for topic in Topic::ALL {
        if let Ok(unverified) = Unverified::parse(topic, bytes) {
            survives(&unverified.envelope.payload);
            let author = unverified.envelope.peer;
            _ = unverified.verify(Some(author));
        }
    }
    if cbor::check(bytes).is_err() {
        return;
    }
    // Bare, these are reached without the envelope's length having to agree.
    Topic::ALL.iter().flat_map(|t| Payload::decode(*t, Item(bytes))).for_each(|p| survives(&p));
    if let Ok(documents) = wire::decode_manifest(bytes) {
        assert_eq!(wire::encode_manifest(&documents), bytes);
    }
    if let Ok(proof) = Proof::decode(Item(bytes)) {
        assert!(!proof.leads_to(&proof.document, &[0; 32]));
    }
    if let Some(document) = Document::new(0x55, [0; 32]) {
        _ = Claim::verify(bytes, PeerKey([0; 32]), &Seq([0; 16]), &document);
    }
}

/// Reads `bytes` as a Bitswap message.
pub fn bitswap(bytes: &[u8]) {
    let Ok(message) = Message::decode(Bytes::copy_from_slice(bytes)) else { return };
    for block in &message.blocks {
        assert!(block.sha256_cid().is_none_or(|cid| cid.verify(&block.data).is_ok()));
    }
    for want in &message.wants {
        let answer = Block::new(want.cid, Bytes::new());
        assert_eq!(answer.hash(), Some((want.cid.cid.hash_code(), want.cid.cid.digest().len())));
    }
    let frame = message.clone().frame();
    let (length, body) = unsigned_varint::decode::usize(&frame).expect("a frame has a length");
    assert_eq!(length, body.len());
    assert_eq!(Message::decode(Bytes::copy_from_slice(body)), Ok(message));
}
