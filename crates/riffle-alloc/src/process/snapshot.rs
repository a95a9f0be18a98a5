//! The picture of the heap that `riffle run` asks for. The format is private to the two.
//!
//! With `RIFFLE_SNAPSHOT=PARENT:PATH`, the child of process `PARENT` appends at exit:
//!
//! ```text
//! span ADDRESS BUSY PAD DELAYED FREE GUARD PARTITION   bytes of each kind in a stretch
//! size UP_TO BLOCKS BYTES                      live blocks, by power of two
//! stat NAME VALUE
//! frame ADDRESS PLACE                          as in a report; before a sample that has it
//! sample BYTES SIZE ADDRESS...                 a tracked block, and its stack
//! end
//! ```

use super::start::{Engine, engine, guarded};
use crate::addr::{Addr, Span};
use crate::block::{Piece, Stretch};
use crate::guarded::Guarded;
use crate::heap::Heap;
use crate::os;
use crate::peek::own_memory;
use crate::report::{Buffered, Frame};
use crate::sync::Mutex;
use crate::tracking::{Sample, Tracker};
use core::ffi::CStr;
use core::fmt::{self, Write};
use core::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// The parent that asks, and the path with zeroes after it.
static REQUEST: Mutex<(usize, [u8; 1024])> = Mutex::new((0, [0; 1024]));
static IS_REQUESTED: AtomicBool = AtomicBool::new(false);

/// Notes the request, if there is one. By exit the environment may be unreadable.
pub fn expect_snapshot() {
    os::environment("RIFFLE_SNAPSHOT", |text| {
        let (parent, path) = text.split_at(text.iter().position(|&byte| byte == b':')?);
        let request = &mut *REQUEST.lock();
        request.0 = str::from_utf8(parent).ok()?.parse().ok()?;
        request.1.get_mut(..path.len() - 1)?.copy_from_slice(&path[1..]);
        IS_REQUESTED.store(true, Relaxed);
        Some(())
    });
}

/// Writes the snapshot, if this process has been asked for one.
pub fn write_snapshot() {
    let (true, Engine::Main(heap)) = (IS_REQUESTED.load(Relaxed), engine()) else { return };
    let (parent, path) = *REQUEST.lock();
    if let Ok(path) = CStr::from_bytes_until_nul(&path)
        && os::parent_process() == Some(parent)
    {
        let mut out =
            Buffered::<_, 4096>::new(|bytes| riffle_diagnosis::system::append_to_file(path, bytes));
        if describe(heap, &mut out).is_ok() {
            out.flush();
        }
    }
}

fn describe(heap: &Heap, out: &mut impl Write) -> fmt::Result {
    let mut by_size = [(0, 0); usize::BITS as usize];
    let mut add = |piece| match piece {
        Piece::Live(Span { len: size, .. }) => {
            let (blocks, bytes) = &mut by_size[size.max(16).next_power_of_two().ilog2() as usize];
            *blocks += 1;
            *bytes += size;
        }
        Piece::Stretch(at, Stretch { busy, pad, quarantined, free, guard }, partition) => {
            let _ = writeln!(
                out,
                "span {} {busy} {pad} {quarantined} {free} {guard} {partition}",
                at.bits()
            );
        }
    };
    heap.walk(&mut add);
    for (block, pages) in guarded().into_iter().flat_map(Guarded::live_blocks) {
        add(Piece::Live(block));
        let stretch = Stretch {
            busy: block.len,
            pad: pages.len - block.len,
            guard: os::page_size(),
            ..Stretch::default()
        };
        add(Piece::Stretch(pages.start, stretch, 0));
    }
    for (shift, (blocks, bytes)) in by_size.iter().enumerate().filter(|(_, sums)| sums.0 > 0) {
        writeln!(out, "size {} {blocks} {bytes}", 1_usize << shift)?;
    }
    let figures = super::figures();
    for (name, value) in [
        ("live_bytes", by_size.iter().map(|sums| sums.1).sum()),
        ("live_blocks", by_size.iter().map(|sums| sums.0).sum()),
        ("peak_bytes", figures.peak),
        ("mapped_bytes", figures.mapped),
        ("resident_bytes", figures.resident),
        ("scans", figures.scans),
        ("scan_microseconds", figures.scan_microseconds),
        ("pinned_bytes", figures.pinned),
    ] {
        writeln!(out, "stat {name} {value}")?;
    }
    heap.tracker().map_or(Ok(()), |tracker| describe_samples(tracker, out))?;
    writeln!(out, "end")
}

#[inline(never)]
fn describe_samples(tracker: &Tracker, out: &mut impl Write) -> fmt::Result {
    // Naming a frame takes system calls.
    let mut named = [0; 509];
    let mut describe = |sample: &Sample| {
        for frame in sample.frames() {
            if core::mem::replace(&mut named[frame % named.len()], frame) != frame {
                writeln!(out, "frame {frame} {}", Frame(Addr::new(frame)))?;
            }
        }
        write!(out, "sample {} {}", sample.bytes(), sample.size())?;
        sample.frames().try_for_each(|frame| write!(out, " {frame}"))?;
        writeln!(out)
    };
    // SAFETY: the tracker's records are never unmapped.
    tracker.chunks().read(unsafe { own_memory() }, &mut |sample| _ = describe(sample));
    writeln!(out, "stat track {}", tracker.interval())
}
