//! The kernels that only x86-64 has.

use super::{Wiper, is_zero_with, wipe_with};
use crate::addr::{KIB, Span};
use core::arch::asm;
use core::arch::x86_64::{__m256i, __m512i};

macro_rules! kernels {
    ($feature:literal, $lane:ty) => {{
        #[target_feature(enable = $feature)]
        unsafe fn wipe(span: Span) {
            // SAFETY: as for `wipe_with`.
            unsafe { if span.len < 6 * KIB { wipe_with::<$lane>(span) } else { wipe_long(span) } }
        }

        #[target_feature(enable = $feature)]
        unsafe fn is_zero(span: Span) -> bool {
            // SAFETY: as for `is_zero_with`.
            unsafe { is_zero_with::<$lane>(span) }
        }

        Wiper { wipe, is_zero }
    }};
}

/// Of two kernels, those that this processor can run, best first.
pub fn runnable<K>(for_avx512: K, for_avx2: K) -> impl Iterator<Item = K> {
    // Processors without VBMI2 lower their clock for the widest vectors.
    cpufeatures::new!(avx512, "avx512f", "avx512vbmi2");
    cpufeatures::new!(avx2, "avx2");
    let widest = avx512::get().then_some(for_avx512);
    widest.into_iter().chain(core::iter::once(for_avx2).filter(|_| avx2::get()))
}

pub fn wipers() -> impl Iterator<Item = Wiper> {
    runnable(kernels!("avx512f", __m512i), kernels!("avx2", __m256i))
}

/// Writes whole lines without first reading them.
///
/// # Safety
/// The span is writable.
#[inline(always)]
unsafe fn wipe_long(span: Span) {
    // SAFETY: the caller's promise.
    unsafe {
        asm!("rep stosb", inout("rdi") span.start.ptr::<u8>() => _, inout("rcx") span.len => _,
            in("al") 0_u8, options(nostack, preserves_flags));
    }
}
