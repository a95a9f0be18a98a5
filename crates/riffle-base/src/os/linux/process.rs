//! What a process inherits.

use super::syscall::syscall;
use core::ffi::{CStr, c_char, c_ulong};

// A weak reference, which does not make the loader itself a needed library.
core::arch::global_asm!(
    ".pushsection .data.rel.ro.riffle_stack_end,\"aw\"",
    ".balign 8",
    ".weak __libc_stack_end, riffle_stack_end",
    ".hidden riffle_stack_end",
    "riffle_stack_end: .quad __libc_stack_end",
    ".popsection",
);

unsafe extern "C" {
    static environ: *const *const c_char;
    safe static riffle_stack_end: Option<&'static *const usize>;
    /// `getauxval` by the name, if libc has one, that other preloads do not wrap: their wrappers
    /// may allocate.
    #[cfg_attr(target_env = "gnu", link_name = "__getauxval")]
    #[cfg_attr(target_env = "musl", link_name = "getauxval")]
    pub safe fn auxiliary_value(kind: c_ulong) -> usize;
}

/// A secret key. Called once, at start-up.
pub fn entropy() -> [u8; 32] {
    let mut key = [0; 32];
    let arguments = [key.as_mut_ptr().expose_provenance(), key.len(), libc::GRND_NONBLOCK as usize];
    // SAFETY: the kernel writes at most `key.len()` bytes to `key`.
    if unsafe { syscall(libc::SYS_getrandom, arguments) } != Ok(key.len()) {
        // SAFETY: the kernel gives every process 16 random bytes at AT_RANDOM.
        let inherited = unsafe { *(auxiliary_value(libc::AT_RANDOM) as *const [u8; 16]) };
        key[..16].copy_from_slice(&inherited);
        let stack = key.as_ptr().addr();
        key[16..24].copy_from_slice(&stack.to_ne_bytes());
    }
    key
}

/// The environment's entries. An allocation can come before libc has set `environ`; the entries
/// are then still where the kernel put them, after the arguments.
fn entries() -> Option<*const *const c_char> {
    // SAFETY: libc's own variable.
    let set = unsafe { environ };
    if !set.is_null() {
        return Some(set);
    }
    let argc = *riffle_stack_end?;
    // SAFETY: where there is a loader, it has pointed this at argc, which argv and a null follow.
    has_loader().then(|| unsafe { argc.add(*argc + 2).cast() })
}

/// `AT_BASE` would not tell: it is zero too when the program is started by naming the loader.
pub fn has_loader() -> bool {
    let headers: *const libc::Elf64_Phdr =
        core::ptr::with_exposed_provenance(auxiliary_value(libc::AT_PHDR));
    // SAFETY: the program's headers, of which there are this many.
    let is_loader = |index| unsafe { (*headers.add(index)).p_type } == libc::PT_INTERP;
    auxiliary_value(libc::AT_BASE) != 0 || (0..auxiliary_value(libc::AT_PHNUM)).any(is_loader)
}

/// What follows `NAME=` in an entry. No more of it is read than it takes to tell.
///
/// # Safety
/// `entry` is a C string that outlives the result.
unsafe fn value_of<'a>(name: &str, entry: *const c_char) -> Option<&'a [u8]> {
    // SAFETY: the comparison ends at the first difference, and the string's zero is one.
    unsafe {
        let mut expected = name.bytes().chain(*b"=").enumerate();
        let matches = expected.all(|(index, byte)| *entry.cast::<u8>().add(index) == byte);
        matches.then(|| CStr::from_ptr(entry.add(name.len() + 1)).to_bytes())
    }
}

/// Shows `read` the value of an environment variable, unless the process is privileged.
/// `getenv` is not used because some programs replace it with one that allocates.
pub fn environment<R>(name: &str, read: impl FnOnce(&[u8]) -> R) -> Option<R> {
    if auxiliary_value(libc::AT_SECURE) != 0 {
        return None;
    }
    let entries = entries()?;
    (0..)
        // SAFETY: the array ends with a null, where the next step stops.
        .map(|index| unsafe { *entries.add(index) })
        .take_while(|entry| !entry.is_null())
        // SAFETY: each entry is a C string.
        .find_map(|entry| unsafe { value_of(name, entry) })
        .map(read)
}

pub fn parent_process() -> Option<usize> {
    // SAFETY: no arguments, no effects.
    unsafe { syscall(libc::SYS_getppid, []) }.ok()
}
