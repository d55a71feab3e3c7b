//! The protocol's test vectors, section by section.

use std::{sync::LazyLock, time::Duration};

use holdfast_content::{Cid, codec};
use serde_json::Value as Json;

use super::{
    Config, Document, Tree,
    machine::Machine,
    proof::{self, Proof, Recipient},
    tree::{EMPTY, leaf_hash},
    wire::{
        self, Announcement, Fault, Listing, Payload, ProofRequest, Request, Seq, Topic, Unverified,
        cbor::{Item, Value},
    },
};
use crate::{Identity, PeerKey};

static VECTORS: LazyLock<Json> = LazyLock::new(|| {
    serde_json::from_str(include_str!("../../tests/data/sync-vectors.json")).unwrap()
});

pub fn document(number: usize) -> Document {
    Cid::of(codec::RAW, format!("doc-{number}").as_bytes()).try_into().unwrap()
}

pub fn set(size: usize) -> Tree {
    (0..size).map(document).collect()
}

fn section(name: &str) -> &'static [Json] {
    Some(list(&VECTORS[name])).filter(|cases| !cases.is_empty()).unwrap()
}

fn list(json: &Json) -> &[Json] {
    json.as_array().unwrap()
}

fn number(json: &Json) -> usize {
    json.as_u64().unwrap() as usize
}

fn bytes(json: &Json) -> Vec<u8> {
    hex::decode(json.as_str().unwrap()).unwrap()
}

fn fixed<const N: usize>(json: &Json) -> [u8; N] {
    bytes(json).try_into().unwrap()
}

fn identity(name: &Json) -> Identity {
    Identity::from_secret(&fixed(&VECTORS["identities"][name.as_str().unwrap()]["secret_key"]))
}

fn topic(case: &Json) -> Topic {
    Topic::ALL.into_iter().find(|topic| case["topic"] == topic.suffix()).unwrap()
}

fn receiver() -> Machine {
    let identity = Identity::from_secret(&[9; 32]);
    Machine::new(Duration::ZERO, Config::new("vectors"), identity, Tree::default(), [0; 32])
}

/// Builds a payload from a vector's readable view, without our decoder.
fn viewed_payload(case: &Json) -> Payload {
    let view = &case["payload"];
    let cid = |json: &Json| Document::from_bytes(&bytes(&json["value"])[1..]).unwrap();
    match topic(case) {
        Topic::New | Topic::Dif => Payload::Announcement(Announcement {
            root: fixed(&view["1"]),
            count: number(&view["2"]) as u64,
            listing: match view.get("3") {
                Some(documents) => Listing::Inline(list(documents).iter().map(cid).collect()),
                None => {
                    Listing::Manifest { block: cid(&view["4"]), ttl: number(&view["5"]) as u64 }
                }
            },
            in_reply_to: view.get("6").map(|seq| Seq(fixed(&seq["value"]))),
        }),
        Topic::Syn => Payload::Request(Request {
            root: fixed(&view["1"]),
            count: number(&view["2"]) as u64,
            to: PeerKey(fixed(&view["3"])),
            prefix: view.get("4").map(|hashes| list(hashes).iter().map(fixed).collect()),
            peer_root: fixed(&view["5"]),
            peer_count: number(&view["6"]) as u64,
        }),
        Topic::Prv => Payload::ProofRequest(ProofRequest {
            document: cid(&view["1"]),
            recipient: fixed(&view["2"]),
            provers: view.get("3").map(|keys| list(keys).iter().map(fixed).map(PeerKey).collect()),
        }),
        Topic::Prf => unreachable!("a sealed reply has no view"),
    }
}

#[test]
fn documents_have_the_given_cids_keys_and_leaves() {
    for case in section("documents") {
        let document = document(number(&case["i"]));
        assert_eq!(document.to_bytes(), bytes(&case["cid"]));
        assert_eq!(case["cid_text"], document.to_string());
        assert_eq!(document.digest, fixed(&case["key"]));
        assert_eq!(leaf_hash(&document.digest), fixed(&case["leaf"]));
    }
}

#[test]
fn empty_nodes_and_roots_match() {
    for case in section("empty") {
        assert_eq!(EMPTY[number(&case["depth"])], fixed(&case["hash"]));
    }
    for case in section("roots") {
        assert_eq!(set(number(&case["n"])).root(), fixed(&case["root"]));
    }
    for case in section("key_roots") {
        let documents = list(&case["keys"]).iter().flat_map(|key| Document::new(0x55, fixed(key)));
        assert_eq!(Tree::from_iter(documents).root(), fixed(&case["root"]));
    }
}

#[test]
fn prefixes_and_their_depths_match() {
    for case in section("prefix_depths") {
        let depth = wire::prefix_depth(case["peer_count"].as_u64().unwrap());
        assert_eq!(depth.map(|depth| depth as u64), case["depth"].as_u64());
    }
    assert_eq!(wire::prefix_depth(u64::MAX), Some(14));
    for case in section("prefixes") {
        let expected = Vec::from_iter(list(&case["hashes"]).iter().map(fixed::<32>));
        assert_eq!(set(number(&case["n"])).prefix(number(&case["depth"])), expected);
    }
}

#[test]
fn differences_match() {
    for case in section("differences") {
        let depth = case["depth"].as_u64().unwrap_or(0) as usize;
        let prefix = set(number(&case["requester_n"])).prefix(depth);
        let expected = Vec::from_iter(list(&case["documents"]).iter().map(number).map(document));
        assert_eq!(set(number(&case["responder_n"])).difference(&prefix), expected);
    }
}

#[test]
fn proofs_are_accepted_and_the_sent_form_is_reproduced() {
    for case in section("proofs") {
        let (tree, document) = (set(number(&case["n"])), document(number(&case["document"])));
        let proof = Proof::decode(Item(&bytes(&case["cbor"]))).unwrap();
        assert_eq!(document.to_bytes(), bytes(&case["cid"]));
        assert_eq!(tree.root(), fixed(&case["root"]));
        assert_eq!(case["present"], proof.present);
        assert!(proof.leads_to(&document, &tree.root()), "{}", case["name"]);
        for (index, sibling) in proof.siblings.iter().enumerate() {
            let other = case["other_siblings"].get(index.to_string());
            assert_eq!(*sibling, other.map_or(EMPTY[proof.siblings.len() - index], fixed));
        }
        if case["sent_form"] == true {
            assert_eq!(Proof::build(&tree, document).encode().0, bytes(&case["cbor"]));
        }
    }
}

#[test]
fn invalid_proofs_fail() {
    for case in section("invalid_proofs") {
        let document = Document::from_bytes(&bytes(&case["cid"])).unwrap();
        let holds = Proof::decode(Item(&bytes(&case["cbor"])))
            .is_ok_and(|proof| proof.leads_to(&document, &fixed(&case["root"])));
        assert!(!holds, "{}", case["reason"]);
    }
}

#[test]
fn the_manifest_matches() {
    let case = &VECTORS["manifest"];
    let documents = set(number(&case["n"])).difference(&[EMPTY[0]]);
    let block = wire::encode_manifest(&documents);
    assert_eq!(block, bytes(&case["block"]));
    assert_eq!(wire::decode_manifest(&block), Ok(documents));
    assert_eq!(Cid::of(codec::CBOR, &block).to_bytes(), bytes(&case["cid"]));
    assert_eq!(case["cid_text"], Cid::of(codec::CBOR, &block).to_string());
}

#[test]
fn identities_match() {
    for name in ["A", "B"] {
        let (key, case) = (identity(&name.into()).key(), &VECTORS["identities"][name]);
        assert_eq!(key.0, fixed(&case["public_key"]));
        assert_eq!(key.peer_id_bytes(), bytes(&case["peer_id"]));
        assert_eq!(key.to_string().parse::<PeerKey>().unwrap(), key);
    }
}

#[test]
fn envelopes_are_accepted_in_order_and_reproduced() {
    let mut receiver = receiver();
    for case in section("envelopes") {
        let (author, message) = (identity(&case["author"]), bytes(&case["envelope"]));
        let accepted = receiver.receive(Duration::ZERO, topic(case), Some(author.key()), &message);
        assert_eq!(accepted, Ok(()), "{}", case["name"]);
        if topic(case) == Topic::Prf {
            continue;
        }
        let (seq, payload) = (Seq(fixed(&case["seq"])), viewed_payload(case));
        let envelope = Unverified::parse(topic(case), &message).unwrap().envelope;
        assert_eq!((envelope.seq, &envelope.payload), (seq, &payload));
        assert_eq!(author.sign(&bytes(&case["signed"])), fixed(&case["signature"]));
        // We never send a key that we do not know.
        if case["payload"].get("99").is_none() {
            assert_eq!(wire::headed(&author.key(), &seq, payload.encode()), bytes(&case["signed"]));
            assert_eq!(wire::sign(&author, &seq, &payload), message, "{}", case["name"]);
        }
    }
}

#[test]
fn the_sealed_proof_is_reproduced_and_opens_only_as_sent() {
    let find = |wanted| section("envelopes").iter().find(|case| topic(case) == wanted).unwrap();
    let Payload::ProofRequest(request) = viewed_payload(find(Topic::Prv)) else { panic!() };
    let case = find(Topic::Prf);
    let (prover, tree) = (identity(&case["author"]), set(65));
    let (key, seq, asked) =
        (prover.key(), Seq(fixed(&case["seq"])), Seq(fixed(&case["in_reply_to"])));
    assert_eq!(proof::plaintext(&tree, &key, &asked, request.document), bytes(&case["plaintext"]));
    assert_eq!(wire::headed(&key, &seq, Value::seq(&asked)), bytes(&case["aad"]));

    let entropy = fixed(&case["ephemeral_ikm"]);
    let reply = proof::seal(&tree, (&key, &seq), (&asked, &request), entropy).unwrap();
    assert_eq!(reply.encapsulation, fixed(&case["hpke_enc"]));
    let payload = Payload::ProofReply(reply.clone());
    assert_eq!(wire::sign(&prover, &seq, &payload), bytes(&case["envelope"]));

    let recipient = Recipient::new(&fixed(&case["recipient_private_key"]));
    assert_eq!(recipient.public_key(), fixed(&case["recipient_public_key"]));
    let claim = recipient.open((&key, &seq), &reply, &request.document).unwrap();
    assert_eq!((claim.present, claim.root, claim.count), (true, tree.root(), 65));
    let other = identity(&"B".into()).key();
    assert_eq!(recipient.open((&other, &seq), &reply, &request.document), Err(Fault::Proof));
    assert_eq!(recipient.open((&key, &asked), &reply, &request.document), Err(Fault::Proof));
    assert_eq!(recipient.open((&key, &seq), &reply, &document(8)), Err(Fault::Proof));
}

#[test]
fn each_invalid_envelope_is_dropped_and_counted_for_its_fault() {
    for case in section("invalid_envelopes") {
        let part = |part: &Json| bytes(&part["hex"]).repeat(number(&part["repeat"]));
        let message = match case.get("envelope") {
            Some(whole) => bytes(whole),
            None => list(&case["envelope_parts"]).iter().flat_map(part).collect(),
        };
        let (mut receiver, author) = (receiver(), Some(identity(&case["author"]).key()));
        let mut deliver = || receiver.receive(Duration::ZERO, topic(case), author, &message);
        for _ in 1..case.get("deliveries").map_or(1, number) {
            deliver().unwrap();
        }
        let label = deliver().expect_err(case["reason"].as_str().unwrap()).label();
        assert_eq!(case["fault"], label, "{}", case["reason"]);
        assert_eq!(receiver.counters.dropped[&label], 1);
    }
}
