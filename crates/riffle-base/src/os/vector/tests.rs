use super::*;
use std::vec;

/// Checks one pair of kernels on `len` bytes at `offset`, against the plain version.
fn check(offset: usize, len: usize, wipe: impl Fn(Span), is_zero: impl Fn(Span) -> bool) {
    let mut buffer = vec![0xff_u8; offset + len + 80];
    let unaligned = buffer.as_ptr().align_offset(16);
    let bytes = &mut buffer[unaligned..];
    let span = Span::new(Addr::of(bytes.as_mut_ptr()) + offset, len);
    wipe(span);
    for (index, &byte) in bytes.iter().enumerate() {
        assert_eq!(byte == 0, (offset..offset + len).contains(&index), "{offset}+{len} at {index}");
    }
    assert!(is_zero(span));
    // Every byte of a short span; of a long one its ends, and bytes at every offset in a lane.
    let is_tried = |index: &usize| *index < 160 || len - index < 160 || index.is_multiple_of(67);
    for at in (0..len).filter(is_tried).map(|index| span.start + index) {
        // SAFETY: inside `bytes`.
        unsafe {
            *at.ptr::<u8>() = 1;
            assert!(!is_zero(span), "{offset}+{len} at {at:?}");
            assert!(!len.is_multiple_of(16) || first_nonzero(span) == Some(at));
            *at.ptr::<u8>() = 0;
        }
    }
}

#[test]
fn every_kernel_agrees_with_the_plain_version() {
    let wipers = [Wiper::BASELINE].into_iter();
    #[cfg(target_arch = "x86_64")]
    let wipers = wipers.chain(x86::wipers());
    for wiper in wipers {
        // SAFETY: `check` passes its own buffer.
        let wipe = |span| unsafe { wiper.wipe(span) };
        // SAFETY: as above.
        let wipe_sparse = |span| unsafe { wiper.wipe_sparse(span) };
        // SAFETY: as above.
        let is_zero = |span| unsafe { wiper.is_zero(span) };
        for offset in [0, 1, 16, 31] {
            (0..600).for_each(|len| check(offset, len, wipe, is_zero));
        }
        check(7, 9000, wipe, is_zero);
        check(7, 9000, wipe_sparse, is_zero);
    }
}

#[test]
fn short_kernels_agree_with_the_plain_version() {
    for len in (LEAST_SHORT..=SHORT).step_by(16) {
        // SAFETY: `check` passes its own buffer.
        check(
            16,
            len,
            |span| unsafe { wipe_short(span) },
            |span| unsafe { is_zero_short(span, span.len - 15) },
        );
    }
}

#[test]
fn a_long_wipe_stops_at_its_ends() {
    let mut bytes = vec![0xff_u8; 700_000];
    let span = Span::new(Addr::of(bytes.as_mut_ptr()) + 7, 690_000);
    // SAFETY: inside `bytes`.
    unsafe { Wiper::best().wipe_sparse(span) };
    assert!(bytes.iter().enumerate().all(|(at, &byte)| (byte == 0) == (7..690_007).contains(&at)));
}
