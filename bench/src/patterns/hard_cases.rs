//! Ordinary ways of using `malloc` that a hardened heap can make very slow: blocks that are barely
//! touched, odd requests, and short lives.

use std::collections::VecDeque;
use std::hint::black_box;
use std::os::fd::AsRawFd;
use std::os::unix::net::UnixDatagram;
use std::thread;

use fastrand::Rng;

use super::blocks::{Pool, Sizes};
use super::raw::{PAGE, Raw};
use super::threads;

/// Receives each datagram into a buffer of `room` bytes, and queues one in four, cut down to fit.
pub fn receive(room: usize) -> u64 {
    let (sender, receiver) = UnixDatagram::pair().expect("a pair of sockets");
    let mut queue = VecDeque::new();
    let exchange = |step: usize| {
        sender.send(&[step as u8; 300][..40 + step % 260]).expect("there is room");
        let mut buffer = Raw::new(room);
        // SAFETY: the buffer has `room` bytes.
        let length = unsafe { libc::recv(receiver.as_raw_fd(), buffer.start().cast(), room, 0) };
        let length = usize::try_from(length).expect("a datagram waits");
        if step.is_multiple_of(4) {
            buffer.resize(length);
            queue.truncate(31);
            queue.push_front(buffer);
        }
        length as u64
    };
    (0..20_000).map(exchange).sum()
}

/// Coroutines that end in random order, having used the top few pages of a 2 MiB stack.
pub fn stacks() -> u64 {
    const SIZE: usize = 2 << 20;
    let mut random = Rng::with_seed(10);
    let mut running: Vec<Option<Raw>> = (0..300).map(|_| None).collect();
    let switch = |_| {
        let place = &mut running[random.usize(..300)];
        *place = None;
        let depth = Sizes(2 << 10, 32 << 10).draw(&mut random);
        place.insert(Raw::new(SIZE)).fill(SIZE - depth..SIZE, 1)
    };
    (0..2500).map(switch).sum()
}

/// A signal of 480 KB goes through filters, each of which returns a new one.
pub fn filters() -> u64 {
    let mut signal: Vec<u32> = (0..120_000).collect();
    for gain in 0..1200 {
        signal = black_box(signal.iter().map(|sample| sample.rotate_left(3) ^ gain).collect());
    }
    signal.into_iter().map(u64::from).sum()
}

/// Each search gets a zeroed 4 MiB table of visited nodes, and visits a dozen.
pub fn sparse() -> u64 {
    const SIZE: usize = 4 << 20;
    let mut random = Rng::with_seed(11);
    let search = |_| {
        let mut visited = Raw::zeroed(SIZE);
        let nodes = [(); 12].map(|()| random.usize(..SIZE));
        nodes.map(|node| visited.fill(node..node + 1, 1)).iter().sum::<u64>()
    };
    (0..500).map(search).sum()
}

/// Images that are cleared by `memset` and then get one line: written all over, yet they look unused.
pub fn zero_fill() -> u64 {
    const LINE: usize = 640 * 4;
    let draw = |frame: usize| {
        let mut image = Raw::new(480 * LINE);
        image.fill(0..480 * LINE, 0);
        image.fill(frame % 480 * LINE..(frame % 480 + 1) * LINE, 255)
    };
    (0..1500).map(draw).sum()
}

/// A cache of page-aligned buffers, as a database keeps for direct I/O.
pub fn aligned() -> u64 {
    let mut random = Rng::with_seed(12);
    let mut cache: [Option<Raw>; 48] = std::array::from_fn(|_| None);
    let load = |_| {
        let place = &mut cache[random.usize(..48)];
        *place = None;
        let size = PAGE * random.usize(1..=4);
        place.insert(Raw::aligned(size, PAGE)).fill(0..size, 1)
    };
    (0..120_000).map(load).sum()
}

/// Texts that grow by one word at a time, with a `realloc` for each.
pub fn append() -> u64 {
    let mut random = Rng::with_seed(13);
    let write = |_| {
        let (mut text, mut length) = (Raw::new(1), 1);
        let goal = Sizes(16 << 10, 512 << 10).draw(&mut random);
        while length < goal {
            let longer = length + random.usize(2..20);
            text.resize(longer);
            text.fill(length..longer, b'a');
            length = longer;
        }
        length as u64
    };
    (0..70).map(write).sum()
}

/// A service with many live blocks that calls `malloc_trim` after each small request.
pub fn trim() -> u64 {
    let mut pool = Pool::new(50_000, Sizes(32, 1024), 14);
    let before = pool.churn(150_000);
    let request = |_| {
        // SAFETY: it has no preconditions.
        #[cfg(target_env = "gnu")]
        unsafe {
            libc::malloc_trim(0)
        };
        pool.churn(30)
    };
    before + (0..600).map(request).sum::<u64>()
}

/// A few hundred allocations of many sizes: the whole life of a worker.
fn serve(request: u64) -> u64 {
    Pool::new(80, Sizes(16, 8 << 10), request).churn(250)
}

/// A new thread for each request.
pub fn short_threads() -> u64 {
    let in_a_thread = |request| thread::spawn(move || serve(request)).join();
    (0..500).map(|request| in_a_thread(request).expect("it does not panic")).sum()
}

/// Eight threads that churn buffers of 4 to 64 KiB.
pub fn busy_threads() -> u64 {
    let pool = |seed| Pool::new(40, Sizes(4 << 10, 64 << 10), seed);
    threads::churn_each(&mut (0..8).map(pool).collect::<Vec<_>>(), 15_000)
}

/// A process with a well-used heap that forks for each request.
pub fn forks() -> u64 {
    let mut state = Pool::new(8000, Sizes(16, 4 << 10), 15);
    let in_a_child = |request| {
        let mut status = 0;
        // SAFETY: this process has one thread, and `status` is writable.
        unsafe {
            match libc::fork() {
                0 => libc::_exit((serve(request) % 100) as i32),
                child => assert!(child > 0 && libc::waitpid(child, &mut status, 0) == child),
            }
        }
        assert!(libc::WIFEXITED(status));
        libc::WEXITSTATUS(status) as u64
    };
    state.churn(24_000) + (0..50).map(in_a_child).sum::<u64>()
}
