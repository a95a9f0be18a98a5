//! Pages from `VirtualAlloc`. A mapping is the committed part of a reservation of its own, which
//! starts at a multiple of 64 KiB and can only be released whole.

use crate::addr::{Addr, KIB, Span};
use crate::os::portable::quietly;
use crate::os::vector::Wiper;
use crate::os::{Access, Pages};
use windows_sys::Win32::System::Memory::{
    MEM_COMMIT, MEM_DECOMMIT, MEM_FREE, MEM_RELEASE, MEM_RESERVE, MEM_RESET,
    MEMORY_BASIC_INFORMATION, PAGE_NOACCESS, PAGE_READONLY, PAGE_READWRITE, VirtualAlloc,
    VirtualFree, VirtualProtect, VirtualQuery, VirtualUnlock,
};

const GRANULARITY: usize = 64 * KIB;

/// The size of a page, which is the same on every architecture.
pub fn page_size() -> usize {
    4 * KIB
}

/// The system's own pages.
pub struct System;

/// # Safety
/// Unless `how` reserves, the span is ours; if it resets, nothing needs the contents.
unsafe fn allocate(span: Span, how: u32) -> Option<Addr> {
    // SAFETY: the caller's promise.
    let at = quietly(|| unsafe { VirtualAlloc(span.start.ptr(), span.len, how, PAGE_READWRITE) });
    (!at.is_null()).then(|| Addr::of(at))
}

/// Pages in the same state, all in one reservation.
struct Run {
    reservation: Addr,
    committed: bool,
    end: Addr,
}

/// The run that starts at `page`, unless that is not reserved.
fn run_from(page: Addr) -> Option<Run> {
    let mut info = MEMORY_BASIC_INFORMATION::default();
    // SAFETY: writes only `info`.
    let written = quietly(|| unsafe { VirtualQuery(page.ptr(), &mut info, size_of_val(&info)) });
    (written != 0 && info.State != MEM_FREE).then(|| Run {
        reservation: Addr::of(info.AllocationBase),
        committed: info.State == MEM_COMMIT,
        end: page + info.RegionSize,
    })
}

fn is_all_decommitted(reservation: Addr) -> bool {
    run_from(reservation).is_some_and(|first| {
        !first.committed && run_from(first.end).is_none_or(|next| next.reservation != reservation)
    })
}

/// # Safety
/// Nothing uses the reservation any more.
unsafe fn release(reservation: Addr) -> bool {
    // SAFETY: the caller's promise.
    quietly(|| unsafe { VirtualFree(reservation.ptr(), 0, MEM_RELEASE) }) != 0
}

/// Reserves room for `len` bytes at a multiple of `align`, somewhere in what is returned.
fn reserve(len: usize, align: usize, hint: Addr) -> Option<Addr> {
    // SAFETY: reserving fails rather than touch what exists.
    let at = |start, len| unsafe { allocate(Span::new(start, len), MEM_RESERVE) };
    // An address is a demand here. Rounding may have pushed the last mapping over this hint, but
    // by less than one step.
    let hinted = (0..2)
        .take_while(|_| hint != Addr::NULL)
        .filter_map(|steps| (hint.bits().div_ceil(align) + steps).checked_mul(align))
        .find_map(|start| at(Addr::new(start), len));
    hinted.or_else(|| at(Addr::NULL, len.checked_add(align - GRANULARITY)?))
}

impl Pages for System {
    fn map(&self, len: usize, align: usize, hint: Addr) -> Option<Addr> {
        let reservation = reserve(len, align.max(GRANULARITY), hint)?;
        // SAFETY: reserved just now, and shown to nobody.
        unsafe {
            let start = allocate(Span::new(reservation.align_up(align), len), MEM_COMMIT);
            if start.is_none() {
                release(reservation);
            }
            start
        }
    }

    unsafe fn unmap(&self, span: Span) -> bool {
        // SAFETY: the caller's promise; the rest of the reservation was never used.
        run_from(span.start).is_some_and(|run| unsafe { release(run.reservation) })
    }

    unsafe fn unmap_part(&self, span: Span) -> bool {
        // SAFETY: the caller's promise.
        if quietly(|| unsafe { VirtualFree(span.start.ptr(), span.len, MEM_DECOMMIT) }) == 0 {
            return false;
        }
        if let Some(run) = run_from(span.start).filter(|run| is_all_decommitted(run.reservation)) {
            // SAFETY: every page has been given back.
            unsafe { release(run.reservation) };
        }
        true
    }

    /// Decommitting would zero the pages, but committing them again can fail, and until then a
    /// neighbour's check of the byte before it would fault. A page that is reset keeps its
    /// contents or becomes zero, so it is wiped first.
    unsafe fn purge(&self, span: Span) -> bool {
        // SAFETY: the caller's promise.
        unsafe {
            Wiper::best().wipe_sparse(span);
            let reset = allocate(span, MEM_RESET).is_some();
            // On pages that are not locked this fails, but takes them out of the working set.
            quietly(|| VirtualUnlock(span.start.ptr(), span.len));
            reset
        }
    }

    unsafe fn protect(&self, span: Span, access: Access) -> bool {
        let access = match access {
            Access::None => PAGE_NOACCESS,
            Access::Read => PAGE_READONLY,
            Access::ReadWrite => PAGE_READWRITE,
        };
        // SAFETY: the caller's promise.
        quietly(|| unsafe { VirtualProtect(span.start.ptr(), span.len, access, &mut 0) }) != 0
    }

    /// A change of access splits nothing here, so guards need no budget.
    unsafe fn mark_guard(&self, span: Span, on: bool) -> bool {
        // SAFETY: the caller's promise.
        unsafe { self.protect(span, if on { Access::None } else { Access::ReadWrite }) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::addr::MIB;

    #[test]
    fn a_reservation_goes_with_its_last_page_in_any_order() {
        let part = 5 * page_size();
        // Far from where other tests' threads are given memory.
        let hint = Addr::new(usize::MAX >> (usize::BITS.max(44) - 43));
        for order in [[0, 1, 2], [2, 1, 0], [0, 2, 1], [1, 0, 2]] {
            let start = System.map(3 * part, MIB, hint).unwrap();
            for index in order {
                let span = Span::new(start + index * part, part);
                assert!(run_from(span.start).unwrap().committed);
                // SAFETY: mapped above, and each part goes once.
                assert!(unsafe { System.unmap_part(span) });
                assert!(run_from(span.start).is_none_or(|run| !run.committed));
            }
            assert!(run_from(start).is_none());
        }
    }
}
