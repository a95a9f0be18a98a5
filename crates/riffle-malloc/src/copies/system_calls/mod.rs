//! System calls that fail with `EFAULT` because of a guarded block.
//!
//! The kernel raises no signal where the program would have faulted, so the bug would vanish.
//! Under `profile=debug` each call gets a wrapper, which looks at the arguments once it has failed.
//!
//! Nothing is exported for this. A checked function's wrapper becomes its next definition. Any
//! other's takes the place of the C library's definition, and so gets just the calls that would
//! have reached that: of its version, after any other library's wrapper, and from any `dlopen`.

mod pointers;
mod table;

use super::check::{Call, errno, set_errno};
use super::loaded::Object;
use super::names::CHECKED;
use super::next::wrap;
use super::rebind::store;
use core::ffi::{CStr, c_int};
use core::mem::transmute;
use core::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use pointers::Pointer;
use riffle_alloc::internal::linux::{Name, find_object};

/// Of any function that takes up to six integers or pointers. Spare ones hold anything.
type Arguments = [usize; 6];

/// How a function says that it has failed.
#[derive(Clone, Copy)]
enum Failure {
    MinusOne,
    Null,
    /// It returns the error.
    Number,
}

/// A function. This holds no address, as every process would have to relocate that.
struct Watched {
    name: [u8; 24],
    /// Its place in [`CHECKED`], if it has one.
    checked: Option<usize>,
    failure: Failure,
    pointers: [Option<Pointer>; 4],
}

impl Watched {
    const fn new(name: &str, failure: Failure, pointers: &[Pointer]) -> Self {
        let mut new = Self { name: [0; _], checked: None, failure, pointers: [None; _] };
        assert!(name.len() < new.name.len());
        new.name.split_at_mut(name.len()).0.copy_from_slice(name.as_bytes());
        let mut index = 0;
        while index < pointers.len() {
            new.pointers[index] = Some(pointers[index]);
            index += 1;
        }
        index = 0;
        while index < CHECKED.len() {
            if CHECKED[index].eq_ignore_ascii_case(name) {
                new.checked = Some(index);
            }
            index += 1;
        }
        new
    }

    fn name(&self) -> &CStr {
        CStr::from_bytes_until_nul(&self.name).unwrap_or_default()
    }

    /// Makes the call. The thread may be cancelled in it, so this owns nothing.
    #[inline(never)]
    unsafe extern "C" fn call(&'static self, next: &AtomicUsize, arguments: &Arguments) -> usize {
        // Some are variadic, and the others are called in the same way.
        type Function = unsafe extern "C" fn(usize, ...) -> usize;
        let [a, b, c, d, e, f] = *arguments;
        // SAFETY: the function that the caller meant, with its arguments.
        let result = unsafe { transmute::<usize, Function>(next.load(Relaxed))(a, b, c, d, e, f) };
        let is_fault = match self.failure {
            Failure::MinusOne => result as c_int == -1 && errno() == libc::EFAULT,
            Failure::Null => result == 0 && errno() == libc::EFAULT,
            Failure::Number => result as c_int == libc::EFAULT,
        };
        if is_fault {
            self.explain(arguments);
        }
        result
    }

    #[cold]
    #[inline(never)]
    fn explain(&'static self, arguments: &Arguments) {
        let error = errno();
        let found = self.pointers.iter().flatten().find_map(|it| it.mistake(arguments));
        if let Some((access, at, len)) = found {
            // The program's source says `open`, whatever the headers made of it.
            let name = self.name().to_str().unwrap_or_default();
            let call = Call(name.trim_end_matches("_2").trim_end_matches("64"));
            call.report(access, core::ptr::with_exposed_provenance(at), len);
        }
        set_errno(error);
    }
}

pub fn watch() {
    find_object(|libc| {
        libc.is_libc().then_some(())?;
        // Each function's name, and its old and new address.
        let (mut names, mut moves, mut count) = ([c""; table::LEN], [(0, 0); table::LEN], 0);
        table::each(&mut |watched, next, wrapper| {
            let name = watched.name();
            if let Some(index) = watched.checked {
                // SAFETY: the heap has started, and the wrapper passes the call on.
                unsafe { wrap(index, wrapper, next) };
            } else if let Some(old) = libc.current_definition(name) {
                next.store(old, Relaxed);
                (names[count], moves[count]) = (name, (old, wrapper));
                count += 1;
            }
        });
        // An old version of a function, at another address, may have another contract.
        let moved = |address: usize, is_called: &dyn Fn(&CStr) -> bool| {
            let mut all = moves[..count].iter().zip(&names);
            all.find(|&(&(old, _), name)| old == address && is_called(name)).map(|(it, _)| it.1)
        };
        // SAFETY: each wrapper passes its call on, and we are never unloaded.
        unsafe { libc.redirect(&names[..count], &|name, old| moved(old, &|it| it == name)) };
        // Pointers in data are bound anew too, so that a function still has one address.
        for (word, symbol) in Object::all().flat_map(|object| object.symbols().references()) {
            let is_called = |name: &CStr| symbol.is_called(Name::new(name.to_bytes()));
            // SAFETY: a word of the object, which holds an old address only once it is relocated.
            unsafe {
                if word.is_aligned()
                    && let Some(wrapper) = moved(*word, &is_called)
                {
                    store((word, wrapper));
                }
            }
        }
        Some(())
    });
}
