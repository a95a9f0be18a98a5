//! Finds the files that describe a module, where gdb would look and where the user says.

use std::ffi::OsStr;
use std::fmt;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use object::Object;

use super::frame::Module;
use super::names::Names;
use crate::elf;

const SYSTEM: &str = "/usr/lib/debug";

pub enum Refusal {
    /// What was found is another build.
    Differs(String),
    Missing(PathBuf),
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Differs(text) => f.write_str(text),
            Self::Missing(path) => {
                write!(f, "cannot read {path:?}; give its symbols with --symbols")
            }
        }
    }
}

struct Candidate {
    path: PathBuf,
    build_id: Option<String>,
    has_lines: bool,
    /// The name of its separate debug file.
    link: Option<PathBuf>,
    /// The file with what it shares with others, as dwz leaves it.
    shared: Option<Module>,
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

impl Candidate {
    fn open(path: PathBuf) -> Option<Self> {
        // A log can name anything, and opening a pipe would wait for ever.
        path.is_file().then_some(())?;
        let bytes = elf::map(&path).ok()?;
        let file = object::File::parse(&*bytes).ok()?;
        let named = |name: &[u8]| PathBuf::from(OsStr::from_bytes(name));
        let shared = file.gnu_debugaltlink().ok().flatten().filter(|(_, id)| id.len() > 1);
        Some(Self {
            build_id: file.build_id().ok().flatten().map(hex),
            has_lines: file.has_debug_symbols(),
            link: file.gnu_debuglink().ok().flatten().map(|(name, _)| named(name)),
            shared: shared.map(|(name, id)| Module {
                path: path.with_file_name("").join(named(name)),
                build_id: Some(hex(id)),
            }),
            path,
        })
    }
}

/// Every file that may be `module` or its debug file, whichever build it is.
fn candidates(module: &Module, places: &[PathBuf], process: u32) -> Vec<Candidate> {
    let name = module.path.file_name().unwrap_or_default();
    let directories: Vec<&Path> =
        places.iter().map(PathBuf::as_path).chain([Path::new(SYSTEM)]).collect();
    let by_id = module
        .build_id
        .iter()
        .map(|id| format!(".build-id/{}/{}.debug", &id[..2], &id[2..]).into());
    let names: Vec<PathBuf> =
        by_id.chain([name.into(), Path::new(name).with_added_extension("debug")]).collect();
    let inside =
        directories.iter().flat_map(|directory| names.iter().map(|name| directory.join(name)));
    // The process may have left the directory that it was started in.
    let running = format!("/proc/{process}/exe").into();
    let paths = places.iter().cloned().chain([module.path.clone(), running]).chain(inside);
    let mut found: Vec<_> = paths.filter_map(Candidate::open).collect();

    let linked = found.iter().filter(|file| file.build_id == module.build_id).filter_map(|file| {
        let real = file.path.canonicalize().ok()?;
        let (link, beside) = (file.link.as_ref()?, real.parent()?);
        let mirrored = Path::new(SYSTEM).join(beside.strip_prefix("/").ok()?);
        let near = [beside.to_owned(), beside.join(".debug"), mirrored];
        Some(
            near.iter()
                .map(PathBuf::as_path)
                .chain(directories.iter().copied())
                .map(|it| it.join(link))
                .collect::<Vec<_>>(),
        )
    });
    let linked: Vec<_> = linked.flatten().filter_map(Candidate::open).collect();
    found.extend(linked);
    // A file given for another module is no candidate for this one.
    let is_namesake = |file: &Candidate| {
        file.path.file_stem() == module.path.file_stem() || file.path.file_stem() == Some(name)
    };
    found.retain(|file| {
        is_namesake(file) || file.build_id.is_some() && file.build_id == module.build_id
    });
    found
}

/// `process` is the one that is likely to have made the report.
pub fn find(module: &Module, places: &[PathBuf], process: u32) -> Result<Names, Refusal> {
    let (mut same, others): (Vec<_>, Vec<_>) = candidates(module, places, process)
        .into_iter()
        .partition(|file| file.build_id == module.build_id);
    same.sort_by_key(|file| !file.has_lines);
    let names = same.iter().find_map(|file| {
        let shared = file.shared.as_ref().and_then(|shared| {
            candidates(shared, places, process)
                .into_iter()
                .find(|file| file.build_id == shared.build_id)
        });
        Names::load(&file.path, shared.map(|shared| shared.path))
    });
    names.ok_or_else(|| match others.first() {
        Some(Candidate { path, build_id, .. }) => {
            let [has, wanted] =
                [build_id, &module.build_id].map(|id| id.as_deref().unwrap_or("none"));
            Refusal::Differs(format!(
                "refusing {path:?}: its build ID is {has}, and the report's is {wanted}"
            ))
        }
        None => Refusal::Missing(module.path.clone()),
    })
}
