//! Changing what the loader has bound, and what it will. It relocates most libraries before us.
//!
//! All of this runs while the loader relocates us or the heap starts, when there is one thread.

use super::loaded::{Object, after_us, processor_features};
use core::ffi::{c_int, c_void};
use core::mem::transmute;
use libc::{PROT_EXEC, PROT_READ, PROT_WRITE, dl_phdr_info};
use riffle_alloc::internal::linux::{Name, Symbol, Symbols, syscall};

/// What [`look_in`] is to find: the access that the loader has given the page of an address.
struct Search {
    page: usize,
    page_size: usize,
    at: usize,
    access: Option<c_int>,
}

unsafe extern "C" fn look_in(object: &dl_phdr_info, _: usize, search: &mut Search) -> c_int {
    // SAFETY: the loader's record.
    let segments =
        unsafe { core::slice::from_raw_parts(object.dlpi_phdr, object.dlpi_phnum.into()) };
    let mut is_sealed = false;
    for segment in segments {
        let start = object.dlpi_addr.wrapping_add(segment.p_vaddr) as usize;
        let end = start + segment.p_memsz as usize;
        if segment.p_type == libc::PT_LOAD && (start..end).contains(&search.at) {
            let with = |flag, access| if segment.p_flags & flag != 0 { access } else { 0 };
            search.access =
                Some(PROT_READ | with(libc::PF_W, PROT_WRITE) | with(libc::PF_X, PROT_EXEC));
        } else if segment.p_type == libc::PT_GNU_RELRO {
            let page_of = |address| address & !(search.page_size - 1);
            is_sealed = (page_of(start)..page_of(end)).contains(&search.page);
        }
    }
    search.access = search.access.map(|access| if is_sealed { PROT_READ } else { access });
    search.access.is_some().into()
}

/// Stores to an object's tables, unless the system forbids it.
///
/// # Safety
/// The value is right for the place. If that is sealed after relocation, the object is relocated.
pub unsafe fn store<T>((place, value): (*mut T, T)) -> Option<()> {
    type Visit = unsafe extern "C" fn(&dl_phdr_info, usize, &mut Search) -> c_int;
    // The C library's own: a sanitizer's wrappers are not ready yet.
    let libc = after_us().find(Symbols::is_glibc)?;
    let find = |name| libc.function(Name::new(name), processor_features);
    let (iterate, page_size) = (find(b"dl_iterate_phdr")?, find(b"getpagesize")?);
    // SAFETY: those functions. The page keeps all the access that it had, so code on it can run.
    unsafe {
        let page_size = transmute::<usize, extern "C" fn() -> c_int>(page_size)() as usize;
        let page = place.addr() & !(page_size - 1);
        let mut search = Search { page, page_size, at: place.addr(), access: None };
        transmute::<usize, extern "C" fn(Visit, *mut c_void) -> c_int>(iterate)(
            look_in,
            (&raw mut search).cast(),
        );
        let usual = search.access?;
        let protect = |access: c_int| match usual & PROT_WRITE {
            0 => syscall(libc::SYS_mprotect, [page, page_size, access as usize]).ok(),
            _ => Some(0),
        };
        protect(usual | PROT_WRITE)?;
        place.write(value);
        protect(usual).map(drop)
    }
}

/// Binds to `new` each reference that is bound to `old` and that `is_meant` accepts.
///
/// # Safety
/// `new` is the function that those references should call.
pub unsafe fn rebind(old: usize, new: usize, is_meant: &dyn Fn(&Symbol) -> bool) {
    for object in Object::all().filter(|object| !object.is_ours()) {
        for (word, symbol) in object.symbols().references() {
            // SAFETY: a word of the object, which holds `old` only once it is relocated.
            unsafe {
                if word.is_aligned() && *word == old && is_meant(&symbol) {
                    store((word, new));
                }
            }
        }
    }
}
