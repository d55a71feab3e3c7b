//! The x86 SHA extensions, on several messages in turn: a round instruction can start before the
//! last one has finished, but only if it belongs to another message.
//!
//! `unsafe` here either calls an entry point, after [`kernel`] has found the CPU's features, or
//! reinterprets 16 bytes of plain integers.
#![allow(unsafe_code)]

use std::arch::x86_64::*;
use std::mem::transmute;
use std::ops::Range;

use super::constants::{PAIR_PADDING, ROUND};
use super::kernel::{Block, Digest, INITIAL_STATE, Kernel, State};

pub(super) fn kernel<const LANES: usize>() -> Option<Kernel> {
    let present = is_x86_feature_detected!("sha") && is_x86_feature_detected!("sse4.1");
    present.then_some(Kernel {
        lanes: LANES,
        fewest: LANES,
        compress: |states, blocks| unsafe { compress::<LANES>(states, blocks) },
        pairs: |nodes, parents| unsafe { pairs::<LANES>(nodes, parents) },
    })
}

/// A state as the instructions want it; the first letter is in the highest lane.
#[derive(Clone, Copy)]
struct Packed {
    abef: __m128i,
    cdgh: __m128i,
}

#[target_feature(enable = "sha,sse4.1")]
fn compress<const LANES: usize>(states: &mut [State], blocks: &[&[Block]]) {
    let mut packed: [Packed; LANES] = std::array::from_fn(|lane| pack(states[lane]));
    for (n, _) in blocks[0].iter().enumerate() {
        packed = compress_blocks(packed, std::array::from_fn(|lane| &blocks[lane][n]));
    }
    for (state, packed) in states.iter_mut().zip(packed) {
        *state = unpack(packed);
    }
}

#[target_feature(enable = "sha,sse4.1")]
fn pairs<const LANES: usize>(nodes: &mut [Digest], parents: Range<usize>) {
    let initial = [pack(INITIAL_STATE); LANES];
    for first in parents.step_by(LANES) {
        let (blocks, _) = nodes[2 * first..][..2 * LANES].as_flattened().as_chunks();
        let start = compress_blocks(initial, std::array::from_fn(|lane| &blocks[lane]));
        let mut states = start;
        for inputs in PAIR_PADDING.as_chunks().0 {
            for state in &mut states {
                four_rounds(state, from_words(*inputs));
            }
        }
        for (node, state) in nodes[first..][..LANES].iter_mut().zip(add_states(states, start)) {
            node.copy_from_slice(unpack(state).map(u32::to_be_bytes).as_flattened());
        }
    }
}

#[inline(always)]
fn compress_blocks<const LANES: usize>(
    start: [Packed; LANES],
    blocks: [&Block; LANES],
) -> [Packed; LANES] {
    let mut states = start;
    // Each lane's last sixteen schedule words, oldest first.
    let mut words = [[from_words([0; 4]); 4]; LANES];
    let order = from_words([0x00010203, 0x04050607, 0x08090a0b, 0x0c0d0e0f]);
    for (words, block) in words.iter_mut().zip(blocks) {
        for (vector, bytes) in words.iter_mut().zip(block.as_chunks().0) {
            *vector = unsafe { _mm_shuffle_epi8(transmute::<[u8; 16], __m128i>(*bytes), order) };
        }
    }
    let (constants, _) = ROUND.as_chunks();
    unroll_16!(i => {
        for (state, words) in states.iter_mut().zip(&mut words) {
            let [a, b, c, d] = *words;
            unsafe {
                four_rounds(state, _mm_add_epi32(a, from_words(constants[i])));
                let partial = _mm_add_epi32(_mm_sha256msg1_epu32(a, b), _mm_alignr_epi8::<4>(d, c));
                *words = [b, c, d, _mm_sha256msg2_epu32(partial, d)];
            }
        }
    });
    add_states(states, start)
}

#[inline(always)]
fn four_rounds(state: &mut Packed, inputs: __m128i) {
    // Two rounds turn ABEF into CDGH, so the two registers swap roles and swap back.
    unsafe {
        state.cdgh = _mm_sha256rnds2_epu32(state.cdgh, state.abef, inputs);
        let inputs = _mm_shuffle_epi32::<0b1110>(inputs);
        state.abef = _mm_sha256rnds2_epu32(state.abef, state.cdgh, inputs);
    }
}

#[inline(always)]
fn add_states<const LANES: usize>(
    mut states: [Packed; LANES],
    others: [Packed; LANES],
) -> [Packed; LANES] {
    for (state, other) in states.iter_mut().zip(others) {
        state.abef = unsafe { _mm_add_epi32(state.abef, other.abef) };
        state.cdgh = unsafe { _mm_add_epi32(state.cdgh, other.cdgh) };
    }
    states
}

#[inline(always)]
fn from_words(words: [u32; 4]) -> __m128i {
    unsafe { transmute(words) }
}

#[inline(always)]
fn pack([a, b, c, d, e, f, g, h]: State) -> Packed {
    Packed { abef: from_words([f, e, b, a]), cdgh: from_words([h, g, d, c]) }
}

#[inline(always)]
fn unpack(Packed { abef, cdgh }: Packed) -> State {
    let [f, e, b, a, h, g, d, c] = unsafe { transmute::<[__m128i; 2], State>([abef, cdgh]) };
    [a, b, c, d, e, f, g, h]
}
