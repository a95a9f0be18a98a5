//! The free slots that a cache holds for one bin.
//!
//! ```text
//! |       room       | window |  cold slots  |
//! floor              top                     end
//! ```
//! A released slot goes on top, and a block is drawn from the `window` slots there. So a program
//! cycles through few slots, and those below stay out of the processor's cache.
//!
//! Slots from slabs go in at the bottom in address order, and the window slides over them. For the
//! same odds against guessing the next block, that strays half as far as shuffling them in groups:
//! near enough for the processor to prefetch for a program that walks its blocks.

use super::class::Layout;
use super::slab::CACHE_LINE;
use super::slot::Slot;
use crate::addr::Addr;
use crate::os::vector::prefetch;
use crate::random::Roll;
use core::cell::Cell;
use core::mem::MaybeUninit;
use core::sync::atomic::Ordering::{Relaxed, SeqCst};
use core::sync::atomic::{AtomicPtr, compiler_fence};

/// Atomic only so that statistics can read it; only the stack's holder writes.
struct Cursor(AtomicPtr<Slot>);

impl Cursor {
    #[inline(always)]
    fn get(&self) -> *mut Slot {
        self.0.load(Relaxed)
    }

    #[inline(always)]
    fn set(&self, to: *mut Slot) {
        self.0.store(to, Relaxed);
    }
}

/// Moves slots one by one, without the `memmove` that another library may have wrapped.
///
/// # Safety
/// `count` slots are at `from`, and `to` has room for them.
unsafe fn move_slots(from: *mut Slot, to: *mut Slot, count: usize) {
    let step = |index: usize| {
        // SAFETY: the caller's promise.
        unsafe { to.add(index).copy_from(from.add(index), 1) };
        compiler_fence(SeqCst);
    };
    if to < from { (0..count).for_each(step) } else { (0..count).rev().for_each(step) }
}

/// All zero bytes are a stack that is not open: it gives nothing and takes nothing.
#[repr(C, align(32))]
pub struct Stack {
    top: Cursor,
    /// There is a whole window, and any spare slots, while `top` is below this.
    stop: Cursor,
    floor: Cursor,
    layout: Cell<Layout>,
    /// Under the option `scan`: see [`Self::roll_ahead`].
    next_roll: Cell<Roll>,
}

/// A slot that has been chosen, and is still in its stack.
pub struct Drawn {
    top: *mut Slot,
    place: *mut Slot,
    pub slot: Slot,
    /// What the choice has left of the roll.
    pub roll: Roll,
}

impl Stack {
    /// All zero while it is not open.
    #[inline(always)]
    pub fn layout(&self) -> Layout {
        self.layout.get()
    }

    pub fn is_open(&self) -> bool {
        self.layout().len != 0
    }

    fn window(&self) -> usize {
        self.layout().window.into()
    }

    fn end(&self) -> *mut Slot {
        self.floor.get().wrapping_add(self.layout().capacity())
    }

    /// The length of the memory for its slots: one more than it holds, which `next_in_line` reads.
    pub fn length(layout: Layout) -> usize {
        (layout.capacity() + 1) * size_of::<Slot>()
    }

    /// With a roll for the first draw, it is a stack that [rolls ahead](Self::roll_ahead).
    ///
    /// # Safety
    /// `memory` is metadata of [`Self::length`], and the stack's until it is closed.
    pub unsafe fn open(&self, layout: Layout, memory: Addr, first_roll: Option<Roll>) {
        self.floor.set(memory.ptr());
        self.layout.set(layout);
        self.top.set(self.end());
        // The window is then whole after a draw too.
        let spare = usize::from(first_roll.is_some());
        self.stop.set(self.end().wrapping_sub(self.window() - 1 + spare));
        first_roll.inspect(|&roll| self.set_next_roll(roll));
    }

    /// Forgets every slot, and returns its memory.
    pub fn close(&self) -> Addr {
        self.stop.set(self.floor.get());
        self.top.set(self.floor.get());
        self.layout.take();
        Addr::of(self.floor.get())
    }

    /// How many slots an open stack of this `layout` holds; from another thread, a recent guess.
    pub fn len(&self, layout: Layout) -> usize {
        let end = self.floor.get().wrapping_add(layout.capacity());
        let len = end.addr().saturating_sub(self.top.get().addr()) / size_of::<Slot>();
        len.min(layout.capacity())
    }

    /// Every slot, for the holder of an open stack, until it changes that.
    pub fn slots(&self) -> &[Slot] {
        // SAFETY: `top..end` are slots.
        unsafe { core::slice::from_raw_parts(self.top.get(), self.len(self.layout())) }
    }

    /// Nearly any draw or push changes it.
    pub fn fingerprint(&self) -> usize {
        self.slots().iter().fold(0, |sum, slot| sum.rotate_left(7) ^ slot.at.bits())
    }

    /// None unless there is a whole window.
    #[inline(always)]
    pub fn draw(&self, roll: Roll) -> Option<Drawn> {
        let top = self.top.get();
        // SAFETY: see `stop`.
        (top < self.stop.get()).then(|| unsafe { Self::draw_among(top, self.window(), roll) })
    }

    /// As [`Self::draw`], from a window that shrinks when memory is short.
    pub fn draw_any(&self, roll: Roll) -> Option<Drawn> {
        let count = self.slots().len().min(self.window());
        // SAFETY: there are that many.
        (count > 0).then(|| unsafe { Self::draw_among(self.top.get(), count, roll) })
    }

    #[inline(always)]
    unsafe fn draw_among(top: *mut Slot, count: usize, roll: Roll) -> Drawn {
        let (index, roll) = roll.below(count);
        let place = top.wrapping_add(index);
        // SAFETY: the caller's promise that `count` slots are at `top`.
        Drawn { top, place, slot: unsafe { place.read() }, roll }
    }

    /// Where the slot is that joins the window once `drawn`, from a whole one, is taken. If there is
    /// none, any address.
    #[inline(always)]
    pub fn next_in_line(&self, drawn: &Drawn) -> Addr {
        // SAFETY: at most the spare place after the end.
        unsafe { (*drawn.top.add(self.window())).at }
    }

    #[inline(always)]
    pub fn next_roll(&self) -> Roll {
        self.next_roll.get()
    }

    #[inline(always)]
    pub fn set_next_roll(&self, roll: Roll) {
        self.next_roll.set(roll);
    }

    /// Keeps `roll` for the next draw, and prefetches the slot that it will choose. A slot that has waited
    /// for a scan has left the processor's cache, and checking it would stall.
    #[inline(always)]
    pub fn roll_ahead(&self, roll: Roll) {
        self.set_next_roll(roll);
        let place = self.top.get().wrapping_add(roll.below(self.window()).0);
        if place < self.end() {
            // SAFETY: a slot of the stack.
            let (slot, len) = (unsafe { place.read() }, self.layout().len());
            prefetch(slot.state().addr());
            prefetch(slot.at + len - 1);
            (0..len).step_by(CACHE_LINE).for_each(|offset| prefetch(slot.at + offset));
        }
    }

    /// Removes the slot that has just been drawn.
    #[inline(always)]
    pub fn take(&self, drawn: &Drawn) {
        // SAFETY: both are slots of this stack.
        unsafe {
            drawn.place.copy_from(drawn.top, 1);
            self.top.set(drawn.top.add(1));
        }
    }

    /// Removes the slot at that index of [`Self::slots`].
    pub fn remove(&self, index: usize) -> Slot {
        let (top, slot) = (self.top.get(), self.slots()[index]);
        self.take(&Drawn { top, place: top.wrapping_add(index), slot, roll: Roll(0) });
        slot
    }

    /// False if there is no room.
    #[inline(always)]
    pub fn push(&self, slot: Slot) -> bool {
        let top = self.top.get();
        if top == self.floor.get() {
            return false;
        }
        // SAFETY: above the floor.
        unsafe {
            top.sub(1).write(slot);
            self.top.set(top.sub(1));
        }
        true
    }

    /// For an open stack without a whole window. Adds what `fetch` says that it wrote, below the
    /// slots that are left.
    pub fn refill(&self, fetch: impl FnOnce(&mut [MaybeUninit<Slot>]) -> usize) {
        let (left, batch) = (self.slots().len(), usize::from(self.layout().batch));
        // A stack starts small: most are never drawn to the end.
        let least = (self.end().addr() - self.stop.get().addr()) / size_of::<Slot>();
        let wanted = least - left + if left == 0 { batch.div_ceil(4) } else { batch };
        // SAFETY: there is room for a window and a batch, and `fetch` writes the slots that it counts.
        unsafe {
            let (room, top) = (self.end().sub(wanted), self.end().sub(wanted + left));
            move_slots(self.top.get(), top, left);
            let missing = wanted - fetch(core::slice::from_raw_parts_mut(room.cast(), wanted));
            if missing > 0 {
                move_slots(top, top.add(missing), left + wanted - missing);
            }
            self.top.set(top.add(missing));
        }
    }

    /// Makes room in a full stack, by giving its coldest slots to `take`.
    pub fn spill(&self, take: impl FnOnce(&[Slot])) {
        let (slots, batch) = (self.slots(), usize::from(self.layout().batch));
        let kept = slots.len() - batch;
        take(&slots[kept..]);
        // SAFETY: the kept slots move into the places of those that were taken.
        unsafe {
            move_slots(self.top.get(), self.top.get().add(batch), kept);
            self.top.set(self.top.get().add(batch));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::random::Random;
    use std::vec::Vec;

    const LAYOUT: Layout = Layout { len: 16, window: 8, pads: 1, batch: 12 };

    fn open() -> Stack {
        open_with(None)
    }

    fn open_with(first_roll: Option<Roll>) -> Stack {
        // SAFETY: see `Stack`.
        let stack: Stack = unsafe { core::mem::zeroed() };
        assert!(stack.draw(Roll(0)).is_none() && !stack.push(Slot::numbered(1)));
        let memory = std::vec![0_u64; Stack::length(LAYOUT) / 8].leak();
        // SAFETY: leaked.
        unsafe { stack.open(LAYOUT, Addr::of(memory.as_mut_ptr()), first_roll) };
        stack
    }

    fn refill(stack: &Stack, source: &mut impl Iterator<Item = usize>) {
        stack.refill(|room| {
            room.iter_mut().zip(source).map(|(place, it)| place.write(Slot::numbered(it))).count()
        });
    }

    fn numbers(slots: &[Slot]) -> Vec<usize> {
        slots.iter().map(|slot| slot.at.bits()).collect()
    }

    #[test]
    fn each_draw_is_even_among_the_lowest_slots_left() {
        let (stack, mut random, mut source) = (open(), Random::from_seed(1), 1..);
        let mut ranks = [0; 8];
        for _ in 0..8000 {
            let roll = Roll(random.word() as u16);
            if stack.draw(roll).is_none() {
                refill(&stack, &mut source);
            }
            let drawn = stack.draw(roll).unwrap();
            ranks[stack.slots().iter().filter(|slot| slot.at < drawn.slot.at).count()] += 1;
            stack.take(&drawn);
        }
        assert!(ranks.iter().all(|count| (880..1120).contains(count)), "{ranks:?}");
    }

    #[test]
    fn a_stack_that_rolls_ahead_has_a_whole_window_after_each_draw() {
        let (stack, mut source) = (open_with(Some(Roll(0))), 1..);
        for _ in 0..100 {
            if stack.draw(Roll(0)).is_none() {
                refill(&stack, &mut source);
            }
            stack.take(&stack.draw(Roll(0)).unwrap());
            assert!(stack.slots().len() >= LAYOUT.window.into());
        }
    }

    #[test]
    fn a_full_stack_spills_its_oldest_slots() {
        let stack = open();
        assert_eq!((1..).take_while(|&it| stack.push(Slot::numbered(it))).count(), 32);
        stack.spill(|slots| assert!(numbers(slots).into_iter().eq((1..=12).rev())));
        assert!(numbers(stack.slots()).into_iter().eq((13..=32).rev()));
    }

    #[test]
    fn short_of_memory_the_last_slots_are_drawn_too() {
        let stack = open();
        stack.push(Slot::numbered(9));
        refill(&stack, &mut (1..4));
        assert!(stack.draw(Roll(0)).is_none());
        let draw = || stack.draw_any(Roll(u16::MAX)).inspect(|drawn| stack.take(drawn));
        let drawn: Vec<_> = core::iter::from_fn(draw).map(|drawn| drawn.slot).collect();
        assert_eq!(numbers(&drawn), [3, 9, 1, 2]);
    }
}
