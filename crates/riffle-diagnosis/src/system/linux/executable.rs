//! Which file this process runs, whatever name it was started by.

use super::log::{open, status};
use super::{File, auxiliary_value};
use crate::options::Config;
use libc::{O_DIRECTORY, O_NOFOLLOW, O_PATH};

/// The path that /proc/self/exe leads to. It is taken from the list of mappings, as a sandbox may
/// kill for `readlink`; that is also right for a program that was started by naming the loader.
pub fn real_path(room: &mut [u8]) -> Option<&[u8]> {
    let maps = File::open(c"/proc/self/maps", libc::O_RDONLY).ok()?;
    let headers = auxiliary_value(libc::AT_PHDR);
    let (mut start, mut len) = (0, 0);
    let end = loop {
        match room[start..len].iter().position(|&byte| byte == b'\n') {
            Some(line_len) if holds(&room[start..len], headers) == Some(true) => {
                break start + line_len;
            }
            Some(line_len) => start += line_len + 1,
            None => len += maps.read_at(len, &mut room[len..]).ok().filter(|&more| more > 0)?,
        }
    };
    let line = &room[start..end];
    let path = &line[line.iter().position(|&byte| byte == b'/')?..];
    Some(path.strip_suffix(b" (deleted)").unwrap_or(path))
}

/// Whether `address` is in the range that `line` starts with.
fn holds(line: &[u8], address: usize) -> Option<bool> {
    let mut words = line.split(|byte| b"- ".contains(byte));
    let mut bound = || usize::from_str_radix(str::from_utf8(words.next()?).ok()?, 16).ok();
    Some((bound()?..bound()?).contains(&address))
}

/// Whether only root can change the names on the way. Otherwise a hard link or a renaming can give a
/// program whatever name its caller likes.
pub fn is_named_by_root(path: &[u8]) -> bool {
    // In a sticky directory, as /tmp is, others can add a link but not move a directory of root's.
    let is_trusted = |directory: &File, is_last: bool| {
        status(directory).is_ok_and(|it| {
            Config::is_roots_alone(it.st_uid, it.st_mode)
                || !is_last && it.st_uid == 0 && it.st_mode & libc::S_ISVTX != 0
        })
    };
    let mut names = path.split(|&byte| byte == b'/').filter(|name| !name.is_empty());
    names.next_back();
    let step = |at: File, name| {
        is_trusted(&at, false).then_some(())?;
        open(&at, name, O_PATH | O_DIRECTORY | O_NOFOLLOW).ok()
    };
    let last = File::open(c"/", O_PATH).ok().and_then(|root| names.try_fold(root, step));
    last.is_some_and(|last| is_trusted(&last, true))
}
