//! Which targets `os::linux` serves. Every other Unix goes through its C library.

/// Keeps the items or statements of the arm that fits the target.
#[doc(hidden)]
#[macro_export]
macro_rules! by_platform {
    (glibc { $($glibc:tt)* } musl { $($musl:tt)* } other { $($other:tt)* }) => {
        ::core::cfg_select! {
            not(all(target_os = "linux", target_pointer_width = "64")) => { $($other)* }
            all(target_env = "gnu", any(target_arch = "x86_64", target_arch = "aarch64")) => {
                $($glibc)*
            }
            all(target_env = "musl", target_arch = "x86_64") => { $($musl)* }
            _ => { $($other)* }
        }
    };
}

/// Keeps code only where `os::linux` serves, with glibc.
#[macro_export]
macro_rules! if_glibc {
    ($($code:tt)*) => {
        $crate::by_platform! { glibc { $($code)* } musl {} other {} }
    };
}

/// Keeps code only where `os::linux` serves, with musl.
#[macro_export]
macro_rules! if_musl {
    ($($code:tt)*) => {
        $crate::by_platform! { glibc {} musl { $($code)* } other {} }
    };
}

/// Keeps code only where `os::linux` serves.
#[macro_export]
macro_rules! if_linux {
    ($($code:tt)*) => {
        $crate::by_platform! { glibc { $($code)* } musl { $($code)* } other {} }
    };
}

/// Keeps code only where `os::linux` does not serve.
#[macro_export]
macro_rules! unless_linux {
    ($($code:tt)*) => {
        $crate::by_platform! { glibc {} musl {} other { $($code)* } }
    };
}
