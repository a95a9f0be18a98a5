//! A running process, as /proc shows it.

mod memory;

use std::fs::{self, File};
use std::io::ErrorKind;
use std::ops::Range;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail};
use memmap2::Mmap;
use object::Object;

use crate::elf::{self, Image};
use crate::symbolize::{Module, hex};
pub use memory::{Memory, options_in_force};

pub struct Process {
    directory: PathBuf,
    maps: String,
    files: Vec<Loaded>,
}

/// A line of `maps`.
struct Mapping<'a> {
    addresses: Range<u64>,
    /// As in `rw-p`.
    access: &'a str,
    file: Option<&'a str>,
}

impl<'a> Mapping<'a> {
    fn parse(line: &'a str) -> Option<Self> {
        let (start, rest) = line.split_once('-')?;
        let (end, rest) = rest.split_once(' ')?;
        let [start, end] = [start, end].map(|it| u64::from_str_radix(it, 16).ok());
        let file = line.find('/').map(|start| &line[start..]);
        Some(Self { addresses: start?..end?, access: rest.get(..4)?, file })
    }
}

/// A program or a library in a process.
pub struct Loaded {
    /// Its path, and " (deleted)" if it has been replaced since.
    pub name: String,
    pub addresses: Range<u64>,
    is_code: bool,
    /// Where we can read it.
    pub copy: Option<PathBuf>,
    bytes: Option<Mmap>,
}

impl Loaded {
    fn image(&self) -> Option<Image<'_>> {
        Image::parse(self.bytes.as_ref()?).ok()
    }

    /// With what to take from an address to get the one that the file has for it.
    pub fn module(&self) -> (Module, u64) {
        let file = self.bytes.as_ref().and_then(|bytes| object::File::parse(&**bytes).ok());
        let build_id =
            file.and_then(|file| file.build_id().ok()?).filter(|id| id.len() > 1).map(hex);
        let base = self.image().and_then(|image| image.base()).unwrap_or(0);
        // With nothing to compare it with, the file that now has the name would pass for it.
        let mark = if self.copy.is_some() { " (deleted)" } else { "" };
        let path = self.name.strip_suffix(mark).unwrap_or(&self.name).into();
        (Module { path, build_id }, self.addresses.start.wrapping_sub(base))
    }

    fn is_named(&self, start: &str) -> bool {
        self.name.rsplit('/').next().is_some_and(|name| name.starts_with(start))
    }

    /// Only root can read a file that an upgrade has replaced; others must trust its name.
    pub fn is_riffle(&self) -> bool {
        self.image().map_or_else(|| self.is_named("libriffle"), |image| image.contains_riffle())
    }

    fn has_malloc(&self) -> bool {
        self.image().is_none_or(|image| image.definition(&["malloc"]).is_some())
    }

    fn is_libc(&self) -> bool {
        self.is_named("libc.so") || self.is_named("libc-2.")
    }

    pub fn is_another_allocator(&self) -> bool {
        let is_the_systems = self.is_libc() || self.is_named("ld-");
        self.bytes.is_some() && !is_the_systems && self.has_malloc() && !self.is_riffle()
    }
}

impl Process {
    pub fn open(id: u32) -> Result<Self> {
        let directory = PathBuf::from(format!("/proc/{id}"));
        // Once the first thread has ended, only the others show the process's memory.
        let threads = fs::read_dir(directory.join("task")).into_iter().flatten().flatten();
        let has_memory = |thread: &PathBuf| thread.join("exe").read_link().is_ok();
        let mut ways = [directory.clone()].into_iter().chain(threads.map(|thread| thread.path()));
        let directory = ways.find(has_memory).unwrap_or(directory);
        let maps = match fs::read(directory.join("maps")) {
            Err(error) if error.kind() == ErrorKind::NotFound => bail!("there is none"),
            Err(error) if error.kind() == ErrorKind::PermissionDenied => {
                bail!("only root may examine it")
            }
            Ok(maps) if maps.is_empty() => bail!("it has ended, or is part of the kernel"),
            other => other?,
        };
        let (maps, mut files) = (String::from_utf8_lossy(&maps).into_owned(), Vec::<Loaded>::new());
        for Mapping { addresses, access, file } in maps.lines().filter_map(Mapping::parse) {
            let Some(name) = file else { continue };
            if files.last().is_none_or(|last| last.name != name) {
                let name = name.to_owned();
                files.push(Loaded {
                    name,
                    addresses: addresses.clone(),
                    is_code: false,
                    copy: None,
                    bytes: None,
                });
            }
            let file = files.last_mut().expect("there is one now");
            file.addresses.end = addresses.end;
            if access.contains('x') && !std::mem::replace(&mut file.is_code, true) {
                (file.copy, file.bytes) = contents(&directory, &addresses, name).unzip();
            }
        }
        files.retain(|file| file.is_code);
        Ok(Self { directory, maps, files })
    }

    pub fn name(&self) -> String {
        let name = fs::read(self.directory.join("comm")).unwrap_or_default();
        String::from_utf8_lossy(&name).trim_end().to_owned()
    }

    /// A variable that it started with, unless it has written over them, as some servers do.
    pub fn variable(&self, name: &str) -> Option<String> {
        let all = fs::read(self.directory.join("environ")).ok()?;
        let all = String::from_utf8_lossy(&all);
        all.split('\0').find_map(|it| Some(it.strip_prefix(name)?.strip_prefix('=')?.to_owned()))
    }

    pub fn files(&self) -> impl Iterator<Item = &Loaded> {
        self.files.iter()
    }

    /// The file that the C library's own calls of `malloc` reach, if its memory may be read.
    pub fn source_of_malloc(&self) -> Option<&Loaded> {
        let memory = File::open(self.directory.join("mem")).ok()?;
        let bound_in = |file: &Loaded| {
            let slot = file.addresses.start.checked_add(file.image()?.slot_of("malloc")?)?;
            let mut address = [0; size_of::<usize>()];
            memory.read_exact_at(&mut address, slot).ok()?;
            let address = usize::from_ne_bytes(address) as u64;
            self.files().find(|file| file.addresses.contains(&address))
        };
        let first = bound_in(self.files().find(|file| file.is_libc())?)?;
        // A program at a fixed address that points to malloc makes everyone go through its stub.
        if first.has_malloc() { Some(first) } else { bound_in(first).filter(|it| it.has_malloc()) }
    }
}

/// The very file if we are root, or else the one of that name in its container, or in ours.
fn contents(directory: &Path, addresses: &Range<u64>, name: &str) -> Option<(PathBuf, Mmap)> {
    let exact = format!("map_files/{:x}-{:x}", addresses.start, addresses.end);
    let places = [directory.join(exact), directory.join(format!("root{name}")), name.into()];
    places.into_iter().find_map(|path| elf::map(&path).ok().map(|bytes| (path, bytes)))
}
