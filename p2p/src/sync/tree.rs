//! The sparse Merkle tree that sums up a set.
//!
//! The protocol hashes all 256 levels above every leaf. Only the nodes where two keys part are kept
//! here, and the levels between them are hashed on demand. The long run above a lone leaf is hashed
//! once, up to [`STEM_DEPTH`], and kept with the member, on disk too. So an insert costs about 300
//! hashes, and loading a stored member about 15.

use std::sync::LazyLock;

use super::Document;

pub(crate) type Hash = [u8; 32];
type Key = [u8; 32];

pub(crate) const LEAF_DEPTH: usize = 256;
/// Hardly any two keys share this many bits.
const STEM_DEPTH: usize = 32;

/// The hash of a subtree without keys, by its depth.
pub(crate) static EMPTY: LazyLock<[Hash; LEAF_DEPTH + 1]> = LazyLock::new(|| {
    let mut empty = [*blake3::hash(&[2]).as_bytes(); LEAF_DEPTH + 1];
    for depth in (0..LEAF_DEPTH).rev() {
        empty[depth] = node_hash(&empty[depth + 1], &empty[depth + 1]);
    }
    empty
});

pub(crate) fn leaf_hash(key: &Key) -> Hash {
    *blake3::Hasher::new().update(&[0]).update(key).update(&[1]).finalize().as_bytes()
}

fn node_hash(left: &Hash, right: &Hash) -> Hash {
    let mut input = [1; 65];
    input[1..33].copy_from_slice(left);
    input[33..].copy_from_slice(right);
    *blake3::hash(&input).as_bytes()
}

/// Which way `key` steps down from `depth`: 0 is left, 1 is right.
fn side(key: &Key, depth: usize) -> usize {
    usize::from(key[depth / 8] >> (7 - depth % 8) & 1)
}

/// The node at `depth` on the path of `key`, from its child on that path and the other child.
pub(crate) fn parent_hash(key: &Key, depth: usize, child: &Hash, sibling: &Hash) -> Hash {
    if side(key, depth) == 0 { node_hash(child, sibling) } else { node_hash(sibling, child) }
}

/// Carries a hash from depth `from` up to depth `to`, past empty siblings.
fn lift(key: &Key, hash: Hash, from: usize, to: usize) -> Hash {
    let empty = &*EMPTY;
    (to..from).rev().fold(hash, |hash, depth| parent_hash(key, depth, &hash, &empty[depth + 1]))
}

/// The depth at which two keys part; [`LEAF_DEPTH`] if they are equal.
fn parting_depth(a: &Key, b: &Key) -> usize {
    let differing = a.iter().zip(b).position(|(a, b)| a != b);
    differing.map_or(LEAF_DEPTH, |i| i * 8 + (a[i] ^ b[i]).leading_zeros() as usize)
}

/// A document with the costly part of its hashing done, so that no lock is held for that.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Member {
    pub document: Document,
    /// The node at [`STEM_DEPTH`] in a tree that holds only this document.
    pub stem: Hash,
}

impl From<Document> for Member {
    fn from(document: Document) -> Self {
        let key = &document.digest;
        Self { document, stem: lift(key, leaf_hash(key), LEAF_DEPTH, STEM_DEPTH) }
    }
}

/// An index into the members or the branches, told apart by the top bit.
#[derive(Debug, Clone, Copy)]
struct Link(u32);

enum Node {
    Leaf(usize),
    Branch(usize),
}

impl Link {
    const LEAF: u32 = 1 << 31;

    fn node(self) -> Node {
        let index = (self.0 & !Self::LEAF) as usize;
        if self.0 & Self::LEAF == 0 { Node::Branch(index) } else { Node::Leaf(index) }
    }
}

#[derive(Debug, Clone)]
struct Branch {
    hash: Hash,
    children: [Link; 2],
    /// Any member below. Its key spells the path to this branch.
    witness: u32,
    depth: u8,
    stale: bool,
}

/// A set of documents and its Merkle root. Documents with one digest are one member.
#[derive(Debug, Clone)]
pub struct Tree {
    members: Vec<Member>,
    branches: Vec<Branch>,
    top: Option<Link>,
    root: Hash,
}

impl Default for Tree {
    fn default() -> Self {
        Self { members: Vec::new(), branches: Vec::new(), top: None, root: EMPTY[0] }
    }
}

impl FromIterator<Document> for Tree {
    fn from_iter<I: IntoIterator<Item = Document>>(documents: I) -> Self {
        let mut tree = Self::default();
        tree.insert(documents.into_iter().map(Member::from));
        tree
    }
}

impl Tree {
    pub fn root(&self) -> [u8; 32] {
        self.root
    }

    pub fn len(&self) -> usize {
        self.members.len()
    }

    pub fn is_empty(&self) -> bool {
        self.members.is_empty()
    }

    pub(crate) fn contains(&self, document: &Document) -> bool {
        self.position(document).is_some()
    }

    /// How many members were inserted before this one.
    pub(crate) fn position(&self, document: &Document) -> Option<usize> {
        self.nearest(&document.digest)
            .filter(|&index| self.members[index].document.digest == document.digest)
    }

    /// The members from position `start` on, in the order of their insertion.
    pub(crate) fn since(&self, start: usize) -> impl Iterator<Item = Document> {
        self.members.get(start..).unwrap_or_default().iter().map(|member| member.document)
    }

    /// Inserts the members that are new, and says how many those were.
    pub(crate) fn insert(&mut self, members: impl IntoIterator<Item = Member>) -> usize {
        let before = self.len();
        self.load(members);
        self.finish_loading();
        self.len() - before
    }

    /// Inserts without hashing. No hash may be read before [`finish_loading`](Self::finish_loading).
    pub(crate) fn load(&mut self, members: impl IntoIterator<Item = Member>) {
        members.into_iter().for_each(|member| self.attach(member));
    }

    pub(crate) fn finish_loading(&mut self) {
        if let Some(top) = self.top {
            self.rehash(top);
            self.root = self.hash_at(top, 0);
        }
    }

    /// The `2^depth` nodes at `depth`, left to right.
    pub(crate) fn prefix(&self, depth: usize) -> Vec<Hash> {
        self.buckets(depth).into_iter().map(|bucket| self.bucket_hash(bucket, depth)).collect()
    }

    /// In leaf order, the documents of every bucket that differs from `prefix`, whose length is a
    /// power of two. A root is the prefix of length one.
    pub(crate) fn difference(&self, prefix: &[Hash]) -> Vec<Document> {
        let depth = prefix.len().ilog2() as usize;
        let mut documents = Vec::new();
        for (bucket, theirs) in self.buckets(depth).into_iter().zip(prefix) {
            if self.bucket_hash(bucket, depth) != *theirs {
                let leaves = self.descend(bucket, LEAF_DEPTH);
                documents.extend(leaves.map(|leaf| self.witness(leaf).document));
            }
        }
        documents
    }

    /// The 256 siblings on the path of a key, present or not, from the leaf upward.
    pub(crate) fn siblings(&self, key: &Key) -> Vec<Hash> {
        let mut siblings = EMPTY[1..].to_vec();
        let mut next = self.top;
        while let Some(link) = next.take() {
            let parting = parting_depth(key, &self.witness(link).document.digest);
            let depth = self.depth(link);
            if parting < depth {
                siblings[parting] = self.hash_at(link, parting + 1);
            } else if let Node::Branch(index) = link.node() {
                let children = self.branches[index].children;
                siblings[depth] = self.hash_at(children[1 - side(key, depth)], depth + 1);
                next = Some(children[side(key, depth)]);
            }
        }
        siblings.reverse();
        siblings
    }

    /// A member that shares the longest prefix with `key`.
    fn nearest(&self, key: &Key) -> Option<usize> {
        let mut link = self.top?;
        loop {
            match link.node() {
                Node::Leaf(index) => return Some(index),
                Node::Branch(index) => {
                    let branch = &self.branches[index];
                    link = branch.children[side(key, branch.depth.into())];
                }
            }
        }
    }

    /// Links a member in, and marks the branches above it as stale.
    fn attach(&mut self, member: Member) {
        let key = member.document.digest;
        let witness = self.members.len() as u32;
        assert!(witness < Link::LEAF, "a tree holds fewer than 2^31 members");
        let leaf = Link(witness | Link::LEAF);
        let (Some(mut below), Some(nearest)) = (self.top, self.nearest(&key)) else {
            self.members.push(member);
            self.top = Some(leaf);
            return;
        };
        let parting = parting_depth(&key, &self.members[nearest].document.digest);
        let Ok(depth) = u8::try_from(parting) else { return };

        let mut slot = None;
        while let Node::Branch(index) = below.node()
            && self.branches[index].depth < depth
        {
            let branch = &mut self.branches[index];
            let side = side(&key, branch.depth.into());
            branch.stale = true;
            slot = Some((index, side));
            below = branch.children[side];
        }
        let fork = Link(self.branches.len() as u32);
        let children = if side(&key, parting) == 0 { [leaf, below] } else { [below, leaf] };
        self.members.push(member);
        self.branches.push(Branch { hash: [0; 32], children, witness, depth, stale: true });
        match slot {
            Some((index, side)) => self.branches[index].children[side] = fork,
            None => self.top = Some(fork),
        }
    }

    fn rehash(&mut self, link: Link) {
        if let Node::Branch(index) = link.node()
            && self.branches[index].stale
        {
            let below = usize::from(self.branches[index].depth) + 1;
            let [left, right] = self.branches[index].children.map(|child| {
                self.rehash(child);
                self.hash_at(child, below)
            });
            self.branches[index].hash = node_hash(&left, &right);
            self.branches[index].stale = false;
        }
    }

    /// The node at `depth` whose only keys are those below `link`.
    fn hash_at(&self, link: Link, depth: usize) -> Hash {
        let Member { document, stem } = self.witness(link);
        let key = &document.digest;
        match link.node() {
            Node::Branch(index) => lift(key, self.branches[index].hash, self.depth(link), depth),
            Node::Leaf(_) if depth <= STEM_DEPTH => lift(key, *stem, STEM_DEPTH, depth),
            Node::Leaf(_) => lift(key, leaf_hash(key), LEAF_DEPTH, depth),
        }
    }

    fn bucket_hash(&self, bucket: Option<Link>, depth: usize) -> Hash {
        bucket.map_or(EMPTY[depth], |link| self.hash_at(link, depth))
    }

    fn buckets(&self, depth: usize) -> Vec<Option<Link>> {
        let mut buckets = vec![None; 1 << depth];
        for link in self.descend(self.top, depth) {
            let key = &self.witness(link).document.digest;
            buckets[(0..depth).fold(0, |index, step| index * 2 + side(key, step))] = Some(link);
        }
        buckets
    }

    /// Left to right, the highest nodes under `from` that lie at `depth` or deeper.
    fn descend(&self, from: Option<Link>, depth: usize) -> impl Iterator<Item = Link> {
        let mut stack = Vec::from_iter(from);
        std::iter::from_fn(move || {
            loop {
                let link = stack.pop()?;
                match link.node() {
                    Node::Branch(index) if self.depth(link) < depth => {
                        stack.extend(self.branches[index].children.iter().rev());
                    }
                    _ => return Some(link),
                }
            }
        })
    }

    fn depth(&self, link: Link) -> usize {
        match link.node() {
            Node::Leaf(_) => LEAF_DEPTH,
            Node::Branch(index) => self.branches[index].depth.into(),
        }
    }

    fn witness(&self, link: Link) -> &Member {
        match link.node() {
            Node::Leaf(index) => &self.members[index],
            Node::Branch(index) => &self.members[self.branches[index].witness as usize],
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_chacha::ChaCha8Rng;

    use super::*;
    use crate::sync::proof::Proof;

    /// The protocol's definition, level by level.
    fn defined_hash(keys: &[Key], depth: usize) -> Hash {
        match keys {
            [] => EMPTY[depth],
            [key, ..] if depth == LEAF_DEPTH => leaf_hash(key),
            _ => {
                let (left, right): (Vec<Key>, Vec<Key>) =
                    keys.iter().partition(|key| side(key, depth) == 0);
                node_hash(&defined_hash(&left, depth + 1), &defined_hash(&right, depth + 1))
            }
        }
    }

    #[test]
    fn keys_that_part_at_any_depth_give_the_defined_root_and_sound_proofs() {
        let mut rng = ChaCha8Rng::seed_from_u64(1);
        let mut keys: Vec<Key> = vec![rng.random()];
        let mut tree = Tree::from_iter(Document::new(0x55, keys[0]));
        for parting in [0, 31, 32, 33, 255, 254, 8, 7, 128, 32, 1, 200, 31, 15, 14] {
            let mut key = keys[rng.random_range(0..keys.len())];
            key[parting / 8] ^= 0x80 >> (parting % 8);
            let document = Document::new(0x55, key).unwrap();
            for _ in 0..2 {
                let proof = Proof::build(&tree, document);
                assert_eq!(proof.present, keys.contains(&key));
                assert!(proof.leads_to(&document, &tree.root()));
                keys.push(key);
                tree.insert([document.into()]);
                assert_eq!(tree.root(), defined_hash(&keys, 0));
            }
        }
    }

    #[test]
    fn one_digest_under_two_codecs_is_one_member_with_the_first_cid() {
        let [first, second] = [0x55, 0x51].map(|codec| Document::new(codec, [7; 32]).unwrap());
        let tree = Tree::from_iter([first, second]);
        assert_eq!(Vec::from_iter(tree.since(0)), [first]);
        assert!(tree.contains(&second));
    }
}
