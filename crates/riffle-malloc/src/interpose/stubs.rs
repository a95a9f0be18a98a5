//! The exported C++ operators, in assembly for three reasons. They must be weak, as a program may
//! define its own. `new` needs its return address. And an exception must never pass through a Rust
//! frame, so whatever may throw is called from here.

use super::cxx_runtime::{Next, discard_exception, personality};
use core::arch::naked_asm;
use core::mem::MaybeUninit;

/// An `operator new`'s arguments as words. Those that it does not take hold anything.
pub type Arguments = [MaybeUninit<usize>; 4];

/// The stack frame of an `operator new`.
#[repr(C)]
pub struct Frame {
    pub arguments: Arguments,
    frame_pointer: MaybeUninit<usize>,
    pub caller: usize,
}

/// Gives the operator's result, or fills in what to call.
pub type Step = extern "C" fn(&Frame, &mut MaybeUninit<Next>) -> *mut u8;

/// The code of an `operator new` with `{count}` arguments. `{attempt}` gets four and the caller;
/// if it gives null, `{next}` may give a definition to jump to for `{place}`. Failing that,
/// `{finish}` gets the frame and `{step}`.
#[cfg(target_arch = "x86_64")]
macro_rules! code_of_new {
    () => {
        ".cfi_startproc
         mov r8, [rsp]
         sub rsp, 40
         .cfi_adjust_cfa_offset 40
         mov [rsp], rdi
         .if {count} - 1
         mov [rsp + 8], rsi; mov [rsp + 16], rdx; mov [rsp + 24], rcx
         .endif
         call {attempt}
         test rax, rax; jz 3f
         2: add rsp, 40
         .cfi_adjust_cfa_offset -40
         ret
         .cfi_adjust_cfa_offset 40
         3: mov edi, {place}
         call {next}
         test rax, rax; jnz 4f
         mov rdi, rsp
         lea rsi, [rip + {step}]
         call {finish}
         jmp 2b
         4: mov rdi, [rsp]; mov rsi, [rsp + 8]; mov rdx, [rsp + 16]; mov rcx, [rsp + 24]
         add rsp, 40
         .cfi_adjust_cfa_offset -40
         jmp rax
         .cfi_endproc"
    };
}

#[cfg(target_arch = "aarch64")]
macro_rules! code_of_new {
    () => {
        ".cfi_startproc
         mov x4, x30
         stp x0, x1, [sp, -48]!
         .cfi_def_cfa_offset 48
         .if {count} > 2
         stp x2, x3, [sp, 16]
         .endif
         stp x29, x30, [sp, 32]
         .cfi_offset x29, -16
         .cfi_offset x30, -8
         add x29, sp, 32
         bl {attempt}
         cbnz x0, 2f
         mov x0, {place}
         bl {next}
         cbnz x0, 3f
         mov x0, sp
         adrp x1, {step}
         add x1, x1, :lo12:{step}
         bl {finish}
         2: ldp x29, x30, [sp, 32]
         .cfi_remember_state
         add sp, sp, 48
         .cfi_def_cfa_offset 0
         .cfi_restore x29
         .cfi_restore x30
         ret
         .cfi_restore_state
         3: mov x16, x0
         ldp x2, x3, [sp, 16]
         ldp x29, x30, [sp, 32]
         ldp x0, x1, [sp], 48
         .cfi_def_cfa_offset 0
         .cfi_restore x29
         .cfi_restore x30
         br x16
         .cfi_endproc"
    };
}

/// Takes steps, and makes the calls that they ask for, until there is a result.
#[unsafe(naked)]
pub extern "C" fn finish(frame: &Frame, step: Step) -> *mut u8 {
    // `Next` is at the bottom of the frame, with the two arguments above it.
    #[cfg(target_arch = "x86_64")]
    naked_asm!(
        ".cfi_startproc
         sub rsp, 56
         .cfi_adjust_cfa_offset 56
         mov [rsp + 40], rdi; mov [rsp + 48], rsi
         2: mov qword ptr [rsp], 0
         mov rdi, [rsp + 40]; mov rsi, rsp
         call [rsp + 48]
         cmp qword ptr [rsp], 0; je 3f
         mov rdi, [rsp + 8]; mov rsi, [rsp + 16]; mov rdx, [rsp + 24]
         call [rsp]
         cmp byte ptr [rsp + 32], 0; je 2b
         3: add rsp, 56
         .cfi_adjust_cfa_offset -56
         ret
         .cfi_endproc"
    );
    #[cfg(target_arch = "aarch64")]
    naked_asm!(
        ".cfi_startproc
         sub sp, sp, 80
         .cfi_def_cfa_offset 80
         stp x29, x30, [sp, 64]
         .cfi_offset x29, -16
         .cfi_offset x30, -8
         add x29, sp, 64
         stp x0, x1, [sp, 48]
         2: str xzr, [sp]
         ldp x0, x16, [sp, 48]
         mov x1, sp
         blr x16
         ldr x16, [sp]
         cbz x16, 3f
         ldp x0, x1, [sp, 8]
         ldr x2, [sp, 24]
         blr x16
         ldrb w1, [sp, 32]
         cbz w1, 2b
         3: ldp x29, x30, [sp, 64]
         add sp, sp, 80
         .cfi_def_cfa_offset 0
         .cfi_restore x29
         .cfi_restore x30
         ret
         .cfi_endproc"
    );
}

/// `try { return finish(frame, step); } catch (...) { return nullptr; }`
#[unsafe(naked)]
pub extern "C" fn finish_or_null(frame: &Frame, step: Step) -> *mut u8 {
    naked_asm!(
        ".Lriffle_nothrow:
         .cfi_startproc
         .cfi_personality 0x1b, {personality}
         .cfi_lsda 0x1b, .Lriffle_catch_table",
        core::cfg_select! {
            target_arch = "x86_64" => "
                push rax
                .cfi_adjust_cfa_offset 8
                call {finish}
                jmp 2f
                .Lriffle_catch: mov rdi, rax
                call {discard}
                2: pop rcx
                .cfi_adjust_cfa_offset -8",
            _ => "
                stp x29, x30, [sp, -16]!
                .cfi_def_cfa_offset 16
                .cfi_offset x29, -16
                .cfi_offset x30, -8
                mov x29, sp
                bl {finish}
                b 2f
                .Lriffle_catch: bl {discard}
                2: ldp x29, x30, [sp], 16
                .cfi_def_cfa_offset 0
                .cfi_restore x29
                .cfi_restore x30",
        },
        "ret
         .cfi_endproc
         .pushsection .gcc_except_table.riffle,\"a\"
         .balign 4
         .Lriffle_catch_table:",
        // No base for landing pads; types of four bytes, which end 13 bytes on.
        ".byte 0xff, 0x1b, 13",
        // Four bytes of call sites: from the start to the landing pad, the first action applies.
        ".byte 1, 4, 0
         .uleb128 .Lriffle_catch - .Lriffle_nothrow
         .uleb128 .Lriffle_catch - .Lriffle_nothrow
         .byte 1",
        // That action is to catch the first type, and a type of zero is any.
        ".byte 1, 0, 0
         .long 0
         .popsection",
        personality = sym personality,
        finish = sym finish,
        discard = sym discard_exception,
    );
}

/// Exports `$symbol` weakly, with this code. `$symbol.own` stays our address even if the program
/// replaces the symbol.
macro_rules! weak_export {
    ($symbol:expr, $code:expr, $($operands:tt)*) => {
        #[unsafe(naked)]
        #[unsafe(export_name = $symbol)]
        extern "C" fn entry() {
            core::arch::naked_asm!(
                concat!(".weak ", $symbol),
                concat!(".globl ", $symbol, ".own"),
                concat!(".hidden ", $symbol, ".own"),
                concat!($symbol, ".own:"),
                $code,
                $($operands)*
            )
        }
    };
}

/// Exports `$symbol` weakly, as a jump to `$function`.
macro_rules! weak_alias {
    ($symbol:expr, $function:path) => {
        const _: () = {
            $crate::interpose::stubs::weak_export!(
                $symbol,
                $crate::caller::leaf!(core::cfg_select! {
                    target_arch = "x86_64" => "jmp {0}",
                    _ => "b {0}",
                }),
                sym $function
            );
        };
    };
}

pub(super) use {code_of_new, weak_alias, weak_export};
