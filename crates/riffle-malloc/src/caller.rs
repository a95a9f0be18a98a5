//! Learning who called an exported function, which stable Rust can do only in assembly.

/// Exports C functions whose bodies get the caller's return address as a last argument. It is 0 on
/// processors other than x86-64 and aarch64, where all callers are therefore one site. A
/// string before a name is a prefix for its symbol.
macro_rules! export_with_caller {
    ($(fn $($prefix:literal)? $name:ident($($argument:ident: $type:ty),*; $caller:ident) -> $result:ty $body:block)*) => {$(
        const _: () = {
            unsafe extern "C" fn $name($($argument: $type,)* $caller: usize) -> $result {
                #[allow(unused_unsafe, reason = "only some bodies need it")]
                // SAFETY: the C function's contract.
                unsafe {
                    $crate::frontend::unless_aside!(
                        concat!($($prefix,)? stringify!($name)),
                        ($($argument: $type),*; $caller) -> $result,
                        $body
                    )
                }
            }

            #[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
            #[unsafe(naked)]
            #[unsafe(export_name = concat!($($prefix,)? stringify!($name)))]
            extern "C" fn entry() {
                core::arch::naked_asm!(
                    $crate::caller::leaf!($crate::caller::jump_with_caller!($($argument)*)),
                    sym $name,
                )
            }

            #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
            #[unsafe(export_name = concat!($($prefix,)? stringify!($name)))]
            unsafe extern "C" fn entry($($argument: $type),*) -> $result {
                // SAFETY: the same contract.
                unsafe { $name($($argument,)* 0) }
            }
        };
    )*};
}
pub(crate) use export_with_caller;

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
pub(crate) use assembly::*;

#[cfg(any(target_arch = "x86_64", target_arch = "aarch64"))]
mod assembly {
    /// Tells profilers and debuggers that `$code` leaves the stack alone, as Windows assumes.
    macro_rules! leaf {
        ($code:expr) => {
            core::cfg_select! {
                windows => $code,
                _ => concat!(".cfi_startproc\n", $code, "\n.cfi_endproc"),
            }
        };
    }

    /// Puts the return address in the register after these arguments', and jumps to `{0}`.
    macro_rules! jump_with_caller {
        ($a:tt) => { $crate::caller::jump_with_caller!(= "rsi", "rdx", "x1") };
        ($a:tt $b:tt) => { $crate::caller::jump_with_caller!(= "rdx", "r8", "x2") };
        ($a:tt $b:tt $c:tt) => { $crate::caller::jump_with_caller!(= "rcx", "r9", "x3") };
        ($a:tt $b:tt $c:tt $d:tt) => { $crate::caller::jump_with_caller!(= "r8", "none", "x4") };
        (= $system_v:literal, $windows:literal, $arm:literal) => {
            core::cfg_select! {
                target_arch = "aarch64" => concat!("mov ", $arm, ", x30\nb {0}"),
                windows => concat!("mov ", $windows, ", [rsp]\njmp {0}"),
                _ => concat!("mov ", $system_v, ", [rsp]\njmp {0}"),
            }
        };
    }

    pub(crate) use {jump_with_caller, leaf};
}
