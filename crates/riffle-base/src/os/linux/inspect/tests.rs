//! Each way of reading memory.

use super::*;
use crate::os::{Access, Pages, System, advice_is_real, forward};
use std::boxed::Box;
use std::sync::mpsc::channel;
use std::vec::Vec;
use std::{env, fs, process, thread, vec};

const MARK: usize = 0x5eed_f00d_1234_5678;
const WAYS: [Means; 4] = [
    Means::ALL,
    Means::ALL.without(Means::QUERY).without(Means::SCAN),
    Means(Means::TEXT.0 | Means::MINCORE.0 | Means::READV.0),
    Means::FILES,
];

/// An emulator's files describe itself, and it lacks the calls.
fn ways() -> impl Iterator<Item = Means> {
    WAYS.into_iter().filter(|_| advice_is_real())
}

fn inspector() -> Box<Inspector> {
    // SAFETY: all zero bytes are valid.
    unsafe { Box::new_zeroed().assume_init() }
}

fn map(len: usize) -> Span {
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS | libc::MAP_NORESERVE;
    let access = libc::PROT_READ | libc::PROT_WRITE;
    // SAFETY: a new mapping.
    let start = unsafe { libc::mmap(core::ptr::null_mut(), len, access, flags, -1, 0) };
    assert_ne!(start, libc::MAP_FAILED);
    let span = Span::new(Addr::of(start), len);
    System.advise(span, crate::os::Advice::NoHugePages);
    span
}

fn plant(at: Addr) -> Addr {
    // SAFETY: every caller has mapped it.
    unsafe { at.ptr::<usize>().write_volatile(MARK) };
    at
}

fn marks_in(memory: &mut Memory<'_>, mut span: Span) -> Vec<Addr> {
    let mut found = Vec::new();
    while !span.is_empty() {
        let reached = memory.read(span, &mut |at, words| {
            let marks = words.iter().enumerate().filter(|it| *it.1 == MARK);
            found.extend(marks.map(|it| at + 8 * it.0));
        });
        assert!(reached > span.start && reached <= span.end());
        span = Span::between(reached, span.end());
    }
    found
}

/// Lists every root, a step for each, and reads what they have of `within`.
fn marks_in_roots(way: Means, within: Span) -> Vec<Addr> {
    let (mut inspector, mut from, mut found) = (inspector(), Addr::NULL, Vec::new());
    while let Some(root) = inspector.open_with(way, |memory| memory.next_root(from)) {
        assert!(root.start >= from && !root.is_empty());
        found.extend(inspector.open_with(way, |memory| marks_in(memory, root.overlap(within))));
        from = root.end();
    }
    found
}

/// Runs the calling test again in a process of its own, and says whether this is that process.
fn is_alone() -> bool {
    if env::var_os("RIFFLE_TEST_ALONE").is_some() {
        return true;
    }
    if advice_is_real() {
        let mut again = process::Command::new(env::current_exe().unwrap());
        again.args(["--exact", thread::current().name().unwrap()]).env("RIFFLE_TEST_ALONE", "");
        let output = again.output().unwrap();
        assert!(output.status.success(), "{output:?}");
    }
    false
}

#[test]
fn words_are_found_in_writable_and_sealed_mappings() {
    let span = map(MIB);
    let planted = [span.start, span.start + 300 * KIB + 8, span.end() - 8].map(plant);
    // SAFETY: ours.
    assert!(unsafe { System.protect(span.tail(64 * KIB), Access::Read) });
    for way in ways() {
        assert_eq!(marks_in_roots(way, span), planted, "{way:?}");
        let ragged = Span::between(span.start + 1, span.end() - 1);
        assert_eq!(marks_in_roots(way, ragged), planted[1..2], "{way:?}");
    }
}

#[test]
fn a_word_is_found_on_another_stack() {
    let ((tell, told), (release, released)) = (channel(), channel::<()>());
    let other = thread::spawn(move || {
        let mut word = 0usize;
        tell.send(plant(Addr::of(&raw mut word))).unwrap();
        released.recv().unwrap_err();
    });
    let at = told.recv().unwrap();
    for way in ways() {
        assert!(marks_in_roots(way, Span::new(at - MIB, 2 * MIB)).contains(&at), "{way:?}");
    }
    drop(release);
    other.join().unwrap();
}

#[test]
fn sparse_memory_stays_sparse() {
    for way in ways() {
        let span = map(64 << 30);
        let at = plant(span.start + (3 << 30));
        assert_eq!(marks_in_roots(way, span), [at], "{way:?}");
        let effort = inspector().open_with(way, |it| (marks_in(it, span), it.effort()).1);
        assert!(effort < 100 * MIB, "{way:?}: {effort}");
        let mut pages = vec![0u8; span.len / page_size()];
        // SAFETY: a byte for each page of our own mapping.
        unsafe {
            assert_eq!(libc::mincore(span.start.ptr(), span.len, pages.as_mut_ptr()), 0);
            System.unmap(span);
        }
        let touched = pages.iter().filter(|&&page| page & 1 != 0).count();
        assert!(touched <= 1 + 2 * ZERO_RUN.div_ceil(page_size()), "{way:?}: {touched}");
    }
}

#[test]
fn protected_and_unmapped_pages_are_passed_over() {
    if !is_alone() {
        return;
    }
    let span = map(5 * page_size());
    let pages: Vec<_> = span.pieces(page_size()).collect();
    let planted: Vec<_> = pages.iter().map(|page| plant(page.start)).collect();
    // SAFETY: ours.
    assert!(unsafe { System.protect(pages[1], Access::None) && System.unmap(pages[3]) });
    for way in ways() {
        let mut found = inspector().open_with(way, |memory| marks_in(memory, span));
        // The file `mem` reads through protection.
        found.retain(|&at| way != Means::FILES || at != planted[1]);
        assert_eq!(found, [planted[0], planted[2], planted[4]], "{way:?}");
    }
}

#[test]
fn more_roots_and_runs_than_a_batch_holds_are_all_found() {
    let span = map(3000 * page_size());
    let pages = || span.pieces(page_size()).step_by(2);
    let planted: Vec<_> = pages().map(|page| plant(page.start)).collect();
    ways().for_each(|way| assert_eq!(marks_in_roots(way, span), planted, "{way:?}"));
    // SAFETY: ours.
    pages().for_each(|page| assert!(unsafe { System.protect(page, Access::Read) }));
    ways().for_each(|way| assert_eq!(marks_in_roots(way, span), planted, "{way:?}"));
}

#[test]
fn without_residency_a_long_span_is_read_from_its_ends() {
    let span = map(64 * MIB);
    let [first, _, last] = [span.start, span.start + 32 * MIB, span.end() - 8].map(plant);
    for _ in ways().take(1) {
        assert_eq!(inspector().open_with(Means::READV, |it| marks_in(it, span)), [first, last]);
    }
}

#[test]
fn with_no_means_no_mapping_is_read() {
    let span = map(3 * page_size());
    plant(span.start);
    inspector().open_with(Means::NONE, |memory| {
        assert!(!memory.reads_anywhere() && marks_in(memory, span).is_empty());
        assert!(memory.effort() == 0 && !memory.is_complete());
    });
}

#[test]
fn static_data_is_read_with_only_the_advice_that_the_heap_needs() {
    static GLOBAL: core::sync::atomic::AtomicUsize = core::sync::atomic::AtomicUsize::new(0);
    if is_alone() && Kernel::new(Means::TOUCH, Means::NONE).probe().is_some() {
        prepare();
        let at = plant(Addr::of(GLOBAL.as_ptr()));
        assert_eq!(marks_in_roots(Means::TOUCH, Span::new(at, 8)), [at]);
    }
}

#[test]
fn no_descriptor_stays_open() {
    if is_alone() {
        let count = || fs::read_dir("/proc/self/fd").unwrap().count();
        let (before, span) = (count(), map(MIB));
        ways().for_each(|way| assert_eq!(marks_in_roots(way, span), []));
        assert_eq!(count(), before);
    }
}

#[test]
fn only_private_memory_of_the_program_is_a_root() {
    let is_root = |rest: &str| mappings::parse_root(std::format!("1000-3000 {rest}").as_bytes());
    for rest in ["rw-p 0 08:01 7  /a b", "r--p 0 00:00 0 ", "r-xp 0 00:00 0  [anon:code]"] {
        assert_eq!(is_root(rest), Some(Span::new(Addr::new(0x1000), 0x2000)));
    }
    for rest in ["rw-s 0 00:01 7", "r--p 0 08:01 7  /a", "r--p 0 00:00 0  [vvar]", "---p 0 0:0 0"] {
        assert_eq!(is_root(rest), None);
    }
}

/// Installs, through our `syscall`, a filter that kills the calls of a scan.
fn forbid_scanning(with_probe: bool) {
    let step = |code, jt, k| libc::sock_filter { code, jt, jf: 0, k };
    let mut calls = vec![libc::SYS_openat, libc::SYS_ioctl, libc::SYS_process_vm_readv];
    calls.extend([libc::SYS_pread64, libc::SYS_mincore]);
    calls.extend(with_probe.then_some(libc::SYS_madvise));
    let mut code = vec![step(0x20, 0, 0)];
    code.extend(
        calls.iter().zip(0..).map(|(&it, at)| step(0x15, calls.len() as u8 - at, it as u32)),
    );
    code.extend([step(6, 0, libc::SECCOMP_RET_ALLOW), step(6, 0, libc::SECCOMP_RET_KILL_PROCESS)]);
    let program = libc::sock_fprog { len: code.len() as u16, filter: code.as_mut_ptr() };
    assert_eq!(seccomp(libc::SECCOMP_SET_MODE_FILTER, 0, Addr::of(&program)), 0);
}

fn seccomp(operation: u32, flags: usize, program: Addr) -> isize {
    type Syscall = unsafe extern "C" fn(libc::c_long, usize, usize, Addr) -> isize;
    // SAFETY: the C functions' contracts.
    unsafe {
        libc::prctl(libc::PR_SET_NO_NEW_PRIVS, 1usize, 0usize, 0usize, 0usize);
        let call = core::mem::transmute::<unsafe extern "C" fn(), Syscall>(forward::syscall::<()>);
        call(libc::SYS_seccomp, operation as usize, flags, program)
    }
}

#[test]
fn a_filter_is_noticed_and_leaves_what_is_known() {
    static GLOBAL: core::sync::atomic::AtomicUsize = core::sync::atomic::AtomicUsize::new(0);
    if !is_alone() {
        return;
    }
    prepare();
    let can_probe = Kernel::new(sandbox::allowed(), Means::NONE).can_probe();
    let mut local = 0usize;
    let planted = [Addr::of(GLOBAL.as_ptr()), Addr::of(&raw mut local)].map(plant);
    let look = || {
        inspector().open(|memory| {
            let (mut from, mut found) = (Addr::NULL, Vec::new());
            while let Some(root) = memory.next_root(from) {
                found.extend(marks_in(memory, root));
                from = root.end();
            }
            (planted.map(|at| found.contains(&at)), memory.is_complete())
        })
    };
    assert_eq!(seccomp(libc::SECCOMP_SET_MODE_FILTER, 0, Addr::NULL), -1);
    assert_eq!(seccomp(libc::SECCOMP_SET_MODE_STRICT, 1, Addr::NULL), -1);
    assert_eq!(look(), ([true; 2], true));
    forbid_scanning(false);
    assert_eq!(look(), ([can_probe; 2], false));
    forbid_scanning(true);
    assert_eq!(look(), ([false; 2], false));
    process::exit(0);
}
