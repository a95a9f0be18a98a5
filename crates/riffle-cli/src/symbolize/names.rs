//! What one file says of an address: from its debugging information, or else its symbols.

use std::ops::Range;
use std::path::{Path, PathBuf};

use addr2line::{Loader, Location, demangle_auto};
use object::{Object, ObjectSymbol, SymbolKind};

use crate::elf;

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
    lines: Loader,
    /// With their lengths: in a stripped file, the nearest symbol is mostly another function's.
    functions: Vec<(Range<u64>, String)>,
}

fn line_of(location: Option<Location<'_>>) -> Option<String> {
    let location = location?;
    Some(format!("{}:{}", location.file?, location.line?))
}

impl Names {
    pub fn load(path: &Path, shared: Option<PathBuf>) -> Option<Self> {
        let bytes = elf::map(path).ok()?;
        let file = object::File::parse(&*bytes).ok()?;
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
            lines: Loader::new_with_sup(path, shared).ok()?,
        })
    }

    /// The calls under way at `offset`, innermost first: all but the last were inlined.
    pub fn calls_at(&self, offset: u64) -> Vec<Call> {
        let symbol = self.functions.iter().find(|(range, _)| range.contains(&offset));
        let symbol = symbol.map(|(_, name)| demangle_auto(name.into(), None).into_owned());
        let mut calls = Vec::new();
        if let Ok(mut frames) = self.lines.find_frames(offset) {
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
