//! The option `scan`. Addresses are kept inverted, so that a scan finds only what a test has planted.

use crate::{LARGE, MAIN, MIB, child};
use riffle_alloc::Riffle;
use std::alloc::{GlobalAlloc, Layout};
use std::array;
use std::hint::black_box;
use std::sync::atomic::{AtomicUsize, Ordering::SeqCst};

const SMALL: usize = 1000;
/// Short enough for its mapping to be kept for reuse.
const HUGE: usize = MIB;

#[derive(Clone, Copy)]
struct Hidden(usize);

fn layout(size: usize) -> Layout {
    Layout::from_size_align(size, 8).unwrap()
}

impl Hidden {
    /// One call site, and so one partition.
    #[inline(never)]
    fn new(size: usize) -> Self {
        // SAFETY: no test asks for zero bytes.
        let block = black_box(unsafe { MAIN.alloc(layout(size)) });
        assert!(!block.is_null());
        Self(black_box(!block.expose_provenance()))
    }

    #[inline(never)]
    fn free(self, size: usize) {
        // SAFETY: ours, with its layout.
        unsafe { MAIN.dealloc(std::ptr::with_exposed_provenance_mut(!self.0), layout(size)) };
    }

    fn covers(self, size: usize, address: Self) -> bool {
        self.0.wrapping_sub(address.0) < size
    }

    #[inline(never)]
    fn plant(self, place: &AtomicUsize) {
        place.store(!self.0, SeqCst);
    }
}

#[inline(never)]
fn erase_dead_frames() {
    black_box(&mut [0u8; 64 << 10]);
}

/// Allocates and frees batches of blocks, until one has `address`.
#[inline(never)]
fn spray_finds(address: Hidden, size: usize, batches: usize) -> bool {
    (0..batches).any(|_| {
        let batch: [_; 16] = array::from_fn(|_| Hidden::new(size));
        batch.iter().for_each(|block| block.free(size));
        batch.iter().any(|block| block.covers(size, address))
    })
}

/// Requires that a freed block waits just as long as `place` points into it, or not at all.
fn check_waiting(place: &AtomicUsize, size: usize, waits: bool) {
    let batches = (2 * MIB / size).max(100);
    // A thread's first calls use a shared cache, from which its later ones would never get a block.
    (0..4096).for_each(|_| Hidden::new(16).free(16));
    let blocks: [_; 9] = array::from_fn(|_| Hidden::new(size));
    let watched = Hidden(blocks[4].0 - size / 2);
    watched.plant(place);
    blocks[4].free(size);
    erase_dead_frames();
    assert_eq!(spray_finds(watched, size, batches), !waits);
    let stats = Riffle::stats();
    if waits {
        assert!(stats.scans >= 3 && stats.pinned_bytes >= size, "{stats:?}");
        assert!(size != SMALL || stats.resident_bytes < 20 * MIB, "{stats:?}");
        place.store(0, SeqCst);
        // Its slab or mapping may be last in line.
        let hoard_finds =
            || (0..2000 + 32 * MIB / size).any(|_| Hidden::new(size).covers(size, watched));
        assert!(spray_finds(watched, size, 20 * batches) || hoard_finds());
    } else {
        assert_eq!((stats.scans, stats.scan_microseconds, stats.pinned_bytes), (0, 0, 0));
    }
}

#[test]
fn a_block_waits_while_the_program_points_to_it() {
    static GLOBAL: AtomicUsize = AtomicUsize::new(0);
    let options = [("profile=strict", true), ("scan=1", true), ("", false)];
    let cases = options.map(|(text, waits)| [SMALL, LARGE, HUGE].map(|size| (text, (size, waits))));
    let endings = child::each(cases.as_flattened(), |(size, waits)| {
        let (in_block, on_stack) = (Box::new(AtomicUsize::new(0)), AtomicUsize::new(0));
        let place = match size {
            SMALL => &GLOBAL,
            LARGE => &on_stack,
            _ => &in_block,
        };
        check_waiting(black_box(place), size, waits);
        assert_eq!(Riffle::stats().scan_microseconds > 0, waits);
    });
    endings.iter().for_each(|(_, ending)| ending.assert_passed());
}

mod filtered {
    use super::*;
    use libc::{BPF_ABS, BPF_JEQ, BPF_JMP, BPF_LD, BPF_RET, BPF_W, c_long, sock_filter};

    /// Any call but those that the heap makes without scans is fatal.
    fn install_fatal_filter(by_prctl: bool) {
        use libc::{SYS_exit_group, SYS_futex, SYS_madvise, SYS_mmap, SYS_mremap};
        use libc::{SYS_munmap, SYS_write};
        let step = |code: u32, k, jf| sock_filter { code: code as u16, jt: 0, jf, k };
        let mut steps = vec![step(BPF_LD | BPF_W | BPF_ABS, 0, 0)];
        for call in
            [SYS_mmap, SYS_munmap, SYS_madvise, SYS_mremap, SYS_futex, SYS_write, SYS_exit_group]
        {
            steps.push(step(BPF_JMP | BPF_JEQ, call as u32, 1));
            steps.push(step(BPF_RET, libc::SECCOMP_RET_ALLOW, 0));
        }
        steps.push(step(BPF_RET, libc::SECCOMP_RET_KILL_PROCESS, 0));
        let program = libc::sock_fprog { len: steps.len() as u16, filter: steps.as_mut_ptr() };
        let [off, on]: [c_long; 2] = [0, 1];
        // SAFETY: the program outlives the calls.
        let result = unsafe {
            assert_eq!(libc::prctl(libc::PR_SET_NO_NEW_PRIVS, on, off, off, off), 0);
            if by_prctl {
                let mode = c_long::from(libc::SECCOMP_MODE_FILTER);
                libc::prctl(libc::PR_SET_SECCOMP, mode, &raw const program).into()
            } else {
                let operation = c_long::from(libc::SECCOMP_SET_MODE_FILTER);
                libc::syscall(libc::SYS_seccomp, operation, off, &raw const program)
            }
        };
        assert_eq!(result, 0);
    }

    fn go_on_without_other_threads() {
        let mut status = -1;
        // SAFETY: the other thread only waits for this one.
        unsafe {
            let child = libc::fork();
            if child != 0 {
                libc::waitpid(child, &mut status, 0);
                assert_eq!(status, 0);
                libc::_exit(0);
            }
        }
    }

    #[test]
    fn a_fatal_filter_is_obeyed_and_small_blocks_are_still_read() {
        let cases = [(true, true), (true, false), (false, true), (false, false)];
        let endings = child::each(&cases.map(|it| ("profile=strict", it)), |(by_prctl, alone)| {
            if alone {
                go_on_without_other_threads();
            } else {
                std::thread::spawn(|| {
                    loop {
                        std::thread::park();
                    }
                });
            }
            let place = Box::new(AtomicUsize::new(0));
            install_fatal_filter(by_prctl);
            check_waiting(black_box(&place), SMALL, true);
            // SAFETY: only ends the process, without the calls of an orderly exit.
            unsafe { libc::_exit(0) };
        });
        endings.iter().for_each(|(_, ending)| ending.assert_passed());
    }
}
