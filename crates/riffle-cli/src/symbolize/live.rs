//! Names the frames of processes that are still running, and reads each file once.

use std::collections::HashMap;
use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use super::files;
use super::frame::{Frame, Module};
use super::names::{Call, Names};

pub struct Live {
    places: Vec<PathBuf>,
    modules: HashMap<Module, Known>,
}

struct Known {
    names: Option<Names>,
    calls: HashMap<u64, Vec<Call>>,
}

/// The file that `process` has loaded by a relative path, from whichever directory it was then in.
fn loaded_as(relative: &Path, process: u32) -> Option<PathBuf> {
    let maps = fs::read(format!("/proc/{process}/maps")).ok()?;
    let mut paths = maps.split(|&byte| byte == b'\n').filter_map(|line| {
        Some(Path::new(OsStr::from_bytes(&line[line.iter().position(|&byte| byte == b'/')?..])))
    });
    let mapped = paths.find(|path| path.file_name() == relative.file_name()).map(Path::to_owned);
    // A symbolic link is mapped under another name.
    mapped.or_else(|| Path::new(&format!("/proc/{process}/cwd")).join(relative).canonicalize().ok())
}

impl Live {
    pub fn new(places: Vec<PathBuf>) -> Self {
        Self { places, modules: HashMap::new() }
    }

    /// The calls under way in a frame of `process`, innermost first.
    pub fn calls(&mut self, frame: &Frame<'_>, process: u32) -> Vec<Call> {
        self.calls_at((&frame.module, frame.offset), process, None)
    }

    /// `copy` is another way to the module's file.
    pub fn calls_at(
        &mut self,
        (module, offset): (&Module, u64),
        process: u32,
        copy: Option<&Path>,
    ) -> Vec<Call> {
        let mut module = module.clone();
        // Nothing else tells it from the file that has replaced it, or from one outside its container.
        let identity = |path: &Path| path.metadata().ok().map(|it| (it.dev(), it.ino()));
        if let (None, Some(copy)) = (&module.build_id, copy)
            && identity(copy) != identity(&module.path)
        {
            module.path = copy.to_owned();
        }
        let is_known = module.build_id.is_some() && self.modules.contains_key(&module);
        let mut places = Vec::from_iter(copy.map(Path::to_owned));
        if module.path.is_relative()
            && !is_known
            && let Some(path) = loaded_as(&module.path, process)
        {
            match module.build_id {
                Some(_) => places.push(path),
                // Nothing else tells it from its namesake in another directory.
                None => module.path = path,
            }
        }
        let Known { names, calls } = self.modules.entry(module).or_insert_with_key(|module| {
            let places = [&self.places[..], &places].concat();
            Known { names: files::find(module, &places, process).ok(), calls: HashMap::new() }
        });
        let find = || names.as_ref().map_or_else(Vec::new, |names| names.calls_at(offset));
        calls.entry(offset).or_insert_with(find).clone()
    }
}
