//! The C library's copying functions, each with a check of its heap blocks in front.
//!
//! Nothing here is defined under the C library's name, as a static program would then have no
//! other definition to do the work. `build.rs` adds the names when it links the shared library.
//!
//! A thread may be cancelled inside the next definition. So the frames here own nothing, and are
//! `extern "C"`: the unwinder passes through them without stopping.

/// Makes `$function` what the shared library exports as `$name`.
macro_rules! export_as {
    ($name:ident, $function:path) => {
        core::arch::global_asm!(
            concat!(".globl riffle.checked.", stringify!($name)),
            concat!(".set riffle.checked.", stringify!($name), ", {}"),
            sym $function,
        );
    };
}

/// The next definition of `$name`, once we are relocated.
macro_rules! next {
    ($name:ident: $type:ty) => {
        core::mem::transmute::<usize, $type>($crate::copies::next::address(
            const { $crate::copies::next::index_of(stringify!($name)) },
        ))
    };
}

/// Exports each name as a function that runs its body if copies are checked, and otherwise the
/// next definition. The body gets the function's [`check::Call`], and a closure that calls the
/// next definition with the same arguments. After `for LEN unless` comes a quick test that spares
/// a short call the body. A long one runs it even if copies are not checked, to tell the heap.
macro_rules! checked {
    ($(fn $names:tt $parameters:tt -> $result:ty $(, for $len:ident unless $fits:expr)? =>
        |$call:ident, $next:ident| $body:expr;)*) => {
        $(checked!(@each $names $parameters $result,
            false $(|| $len >= riffle_alloc::internal::LONG_WRITE)?, false $(|| $len == 0 || $fits)?, $call, $next, $body);)*
    };
    (@each [$($name:ident),+] $parameters:tt $result:ty, $is_long:expr, $fits:expr, $call:ident, $next:ident, $body:expr) => {
        $(checked!(@one $name $parameters $result, $is_long, $fits, $call, $next, $body);)+
    };
    (@one $name:ident ($($argument:ident: $type:ty),*) $result:ty, $is_long:expr, $fits:expr, $call:ident, $next:ident, $body:expr) => {
        unsafe extern "C" fn $name($($argument: $type),*) -> $result {
            type Function = unsafe extern "C" fn($($type),*) -> $result;
            const INDEX: usize = $crate::copies::next::index_of(stringify!($name));

            // These two are apart so that the usual ways through need no stack frame.
            #[inline(never)]
            unsafe extern "C" fn checking($($argument: $type),*) -> $result {
                // SAFETY: the C function's contract, as far as the check has not refuted it.
                unsafe {
                    let $call = $crate::copies::check::Call(stringify!($name));
                    let $next = || next!($name: Function)($($argument),*);
                    $body
                }
            }
            #[cold]
            #[inline(never)]
            unsafe extern "C" fn too_early($($argument: $type),*) -> $result {
                let next = $crate::copies::next::find_before_relocation(
                    const { $crate::copies::next::libc_name(stringify!($name)) },
                );
                // SAFETY: the C function, and its contract.
                unsafe { core::mem::transmute::<usize, Function>(next)($($argument),*) }
            }

            // SAFETY: the C function's contract.
            unsafe {
                if !riffle_alloc::internal::checks_copies() {
                    if $crate::copies::next::address(INDEX) == 0 {
                        return too_early($($argument),*);
                    } else if $is_long {
                        return checking($($argument),*);
                    }
                } else if $is_long || !$fits {
                    return checking($($argument),*);
                }
                next!($name: Function)($($argument),*)
            }
        }
        export_as!($name, $name);
    };
}

mod allocators;
mod check;
mod format;
mod io;
mod loaded;
mod memory;
mod names;
mod namesakes;
mod next;
mod overlaps;
mod rebind;
mod recent;
mod sanitizers;
mod strings;
mod system_calls;
mod texts;
mod unchecked;
mod variadic;
mod vectors;

pub use allocators::give_back;
pub use loaded::{Object, processor_features};
pub use sanitizers::{is_sanitized, show_our_name};

/// Adds the checks of `profile=debug`, which cost other profiles nothing. Called once, as the heap
/// starts, and so before there is a second thread.
#[cold]
#[inline(never)]
pub fn watch_calls() {
    if next::is_shared_library() && loaded::ours_if_ahead().is_some() {
        overlaps::watch();
        system_calls::watch();
    }
}

/// rustc exports only what is on its own list, which a linker will not add to. It copies this name
/// onto that list as it stands, and the name is the checked functions' names, joined by `;`.
#[cfg(not(versioned_exports))]
#[unsafe(export_name = env!("RIFFLE_CHECKED_NAMES"))]
static EXPORTS: u8 = 0;
