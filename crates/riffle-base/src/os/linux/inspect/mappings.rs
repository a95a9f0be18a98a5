//! Listing the mappings that may hold pointers: readable, private, and writable or anonymous.

use super::kernel::{File, Kernel, Means, Unknown};
use crate::addr::{Addr, Span};
use core::ffi::c_int;

/// `struct procmap_query`, from Linux 6.11.
#[derive(Default)]
#[repr(C)]
struct Query {
    size: usize,
    wanted: usize,
    address: usize,
    start: usize,
    end: usize,
    flags: usize,
    _page_size_and_offset: [usize; 2],
    inode: usize,
    _device: [u32; 2],
    name_len: u32,
    _build_id_len: u32,
    name: usize,
    _build_id: usize,
}

const PROCMAP_QUERY: usize = 0xc068_6611;
const READABLE: usize = 1;
const WRITABLE: usize = 2;
const SHARED: usize = 8;
const COVERING_OR_NEXT: usize = 0x10;
/// How many mappings that are no roots one call passes over.
const MOST_PASSED: usize = 1024;

/// Tells the program's memory from files and from the kernel's, such as `[vvar]`.
fn is_anonymous(name: &[u8]) -> bool {
    name.is_empty() || [&b"[anon:"[..], b"[heap", b"[stack"].iter().any(|it| name.starts_with(it))
}

/// The first readable mapping that ends after `from`, with its name in `name` unless that is empty.
fn query(kernel: &mut Kernel, from: usize, name: &mut [u8]) -> Result<Query, c_int> {
    let mut query = Query {
        size: size_of::<Query>(),
        wanted: READABLE | COVERING_OR_NEXT,
        address: from,
        name_len: name.len() as u32,
        name: if name.is_empty() { 0 } else { name.as_mut_ptr().expose_provenance() },
        ..Query::default()
    };
    let file = kernel.descriptor(File::Maps)?;
    let arguments = [file, PROCMAP_QUERY, (&raw mut query).expose_provenance()];
    // SAFETY: writes only `query` and `name`.
    unsafe { kernel.call(libc::SYS_ioctl, arguments) }.map(|_| query)
}

fn query_root(kernel: &mut Kernel, buffer: &mut [u8], mut from: usize) -> Result<Span, c_int> {
    for _ in 0..MOST_PASSED {
        let found = query(kernel, from, &mut [])?;
        let is_root = found.flags & SHARED == 0
            && (found.flags & WRITABLE != 0
                || found.inode == 0 && {
                    let len = query(kernel, found.start, buffer)?.name_len as usize;
                    is_anonymous(&buffer[..len.saturating_sub(1)])
                });
        if is_root {
            return Ok(Span::between(Addr::new(found.start), Addr::new(found.end)));
        }
        from = found.end;
    }
    Ok(Span::new(Addr::new(from), 0))
}

/// The mapping of a line such as `1000-3000 rw-p 00000000 00:00 0    [heap]`, if it is a root.
pub fn parse_root(line: &[u8]) -> Option<Span> {
    let address = |text: &[u8]| {
        let push = |sum: usize, &it: &u8| Some(sum << 4 | char::from(it).to_digit(16)? as usize);
        text.iter().try_fold(0, push).map(Addr::new)
    };
    let mut fields = line.split(|&byte| byte == b' ').filter(|field| !field.is_empty());
    let mut ends = fields.next()?.split(|&byte| byte == b'-');
    let &[b'r', write, _, b'p'] = fields.next()? else { return None };
    (write == b'w' || is_anonymous(fields.nth(3).unwrap_or_default())).then_some(())?;
    Some(Span::between(address(ends.next()?)?, address(ends.next()?)?))
}

/// A batch of roots from the text, which can only be read from its top.
pub struct Mappings {
    roots: [Span; 1024],
    count: usize,
    /// The addresses for which the batch has the answer.
    covered: Span,
}

impl Mappings {
    pub fn forget(&mut self) {
        self.covered = Span::EMPTY;
    }

    /// The lowest root that ends after `from`, or an empty span before which there is none.
    pub fn next(
        &mut self,
        kernel: &mut Kernel,
        buffer: &mut [u8],
        from: Addr,
    ) -> Result<Option<Span>, Unknown> {
        if kernel.allows(Means::QUERY) && kernel.descriptor(File::Maps).is_ok() {
            match query_root(kernel, buffer, from.bits()) {
                Ok(root) => return Ok(Some(root)),
                Err(libc::ENOENT) => return Ok(None),
                Err(error) => kernel.give_up(Means::QUERY, error),
            }
        }
        if !kernel.allows(Means::TEXT) {
            return Err(Unknown);
        }
        if !self.covered.contains(from) {
            self.refill(kernel, buffer, from).map_err(|_| {
                kernel.give_up(Means::TEXT, libc::EAGAIN);
                Unknown
            })?;
        }
        let roots = &self.roots[..self.count];
        Ok(roots.get(roots.partition_point(|root| root.end() <= from)).copied())
    }

    fn refill(&mut self, kernel: &mut Kernel, buffer: &mut [u8], from: Addr) -> Result<(), c_int> {
        (self.count, self.covered) = (0, Span::EMPTY);
        let mut reached = from;
        kernel.each_line(File::Maps, buffer, &mut |line| {
            if let Some(root) = parse_root(line).filter(|root| root.end() > reached) {
                self.roots[self.count] = root;
                self.count += 1;
                reached = root.end();
            }
            self.count < self.roots.len()
        })?;
        let end = if self.count < self.roots.len() { Addr::new(usize::MAX) } else { reached };
        self.covered = Span::between(from, end);
        Ok(())
    }
}
