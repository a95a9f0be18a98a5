//! Running a seccomp filter on paper, to learn whether it would punish a probe.
//!
//! A filter that is cut to fit the heap need not allow `MADV_POPULATE_READ`.

use super::copy::copy;
use super::kernel::Kernel;
use crate::addr::{Addr, Span};
use core::ffi::c_int;

const ARCHITECTURE: u32 = if cfg!(target_arch = "x86_64") { 0xc000_003e } else { 0xc000_00b7 };

/// Eight bytes that the program has given to the kernel, and that may not be there.
fn fetch(kernel: &mut Kernel, at: Addr) -> Option<u64> {
    let mut bytes = [0; 8];
    if at.bits() > isize::MAX as usize {
        None
    } else if kernel.can_copy() {
        (copy(kernel, at, &mut bytes).ok()? == 8).then(|| u64::from_le_bytes(bytes))
    } else {
        let is_readable = kernel.can_probe() && kernel.is_readable(Span::new(at, 8));
        // SAFETY: readable, and the program keeps it so for its call.
        is_readable.then(|| unsafe { at.ptr::<u64>().read_unaligned() })
    }
}

/// Whether the `struct sock_fprog` at `program` allows `madvise` with this advice, or refuses it
/// with an error. None if there is no telling.
pub fn bears_advice(kernel: &mut Kernel, program: Addr, advice: c_int) -> Option<bool> {
    let len = fetch(kernel, program)?;
    let code = fetch(kernel, program + 8)?;
    let mut instruction = |index: usize| {
        let at = (code as usize).checked_add(8 * index).filter(|_| index < len as u16 as usize)?;
        fetch(kernel, Addr::new(at))
    };
    verdict(&mut instruction, advice).map(|verdict| {
        let action = verdict & libc::SECCOMP_RET_ACTION_FULL;
        [libc::SECCOMP_RET_ALLOW, libc::SECCOMP_RET_ERRNO].contains(&action)
    })
}

/// None if it depends on what varies between probes, or on an instruction that filters seldom use.
fn verdict(instruction: &mut dyn FnMut(usize) -> Option<u64>, advice: c_int) -> Option<u32> {
    const LOAD: u16 = 0x20;
    const AND: u16 = 0x54;
    const JUMP: u16 = 0x05;
    const IF_EQUAL: u16 = 0x15;
    const IF_ABOVE: u16 = 0x25;
    const IF_AT_LEAST: u16 = 0x35;
    const IF_ANY: u16 = 0x45;
    const RETURN: u16 = 0x06;
    let (mut index, mut value) = (0, 0);
    loop {
        let word = instruction(index)?;
        let constant = (word >> 32) as u32;
        let branch = |is_taken| usize::from((word >> if is_taken { 16 } else { 24 }) as u8);
        index += 1;
        match word as u16 {
            // The offsets in `struct seccomp_data` of the call, the architecture and the advice.
            LOAD if constant == 0 => value = libc::SYS_madvise as u32,
            LOAD if constant == 4 => value = ARCHITECTURE,
            LOAD if constant == 32 => value = advice as u32,
            LOAD if constant == 36 => value = 0,
            AND => value &= constant,
            JUMP => index += constant as usize,
            IF_EQUAL => index += branch(value == constant),
            IF_ABOVE => index += branch(value > constant),
            IF_AT_LEAST => index += branch(value >= constant),
            IF_ANY => index += branch(value & constant != 0),
            RETURN => return Some(constant),
            _ => return None,
        }
    }
}
