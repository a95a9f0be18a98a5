//! What every platform must do.

use super::*;
use crate::addr::{Addr, MIB, Span};
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};
use std::{env, thread};

fn with_mapping(pages: usize, align: usize, hint: Addr, check: impl FnOnce(Span, &mut [u8])) {
    let len = pages * page_size();
    let span = Span::new(System.map(len, align, hint).unwrap(), len);
    // SAFETY: mapped above, and unmapped after its last use.
    unsafe {
        check(span, core::slice::from_raw_parts_mut(span.start.ptr(), len));
        assert!(System.unmap(span));
    }
}

#[test]
fn mappings_are_aligned_zero_and_writable() {
    for align in (page_size().ilog2()..=26).map(|shift| 1 << shift) {
        with_mapping(3, align, Addr::NULL, |span, bytes| {
            assert!(span.start.is_aligned(align) && bytes.iter().all(|&byte| byte == 0));
            bytes.fill(1);
        });
    }
}

#[test]
fn a_hint_that_is_taken_or_impossible_is_no_failure() {
    with_mapping(64, page_size(), Addr::NULL, |taken, bytes| {
        bytes.fill(1);
        for hint in [taken.start, Addr::new(usize::MAX - MIB)] {
            with_mapping(1, page_size(), hint, |span, _| assert!(!taken.contains(span.start)));
        }
        assert!(bytes.iter().all(|&byte| byte == 1));
    });
}

#[test]
fn an_impossible_length_fails() {
    for align in [page_size(), 16 * MIB] {
        assert_eq!(System.map(usize::MAX - MIB + 1, align, Addr::NULL), None);
    }
}

#[test]
fn a_purge_leaves_usable_pages_and_spares_their_neighbours() {
    let page = page_size();
    with_mapping(4, page, Addr::NULL, |span, bytes| {
        bytes.fill(1);
        // SAFETY: the contents are only looked at.
        let purged = unsafe { System.purge(Span::new(span.start + page, 2 * page)) };
        for (index, byte) in core::hint::black_box(bytes).iter_mut().enumerate() {
            let inside = (page..3 * page).contains(&index);
            assert!(if inside { !purged || *byte == 0 } else { *byte == 1 });
            *byte = 2;
        }
    });
}

#[test]
fn every_sleeper_wakes() {
    let word = AtomicU32::new(0);
    wait(&word, 1);
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                word.fetch_add(1, Relaxed);
                while let seen @ ..5 = word.load(Relaxed) {
                    wait(&word, seen);
                }
            });
        }
        while word.compare_exchange(4, 5, Relaxed, Relaxed).is_err() {
            thread::yield_now();
        }
        wake_all(&word);
    });
}

#[test]
fn the_environment_is_the_one_that_std_sees() {
    for name in ["CARGO_PKG_NAME", "CARGO_PKG", "RIFFLE_NOT_SET"] {
        let expected = env::var(name).ok().map(|value| value.into_bytes());
        assert_eq!(environment(name, <[u8]>::to_vec), expected);
    }
}

#[test]
fn keys_differ() {
    assert_ne!(entropy(), entropy());
}
