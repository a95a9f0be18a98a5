//! Asking musl's loader which file holds an address. That waits for any `dlopen` to finish loading.

use super::modules::Object;
use crate::addr::Addr;
use core::ffi::{c_int, c_void};
use libc::{PT_GNU_EH_FRAME, PT_LOAD, dl_phdr_info};

struct Search {
    at: Addr,
    is_first: bool,
    found: Option<Object>,
}

fn describe(info: &dl_phdr_info, is_executable: bool) -> Option<Object> {
    let bias = info.dlpi_addr as usize;
    // SAFETY: the loader's promise.
    let segments = unsafe { core::slice::from_raw_parts(info.dlpi_phdr, info.dlpi_phnum.into()) };
    let of_kind = |kind| segments.iter().filter(move |segment| segment.p_type == kind);
    let address = |offset: u64| Addr::new(bias.wrapping_add(offset as usize));
    let (first, last) = (of_kind(PT_LOAD).next()?, of_kind(PT_LOAD).next_back()?);
    Some(Object {
        start: address(first.p_vaddr),
        end: address(last.p_vaddr + last.p_memsz),
        bias,
        path: if is_executable { c"".as_ptr() } else { info.dlpi_name },
        eh_frame_hdr: of_kind(PT_GNU_EH_FRAME).next().map_or(Addr::NULL, |it| address(it.p_vaddr)),
        // musl never unloads a file.
        record: 0,
    })
}

pub fn object_holding(at: Addr) -> Option<Object> {
    unsafe extern "C" fn visit(info: *mut dl_phdr_info, _: usize, search: *mut c_void) -> c_int {
        // SAFETY: the loader's record, and what is passed below.
        let (info, search) = unsafe { (&*info, &mut *search.cast::<Search>()) };
        let object = describe(info, core::mem::take(&mut search.is_first));
        search.found = object.filter(|object| object.contains(search.at));
        search.found.is_some().into()
    }
    let mut search = Search { at, is_first: true, found: None };
    // SAFETY: `visit` gets what it expects.
    unsafe { libc::dl_iterate_phdr(Some(visit), (&raw mut search).cast()) };
    search.found
}
