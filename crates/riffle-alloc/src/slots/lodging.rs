//! Lodgers: slots of one class in runs of unused slots of a shorter one.
//!
//! ```text
//! slots   | block | lodger                 | block | unused | block |
//! states  | live  | live, lodger | covered | live  | freed  | live  |
//! ```
//! When a program's sizes shift, the blocks that live on keep slabs that are half empty, and have
//! hardly a whole page to give back. Lodgers put the gaps to use. One goes through the decks of its
//! own class like any other slot, but is aligned only to 16 bytes.

use super::{Card, Class, Slab, SlotState};
use crate::addr::{Addr, Span};
use crate::ground::Ref;
use core::mem::MaybeUninit;

impl Slab {
    fn width_of(&self, lodger: Class) -> usize {
        self.class.divide(lodger.slot() - 1).0 + 1
    }

    /// Whether it has enough unused slots for a lodger, which would waste at most a fifth of them.
    pub fn could_lodge(&self, class: Class) -> bool {
        let width = self.width_of(class);
        (2..=self.room().min(self.longest_run.get().into())).contains(&width)
            && 4 * width * self.class.slot() <= 5 * class.slot()
    }
}

impl Ref<Slab> {
    /// Takes runs of unused slots for lodgers of `class`, and returns how many. Adds the slots
    /// that it looks at to `work`.
    pub fn lodge(self, class: Class, cards: &mut [MaybeUninit<Card>], work: &mut usize) -> usize {
        let width = self.width_of(class);
        let (mut next, mut count) = (1, 0);
        for card in cards {
            let Some(first) = self.find_run(next, width, work) else {
                self.longest_run.set(width as u16 - 1);
                break;
            };
            (next, count) = (first + width, count + 1);
            (first..next).for_each(|slot| self.set_unused(slot, false));
            (first + 1..next).for_each(|slot| self.card(slot).write(SlotState::covered_by(class)));
            self.card(first).write(self.card(first).read().lodger_if(true));
            card.write(self.card(first).marked());
        }
        self.lodgers.update(|lodgers| lodgers + count as u16);
        self.out.update(|out| out + (count * width) as u16);
        self.thinned_at.update(|out| out.saturating_add((count * width) as u16));
        count
    }

    /// The first of `width` unused slots in a row, from `first` on and in no purged page.
    fn find_run(self, mut first: usize, width: usize, work: &mut usize) -> Option<usize> {
        while first + width <= usize::from(self.capacity) + 1 {
            let last_purged = || {
                let run = Span::new(self.card(first).at, width * self.class.slot());
                let purged = (self.purged.get() > 0).then(|| self.block.last_purged(run))??;
                Some(self.slot_at(purged.end() - 1))
            };
            // From the back, as an obstacle rules out every start up to it.
            let last_used = (first..first + width).rfind(|&slot| !self.is_unused(slot));
            *work += first + width - last_used.unwrap_or(first);
            match last_used.or_else(last_purged) {
                Some(obstacle) => first = obstacle + 1,
                None => return Some(first),
            }
        }
        None
    }

    /// Takes back the slots of a lodger of `class`.
    pub fn evict(self, card: Card, class: Class) {
        let (first, width) = (self.slot_at(card.at), self.width_of(class));
        (first..first + width).for_each(|slot| self.set_unused(slot, true));
        (first + 1..first + width).for_each(|slot| self.card(slot).write(SlotState::UNCOVERED));
        card.write(card.read().evicted());
        self.lodgers.update(|lodgers| lodgers - 1);
        self.out.update(|out| out - width as u16);
    }

    /// The slot or the lodger that holds `at`.
    pub fn card_holding(self, at: Addr) -> Card {
        let is_first = |&slot: &usize| self.card(slot).read().cover().is_none();
        self.card((0..=self.slot_at(at)).rfind(is_first).unwrap_or(0))
    }
}
