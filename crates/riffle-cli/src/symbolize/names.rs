//! What one file says of an address: from its debugging information, or else its symbols.

use std::borrow::Cow;
use std::ffi::OsStr;
use std::ops::Range;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use addr2line::gimli::{self, Dwarf, DwarfPackage, EndianSlice, RunTimeEndian};
use addr2line::{
    Context, FrameIter, Location, LookupContinuation, LookupResult, SplitDwarfLoad, demangle_auto,
};
use object::{File, Object, ObjectSection, ObjectSymbol, SymbolKind};

use crate::elf;

type Section = EndianSlice<'static, RunTimeEndian>;

#[derive(Clone)]
pub struct Call {
    pub function: String,
    /// `FILE:LINE`.
    pub line: Option<String>,
}

impl Call {
    /// Its file, and its line's number.
    pub fn source(&self) -> Option<(&str, u64)> {
        let (file, number) = self.line.as_ref()?.rsplit_once(':')?;
        Some((file, number.parse().ok()?))
    }
}

pub struct Names {
    lines: Context<Section>,
    package: Option<DwarfPackage<Section>>,
    /// With their lengths: in a stripped file, the nearest symbol is mostly another function's.
    functions: Vec<(Range<u64>, String)>,
}

fn line_of(location: Option<Location<'_>>) -> Option<String> {
    let location = location?;
    Some(format!("{}:{}", location.file?, location.line?))
}

/// It stays mapped. addr2line's own loader would open whatever a file names, even a pipe or a device.
fn open(path: &Path) -> Option<File<'static>> {
    File::parse(&**Box::leak(Box::new(elf::map(path).ok()?))).ok()
}

/// Empty if there is none.
fn section(file: &File<'static>, name: Option<&str>) -> Result<Section, gimli::Error> {
    let data = name.and_then(|name| file.section_by_name(name)?.uncompressed_data().ok());
    let bytes = match data.unwrap_or_default() {
        Cow::Borrowed(bytes) => bytes,
        Cow::Owned(bytes) => bytes.leak(),
    };
    let order = if file.is_little_endian() { RunTimeEndian::Little } else { RunTimeEndian::Big };
    Ok(Section::new(bytes, order))
}

impl Names {
    pub fn load(path: &Path, shared: Option<PathBuf>) -> Option<Self> {
        let file = open(path)?;
        let mut dwarf = Dwarf::load(|id| section(&file, Some(id.name()))).ok()?;
        if let Some(shared) = shared.as_deref().and_then(open) {
            dwarf.load_sup(|id| section(&shared, Some(id.name()))).ok()?;
        }
        dwarf.populate_abbreviations_cache(gimli::AbbreviationsCacheStrategy::Duplicates);
        let package = open(&path.with_added_extension("dwp")).and_then(|file| {
            DwarfPackage::load(|id| section(&file, id.dwo_name()), section(&file, None).ok()?).ok()
        });
        let symbols = file.symbols().chain(file.dynamic_symbols());
        let functions =
            symbols.filter(|symbol| symbol.kind() == SymbolKind::Text).filter_map(|symbol| {
                Some((
                    symbol.address()..symbol.address().checked_add(symbol.size())?,
                    symbol.name().ok()?.to_owned(),
                ))
            });
        Some(Self {
            functions: functions.collect(),
            lines: Context::from_dwarf(dwarf).ok()?,
            package,
        })
    }

    /// A unit that `-gsplit-dwarf` has put in another file.
    fn split_unit(&self, load: &SplitDwarfLoad<Section>) -> Option<Dwarf<Section>> {
        let packed =
            self.package.as_ref().and_then(|it| it.find_cu(load.dwo_id, &load.parent).ok()?);
        packed.or_else(|| {
            let parts = load.comp_dir.iter().chain(&load.path);
            let file = open(&PathBuf::from_iter(parts.map(|part| OsStr::from_bytes(part))))?;
            let mut dwarf = Dwarf::load(|id| section(&file, id.dwo_name())).ok()?;
            let id = dwarf.unit(dwarf.units().next().ok()??).ok()?.dwo_id;
            dwarf.make_dwo(&load.parent);
            (id == Some(load.dwo_id)).then_some(dwarf)
        })
    }

    fn frames_at(&self, offset: u64) -> Option<FrameIter<'_, Section>> {
        let mut lookup = self.lines.find_frames(offset);
        loop {
            lookup = match lookup {
                LookupResult::Output(frames) => return frames.ok(),
                LookupResult::Load { load, continuation } => {
                    continuation.resume(self.split_unit(&load).map(Arc::new))
                }
            };
        }
    }

    /// The calls under way at `offset`, innermost first: all but the last were inlined.
    pub fn calls_at(&self, offset: u64) -> Vec<Call> {
        let symbol = self.functions.iter().find(|(range, _)| range.contains(&offset));
        let symbol = symbol.map(|(_, name)| demangle_auto(name.into(), None).into_owned());
        let mut calls = Vec::new();
        if let Some(mut frames) = self.frames_at(offset) {
            while let Ok(Some(frame)) = frames.next() {
                let function =
                    frame.function.and_then(|name| Some(name.demangle().ok()?.into_owned()));
                let function = function.or_else(|| symbol.clone()).unwrap_or_else(|| "?".into());
                calls.push(Call { function, line: line_of(frame.location) });
            }
        }
        if calls.is_empty() {
            calls.extend(symbol.map(|function| Call { function, line: None }));
        }
        calls
    }
}
