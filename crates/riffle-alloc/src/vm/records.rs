//! Memory for the heap's own records, between guards and apart from all that it hands out.
//!
//! ```text
//! chunk   | guard | run | run | ...  unused  ... | permanent records | guard |
//! run     | header | record | record | ...                        all of one length
//! ```

use super::{Linked, Links, List, Ref, Space, Steps};
use crate::addr::{Addr, KIB, MIB, Span, round_up};
use core::cell::Cell;

const FIRST_CHUNK: usize = 256 * KIB;
const LONGEST_CHUNK: usize = MIB;
const RUN: usize = 16 * KIB;
const HEADER: usize = 64;
type Lengths = Steps<6, 2>;
const LENGTHS: usize = 28;
const _: () = assert!(Lengths::len(LENGTHS - 1) <= RUN - HEADER && size_of::<Run>() <= HEADER);

struct Run {
    links: Links<Run>,
    step: usize,
    in_use: Cell<usize>,
    /// Destroyed records, each holding the address of the next.
    freed: Cell<Addr>,
    untouched: Cell<Addr>,
}

impl Linked for Run {
    fn links(&self) -> &Links<Self> {
        &self.links
    }
}

impl Ref<Run> {
    fn is_full(self) -> bool {
        self.freed.get() == Addr::NULL
            && self.untouched.get() + Lengths::len(self.step) > self.addr() + RUN
    }
}

pub struct Records {
    with_room: [List<Run>; LENGTHS],
    empty: List<Run>,
    unused: Span,
    next_chunk: usize,
    /// How many records exist, permanent ones aside.
    pub count: usize,
}

impl Records {
    pub const fn new() -> Self {
        Self {
            with_room: [const { List::new() }; LENGTHS],
            empty: List::new(),
            unused: Span::EMPTY,
            next_chunk: FIRST_CHUNK,
            count: 0,
        }
    }

    fn make_room(&mut self, space: &Space, len: usize) -> Option<()> {
        if self.unused.len < len {
            let chunk = round_up(self.next_chunk.max(len + 2 * RUN), space.page);
            self.unused = space.map_metadata(chunk)?.inner(RUN);
            self.next_chunk = LONGEST_CHUNK.min(2 * self.next_chunk);
        }
        (self.unused.len >= len).then_some(())
    }

    /// Zeroed bytes on cache lines of their own, never given back.
    pub fn permanent(&mut self, space: &Space, len: usize) -> Option<Addr> {
        let len = len.next_multiple_of(64);
        self.make_room(space, len)?;
        self.unused.len -= len;
        Some(self.unused.end())
    }

    /// Empty lists, never given back. Only those that are used take memory.
    pub fn lists<T>(&mut self, space: &Space, count: usize) -> Option<&'static mut [List<T>]> {
        // SAFETY: zero bytes are an empty list.
        unsafe { self.array(space, count) }
    }

    /// # Safety
    /// Zero bytes are a `T`.
    pub unsafe fn array<T>(&mut self, space: &Space, count: usize) -> Option<&'static mut [T]> {
        const { assert!(align_of::<T>() <= 64) };
        let at = self.permanent(space, count * size_of::<T>())?;
        // SAFETY: ours for good, and the caller's promise.
        Some(unsafe { core::slice::from_raw_parts_mut(at.ptr(), count) })
    }

    fn open_run(&mut self, space: &Space, step: usize) -> Option<Ref<Run>> {
        let at = if let Some(run) = self.empty.pop_front() {
            run.addr()
        } else {
            self.make_room(space, RUN)?;
            self.unused = self.unused.tail(self.unused.len - RUN);
            self.unused.start - RUN
        };
        let run = Run {
            links: Links::new(),
            step,
            in_use: Cell::new(0),
            freed: Cell::new(Addr::NULL),
            untouched: Cell::new(at + HEADER),
        };
        // SAFETY: an unused run.
        let run = unsafe { Ref::place(at, run) };
        self.with_room[step].push_back(run);
        Some(run)
    }

    fn take(&mut self, space: &Space, len: usize) -> Option<Addr> {
        let step = Lengths::above(len);
        let run = self.with_room.get(step)?.front().or_else(|| self.open_run(space, step))?;
        let mut at = run.freed.get();
        if at == Addr::NULL {
            at = run.untouched.replace(run.untouched.get() + Lengths::len(step));
        } else {
            // SAFETY: `destroy` wrote it.
            run.freed.set(unsafe { *at.ptr() });
        }
        run.in_use.update(|count| count + 1);
        self.count += 1;
        if run.is_full() {
            self.with_room[step].remove(run);
        }
        Some(at)
    }

    /// A record, followed by `extra` zero bytes.
    #[inline]
    pub fn create<T>(&mut self, space: &Space, value: T, extra: usize) -> Option<Ref<T>> {
        const { assert!(align_of::<T>() <= 8) };
        let at = self.take(space, size_of::<T>() + extra)?;
        // SAFETY: taken just now, at this length.
        unsafe {
            space.wiper.wipe(Span::new(at + size_of::<T>(), extra));
            Some(Ref::place(at, value))
        }
    }

    /// # Safety
    /// `record` came from [`Self::create`] here, and is not used again.
    pub unsafe fn destroy<T>(&mut self, space: &Space, record: Ref<T>) {
        // SAFETY: every record lies in a run.
        let run = unsafe { Ref::<Run>::at(record.addr().align_down(RUN)) };
        let with_room = &mut self.with_room[run.step];
        if run.is_full() {
            with_room.push_back(run);
        }
        // SAFETY: the record's memory is ours again.
        unsafe { *record.addr().ptr() = run.freed.replace(record.addr()) };
        run.in_use.update(|count| count - 1);
        self.count -= 1;
        // The run in use stays, so that one record coming and going makes no system call.
        if run.in_use.get() == 0 && with_room.front() != Some(run) {
            with_room.remove(run);
            self.empty.push_back(run);
            // SAFETY: no record is left in it.
            unsafe { space.purge(Span::new(run.addr() + HEADER, RUN - HEADER).inner(space.page)) };
        }
    }
}
