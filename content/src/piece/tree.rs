//! The binary tree over the leaves. Levels count up from the leaves, at 0.
//!
//! A *row* is the nodes of one level that have payload under them. Everything to its right is zero
//! fill, whose nodes are the same in every tree and are looked up instead of hashed.

use std::ops::Range;
use std::sync::OnceLock;

use sha2::{Digest, Sha256};

use super::fr32::{self, QUAD_BYTES};
use crate::sha256;

pub(super) type Node = [u8; 32];

/// A *tile* is the unit of hashing: 4,096 leaves, which stay in a core's cache until they are one.
pub(super) const TILE_LEVEL: u32 = 12;
pub(super) const TILE_BYTES: usize = QUAD_BYTES << (TILE_LEVEL - 2);

/// The level of the root over `size` bytes.
pub(super) fn depth(size: u64) -> u32 {
    2 + size.div_ceil(QUAD_BYTES as u64).next_power_of_two().ilog2()
}

pub(super) fn parent(left: &Node, right: &Node) -> Node {
    let mut node: Node = Sha256::new().chain_update(left).chain_update(right).finalize().into();
    node[31] &= 0x3f;
    node
}

/// The node at `level` that has only zeros under it.
pub(super) fn zero(level: u32) -> Node {
    static ZEROS: OnceLock<Vec<Node>> = OnceLock::new();
    let zeros = ZEROS.get_or_init(|| {
        std::iter::successors(Some([0; 32]), |node| Some(parent(node, node))).take(64).collect()
    });
    zeros[level as usize]
}

/// Replaces a row at `levels.start` with the row at `levels.end`.
pub(super) fn raise(row: &mut Vec<Node>, levels: Range<u32>) {
    for level in levels {
        if row.len() % 2 == 1 {
            row.push(zero(level));
        }
        sha256::digest_pairs(row);
        row.truncate(row.len() / 2);
        for node in row.iter_mut() {
            node[31] &= 0x3f;
        }
    }
}

/// The one node at `levels.end` above a row at `levels.start`. The row is used up.
pub(super) fn fold(row: &mut Vec<Node>, levels: Range<u32>) -> Node {
    raise(row, levels.clone());
    debug_assert!(row.len() <= 1);
    row.pop().unwrap_or_else(|| zero(levels.end))
}

/// The node at `level` above `bytes`. `scratch` only saves an allocation.
pub(super) fn hash_bytes(bytes: &[u8], level: u32, scratch: &mut Vec<Node>) -> Node {
    fr32::pad(bytes, scratch);
    fold(scratch, 0..level)
}
