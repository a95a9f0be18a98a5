//! What the shared library offers to the loader, and what it asks of it.

use std::collections::BTreeSet;
use std::process::Command;

use crate::build::{output_of, shared_library};

const C_FUNCTIONS: &str = "malloc free calloc realloc reallocarray posix_memalign aligned_alloc \
    memalign valloc pvalloc malloc_usable_size free_sized free_aligned_sized \
    malloc_trim mallinfo mallinfo2 malloc_stats malloc_info mallopt cfree __register_atfork \
    __libc_malloc __libc_calloc __libc_realloc __libc_free __libc_memalign __libc_valloc \
    __libc_pvalloc __libc_mallinfo __libc_mallopt popen prctl syscall";

fn read_elf(part: &str) -> String {
    output_of(Command::new("readelf").env("LC_ALL", "C").args(["--wide", part, &shared_library()]))
}

/// The mangled names of the twenty replaceable operators.
fn cxx_operators() -> Vec<String> {
    let mut names = Vec::new();
    for aligned in ["", "St11align_val_t"] {
        for form in ["_Znwm", "_Znam", "_ZdlPv", "_ZdaPv"] {
            names.push(format!("{form}{aligned}"));
            names.push(format!("{form}{aligned}RKSt9nothrow_t"));
        }
        names.extend(["_ZdlPvm", "_ZdaPvm"].map(|sized| format!("{sized}{aligned}")));
    }
    names
}

#[test]
fn only_the_abi_and_prefixed_names_are_exported() {
    let table = read_elf("--dyn-syms");
    let exported: BTreeSet<&str> = table
        .lines()
        .filter(|row| {
            (row.contains(" GLOBAL ") || row.contains(" WEAK ")) && !row.contains(" UND ")
        })
        .filter_map(|row| row.split_whitespace().last())
        .filter_map(|symbol| symbol.split('@').next())
        .filter(|name| !crate::namesakes::RECENT.contains(name))
        .filter(|name| !name.starts_with("riffle_") && !name.starts_with("__alloc_token_"))
        .collect();
    let operators = cxx_operators();
    let operators = operators.iter().map(String::as_str);
    let copies = crate::copies::accesses();
    let copies = copies.iter().map(|access| access.function.as_str());
    let others = crate::transfers::functions();
    let copies = copies.chain(others.iter().map(String::as_str));
    assert_eq!(exported, C_FUNCTIONS.split(' ').chain(operators).chain(copies).collect());
}

#[test]
fn only_libc_is_needed() {
    let section = read_elf("--dynamic");
    let values_of = |tag: &str| -> Vec<&str> {
        let rows = section.lines().filter(|row| row.contains(tag));
        rows.filter_map(|row| row.split(['[', ']']).nth(1)).collect()
    };
    assert_eq!(values_of("(NEEDED)"), ["libc.so.6"]);
    assert_eq!(values_of("(SONAME)"), ["libriffle.so.0"]);
}
