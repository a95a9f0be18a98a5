//! The process's own memory, from `VirtualQuery` and `ReadProcessMemory`.

use super::page_size;
use crate::addr::{Addr, KIB, MIB, Span};
use crate::os::portable::quietly;
use windows_sys::Win32::System::Diagnostics::Debug::ReadProcessMemory;
use windows_sys::Win32::System::Memory::{
    MEM_COMMIT, MEM_IMAGE, MEM_PRIVATE, MEMORY_BASIC_INFORMATION, PAGE_EXECUTE_READWRITE,
    PAGE_EXECUTE_WRITECOPY, PAGE_READONLY, PAGE_READWRITE, PAGE_WRITECOPY, VirtualQuery,
};
use windows_sys::Win32::System::ProcessStatus::{
    K32QueryWorkingSetEx, PSAPI_WORKING_SET_EX_INFORMATION,
};
use windows_sys::Win32::System::SystemInformation::GetTickCount64;
use windows_sys::Win32::System::Threading::GetCurrentProcess;

const WORD: usize = size_of::<usize>();
const COPIED: usize = 64 * KIB;
/// Bytes that are scanned in the time of a call.
const CALL_EFFORT: usize = 8 * KIB;

pub fn prepare() {}

pub fn may_probe() -> bool {
    true
}

/// A scan's buffers. All zero bytes are valid.
pub struct Inspector {
    words: [usize; COPIED / WORD],
    /// An address and its attributes, for each page of a window.
    pages: [[usize; 2]; 4 * MIB / (4 * KIB)],
}

impl Inspector {
    /// One step of a scan.
    pub fn open<R>(&mut self, work: impl FnOnce(&mut Memory<'_>) -> R) -> R {
        let (readable, window) = (Span::EMPTY, Span::EMPTY);
        quietly(|| work(&mut Memory { inspector: self, readable, window, effort: 0 }))
    }
}

/// The memory, during one step.
pub struct Memory<'a> {
    inspector: &'a mut Inspector,
    /// The last region that was found to be a root, and the pages that the inspector describes.
    readable: Span,
    window: Span,
    effort: usize,
}

impl Memory<'_> {
    /// The pages from that of `at` on that are in one state, and whether they may hold pointers.
    fn region(&mut self, at: Addr) -> Option<(Span, bool)> {
        if self.readable.contains(at) {
            return Some((self.readable, true));
        }
        let mut info = MEMORY_BASIC_INFORMATION::default();
        self.effort += CALL_EFFORT;
        // SAFETY: writes only `info`.
        (unsafe { VirtualQuery(at.ptr(), &mut info, size_of_val(&info)) } != 0).then_some(())?;
        // A guard page, or uncached memory, has a further bit and so matches none of these.
        let is_root = info.State == MEM_COMMIT
            && match info.Protect {
                PAGE_READWRITE | PAGE_EXECUTE_READWRITE => {
                    matches!(info.Type, MEM_PRIVATE | MEM_IMAGE)
                }
                PAGE_WRITECOPY | PAGE_EXECUTE_WRITECOPY => info.Type == MEM_IMAGE,
                PAGE_READONLY => info.Type == MEM_PRIVATE,
                _ => false,
            };
        let region = Span::new(Addr::of(info.BaseAddress), info.RegionSize);
        if is_root {
            self.readable = region;
        }
        Some((region, is_root))
    }

    /// The part from `from` on of the lowest region that ends after it and may hold pointers.
    pub fn next_root(&mut self, mut from: Addr) -> Option<Span> {
        loop {
            match self.region(from)? {
                (region, true) => return Some(Span::between(from, region.end())),
                (region, false) => from = region.end(),
            }
        }
    }

    /// The first run of `span` that is in the working set, or an empty one before which none is.
    fn first_run(&mut self, span: Span) -> Span {
        const { assert!(size_of::<PSAPI_WORKING_SET_EX_INFORMATION>() == 2 * WORD) };
        let (page, pages) = (page_size(), &mut self.inspector.pages);
        if !self.window.contains(span.start) {
            let all = span.outer(page);
            self.window = all.head(all.len.min(pages.len() * page));
            let asked = &mut pages[..self.window.len / page];
            for (entry, piece) in asked.iter_mut().zip(self.window.pieces(page)) {
                // If the call fails, every page counts.
                *entry = [piece.start.bits(), 1];
            }
            self.effort += CALL_EFFORT + 256 * asked.len();
            let len = size_of_val(asked) as u32;
            // SAFETY: writes only `asked`.
            unsafe { K32QueryWorkingSetEx(GetCurrentProcess(), asked.as_mut_ptr().cast(), len) };
        }
        let span = span.overlap(self.window);
        let is_valid = |piece: &Span| pages[(piece.start - self.window.start) / page][1] & 1 != 0;
        let run = span.pieces(page).skip_while(|it| !is_valid(it)).take_while(is_valid);
        run.take(COPIED / page).reduce(Span::hull).unwrap_or(span.tail(0))
    }

    /// Shows `visit` the aligned words of a front part of `span`, but for pages that are unreadable
    /// or outside the working set, and returns where that part ends. Never faults.
    pub fn read(&mut self, span: Span, visit: &mut dyn FnMut(Addr, &[usize])) -> Addr {
        let words = span.inner(WORD);
        let reached = match self.region(words.start).filter(|_| !words.is_empty()) {
            None => span.end(),
            Some((region, false)) => region.end(),
            Some((region, true)) => {
                let run = self.first_run(words.overlap(region));
                if !run.is_empty() && !self.show(run, visit) {
                    run.pieces(page_size()).for_each(|page| _ = self.show(page, visit));
                }
                run.end()
            }
        };
        if reached >= words.end() { span.end() } else { reached }
    }

    pub fn reads_anywhere(&mut self) -> bool {
        true
    }

    /// A clock's reading, for statistics alone.
    pub fn nanoseconds(&mut self) -> Option<u64> {
        // SAFETY: no arguments, no effects.
        Some(unsafe { GetTickCount64() } * 1_000_000)
    }

    fn show(&mut self, part: Span, visit: &mut dyn FnMut(Addr, &[usize])) -> bool {
        let words = &mut self.inspector.words[..part.len / WORD];
        let (from, into) = (part.start.ptr(), words.as_mut_ptr().cast());
        self.effort += CALL_EFFORT + part.len;
        // SAFETY: writes only `words`.
        let done = unsafe { ReadProcessMemory(GetCurrentProcess(), from, into, part.len, &mut 0) };
        if done != 0 {
            visit(part.start, words);
        }
        done != 0
    }

    /// What this step's calls have cost, as the bytes that could have been scanned instead.
    pub fn effort(&self) -> usize {
        self.effort
    }

    /// Pages that the system has trimmed from the working set are missed.
    pub fn is_complete(&self) -> bool {
        false
    }
}
