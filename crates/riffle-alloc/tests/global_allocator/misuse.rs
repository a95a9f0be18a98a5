//! Each kind of mistake ends in its message, in a small, a large and a huge block.

use crate::child::{self, Ending};
use crate::{COMPACT, HUGE, LARGE, MAIN, MIB, SMALL};
use std::alloc::Layout;
use std::hint::black_box;

/// A block with no safety at all, for a process that is meant to die.
#[derive(Clone, Copy)]
struct Victim {
    heap: crate::block::Heap,
    address: usize,
    size: usize,
}

impl Victim {
    fn new(heap: crate::block::Heap, size: usize) -> Self {
        // SAFETY: not of zero bytes.
        let block = unsafe { heap.alloc(Layout::array::<u8>(size).unwrap()) };
        Self { heap, address: block.expose_provenance(), size }
    }

    fn at(self, offset: isize) -> *mut u8 {
        black_box(std::ptr::with_exposed_provenance_mut(self.address.wrapping_add_signed(offset)))
    }

    fn free(self) {
        // SAFETY: none; the heap is to find the mistake.
        unsafe { self.heap.dealloc(self.at(0), Layout::array::<u8>(self.size).unwrap()) }
    }

    fn damage(self, offset: isize) {
        // SAFETY: as above.
        unsafe { self.at(offset).write_volatile(0x41) }
    }
}

fn commit(sizes: &[usize], mistake: impl FnOnce(Victim)) -> Vec<(usize, Ending)> {
    let cases: Vec<_> = sizes.iter().map(|&size| ("", size)).collect();
    child::each(&cases, |size| {
        // A thread's first calls go to a shared arena, whose memory it would never reuse.
        (0..100).for_each(|_| Victim::new(&MAIN, SMALL).free());
        let victim = Victim::new(&MAIN, size);
        println!("victim {:#x}", victim.address);
        mistake(victim);
    })
}

#[track_caller]
fn assert_stops(
    sizes: &[usize],
    mistake: impl FnOnce(Victim),
    what: &str,
    detail: fn(usize) -> String,
) {
    for (size, ending) in commit(sizes, mistake) {
        let address = ending.stdout.split("victim ").nth(1).unwrap().trim();
        let block = format!("block {address} of {size} bytes");
        ending.assert_stopped(&[what, &block, &detail(size)]);
    }
}

const EVERY_KIND: &[usize] = &[SMALL, LARGE, HUGE];

#[test]
fn a_double_free_from_another_thread_is_stopped() {
    let mistake = |victim: Victim| {
        let barrier = std::sync::Barrier::new(2);
        std::thread::scope(|scope| {
            scope.spawn(|| {
                barrier.wait();
                barrier.wait();
                victim.free();
            });
            // Once it has started, the other thread takes no memory that could be the victim's.
            barrier.wait();
            victim.free();
            barrier.wait();
        });
    };
    assert_stops(EVERY_KIND, mistake, "double free in dealloc", |_| "already free".into());
}

#[test]
fn a_check_finds_damage_to_a_live_block() {
    let mistake = |victim: Victim| {
        assert_eq!(riffle_alloc::Riffle::check(), 0);
        victim.damage(victim.size as isize);
        riffle_alloc::Riffle::check();
    };
    assert_stops(EVERY_KIND, mistake, "heap overflow in a check of the heap", |size| {
        format!("damaged at offset {size}")
    });
}

#[test]
fn a_wrong_size_is_stopped() {
    let mistake = |victim: Victim| Victim { size: victim.size - 1, ..victim }.free();
    assert_stops(EVERY_KIND, mistake, "size mismatch in dealloc", |size| {
        format!("given as {} bytes (relax with size_check=0)", size - 1)
    });
}

#[test]
fn an_interior_pointer_is_stopped() {
    let mistake = |victim: Victim| Victim { address: victim.address + 16, ..victim }.free();
    assert_stops(EVERY_KIND, mistake, "invalid pointer in dealloc", |_| "offset 16 of".into());
}

#[test]
fn an_overflow_by_one_byte_is_stopped() {
    let mistake = |victim: Victim| {
        victim.damage(victim.size as isize);
        victim.free();
    };
    assert_stops(EVERY_KIND, mistake, "heap overflow in dealloc", |size| format!("offset {size}"));
}

#[test]
fn an_underflow_by_one_byte_is_stopped() {
    let mistake = |victim: Victim| {
        victim.damage(-1);
        victim.free();
    };
    assert_stops(EVERY_KIND, mistake, "heap underflow in dealloc", |_| "offset -1".into());
}

fn write_after_free(victim: Victim) {
    victim.free();
    victim.damage(40);
    // Enough frees to end its delay, and then enough blocks to need its place.
    (0..2000).for_each(|_| Victim::new(victim.heap, victim.size).free());
    (0..4000).for_each(|_| _ = Victim::new(victim.heap, victim.size));
}

#[test]
fn a_write_after_free_is_stopped_before_reuse() {
    for (size, ending) in commit(&[SMALL, LARGE], write_after_free) {
        // By then the heap may have forgotten where a block began.
        let detail = if size == SMALL { "damaged at offset 40" } else { "damaged at" };
        ending.assert_stopped(&["write after free in ", detail]);
    }
}

#[test]
fn a_write_to_a_freed_huge_block_faults_though_others_have_come() {
    let mistake = |victim: Victim| {
        victim.free();
        (0..8).for_each(|_| _ = Victim::new(&MAIN, HUGE));
        victim.damage(HUGE as isize / 2);
    };
    commit(&[HUGE], mistake)[0].1.assert_faulted();
}

#[test]
fn a_new_huge_block_does_not_overlap_the_one_just_freed() {
    for size in [HUGE, 3 * HUGE] {
        let [first, second] = [(); 2].map(|()| {
            let block = Victim::new(&MAIN, size);
            block.free();
            block.address
        });
        assert!(first.abs_diff(second) >= size, "{first:#x} {second:#x}");
    }
}

#[test]
fn a_long_overread_meets_a_guard() {
    let mistake = |victim: Victim| {
        // Neighbours, so that it is not merely the end of all memory that faults.
        (0..(4 * MIB / victim.size).max(2)).for_each(|_| _ = Victim::new(&MAIN, victim.size));
        for offset in (0..=MIB).step_by(1024) {
            // SAFETY: none; this is to fault.
            unsafe { victim.at((victim.size + offset) as isize).read_volatile() };
        }
    };
    commit(EVERY_KIND, mistake).iter().for_each(|(_, ending)| ending.assert_faulted());
}

#[test]
fn the_compact_heap_stops_a_double_free() {
    let ending = child::once("", || {
        let [_, victim, _] = [(); 3].map(|()| Victim::new(&COMPACT, SMALL));
        victim.free();
        victim.free();
    });
    ending.assert_stopped(&[" block at 0x"]);
}
