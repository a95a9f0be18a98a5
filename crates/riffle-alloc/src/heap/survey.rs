//! Looking at the heap: quick figures, and a walk over everything in it.

use super::Heap;
use crate::addr::{Addr, Span};
use crate::blocks::{Block, Role};
use crate::ground::{GRANULE, Ref};
use crate::slots::{Class, Hand, Slab};

/// In bytes, but for one. Other threads may change them while they are gathered.
#[derive(Clone, Copy, Default, Debug)]
pub struct Figures {
    /// Live slots and blocks, with their canaries and pads.
    pub live: usize,
    /// The most that was live or in decks.
    pub peak: usize,
    /// Address space for blocks.
    pub mapped: usize,
    /// Memory that the heap has used and not given back, touched or not.
    pub resident: usize,
    /// What a trim would give back.
    pub idle: usize,
    /// The part of `live` and of `mapped` that has mappings of its own.
    pub huge: usize,
    /// How many such mappings there are.
    pub huge_blocks: usize,
    /// Address space for the heap's own records.
    pub metadata: usize,
}

/// How many bytes of each kind there are in a stretch of addresses.
#[derive(Clone, Copy, Default)]
pub struct Stretch {
    pub busy: usize,
    pub pad: usize,
    pub delayed: usize,
    pub free: usize,
    pub guard: usize,
}

pub enum Piece {
    /// A live block of this size.
    Live(usize),
    Stretch(Addr, Stretch),
}

impl Heap {
    pub fn figures(&self) -> Figures {
        let space = &self.ground.space;
        let mut figures =
            Figures { mapped: space.mapped(), metadata: space.metadata(), ..Figures::default() };
        let in_decks = |hand: Ref<Hand>| {
            Class::all().map(|class| hand.deck(class).len() * class.slot()).sum::<usize>()
        };
        let mut waiting: usize = self.state.registry.lock().held.iter().map(in_decks).sum();
        for arena in self.arenas() {
            waiting += in_decks(*arena.shared.lock());
            let core = arena.core.lock();
            figures.live += core.used();
            figures.idle += core.pool.idle;
            figures.resident += core.block_bytes + core.slabs.bytes + core.pool.idle;
        }
        for block in self.state.huge.0.lock().blocks() {
            figures.huge += block.len();
            figures.huge_blocks += 1;
        }
        figures.live = figures.live.saturating_sub(waiting) + figures.huge;
        let stock = self.state.huge.idle();
        figures.idle += stock;
        figures.resident += figures.huge + stock;
        figures.peak = self.state.ledger.peak().max(figures.live);
        figures
    }

    /// Visits everything. `visit` runs under the heap's locks.
    pub fn survey(&self, visit: &mut dyn FnMut(Piece)) {
        for arena in self.arenas() {
            arena.core.lock().pool.blocks().for_each(|block| self.survey_block(block, visit));
        }
        let huge = self.state.huge.0.lock();
        for block in huge.blocks().chain(huge.stock.spares()) {
            self.survey_block(block, visit);
        }
    }

    fn survey_block(&self, block: Ref<Block>, visit: &mut dyn FnMut(Piece)) {
        let (span, data, page) = (block.span.get(), block.data.get(), self.ground.space.page);
        let mut at = span.start;
        let mut up_to =
            |end: Addr, kind: fn(&mut Stretch) -> &mut usize, visit: &mut dyn FnMut(Piece)| {
                let mut stretch = Stretch::default();
                *kind(&mut stretch) = end - at;
                if end > at {
                    visit(Piece::Stretch(at, stretch));
                }
                at = end;
            };
        match block.role.get() {
            Role::Free => up_to(span.end(), |s| &mut s.free, visit),
            Role::Delayed => up_to(span.end(), |s| &mut s.delayed, visit),
            Role::Guard => up_to(span.end(), |s| &mut s.guard, visit),
            Role::Busy => {
                visit(Piece::Live(data.len));
                if block.region.is_none() {
                    up_to(span.start + page, |s| &mut s.guard, visit);
                }
                up_to(data.start, |s| &mut s.pad, visit);
                up_to(data.end().min(block.room_end(page)), |s| &mut s.busy, visit);
                up_to(block.room_end(page), |s| &mut s.pad, visit);
                up_to(span.end() - block.slack.get(), |s| &mut s.guard, visit);
                up_to(span.end(), |s| &mut s.pad, visit);
            }
            Role::Slab => {
                if let Some(slab) = Slab::holding(&self.ground.map, data.start) {
                    survey_slab(slab, span, visit);
                }
            }
        }
    }
}

fn survey_slab(slab: Ref<Slab>, span: Span, visit: &mut dyn FnMut(Piece)) {
    let slot_len = slab.class.slot();
    let mut start = span.start;
    let mut stretch = Stretch { pad: slab.area.start + slot_len - start, ..Stretch::default() };
    for (slot, card, class) in slab.cards() {
        let len = class.slot().next_multiple_of(slot_len);
        if card.at - start >= GRANULE {
            visit(Piece::Stretch(start, core::mem::take(&mut stretch)));
            start = card.at;
        }
        let state = card.read();
        if state.family().is_some() {
            visit(Piece::Live(state.size()));
            stretch.busy += state.size();
            stretch.pad += len - state.size();
        } else if slab.is_unused(slot) || card.last_data().is_none() {
            stretch.free += len;
        } else {
            stretch.delayed += len;
        }
    }
    stretch.pad += span.end() - slab.area.start - (usize::from(slab.capacity) + 1) * slot_len;
    visit(Piece::Stretch(start, stretch));
}

impl core::fmt::Display for Figures {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        let Self { live, peak, mapped, resident, metadata, .. } = self;
        write!(f, "stats: live_bytes={live} peak_bytes={peak} mapped_bytes={mapped} ")?;
        write!(f, "resident_bytes={resident} metadata_bytes={metadata}")
    }
}
