//! The system calls of one step: which may be made, their descriptors, and their cost.

use super::sandbox;
use crate::addr::{Addr, KIB, Span};
use crate::os::{is_only_thread, page_size, syscall};
use core::ffi::{CStr, c_int, c_long};

/// Bytes that are scanned in the time of a plain call, and of opening and closing a file.
const CALL_EFFORT: usize = 6 * KIB;
const FILE_EFFORT: usize = 24 * KIB;
/// The top of the kernel's first table of descriptors. With threads, a longer one takes milliseconds.
const ASIDE: usize = 60;

/// The ways to ask whether a page is readable, best first, each with its advice.
pub const PROBES: [(Means, c_int); 2] =
    [(Means::PROBE, libc::MADV_POPULATE_READ), (Means::TOUCH, libc::MADV_POPULATE_WRITE)];

/// A set of ways to ask the kernel.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Means(pub u16);

impl Means {
    pub const NONE: Self = Self(0);
    /// `PROCMAP_QUERY`, or the text of `maps`.
    pub const QUERY: Self = Self(1);
    pub const TEXT: Self = Self(2);
    /// `PAGEMAP_SCAN`, the entries of `pagemap`, or `mincore`.
    pub const SCAN: Self = Self(4);
    pub const ENTRIES: Self = Self(8);
    pub const MINCORE: Self = Self(16);
    /// `process_vm_readv`, the file `mem`, or `MADV_POPULATE_READ` before a plain read.
    pub const READV: Self = Self(32);
    pub const MEM: Self = Self(64);
    pub const PROBE: Self = Self(128);
    /// `MADV_POPULATE_WRITE` before a plain read. Every sandbox must bear it, as the heap uses it,
    /// but it costs memory, and so serves only for static data.
    pub const TOUCH: Self = Self(256);

    pub const ALL: Self = Self(511);
    /// What takes only calls that the loader makes too.
    pub const FILES: Self = Self(Self::TEXT.0 | Self::ENTRIES.0 | Self::MEM.0);

    pub const fn with(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub const fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

/// No allowed means gave an answer.
pub struct Unknown;

#[derive(Clone, Copy)]
pub enum File {
    Maps,
    Pagemap,
    Mem,
    Status,
}

impl File {
    /// `self` is empty once the main thread has exited, but Linux before 3.17 has nothing else.
    fn paths(self) -> [&'static CStr; 2] {
        match self {
            Self::Maps => [c"/proc/thread-self/maps", c"/proc/self/maps"],
            Self::Pagemap => [c"/proc/thread-self/pagemap", c"/proc/self/pagemap"],
            Self::Mem => [c"/proc/thread-self/mem", c"/proc/self/mem"],
            Self::Status => [c"/proc/thread-self/status", c"/proc/self/status"],
        }
    }
}

pub struct Kernel {
    means: Means,
    missing: Means,
    files: [Option<Result<u32, c_int>>; 4],
    thread: Option<usize>,
    has_probed: bool,
    is_unfiltered: bool,
    effort: usize,
}

impl Kernel {
    pub fn new(allowed: Means, missing: Means) -> Self {
        let means = allowed.without(missing);
        Self {
            means,
            missing,
            files: [None; _],
            thread: None,
            has_probed: false,
            is_unfiltered: allowed == Means::ALL,
            effort: 0,
        }
    }

    pub fn is_unfiltered(&self) -> bool {
        self.is_unfiltered
    }

    pub fn allows(&self, means: Means) -> bool {
        self.means.0 & means.0 != 0
    }

    /// Does without `means` for this step, and for good if the kernel lacks it.
    pub fn give_up(&mut self, means: Means, error: c_int) {
        self.means = self.means.without(means);
        if matches!(error, libc::ENOSYS | libc::ENOTTY) {
            self.missing.0 |= means.0;
        }
    }

    pub fn missing(&self) -> Means {
        self.missing
    }

    pub fn effort(&self) -> usize {
        self.effort
    }

    pub fn charge(&mut self, effort: usize) {
        self.effort = self.effort.saturating_add(effort);
    }

    /// # Safety
    /// As the call's manual page says.
    pub unsafe fn call<const N: usize>(
        &mut self,
        number: c_long,
        arguments: [usize; N],
    ) -> Result<usize, c_int> {
        // A signal handler may have installed a filter in the middle of this step.
        if number != libc::SYS_madvise && sandbox::is_filtered() {
            return Err(libc::EPERM);
        }
        self.charge(CALL_EFFORT);
        // SAFETY: the caller's promise.
        unsafe { syscall(number, arguments) }
    }

    pub fn descriptor(&mut self, file: File) -> Result<usize, c_int> {
        let opened = self.files[file as usize].unwrap_or_else(|| {
            let [path, older] = file.paths();
            self.open(path).or_else(|e| if e == libc::ENOENT { self.open(older) } else { Err(e) })
        });
        self.files[file as usize] = Some(opened);
        opened.map(|descriptor| descriptor as usize)
    }

    fn open(&mut self, path: &CStr) -> Result<u32, c_int> {
        self.charge(FILE_EFFORT);
        let (path, flags) = (path.as_ptr().expose_provenance(), libc::O_RDONLY | libc::O_CLOEXEC);
        // SAFETY: a C string.
        unsafe { self.call(libc::SYS_openat, [libc::AT_FDCWD as usize, path, flags as usize]) }
            .map(|descriptor| self.set_aside(descriptor) as u32)
    }

    /// Another thread may count on the lowest free number, or `dup2` onto it.
    fn set_aside(&mut self, descriptor: usize) -> usize {
        if descriptor >= ASIDE || !self.is_unfiltered || is_only_thread() {
            return descriptor;
        }
        let arguments = [descriptor, libc::F_DUPFD_CLOEXEC as usize, ASIDE];
        // SAFETY: ours.
        unsafe {
            let copy = self.call(libc::SYS_fcntl, arguments);
            copy.inspect(|_| _ = self.call(libc::SYS_close, [descriptor])).unwrap_or(descriptor)
        }
    }

    pub fn read_at(&mut self, file: File, into: &mut [u8], offset: usize) -> Result<usize, c_int> {
        let (descriptor, start) = (self.descriptor(file)?, into.as_mut_ptr().expose_provenance());
        // SAFETY: writes only `into`.
        unsafe { self.call(libc::SYS_pread64, [descriptor, start, into.len(), offset]) }
    }

    /// `process_vm_readv`, on this thread: the process's own number may be that of one that has exited.
    pub fn read_memory(&mut self, from: usize, into: &mut [u8]) -> Result<usize, c_int> {
        // SAFETY: no arguments, no effects.
        let thread = self.thread.map_or_else(|| unsafe { self.call(libc::SYS_gettid, []) }, Ok)?;
        self.thread = Some(thread);
        let vectors = [[into.as_mut_ptr().expose_provenance(), into.len()], [from, into.len()]];
        let [local, remote] = vectors.each_ref().map(|it| it.as_ptr().expose_provenance());
        // SAFETY: writes only `into`.
        unsafe { self.call(libc::SYS_process_vm_readv, [thread, local, 1, remote, 1, 0]) }
    }

    pub fn can_copy(&mut self) -> bool {
        self.allows(Means::READV) || self.allows(Means::MEM) && self.descriptor(File::Mem).is_ok()
    }

    /// The means by which [`Self::is_readable`] tells anything. Emulators accept any advice, and
    /// old kernels and some filters refuse these.
    pub fn probe(&mut self) -> Option<Means> {
        loop {
            let (means, _) = PROBES.into_iter().find(|probe| self.allows(probe.0))?;
            let [here, nowhere] = [Addr::of(self), Addr::NULL].map(|at| Span::new(at, 1));
            if self.has_probed || self.is_readable(here) && !self.is_readable(nowhere) {
                self.has_probed = true;
                return Some(means);
            }
            self.give_up(means, libc::EAGAIN);
        }
    }

    /// Whether any memory may be probed, and not just static data.
    pub fn can_probe(&mut self) -> bool {
        self.allows(Means::PROBE) && self.probe() == Some(Means::PROBE)
    }

    pub fn is_readable(&mut self, span: Span) -> bool {
        let probe = PROBES.into_iter().find(|probe| self.allows(probe.0));
        let Some((_, advice)) = probe.filter(|probe| !sandbox::forbids(probe.0)) else {
            return false;
        };
        let pages = span.outer(page_size());
        self.charge(pages.len / 16);
        let arguments = [pages.start.bits(), pages.len, advice as usize];
        // SAFETY: changes no contents.
        unsafe { self.call(libc::SYS_madvise, arguments) }.is_ok()
    }

    /// Shows `visit` each line of a file until it says to stop. One that is longer than `buffer`
    /// is cut short.
    pub fn each_line(
        &mut self,
        file: File,
        buffer: &mut [u8],
        visit: &mut dyn FnMut(&[u8]) -> bool,
    ) -> Result<(), c_int> {
        let (descriptor, mut kept, mut is_cut) = (self.descriptor(file)?, 0, false);
        let result = 'file: loop {
            let room = &mut buffer[kept..];
            let arguments = [descriptor, room.as_mut_ptr().expose_provenance(), room.len()];
            // SAFETY: writes only `room`.
            let len = match unsafe { self.call(libc::SYS_read, arguments) } {
                Ok(len @ 1..) => kept + len,
                other => break other.map(drop),
            };
            // The kernel formats a byte in the time that we scan about sixty.
            self.charge(64 * (len - kept));
            let mut start = 0;
            while let Some(line) = buffer[start..len].iter().position(|&byte| byte == b'\n') {
                if !core::mem::take(&mut is_cut) && !visit(&buffer[start..start + line]) {
                    break 'file Ok(());
                }
                start += line + 1;
            }
            kept = len - start;
            if kept == buffer.len() {
                if !core::mem::replace(&mut is_cut, true) && !visit(buffer) {
                    break Ok(());
                }
                kept = 0;
            }
            buffer.copy_within(start..start + kept, 0);
        };
        // The next reader starts from the top, and seeking is not among the loader's calls.
        self.close(file as usize);
        result
    }

    fn close(&mut self, index: usize) {
        if let Some(Ok(descriptor)) = self.files[index].take() {
            // SAFETY: ours.
            let _ = unsafe { self.call(libc::SYS_close, [descriptor as usize]) };
        }
    }
}

impl Drop for Kernel {
    fn drop(&mut self) {
        (0..self.files.len()).for_each(|index| self.close(index));
    }
}
