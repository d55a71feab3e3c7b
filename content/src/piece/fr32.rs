//! Fr32 padding: two zero bits after every 254 bits, so that each leaf is a field element.

use super::tree::Node;

/// The payload bytes that fill four leaves exactly.
pub(super) const QUAD_BYTES: usize = 127;

/// Replaces `leaves` with those of `bytes`, whose last quad is completed with zeros.
pub(super) fn pad(bytes: &[u8], leaves: &mut Vec<Node>) {
    leaves.resize(bytes.len().div_ceil(QUAD_BYTES) * 4, [0; 32]);
    let (quads, rest) = bytes.as_chunks();
    let (outputs, _) = leaves.as_chunks_mut();
    for (quad, output) in quads.iter().zip(&mut *outputs) {
        pad_quad(quad, output);
    }
    if let Some(output) = outputs.get_mut(quads.len()) {
        let mut quad = [0; QUAD_BYTES];
        quad[..rest.len()].copy_from_slice(rest);
        pad_quad(&quad, output);
    }
}

/// Leaf `n` starts `2n` bits before byte `32n`. Each of its words is the word at that byte moved
/// up, with the bits that this leaves empty taken from the word that starts one byte earlier.
#[inline(always)]
fn pad_quad(quad: &[u8; QUAD_BYTES], leaves: &mut [Node; 4]) {
    let word_at = |at: usize| {
        let mut bytes = [0; 8];
        bytes.copy_from_slice(&quad[at..at + 8]);
        u64::from_le_bytes(bytes)
    };
    leaves[0].copy_from_slice(&quad[..32]);
    for (n, leaf) in leaves.iter_mut().enumerate().skip(1) {
        for (word, bytes) in leaf.as_chunks_mut().0.iter_mut().enumerate() {
            let at = 32 * n + 8 * word;
            let high = if at + 8 <= QUAD_BYTES { word_at(at) << (2 * n) } else { 0 };
            *bytes = (high | word_at(at - 1) >> (8 - 2 * n)).to_le_bytes();
        }
    }
    for leaf in leaves {
        leaf[31] &= 0x3f;
    }
}
