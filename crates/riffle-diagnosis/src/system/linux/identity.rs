//! Who is reporting, and when. A sandbox that lets `abort` work allows all but the clock.

use super::{auxiliary_value, is_readable, syscall};
use crate::addr::{Addr, MIB};
use core::ffi::{CStr, c_char};

/// The path that the program was started by. It is the last thing on the first thread's stack.
pub fn program() -> Option<&'static [u8]> {
    // SAFETY: this entry of the auxiliary vector is null or a C string.
    unsafe {
        let path = Addr::new(auxiliary_value(libc::AT_EXECFN)).ptr::<c_char>();
        (!path.is_null()).then(|| CStr::from_ptr(path).to_bytes())
    }
}

/// The path of the executable, without asking /proc: [`program`], unless that is a script.
pub(super) fn executable() -> Option<&'static [u8]> {
    unsafe extern "C" {
        static program_invocation_name: *const u8;
    }
    let program = program()?;
    // SAFETY: libc's own variable.
    let first = Addr::of(unsafe { program_invocation_name });
    let len = program.as_ptr().addr().wrapping_sub(first.bits());
    if len > 2 * MIB || !is_readable(first) {
        return Some(program);
    }
    // SAFETY: the arguments and the environment, which lie below `program`.
    let strings = unsafe { core::slice::from_raw_parts(first.ptr::<u8>(), len) };
    // The kernel puts the interpreter, and perhaps one argument, before the path of a script.
    let mut arguments = strings.split(|&byte| byte == 0);
    let interpreter = arguments.next().filter(|path| path.starts_with(b"/"));
    interpreter.filter(|_| arguments.take(2).any(|word| word == program)).or(Some(program))
}

pub fn process_number() -> u32 {
    // SAFETY: no arguments, no effects.
    unsafe { syscall(libc::SYS_getpid, []) }.map_or(1, |number| number as u32)
}

pub fn thread_number() -> u32 {
    // SAFETY: no arguments, no effects.
    unsafe { syscall(libc::SYS_gettid, []) }.map_or(1, |number| number as u32)
}

/// As libc has noted it, which takes no system call: a thread's clock is named after its number.
pub fn noted_thread_number() -> u32 {
    let mut clock = 0;
    // SAFETY: this thread is alive, and `clock` is writable.
    unsafe { libc::pthread_getcpuclockid(libc::pthread_self(), &mut clock) };
    !(clock >> 3) as u32
}

pub fn seconds_since_1970() -> Option<u64> {
    let mut time = [0_u64; 2];
    let arguments = [libc::CLOCK_REALTIME as usize, time.as_mut_ptr().expose_provenance()];
    // SAFETY: the kernel writes a timespec, which is two words.
    unsafe { syscall(libc::SYS_clock_gettime, arguments) }.ok().map(|_| time[0])
}
