//! Standing in for the C library's `prctl` and `syscall`, to see a seccomp filter coming.
//!
//! Both end in a jump, with the caller's registers and stack: `syscall` may return twice, or on
//! another stack.

use super::find_object;
use super::inspect::{Filter, notice_filter};
use crate::addr::Addr;
use core::arch::naked_asm;
use core::ffi::{CStr, c_int, c_long};
use core::sync::atomic::{AtomicPtr, AtomicUsize, Ordering::Relaxed};

/// Where each call goes on to. Null until [`find_next`].
static NEXT_PRCTL: AtomicUsize = AtomicUsize::new(0);
static NEXT_SYSCALL: AtomicUsize = AtomicUsize::new(0);
/// Points to itself once we are relocated. Another object's IFUNC resolver may call us before.
static RELOCATED: AtomicPtr<()> = AtomicPtr::new((&raw const RELOCATED).cast_mut().cast());

/// A frontend that has something to do while no filter forbids it.
pub trait Watcher {
    fn before_filter() {}
}

impl Watcher for () {}

/// Finds where the loader would have sent the calls. Later, it might be in a signal handler, or in
/// a child in which the loader's lock is held for good.
pub extern "C" fn find_next() {
    if NEXT_SYSCALL.load(Relaxed) != 0 {
        return;
    }
    // For a static program, and for any call that the search itself makes.
    NEXT_PRCTL.store(bare_prctl as *const () as usize, Relaxed);
    NEXT_SYSCALL.store(bare_syscall as *const () as usize, Relaxed);
    for (name, slot) in [(c"prctl", &NEXT_PRCTL), (c"syscall", &NEXT_SYSCALL)] {
        next_definition(name).into_iter().for_each(|next| slot.store(next, Relaxed));
    }
}

/// The first definition after our own, or of all if ours is hidden or comes after the C library's.
fn next_definition(name: &CStr) -> Option<usize> {
    let mut next = None;
    find_object(|object| {
        if let Some(found) = object.current_definition(name) {
            next = if object.is_ours() { None } else { next.or(Some(found)) };
        }
        object.is_libc().then_some(())
    });
    next
}

/// The filter that a system call would install. Programs ask what the kernel has with a null one.
fn filter_of(call: c_long, arguments: &[usize]) -> Option<Filter> {
    let &[first, second, third, ..] = arguments else { return None };
    let program = (third != 0).then_some(Filter::Program(Addr::new(third)));
    match (call, first as u32) {
        (libc::SYS_prctl, option) if option == libc::PR_SET_SECCOMP as u32 => match second as u32 {
            libc::SECCOMP_MODE_STRICT => Some(Filter::Strict),
            libc::SECCOMP_MODE_FILTER => program,
            _ => None,
        },
        (libc::SYS_seccomp, libc::SECCOMP_SET_MODE_FILTER) => program,
        (libc::SYS_seccomp, libc::SECCOMP_SET_MODE_STRICT) => {
            (second as u32 == 0 && third == 0).then_some(Filter::Strict)
        }
        _ => None,
    }
}

fn notice<W: Watcher>(filter: Filter) {
    W::before_filter();
    notice_filter(filter);
}

extern "C" fn before_prctl<W: Watcher>(arguments: &[usize; 4]) -> usize {
    find_next();
    filter_of(libc::SYS_prctl, arguments).into_iter().for_each(notice::<W>);
    NEXT_PRCTL.load(Relaxed)
}

extern "C" fn before_syscall<W: Watcher>([call, arguments @ ..]: &[usize; 4]) -> usize {
    find_next();
    filter_of((*call as c_int).into(), arguments).into_iter().for_each(notice::<W>);
    NEXT_SYSCALL.load(Relaxed)
}

extern "C" fn fail(result: isize) -> isize {
    // SAFETY: this thread's own.
    unsafe { *libc::__errno_location() = -result as c_int };
    -1
}

/// Defines a function that jumps to `$next`, by way of `$before` if its first argument is watched.
macro_rules! stand_in {
    ($name:ident, $next:ident, $before:ident, $bare:ident, [$one:expr, $other:expr]) => {
        /// # Safety
        /// As for the C function, whose arguments it takes.
        #[unsafe(naked)]
        pub unsafe extern "C" fn $name<W: Watcher>() {
            #[cfg(target_arch = "x86_64")]
            naked_asm!(
                ".cfi_startproc
                 mov r11, [rip + {next}]
                 cmp edi, {one}; je 2f
                 cmp edi, {other}; je 2f
                 test r11, r11; jz 2f
                 jmp r11
                 2: lea r11, [rip + {relocated}]
                 cmp r11, [r11]; jne {bare}
                 .irp register, rax, r9, r8, rcx, rdx, rsi, rdi
                 push \\register
                 .cfi_adjust_cfa_offset 8
                 .endr
                 mov rdi, rsp
                 call {before}
                 mov r11, rax
                 .irp register, rdi, rsi, rdx, rcx, r8, r9, rax
                 pop \\register
                 .cfi_adjust_cfa_offset -8
                 .endr
                 jmp r11
                 .cfi_endproc",
                next = sym $next, before = sym $before::<W>, bare = sym $bare,
                relocated = sym RELOCATED, one = const $one, other = const $other,
            );
            #[cfg(target_arch = "aarch64")]
            naked_asm!(
                ".cfi_startproc
                 adrp x16, {next}; ldr x16, [x16, :lo12:{next}]
                 cmp w0, {one}; b.eq 2f
                 cmp w0, {other}; b.eq 2f
                 cbz x16, 2f
                 br x16
                 2: adrp x16, {relocated}; add x16, x16, :lo12:{relocated}
                 ldr x17, [x16]; cmp x16, x17; b.eq 3f
                 b {bare}
                 3: stp x29, x30, [sp, -80]!
                 .cfi_def_cfa_offset 80
                 .cfi_offset x29, -80
                 .cfi_offset x30, -72
                 mov x29, sp
                 stp x0, x1, [sp, 16]; stp x2, x3, [sp, 32]; stp x4, x5, [sp, 48]; stp x6, x7, [sp, 64]
                 add x0, sp, 16
                 bl {before}
                 mov x16, x0
                 ldp x0, x1, [sp, 16]; ldp x2, x3, [sp, 32]; ldp x4, x5, [sp, 48]; ldp x6, x7, [sp, 64]
                 ldp x29, x30, [sp], 80
                 .cfi_def_cfa_offset 0
                 .cfi_restore x29
                 .cfi_restore x30
                 br x16
                 .cfi_endproc",
                next = sym $next, before = sym $before::<W>, bare = sym $bare,
                relocated = sym RELOCATED, one = const $one, other = const $other,
            );
        }
    };
}

stand_in!(
    prctl,
    NEXT_PRCTL,
    before_prctl,
    bare_prctl,
    [libc::PR_SET_SECCOMP, libc::PR_SET_SECCOMP]
);
stand_in!(
    syscall,
    NEXT_SYSCALL,
    before_syscall,
    bare_syscall,
    [libc::SYS_prctl, libc::SYS_seccomp]
);

/// Defines what the C library's function does: `$arrange` puts its arguments where the kernel
/// takes them. `errno` cannot be reached before relocation.
macro_rules! bare {
    ($name:ident, $arrange:expr $(, $number:expr)?) => {
        #[unsafe(naked)]
        unsafe extern "C" fn $name() {
            naked_asm!(
                ".cfi_startproc",
                $arrange,
                core::cfg_select! {
                    target_arch = "x86_64" => {
                        "syscall
                         cmp rax, -4095; jb 2f
                         mov rdi, rax
                         lea r11, [rip + {relocated}]
                         cmp r11, [r11]; je {fail}
                         mov rax, -1
                         2: ret"
                    }
                    _ => {
                        "svc 0
                         cmn x0, 4095; b.lo 3f
                         adrp x16, {relocated}; add x16, x16, :lo12:{relocated}
                         ldr x17, [x16]; cmp x16, x17; b.ne 2f
                         b {fail}
                         2: mov x0, -1
                         3: ret"
                    }
                },
                ".cfi_endproc",
                $(const $number,)?
                relocated = sym RELOCATED,
                fail = sym fail,
            );
        }
    };
}

#[cfg(target_arch = "x86_64")]
bare!(bare_prctl, "mov eax, {}; mov r10, rcx", libc::SYS_prctl);
#[cfg(target_arch = "x86_64")]
bare!(
    bare_syscall,
    "mov rax, rdi; mov rdi, rsi; mov rsi, rdx; mov rdx, rcx
     mov r10, r8; mov r8, r9; mov r9, [rsp + 8]"
);
#[cfg(target_arch = "aarch64")]
bare!(bare_prctl, "bti c; mov x8, {}", libc::SYS_prctl);
#[cfg(target_arch = "aarch64")]
bare!(
    bare_syscall,
    "bti c; mov w8, w0; mov x0, x1; mov x1, x2; mov x2, x3; mov x3, x4; mov x4, x5; mov x5, x6"
);
