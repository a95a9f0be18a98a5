//! The sieve's kernels for x86-64.

use super::sieve::{Sieve, Sifter};
use crate::addr::{Addr, Span};
use core::arch::x86_64::*;
use core::mem::transmute;
use core::sync::atomic::AtomicU32;

/// Those that this processor can run, best first.
pub fn sifters() -> impl Iterator<Item = Sifter> {
    super::x86::runnable::<Sifter>(sift_avx512, sift_avx2)
}

/// Passes on the words that `mask` names. They are not read again, as they may have changed.
#[cold]
#[inline(never)]
fn pass_on<const N: usize>(words: [usize; N], mask: u32, caught: &mut dyn FnMut(Addr)) {
    (0..N).filter(|index| mask >> index & 1 == 1).for_each(|index| caught(Addr::new(words[index])));
}

#[target_feature(enable = "avx512f")]
unsafe fn sift_avx512(sieve: &Sieve<'_>, words: Span, caught: &mut dyn FnMut(Addr)) {
    let all = |value: usize| _mm512_set1_epi64(value as i64);
    let within = |span: Span, words| {
        _mm512_cmplt_epu64_mask(_mm512_sub_epi64(words, all(span.start.bits())), all(span.len))
    };
    let Sieve { fine, bits, coarse } = *sieve;
    let mut sift = |words: __m512i| {
        let (in_fine, mut mask) = (within(fine, words), within(coarse, words));
        if in_fine != 0 {
            let index = _mm512_and_si512(_mm512_srli_epi64::<9>(words), all(bits.len() - 1));
            let none = _mm256_setzero_si256();
            // SAFETY: each index is below the length.
            let found = unsafe {
                _mm512_mask_i64gather_epi32::<4>(none, in_fine, index, bits.as_ptr().cast())
            };
            let shift = _mm512_and_si512(_mm512_srli_epi64::<4>(words), all(31));
            let found = _mm512_srlv_epi64(_mm512_cvtepu32_epi64(found), shift);
            mask |= _mm512_test_epi64_mask(found, all(1));
        }
        if mask != 0 {
            // SAFETY: a vector is its words.
            pass_on(unsafe { transmute::<__m512i, [usize; 8]>(words) }, mask.into(), caught);
        }
    };
    let mut at = words.start;
    while words.end() - at >= 64 {
        // SAFETY: inside the span.
        sift(unsafe { _mm512_loadu_si512(at.ptr()) });
        at = at + 64;
    }
    // SAFETY: the mask keeps it inside. The other words are null, which is in no span.
    sift(unsafe { _mm512_maskz_loadu_epi64((1 << ((words.end() - at) / 8)) - 1, at.ptr()) });
}

#[target_feature(enable = "avx2")]
unsafe fn sift_avx2(sieve: &Sieve<'_>, words: Span, caught: &mut dyn FnMut(Addr)) {
    const SIGN: usize = 1 << 63;
    let all = |value: usize| _mm256_set1_epi64x(value as i64);
    // There is only a signed comparison.
    let within = |span: Span, words| {
        let offsets = _mm256_sub_epi64(words, all(span.start.bits() ^ SIGN));
        _mm256_cmpgt_epi64(all(span.len ^ SIGN), offsets)
    };
    let signs = |words| _mm256_movemask_pd(_mm256_castsi256_pd(words)) as u32;
    let Sieve { fine, bits, coarse } = *sieve;
    let mut at = words.start;
    while words.end() - at >= 32 {
        // SAFETY: inside the span.
        let words = unsafe { _mm256_loadu_si256(at.ptr()) };
        let (in_fine, mut mask) = (within(fine, words), signs(within(coarse, words)));
        if signs(in_fine) != 0 {
            let index = _mm256_and_si256(_mm256_srli_epi64::<10>(words), all(bits.len() / 2 - 1));
            // SAFETY: each index is that of a pair of the words.
            let found = unsafe {
                _mm256_mask_i64gather_epi64::<8>(all(0), bits.as_ptr().cast(), index, in_fine)
            };
            let shift = _mm256_andnot_si256(_mm256_srli_epi64::<4>(words), all(63));
            mask |= signs(_mm256_sllv_epi64(found, shift));
        }
        if mask != 0 {
            // SAFETY: a vector is its words.
            pass_on(unsafe { transmute::<__m256i, [usize; 4]>(words) }, mask, caught);
        }
        at = at + 32;
    }
    // SAFETY: the caller's promise.
    unsafe { sieve.sift(Span::between(at, words.end()), caught) };
}

#[inline(always)]
pub fn words_with(words: &[AtomicU32; 32], bits: u32) -> u32 {
    // SAFETY: every x86-64 has SSE2, and the loads are inside the array.
    unsafe {
        let lacks = |index: usize| {
            let four = _mm_loadu_si128(words.as_ptr().cast::<__m128i>().add(index));
            _mm_cmpeq_epi32(_mm_and_si128(four, _mm_set1_epi32(bits as i32)), _mm_setzero_si128())
        };
        let eight = |index| _mm_packs_epi32(lacks(index), lacks(index + 1));
        let sixteen = |index| _mm_movemask_epi8(_mm_packs_epi16(eight(index), eight(index + 2)));
        !(sixteen(0) as u32 | (sixteen(4) as u32) << 16)
    }
}
