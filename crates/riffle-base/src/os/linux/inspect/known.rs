//! The roots that are known without asking the kernel, and which of them are safe to read plainly.

use super::kernel::{File, Kernel};
use super::mappings::parse_root;
use crate::addr::{Addr, KIB, MIB, Span};
use crate::os::{auxiliary_value, find_object, is_only_thread, thread_id};
use core::cell::UnsafeCell;
use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use core::sync::atomic::{AtomicBool, AtomicUsize};

/// The most of a stack that is taken for the caller's own. The kernel maps nothing so near below
/// the main one.
const OWN_STACK: usize = MIB;

/// Spans, in any order. Their addresses are inverted, as a scan reads this too.
struct Table<const N: usize> {
    spans: [[AtomicUsize; 2]; N],
    added: AtomicUsize,
}

impl<const N: usize> Table<N> {
    const fn new() -> Self {
        Self {
            spans: [const { [const { AtomicUsize::new(0) }; 2] }; N],
            added: AtomicUsize::new(0),
        }
    }

    /// Once it is full, the first and the last are kept: the heap's own mappings lie between.
    fn add(&self, span: Span) {
        let added = self.added.load(Relaxed);
        let index = if added < N { added } else { N / 8 + (added - N) % (N - N / 8) };
        self.spans[index][0].store(!span.start.bits(), Relaxed);
        self.spans[index][1].store(!span.end().bits(), Relaxed);
        self.added.store(added + 1, Release);
    }

    fn iter(&self) -> impl Iterator<Item = Span> {
        let address = |word: &AtomicUsize| Addr::new(!word.load(Relaxed));
        let spans = self.spans.iter().take(self.added.load(Acquire));
        spans.map(move |[start, end]| Span::between(address(start), address(end)))
    }
}

/// The data of objects that stay loaded, and the main thread's thread-local data.
static LASTING: Table<128> = Table::new();
/// What was there at the start or at the last listing, and may have gone since.
static PASSING: Table<512> = Table::new();

/// Its thread-local data is not on its stack.
static MAIN_THREAD: AtomicUsize = AtomicUsize::new(0);

/// Notes the loaded objects' data. Called once.
pub fn note_objects() {
    // Those up to the C library came with the program, and so cannot be unloaded.
    let mut is_early = true;
    find_object(|object| {
        let lasts = is_early || object.is_permanent();
        for data in object.writable_segments() {
            if lasts { LASTING.add(data) } else { PASSING.add(data) }
        }
        is_early &= !object.is_libc();
        None::<()>
    });
    // The first thread's block is never freed. Its variables lie on one side of the pointer.
    if main_stack().contains(stack_pointer()) {
        let mut len = 0;
        find_object(|object| {
            len += object.thread_local_len();
            None::<()>
        });
        let pointer = Addr::new(thread_id());
        MAIN_THREAD.store(pointer.bits(), Relaxed);
        let start = if cfg!(target_arch = "x86_64") { pointer - len } else { pointer + 16 };
        LASTING.add(Span::new(start, len));
    }
}

/// Notes the present mappings, the first time that it is called.
pub fn note_mappings(kernel: &mut Kernel) {
    struct Text(UnsafeCell<[u8; 4 * KIB]>);
    // SAFETY: only the first caller uses it.
    unsafe impl Sync for Text {}
    static TEXT: Text = Text(UnsafeCell::new([0; _]));
    static TAKEN: AtomicBool = AtomicBool::new(false);
    if !TAKEN.swap(true, Relaxed) {
        // SAFETY: as above.
        let _ = kernel.each_line(File::Maps, unsafe { &mut *TEXT.0.get() }, &mut |line| {
            parse_root(line).into_iter().for_each(|root| PASSING.add(root));
            true
        });
    }
}

#[inline(always)]
fn stack_pointer() -> Addr {
    let here = 0usize;
    Addr::of(core::hint::black_box(&raw const here))
}

/// The top of the main thread's stack. The kernel puts these random bytes above its first frame.
fn main_stack() -> Span {
    let top = Addr::new(auxiliary_value(libc::AT_RANDOM)).align_down(size_of::<usize>());
    Span::between(Addr::new(top.bits().saturating_sub(OWN_STACK)), top)
}

/// What is known on the calling thread.
pub struct Known {
    /// Below this are only the scan's own frames.
    frame: Addr,
    thread_stack: Option<Span>,
}

impl Known {
    #[inline(always)]
    pub fn here() -> Self {
        Self { frame: stack_pointer(), thread_stack: None }
    }

    /// If both we and `span` are on the main stack, what it has of our callers' frames.
    pub fn frames_in(&self, span: Span) -> Option<Span> {
        let stack = main_stack();
        let frames = Span::between(self.frame.clamp(span.start, span.end()), span.end());
        (stack.contains(self.frame) && stack.overlap(span) == span).then_some(frames)
    }

    /// Our callers' frames, if their end is known. Another thread's stack ends with its
    /// thread-local data, and a guard page would lie between that and any other stack.
    fn stack(&mut self, kernel: &mut Kernel) -> Span {
        if main_stack().contains(self.frame) {
            return Span::between(self.frame, main_stack().end());
        }
        if thread_id() == MAIN_THREAD.load(Relaxed) {
            return Span::EMPTY;
        }
        let stack = Span::between(self.frame, Addr::new(thread_id()));
        *self.thread_stack.get_or_insert_with(|| {
            let is_ours = stack.len <= OWN_STACK && kernel.can_probe() && kernel.is_readable(stack);
            if is_ours { stack } else { Span::EMPTY }
        })
    }

    /// The lowest root that ends after `from`.
    pub fn next_root(&mut self, kernel: &mut Kernel, from: Addr) -> Option<Span> {
        let can_copy = kernel.can_copy();
        let can_read = can_copy || kernel.probe().is_some();
        let is_all_safe = can_copy || is_only_thread() && kernel.can_probe();
        kernel.charge(8 * PASSING.added.load(Relaxed).min(PASSING.spans.len()));
        let passing = PASSING.iter().chain([main_stack()]).take_while(|_| is_all_safe);
        let roots = passing.chain(LASTING.iter().take_while(|_| can_read));
        let roots = roots.chain([self.stack(kernel)]);
        roots.filter(|root| !root.is_empty() && root.end() > from).min_by_key(|root| root.start)
    }

    /// Whether a probe works, and no other thread can be expected to unmap `span` after it.
    pub fn can_read(&mut self, kernel: &mut Kernel, span: Span) -> bool {
        let holds = |root: Span| root.start <= span.start && span.end() <= root.end();
        kernel.can_probe() && (is_only_thread() || holds(self.stack(kernel)))
            || LASTING.iter().any(holds) && kernel.probe().is_some()
    }
}
