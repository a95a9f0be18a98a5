//! Variadic functions, which stable Rust cannot define. A stub saves the registers that may hold
//! arguments, lets Rust look at them, and then returns or jumps to the next definition.

use super::next;
use core::ffi::c_int;
use core::mem::MaybeUninit;

const WORD_REGISTERS: usize = if cfg!(target_arch = "x86_64") { 6 } else { 8 };

/// What the stub has pushed. The caller's other arguments follow it.
#[repr(C)]
pub struct Frame {
    words: [usize; WORD_REGISTERS],
    floats: MaybeUninit<[u128; 8]>,
    /// The return address, and what else the stub keeps.
    _linkage: MaybeUninit<[usize; 2]>,
}

/// A `va_list`. C passes one by address, on both processors, and `va_copy` is a plain copy.
#[cfg(target_arch = "x86_64")]
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Arguments {
    word_offset: u32,
    float_offset: u32,
    stack: *const Frame,
    registers: *const Frame,
}

#[cfg(target_arch = "aarch64")]
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Arguments {
    stack: *const Frame,
    words_end: *const u8,
    floats_end: *const u8,
    word_offset: i32,
    float_offset: i32,
}

impl Arguments {
    /// `va_arg`, for an integer or a pointer.
    ///
    /// # Safety
    /// The next argument is one.
    pub unsafe fn next_word(&mut self) -> usize {
        #[cfg(target_arch = "x86_64")]
        let saved = ((self.word_offset as usize) < 8 * WORD_REGISTERS)
            .then(|| self.registers.wrapping_byte_add(self.word_offset as usize).cast::<usize>());
        #[cfg(target_arch = "aarch64")]
        let saved = (self.word_offset < 0)
            .then(|| self.words_end.wrapping_offset(self.word_offset as isize).cast::<usize>());
        let place = saved.unwrap_or(self.stack.cast());
        match saved {
            Some(_) => self.word_offset += 8,
            None => self.stack = self.stack.wrapping_byte_add(8),
        }
        // SAFETY: the caller's promise.
        unsafe { *place }
    }
}

impl Frame {
    /// The first `N` arguments, which are no floats, and a list of the others.
    pub unsafe fn split<const N: usize>(frame: *const Self) -> ([usize; N], Arguments) {
        let (stack, floats) = (frame.wrapping_add(1), core::mem::offset_of!(Self, floats));
        #[cfg(target_arch = "x86_64")]
        let others = Arguments {
            word_offset: 8 * N as u32,
            float_offset: floats as u32,
            stack,
            registers: frame,
        };
        #[cfg(target_arch = "aarch64")]
        let others = Arguments {
            stack,
            words_end: frame.wrapping_byte_add(floats).cast(),
            floats_end: frame.wrapping_byte_add(floats + 128).cast(),
            word_offset: -8 * (WORD_REGISTERS - N) as i32,
            float_offset: -128,
        };
        // SAFETY: the caller passes the stub's frame.
        (core::array::from_fn(|index| unsafe { (*frame).words[index] }), others)
    }
}

/// What the stub is to do: jump to `next`, or if that is null return `result`.
#[repr(C)]
pub struct Sequel {
    result: isize,
    next: usize,
}

impl Sequel {
    pub fn finish(result: c_int) -> Self {
        Self { result: result as isize, next: 0 }
    }

    #[inline(always)]
    pub fn forward(index: usize, name: &'static str) -> Self {
        let next = match next::address(index) {
            0 => next::find_before_relocation(name),
            next => next,
        };
        Self { result: 0, next }
    }
}

/// Jumps here come with a `fn(*const Frame) -> Sequel` in r11. `al` is 0 if no float is passed.
#[cfg(target_arch = "x86_64")]
#[unsafe(naked)]
pub extern "C" fn stub() {
    core::arch::naked_asm!(
        ".cfi_startproc
         sub rsp, 184
         .cfi_adjust_cfa_offset 184
         mov [rsp], rdi; mov [rsp + 8], rsi; mov [rsp + 16], rdx
         mov [rsp + 24], rcx; mov [rsp + 32], r8; mov [rsp + 40], r9
         mov [rsp + 176], rax
         test al, al; jz 2f
         .irp n, 0, 1, 2, 3, 4, 5, 6, 7
         movups [rsp + 48 + 16 * \\n], xmm\\n
         .endr
         2: mov rdi, rsp
         call r11
         test rdx, rdx; jz 4f
         mov r11, rdx
         mov rdi, [rsp]; mov rsi, [rsp + 8]; mov rdx, [rsp + 16]
         mov rcx, [rsp + 24]; mov r8, [rsp + 32]; mov r9, [rsp + 40]
         mov rax, [rsp + 176]
         test al, al; jz 3f
         .irp n, 0, 1, 2, 3, 4, 5, 6, 7
         movups xmm\\n, [rsp + 48 + 16 * \\n]
         .endr
         3: add rsp, 184
         .cfi_adjust_cfa_offset -184
         jmp r11
         .cfi_adjust_cfa_offset 184
         4: add rsp, 184
         .cfi_adjust_cfa_offset -184
         ret
         .cfi_endproc"
    )
}

/// Jumps here come with a `fn(*const Frame) -> Sequel` in x9.
#[cfg(target_arch = "aarch64")]
#[unsafe(naked)]
pub extern "C" fn stub() {
    core::arch::naked_asm!(
        ".cfi_startproc
         sub sp, sp, 208
         .cfi_def_cfa_offset 208
         stp x29, x30, [sp, 192]
         .cfi_offset x29, -16
         .cfi_offset x30, -8
         add x29, sp, 192
         stp x0, x1, [sp]; stp x2, x3, [sp, 16]; stp x4, x5, [sp, 32]; stp x6, x7, [sp, 48]
         stp q0, q1, [sp, 64]; stp q2, q3, [sp, 96]; stp q4, q5, [sp, 128]; stp q6, q7, [sp, 160]
         mov x0, sp
         blr x9
         mov x16, x1
         cbz x16, 2f
         ldp x0, x1, [sp]; ldp x2, x3, [sp, 16]; ldp x4, x5, [sp, 32]; ldp x6, x7, [sp, 48]
         ldp q0, q1, [sp, 64]; ldp q2, q3, [sp, 96]; ldp q4, q5, [sp, 128]; ldp q6, q7, [sp, 160]
         2: ldp x29, x30, [sp, 192]
         add sp, sp, 208
         .cfi_def_cfa_offset 0
         .cfi_restore x29
         .cfi_restore x30
         cbz x16, 3f
         br x16
         3: ret
         .cfi_endproc"
    )
}

/// Exports `$name`. If copies are checked, `$body` gets the call, the fixed arguments as words and
/// the others as a list; it gives the result, or None to leave the call to the next definition.
macro_rules! variadic {
    ($(fn $name:ident $fixed:tt = |$call:ident, $others:ident| $body:expr;)*) => {$(
        #[unsafe(naked)]
        extern "C" fn $name() {
            use $crate::copies::variadic::{Frame, Sequel, stub};
            const INDEX: usize = $crate::copies::next::index_of(stringify!($name));
            unsafe extern "C" fn body(frame: *const Frame) -> Sequel {
                let $call = $crate::copies::check::Call(stringify!($name));
                // SAFETY: the stub's frame, and the C function's contract.
                let result = riffle_alloc::internal::checks_copies().then(|| unsafe {
                    let ($fixed, $others) = Frame::split(frame);
                    $body
                });
                result.flatten().map_or_else(|| Sequel::forward(INDEX, stringify!($name)), Sequel::finish)
            }
            core::arch::naked_asm!(
                cfg_select! {
                    target_arch = "x86_64" => { "lea r11, [rip + {0}]; jmp {1}" }
                    _ => { "adrp x9, {0}; add x9, x9, :lo12:{0}; b {1}" }
                },
                sym body,
                sym stub,
            )
        }
        export_as!($name, $name);
    )*};
}
pub(super) use variadic;
