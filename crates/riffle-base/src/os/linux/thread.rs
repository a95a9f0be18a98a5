//! A thread's word, its exit, and sleeping on an address.

use super::syscall::syscall;
use core::arch::{asm, global_asm};
use core::ffi::{c_int, c_void};
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

/// The symbol of the word. Two versions of this crate can meet in one program.
macro_rules! word {
    () => {
        concat!(
            "riffle_thread_word_",
            env!("CARGO_PKG_VERSION_MAJOR"),
            "_",
            env!("CARGO_PKG_VERSION_MINOR")
        )
    };
}

// Stable Rust has no thread-local variables without std.
global_asm!(
    ".pushsection .tbss.riffle,\"awT\",%nobits",
    ".balign 8",
    concat!(".globl ", word!()),
    concat!(".hidden ", word!()),
    concat!(".type ", word!(), ",%object"),
    concat!(word!(), ": .zero 8"),
    ".popsection",
);

/// Finds the word through a TLS descriptor, which works in a library opened with `dlopen` and
/// which the linker turns into a constant offset in an executable.
#[inline(always)]
fn word_address() -> *mut usize {
    let address;
    #[cfg(target_arch = "x86_64")]
    // SAFETY: the ABI's sequence. Some glibc versions lose vector registers in it.
    unsafe {
        asm!(concat!("leaq ", word!(), "@tlsdesc(%rip), %rax"),
            concat!("call *", word!(), "@tlscall(%rax)"),
            "addq %fs:0, %rax",
            out("rax") address,
            out("xmm0") _, out("xmm1") _, out("xmm2") _, out("xmm3") _,
            out("xmm4") _, out("xmm5") _, out("xmm6") _, out("xmm7") _,
            out("xmm8") _, out("xmm9") _, out("xmm10") _, out("xmm11") _,
            out("xmm12") _, out("xmm13") _, out("xmm14") _, out("xmm15") _,
            options(att_syntax, pure, readonly));
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: the ABI's sequence.
    unsafe {
        asm!(concat!("adrp x0, :tlsdesc:", word!()),
            concat!("ldr x1, [x0, :tlsdesc_lo12:", word!(), "]"),
            concat!("add x0, x0, :tlsdesc_lo12:", word!()),
            concat!(".tlsdesccall ", word!()),
            "blr x1", "mrs x1, tpidr_el0", "add x0, x0, x1",
            out("x0") address, out("x1") _, out("x30") _);
    }
    address
}

/// This thread's word, at first zero. `AT_START` promises that this code is loaded with the
/// program and not by a later `dlopen`, which makes the read two instructions.
#[inline(always)]
pub fn thread_word<const AT_START: bool>() -> usize {
    if !AT_START {
        // SAFETY: this thread's own word.
        return unsafe { *word_address() };
    }
    let word;
    #[cfg(target_arch = "x86_64")]
    // SAFETY: the ABI's initial-exec sequence.
    unsafe {
        asm!(concat!("movq ", word!(), "@gottpoff(%rip), {0}"), "movq %fs:({0}), {0}",
            out(reg) word, options(att_syntax, nostack, pure, readonly, preserves_flags));
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: as above.
    unsafe {
        asm!(concat!("adrp {0}, :gottprel:", word!()),
            concat!("ldr {0}, [{0}, :gottprel_lo12:", word!(), "]"),
            "mrs {1}, tpidr_el0", "ldr {0}, [{1}, {0}]",
            out(reg) word, out(reg) _, options(nostack, pure, readonly, preserves_flags));
    }
    word
}

#[inline]
pub fn set_thread_word(word: usize) {
    // SAFETY: this thread's own word.
    unsafe { *word_address() = word }
}

/// Never zero, and the same in a forked child as in the thread that forked.
#[inline]
pub fn thread_id() -> usize {
    let id;
    #[cfg(target_arch = "x86_64")]
    // SAFETY: reads the thread pointer.
    unsafe {
        asm!("mov {}, fs:0", out(reg) id, options(nostack, readonly, preserves_flags));
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: as above.
    unsafe {
        asm!("mrs {}, tpidr_el0", out(reg) id, options(nostack, nomem, preserves_flags));
    }
    id
}

const NO_KEY: u32 = u32::MAX;
static KEY: AtomicU32 = AtomicU32::new(NO_KEY);

/// Has `hook` run as each watched thread exits. Called once.
pub fn on_thread_exit(hook: extern "C" fn(*mut c_void)) {
    let mut key = 0;
    // SAFETY: `stop_thread_hooks` deletes the key before `hook` can be unloaded.
    if unsafe { libc::pthread_key_create(&mut key, Some(hook)) } == 0 {
        KEY.store(key, Relaxed);
    }
}

/// Whether the exit hook will run for this thread. May allocate: hold no lock.
pub fn watch_this_thread() -> bool {
    let key = KEY.load(Relaxed);
    // SAFETY: any value but null arms the key's destructor.
    key != NO_KEY && unsafe { libc::pthread_setspecific(key, core::ptr::dangling()) } == 0
}

/// Keeps threads that outlive a `dlclose` from calling into unloaded code.
pub fn stop_thread_hooks() {
    let key = KEY.swap(NO_KEY, Relaxed);
    if key != NO_KEY {
        // SAFETY: our key, deleted once.
        unsafe { libc::pthread_key_delete(key) };
    }
}

fn futex(word: &AtomicU32, operation: c_int, value: u32) {
    let operation = (operation | libc::FUTEX_PRIVATE_FLAG) as usize;
    // SAFETY: the kernel only reads the word. Every caller checks its condition again.
    let _ = unsafe { syscall(libc::SYS_futex, [word.as_ptr().addr(), operation, value as usize]) };
}

/// Sleeps if `word` holds `expected`. May return early.
pub fn wait(word: &AtomicU32, expected: u32) {
    futex(word, libc::FUTEX_WAIT, expected);
}

pub fn wake_one(word: &AtomicU32) {
    futex(word, libc::FUTEX_WAKE, 1);
}

pub fn wake_all(word: &AtomicU32) {
    futex(word, libc::FUTEX_WAKE, i32::MAX as u32);
}
