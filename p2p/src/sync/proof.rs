//! Proofs that a document is or is not in a set, and the HPKE seal under which they travel.

use std::convert::Infallible;

use hpke::{
    Deserializable, Kem, OpModeR, OpModeS, Serializable,
    aead::ChaCha20Poly1305,
    kdf::HkdfSha256,
    kem::X25519HkdfSha256 as Dh,
    rand_core::{TryCryptoRng, TryRng, utils::next_word_via_fill},
};

use super::{
    Document, Tree,
    tree::{EMPTY, Hash, LEAF_DEPTH, leaf_hash, parent_hash},
    wire::{
        Fault, ProofReply, ProofRequest, Seq,
        cbor::{self, Item, Value},
        headed,
    },
};
use crate::PeerKey;

#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Proof {
    pub present: bool,
    pub document: Document,
    /// From the leaf upward. A proof of absence may start at an empty node above the leaves.
    pub siblings: Vec<Hash>,
}

impl Proof {
    pub fn build(tree: &Tree, document: Document) -> Self {
        let siblings = tree.siblings(&document.digest);
        Self { present: tree.contains(&document), document, siblings }
    }

    pub fn leads_to(&self, document: &Document, root: &Hash) -> bool {
        let (key, depth) = (&document.digest, self.siblings.len());
        let start = if self.present { leaf_hash(key) } else { EMPTY[depth] };
        let steps = (0..depth).rev().zip(&self.siblings);
        let top =
            steps.fold(start, |hash, (depth, sibling)| parent_hash(key, depth, &hash, sibling));
        self.document == *document && top == *root
    }

    pub fn encode(&self) -> Value {
        Value::fields([
            Some(Value::unsigned(u64::from(!self.present))),
            Some(Value::cid(&self.document)),
            Some(Value::list(self.siblings.iter().map(|sibling| Value::bytes(sibling)))),
        ])
    }

    pub fn decode(item: Item<'_>) -> Result<Self, Fault> {
        let fields = item.fields()?;
        let kind = fields.required(1)?.unsigned()?;
        let document = fields.required(2)?.cid()?;
        let siblings = fields.required(3)?.list(Item::fixed)?;
        let leaf = fields.optional(4).map(Item::fixed).transpose()?;
        let depth = fields.optional(5).map_or(Ok(LEAF_DEPTH as u64), Item::unsigned)?;
        let is_sound = match kind {
            0 => {
                siblings.len() == LEAF_DEPTH
                    && leaf.is_none_or(|leaf| leaf == leaf_hash(&document.digest))
            }
            1 => siblings.len() <= LEAF_DEPTH && leaf.is_none(),
            _ => false,
        };
        if !is_sound || siblings.len() as u64 != depth {
            return Err(Fault::Proof);
        }
        Ok(Self { present: kind == 0, document, siblings })
    }
}

/// What a prover has shown: that the set with this root does or does not hold the document.
///
/// The root and the count are the prover's own word, and a proof says nothing of who has the bytes.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Claim {
    pub prover: PeerKey,
    pub present: bool,
    pub root: [u8; 32],
    pub count: u64,
}

impl Claim {
    /// Reads and verifies the plaintext with which `prover` answered the request `asked`.
    pub(crate) fn verify(
        plaintext: &[u8],
        prover: PeerKey,
        asked: &Seq,
        document: &Document,
    ) -> Result<Self, Fault> {
        cbor::check(plaintext)?;
        let fields = Item(plaintext).fields()?;
        let claim = Self {
            prover: PeerKey(fields.required(1)?.fixed()?),
            root: fields.required(4)?.fixed()?,
            count: fields.required(5)?.unsigned()?,
            present: fields.required(6)?.boolean()?,
        };
        let proof = Proof::decode(fields.required(7)?)?;
        let holds = claim.prover == prover
            && fields.required(2)?.seq()? == *asked
            && fields.required(3)?.cid()? == *document
            && proof.present == claim.present
            && proof.leads_to(document, &claim.root);
        if holds { Ok(claim) } else { Err(Fault::Proof) }
    }
}

pub(crate) fn plaintext(tree: &Tree, prover: &PeerKey, asked: &Seq, document: Document) -> Vec<u8> {
    let proof = Proof::build(tree, document);
    let fields = [
        Value::bytes(&prover.0),
        Value::seq(asked),
        Value::cid(&document),
        Value::bytes(&tree.root()),
        Value::unsigned(tree.len() as u64),
        Value::boolean(proof.present),
        proof.encode(),
    ];
    Value::fields(fields.map(Some)).0
}

/// The reply that `prover` sends as message `seq` to the request `asked`. `entropy` must be fresh.
/// There is none if the requester's key is not usable.
pub(crate) fn seal(
    tree: &Tree,
    (prover, seq): (&PeerKey, &Seq),
    (asked, request): (&Seq, &ProofRequest),
    entropy: [u8; 32],
) -> Option<ProofReply> {
    let (encapsulation, ciphertext) =
        hpke::single_shot_seal_with_rng::<ChaCha20Poly1305, HkdfSha256, Dh>(
            &OpModeS::Base,
            &Deserializable::from_bytes(&request.recipient).ok()?,
            &[],
            &plaintext(tree, prover, asked, request.document),
            &headed(prover, seq, Value::seq(asked)),
            &mut Entropy(&entropy),
        )
        .ok()?;
    let encapsulation = encapsulation.to_bytes().into();
    Some(ProofReply { in_reply_to: *asked, encapsulation, ciphertext })
}

/// The X25519 key to which the answers to one request are sealed.
pub(crate) struct Recipient(<Dh as Kem>::PrivateKey);

impl Recipient {
    pub fn new(secret: &[u8; 32]) -> Self {
        Self(Deserializable::from_bytes(secret).expect("any 32 bytes are an X25519 key"))
    }

    pub fn public_key(&self) -> [u8; 32] {
        Dh::sk_to_pk(&self.0).to_bytes().into()
    }

    pub fn open(
        &self,
        (prover, seq): (&PeerKey, &Seq),
        reply: &ProofReply,
        document: &Document,
    ) -> Result<Claim, Fault> {
        let plaintext = hpke::single_shot_open::<ChaCha20Poly1305, HkdfSha256, Dh>(
            &OpModeR::Base,
            &self.0,
            &Deserializable::from_bytes(&reply.encapsulation).or(Err(Fault::Proof))?,
            &[],
            &reply.ciphertext,
            &headed(prover, seq, Value::seq(&reply.in_reply_to)),
        )
        .or(Err(Fault::Proof))?;
        Claim::verify(&plaintext, *prover, &reply.in_reply_to, document).or(Err(Fault::Proof))
    }
}

/// Hands HPKE the 32 bytes from which it derives its ephemeral key, so that the caller owns all
/// randomness. Asking for more panics, and no byte is given twice.
struct Entropy<'a>(&'a [u8]);

impl TryRng for Entropy<'_> {
    type Error = Infallible;

    fn try_next_u32(&mut self) -> Result<u32, Infallible> {
        next_word_via_fill(self)
    }

    fn try_next_u64(&mut self) -> Result<u64, Infallible> {
        next_word_via_fill(self)
    }

    fn try_fill_bytes(&mut self, bytes: &mut [u8]) -> Result<(), Infallible> {
        let (given, rest) = self.0.split_at(bytes.len());
        bytes.copy_from_slice(given);
        self.0 = rest;
        Ok(())
    }
}

impl TryCryptoRng for Entropy<'_> {}
