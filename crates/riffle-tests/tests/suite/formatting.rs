//! A checked formatting call does once what it would do without the check.

use crate::build::program;
use crate::run::GLIBC_AND_PROFILES;

cases! { "formatting.c" on GLIBC_AND_PROFILES;
    each_conversion_is_made_once,
    a_text_may_begin_with_its_own_target,
}

#[test]
fn a_fortified_call_aborts_before_it_writes() {
    for unit in ["narrow", "wide"] {
        let case = format!("a_fortified_call_aborts_before_it_writes {unit}");
        program("formatting.c").case(case).passes_on(GLIBC_AND_PROFILES);
    }
}
