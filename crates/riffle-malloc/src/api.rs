//! The functions of `riffle.h`.

use crate::caller::export_with_caller;
use crate::family::{self, export};
use core::ffi::{CStr, c_char, c_int};
use riffle_alloc::Riffle;
use riffle_alloc::internal::{Call, Claim, Site};

fn stat(name: &CStr) -> usize {
    let stats = Riffle::stats();
    match name.to_bytes() {
        b"live_bytes" => stats.live_bytes,
        b"peak_bytes" => stats.peak_bytes,
        b"mapped_bytes" => stats.mapped_bytes,
        b"resident_bytes" => stats.resident_bytes,
        b"scans" => stats.scans,
        b"scan_microseconds" => stats.scan_microseconds,
        b"pinned_bytes" => stats.pinned_bytes,
        _ => usize::MAX,
    }
}

export_with_caller! {
    fn riffle_malloc(size: usize; caller) -> *mut u8 { family::malloc(size, Site::at(caller)) }
    fn riffle_calloc(count: usize, size: usize; caller) -> *mut u8 {
        family::calloc(count, size, Site::at(caller))
    }
    fn riffle_realloc(block: *mut u8, size: usize; caller) -> *mut u8 {
        family::realloc(block, size, Site::at(caller))
    }
    fn riffle_aligned_alloc(align: usize, size: usize; caller) -> *mut u8 {
        family::memalign(align, size, Site::at(caller))
    }
}

export! {
    fn riffle_free(block: *mut u8) { family::free(block, Claim::by(Call::Free)) }
    fn riffle_free_sized(block: *mut u8, size: usize) { family::free_sized(block, size) }
    fn riffle_usable_size(block: *mut u8) -> usize { family::usable_size(block) }
}

export! {
    always
    fn riffle_bytes_left(address: *const u8) -> usize { riffle_alloc::internal::bytes_left(address) }
    fn riffle_check() -> usize { Riffle::check() }
    fn riffle_trim() -> c_int { Riffle::trim().into() }
    fn riffle_version() -> *const c_char { concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast() }
    fn riffle_stat(name: *const c_char) -> usize {
        if name.is_null() { usize::MAX } else { stat(CStr::from_ptr(name)) }
    }
}
