//! The loader's list of objects. Unlike `dl_iterate_phdr` and `dlsym`, this works while the loader
//! is still relocating, even before it has come to us.

use core::ffi::c_int;
use core::sync::atomic::AtomicUsize;
use core::{iter, ptr};
use libc::Elf64_Phdr;
use riffle_alloc::internal::linux::{Symbols, dynamic_entries, syscall};

const DT_DEBUG: usize = 21;

/// `struct r_debug_extended`.
#[repr(C)]
struct Namespace {
    version: c_int,
    first: Option<&'static Object>,
    _for_debuggers: [usize; 3],
    /// From version 2.
    next: Option<&'static Namespace>,
}

/// The public part of `struct link_map`. Only objects that cannot be unloaded may be looked at.
#[repr(C)]
pub struct Object {
    bias: usize,
    /// The address of a C string.
    pub name: AtomicUsize,
    dynamic: *const [usize; 2],
    next: Option<&'static Object>,
}

/// The address of a symbol of our own, without the global offset table, which may not be ready.
macro_rules! nearby {
    ($symbol:literal) => {{
        let address: usize;
        // SAFETY: only takes an address.
        unsafe {
            core::arch::asm!(
                concat!(".hidden ", $symbol),
                cfg_select! {
                    target_arch = "x86_64" => { concat!("lea {0}, [rip + ", $symbol, "]") }
                    _ => { concat!("adrp {0}, ", $symbol, "; add {0}, {0}, :lo12:", $symbol) }
                },
                out(reg) address,
                options(pure, nomem, nostack),
            );
        }
        ptr::with_exposed_provenance(address)
    }};
}

// Two pointers that are null until we are relocated. A static program lacks the weak symbols.
core::arch::global_asm!(
    ".weak _DYNAMIC, _r_debug",
    ".pushsection .data.rel.ro.riffle_loader,\"aw\"",
    ".balign 8",
    ".globl riffle.r_debug, riffle.getauxval",
    ".hidden riffle.r_debug, riffle.getauxval",
    "riffle.r_debug: .dc.a _r_debug",
    "riffle.getauxval: .dc.a getauxval",
    ".popsection",
);

/// An entry of the auxiliary vector, or 0.
fn auxiliary(key: libc::c_ulong) -> usize {
    let getauxval: *const Option<extern "C" fn(usize) -> usize> = nearby!("riffle.getauxval");
    // SAFETY: that function, or null.
    if let Some(getauxval) = unsafe { *getauxval } {
        return getauxval(key as usize);
    }
    let (path, mut entry) = (c"/proc/self/auxv".as_ptr().expose_provenance(), [0; 2]);
    // SAFETY: reads a file into `entry`.
    unsafe {
        let how = [libc::AT_FDCWD as usize, path, libc::O_CLOEXEC as usize];
        let Ok(file) = syscall(libc::SYS_openat, how) else { return 0 };
        let into = [file, (&raw mut entry).expose_provenance(), size_of_val(&entry)];
        while syscall(libc::SYS_read, into) == Ok(size_of_val(&entry)) && entry[0] != key as usize {
        }
        let _ = syscall(libc::SYS_close, [file]);
    }
    if entry[0] == key as usize { entry[1] } else { 0 }
}

/// The argument of an IFUNC resolver.
pub fn processor_features() -> usize {
    if cfg!(target_arch = "aarch64") { auxiliary(libc::AT_HWCAP) } else { 0 }
}

impl Namespace {
    fn first() -> Option<*const Self> {
        let named: *const Option<&Self> = nearby!("riffle.r_debug");
        // SAFETY: the loader's record, or null. If the program names it too, a copy, still empty.
        let usable = unsafe { *named }.filter(|namespace| namespace.first.is_some());
        usable.map(ptr::from_ref).or_else(Self::as_debuggers_find_it)
    }

    fn as_debuggers_find_it() -> Option<*const Self> {
        let headers = ptr::with_exposed_provenance::<Elf64_Phdr>(auxiliary(libc::AT_PHDR));
        let count = auxiliary(libc::AT_PHNUM);
        // SAFETY: the program's headers, and the dynamic section that they point to.
        unsafe {
            let place_of = |kind| {
                let header = (0..count).map(|at| &*headers.add(at)).find(|h| h.p_type == kind);
                header.map(|header| header.p_vaddr as usize)
            };
            let dynamic = headers.addr() - place_of(libc::PT_PHDR)? + place_of(libc::PT_DYNAMIC)?;
            let debug =
                dynamic_entries(ptr::with_exposed_provenance(dynamic)).find(|e| e[0] == DT_DEBUG);
            debug.filter(|entry| entry[1] != 0).map(|entry| ptr::with_exposed_provenance(entry[1]))
        }
    }
}

impl Object {
    /// The objects of our namespace, in the order in which the loader searches them.
    pub fn all() -> impl Iterator<Item = &'static Self> {
        let from = |first| iter::successors(first, |object: &&Self| object.next);
        // SAFETY: the loader's records, of which only the later kind has `next`.
        let firsts = iter::successors(Namespace::first(), |&namespace| unsafe {
            if (*namespace).version < 2 { None } else { (*namespace).next.map(ptr::from_ref) }
        })
        // SAFETY: as above.
        .map(|namespace| unsafe { (*namespace).first });
        let ours = firsts.clone().find(|&first| from(first).any(Self::is_ours));
        from(ours.or_else(|| firsts.clone().next()).flatten())
    }

    pub fn is_ours(&self) -> bool {
        self.dynamic == nearby!("_DYNAMIC")
    }

    pub fn symbols(&self) -> Symbols {
        // SAFETY: a loaded object's dynamic section.
        unsafe { Symbols::new(self.bias, self.dynamic) }
    }
}

/// Our symbols, if we come before the C library. Then we came with the program, and so did every
/// object in the list.
pub fn ours_if_ahead() -> Option<Symbols> {
    let mut ahead = Object::all().take_while(|object| !object.symbols().is_glibc());
    ahead.find(|object| object.is_ours()).map(Object::symbols)
}

/// The objects that the loader searches after us.
pub fn after_us() -> impl Iterator<Item = Symbols> {
    Object::all().skip_while(|object| !object.is_ours()).skip(1).map(Object::symbols)
}
