//! Which loaded file holds an address, and where its unwinding tables and build ID are.

use super::identity::executable;
use super::{auxiliary_value, is_readable};
use crate::addr::{Addr, Span, round_up};
use crate::system::Module;
use core::ffi::{CStr, c_char};
use libc::{Elf64_Ehdr, Elf64_Phdr};

/// A loaded file. It is good for as long as the file stays loaded.
pub struct Object {
    pub(super) start: Addr,
    pub(super) end: Addr,
    /// What was added to the addresses in the file.
    pub(super) bias: usize,
    pub(super) path: *const c_char,
    pub eh_frame_hdr: Addr,
    /// Where the loader keeps its record of it.
    pub(super) record: usize,
}

impl Object {
    pub fn holding(at: Addr) -> Option<Self> {
        super::loader::object_holding(at)
    }

    pub fn own() -> Option<Self> {
        Self::holding(Addr::of(Self::own as *const ()))
    }

    pub fn contains(&self, at: Addr) -> bool {
        (self.start..self.end).contains(&at)
    }

    /// Tells it from a file that was loaded at the same address before.
    pub fn stamp(&self) -> usize {
        self.record ^ self.eh_frame_hdr.bits().rotate_left(16)
    }

    /// Empty for the executable. The loader keeps it on the heap, which may be damaged.
    fn path(&self) -> &'static [u8] {
        let path = self.path;
        // SAFETY: a C string.
        if is_readable(Addr::of(path)) { unsafe { CStr::from_ptr(path) }.to_bytes() } else { b"?" }
    }

    pub fn is_executable(&self) -> bool {
        self.path().is_empty()
    }

    /// Whether all of it is the allocator, rather than a program that has the allocator linked in.
    pub fn is_libriffle(&self) -> bool {
        let name = self.path().rsplit(|&byte| byte == b'/').next();
        name.is_some_and(|name| name.starts_with(b"libriffle"))
    }

    fn segments(&self) -> &'static [Elf64_Phdr] {
        // SAFETY: the auxiliary vector names the executable's headers, and a library's follow its
        // file header in its first page.
        unsafe {
            let (first, count) = if self.is_executable() {
                let first = Addr::new(auxiliary_value(libc::AT_PHDR));
                (first, auxiliary_value(libc::AT_PHNUM))
            } else if is_readable(self.start) && *self.start.ptr::<[u8; 4]>() == *b"\x7fELF" {
                let header = &*self.start.ptr::<Elf64_Ehdr>();
                (self.start + header.e_phoff as usize, header.e_phnum.into())
            } else {
                return &[];
            };
            if is_readable(first) { core::slice::from_raw_parts(first.ptr(), count) } else { &[] }
        }
    }

    fn spans(&self, kind: u32) -> impl Iterator<Item = Span> {
        let bias = self.bias;
        self.segments().iter().filter(move |segment| segment.p_type == kind).map(move |segment| {
            let start = bias.wrapping_add(segment.p_vaddr as usize);
            Span::new(Addr::new(start), segment.p_filesz as usize)
        })
    }

    /// From `at` to the end of the segment that holds it.
    pub fn bytes_from(&self, at: Addr) -> Option<&'static [u8]> {
        let segment = self.spans(libc::PT_LOAD).find(|segment| segment.contains(at))?;
        // SAFETY: the loader has mapped the segment.
        is_readable(at)
            .then(|| unsafe { core::slice::from_raw_parts(at.ptr(), segment.end() - at) })
    }

    fn build_id(&self) -> Option<&'static [u8]> {
        const NT_GNU_BUILD_ID: usize = 3;
        self.spans(libc::PT_NOTE).find_map(|span| {
            let mut notes = self.bytes_from(span.start)?.get(..span.len)?;
            loop {
                let ([name_len, len, kind], _) = notes.get(..12)?.as_chunks::<4>() else {
                    return None;
                };
                let [name_len, len, kind] =
                    [name_len, len, kind].map(|word| u32::from_ne_bytes(*word) as usize);
                let (name, rest) = notes[12..].split_at_checked(round_up(name_len, 4))?;
                if kind == NT_GNU_BUILD_ID && name == b"GNU\0" {
                    return rest.get(..len);
                }
                notes = rest.get(round_up(len, 4)..)?;
            }
        })
    }
}

pub fn module_at(at: Addr) -> Option<Module> {
    let object = Object::holding(at)?;
    Some(Module {
        path: if object.is_executable() { executable()? } else { object.path() },
        bias: object.bias,
        build_id: object.build_id().unwrap_or_default(),
    })
}
