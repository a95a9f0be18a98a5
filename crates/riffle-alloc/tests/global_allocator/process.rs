//! Options, figures, and what the allocator leaves alone.

use crate::block::{BOTH_HEAPS, Block};
use crate::{HUGE, LARGE, MAIN, MIB, SMALL, child};
use riffle_alloc::Riffle;
use std::{fs, io};

#[test]
fn a_limit_from_the_environment_fails_cleanly() {
    let cases = [("limit=24M", ()), ("profile=compact,limit=24M", ())];
    let endings = child::each(&cases, |()| {
        let mut block = Block::new(&MAIN, MIB, 16, false);
        assert!(!block.resize(25 * MIB) && block.resize(2 * MIB));
    });
    endings.iter().for_each(|(_, ending)| ending.assert_passed());
}

#[test]
fn off_is_refused_in_one_line() {
    let ending = child::once("profile=off", || assert!(Riffle::stats().live_bytes > 0));
    ending.assert_passed();
    assert!(ending.stderr.starts_with("riffle: profile=off is not possible"), "{ending:?}");
    assert_eq!(ending.stderr.lines().count(), 1, "{ending:?}");
}

#[test]
fn overlong_options_are_reported_with_their_length() {
    let ending = child::once(&"x".repeat(5000), || ());
    ending.assert_passed();
    assert!(ending.stderr.starts_with("riffle: ") && ending.stderr.contains("5000"), "{ending:?}");
}

#[test]
#[cfg_attr(windows, ignore = "Wine 8 runs only a DLL's TLS callbacks at exit")]
fn the_summary_is_printed_once_at_exit() {
    let ending = child::once("stats=1", || ());
    ending.assert_passed();
    assert!(ending.stderr.contains("peak"), "{ending:?}");
    assert_eq!(ending.stderr.matches("riffle: ").count(), 1, "{ending:?}");
}

#[test]
fn freed_memory_goes_back() {
    let endings = child::each(&[("", ()), ("profile=compact", ())], |()| {
        let blocks: Vec<_> = (0..128).map(|_| Block::new(&MAIN, MIB / 2, 16, false)).collect();
        assert!(Riffle::stats().resident_bytes >= 64 * MIB);
        drop(blocks);
        Riffle::trim();
        assert!(Riffle::stats().resident_bytes < 16 * MIB, "{:?}", Riffle::stats());
    });
    endings.iter().for_each(|(_, ending)| ending.assert_passed());
}

#[test]
fn the_last_error_is_left_alone() {
    let error = fs::File::open("no such file").unwrap_err().raw_os_error();
    for heap in BOTH_HEAPS {
        for size in [SMALL; 200].into_iter().chain([LARGE, 8 * MIB, HUGE]) {
            drop(Block::new(heap, size, 16, false));
        }
    }
    Riffle::trim();
    assert_eq!(io::Error::last_os_error().raw_os_error(), error);
}

#[cfg(unix)]
#[test]
fn a_child_forked_amid_threads_can_allocate() {
    use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

    let churn = || [SMALL, LARGE].map(|size| Block::new(&MAIN, size, 16, false));
    // SAFETY: the child only allocates.
    let status_of_a_child = || unsafe {
        let (child, mut status) = (libc::fork(), -1);
        if child == 0 {
            (0..100).for_each(|_| drop(churn()));
            libc::_exit(0);
        }
        libc::waitpid(child, &mut status, 0);
        status
    };
    child::once("", || {
        let done = AtomicBool::new(false);
        let statuses = std::thread::scope(|scope| {
            scope.spawn(|| {
                while !done.load(Relaxed) {
                    churn();
                }
            });
            let statuses = [(); 10].map(|()| status_of_a_child());
            done.store(true, Relaxed);
            statuses
        });
        assert_eq!(statuses, [0; 10]);
    })
    .assert_passed();
}
