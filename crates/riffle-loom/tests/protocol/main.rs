//! Runs riffle-alloc's own `protocol.rs` under loom, which tries the orders in which threads can
//! run and the stale values that weak memory can show them.

mod claims;
mod locks;
mod primitives;
#[path = "../../../riffle-base/src/sync/protocol.rs"]
mod protocol;

use loom::cell::Cell;
use loom::thread;
use std::rc::Rc;

/// Memory that is not atomic: loom fails a model in which two accesses to it are not ordered.
type Plain = Cell<usize>;

/// Runs `role` in `N` threads at once, each with its number, and returns what each returned.
/// loom's threads are coroutines of one real thread, so nothing has to be `Send`.
fn race<const N: usize, S: 'static, R: 'static>(
    shared: &Rc<S>,
    role: fn(&S, usize) -> R,
) -> [R; N] {
    let others: Vec<_> = (1..N)
        .map(|number| {
            let shared = Rc::clone(shared);
            thread::spawn(move || role(&shared, number))
        })
        .collect();
    let mut others = others.into_iter();
    std::array::from_fn(|number| match number {
        0 => role(shared, 0),
        _ => others.next().unwrap().join().unwrap(),
    })
}

/// The number of the one thread that succeeded.
fn sole_winner<const N: usize>(won: [bool; N]) -> usize {
    assert_eq!(won.iter().filter(|&&won| won).count(), 1, "{won:?}");
    won.iter().position(|&won| won).unwrap()
}
