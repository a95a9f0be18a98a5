//! The huge tier's part in a scan. A kept mapping waits for it during its delay, and addresses that
//! have been unmapped wait as `vacated` says.

use super::record::Standing;
use super::{Huge, HugeBlock};
use crate::addr::{Addr, Span};
use crate::call::Call;
use crate::context::Context;
use crate::os::inspect::Memory;
use crate::scan::{Marks, RECORD_WORK, Tally};
use crate::vm::Ref;

/// How far the reading of the tier has come. It holds no address, as `realloc` may move a block.
#[derive(Clone, Copy, Default)]
pub struct Place {
    block: Option<Ref<HugeBlock>>,
    /// How much of its body has been read.
    pub done: usize,
}

impl Huge {
    /// Makes candidates of the mappings that wait.
    pub fn choose(&self, context: &Context, marks: &Marks, tally: &mut Tally) {
        self.with_table(context, |table| {
            for block in self.index.blocks() {
                tally.work += RECORD_WORK;
                if block.standing.get() == Standing::Waiting && marks.choose_huge(block.body()) {
                    block.standing.set(Standing::Candidate);
                }
            }
            tally.work += table.vacated.as_mut().map_or(0, |vacated| vacated.choose(marks));
        });
    }

    /// The rest of the block at `place`, or of the next one that holds the program's data.
    pub fn unread(&self, context: &Context, place: &mut Place) -> Option<Span> {
        self.with_table(context, |table| {
            let mut block = place.block.or(table.made.front())?;
            while !block.is_in_use() || place.done >= block.body().len {
                (block, place.done) = (table.made.after(block)?, 0);
            }
            place.block = Some(block);
            Some(block.body().tail(block.body().len - place.done))
        })?
    }

    /// Where the mapping that holds `at` ends, with those that follow it at once.
    pub fn end_of_mappings(&self, context: &Context, at: Addr) -> Option<Addr> {
        self.peek(at)?;
        self.with_table(context, |_| {
            let mut end = self.index.find(at)?.mapping.get().whole.end();
            for whole in self.index.blocks_after(at).map(|block| block.mapping.get().whole) {
                if whole.start != end {
                    break;
                }
                end = whole.end();
            }
            Some(end)
        })?
    }

    /// Lets the candidates serve again, but for those that are pinned.
    pub fn sweep(&self, context: &Context, marks: &Marks, memory: &mut Memory, tally: &mut Tally) {
        self.with_table(context, |table| {
            for block in table.kept().filter(|it| it.standing.get() == Standing::Candidate) {
                let is_pinned = marks.is_huge_pinned(block.body());
                block.standing.set(if is_pinned { Standing::Waiting } else { Standing::Clear });
                if is_pinned {
                    // Others are checked as they are used again.
                    let damage =
                        block.damage(context).or_else(|| block.damage_in_gaps(context, memory));
                    damage.inspect(|mistake| mistake.report_locked(Call::Sweep));
                    tally.pinned += block.body().len;
                    tally.work += block.resident();
                }
                tally.work += RECORD_WORK;
            }
            table.vacated.as_mut().map(|vacated| vacated.sweep(marks))
        });
    }
}
