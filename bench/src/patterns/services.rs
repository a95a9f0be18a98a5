//! Services: workers that allocate from many call sites for a request, and free it all at its end.

use std::collections::HashSet;
use std::sync::Barrier;
use std::sync::mpsc::sync_channel;
use std::thread;

use fastrand::Rng;

use super::blocks::Sizes;
use super::raw::Raw;

/// The requests in progress never hold more than this between them.
const MOST_LIVE: usize = 960 << 10;

/// What a request allocates: blocks of these sizes, until the next would exceed its bytes.
#[derive(Clone, Copy)]
struct Shape {
    sizes: Sizes,
    bytes: usize,
}

const FIELDS: Shape = Shape { sizes: Sizes(16, 4 << 10), bytes: MOST_LIVE / 64 };
const BUFFERS: Shape = Shape { sizes: Sizes(4 << 10, 64 << 10), bytes: MOST_LIVE / 8 };
/// Long, lest waking the next thread cost more than the blocks do.
const PASSED_ON: Shape = Shape { bytes: MOST_LIVE / 8, ..FIELDS };

/// A block, and the last byte that was read back from it.
type Site = fn(usize) -> (Raw, u64);

/// Each instance has its own call of `malloc`. Its own byte keeps the compiler from merging them.
#[inline(never)]
fn site<const ROW: u8, const COLUMN: u8>(size: usize) -> (Raw, u64) {
    let mut block = Raw::new(size);
    let last = block.fill(0..size, 1 + 8 * ROW + COLUMN);
    (block, last)
}

macro_rules! sites {
    ($($row:literal)*) => {
        [$([
            site::<$row, 0>, site::<$row, 1>, site::<$row, 2>, site::<$row, 3>,
            site::<$row, 4>, site::<$row, 5>, site::<$row, 6>, site::<$row, 7>,
        ]),*]
    };
}

static SITES: &[Site] = <[[Site; 8]]>::as_flattened(&sites!(0 1 2 3 4 5 6 7));

/// The same work in all, whatever the number of workers.
pub fn fields(workers: usize) -> u64 {
    serve(workers, 96_000, FIELDS)
}

pub fn buffers() -> u64 {
    serve(8, 32_000, BUFFERS)
}

pub fn handoff() -> u64 {
    serve_in_a_ring(8, 8000, PASSED_ON)
}

fn serve(workers: usize, requests: usize, shape: Shape) -> u64 {
    let work = |random: &mut Rng| {
        let mut request = Vec::new();
        let handle = |_| {
            let checksum = shape.build(&mut request, random);
            request.clear();
            checksum
        };
        (0..requests / workers).map(handle).sum()
    };
    together(shape, vec![work; workers])
}

/// Each worker passes its request to the next, which frees it.
fn serve_in_a_ring(workers: usize, requests: usize, shape: Shape) -> u64 {
    let (mut senders, receivers): (Vec<_>, Vec<_>) =
        (0..workers).map(|_| sync_channel(workers)).unzip();
    senders.rotate_left(1);
    let ring = senders.into_iter().zip(receivers).map(|(next, inbox)| {
        move |random: &mut Rng| {
            let (mut request, mut checksum) = (Vec::new(), 0);
            for _ in 0..requests / workers {
                checksum += shape.build(&mut request, random);
                next.send(request).expect("the next worker waits for it");
                request = inbox.recv().expect("the last worker sends as many");
                request.clear();
            }
            checksum
        }
    });
    together(shape, ring.collect())
}

/// Runs each worker on a thread. All live from start to end, so none inherits another's cache.
fn together(shape: Shape, workers: Vec<impl FnOnce(&mut Rng) -> u64 + Send>) -> u64 {
    assert!(workers.len() * shape.bytes <= MOST_LIVE);
    let addresses: HashSet<_> = SITES.iter().map(|&site| site as usize).collect();
    assert_eq!(addresses.len(), SITES.len(), "the compiler merged call sites");
    let barrier = &Barrier::new(workers.len());
    thread::scope(|scope| {
        let threads = workers.into_iter().zip(0..).map(|(work, seed)| {
            scope.spawn(move || {
                barrier.wait();
                let checksum = work(&mut Rng::with_seed(seed));
                barrier.wait();
                checksum
            })
        });
        let threads: Vec<_> = threads.collect();
        threads.into_iter().map(|it| it.join().expect("a worker does not panic")).sum()
    })
}

impl Shape {
    /// Takes one block from each call site in turn, from a random start.
    fn build(self, request: &mut Vec<Raw>, random: &mut Rng) -> u64 {
        let (mut room, mut checksum) = (self.bytes, 0);
        for nth in random.usize(..SITES.len()).. {
            let size = self.sizes.draw(random);
            let Some(rest) = room.checked_sub(size) else { break };
            let (block, last) = SITES[nth % SITES.len()](size);
            request.push(block);
            (room, checksum) = (rest, checksum + last);
        }
        checksum
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_two_call_sites_write_the_same_byte() {
        let bytes: HashSet<_> = SITES.iter().map(|site| site(16).1).collect();
        assert_eq!(bytes.len(), 64);
    }

    #[test]
    fn a_ring_does_the_same_work_as_workers_on_their_own() {
        assert_eq!(serve_in_a_ring(8, 80, PASSED_ON), serve(8, 80, PASSED_ON));
    }
}
