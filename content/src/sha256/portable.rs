//! One message at a time through the `sha2` crate, which runs on any CPU.

use std::ops::Range;

use sha2::{Digest as _, Sha256};

use super::kernel::{Block, Digest, Kernel, State};

pub(super) const KERNEL: Kernel = Kernel { lanes: 1, fewest: 1, compress, pairs };

fn compress(states: &mut [State], blocks: &[&[Block]]) {
    sha2::block_api::compress256(&mut states[0], blocks[0]);
}

fn pairs(nodes: &mut [Digest], parents: Range<usize>) {
    for parent in parents {
        nodes[parent] = Sha256::digest(nodes[2 * parent..][..2].as_flattened()).into();
    }
}
