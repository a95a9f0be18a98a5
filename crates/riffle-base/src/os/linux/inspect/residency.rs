//! Which pages are in use: written by the process, and in memory or swapped out.

use super::copy::Buffer;
use super::kernel::{File, Kernel, Means, Unknown};
use crate::addr::{Addr, KIB, MIB, Span};
use crate::os::page_size;
use core::ffi::c_int;

/// `struct pm_scan_arg`, from Linux 6.7.
#[derive(Default)]
#[repr(C)]
struct Scan {
    size: usize,
    flags: usize,
    start: usize,
    end: usize,
    reached: usize,
    regions: usize,
    regions_len: usize,
    max_pages: usize,
    inverted: usize,
    all_of: usize,
    any_of: usize,
    reported: usize,
}

const PAGEMAP_SCAN: usize = 0xc060_6610;
const FILE: usize = 1 << 2;
const ZERO: usize = 1 << 5;
const PRESENT_OR_SWAPPED: usize = 1 << 3 | 1 << 4;
/// A page that `userfaultfd` protects from writes seems swapped even if it is missing, and then reading
/// it waits for the program. It has neither of these.
const PRESENT_OR_WRITTEN: usize = 1 << 3 | 1 << 1;

const RUNS: usize = 256;
/// A span that starts this near to the last window is taken for one of a series.
const NEAR: usize = 128 * KIB;
const LOOK_AHEAD: usize = MIB;
/// Bounds a call's time even where every page is mapped but none is in use.
const LONGEST_JUMP: usize = 4096 * MIB;

/// Where each page must be asked about, that ends after so long a stretch with none in use. Else a vast
/// reservation would make scans too dear to be frequent.
const LONGEST_WALK: usize = 4096 * MIB;

/// The runs of pages in use within a window of addresses.
pub struct Residency {
    window: Span,
    runs: [Span; RUNS],
    count: usize,
    /// What has been walked up to now without finding a page in use.
    walked: Span,
    /// The mapping that was listed last. Any other span is a block, and so no part of a file.
    pub root: Span,
}

impl Residency {
    pub fn forget(&mut self) {
        self.window = Span::EMPTY;
    }

    /// The first run in `span`, or an empty one past its start before which there is none.
    pub fn first_run(
        &mut self,
        kernel: &mut Kernel,
        buffer: &mut Buffer,
        span: Span,
    ) -> Result<Span, Unknown> {
        if !self.window.contains(span.start) {
            if self.walked.end() == span.start && self.walked.len >= LONGEST_WALK {
                return Err(Unknown);
            }
            self.refill(kernel, buffer, span.outer(page_size()))?;
        }
        let runs = &self.runs[..self.count];
        let run = runs.get(runs.partition_point(|run| run.end() <= span.start));
        Ok(match run.filter(|run| run.start < span.end()) {
            Some(run) => run.overlap(span),
            None => Span::new(self.window.end().min(span.end()), 0),
        })
    }

    fn refill(
        &mut self,
        kernel: &mut Kernel,
        buffer: &mut Buffer,
        pages: Span,
    ) -> Result<(), Unknown> {
        let is_series = Span::new(self.window.end(), NEAR).contains(pages.start);
        let wide = if is_series { pages.head(pages.len.max(LOOK_AHEAD)) } else { pages };
        for means in [Means::SCAN, Means::ENTRIES, Means::MINCORE] {
            if !kernel.allows(means) {
                continue;
            }
            let mut ask = |pages| {
                (self.count, self.window) = (0, Span::EMPTY);
                match means {
                    Means::SCAN => self.scan(kernel, buffer, pages),
                    Means::ENTRIES => self.read_entries(kernel, buffer, pages),
                    _ => self.ask_mincore(kernel, buffer, pages),
                }
            };
            // Looking ahead fails at the end of the address space, and for `mincore` at any hole.
            let narrow = |error| if wide == pages { Err(error) } else { Ok(pages) };
            match ask(wide).or_else(|error| ask(narrow(error)?)) {
                Ok(end) if end > pages.start => {
                    self.window = Span::between(pages.start, end);
                    self.walked = match means == Means::SCAN || self.count > 0 {
                        true => Span::EMPTY,
                        false if self.walked.end() == pages.start => self.walked.hull(self.window),
                        false => self.window,
                    };
                    return Ok(());
                }
                // A part is not mapped, or no longer. That says nothing of other spans.
                Ok(_) | Err(libc::EFAULT | libc::ENOMEM) => {}
                Err(error) => kernel.give_up(means, error),
            }
        }
        Err(Unknown)
    }

    /// Adds pages, unless there is no room.
    fn push(&mut self, pages: Span) -> bool {
        match self.runs[..self.count].last_mut() {
            Some(last) if last.end() == pages.start => last.len += pages.len,
            _ if self.count == RUNS => return false,
            _ => {
                self.runs[self.count] = pages;
                self.count += 1;
            }
        }
        true
    }

    /// Adds the pages from `start` on that are in use, and returns how far it got.
    fn push_each(&mut self, start: Addr, in_use: impl ExactSizeIterator<Item = bool>) -> Addr {
        let (page, count) = (page_size(), in_use.len());
        let mut used = in_use.enumerate().filter(|it| it.1).map(|it| start + it.0 * page);
        used.find(|&at| !self.push(Span::new(at, page))).unwrap_or(start + count * page)
    }

    fn scan(&mut self, kernel: &mut Kernel, into: &mut Buffer, pages: Span) -> Result<Addr, c_int> {
        // To tell a file's page, the kernel looks at each one's record.
        let unwanted = if self.root.contains(pages.start) { FILE | ZERO } else { ZERO };
        let mut scan = Scan {
            size: size_of::<Scan>(),
            start: pages.start.bits(),
            end: pages.start.bits() + pages.len.min(LONGEST_JUMP),
            regions: into.0.as_mut_ptr().expose_provenance(),
            regions_len: RUNS,
            max_pages: 4096,
            inverted: unwanted,
            all_of: unwanted,
            any_of: PRESENT_OR_SWAPPED,
            reported: PRESENT_OR_WRITTEN,
            ..Scan::default()
        };
        let file = kernel.descriptor(File::Pagemap)?;
        let arguments = [file, PAGEMAP_SCAN, (&raw mut scan).expose_provenance()];
        // SAFETY: writes only `scan`, and three words for each region.
        let count = unsafe { kernel.call(libc::SYS_ioctl, arguments) }?;
        kernel.charge(12 * KIB);
        for &[start, end, kinds] in into.0.as_chunks().0.iter().take(count) {
            if kinds != 0 {
                self.push(Span::between(Addr::new(start), Addr::new(end)));
            }
            kernel.charge((end - start) / 32);
            scan.reached = scan.reached.max(end);
        }
        Ok(Addr::new(scan.reached))
    }

    fn read_entries(
        &mut self,
        kernel: &mut Kernel,
        into: &mut Buffer,
        pages: Span,
    ) -> Result<Addr, c_int> {
        const PRESENT: usize = 1 << 63;
        const SWAPPED: usize = 1 << 62;
        const PROTECTED: usize = 1 << 57;
        const FILE_OR_GUARD: usize = 1 << 61 | 1 << 58;
        let page = page_size();
        let wanted = (pages.len / page).min(into.0.len());
        let offset = pages.start.bits() / page * 8;
        let count = kernel.read_at(File::Pagemap, &mut into.bytes()[..8 * wanted], offset)? / 8;
        kernel.charge(32 * count);
        let is_used = |entry: &usize| {
            (entry & PRESENT != 0 || entry & (SWAPPED | PROTECTED) == SWAPPED)
                && entry & FILE_OR_GUARD == 0
        };
        Ok(self.push_each(pages.start, into.0[..count].iter().map(is_used)))
    }

    /// This misses what is swapped out, and counts a file's cached pages.
    fn ask_mincore(
        &mut self,
        kernel: &mut Kernel,
        into: &mut Buffer,
        pages: Span,
    ) -> Result<Addr, c_int> {
        let (page, into) = (page_size(), into.bytes());
        let count = (pages.len / page).min(into.len());
        let arguments = [pages.start.bits(), count * page, into.as_mut_ptr().expose_provenance()];
        // SAFETY: writes a byte for each page.
        unsafe { kernel.call(libc::SYS_mincore, arguments) }?;
        kernel.charge(8 * count);
        Ok(self.push_each(pages.start, into[..count].iter().map(|byte| byte & 1 != 0)))
    }
}
