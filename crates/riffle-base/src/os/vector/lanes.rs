//! One vector register, for each architecture.

use crate::addr::Addr;

/// Every method needs a processor that has the register; `at` need not be aligned.
pub trait Lane: Copy {
    unsafe fn load(at: Addr) -> Self;
    unsafe fn clear(at: Addr);
    unsafe fn or(self, other: Self) -> Self;
    unsafe fn is_zero(self) -> bool;
}

macro_rules! lane {
    ($lane:ty, |$a:ident, $b:ident| $or:expr, |$v:ident| $is_zero:expr) => {
        #[allow(unused_unsafe, reason = "only some architectures' operations are unsafe")]
        impl Lane for $lane {
            #[inline(always)]
            unsafe fn load(at: Addr) -> Self {
                // SAFETY: the caller's promise.
                unsafe { at.ptr::<Self>().read_unaligned() }
            }
            #[inline(always)]
            unsafe fn clear(at: Addr) {
                // SAFETY: the caller's promise; zero is a value of any vector.
                unsafe { at.ptr::<Self>().write_unaligned(core::mem::zeroed()) }
            }
            #[inline(always)]
            unsafe fn or(self, $b: Self) -> Self {
                let $a = self;
                // SAFETY: the caller's promise.
                unsafe { $or }
            }
            #[inline(always)]
            unsafe fn is_zero(self) -> bool {
                let $v = self;
                // SAFETY: the caller's promise.
                unsafe { $is_zero }
            }
        }
    };
}

#[cfg(target_arch = "x86_64")]
mod arch {
    use super::{Addr, Lane};
    use core::arch::x86_64::*;

    pub type Baseline = __m128i;
    lane!(__m128i, |a, b| _mm_or_si128(a, b), |v| {
        _mm_movemask_epi8(_mm_cmpeq_epi8(v, _mm_setzero_si128())) == 0xffff
    });
    lane!(__m256i, |a, b| _mm256_or_si256(a, b), |v| _mm256_testz_si256(v, v) != 0);
    lane!(__m512i, |a, b| _mm512_or_si512(a, b), |v| _mm512_test_epi64_mask(v, v) == 0);

    /// Starts to bring a line into the cache.
    #[inline(always)]
    pub fn prefetch(at: Addr) {
        // SAFETY: a prefetch never faults.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(at.ptr()) }
    }
}

#[cfg(target_arch = "aarch64")]
mod arch {
    use super::{Addr, Lane};
    use core::arch::aarch64::*;

    pub type Baseline = uint32x4_t;
    lane!(uint32x4_t, |a, b| vorrq_u32(a, b), |v| vmaxvq_u32(v) == 0);

    #[inline(always)]
    pub fn prefetch(at: Addr) {
        // SAFETY: a prefetch never faults.
        unsafe {
            core::arch::asm!("prfm pstl1keep, [{}]", in(reg) at.bits(),
                options(nostack, readonly, preserves_flags));
        }
    }
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
mod arch {
    use super::{Addr, Lane};

    pub type Baseline = u128;
    lane!(u128, |a, b| a | b, |v| v == 0);

    #[inline]
    pub fn prefetch(_: Addr) {}
}

pub use arch::{Baseline, prefetch};
