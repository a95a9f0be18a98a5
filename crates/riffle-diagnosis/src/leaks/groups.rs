//! Reporting lost blocks: together where they came from one place, and the most bytes first.

use super::blocks::{Block, Reach};
use super::scratch::Scratch;
use crate::guarded::Guarded;
use crate::report::{self, Stack, note};
use core::cmp::Reverse;
use core::fmt;

/// Suppressed ones do not count, or they could crowd out every other.
const MOST_GROUPS: usize = 1000;

/// All zero bytes are valid.
#[derive(Clone, Copy)]
struct Group {
    /// Of its stack.
    hash: u64,
    example: Block,
    bytes: usize,
    blocks: usize,
}

fn stack_of(block: &Block, guarded: Option<&Guarded>) -> Result<Stack, &'static str> {
    match (block.origin(), guarded) {
        (Some(origin), Some(guarded)) => Some(guarded.stack_of(origin))
            .filter(|stack| !stack.frames().is_empty())
            .ok_or("it was not kept, among too many others"),
        _ if report::is_debugging() => Err("the budget or the range of sizes left them unguarded"),
        _ => Err("only profile=debug keeps every stack"),
    }
}

impl Group {
    fn of(block: &Block, guarded: Option<&Guarded>) -> Self {
        let hash = stack_of(block, guarded).map_or(block.origin().is_some().into(), |it| it.hash());
        Self { hash, example: *block, bytes: block.span.len, blocks: 1 }
    }

    fn key(&self) -> (Reach, u64) {
        (self.example.reach, self.hash)
    }
}

impl fmt::Display for Group {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { bytes, blocks, example, .. } = self;
        let plural = if *blocks == 1 { "" } else { "s" };
        let kind = if example.reach == Reach::Direct { "direct" } else { "indirect" };
        write!(f, "memory leak: {bytes} bytes in {blocks} block{plural}, {kind}")
    }
}

/// Adds up the groups that have one key, and returns what is left of them.
fn merge(groups: &mut [Group]) -> &mut [Group] {
    groups.sort_unstable_by_key(Group::key);
    let mut count = 0;
    for index in 0..groups.len() {
        let next = groups[index];
        match groups[..count].last_mut().filter(|last| last.key() == next.key()) {
            Some(last) => (last.bytes, last.blocks) = (last.bytes + next.bytes, last.blocks + 1),
            None => (groups[count], count) = (next, count + 1),
        }
    }
    &mut groups[..count]
}

pub fn report<'a>(lost: impl Iterator<Item = &'a Block> + Clone, guarded: Option<&Guarded>) {
    // SAFETY: see `Group`.
    let Some(mut groups) = (unsafe { Scratch::<Group>::new(lost.clone().count()) }) else {
        return report::missed_leaks(super::NO_MEMORY);
    };
    groups.iter_mut().zip(lost).for_each(|(group, block)| *group = Group::of(block, guarded));
    let groups = merge(&mut groups);
    groups.sort_unstable_by_key(|group| (Reverse(group.bytes), group.key()));
    let (mut rest, mut shown) = (&*groups, 0);
    while shown < MOST_GROUPS
        && let Some(group) = rest.split_off_first()
    {
        let is_shown = match stack_of(&group.example, guarded) {
            Ok(stack) => report::leak(group, Some(&stack)),
            Err(why) => report::leak(&format_args!("{group}, without a stack: {why}"), None),
        };
        shown += usize::from(is_shown);
    }
    if !rest.is_empty() {
        let bytes: usize = rest.iter().map(|group| group.bytes).sum();
        note(&format_args!("{bytes} more bytes have leaked from {} other places", rest.len()));
    }
}
