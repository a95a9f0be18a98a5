//! Hands a string over as if to C, and never takes it back.

use std::ffi::{CString, c_char};

pub fn label() -> *mut c_char {
    CString::from(c"fragile").into_raw()
}

#[test]
fn a_label_is_not_null() {
    assert!(!label().is_null());
}
