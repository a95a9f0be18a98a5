//! The parts of stacks that no frame uses. They are full of old pointers, which would hide leaks.

use super::read_all;
use crate::addr::{Addr, KIB, Span};
use crate::os::inspect::Memory;
use crate::system::{StoppedThread, exit_code, on_main_stack};

const WORD: usize = size_of::<usize>();
/// A function may use this much below its stack pointer.
const RED_ZONE: usize = 128;
/// The registers that a function saves below its return address.
const SAVED: usize = 6 * WORD;
/// glibc's record of a thread tops its stack. It is within this of the end, and starts within half of
/// this before the stack's bounds, which are part of it.
const RECORD: usize = 4 * KIB;

#[derive(Clone, Copy)]
pub struct Thread {
    pub stack_pointer: Addr,
    pub thread_pointer: Addr,
}

pub struct Stacks<'a> {
    pub caller: Thread,
    pub others: &'a [StoppedThread],
    /// Whether the stacks of threads that are gone count as roots.
    pub keeps_ended: bool,
}

/// If a thread's record tops `root`: its stack, and where the record starts.
fn recorded_stack(memory: &mut Memory<'_>, root: Span) -> Option<(Span, Addr)> {
    let mut found = None;
    read_all(memory, root.tail(RECORD.min(root.len)), &mut |at, words| {
        let is_bounds = |it: &[usize]| {
            it[0].checked_add(it[1]) == Some(root.end().bits())
                && (4 * RECORD..it[0]).contains(&it[1])
                && Addr::new(it[0]).is_aligned(RECORD)
        };
        let Some(index) = words.windows(2).position(is_bounds) else { return };
        found = Some((Addr::new(words[index]), at + index * WORD - RECORD / 2));
    });
    // Such a pair is a record's only beside a guard, which makes the stack a mapping of its own.
    let (start, record) = found.filter(|&(start, _)| start < root.start)?;
    Some((Span::between(start, root.end()), record))
}

/// Where the frames of the program end, in a `stack` whose later ones are those of `exit`. These have
/// gaps, with whatever was there before.
fn before_exit(memory: &mut Memory<'_>, stack: Span) -> Addr {
    let mut found = None;
    read_all(memory, stack.head(stack.len.min(64 * KIB)), &mut |at, words| {
        let is_return = |&word: &usize| exit_code().contains(Addr::new(word.wrapping_sub(1)));
        let index = words.iter().rposition(is_return);
        found = index.map(|index| at + index * WORD - SAVED).or(found);
    });
    found.unwrap_or(stack.start)
}

impl Stacks<'_> {
    fn threads(&self) -> impl Iterator<Item = Thread> {
        let of = |it: &StoppedThread| Thread {
            stack_pointer: it.stack_pointer - RED_ZONE,
            thread_pointer: it.thread_pointer,
        };
        self.others.iter().map(of).chain([self.caller])
    }

    /// The front of `root` that holds no root after all. It is empty unless that is plainly a stack.
    pub fn unused_part(&self, memory: &mut Memory<'_>, root: Span) -> Span {
        let in_use =
            self.threads().map(|it| it.stack_pointer).filter(|&it| root.contains(it)).min();
        let recorded = recorded_stack(memory, root);
        let end = match (in_use, recorded) {
            (Some(at), _) if recorded.is_some() || root.contains(on_main_stack()) => {
                let is_callers = at == self.caller.stack_pointer;
                if is_callers { before_exit(memory, Span::between(at, root.end())) } else { at }
            }
            (None, Some((stack, record))) => {
                // A thread may be on another stack for a while.
                let runs = self.threads().any(|thread| stack.contains(thread.thread_pointer));
                if runs || self.keeps_ended { root.start } else { record }
            }
            _ => root.start,
        };
        Span::between(root.start, end)
    }
}
