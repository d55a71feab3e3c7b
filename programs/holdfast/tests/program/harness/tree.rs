//! A piece tree of any size that needs no payload. A leaf depends only on how many bits of its
//! position are set, so each level has few distinct nodes, and yet no node equals its sibling.

use holdfast_program::proof::LeafPath;
use solana_sha256_hasher::hashv;

#[derive(Clone)]
pub struct Tree {
    /// By level, then by the set bits of a node's index.
    levels: Vec<Vec<[u8; 32]>>,
}

impl Tree {
    pub fn new(size: u64, content: &str) -> Self {
        Self::with_leaves(size, |set_bits| node(&[content.as_bytes(), &[set_bits]]))
    }

    pub fn of_zeros(size: u64) -> Self {
        Self::with_leaves(size, |_| [0; 32])
    }

    fn with_leaves(size: u64, leaf: impl Fn(u8) -> [u8; 32]) -> Self {
        let depth = (2..).find(|depth| (127u64 << (depth - 2)) >= size).unwrap();
        let mut levels = vec![(0..=depth).map(leaf).collect::<Vec<_>>()];
        for level in 0..usize::from(depth) {
            levels.push(levels[level].windows(2).map(|pair| node(&[&pair[0], &pair[1]])).collect());
        }
        Self { levels }
    }

    pub fn root(&self) -> [u8; 32] {
        self.levels.last().unwrap()[0]
    }

    pub fn node(&self, level: usize, index: u64) -> [u8; 32] {
        self.levels[level][index.count_ones() as usize]
    }

    pub fn path(&self, position: u64) -> LeafPath {
        let sibling = |level| self.node(level, (position >> level) ^ 1);
        let siblings = (0..self.levels.len() - 1).map(sibling).collect();
        LeafPath { leaf: self.node(0, position), siblings }
    }
}

fn node(input: &[&[u8]]) -> [u8; 32] {
    let mut digest = hashv(input).to_bytes();
    digest[31] &= 0x3f;
    digest
}
