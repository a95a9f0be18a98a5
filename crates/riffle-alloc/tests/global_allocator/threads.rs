//! Blocks that cross threads, and threads that come and go.

use crate::block::{BOTH_HEAPS, Block, Heap};
use crate::{COMPACT, KIB, MAIN, MIB, SMALL, child};
use riffle_alloc::Riffle;
use std::cell::RefCell;
use std::sync::Mutex;
use std::thread;

fn some_size(random: &mut fastrand::Rng) -> usize {
    let most = match random.u8(..) {
        0 => MIB,
        1..20 => 64 * KIB,
        20..60 => 4 * KIB,
        _ => 256,
    };
    random.usize(1..=most)
}

/// Waves of threads swap blocks through a table, so most blocks are resized and freed by a thread
/// that did not make them, and many outlive the one that did.
fn stress(heap: Heap) {
    let table: Vec<_> = (0..256).map(|_| Mutex::new(None)).collect();
    let work = |seed| {
        let mut random = fastrand::Rng::with_seed(seed);
        for _ in 0..1500 {
            let (size, align) = (some_size(&mut random), 1 << random.u8(..8));
            let block = Block::new(heap, size, align, random.u8(..8) == 0);
            let taken = table[random.usize(..table.len())].lock().unwrap().replace(block);
            if let Some(mut block) = taken.filter(|_| random.u8(..4) == 0) {
                assert!(block.resize(some_size(&mut random)));
            }
        }
    };
    for wave in 0..4 {
        thread::scope(|scope| {
            for thread in 0..6 {
                scope.spawn(move || work(wave * 6 + thread));
            }
        });
    }
}

#[test]
fn every_profile_bears_stress() {
    let cases =
        ["profile=fast", "", "profile=strict", "profile=compact"].map(|options| (options, ()));
    let endings = child::each(&cases, |()| stress(&MAIN));
    endings.iter().for_each(|(_, ending)| ending.assert_passed());
}

#[test]
fn the_compact_heap_bears_stress_and_ends_empty() {
    let ending = child::once("", || {
        stress(&COMPACT);
        // SAFETY: the heap stays in place.
        assert_eq!(unsafe { COMPACT.with(|heap| heap.check()) }.busy_bytes, 0);
    });
    ending.assert_passed();
}

#[test]
fn exited_threads_leave_no_memory_behind() {
    let ending = child::once("", || {
        let mapped_after = |threads| {
            for _ in 0..threads {
                let churn =
                    || (0..400).for_each(|n| drop(Block::new(&MAIN, KIB + n % 8 * 384, 8, false)));
                thread::spawn(churn).join().unwrap();
            }
            Riffle::stats().mapped_bytes
        };
        let (early, late) = (mapped_after(10), mapped_after(100));
        assert!(late <= early + 8 * MIB, "{early} grew to {late}");
    });
    ending.assert_passed();
}

#[test]
fn thread_local_destructors_may_allocate_and_free() {
    struct Farewell(Vec<Block>);

    impl Drop for Farewell {
        fn drop(&mut self) {
            self.0.extend(many());
            FAREWELLS.lock().unwrap().push(self.0.len());
        }
    }

    fn many() -> impl Iterator<Item = Block> {
        (0..200).map(|n| Block::new(BOTH_HEAPS[n % 2], SMALL, 8, true))
    }

    static FAREWELLS: Mutex<Vec<usize>> = Mutex::new(Vec::new());
    thread_local!(static LAST: RefCell<Farewell> = const { RefCell::new(Farewell(Vec::new())) });
    let threads =
        [(); 8].map(|()| thread::spawn(|| LAST.with_borrow_mut(|last| last.0.extend(many()))));
    threads.into_iter().for_each(|thread| thread.join().unwrap());
    assert_eq!(*FAREWELLS.lock().unwrap(), [400; 8]);
}
