//! What a call's arguments point to, and whether a guarded block is why the kernel refused one.

use super::Arguments;
use crate::copies::check::Access::{self, Read, ReadAtLeast, Write, WriteAtLeast};
use core::ffi::c_int;
use core::ptr;
use libc::{iovec, msghdr, socklen_t};
use riffle_alloc::internal::debugging::{guarded_bounds, is_readable};
use riffle_alloc::internal::{Bounds, page_size};

/// The kernel refuses a longer list of buffers unread.
const LONGEST_LIST: usize = 1024;

/// An argument's place, from 0.
type Place = u8;

/// A pointer among the arguments. Its place comes first.
#[derive(Clone, Copy)]
pub enum Pointer {
    Text(Place),
    /// Strings in a list that ends with null.
    Texts(Place),
    /// So many bytes.
    Fixed(Place, Access, u16),
    /// As many bytes as a `size_t` says.
    Bytes(Place, Access, Place),
    /// As many items as an `int` says, of so many bytes each.
    Items(Place, Access, Place, u8),
    /// Room for a result, whose length the next argument points to.
    Room(Place),
    /// An `fd_set`, of as many bits as the first argument says.
    Set(Place),
    /// A list of as many buffers as the next argument says.
    Buffers(Place, Access),
    Message(Place, Access),
    /// That of an `ioctl`, whose request may tell its size.
    Control(Place),
}

/// An access, its address and its length.
type Mistake = (Access, usize, usize);

impl Pointer {
    pub fn mistake(self, arguments: &Arguments) -> Option<Mistake> {
        let word = |place: Place| arguments[usize::from(place)];
        let count = |place| usize::try_from(word(place) as c_int).unwrap_or(0);
        match self {
            Self::Text(at) => text(word(at)),
            Self::Texts(at) => texts(word(at)),
            Self::Fixed(at, access, len) => range(access, word(at), len.into()),
            Self::Bytes(at, access, len) => range(access, word(at), word(len)),
            Self::Items(at, access, items, size) => {
                range(access, word(at), count(items) * usize::from(size))
            }
            // Without room, the length is not looked at.
            Self::Room(at) if word(at) == 0 => None,
            Self::Room(at) => range(Write, word(at + 1), size_of::<socklen_t>())
                .or_else(|| range(Write, word(at), fetch::<socklen_t>(word(at + 1))? as usize)),
            Self::Set(at) => range(Write, word(at), count(0).div_ceil(64) * 8),
            Self::Buffers(at, access) => buffers(access, word(at), count(at + 1)),
            Self::Message(at, access) => message(access, word(at)),
            Self::Control(at) => match (word(at - 1) >> 30 & 3, word(at - 1) >> 16 & 0x3fff) {
                (0, _) | (_, 0) => range(WriteAtLeast, word(at), 1),
                (1, len) => range(Read, word(at), len),
                (_, len) => range(Write, word(at), len),
            },
        }
    }
}

/// Only what reaches a freed block or a guard page can be the cause: a length may be generous.
fn range(access: Access, at: usize, len: usize) -> Option<Mistake> {
    let page = page_size();
    let (block, is_live) = match guarded_bounds(at) {
        Bounds::Live(block) => (block, true),
        Bounds::Freed(block) => (block?, false),
        Bounds::Foreign => return None,
    };
    let (start, end) =
        (block.start.bits() / page * page, block.end().bits().next_multiple_of(page));
    let is_near = (start - page..end + page).contains(&at);
    let is_refused = !is_live || at < start || at.saturating_add(len) > end;
    (len > 0 && is_near && is_refused).then_some((access, at, len))
}

/// Reads what may not be there. `T` is shorter than a page, and any bytes make one.
fn fetch<T>(at: usize) -> Option<T> {
    let is_there = is_readable(at) && is_readable(at.checked_add(size_of::<T>() - 1)?);
    // SAFETY: readable at both ends.
    is_there.then(|| unsafe { ptr::with_exposed_provenance::<T>(at).read_unaligned() })
}

fn text(at: usize) -> Option<Mistake> {
    let page = page_size();
    let Bounds::Live(block) = guarded_bounds(at) else { return range(ReadAtLeast, at, 1) };
    let end = block.end().bits().next_multiple_of(page);
    if !(block.start.bits()..end).contains(&at) {
        return range(ReadAtLeast, at, 1);
    }
    let is_refused = (at..end).all(|byte| {
        // The program may have protected a page of its block.
        (byte != at && !byte.is_multiple_of(page) || is_readable(byte))
            // SAFETY: its page is readable.
            && unsafe { ptr::with_exposed_provenance::<u8>(byte).read_volatile() } != 0
    });
    is_refused.then_some((ReadAtLeast, at, block.end().bits().saturating_sub(at) + 1))
}

fn texts(list: usize) -> Option<Mistake> {
    const WORD: usize = size_of::<usize>();
    let mut len = 0;
    while range(ReadAtLeast, list, len + WORD).is_none() {
        let entry = fetch::<usize>(list + len).filter(|&entry| entry != 0)?;
        if let Some(mistake) = text(entry) {
            return Some(mistake);
        }
        len += WORD;
    }
    Some((ReadAtLeast, list, len + WORD))
}

fn buffers(access: Access, list: usize, count: usize) -> Option<Mistake> {
    let count = count.min(LONGEST_LIST);
    range(Read, list, count * size_of::<iovec>()).or_else(|| {
        (0..count)
            .map_while(|index| fetch::<iovec>(list + index * size_of::<iovec>()))
            .find_map(|buffer| range(access, buffer.iov_base.addr(), buffer.iov_len))
    })
}

fn message(access: Access, at: usize) -> Option<Mistake> {
    range(access, at, size_of::<msghdr>()).or_else(|| {
        let message = fetch::<msghdr>(at)?;
        range(access, message.msg_name.addr(), message.msg_namelen as usize)
            .or_else(|| range(access, message.msg_control.addr(), message.msg_controllen))
            .or_else(|| buffers(access, message.msg_iov.addr(), message.msg_iovlen))
    })
}
