//! Every C++ `operator new` and `operator delete`.
//!
//! The standard defines most of them by calls to others, so a program may replace a few and have
//! the rest follow. If it has replaced any, or has a `malloc` of its own, ours forward as the
//! standard says, and those at the end of the chain call the process's `malloc` and `free`.

use super::bindings::{self, OPERATORS, PROCESS};
use super::cxx_runtime::{Next, Runtime};
use super::stubs::{self, Arguments, Frame, code_of_new, weak_alias, weak_export};
use super::{aside, tokens};
use crate::family::{self, ALIGN};
use crate::frontend::C;
use core::mem::MaybeUninit;
use core::ptr;
use riffle_alloc::internal::{self, Call, Claim, Site, debugging};

const ARRAY: usize = 1;
const ALIGNED: usize = 2;
const NOTHROW: usize = 4;

/// How Clang's allocation token comes.
#[derive(Clone, Copy, PartialEq)]
enum Token {
    Absent,
    LastArgument,
    InName { holds_pointers: bool },
}

/// One of the forms of `operator new`.
#[derive(Clone, Copy)]
struct Form {
    /// Its place in [`OPERATORS`], which is a sum of the flags above.
    index: usize,
    token: Token,
}

impl Form {
    const fn is(self, flag: usize) -> bool {
        self.index & flag != 0
    }

    const fn argument_count(self) -> usize {
        let has_token = matches!(self.token, Token::LastArgument);
        1 + self.is(ALIGNED) as usize + self.is(NOTHROW) as usize + has_token as usize
    }

    const fn call(self) -> Call {
        if self.is(ARRAY) { Call::NewArray } else { Call::New }
    }

    /// The operator that this one is defined by.
    fn base(self) -> Option<usize> {
        if self.token != Token::Absent {
            return Some(self.index);
        }
        [NOTHROW, ARRAY].into_iter().find(|&flag| self.is(flag)).map(|flag| self.index - flag)
    }

    /// The size, the alignment and the site.
    #[inline(always)]
    fn read(self, arguments: &Arguments, caller: usize) -> (usize, usize, Site) {
        // SAFETY: only arguments that this form takes are read.
        let argument = |index: usize| unsafe { arguments[index].assume_init() };
        let site = match self.token {
            Token::Absent => Site::at(caller),
            Token::LastArgument => tokens::site(argument(self.argument_count() - 1), caller),
            Token::InName { holds_pointers } => tokens::fast_site(holds_pointers, caller),
        };
        (argument(0), if self.is(ALIGNED) { argument(1) } else { ALIGN }, site)
    }

    /// Null if there is no memory, or if this is not ours to do.
    #[inline(always)]
    fn attempt(self, arguments: &Arguments, caller: usize) -> *mut u8 {
        #[inline(never)]
        fn rare(size: usize, align: usize, call: Call, site: Site) -> *mut u8 {
            if !align.is_power_of_two() {
                return ptr::null_mut();
            }
            let block = internal::allocate(C, size, align.max(ALIGN), call, site);
            if debugging::is_on() {
                debugging::note_aligned_new(block, align);
            }
            block
        }
        let (size, align, site) = self.read(arguments, caller);
        let call = self.call();
        match self.is(ALIGNED) {
            _ if !bindings::known_all_ours() => ptr::null_mut(),
            true => rare(size, align, call, site),
            false => internal::allocate(C, size, ALIGN, call, site),
        }
    }

    /// What the C++ library's operator would get from the process's `malloc`.
    fn attempt_as_malloc(self, frame: &Frame) -> *mut u8 {
        let (size, align, site) = self.read(&frame.arguments, frame.caller);
        let size = size.max(1);
        if !bindings::has_other_malloc() {
            family::memalign(align, size, site)
        } else if self.is(ALIGNED) {
            let whole = size.checked_next_multiple_of(align);
            whole.map_or(ptr::null_mut(), |size| (PROCESS.aligned_alloc)(align, size))
        } else {
            (PROCESS.malloc)(size)
        }
    }

    /// One round of the standard's loop: the result, or what to call next.
    #[inline(never)]
    fn step(self, frame: &Frame) -> Result<*mut u8, Next> {
        let block = match self.base() {
            _ if bindings::all_ours() => {
                debugging::check_size(self.read(&frame.arguments, frame.caller).0, self.call());
                self.attempt(&frame.arguments, frame.caller)
            }
            None => self.attempt_as_malloc(frame),
            Some(base) => {
                let [arguments @ .., _] = frame.arguments;
                return Err(Next { function: OPERATORS[base].used, arguments, is_last: true });
            }
        };
        if !block.is_null() {
            return Ok(block);
        }
        let runtime = Runtime(frame.caller);
        match runtime.new_handler() {
            Some(handler) => Err(handler),
            None if self.is(NOTHROW) => Ok(block),
            None => Err(runtime.throw_bad_alloc()),
        }
    }
}

/// Exports an `operator new`, and the three forms of it that take Clang's allocation tokens.
macro_rules! operator_new {
    ($symbol:ident, $index:expr, $finish:path) => {
        operator_new!("" $symbol, $index, $finish, Token::Absent);
        operator_new!("__alloc_token_" $symbol, $index, $finish, Token::LastArgument);
        operator_new!("__alloc_token_0_" $symbol, $index, $finish, Token::InName { holds_pointers: false });
        operator_new!("__alloc_token_1_" $symbol, $index, $finish, Token::InName { holds_pointers: true });
    };
    ($prefix:literal $symbol:ident, $index:expr, $finish:path, $token:expr) => {
        const _: () = {
            const FORM: Form = Form { index: $index, token: $token };
            type Word = MaybeUninit<usize>;

            extern "C" fn new(a: Word, b: Word, c: Word, d: Word, caller: usize) -> *mut u8 {
                FORM.attempt(&[a, b, c, d], caller)
            }

            extern "C" fn step(frame: &Frame, next: &mut MaybeUninit<Next>) -> *mut u8 {
                FORM.step(frame).map_err(|call| next.write(call)).unwrap_or(ptr::null_mut())
            }

            weak_export!(
                concat!($prefix, stringify!($symbol)),
                code_of_new!(),
                count = const FORM.argument_count(),
                attempt = sym new,
                place = const aside::place_of(concat!($prefix, stringify!($symbol))),
                next = sym aside::next,
                step = sym step,
                finish = sym $finish,
            );
        };
    };
}

operator_new!(_Znwm, 0, stubs::finish);
operator_new!(_Znam, ARRAY, stubs::finish);
operator_new!(_ZnwmSt11align_val_t, ALIGNED, stubs::finish);
operator_new!(_ZnamSt11align_val_t, ARRAY + ALIGNED, stubs::finish);
operator_new!(_ZnwmRKSt9nothrow_t, NOTHROW, stubs::finish_or_null);
operator_new!(_ZnamRKSt9nothrow_t, ARRAY + NOTHROW, stubs::finish_or_null);
operator_new!(_ZnwmSt11align_val_tRKSt9nothrow_t, ALIGNED + NOTHROW, stubs::finish_or_null);
operator_new!(_ZnamSt11align_val_tRKSt9nothrow_t, ARRAY + ALIGNED + NOTHROW, stubs::finish_or_null);

/// The forms of `operator delete` that others are defined by, as places in [`OPERATORS`].
#[derive(Clone, Copy)]
enum Base {
    Delete = 8,
    DeleteArray,
    AlignedDelete,
    AlignedDeleteArray,
}

/// For a process in which not all operators are ours, or that has not started. `align` is passed on
/// only to a base that takes one.
#[cold]
fn forward(block: *mut u8, align: usize, claim: Claim, base: Option<Base>) {
    // SAFETY: the caller gives the block up. A base takes these arguments or the first, and does
    // not throw.
    unsafe {
        match base {
            _ if bindings::all_ours() => family::free(block, claim),
            Some(base) => core::mem::transmute::<usize, extern "C" fn(*mut u8, usize)>(
                OPERATORS[base as usize].used,
            )(block, align),
            None => (PROCESS.free)(block),
        }
    }
}

#[inline(always)]
fn delete(is_ours: bool, block: usize, align: usize, claim: Claim, base: Option<Base>) {
    let block = ptr::with_exposed_provenance_mut(block);
    if !is_ours {
        return forward(block, align, claim, base);
    }
    // SAFETY: the caller gives the block up.
    unsafe { family::free(block, claim) }
}

/// One copy of the fast path for all the operators that programs seldom call.
#[inline(always)]
fn rare_delete(is_ours: bool, block: usize, align: usize, claim: Claim, base: Option<Base>) {
    #[inline(never)]
    fn ours(block: usize, claim: Claim) {
        delete(true, block, 0, claim, None);
    }
    if is_ours { ours(block, claim) } else { delete(false, block, align, claim, base) }
}

#[inline(always)]
fn aligned_delete(is_ours: bool, block: usize, align: usize, claim: Claim, base: Option<Base>) {
    if debugging::is_on() {
        debugging::check_aligned_delete(ptr::with_exposed_provenance(block), align, claim.call);
    }
    rare_delete(is_ours, block, align, claim, base);
}

/// Exports an `operator delete`, which takes its arguments as words. `$delete` is told first whether
/// all operators are known to be ours.
macro_rules! operator_delete {
    ($symbol:ident($($argument:ident),*) { $delete:ident($($given:expr),*) }) => {
        const _: () = {
            unsafe extern "C" fn body($($argument: usize),*) {
                // SAFETY: the operator's contract.
                unsafe {
                    aside::unless_aside!(
                        stringify!($symbol),
                        ($($argument: usize),*) -> (),
                        { $delete(is_ours, $($given),*) },
                        is_ours = bindings::known_all_ours()
                    )
                }
            }
            weak_alias!(stringify!($symbol), body);
        };
    };
}

operator_delete!(_ZdlPv(block) { delete(block, 0, Claim::by(Call::Delete), None) });
operator_delete!(_ZdlPvm(block, size) {
    delete(block, 0, Claim::sized(Call::Delete, size), Some(Base::Delete))
});
operator_delete!(_ZdaPv(block) { delete(block, 0, Claim::by(Call::DeleteArray), Some(Base::Delete)) });
operator_delete!(_ZdaPvm(block, size) {
    delete(block, 0, Claim::sized(Call::DeleteArray, size), Some(Base::DeleteArray))
});
operator_delete!(_ZdlPvRKSt9nothrow_t(block, _tag) {
    rare_delete(block, 0, Claim::by(Call::Delete), Some(Base::Delete))
});
operator_delete!(_ZdaPvRKSt9nothrow_t(block, _tag) {
    rare_delete(block, 0, Claim::by(Call::DeleteArray), Some(Base::DeleteArray))
});
operator_delete!(_ZdlPvSt11align_val_t(block, align) {
    aligned_delete(block, align, Claim::by(Call::Delete), None)
});
operator_delete!(_ZdaPvSt11align_val_t(block, align) {
    aligned_delete(block, align, Claim::by(Call::DeleteArray), Some(Base::AlignedDelete))
});
operator_delete!(_ZdlPvmSt11align_val_t(block, size, align) {
    aligned_delete(block, align, Claim::sized(Call::Delete, size), Some(Base::AlignedDelete))
});
operator_delete!(_ZdaPvmSt11align_val_t(block, size, align) {
    aligned_delete(block, align, Claim::sized(Call::DeleteArray, size), Some(Base::AlignedDeleteArray))
});
operator_delete!(_ZdlPvSt11align_val_tRKSt9nothrow_t(block, align, _tag) {
    aligned_delete(block, align, Claim::by(Call::Delete), Some(Base::AlignedDelete))
});
operator_delete!(_ZdaPvSt11align_val_tRKSt9nothrow_t(block, align, _tag) {
    aligned_delete(block, align, Claim::by(Call::DeleteArray), Some(Base::AlignedDeleteArray))
});
