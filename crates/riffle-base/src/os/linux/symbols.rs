//! A loaded object's dynamic symbols.
//!
//! With LTO, nothing here calls the C library or needs a relocation, so it works while the loader
//! is still at work.

use core::ffi::{CStr, c_char};
use core::ops::Range;
use core::{iter, ptr};
use libc::Elf64_Sym;

const DT_PLTRELSZ: usize = 2;
const DT_HASH: usize = 4;
const DT_STRTAB: usize = 5;
const DT_SYMTAB: usize = 6;
const DT_RELA: usize = 7;
const DT_RELASZ: usize = 8;
const DT_SONAME: usize = 14;
const DT_JMPREL: usize = 23;
const DT_GNU_HASH: usize = 0x6fff_fef5;
const DT_VERSYM: usize = 0x6fff_fff0;
const DT_VERDEF: usize = 0x6fff_fffc;
const DT_VERNEED: usize = 0x6fff_fffe;
const STT_GNU_IFUNC: u8 = 10;
const OLD_VERSION: u16 = 0x8000;

/// The tags and values of a dynamic section.
///
/// # Safety
/// `dynamic` is null, or such a section that stays loaded.
pub unsafe fn dynamic_entries(dynamic: *const [usize; 2]) -> impl Iterator<Item = [usize; 2]> {
    let indexes = 0..if dynamic.is_null() { 0 } else { usize::MAX };
    // SAFETY: the section ends in a tag of zero.
    indexes.map(move |index| unsafe { *dynamic.add(index) }).take_while(|entry| entry[0] != 0)
}

/// Whether the C string begins with `start`, which has no NUL before its last byte.
unsafe fn begins_with(text: *const c_char, start: &[u8]) -> bool {
    // SAFETY: stops at the string's NUL. Volatile, so that it does not become a call of `memcmp`.
    start
        .iter()
        .enumerate()
        .all(|(at, &byte)| unsafe { text.cast::<u8>().add(at).read_volatile() } == byte)
}

/// Where an address from a dynamic section is. The loader adds the bias in place to some of them,
/// unless the section is read-only.
fn placed(value: usize, bias: usize) -> usize {
    if value != 0 && (value as isize) < bias as isize { value.wrapping_add(bias) } else { value }
}

/// A symbol's name, with its GNU hash.
#[derive(Clone, Copy)]
pub struct Name<'a> {
    text: &'a [u8],
    hash: u32,
}

impl<'a> Name<'a> {
    /// `text` holds no NUL.
    pub const fn new(text: &'a [u8]) -> Self {
        let (mut hash, mut index) = (5381u32, 0);
        while index < text.len() {
            hash = hash.wrapping_mul(33).wrapping_add(text[index] as u32);
            index += 1;
        }
        Self { text, hash }
    }
}

/// Where an object's tables are. Those that it lacks are null.
#[derive(Clone, Copy)]
pub struct Symbols {
    bias: usize,
    dynamic: *const [usize; 2],
    table: *const Elf64_Sym,
    strings: *const c_char,
    versions: *const u16,
    gnu_hash: *const u32,
    old_hash: *const u32,
}

impl Symbols {
    /// Of the object whose addresses the loader has moved by `bias`.
    ///
    /// # Safety
    /// As for [`dynamic_entries`].
    pub unsafe fn new(bias: usize, dynamic: *const [usize; 2]) -> Self {
        let (mut table, mut strings, mut versions, mut gnu_hash, mut old_hash) = (0, 0, 0, 0, 0);
        // SAFETY: the caller's promise.
        for [tag, value] in unsafe { dynamic_entries(dynamic) } {
            match tag {
                DT_SYMTAB => table = value,
                DT_STRTAB => strings = value,
                DT_VERSYM => versions = value,
                DT_GNU_HASH => gnu_hash = value,
                DT_HASH => old_hash = value,
                _ => {}
            }
        }
        let place = |value| placed(value, bias);
        Self {
            bias,
            dynamic,
            table: ptr::with_exposed_provenance(place(table)),
            strings: ptr::with_exposed_provenance(place(strings)),
            versions: ptr::with_exposed_provenance(place(versions)),
            gnu_hash: ptr::with_exposed_provenance(place(gnu_hash)),
            old_hash: ptr::with_exposed_provenance(place(old_hash)),
        }
    }

    /// # Safety
    /// `offset` is from this object's own tables, and the object outlives the string.
    pub(super) unsafe fn string<'a>(&self, offset: usize) -> &'a CStr {
        // SAFETY: the caller's promise.
        unsafe { CStr::from_ptr(self.strings.add(offset)) }
    }

    /// # Safety
    /// As for [`Self::string`], of a symbol's `index`.
    pub(super) unsafe fn name<'a>(&self, index: usize) -> &'a CStr {
        // SAFETY: the caller's promise.
        unsafe { self.string((*self.table.add(index)).st_name as usize) }
    }

    /// The indexes of the symbols that may be called `name`.
    fn candidates(&self, name: Name<'_>) -> Range<usize> {
        // SAFETY: the indexes below follow the table's format, as the loader's do.
        let word = |table: *const u32, index: usize| unsafe { *table.add(index) as usize };
        if self.gnu_hash.is_null() {
            return 0..if self.old_hash.is_null() { 0 } else { word(self.old_hash, 1) };
        }
        let word = |index| word(self.gnu_hash, index);
        let (buckets, first_hashed, first_bucket) = (word(0), word(1), 4 + 2 * word(2));
        let bucket = name.hash.checked_rem(buckets as u32);
        let Some(mut first @ 1..) = bucket.map(|at| word(first_bucket + at as usize)) else {
            return 0..0;
        };
        // Each symbol has its hash here, with the lowest bit set if it ends its bucket.
        let link = |index: usize| word(first_bucket + buckets + index - first_hashed);
        while link(first) | 1 != name.hash as usize | 1 {
            if link(first) & 1 != 0 {
                return 0..0;
            }
            first += 1;
        }
        first..(first..).find(|&index| link(index) & 1 != 0).map_or(first, |last| last + 1)
    }

    /// The indexes of its definitions of `name`: one for each version.
    fn defining(self, name: Name<'_>) -> impl Iterator<Item = usize> {
        let symbols = self.candidates(name).map(move |index| Symbol { of: self, index });
        // As for the loader, a value of zero is none: another copy of Riffle may have withdrawn it.
        let is_defined = |it: &Symbol| it.entry().st_shndx != 0 && it.entry().st_value != 0;
        symbols.filter(move |it| is_defined(it) && it.is_called(name)).map(|it| it.index)
    }

    /// The entries of its definitions of `name`.
    pub(super) fn entries(self, name: Name<'_>) -> impl Iterator<Item = *const Elf64_Sym> {
        self.defining(name).map(move |index| self.table.wrapping_add(index))
    }

    /// Whether it defines `name`.
    pub fn defines(&self, name: Name<'_>) -> bool {
        self.defining(name).next().is_some()
    }

    /// Its definitions of `name`: one for each version.
    pub fn definitions(self, name: Name<'_>) -> impl Iterator<Item = Symbol> {
        self.defining(name).map(move |index| Symbol { of: self, index })
    }

    /// Its definition of `name` in the default version.
    pub fn default(&self, name: Name<'_>) -> Option<Symbol> {
        self.definitions(name).find(|symbol| !symbol.is_old())
    }

    /// Where a call of the function `name` goes, in its default version. `features` gives the
    /// argument of an IFUNC resolver.
    pub fn function(&self, name: Name<'_>, features: impl FnOnce() -> usize) -> Option<usize> {
        self.default(name).map(|symbol| symbol.function(features))
    }

    fn value(&self, tag: usize) -> Option<usize> {
        // SAFETY: as in `new`.
        unsafe { dynamic_entries(self.dynamic) }.find(|entry| entry[0] == tag).map(|entry| entry[1])
    }

    fn table<T>(&self, tag: usize) -> Option<*const T> {
        self.value(tag).map(|value| ptr::with_exposed_provenance(placed(value, self.bias)))
    }

    /// Whether it is glibc's C library. Any object may define that library's symbols.
    pub fn is_glibc(&self) -> bool {
        // SAFETY: the offset of a string.
        let is_named = |offset| unsafe { begins_with(self.strings.add(offset), b"libc.so.6\0") };
        self.value(DT_SONAME).is_some_and(is_named)
    }

    /// Whether it defines any versions.
    pub fn has_versions(&self) -> bool {
        self.value(DT_VERDEF).is_some()
    }

    /// The words that the loader sets to a symbol's address, each with its symbol.
    pub fn references(self) -> impl Iterator<Item = (*mut usize, Symbol)> {
        // An absolute address, GLOB_DAT and JUMP_SLOT.
        const KINDS: [u32; 3] =
            if cfg!(target_arch = "x86_64") { [1, 6, 7] } else { [257, 1025, 1026] };
        let entries = move |(start, size)| {
            let table = self.table::<[usize; 3]>(start);
            let count = table.and(self.value(size)).unwrap_or(0) / size_of::<[usize; 3]>();
            // SAFETY: the table has that many entries.
            (0..count).filter_map(move |index| Some(unsafe { *table?.add(index) }))
        };
        let all = [(DT_RELA, DT_RELASZ), (DT_JMPREL, DT_PLTRELSZ)].into_iter().flat_map(entries);
        all.filter(|entry| KINDS.contains(&(entry[1] as u32))).map(move |[offset, info, _]| {
            let word = ptr::with_exposed_provenance_mut(self.bias.wrapping_add(offset));
            (word, Symbol { of: self, index: info >> 32 })
        })
    }

    /// Whether it uses another object's `name`.
    pub fn imports(self, name: Name<'_>) -> bool {
        self.references().any(|(_, it)| it.entry().st_shndx == 0 && it.is_called(name))
    }

    /// The name of the version with this number, which it either defines or needs.
    fn version_name(&self, number: u16) -> Option<*const c_char> {
        // SAFETY: follows the formats of `Elf64_Verdef`, `Elf64_Verneed` and their `aux` records.
        unsafe {
            let half = |record: *const u8, at| record.add(at).cast::<u16>().read() & !OLD_VERSION;
            let word = |record: *const u8, at| record.add(at).cast::<u32>().read() as usize;
            let chain = |first: Option<*const u8>, link| {
                iter::successors(first, move |&it| {
                    (word(it, link) != 0).then(|| it.add(word(it, link)))
                })
            };
            let defined = chain(self.table(DT_VERDEF), 16).find(|&it| half(it, 4) == number);
            let offset = defined.map(|it| word(it.add(word(it, 12)), 0)).or_else(|| {
                chain(self.table(DT_VERNEED), 12)
                    .flat_map(|file| chain(Some(file.add(word(file, 8))), 12))
                    .find(|&it| half(it, 6) == number)
                    .map(|it| word(it, 8))
            });
            offset.map(|offset| self.strings.add(offset))
        }
    }
}

/// An entry of an object's table: a definition or a reference.
#[derive(Clone, Copy)]
pub struct Symbol {
    of: Symbols,
    index: usize,
}

impl Symbol {
    fn entry(&self) -> &Elf64_Sym {
        // SAFETY: the index is from the object's own tables.
        unsafe { &*self.of.table.add(self.index) }
    }

    /// Whether this is its name.
    pub fn is_called(&self, name: Name<'_>) -> bool {
        // SAFETY: its name, which is read only as far as the NUL.
        unsafe {
            let text = self.of.strings.add(self.entry().st_name as usize);
            begins_with(text, name.text) && *text.add(name.text.len()) == 0
        }
    }

    /// Where a call of it goes. `features` gives the argument of an IFUNC resolver.
    pub fn function(&self, features: impl FnOnce() -> usize) -> usize {
        let address = self.of.bias.wrapping_add(self.entry().st_value as usize);
        if self.entry().st_info & 0xf != STT_GNU_IFUNC {
            return address;
        }
        // SAFETY: such a symbol is a resolver, which picks the routine for this processor.
        unsafe { core::mem::transmute::<usize, extern "C" fn(usize) -> usize>(address)(features()) }
    }

    /// The store that would make later look-ups find `address`. None for an IFUNC.
    pub fn moved_to(&self, address: usize) -> Option<(*mut usize, usize)> {
        let value = self.of.table.wrapping_add(self.index).cast::<usize>().wrapping_add(1);
        let is_plain = self.entry().st_info & 0xf != STT_GNU_IFUNC;
        is_plain.then(|| (value.cast_mut(), address.wrapping_sub(self.of.bias)))
    }

    /// The store that would make its version an old one, which only references to it find.
    pub fn made_old(&self) -> Option<(*mut u16, u16)> {
        let place = self.of.versions.wrapping_add(self.index).cast_mut();
        self.version_word().map(|word| (place, word | OLD_VERSION))
    }

    /// The store that would take its version away.
    pub fn made_unversioned(&self) -> Option<(*mut u16, u16)> {
        self.made_old().map(|(place, _)| (place, 1))
    }

    fn version_word(&self) -> Option<u16> {
        // SAFETY: a symbol's index is good in this table too.
        (!self.of.versions.is_null()).then(|| unsafe { *self.of.versions.add(self.index) })
    }

    fn is_old(&self) -> bool {
        self.version_word().is_some_and(|word| word & OLD_VERSION != 0)
    }

    fn version(&self) -> Option<*const c_char> {
        let number = self.version_word()? & !OLD_VERSION;
        if number < 2 { None } else { self.of.version_name(number) }
    }

    /// Whether it has a version.
    pub fn is_versioned(&self) -> bool {
        self.version().is_some()
    }

    /// Whether it has a version that is not glibc's, and so is another function of the same name.
    pub fn is_namesake(&self) -> bool {
        // SAFETY: a string.
        self.version().is_some_and(|name| unsafe { !begins_with(name, b"GLIBC_") })
    }

    /// Whether both have a version, and the same.
    pub fn has_version_of(&self, other: &Self) -> bool {
        let Some((ours, theirs)) = self.version().zip(other.version()) else { return false };
        // SAFETY: two strings, read until they differ or end. `strlen` may not be bound yet.
        let pair = |at| unsafe { (ours.add(at).read_volatile(), theirs.add(at).read_volatile()) };
        (0..).map(pair).find(|&(a, b)| a != b || a == 0) == Some((0, 0))
    }
}
