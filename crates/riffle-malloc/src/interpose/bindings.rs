//! Which definitions of our names the process uses: a program's own come before ours.

use crate::frontend::C;
use core::ffi::{CStr, c_int};
use core::sync::atomic::{AtomicU8, Ordering::Relaxed};
use riffle_alloc::internal::linux::find_object;

/// Declares `$table`, which holds the addresses that the loader has bound the symbols to, and
/// `$names`. Rust itself would call our own definitions.
macro_rules! bound {
    ($table:ident: $type:ty, $names:ident, $line:literal = $($symbol:ident)*) => {
        core::arch::global_asm!(
            ".pushsection .data.rel.ro.riffle_bindings,\"aw\"",
            ".balign 8",
            concat!(".globl riffle.", stringify!($table)),
            concat!(".hidden riffle.", stringify!($table)),
            concat!("riffle.", stringify!($table), ":"),
            $(concat!(".irp name, ", stringify!($symbol), "\n", $line, "\n.endr"),)*
            ".popsection",
        );
        unsafe extern "C" {
            #[link_name = concat!("riffle.", stringify!($table))]
            pub safe static $table: $type;
        }
        pub const $names: &[&CStr] = &[$(c_string(concat!(stringify!($symbol), "\0"))),*];
    };
}

const fn c_string(text: &str) -> &CStr {
    match CStr::from_bytes_with_nul(text.as_bytes()) {
        Ok(text) => text,
        Err(_) => panic!("one zero, at the end"),
    }
}

/// The malloc family that the process uses.
#[repr(C)]
pub struct Functions {
    pub malloc: extern "C" fn(usize) -> *mut u8,
    pub free: unsafe extern "C" fn(*mut u8),
    pub calloc: extern "C" fn(usize, usize) -> *mut u8,
    pub realloc: unsafe extern "C" fn(*mut u8, usize) -> *mut u8,
    pub aligned_alloc: extern "C" fn(usize, usize) -> *mut u8,
    pub memalign: extern "C" fn(usize, usize) -> *mut u8,
    pub posix_memalign: unsafe extern "C" fn(*mut *mut u8, usize, usize) -> c_int,
    pub valloc: extern "C" fn(usize) -> *mut u8,
    pub pvalloc: extern "C" fn(usize) -> *mut u8,
}

bound!(PROCESS: Functions, FUNCTION_NAMES, ".quad \\name" =
    malloc free calloc realloc aligned_alloc memalign posix_memalign valloc pvalloc
);

/// One C++ operator.
#[repr(C)]
pub struct Operator {
    pub used: usize,
    ours: usize,
}

// In the order of `cxx::Form::index`, and then of `cxx::Base`.
bound!(OPERATORS: [Operator; 20], OPERATOR_NAMES, ".quad \\name, \\name\\().own" =
    _Znwm _Znam _ZnwmSt11align_val_t _ZnamSt11align_val_t
    _ZnwmRKSt9nothrow_t _ZnamRKSt9nothrow_t
    _ZnwmSt11align_val_tRKSt9nothrow_t _ZnamSt11align_val_tRKSt9nothrow_t
    _ZdlPv _ZdaPv _ZdlPvSt11align_val_t _ZdaPvSt11align_val_t
    _ZdlPvm _ZdaPvm _ZdlPvmSt11align_val_t _ZdaPvmSt11align_val_t
    _ZdlPvRKSt9nothrow_t _ZdaPvRKSt9nothrow_t
    _ZdlPvSt11align_val_tRKSt9nothrow_t _ZdaPvSt11align_val_tRKSt9nothrow_t
);

const OTHER_MALLOC: u8 = 1;
const OTHER_OPERATORS: u8 = 2;
/// Counts as both, which is safe in any process. A wrapper of a libc function may allocate while
/// the heap starts.
const UNKNOWN: u8 = u8::MAX;

static OTHERS: AtomicU8 = AtomicU8::new(UNKNOWN);

/// The definition that the loader chooses for `name`, and whether it is in our object. An address
/// alone can mislead: a program that is not position-independent may give out its own stub's.
pub fn first_definition(name: &CStr) -> Option<(usize, bool)> {
    find_object(|object| Some((object.definition(name)?, object.is_ours())))
}

pub fn look() {
    let is_other = |name: &&CStr| first_definition(name).is_some_and(|(_, is_ours)| !is_ours);
    let is_replaced = |(operator, name): (&Operator, &&CStr)| {
        operator.used != operator.ours
            && first_definition(name).is_none_or(|(address, _)| address != operator.ours)
    };
    let others = (u8::from(FUNCTION_NAMES.iter().any(is_other)) * OTHER_MALLOC)
        | (u8::from(OPERATORS.iter().zip(OPERATOR_NAMES).any(is_replaced)) * OTHER_OPERATORS);
    OTHERS.store(others, Relaxed);
}

/// In place of [`look`], when we stand aside.
pub fn take_none_for_ours() {
    OTHERS.store(OTHER_MALLOC | OTHER_OPERATORS, Relaxed);
}

#[inline(always)]
fn others() -> u8 {
    #[cold]
    fn find_out() -> u8 {
        riffle_alloc::internal::start(C);
        OTHERS.load(Relaxed)
    }
    match OTHERS.load(Relaxed) {
        UNKNOWN => find_out(),
        known => known,
    }
}

/// Whether something else defines any of the malloc family.
#[inline(always)]
pub fn has_other_malloc() -> bool {
    others() & OTHER_MALLOC != 0
}

/// Whether the malloc family and every operator are ours.
pub fn all_ours() -> bool {
    others() == 0
}

/// As [`all_ours`], in one load; but false until the heap has started.
#[inline(always)]
pub fn known_all_ours() -> bool {
    OTHERS.load(Relaxed) == 0
}
