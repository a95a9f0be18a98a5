//! The few facts about an ELF file that decide whether a preloaded malloc takes effect.

use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::{Result, ensure};
use goblin::elf::{Elf, Reloc, header, program_header::PT_LOAD, section_header::SHN_UNDEF};
use memmap2::Mmap;

pub const MAGIC: &[u8] = header::ELFMAG;

/// A symbol that libriffle.so and libriffle.a define, and nothing else does.
const RIFFLE_SYMBOL: &str = "riffle_version";

#[derive(Clone, Copy, PartialEq)]
pub struct Architecture {
    machine: u16,
    is_64_bit: bool,
    is_little_endian: bool,
}

impl std::fmt::Display for Architecture {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        let bits = if self.is_64_bit { 64 } else { 32 };
        write!(out, "{bits}-bit {}", header::machine_to_str(self.machine))
    }
}

/// A file's bytes, mapped because programs can be large and little of them is read.
pub fn map(path: &Path) -> Result<Mmap> {
    // Opening a FIFO would wait for a writer.
    ensure!(path.metadata()?.is_file(), "not a regular file");
    // SAFETY: the bytes are only read, with bounds checks. A file rewritten meanwhile would
    // break the program that is about to run from it just the same.
    Ok(unsafe { Mmap::map(&File::open(path)?) }?)
}

pub struct Image<'a>(Elf<'a>);

impl<'a> Image<'a> {
    pub fn parse(bytes: &'a [u8]) -> Result<Self> {
        Ok(Self(Elf::parse(bytes)?))
    }

    pub fn architecture(&self) -> Architecture {
        Architecture {
            machine: self.0.header.e_machine,
            is_64_bit: self.0.is_64,
            is_little_endian: self.0.little_endian,
        }
    }

    /// Whether it is a program or a shared library, unlike an object file or a core dump.
    pub fn is_loadable(&self) -> bool {
        matches!(self.0.header.e_type, header::ET_EXEC | header::ET_DYN)
    }

    pub fn loader(&self) -> Option<PathBuf> {
        self.0.interpreter.map(PathBuf::from)
    }

    pub fn soname(&self) -> Option<&str> {
        self.0.soname
    }

    pub fn needed_libraries(&self) -> &[&str] {
        &self.0.libraries
    }

    /// The first of `names` that the file defines, exported or not.
    pub fn definition<'n>(&self, names: &[&'n str]) -> Option<&'n str> {
        let elf = &self.0;
        let exported = elf.dynsyms.iter().map(|symbol| (symbol, &elf.dynstrtab));
        let internal = elf.syms.iter().map(|symbol| (symbol, &elf.strtab));
        exported
            .chain(internal)
            .filter(|(symbol, _)| symbol.st_shndx != SHN_UNDEF as usize)
            .filter_map(|(symbol, strings)| strings.get_at(symbol.st_name))
            .find_map(|defined| names.iter().copied().find(|name| *name == defined))
    }

    pub fn imports(&self, name: &str) -> bool {
        self.has_dynamic_symbol(name, false)
    }

    pub fn exports(&self, name: &str) -> bool {
        self.has_dynamic_symbol(name, true)
    }

    fn has_dynamic_symbol(&self, name: &str, is_defined: bool) -> bool {
        self.0.dynsyms.iter().any(|symbol| {
            (symbol.st_shndx != SHN_UNDEF as usize) == is_defined
                && self.0.dynstrtab.get_at(symbol.st_name) == Some(name)
        })
    }

    /// Where the loader stores the address of `name`, counted from the file's first byte in memory.
    pub fn slot_of(&self, name: &str) -> Option<u64> {
        let elf = &self.0;
        let is_for_name = |relocation: &Reloc| {
            let symbol = elf.dynsyms.get(relocation.r_sym);
            symbol.and_then(|symbol| elf.dynstrtab.get_at(symbol.st_name)) == Some(name)
        };
        // A slot for calls may be filled only at the first, and points into its own file till then.
        let for_calls = elf.pltrelocs.iter().filter(|_| !self.exports(name));
        let slot = for_calls.chain(&elf.dynrelas).find(is_for_name)?;
        slot.r_offset.checked_sub(self.base()?)
    }

    /// The address that the file gives its own first byte.
    pub fn base(&self) -> Option<u64> {
        let first = self.0.program_headers.iter().find(|segment| segment.p_type == PT_LOAD)?;
        first.p_vaddr.checked_sub(first.p_offset)
    }

    pub fn contains_riffle(&self) -> bool {
        self.definition(&[RIFFLE_SYMBOL]).is_some()
    }
}
