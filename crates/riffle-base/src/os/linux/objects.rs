//! The loaded objects and their dynamic symbols.
//!
//! `dlsym` would not do. It may allocate, it clears the program's `dlerror`, it needs a handle from
//! `dlopen`, of which a static link warns, and it does not say where a symbol's entry lies.

use super::symbols::{Name, Symbols, dynamic_entries};
use super::syscall::syscall;
use crate::addr::{Addr, Span};
use crate::os::page_size;
use core::ffi::{CStr, c_int, c_void};
use core::ops::Range;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use core::{ptr, slice};
use libc::{Elf64_Phdr, dl_phdr_info};

const DT_NEEDED: usize = 1;
const DT_PLTRELSZ: usize = 2;
const DT_RELA: usize = 7;
const DT_RELASZ: usize = 8;
const DT_SONAME: usize = 14;
const DT_JMPREL: usize = 23;
const DT_FLAGS_1: usize = 0x6fff_fffb;
const DF_1_NODELETE: usize = 8;

/// The program, or a shared library.
#[derive(Clone, Copy)]
pub struct Object<'a> {
    /// What the loader added to the addresses in the file.
    bias: usize,
    segments: &'a [Elf64_Phdr],
    is_program: bool,
    dynamic: *const [usize; 2],
    symbols: Symbols,
}

/// A definition in an object's table of dynamic symbols.
#[derive(Clone, Copy)]
struct Symbol<'a> {
    bias: usize,
    value: &'a AtomicUsize,
}

/// Shows `visit` each object in the order of loading, until it gives a result. For those loaded
/// with the program that is also the order in which symbols are looked up. Hold no lock.
pub fn find_object<R>(mut visit: impl FnMut(Object<'_>) -> Option<R>) -> Option<R> {
    type Visit<'a> = &'a mut dyn FnMut(&dl_phdr_info) -> bool;
    unsafe extern "C" fn each(info: *mut dl_phdr_info, _: usize, visit: *mut c_void) -> c_int {
        // SAFETY: the loader's record, and what is passed below.
        unsafe { (*visit.cast::<Visit>())(&*info).into() }
    }
    let (mut found, mut is_first) = (None, true);
    let mut until_found: Visit = &mut |info| {
        found = Object::new(info, core::mem::take(&mut is_first)).and_then(&mut visit);
        found.is_some()
    };
    // SAFETY: `each` gets the closure that it expects. Nothing is unloaded meanwhile.
    unsafe { libc::dl_iterate_phdr(Some(each), (&raw mut until_found).cast()) };
    found
}

impl<'a> Object<'a> {
    fn new(info: &'a dl_phdr_info, is_program: bool) -> Option<Self> {
        // A static program allocates before it has noted its own headers.
        if info.dlpi_phdr.is_null() {
            return None;
        }
        let bias = info.dlpi_addr as usize;
        // SAFETY: the loader's promise.
        let segments = unsafe { slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into()) };
        let dynamic = segments.iter().find(|segment| segment.p_type == libc::PT_DYNAMIC);
        let dynamic = dynamic.map_or(0, |segment| bias.wrapping_add(segment.p_vaddr as usize));
        let dynamic = ptr::with_exposed_provenance(dynamic);
        // SAFETY: its dynamic section, which is loaded.
        let symbols = unsafe { Symbols::new(bias, dynamic) };
        Some(Self { bias, segments, is_program, dynamic, symbols })
    }

    fn extent(&self, segment: &Elf64_Phdr) -> Range<usize> {
        let start = self.bias.wrapping_add(segment.p_vaddr as usize);
        start..start + segment.p_memsz as usize
    }

    fn segment_at(&self, address: usize) -> Option<&'a Elf64_Phdr> {
        let mut loaded = self.segments.iter().filter(|segment| segment.p_type == libc::PT_LOAD);
        loaded.find(|segment| self.extent(segment).contains(&address))
    }

    /// Whether `address` is in its code or data.
    pub fn contains(&self, address: usize) -> bool {
        self.segment_at(address).is_some()
    }

    /// Its variables, but for thread-local ones.
    pub(super) fn writable_segments(&self) -> impl Iterator<Item = Span> {
        let is_data = |it: &&Elf64_Phdr| it.p_type == libc::PT_LOAD && it.p_flags & libc::PF_W != 0;
        let extents = self.segments.iter().filter(is_data).map(|segment| self.extent(segment));
        extents.map(|extent| Span::new(Addr::new(extent.start), extent.len()))
    }

    /// The room that its thread-local variables take.
    pub(super) fn thread_local_len(&self) -> usize {
        let segment = self.segments.iter().find(|segment| segment.p_type == libc::PT_TLS);
        segment.map_or(0, |it| it.p_memsz.next_multiple_of(it.p_align.max(16)) as usize)
    }

    pub(super) fn is_program(&self) -> bool {
        self.is_program
    }

    /// Whether this code is part of it.
    pub fn is_ours(&self) -> bool {
        static HERE: u8 = 0;
        self.contains((&raw const HERE).addr())
    }

    /// musl's library is its loader too, and its name varies with the distribution.
    pub fn is_libc(&self) -> bool {
        match cfg!(target_env = "musl") {
            true => self.definition(c"__dls3").is_some(),
            false => self.soname() == Some(c"libc.so.6"),
        }
    }

    /// Whether no `dlclose` can remove it.
    pub fn is_permanent(&self) -> bool {
        cfg!(target_env = "musl")
            || self.is_program
            || self.values(DT_FLAGS_1).any(|flags| flags & DF_1_NODELETE != 0)
    }

    /// The values that the dynamic section has for `tag`.
    fn values(&self, tag: usize) -> impl Iterator<Item = usize> + use<'a> {
        // SAFETY: as in `new`.
        let entries = unsafe { dynamic_entries(self.dynamic) };
        entries.filter(move |entry| entry[0] == tag).map(|entry| entry[1])
    }

    fn string(&self, offset: usize) -> &'a CStr {
        // SAFETY: every caller has the offset from this object's own tables.
        unsafe { self.symbols.string(offset) }
    }

    /// The name by which others need it.
    pub fn soname(&self) -> Option<&'a CStr> {
        self.values(DT_SONAME).next().map(|offset| self.string(offset))
    }

    /// The libraries that it needs.
    pub fn needed(&self) -> impl Iterator<Item = &'a CStr> {
        self.values(DT_NEEDED).map(|offset| self.string(offset))
    }

    /// Its dynamic symbols.
    pub fn table(&self) -> &Symbols {
        &self.symbols
    }

    /// Its definitions of `name`: one for each version.
    fn symbols(&self, name: &CStr) -> impl Iterator<Item = Symbol<'a>> {
        self.symbols.entries(Name::new(name.to_bytes())).map(|entry| {
            // SAFETY: an entry of the symbol table, which is aligned.
            let value = unsafe { &*(&raw const (*entry).st_value).cast::<AtomicUsize>() };
            Symbol { bias: self.bias, value }
        })
    }

    /// The address of its definition of `name`.
    pub fn definition(&self, name: &CStr) -> Option<usize> {
        self.symbols(name).next().map(Symbol::address)
    }

    /// The address of the default version of `name`, a function that is no IFUNC.
    pub fn current_definition(&self, name: &CStr) -> Option<usize> {
        self.symbols.function(Name::new(name.to_bytes()), || 0)
    }

    /// Makes later look-ups of `names` that reach this object find what `target` gives for each
    /// name and definition. Changes nothing where the system forbids it.
    ///
    /// # Safety
    /// Each pair of functions is interchangeable, the new ones are never unloaded, and no other
    /// thread is doing this.
    pub unsafe fn redirect(&self, names: &[&CStr], target: &dyn Fn(&CStr, usize) -> Option<usize>) {
        let entries = names.iter().flat_map(|name| self.symbols(name));
        let places = entries.map(|symbol| symbol.value.as_ptr().addr());
        let (first, last) = places.fold((usize::MAX, 0), |(a, b), at| (a.min(at), b.max(at)));
        let Some(segment) = self.segment_at(first) else { return };
        let access_for = |flag, access| if segment.p_flags & flag != 0 { access } else { 0 };
        let usual = libc::PROT_READ
            | access_for(libc::PF_W, libc::PROT_WRITE)
            | access_for(libc::PF_X, libc::PROT_EXEC);
        let start = first & !(page_size() - 1);
        let protect = |access: c_int| {
            // SAFETY: the pages keep all the access that they had, so code on them can run.
            unsafe { syscall(libc::SYS_mprotect, [start, last + 8 - start, access as usize]) }
        };
        if protect(usual | libc::PROT_WRITE).is_err() {
            return;
        }
        for name in names {
            for symbol in self.symbols(name) {
                let Some(address) = target(name, symbol.address()) else { continue };
                symbol.value.store(address.wrapping_sub(self.bias), Relaxed);
            }
        }
        let _ = protect(usual);
    }

    /// Makes later look-ups of `names` pass this object by, unless the system forbids it.
    ///
    /// # Safety
    /// No other thread is doing this.
    pub unsafe fn withdraw(&self, names: &[&CStr]) {
        // SAFETY: the caller's promise. The loader takes a value of zero for no definition.
        unsafe { self.redirect(names, &|_, _| Some(self.bias)) }
    }

    /// Shows `choose` the name and address of each function that the loader has bound for this
    /// object, and binds it to the address that comes back, if any.
    ///
    /// # Safety
    /// As for [`Self::redirect`].
    pub unsafe fn rebind(&self, choose: &dyn Fn(&CStr, usize) -> Option<usize>) {
        // GLOB_DAT and JUMP_SLOT.
        const KINDS: [u32; 2] = if cfg!(target_arch = "x86_64") { [6, 7] } else { [1025, 1026] };
        let tables = [(DT_RELA, DT_RELASZ), (DT_JMPREL, DT_PLTRELSZ)].into_iter().filter_map(
            |(tag, len)| {
                let at = self.values(tag).next()?;
                // The loader adds the bias in place, unless the section is read-only.
                let at = if self.contains(at) { at } else { self.bias.wrapping_add(at) };
                let count = self.values(len).next()? / size_of::<[usize; 3]>();
                // SAFETY: the table has that many entries.
                (count > 0).then(|| unsafe {
                    slice::from_raw_parts(ptr::with_exposed_provenance::<[usize; 3]>(at), count)
                })
            },
        );
        let page_of = |address: usize| address & !(page_size() - 1);
        let sealed = self.segments.iter().find(|segment| segment.p_type == libc::PT_GNU_RELRO);
        let sealed =
            sealed.map(|it| self.extent(it)).map_or(0..0, |it| page_of(it.start)..page_of(it.end));
        for [offset, info, _] in
            tables.flatten().copied().filter(|entry| KINDS.contains(&(entry[1] as u32)))
        {
            let at = self.bias.wrapping_add(offset);
            // SAFETY: a relocation names a symbol, and a word that is writable unless it is sealed.
            unsafe {
                let name = self.symbols.name(info >> 32);
                let place = AtomicUsize::from_ptr(ptr::with_exposed_provenance_mut(at));
                let Some(address) = choose(name, place.load(Relaxed)) else { continue };
                let protect = |access: c_int| {
                    !sealed.contains(&at)
                        || syscall(libc::SYS_mprotect, [page_of(at), 1, access as usize]).is_ok()
                };
                if protect(libc::PROT_READ | libc::PROT_WRITE) {
                    place.store(address, Relaxed);
                    protect(libc::PROT_READ);
                }
            }
        }
    }
}

impl Symbol<'_> {
    fn address(self) -> usize {
        self.bias.wrapping_add(self.value.load(Relaxed))
    }
}
