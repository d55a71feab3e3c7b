//! The fixed limits on a DAG. The client applies them before it pays and the node when it receives,
//! so a later release may raise one but never lower it.

use crate::{Cid, codec};

/// The longest digest that a CID may hold. Only identity CIDs come near it; Kubo has this limit too.
pub const MAX_DIGEST_SIZE: usize = 128;

/// The largest block that another block may link to. Bitswap carries no more.
pub const MAX_BLOCK_SIZE: u64 = 2 << 20;

/// The largest `raw` or `json` block that stands alone as a root.
pub const MAX_LONE_BLOCK_SIZE: u64 = 256 << 20;

/// The most distinct blocks in one DAG: enough for 1 TiB under every profile.
pub const MAX_BLOCKS: usize = 7_000_000;

/// The most links that a depth-first walk may have seen and not yet followed.
pub const MAX_PENDING_LINKS: usize = 500_000;

/// The deepest nesting of directories, and of the nodes of one file.
pub const MAX_DEPTH: u32 = 2048;

/// The largest size of the block `cid` when it is the root of its DAG.
pub fn max_root_size(cid: &Cid) -> u64 {
    match cid.codec() {
        codec::RAW | codec::JSON => MAX_LONE_BLOCK_SIZE,
        _ => MAX_BLOCK_SIZE,
    }
}
