//! Copies whose source and target overlap, on the heap or not.
//!
//! Under `profile=debug` these take the place of the next definitions, and then call them.

use super::check::{errno, set_errno};
use super::loaded::{Object, after_us};
use super::next::{index_of, wrap};
use core::ffi::c_char;
use core::mem::transmute;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use riffle_alloc::internal::debugging::warn;
use riffle_alloc::internal::linux::{Name, Symbols};

type Text = *const c_char;

/// Stands for each of the functions. Spare arguments lie in registers, and are ignored.
type Function = unsafe extern "C" fn(Text, Text, usize, usize) -> Text;

/// The bytes that a call writes, and those that it reads from its source.
struct Ranges {
    to: Text,
    written: usize,
    from: Text,
    read: usize,
}

impl Ranges {
    #[inline(always)]
    fn check(self, name: &str) {
        let (to, from) = (self.to.addr(), self.from.addr());
        if to.wrapping_sub(from) < self.read || from.wrapping_sub(to) < self.written {
            self.report(name);
        }
    }

    #[cold]
    #[inline(never)]
    fn report(self, name: &str) {
        let Self { to, written, from, read } = self;
        let name = name.trim_start_matches('_').trim_end_matches("_chk");
        let bytes = if written == 1 { "byte" } else { "bytes" };
        let error = errno();
        warn(&format_args!(
            "overlapping copy in {name}: it writes {written} {bytes} at {to:p}, and reads {read} at {from:p}"
        ));
        set_errno(error);
    }
}

/// Compilers assign a structure to itself with `memcpy`.
unsafe fn memory(to: Text, from: Text, len: usize) -> Option<Ranges> {
    (to != from).then_some(Ranges { to, written: len, from, read: len })
}

unsafe fn string(to: Text, from: Text, _: usize) -> Option<Ranges> {
    // SAFETY: the caller's string.
    let len = unsafe { libc::strlen(from) } + 1;
    Some(Ranges { to, written: len, from, read: len })
}

unsafe fn padded(to: Text, from: Text, count: usize) -> Option<Ranges> {
    // SAFETY: reads no more than the call will.
    let length = (count > 0).then(|| unsafe { libc::strnlen(from, count) })?;
    Some(Ranges { to, written: count, from, read: count.min(length + 1) })
}

unsafe fn appended(to: Text, from: Text, _: usize) -> Option<Ranges> {
    // SAFETY: the caller's strings.
    unsafe { string(to.add(libc::strlen(to)), from, 0) }
}

unsafe fn appended_up_to(to: Text, from: Text, limit: usize) -> Option<Ranges> {
    // SAFETY: reads no more than the call will.
    let (to, length) =
        (limit > 0).then(|| unsafe { (to.add(libc::strlen(to)), libc::strnlen(from, limit)) })?;
    Some(Ranges { to, written: length + 1, from, read: limit.min(length + 1) })
}

macro_rules! watch {
    ($($ranges:ident: $($name:ident)+;)*) => {$($({
        static NEXT: AtomicUsize = AtomicUsize::new(0);

        unsafe extern "C" fn wrapper(to: Text, from: Text, third: usize, fourth: usize) -> Text {
            // SAFETY: the C function, and its contract.
            unsafe {
                if let Some(ranges) = $ranges(to, from, third) {
                    ranges.check(stringify!($name));
                }
                transmute::<usize, Function>(NEXT.load(Relaxed))(to, from, third, fourth)
            }
        }
        // SAFETY: the heap has started, and the wrapper passes the call on.
        unsafe { wrap(const { index_of(stringify!($name)) }, wrapper as Function as usize, &NEXT) };
    })+)*};
}

/// Whether calls of the old `memcpy`, which allows an overlap, come to our default one. They do if
/// our exports have no versions.
fn gets_old_memcpy() -> bool {
    let name = Name::new(b"memcpy");
    let Some(libc) = after_us().find(Symbols::is_glibc) else { return false };
    let Some(current) = libc.default(name) else { return false };
    !cfg!(versioned_exports)
        && Object::all()
            .flat_map(|object| object.symbols().references())
            .any(|(_, it)| it.is_called(name) && it.is_versioned() && !it.has_version_of(&current))
}

pub fn watch() {
    if !gets_old_memcpy() {
        watch! { memory: memcpy; }
    }
    watch! {
        memory: mempcpy __memcpy_chk __mempcpy_chk;
        string: strcpy stpcpy __strcpy_chk __stpcpy_chk;
        padded: strncpy stpncpy __strncpy_chk __stpncpy_chk;
        appended: strcat __strcat_chk;
        appended_up_to: strncat __strncat_chk;
    }
}
