//! Seeing a seccomp filter before it is in force, so that no scan makes a call that it kills.

use crate::os::forward;

/// Gives a Rust program that links this function a weak `prctl` and `syscall`. Unlike `no_mangle`
/// functions they are not exported from a `cdylib`, and cannot clash with a static libc's.
#[inline(never)]
#[allow(named_asm_labels, reason = "`.ifndef` allows for copies")]
pub fn stand_in_for_installers() {
    macro_rules! stand_in {
        ($name:ident) => {
            // SAFETY: emits no instruction here.
            unsafe {
                core::arch::asm!(
                    concat!(".ifndef ", stringify!($name)),
                    ".pushsection .text.riffle_installers,\"ax\",%progbits",
                    ".balign 4",
                    concat!(".weak ", stringify!($name)),
                    concat!(".type ", stringify!($name), ",%function"),
                    concat!(stringify!($name), ":"),
                    core::cfg_select! { target_arch = "x86_64" => "jmp {}", _ => "b {}" },
                    ".popsection",
                    ".endif",
                    sym forward::$name::<()>,
                    options(nomem, nostack, preserves_flags),
                );
            }
        };
    }
    stand_in!(prctl);
    stand_in!(syscall);
}

#[used]
#[unsafe(link_section = ".init_array.00000")]
static AT_LOAD: extern "C" fn() = forward::find_next;
