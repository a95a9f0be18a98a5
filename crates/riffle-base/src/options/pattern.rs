//! Which programs a line of the configuration file is for.

/// A process, as far as the file's lines can tell it from others.
#[derive(Clone, Copy)]
pub enum Program<'a> {
    /// The paths that it goes by: its executable's, and the one that it was started by.
    Known([Option<&'a [u8]>; 2]),
    /// Privileged, with no name that its caller could not have chosen.
    Unknown,
}

impl Program<'_> {
    pub(super) fn matches(self, pattern: &[u8]) -> bool {
        let is_path = pattern.contains(&b'/');
        let fits = |path: &[u8]| {
            let name = path.rsplit(|&byte| byte == b'/').next().unwrap_or(path);
            glob(pattern, if is_path { path } else { name }).is_some()
        };
        pattern == b"*"
            || matches!(self, Self::Known(paths) if paths.into_iter().flatten().any(fits))
    }
}

/// Where `word` first stands in `text`, in any case.
pub(super) fn find(text: &[u8], word: &[u8]) -> Option<usize> {
    (0..=text.len().checked_sub(word.len())?)
        .find(|&at| text[at..][..word.len()].eq_ignore_ascii_case(word))
}

/// The leftmost place for each piece between stars leaves the most for the rest, so nothing is
/// ever tried again.
fn glob(pattern: &[u8], text: &[u8]) -> Option<()> {
    let same = |a: &[u8], b: &[u8]| a.eq_ignore_ascii_case(b).then_some(());
    let mut pieces = pattern.split(|&byte| byte == b'*');
    let first = pieces.next()?;
    let Some(last) = pieces.next_back() else { return same(first, text) };
    let (start, rest) = text.split_at_checked(first.len())?;
    let (middle, end) = rest.split_at(rest.len().checked_sub(last.len())?);
    same(first, start).and(same(last, end))?;
    pieces.try_fold(middle, |rest, piece| rest.get(find(rest, piece)? + piece.len()..)).map(drop)
}
