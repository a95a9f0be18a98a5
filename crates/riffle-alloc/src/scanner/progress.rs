//! The stages of one scan.

use super::Parts;
use super::reader::{Reader, pin_from};
use crate::addr::Span;
use crate::huge;
use crate::scan::{Pass, Tally};

/// In their order. Roots are read last, as pointers pass through stacks on their way between blocks.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Stage {
    Idle = 0,
    ChooseSmall,
    ChooseLarge,
    ReadSmall,
    ReadLarge,
    ReadHuge,
    ReadRoots,
    SweepSmall,
    SweepLarge,
}

/// How far the scan under way has come.
#[derive(Clone, Copy)]
pub struct Progress {
    pub stage: Stage,
    pass: Pass,
    place: huge::Place,
    /// The rest of the large blocks or of the root that is being read.
    unread: Span,
    pub tally: Tally,
    /// It reads nothing, and so frees all its candidates.
    pub is_blind: bool,
}

impl Progress {
    /// Does a short piece of a scan. False if that ends it.
    pub fn advance(&mut self, reader: &mut Reader<'_, '_>) -> bool {
        let Parts { context, marks, small, large, huge } = reader.parts;
        let Self { pass, place, unread, tally, .. } = self;
        let has_more = match self.stage {
            Stage::ReadLarge | Stage::ReadRoots if !unread.is_empty() => {
                *unread = Span::between(reader.read(*unread, tally), unread.end());
                true
            }
            Stage::Idle => false,
            Stage::ChooseSmall => small.choose(context, marks, (pass, tally)),
            Stage::ChooseLarge => large.choose(context, marks, (pass, tally)),
            Stage::ReadSmall => small.read(context, marks, (pass, tally)),
            Stage::ReadLarge if reader.memory.reads_anywhere() => {
                large.list(context, unread, (pass, tally))
            }
            Stage::ReadLarge => large.read_edges(context, marks, (pass, tally)),
            Stage::ReadHuge => {
                let rest = huge.unread(context, place);
                rest.inspect(|&rest| place.done += reader.read(rest, tally) - rest.start).is_some()
            }
            Stage::ReadRoots => {
                reader.next_root(unread.end(), tally).inspect(|&root| *unread = root).is_some()
            }
            Stage::SweepSmall => small.sweep(context, marks, (pass, tally)),
            Stage::SweepLarge => large.sweep(context, marks, (pass, tally)),
        };
        if !has_more {
            self.end_stage(reader);
        }
        self.stage != Stage::Idle
    }

    fn end_stage(&mut self, reader: &mut Reader<'_, '_>) {
        let (Parts { context, marks, huge, .. }, tally) = (reader.parts, &mut self.tally);
        (self.pass, self.place, self.unread) = (Pass::default(), Default::default(), Span::EMPTY);
        self.stage = match self.stage {
            Stage::Idle => {
                marks.fit(&context.space);
                Stage::ChooseSmall
            }
            Stage::ChooseSmall => Stage::ChooseLarge,
            Stage::ChooseLarge => {
                huge.choose(context, marks, tally);
                marks.set_open(!self.is_blind);
                if self.is_blind { Stage::SweepSmall } else { Stage::ReadSmall }
            }
            Stage::ReadSmall => Stage::ReadLarge,
            Stage::ReadLarge => Stage::ReadHuge,
            Stage::ReadHuge => Stage::ReadRoots,
            Stage::ReadRoots => {
                pin_from(marks, reader.registers);
                marks.set_open(false);
                Stage::SweepSmall
            }
            Stage::SweepSmall => Stage::SweepLarge,
            Stage::SweepLarge => {
                huge.sweep(context, marks, reader.memory, tally);
                tally.work += marks.clear(&context.space);
                Stage::Idle
            }
        };
    }
}
