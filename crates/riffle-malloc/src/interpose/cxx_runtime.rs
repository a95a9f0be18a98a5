//! Reaching the program's C++ library without linking one. Only the Itanium ABI is used, which
//! libstdc++ and libc++abi both have, shared or static.

use crate::weak::weak;
use core::ffi::{CStr, c_char, c_int, c_void};
use core::mem::{MaybeUninit, transmute};
use riffle_alloc::internal::fatal;
use riffle_alloc::internal::linux::{Object, find_object};

/// A call that may throw, which Rust leaves to the operator's assembly.
#[repr(C)]
pub struct Next {
    pub function: usize,
    pub arguments: [MaybeUninit<usize>; 3],
    /// Whether its result is the operator's. If not, the step is taken again.
    pub is_last: bool,
}

/// The C++ library that the code at this address uses.
#[derive(Clone, Copy)]
pub struct Runtime(pub usize);

/// Declares methods that give the address of a symbol: the one that we were linked or loaded
/// with, or else the one that came with a later `dlopen`.
macro_rules! symbols {
    ($($method:ident = $symbol:literal, $name:literal;)*) => {$(
        mod $method {
            super::weak!(LINKED: usize = $symbol);

            impl super::Runtime {
                pub(super) fn $method(self) -> Option<usize> {
                    if LINKED != 0 { Some(LINKED) } else { self.find($name) }
                }
            }
        }
    )*};
}

symbols! {
    get_new_handler = "_ZSt15get_new_handlerv", c"_ZSt15get_new_handlerv";
    allocate_exception = "__cxa_allocate_exception", c"__cxa_allocate_exception";
    throw = "__cxa_throw", c"__cxa_throw";
    begin_catch = "__cxa_begin_catch", c"__cxa_begin_catch";
    end_catch = "__cxa_end_catch", c"__cxa_end_catch";
    cxx_personality = "__gxx_personality_v0", c"__gxx_personality_v0";
    bad_alloc_type = "_ZTISt9bad_alloc", c"_ZTISt9bad_alloc";
    bad_alloc_vtable = "_ZTVSt9bad_alloc", c"_ZTVSt9bad_alloc";
    exception_type = "_ZTISt9exception", c"_ZTISt9exception";
    subclass_type_vtable =
        "_ZTVN10__cxxabiv120__si_class_type_infoE", c"_ZTVN10__cxxabiv120__si_class_type_infoE";
}

/// From the start of a vtable to where objects point.
const VTABLE_HEADER: usize = 16;

/// A `std::bad_alloc`, with room to describe its class. A static C++ library brings its own
/// description only if something names the class, which its `operator new` would have done.
#[repr(C)]
struct BadAlloc {
    vtable: usize,
    own_vtable: [usize; 5],
    own_type: [usize; 3],
}

/// Looks in `object`, and then in the libraries that it needs, to this depth.
fn look_from(object: Object<'_>, name: &CStr, depth: usize) -> Option<usize> {
    object.definition(name).or_else(|| {
        let depth = depth.checked_sub(1)?;
        object.needed().find_map(|needed| {
            find_object(|other| (other.soname()? == needed).then(|| look_from(other, name, depth)))?
        })
    })
}

impl Runtime {
    /// Any library will do if the caller has none, as after a tail call.
    fn find(self, name: &CStr) -> Option<usize> {
        find_object(|object| object.contains(self.0).then(|| look_from(object, name, 2))?)
            .or_else(|| find_object(|object| object.definition(name)))
    }

    /// The call of the new-handler, if there is one.
    pub fn new_handler(self) -> Option<Next> {
        // SAFETY: `std::get_new_handler`, which does not throw.
        let get = unsafe { transmute::<usize, extern "C" fn() -> usize>(self.get_new_handler()?) };
        let function = Some(get()).filter(|&handler| handler != 0)?;
        Some(Next { function, arguments: [MaybeUninit::uninit(); 3], is_last: false })
    }

    /// The call that throws a `std::bad_alloc`.
    pub fn throw_bad_alloc(self) -> Next {
        self.prepare_throw().unwrap_or_else(|| {
            fatal(&"out of memory in new, and no C++ library is loaded to throw std::bad_alloc")
        })
    }

    fn prepare_throw(self) -> Option<Next> {
        extern "C" fn destroy() {}
        extern "C" fn what() -> *const c_char {
            c"std::bad_alloc".as_ptr()
        }
        type Allocate = extern "C" fn(usize) -> &'static mut MaybeUninit<BadAlloc>;
        let function = self.throw()?;
        // SAFETY: `__cxa_allocate_exception`, which has a reserve and does not throw.
        let allocate = unsafe { transmute::<usize, Allocate>(self.allocate_exception()?) };
        let blank = BadAlloc { vtable: 0, own_vtable: [0; 5], own_type: [0; 3] };
        let thrown = allocate(size_of::<BadAlloc>()).write(blank);
        let (class, vtable) = match self.bad_alloc_type().zip(self.bad_alloc_vtable()) {
            Some(described) => described,
            None => {
                let name = c"St9bad_alloc".as_ptr().expose_provenance();
                let kind = self.subclass_type_vtable()? + VTABLE_HEADER;
                thrown.own_type = [kind, name, self.exception_type()?];
                let class = thrown.own_type.as_ptr().expose_provenance();
                let [destroy, what] = [destroy as *const (), what as _].map(|it| it as usize);
                thrown.own_vtable = [0, class, destroy, destroy, what];
                (class, thrown.own_vtable.as_ptr().expose_provenance())
            }
        };
        thrown.vtable = vtable + VTABLE_HEADER;
        let arguments = [core::ptr::from_mut(thrown).expose_provenance(), class, 0];
        Some(Next { function, arguments: arguments.map(MaybeUninit::new), is_last: true })
    }
}

/// The start of the unwinder's `_Unwind_Exception`.
#[repr(C)]
pub struct Exception {
    class: u64,
    /// A function of the library that threw it.
    cleanup: usize,
}

/// Leaves it to the library that threw to decide whether one of our frames catches.
pub unsafe extern "C" fn personality(
    version: c_int,
    actions: c_int,
    class: u64,
    exception: *mut Exception,
    context: *mut c_void,
) -> c_int {
    const CONTINUE_UNWINDING: c_int = 8;
    /// A thread that is cancelled or exits must not be caught.
    const FORCED: c_int = 8;
    type Personality =
        unsafe extern "C" fn(c_int, c_int, u64, *mut Exception, *mut c_void) -> c_int;
    // SAFETY: the unwinder's arguments, passed on to a function of the same kind.
    unsafe {
        match Runtime((*exception).cleanup).cxx_personality().filter(|_| actions & FORCED == 0) {
            Some(theirs) => {
                transmute::<usize, Personality>(theirs)(version, actions, class, exception, context)
            }
            None => CONTINUE_UNWINDING,
        }
    }
}

/// The body of `catch (...) { return nullptr; }`.
pub unsafe extern "C" fn discard_exception(exception: *mut Exception) -> *mut u8 {
    // SAFETY: the exception has just been caught, and these functions are the ABI's for that.
    unsafe {
        let runtime = Runtime((*exception).cleanup);
        if let Some((begin, end)) = runtime.begin_catch().zip(runtime.end_catch()) {
            transmute::<usize, extern "C" fn(*mut Exception) -> usize>(begin)(exception);
            transmute::<usize, extern "C" fn()>(end)();
        }
    }
    core::ptr::null_mut()
}
