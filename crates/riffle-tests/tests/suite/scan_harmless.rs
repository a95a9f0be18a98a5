//! A scan harms no correct program. Each case also requires that scans took place.

use crate::build::linked_program;
use crate::scan::SCANNING;

macro_rules! scanning_cases {
    ($($name:ident),+ $(,)?) => {$(
        #[test]
        fn $name() {
            linked_program("scan_harmless.c", &[]).case(stringify!($name)).passes_on(SCANNING);
        }
    )+};
}

scanning_cases! {
    live_blocks_may_have_inaccessible_pages,
    a_mapped_file_may_shrink,
    mappings_may_come_and_go,
    untouched_pages_stay_untouched,
    no_descriptor_is_kept,
    a_free_that_scans_keeps_errno,
    the_smallest_stack_is_enough,
}
