//! `popen`, kept apart from forks.
//!
//! It allocates under a lock of its own. From glibc 2.41, and where that change was backported,
//! `fork` takes that lock after the handlers have locked the heap, and each would wait for the other.

use crate::interpose::stubs::weak_alias;
use crate::interpose::{aside, bindings};
use core::ffi::{c_char, c_void};
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use riffle_alloc::internal::glibc::apart_from_forks;
use riffle_alloc::internal::linux::find_object;

type Popen = unsafe extern "C" fn(*const c_char, *const c_char) -> *mut c_void;

unsafe extern "C" {
    /// libc's second name for it, which also reaches it in a static program.
    fn _IO_popen(command: *const c_char, mode: *const c_char) -> *mut c_void;
}

/// Takes the place of libc's own.
pub unsafe extern "C" fn innermost(command: *const c_char, mode: *const c_char) -> *mut c_void {
    // SAFETY: the C function's contract.
    let call = || unsafe { _IO_popen(command, mode) };
    // Another `malloc` may have fork handlers, which take its lock before the list of streams.
    if bindings::has_other_malloc() { call() } else { apart_from_forks(call) }
}

/// Another library's `popen` between ours and libc's, or else [`innermost`]. A wrapper may take
/// any lock, so it runs outside ours, and comes back through libc's redirected entry.
pub fn next() -> Popen {
    static FOUND: AtomicUsize = AtomicUsize::new(0);
    if FOUND.load(Relaxed) == 0 {
        let mut is_past_ours = false;
        let wrapper = find_object(|object| {
            if object.is_libc() {
                return Some(None);
            }
            let found = object.definition(c"popen").filter(|_| is_past_ours);
            is_past_ours |= object.is_ours();
            found.map(Some)
        });
        FOUND.store(wrapper.flatten().unwrap_or(innermost as Popen as usize), Relaxed);
    }
    // SAFETY: the address of such a function.
    unsafe { core::mem::transmute::<usize, Popen>(FOUND.load(Relaxed)) }
}

/// Jumps, so that no frame of ours is left for a wrapper's cancellation or exception to unwind.
#[unsafe(naked)]
extern "C" fn popen() {
    extern "C" fn target() -> usize {
        match aside::next(const { aside::place_of("popen") }) {
            0 => next() as usize,
            theirs => theirs,
        }
    }
    core::arch::naked_asm!(
        ".cfi_startproc",
        core::cfg_select! {
            target_arch = "x86_64" => "
                sub rsp, 24
                .cfi_adjust_cfa_offset 24
                mov [rsp], rdi; mov [rsp + 8], rsi
                call {target}
                mov rdi, [rsp]; mov rsi, [rsp + 8]
                add rsp, 24
                .cfi_adjust_cfa_offset -24
                jmp rax",
            _ => "
                stp x0, x1, [sp, -32]!
                .cfi_def_cfa_offset 32
                str x30, [sp, 16]
                .cfi_offset x30, -16
                bl {target}
                mov x16, x0
                ldr x30, [sp, 16]
                ldp x0, x1, [sp], 32
                .cfi_def_cfa_offset 0
                .cfi_restore x30
                br x16",
        },
        ".cfi_endproc",
        target = sym target,
    )
}

// Weak, as a program may bring its own.
weak_alias!("popen", popen);
