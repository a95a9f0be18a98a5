//! Allocating, freeing and checking a guarded block.

use super::Guarded;
use super::pool::Shortage;
use super::slots::{Flag, Slot, State};
use crate::addr::{Addr, KIB, Span};
use crate::call::{Call, Claim};
use crate::report::{History, Mistake, note};
use crate::system::is_readable;
use core::sync::atomic::Ordering::Relaxed;

/// `realloc` moves a block so that its old address faults. After this many small steps in a row a
/// long one grows where it is, as copying it every time would take quadratic time.
const PATIENCE: u8 = 16;
const LONG: usize = 64 * KIB;

#[derive(Clone, Copy)]
pub struct Request {
    pub size: usize,
    pub align: usize,
    /// Whether the program asked for that alignment, rather than getting it from `malloc`.
    pub is_align_explicit: bool,
    pub call: Call,
    pub partition: usize,
}

impl Guarded {
    /// A guarded block, which is zero, or else what `otherwise` gives.
    pub fn allocate_or(
        &self,
        request: Request,
        otherwise: impl FnOnce() -> Option<Addr>,
    ) -> Option<Addr> {
        let shortage = match self.allocate(request) {
            Ok(at) => return Some(at),
            Err(shortage) => shortage,
        };
        // A request that nobody can serve is no sign of a shortage.
        let at = otherwise()?;
        if let Some(shortage) = shortage
            && !core::mem::replace(&mut self.pool.lock().has_said_so, true)
        {
            note(&shortage);
        }
        Some(at)
    }

    #[inline(never)]
    fn allocate(&self, request: Request) -> Result<Addr, Option<Shortage>> {
        let Request { size, call, partition, .. } = request;
        let page = self.slots.page;
        let align = if self.is_exact && !request.is_align_explicit { 1 } else { request.align };
        let room = size.max(1).saturating_add(align.saturating_sub(page));
        if !self.guards_size(size) || room > isize::MAX as usize || size == 0 && align > page {
            return Err(None);
        }
        let slot = self.take(&mut self.pool.lock(), size, room, partition)?;

        let first = (slot.span.start + page).align_up(align);
        let end = first + size.max(1).next_multiple_of(page);
        let block =
            Span::new(if self.at_front { first } else { (end - size).align_down(align) }, size);
        slot.set_block(block);
        slot.set_family(call.family());
        slot.record.growths.store(0, Relaxed);
        let pages = self.slots.pages(slot);
        // SAFETY: the slot is ours, and was closed.
        unsafe {
            if !self.open(slot, pages) {
                self.put_back(slot, State::Unused);
                return Err(self.guards_all().then_some(Shortage::Addresses));
            }
            self.slack.fill(block, pages);
        }
        let event = self.stacks.event_now();
        let _pool = self.pool.lock();
        slot.record.allocated.store(self.stacks.pack(&event), Relaxed);
        slot.set_state(State::Live);
        Ok(block.start)
    }

    /// The slot of the live block that starts at `at` and is what `claim` says.
    pub(super) fn slot_for(&self, at: Addr, claim: Option<Claim>) -> Result<Slot, Mistake> {
        // A block of no bytes can start where its slot ends.
        let slot = self
            .slots
            .holding(at - 1)
            .filter(|slot| !matches!(slot.state(), State::Unused | State::Opening));
        let (slot, block) = slot.map(|slot| (slot, slot.block())).ok_or(Mistake::NotABlock(at))?;
        if at != block.start {
            return Err(if block.contains(at) {
                Mistake::Interior(at, block)
            } else {
                Mistake::NotABlock(at)
            });
        }
        match claim.map(|claim| (claim.call.family(), claim.size())) {
            _ if slot.state() != State::Live => Err(Mistake::AlreadyFreed(block)),
            Some((family, _)) if self.kind_check && family != slot.family() => {
                Err(Mistake::WrongFamily(block, slot.family()))
            }
            Some((_, Some(size))) if self.size_check && size != block.len => {
                Err(Mistake::WrongSize(block, size))
            }
            _ => Ok(slot),
        }
    }

    #[cold]
    #[inline(never)]
    fn refuse(&self, mistake: Mistake, at: Addr, call: Call) {
        mistake.report_with(call, self.history_at(at));
    }

    /// The size of the block at `at`. `None`, after a report, unless it is live and matches `claim`.
    pub fn size_of(&self, at: Addr, call: Call, claim: Option<Claim>) -> Option<usize> {
        let slot = self.slot_for(at, claim).map_err(|mistake| self.refuse(mistake, at, call));
        slot.ok().map(|slot| slot.block().len)
    }

    /// # Safety
    /// Nothing uses the block afterwards.
    #[inline(never)]
    pub unsafe fn free(&self, at: Addr, claim: Claim) {
        let event = self.stacks.event_now();
        let pool = self.pool.lock();
        let claimed = self.slot_for(at, Some(claim)).inspect(|slot| {
            slot.record.freed.store(self.stacks.pack(&event), Relaxed);
            slot.set_state(State::Closing);
        });
        drop(pool);
        let slot = match claimed {
            Ok(slot) => slot,
            Err(mistake) => return self.refuse(mistake, at, claim.call),
        };
        if slot.alignment().is_some() {
            self.compare_alignment(slot, None, claim.call);
        }
        // SAFETY: the slot is ours now, and the caller gives its contents up.
        unsafe {
            if let Some(damage) = self.slack.damage(slot.block(), self.slots.pages(slot)) {
                self.retire(slot, damage, claim.call);
            }
            self.close(slot);
        }
    }

    #[cold]
    #[inline(never)]
    fn retire(&self, slot: Slot, damage: Mistake, call: Call) {
        slot.set(Flag::Retired);
        damage.report_with(call, History { freed: None, ..self.history(slot) });
    }

    /// The partition of the live block at `at`.
    pub fn partition_at(&self, at: Addr) -> usize {
        self.slots.holding(at - 1).map_or(0, |slot| {
            self.slots.index_of(slot) / (self.slots.count(slot.class) / self.partitions).max(1)
        })
    }

    /// Notes that `realloc` has copied the live block at `from` to `to`.
    pub fn note_move(&self, from: Addr, to: Addr) {
        if let (Ok(old), Ok(new)) = (self.slot_for(from, None), self.slot_for(to, None)) {
            let growths = old.record.growths.load(Relaxed).saturating_add(1);
            let is_step = is_small_step(old.block().len, new.block().len);
            new.record.growths.store(if is_step { growths } else { 0 }, Relaxed);
        }
    }

    /// Lengthens the live block at `at` where it is, if it keeps growing and there is room.
    ///
    /// # Safety
    /// The block is the caller's.
    pub unsafe fn grow(&self, at: Addr, size: usize) -> Option<()> {
        let slot = self.slot_for(at, None).ok()?;
        let (old, new) = (slot.block(), Span::new(at, size));
        let is_due = slot.record.growths.load(Relaxed) >= PATIENCE && is_small_step(old.len, size);
        (is_due && new.end() <= slot.span.end() && !slot.has(Flag::Retired)).then_some(())?;
        let pages = self.slots.pages(slot);
        let more = Span::between(pages.end(), new.end().align_up(self.slots.page));
        // Held throughout, so that no check sees the slack half done.
        let pool = &mut *self.pool.lock();
        // SAFETY: the caller's promise; the pages after the block's are closed.
        unsafe {
            // Moving it will report that.
            self.slack.damage(old, pages).is_none().then_some(())?;
            pool.spend(more.len, self.budget).ok()?;
            if !more.is_empty() && !self.open(slot, more) {
                pool.bytes -= more.len;
                return None;
            }
            self.slack.clear(old, pages);
            slot.set_block(new);
            self.slack.fill(new, self.slots.pages(slot));
        }
        Some(())
    }

    /// Reports each live block whose slack is damaged, and says how many there were.
    pub fn check_all(&self, call: Call) -> usize {
        let damaged = self.live_slots().filter_map(|slot| {
            // Under the lock, a live block stays so.
            let _pool = self.pool.lock();
            (slot.state() == State::Live).then_some(())?;
            let (block, pages) = (slot.block(), self.slots.pages(slot));
            // The program may have protected a block that it has aligned to a page.
            let is_aligned = block.start.is_aligned(self.slots.page);
            (!is_aligned || is_readable(pages.end() - 1)).then_some(())?;
            // SAFETY: live, and readable where it has slack.
            unsafe { self.slack.damage(block, pages) }.map(|damage| (slot, damage))
        });
        damaged.map(|(slot, damage)| self.retire(slot, damage, call)).count()
    }
}

fn is_small_step(old: usize, new: usize) -> bool {
    old >= LONG && (old..old + old / 4).contains(&new)
}
