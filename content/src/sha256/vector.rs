//! SHA-256 written once over a vector of 32-bit lanes, each of which hashes its own message.
//!
//! All of it is inlined into a kernel's entry points, since only there may the compiler use that
//! kernel's instructions. For the same reason no closure here touches a vector.

use std::ops::Range;

use super::constants::{PAIR_PADDING, ROUND};
use super::kernel::{Block, Digest, INITIAL_STATE, MAX_LANES, State};

/// The bytes of four lanes. A vector is made of one or more such *quads*.
pub(super) type Quad = [u8; 16];

pub(super) trait Vector: Copy {
    const LANES: usize;

    fn splat(word: u32) -> Self;
    /// Joins the first `LANES / 4` of `quads`, whose words are little-endian.
    fn join(quads: [&Quad; 4]) -> Self;
    /// The reverse of `join`.
    fn split(self) -> [Quad; 4];
    fn swap_bytes(self) -> Self;
    /// Transposes the 4 × 4 words that the four vectors have in each quad.
    fn transpose(rows: [Self; 4]) -> [Self; 4];

    fn add(self, other: Self) -> Self;
    fn sub(self, other: Self) -> Self;
    /// The same value, hidden from the compiler so that it cannot regroup the sums around it.
    fn pin(self) -> Self;
    fn shift_right(self, bits: u32) -> Self;
    fn rotate_right(self, bits: u32) -> Self;
    fn xor3(self, y: Self, z: Self) -> Self;
    /// The bits of `y` where `self` has ones, and of `z` elsewhere.
    fn choose(self, y: Self, z: Self) -> Self;
    fn majority(self, y: Self, z: Self) -> Self;
}

/// Repeats `$body` with `$i` from 0 to 15, so that arrays of vectors are indexed by constants only
/// and stay in registers.
macro_rules! unroll_16 {
    ($i:ident => $body:block) => { unroll_16!($i => $body, 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15) };
    ($i:ident => $body:block, $($n:literal)*) => { $({ let $i: usize = $n; $body })* };
}

#[inline(always)]
pub(super) fn compress<V: Vector>(states: &mut [State], blocks: &[&[Block]]) {
    let (states, blocks) = (&mut states[..V::LANES], &blocks[..V::LANES]);
    let mut state = load_states::<V>(states);
    for (n, _) in blocks[0].iter().enumerate() {
        let next = std::array::from_fn(|lane| &blocks[lane % V::LANES][n]);
        state = compress_block(state, load_blocks(next));
    }
    store_states(state, states);
}

#[inline(always)]
pub(super) fn pairs<V: Vector>(nodes: &mut [Digest], parents: Range<usize>) {
    let mut initial = [V::splat(0); 8];
    for (vector, word) in initial.iter_mut().zip(INITIAL_STATE) {
        *vector = V::splat(word);
    }
    for first in parents.step_by(V::LANES) {
        let (blocks, _) = nodes[2 * first..][..2 * V::LANES].as_flattened().as_chunks();
        let words = load_blocks(std::array::from_fn(|lane| &blocks[lane % V::LANES]));
        let mut state = compress_padding(compress_block(initial, words));
        for vector in &mut state {
            *vector = vector.swap_bytes();
        }
        store_lanes(state, &mut nodes[first..][..V::LANES]);
    }
}

#[inline(always)]
fn compress_block<V: Vector>(start: [V; 8], mut words: [V; 16]) -> [V; 8] {
    let mut state = start;
    let (constants, _) = ROUND.as_chunks::<16>();
    for constants in &constants[..3] {
        unroll_16!(i => {
            state = round(state, words[i].add(V::splat(constants[i])));
            let (x, y) = (words[(i + 1) % 16], words[(i + 14) % 16]);
            let sigma0 = x.rotate_right(7).xor3(x.rotate_right(18), x.shift_right(3));
            let sigma1 = y.rotate_right(17).xor3(y.rotate_right(19), y.shift_right(10));
            words[i] = words[i].add(words[(i + 9) % 16]).add(sigma0).add(sigma1);
        });
    }
    unroll_16!(i => {
        state = round(state, words[i].add(V::splat(constants[3][i])));
    });
    add_states(state, start)
}

#[inline(always)]
fn compress_padding<V: Vector>(start: [V; 8]) -> [V; 8] {
    let mut state = start;
    for inputs in PAIR_PADDING.as_chunks::<16>().0 {
        unroll_16!(i => {
            state = round(state, V::splat(inputs[i]));
        });
    }
    add_states(state, start)
}

#[inline(always)]
fn round<V: Vector>([a, b, c, d, e, f, g, h]: [V; 8], input: V) -> [V; 8] {
    let sum1 = e.rotate_right(6).xor3(e.rotate_right(11), e.rotate_right(25));
    let sum0 = a.rotate_right(2).xor3(a.rotate_right(13), a.rotate_right(22));
    // Terms are added in the order in which they are ready, so that the next round waits for only
    // three instructions: a rotation, the XOR and one addition.
    let next_e = input.add(h).add(d).pin().add(e.choose(f, g)).pin().add(sum1).pin();
    let next_a = next_e.sub(d).pin().add(a.majority(b, c)).pin().add(sum0).pin();
    [next_a, a, b, c, next_e, e, f, g]
}

#[inline(always)]
fn add_states<V: Vector>(mut state: [V; 8], other: [V; 8]) -> [V; 8] {
    for (vector, other) in state.iter_mut().zip(other) {
        *vector = vector.add(other);
    }
    state
}

/// Words `4 * quad` to `4 * quad + 3` of every lane's bytes, as one vector each.
#[inline(always)]
fn load_quad<V: Vector, const N: usize>(lanes: &[&[u8; N]; MAX_LANES], quad: usize) -> [V; 4] {
    let mut rows = [V::splat(0); 4];
    for (row, vector) in rows.iter_mut().enumerate() {
        *vector = V::join(std::array::from_fn(|part| &lanes[4 * part + row].as_chunks().0[quad]));
    }
    V::transpose(rows)
}

#[inline(always)]
fn load_blocks<V: Vector>(blocks: [&Block; MAX_LANES]) -> [V; 16] {
    let quads: [[V; 4]; 4] = [
        load_quad(&blocks, 0),
        load_quad(&blocks, 1),
        load_quad(&blocks, 2),
        load_quad(&blocks, 3),
    ];
    let mut words = [V::splat(0); 16];
    unroll_16!(i => {
        words[i] = quads[i / 4][i % 4].swap_bytes();
    });
    words
}

#[inline(always)]
fn load_states<V: Vector>(states: &[State]) -> [V; 8] {
    let mut bytes = [[0; 32]; MAX_LANES];
    for (bytes, state) in bytes.iter_mut().zip(states) {
        bytes.copy_from_slice(state.map(u32::to_le_bytes).as_flattened());
    }
    let lanes = bytes.each_ref();
    let ([a, b, c, d], [e, f, g, h]) = (load_quad(&lanes, 0), load_quad(&lanes, 1));
    [a, b, c, d, e, f, g, h]
}

#[inline(always)]
fn store_states<V: Vector>(state: [V; 8], states: &mut [State]) {
    let mut bytes = [[0; 32]; MAX_LANES];
    store_lanes(state, &mut bytes);
    for (state, bytes) in states.iter_mut().zip(&bytes) {
        *state = std::array::from_fn(|word| u32::from_le_bytes(bytes.as_chunks().0[word]));
    }
}

/// Writes each lane's eight words, little-endian.
#[inline(always)]
fn store_lanes<V: Vector>([a, b, c, d, e, f, g, h]: [V; 8], lanes: &mut [[u8; 32]]) {
    let (low, high) = (V::transpose([a, b, c, d]), V::transpose([e, f, g, h]));
    for row in 0..4 {
        let (low, high) = (low[row].split(), high[row].split());
        for part in 0..V::LANES / 4 {
            lanes[4 * part + row][..16].copy_from_slice(&low[part]);
            lanes[4 * part + row][16..].copy_from_slice(&high[part]);
        }
    }
}
