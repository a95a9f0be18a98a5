//! Allocating and freeing huge blocks. System calls are made outside the table's lock.

use super::{Heap, OwnCache};
use crate::addr::{Addr, Span};
use crate::block::{Request, checks};
use crate::call::Call;
use crate::huge::{Cleared, Habit, HugeBlock, NEVER_KEPT, Table};
use crate::os;
use crate::report::Mistake;
use crate::vm::{Ref, STRIDE};
use core::sync::atomic::Ordering::Relaxed;

/// What becomes of a freed block's mapping.
#[derive(Clone, Copy)]
enum Fate {
    /// In the quarantine.
    Wait,
    /// To addresses that no program has seen.
    Move,
    Unmap,
}

impl Heap {
    /// None if there is no table yet.
    pub(super) fn with_table<R>(&self, change: impl FnOnce(&mut Table) -> R) -> Option<R> {
        let mut lock = self.state.huge.lock();
        let table = lock.as_mut()?;
        let (idle, quarantined) = (table.idle, table.quarantined);
        let result = change(table);
        if (idle, quarantined) != (table.idle, table.quarantined) {
            self.state.huge_idle.store(table.idle, Relaxed);
            self.context.retention.note_idle(idle, table.idle);
            self.context.retention.note_quarantined(quarantined, table.quarantined);
        }
        Some(result)
    }

    #[cold]
    fn create_table(&self) -> Option<()> {
        let random = self.context.new_stream();
        let mut table = self.state.huge.lock();
        if table.is_none() {
            *table = Some(Table::create(&self.context, self.huge_index, random)?);
        }
        Some(())
    }

    pub(super) fn allocate_huge(
        &self,
        cache: OwnCache,
        request: Request,
        call: Call,
    ) -> Option<Addr> {
        let context = &self.context;
        let habit = self.habit_of(request);
        // One that grows needs a gap after it, but may still get the pages of a kept mapping.
        let may_reuse = self.context.tunables.may_keep_mapping(request.room)
            && !(request.grows && context.space.can_remap());
        loop {
            let Some((is_allowed, kept, pad)) = self.with_table(|table| {
                let is_allowed = table.live() < self.context.tunables.mmap_max();
                let mut ready = |warm| table.take_ready(context, request, warm);
                let kept = (is_allowed && may_reuse).then(|| {
                    habit.wants_warm().then(|| ready(true)).flatten().or_else(|| ready(false))
                });
                (is_allowed, kept.flatten(), table.draw_pad())
            }) else {
                self.create_table()?;
                continue;
            };
            let Some(block) = kept.or_else(|| is_allowed.then(|| self.new_record())?) else {
                return self.allocate_large(cache, request, call);
            };
            if kept.is_none() {
                self.map_huge(block, request)?;
            }
            if let Some(at) = self.open_huge(block, request, pad, call) {
                return Some(at);
            }
        }
    }

    #[cold]
    pub(super) fn find_huge_locked(&self, at: Addr) -> Option<Ref<HugeBlock>> {
        let _table = self.state.huge.lock();
        self.huge_index.find(at)
    }

    pub(super) fn bad_huge_pointer(&self, at: Addr) -> Option<Mistake> {
        let table = self.state.huge.lock();
        let (recent, block) = (table.as_ref()?.recent.find(at), self.huge_index.find(at));
        let live = block.and_then(|block| block.header.live_data());
        let last = block.filter(|block| block.is_exposed.get()).map(|block| block.header.data());
        let data = live.filter(|data| data.start <= at).or(recent).or(last);
        (data.is_some() || block.is_some()).then(|| checks::bad_pointer(at, data))
    }

    fn habit_of(&self, request: Request) -> &Habit {
        self.habits.of(request.site_tag, request.size)
    }

    /// Whether the program is likely to write all of such a block.
    pub(super) fn fills(&self, request: Request) -> bool {
        self.habit_of(request).wants_warm()
    }

    /// Whether such a block is so sure to be filled that its new pages may be backed in advance.
    pub(super) fn promises_to_fill(&self, request: Request) -> bool {
        // A block that is to test the habit must come cold.
        request.room < NEVER_KEPT
            && self.fills(request)
            && self.habit_of(request).promises_to_fill()
    }

    /// Whether `request` would get resident pages.
    pub(super) fn has_warm_pages_for(&self, request: Request) -> bool {
        self.fills(request)
            && self.context.tunables.may_keep_mapping(request.room)
            && self.with_table(|table| table.donor(STRIDE).is_some()) == Some(true)
    }

    /// None if mappings have run out.
    pub(super) fn new_record(&self) -> Option<Ref<HugeBlock>> {
        (!self.context.space.is_out_of_mappings()).then_some(())?;
        let take = || self.with_table(|table| table.take_record(&self.context))?;
        take().or_else(|| self.evict_oldest().and_then(|_| take()))
    }

    /// Gives the program a block in a mapping that this thread holds. None if that has been written
    /// after a free, and is now retired.
    fn open_huge(
        &self,
        block: Ref<HugeBlock>,
        request: Request,
        pad: usize,
        call: Call,
    ) -> Option<Addr> {
        let (context, header) = (&self.context, &block.header);
        self.context.retention.note_used(0, block.len());
        if let Some(at) = block.damage(context) {
            self.huge_damage(block, at).report(call);
            return None;
        }
        let start = block.start_for(request, pad)?;
        let resident = block.resident();
        // SAFETY: this thread's.
        unsafe {
            if !context.options.wipe && call.wants_zeroes() {
                block.wipe_kept(context);
            }
            block.open(context, start);
        }
        header.set_data(Span::new(start, request.size));
        header.room_end.set(block.body().end());
        header.partition.set(request.partition);
        block.site_tag.set(request.site_tag);
        block.may_be_kept.set(self.context.tunables.may_keep_mapping(request.room));
        if block.may_be_kept.get() {
            let touched = if self.fills(request) { request.size } else { 4 * context.space.page };
            self.note_cold(touched.saturating_sub(resident));
        } else {
            self.make_up_for(request.size);
        }
        Some(header.publish(context, call))
    }

    pub(super) fn note_cold(&self, bytes: usize) {
        if bytes > 0 {
            self.context.retention.note_cold(bytes, &self.context.options);
            self.make_up_for(bytes);
            self.shed();
        }
    }

    pub(super) fn huge_damage(&self, block: Ref<HugeBlock>, at: Addr) -> Mistake {
        let block = Some(block.header.data()).filter(|data| data.contains(at));
        Mistake::WriteAfterFree { block, at }
    }

    /// For a claimed block.
    pub(super) fn free_huge(&self, block: Ref<HugeBlock>) {
        let (context, retention) = (&self.context, &self.context.retention);
        let data = block.header.data();
        let fate = if block.may_be_kept.get() { self.clear_huge(block) } else { Fate::Unmap };
        retention.note_used(block.len(), 0);
        let keeps_too_many = self.with_table(|table| {
            table.note_free(data);
            match fate {
                Fate::Wait => table.keep(context, block),
                Fate::Move | Fate::Unmap => table.withdraw(block),
            }
            table.keeps_too_many(context)
        });
        match fate {
            Fate::Wait => {}
            Fate::Move => self.move_and_keep(block),
            Fate::Unmap => self.unmap_huge(block),
        }
        let mut keeps_too_many = keeps_too_many == Some(true);
        while keeps_too_many && self.evict_oldest().is_some() {
            keeps_too_many = self.with_table(|table| table.keeps_too_many(context)) == Some(true);
        }
        self.shed();
    }

    /// Clears a freed block, unless its mapping is better not kept.
    fn clear_huge(&self, block: Ref<HugeBlock>) -> Fate {
        let (context, options) = (&self.context, &self.context.options);
        let size = block.header.data().len;
        let habit = self.habits.of(block.site_tag.get(), size);
        // It is about to be no part of what is used, which raises the allowance.
        let most = self.context.retention.allowance_without(block.len(), options);
        let plan = habit.plan(block.came_warm.get());
        // SAFETY: claimed.
        let cleared = unsafe { block.clear(context, plan, most) };
        habit.learn(plan, cleared);
        if cleared == Cleared::TooFull {
            self.context.retention.note_shed(size, options);
            return Fate::Unmap;
        }
        if block.has_huge_pages.get() && cleared == Cleared::Purged {
            return Fate::Unmap;
        }
        // A quarantine of such blocks would hold more memory than moving each is worth.
        // A move costs more with threads, as it interrupts each processor that runs one.
        let affordable = options.keep / if os::is_only_thread() { 10 } else { 3 };
        let most_waiting = (affordable / options.mean_wait()).min(STRIDE);
        let is_heavy = block.resident() > most_waiting.max(12 * context.space.page);
        match is_heavy && context.space.can_remap() {
            true => Fate::Move,
            false => Fate::Wait,
        }
    }

    /// `block` is in no list, nor in the index.
    pub(super) fn unmap_huge(&self, block: Ref<HugeBlock>) {
        let space = &self.context.space;
        // SAFETY: nobody holds it. If the OS refuses, only the addresses are lost.
        unsafe {
            if !space.unmap(block.mapping.get()) {
                space.purge(block.body());
            }
        }
        self.with_table(|table| table.return_record(block));
    }

    pub(super) fn evict_oldest(&self) -> Option<usize> {
        self.evict(Table::oldest)
    }

    /// Unmaps the kept mapping that `choose` finds. Returns how much of it was resident.
    pub(super) fn evict(
        &self,
        choose: impl FnOnce(&Table) -> Option<Ref<HugeBlock>>,
    ) -> Option<usize> {
        let block =
            self.with_table(|table| choose(table).inspect(|&block| table.evict(block)))??;
        // The evidence is about to go.
        if let Some(at) = block.damage(&self.context) {
            self.huge_damage(block, at).report(Call::Sweep);
        }
        let resident = block.resident();
        self.unmap_huge(block);
        Some(resident)
    }
}
