//! Sixteen lanes of AVX-512, which rotates and combines three inputs in one instruction each.
//!
//! Every `unsafe` block here needs only AVX-512 F and BW to be present. `Avx512` is private and is
//! used only under the entry points that [`kernel`] hands out after it has found both.
#![allow(unsafe_code)]

use std::arch::asm;
use std::arch::x86_64::*;
use std::mem::transmute;
use std::ops::Range;

use super::kernel::{Block, Digest, Kernel, State};
use super::vector::{self, Quad, Vector};

pub(super) fn kernel() -> Option<Kernel> {
    let present = is_x86_feature_detected!("avx512f") && is_x86_feature_detected!("avx512bw");
    present.then_some(Kernel {
        lanes: Avx512::LANES,
        fewest: 7,
        compress: |states, blocks| unsafe { compress(states, blocks) },
        pairs: |nodes, parents| unsafe { pairs(nodes, parents) },
    })
}

#[target_feature(enable = "avx512f,avx512bw")]
fn compress(states: &mut [State], blocks: &[&[Block]]) {
    vector::compress::<Avx512>(states, blocks);
}

#[target_feature(enable = "avx512f,avx512bw")]
fn pairs(nodes: &mut [Digest], parents: Range<usize>) {
    vector::pairs::<Avx512>(nodes, parents);
}

#[inline]
#[target_feature(enable = "avx512f")]
fn pin(mut vector: __m512i) -> __m512i {
    // The assembly is a comment, and does nothing.
    unsafe {
        asm!("/* {} */", inout(zmm_reg) vector, options(pure, nomem, nostack, preserves_flags))
    };
    vector
}

#[derive(Clone, Copy)]
struct Avx512(__m512i);

impl Vector for Avx512 {
    const LANES: usize = 16;

    #[inline(always)]
    fn splat(word: u32) -> Self {
        Self(unsafe { _mm512_set1_epi32(word as i32) })
    }

    #[inline(always)]
    fn join([a, b, c, d]: [&Quad; 4]) -> Self {
        unsafe {
            let vector = _mm512_castsi128_si512(transmute::<Quad, __m128i>(*a));
            let vector = _mm512_inserti32x4::<1>(vector, transmute::<Quad, __m128i>(*b));
            let vector = _mm512_inserti32x4::<2>(vector, transmute::<Quad, __m128i>(*c));
            Self(_mm512_inserti32x4::<3>(vector, transmute::<Quad, __m128i>(*d)))
        }
    }

    #[inline(always)]
    fn split(self) -> [Quad; 4] {
        unsafe { transmute(self.0) }
    }

    #[inline(always)]
    fn swap_bytes(self) -> Self {
        unsafe {
            let order = _mm512_set4_epi32(0x0c0d0e0f, 0x08090a0b, 0x04050607, 0x00010203);
            Self(_mm512_shuffle_epi8(self.0, order))
        }
    }

    #[inline(always)]
    fn transpose([a, b, c, d]: [Self; 4]) -> [Self; 4] {
        unsafe {
            let low = (_mm512_unpacklo_epi32(a.0, b.0), _mm512_unpacklo_epi32(c.0, d.0));
            let high = (_mm512_unpackhi_epi32(a.0, b.0), _mm512_unpackhi_epi32(c.0, d.0));
            [
                Self(_mm512_unpacklo_epi64(low.0, low.1)),
                Self(_mm512_unpackhi_epi64(low.0, low.1)),
                Self(_mm512_unpacklo_epi64(high.0, high.1)),
                Self(_mm512_unpackhi_epi64(high.0, high.1)),
            ]
        }
    }

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self(unsafe { _mm512_add_epi32(self.0, other.0) })
    }

    #[inline(always)]
    fn sub(self, other: Self) -> Self {
        Self(unsafe { _mm512_sub_epi32(self.0, other.0) })
    }

    #[inline(always)]
    fn pin(self) -> Self {
        Self(unsafe { pin(self.0) })
    }

    #[inline(always)]
    fn shift_right(self, bits: u32) -> Self {
        Self(unsafe { _mm512_srlv_epi32(self.0, Self::splat(bits).0) })
    }

    #[inline(always)]
    fn rotate_right(self, bits: u32) -> Self {
        Self(unsafe { _mm512_rorv_epi32(self.0, Self::splat(bits).0) })
    }

    // The constants below are truth tables.

    #[inline(always)]
    fn xor3(self, y: Self, z: Self) -> Self {
        Self(unsafe { _mm512_ternarylogic_epi32::<0x96>(self.0, y.0, z.0) })
    }

    #[inline(always)]
    fn choose(self, y: Self, z: Self) -> Self {
        Self(unsafe { _mm512_ternarylogic_epi32::<0xca>(self.0, y.0, z.0) })
    }

    #[inline(always)]
    fn majority(self, y: Self, z: Self) -> Self {
        Self(unsafe { _mm512_ternarylogic_epi32::<0xe8>(self.0, y.0, z.0) })
    }
}
