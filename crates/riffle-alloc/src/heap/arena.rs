//! Arenas: independent pools behind their own locks, so that threads seldom wait for each other.

use super::hands::Registry;
use super::ledger::Ledger;
use super::{Heap, OwnHand};
use crate::addr::{Addr, KIB};
use crate::blocks::{Pool, Quarantine};
use crate::ground::{Ground, Ref, Store};
use crate::options::Options;
use crate::random::Random;
use crate::slots::{Hand, Slabs};
use crate::sync::{Mutex, passes_locks, protocol};
use core::iter::once;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};

pub const ARENAS: usize = 8;
/// How far an arena's figures may drift from the ledger, which all arenas share.
const DRIFT: usize = 128 * KIB;

pub struct Arena {
    pub number: u8,
    pub core: Mutex<Core>,
    /// For threads and classes that have no deck of their own.
    pub shared: Mutex<Ref<Hand>>,
    /// `core.pool.idle`, as last told to the ledger.
    pub idle: AtomicUsize,
    /// `core.slabs.gaps()`, likewise.
    pub gaps: AtomicUsize,
}

pub struct Core {
    pub pool: Pool,
    pub slabs: Slabs,
    pub quarantine: Quarantine,
    /// The length of all busy blocks, slabs aside.
    pub block_bytes: usize,
    /// `used()`, as last told to the ledger.
    told_used: usize,
    /// `quarantine.bytes`, likewise.
    told_delayed: usize,
}

impl Core {
    pub fn used(&self) -> usize {
        self.block_bytes + self.slabs.out_bytes
    }
}

impl Arena {
    /// It lives in its own store.
    #[cold]
    fn create(ground: &Ground, number: usize, random: &mut Random) -> Option<Ref<Self>> {
        let mut store = Store::new();
        let at = store.permanent(&ground.space, size_of::<Self>())?;
        let hand = store.permanent(&ground.space, size_of::<Hand>())?;
        let core = Core {
            quarantine: Quarantine::new(ground, &mut store)?,
            pool: Pool::new(&ground.space, store, Random::new(random.key()))?,
            slabs: Slabs::new(number as u8),
            block_bytes: 0,
            told_used: 0,
            told_delayed: 0,
        };
        // SAFETY: both were set aside above.
        unsafe {
            let shared = Mutex::new(Hand::place(hand, number, random.key()));
            Some(Ref::place(
                at,
                Self {
                    number: number as u8,
                    core: Mutex::new(core),
                    shared,
                    idle: AtomicUsize::new(0),
                    gaps: AtomicUsize::new(0),
                },
            ))
        }
    }

    #[inline]
    fn has_drifted(&self, core: &Core) -> bool {
        let idle = core.pool.idle.abs_diff(self.idle.load(Relaxed));
        idle + core.used().abs_diff(core.told_used) + core.pool.cold_taken >= DRIFT
    }

    pub fn tell(&self, core: &mut Core, ledger: &Ledger, options: &Options) {
        ledger.note_idle(self.idle.swap(core.pool.idle, Relaxed), core.pool.idle);
        ledger.note_used(core.told_used, core.used());
        core.told_used = core.used();
        ledger.note_gaps(self.gaps.swap(core.slabs.gaps(), Relaxed), core.slabs.gaps());
        ledger.note_delayed(core.told_delayed, core.quarantine.bytes);
        core.told_delayed = core.quarantine.bytes;
        ledger.note_cold(core::mem::take(&mut core.pool.cold_taken), options);
    }
}

impl Heap {
    pub(super) fn arena(&self, number: usize) -> Option<Ref<Arena>> {
        let at = Addr::new(protocol::follow(self.state.arenas.get(number)?));
        // SAFETY: only `ensure_arena` fills these links.
        (at != Addr::NULL).then(|| unsafe { Ref::at(at) })
    }

    pub(super) fn arenas(&self) -> impl Iterator<Item = Ref<Arena>> {
        (0..ARENAS).filter_map(|number| self.arena(number))
    }

    /// Refuses during a fork, which would not be holding the new arena's locks.
    pub(super) fn ensure_arena(
        &self,
        registry: &mut Registry,
        number: usize,
    ) -> Option<Ref<Arena>> {
        self.arena(number).or_else(|| {
            let arena = (!passes_locks())
                .then(|| Arena::create(&self.ground, number, &mut registry.random))??;
            protocol::link(&self.state.arenas[number], arena.addr().bits());
            Some(arena)
        })
    }

    /// Threads without a hand use the first.
    pub(super) fn arena_of(&self, hand: OwnHand) -> Option<Ref<Arena>> {
        let number = hand.map_or(0, |hand| hand.arena);
        self.arena(number).or_else(|| self.ensure_arena(&mut self.state.registry.lock(), number))
    }

    /// Tries the thread's arena, then the others, which may have room when the OS has none.
    #[inline]
    pub(super) fn take_from<T>(
        &self,
        own: Ref<Arena>,
        mut take: impl FnMut(&mut Core) -> Option<T>,
    ) -> Option<(Ref<Arena>, T)> {
        let others = self.arenas().filter(|&other| other != own);
        once(own).chain(others).find_map(|arena| Some((arena, self.with_core(arena, &mut take)?)))
    }

    /// Runs `change` under the arena's lock, then gives back memory if too much lies idle.
    #[inline]
    pub(super) fn with_core<R>(&self, arena: Ref<Arena>, change: impl FnOnce(&mut Core) -> R) -> R {
        let mut core = arena.core.lock();
        let result = change(&mut core);
        if arena.has_drifted(&core) {
            let cold = core.pool.cold_taken;
            arena.tell(&mut core, &self.state.ledger, &self.ground.options);
            drop(core);
            self.make_up_for(cold);
            self.shed();
        }
        result
    }
}
