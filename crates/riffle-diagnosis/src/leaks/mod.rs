//! The search for leaks at exit: from the roots that a scan reads, through every block that a word
//! points into. What is not reached is lost.

mod blocks;
mod groups;
mod scratch;
mod stacks;

use crate::addr::{Addr, KIB, Span};
use crate::guarded::Guarded;
use crate::os::inspect::{self, Inspector, Memory};
use crate::os::{is_only_thread, thread_id};
use crate::report::missed_leaks;
use crate::system::{StoppedThread, with_others_stopped};
use blocks::{Block, Blocks};
use scratch::Scratch;
use stacks::{Stacks, Thread};

const MOST_THREADS: usize = 32 * KIB;
const HELPERS_STACK: usize = 256 * KIB;

/// What the search must know of the main heap.
pub trait Heap {
    fn each_block(&self, visit: &mut dyn FnMut(Span));

    /// The front of a mapping that is the program's, or an empty span at the end of one that is the heap's.
    fn programs_part(&self, mapping: Span) -> Span;
}

/// Where a process keeps its blocks.
#[derive(Clone, Copy)]
pub struct Process<'a> {
    pub heap: &'a dyn Heap,
    pub guarded: Option<&'a Guarded>,
    /// Runs its argument while no other thread can change either, if that can be had.
    pub hold_still: fn(&mut dyn FnMut()),
    /// It was forked from one with threads, whose stacks it may still need.
    pub has_lost_threads: bool,
}

type Failure = &'static str;
const NO_MEMORY: Failure = "there was no memory for the search";

/// Reports each leak, or why none could be looked for. The process is exiting.
#[cold]
#[inline(never)]
pub fn report_all(process: Process<'_>) {
    let registers = inspect::registers();
    let caller = Thread {
        stack_pointer: Addr::of(registers.as_ref().as_ptr()),
        thread_pointer: Addr::new(thread_id()),
    };
    let mut found = Err("the exit interrupted the heap");
    (process.hold_still)(&mut || found = search(process, caller));
    match found {
        Ok(blocks) => groups::report(blocks.lost(), process.guarded),
        Err(reason) => missed_leaks(reason),
    }
}

#[inline(never)]
fn search(process: Process<'_>, caller: Thread) -> Result<Blocks, Failure> {
    if is_only_thread() {
        return search_among(process, caller, &[], [Span::EMPTY; 2]);
    }
    // SAFETY: zero bytes are valid for both.
    let scratch = unsafe { Scratch::<u8>::new(HELPERS_STACK).zip(Scratch::new(MOST_THREADS)) };
    let (stack, mut threads) = scratch.ok_or(NO_MEMORY)?;
    let own = [stack.span(), threads.span()];
    let mut found = Err("the other threads could not be stopped, which takes ptrace");
    // SAFETY: the stack is ours, and this thread holds the locks.
    unsafe {
        with_others_stopped(stack.span(), &mut threads, &mut |others| {
            found = search_among(process, caller, others, own);
        })
    };
    found
}

/// `own` is the memory that the search has so far.
fn search_among(
    process: Process<'_>,
    caller: Thread,
    others: &[StoppedThread],
    own: [Span; 2],
) -> Result<Blocks, Failure> {
    // SAFETY: zero bytes are an inspector.
    let mut inspector = unsafe { Scratch::<Inspector>::new(1) }.ok_or(NO_MEMORY)?;
    let mut blocks = list_blocks(process).ok_or(NO_MEMORY)?;
    let guarded = process.guarded.map_or(Span::EMPTY, Guarded::range);
    let own = [own[0], own[1], inspector.span(), blocks.span(), guarded];
    let stacks = Stacks { caller, others, keeps_ended: process.has_lost_threads };
    let is_complete = inspector[0].open(|memory| {
        others.iter().for_each(|thread| blocks.reach_from(&thread.registers));
        each_root(memory, process.heap, &own, &mut |memory, root| {
            for part in root.around(stacks.unused_part(memory, root)) {
                read_all(memory, part, &mut |_, words| blocks.reach_from(words));
            }
        });
        blocks.trace(memory);
        memory.is_complete()
    });
    is_complete
        .then_some(blocks)
        .ok_or("a sandbox, or the lack of /proc, hides the program's memory")
}

fn list_blocks(Process { heap, guarded, .. }: Process<'_>) -> Option<Blocks> {
    Blocks::new(|visit| {
        heap.each_block(&mut |span| visit(Block::new(span, None)));
        let guarded = guarded.into_iter().flat_map(Guarded::live_origins);
        guarded.for_each(|(span, origin)| visit(Block::new(span, Some(origin))));
    })
}

/// Visits the program's mappings, less the heap's and those that are `own`. The kernel may have joined
/// one of the latter to the program's.
fn each_root(
    memory: &mut Memory<'_>,
    heap: &dyn Heap,
    own: &[Span],
    visit: &mut dyn FnMut(&mut Memory<'_>, Span),
) {
    let mut from = Addr::NULL;
    while let Some(mapping) = memory.next_root(from) {
        if let Some(span) = own.iter().find(|span| span.contains(mapping.start)) {
            from = span.end();
            continue;
        }
        let root = heap.programs_part(mapping);
        let inside = own.iter().map(|span| span.start).filter(|&at| root.contains(at));
        from = inside.min().unwrap_or(root.end());
        visit(memory, Span::between(root.start, from));
    }
}

fn read_all(memory: &mut Memory<'_>, mut span: Span, visit: &mut dyn FnMut(Addr, &[usize])) {
    while !span.is_empty() {
        span = Span::between(memory.read(span, visit), span.end());
    }
}
