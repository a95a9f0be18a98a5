//! The rows of the benchmark.

use clap::ValueEnum;
use serde::Serialize;

use crate::patterns::heaps::Heap;
use crate::patterns::{hard_cases, heaps, malloc, services, threads};

/// The first argument of a run of one pattern; the row's name and the entrant's follow.
pub const FLAG: &str = "--pattern";

pub struct Job {
    pub name: &'static str,
    pub section: Section,
    pub work: Work,
}

/// A row's kind in the JSON. `--only` takes its name too.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, ValueEnum)]
#[serde(rename_all = "snake_case")]
pub enum Section {
    /// Real programs, and patterns that write every byte.
    Main,
    /// Workers that allocate for each request, and keep little.
    Services,
    /// Ordinary uses of `malloc` that a hardened heap can make very slow.
    #[serde(rename = "habits")]
    #[value(name = "habits")]
    HardCases,
    /// The real programs again, with `copy_check` on against off.
    CopyCheck,
    Threads,
    Latency,
    StartUp,
    Buffer,
    Search,
    /// `profile=compact` against glibc.
    CompactProfile,
    /// Patterns of `Main` and `Threads`, run only by a benchmark that was built for musl.
    Musl,
}

impl Section {
    pub fn name(self) -> String {
        self.to_possible_value().expect("none is skipped").get_name().to_owned()
    }
}

/// The rows that share a mean.
#[derive(Clone, Copy, PartialEq)]
pub enum Group {
    Programs,
    Services,
    Synthetic,
    HardCases,
    Other,
}

impl Group {
    /// What the README and the chart are made of.
    pub const HEADLINE: [Self; 2] = [Self::Programs, Self::Services];
}

impl Job {
    pub fn group(&self) -> Group {
        match (self.section, self.work) {
            (Section::Main, Work::Program(_)) => Group::Programs,
            (Section::Main, _) => Group::Synthetic,
            (Section::Services, _) => Group::Services,
            (Section::HardCases, _) => Group::HardCases,
            _ => Group::Other,
        }
    }
}

/// What a row does. Patterns return a checksum of what they read back.
#[derive(Clone, Copy)]
pub enum Work {
    /// A command line, run in bench/programs.
    Program(&'static [&'static str]),
    /// A pattern of calls to `malloc`.
    Pattern(fn() -> u64),
    /// A pattern for the compact heap and its like.
    OnHeap(fn(Heap) -> u64),
    StartUp,
}

const fn job(name: &'static str, section: Section, work: Work) -> Job {
    Job { name, section, work }
}

const PYTHON: Work = Work::Program(&["python3", "index.py"]);
const LUA: Work = Work::Program(&["lua5.4", "orders.lua"]);
const SQLITE: Work = Work::Program(&["sqlite3", "-bail", ":memory:", ".read messages.sql"]);
const JQ: Work = Work::Program(&["jq", "-n", "-f", "events.jq"]);
const GXX: Work = Work::Program(&["g++", "-S", "-o", "-", "graph.cc"]);

#[rustfmt::skip]
pub const ALL: &[Job] = {
    use Section::{Buffer, CompactProfile, CopyCheck, HardCases, Latency, Main, Musl, Search, Services, Threads};
    use Work::{OnHeap, Pattern, Program};
    &[
        // First, while we are smaller than /bin/true: a child starts with the size of its parent.
        job("start-up", Section::StartUp, Work::StartUp),
        job("python", Main, PYTHON),
        job("lua", Main, LUA),
        job("sqlite", Main, SQLITE),
        job("jq", Main, JQ),
        job("g++", Main, GXX),
        job("service-1", Services, Pattern(|| services::fields(1))),
        job("service-8", Services, Pattern(|| services::fields(8))),
        job("service-64", Services, Pattern(|| services::fields(64))),
        job("service-buffers", Services, Pattern(services::buffers)),
        job("service-handoff", Services, Pattern(services::handoff)),
        job("service-python", Services, Program(&["python3", "service.py"])),
        job("small", Main, Pattern(malloc::small)),
        job("medium", Main, Pattern(malloc::medium)),
        job("large", Main, Pattern(malloc::large)),
        job("realloc", Main, Pattern(malloc::realloc)),
        job("chase", Main, Pattern(malloc::chase)),
        job("handoff", Main, Pattern(threads::handoff)),
        job("relay", Main, Pattern(threads::relay)),
        job("numpy", HardCases, Program(&["python3", "arrays.py"])),
        job("server", HardCases, Program(&["python3", "server.py"])),
        job("shell", HardCases, Program(&["sh", "listing.sh"])),
        job("receive-64k", HardCases, Pattern(|| hard_cases::receive(64 << 10))),
        job("receive-1m", HardCases, Pattern(|| hard_cases::receive(1 << 20))),
        job("stacks", HardCases, Pattern(hard_cases::stacks)),
        job("filters", HardCases, Pattern(hard_cases::filters)),
        job("sparse", HardCases, Pattern(hard_cases::sparse)),
        job("zero-fill", HardCases, Pattern(hard_cases::zero_fill)),
        job("aligned", HardCases, Pattern(hard_cases::aligned)),
        job("append", HardCases, Pattern(hard_cases::append)),
        job("trim", HardCases, Pattern(hard_cases::trim)),
        job("short-threads", HardCases, Pattern(hard_cases::short_threads)),
        job("busy-threads", HardCases, Pattern(hard_cases::busy_threads)),
        job("forks", HardCases, Pattern(hard_cases::forks)),
        job("copy-python", CopyCheck, PYTHON),
        job("copy-lua", CopyCheck, LUA),
        job("copy-sqlite", CopyCheck, SQLITE),
        job("copy-jq", CopyCheck, JQ),
        job("copy-g++", CopyCheck, GXX),
        job("threads-1", Threads, Pattern(|| threads::side_by_side(1))),
        job("threads-2", Threads, Pattern(|| threads::side_by_side(2))),
        job("threads-16", Threads, Pattern(|| threads::side_by_side(16))),
        job("threads-64", Threads, Pattern(|| threads::side_by_side(64))),
        job("latency", Latency, Pattern(malloc::latency)),
        job("buffer-100", Buffer, OnHeap(|heap| heaps::churn(heap, 100))),
        job("buffer-5000", Buffer, OnHeap(|heap| heaps::churn(heap, 5000))),
        job("buffer-fill", Buffer, OnHeap(heaps::fill)),
        job("holes-10", Search, OnHeap(|heap| heaps::search(heap, 10))),
        job("holes-100", Search, OnHeap(|heap| heaps::search(heap, 100))),
        job("holes-1000", Search, OnHeap(|heap| heaps::search(heap, 1000))),
        job("holes-10000", Search, OnHeap(|heap| heaps::search(heap, 10_000))),
        job("blocks-100k", CompactProfile, Pattern(|| heaps::build_up(100_000))),
        job("blocks-1m", CompactProfile, Pattern(|| heaps::build_up(1_000_000))),
        job("musl-small", Musl, Pattern(malloc::small)),
        job("musl-medium", Musl, Pattern(malloc::medium)),
        job("musl-large", Musl, Pattern(malloc::large)),
        job("musl-realloc", Musl, Pattern(malloc::realloc)),
        job("musl-chase", Musl, Pattern(malloc::chase)),
        job("musl-handoff", Musl, Pattern(threads::handoff)),
        job("musl-relay", Musl, Pattern(threads::relay)),
        job("musl-threads-2", Musl, Pattern(|| threads::side_by_side(2))),
        job("musl-threads-16", Musl, Pattern(|| threads::side_by_side(16))),
    ]
};

/// If the benchmark started this process to run a pattern, does that and exits.
pub fn run_if_asked() {
    let args: Vec<_> = std::env::args().skip(1).collect();
    let [flag, row, entrant] = &args[..] else {
        return;
    };
    let job = ALL.iter().find(|job| flag == FLAG && job.name == row);
    let checksum = match job.map(|job| job.work) {
        Some(Work::Pattern(pattern)) => pattern(),
        Some(Work::OnHeap(pattern)) => pattern(Heap::named(entrant)),
        _ => return,
    };
    println!("{checksum}");
    std::process::exit(0);
}
