//! The `targets` of results.json: limits for developers to check a run against. No page shows them.

use riffle_audit::internal::SPRAYS;
use serde::Serialize;

use crate::field::{COMPACT, DEFAULT, EMPTY, FAST, HARDENED_MALLOC, HARDENED_PEERS, STRICT};
use crate::jobs::Section::{CopyCheck, HardCases, Main, Musl};
use crate::means;
use crate::patterns::heaps::{COMPACT_HEAP, TALC};
use crate::results::Results;
use crate::row::Row;
use crate::sweep::CLIFF;

/// Added to both sides of a memory ratio, so that one limit suits tiny processes and large ones.
const MEMORY_FLOOR_MIB: f64 = 16.0;

#[derive(Serialize)]
pub struct Target {
    pub name: &'static str,
    pub measured: Option<f64>,
    pub limit: Option<f64>,
    /// `None` if a figure that it needs is lacking.
    pub met: Option<bool>,
}

fn at_most(name: &'static str, measured: Option<f64>, limit: f64) -> Target {
    Target { met: measured.map(|measured| measured <= limit), ..below(name, measured, Some(limit)) }
}

fn below(name: &'static str, measured: Option<f64>, limit: Option<f64>) -> Target {
    let met = measured.zip(limit).map(|(value, limit)| value < limit);
    Target { name, measured, limit, met }
}

/// True odds of `share` seldom read higher than this, even as the highest of several cells.
fn with_sampling_error(share: f64) -> f64 {
    share + 2.5 * (share * (1.0 - share) / SPRAYS as f64).sqrt()
}

fn floored_memory(row: &Row, allocator: &str) -> Option<f64> {
    let floored = |allocator| Some(row.peak_mib(allocator)? + MEMORY_FLOOR_MIB);
    Some(floored(allocator)? / floored(row.baseline())?)
}

#[rustfmt::skip]
pub fn check(results: &Results) -> Vec<Target> {
    let time = |section, allocator| means::geometric(&results.section(section), Row::time, allocator);
    let worst = |section, allocator| means::worst(&results.section(section), Row::time, allocator);
    let memory = |section, allocator| means::geometric(&results.section(section), floored_memory, allocator);
    let in_row = |name| results.row(name)?.time(DEFAULT);
    let start_up_mib = |allocator| results.row("start-up")?.peak_mib(allocator);
    let best_peer = HARDENED_PEERS.iter().try_fold(f64::MAX, |best, peer| Some(best.min(time(Main, peer)?)));
    let sweep = results.sweeps.iter().find(|it| it.allocator == DEFAULT);
    let audit = |allocator| results.audits.iter().find(|it| it.allocator == allocator);
    let best_spray = |allocator| audit(allocator)?.best_spray();
    let missed_copies = |allocator| Some(audit(allocator)?.missed_copies() as f64);
    let on_heap = |name, heap, figure| Some(results.row(name)?.figure(heap, figure)?.least);
    let over_talc = |name| Some(on_heap(name, COMPACT_HEAP, "ns")? / on_heap(name, TALC, "ns")?);
    let holes = |name| on_heap(name, COMPACT_HEAP, "ns");
    if cfg!(target_env = "musl") {
        return vec![below("default: time, times musl's", time(Musl, DEFAULT), Some(1.0))];
    }
    vec![
        at_most("default: time", time(Main, DEFAULT), 0.90),
        below("default: time, against the fastest hardened peer", time(Main, DEFAULT), best_peer),
        at_most("default: time in its worst row", worst(Main, DEFAULT), 1.7),
        at_most("default: time, the further aim", time(Main, DEFAULT), 0.88),
        at_most("default: time in `python`", in_row("python"), 1.2),
        at_most("default: time in `medium`", in_row("medium"), 1.3),
        at_most("default: time in `large`", in_row("large"), 1.3),
        at_most("default: memory", memory(Main, DEFAULT), 1.2),
        at_most("default: time on hard cases", time(HardCases, DEFAULT), 1.5),
        at_most("default: time on its worst hard case", worst(HardCases, DEFAULT), 5.0),
        at_most("default: memory on hard cases", memory(HardCases, DEFAULT), 1.15),
        at_most("default: CPU time in `numpy`", results.row("numpy").and_then(|row| row.cpu_time(DEFAULT)), 1.2),
        at_most("default: time in the sweep's worst cell", sweep.and_then(|it| Some(it.worst_first().first()?.ratio())), CLIFF),
        at_most("default: time with `copy_check`, times that without", time(CopyCheck, DEFAULT), 1.03),
        at_most("default: start-up time, times an empty library's", in_row("start-up"), 1.25),
        below("default: start-up MiB above an empty library's", start_up_mib(DEFAULT).zip(start_up_mib(EMPTY)).map(|(own, empty)| own - empty), Some(1.0)),
        at_most("default: odds of the best spray (0.25 and sampling error)", best_spray(DEFAULT), with_sampling_error(0.25)),
        at_most("default: overlong copies missed (those of `read` may be)", missed_copies(DEFAULT), 7.0),
        at_most("fast: time", time(Main, FAST), 0.75),
        below("strict: time, against hardened_malloc", time(Main, STRICT), time(Main, HARDENED_MALLOC)),
        at_most("strict: memory", memory(Main, STRICT), 2.0),
        at_most("strict: time on hard cases", time(HardCases, STRICT), 3.0),
        at_most("strict: time on its worst hard case", worst(HardCases, STRICT), 12.0),
        at_most("strict: memory on hard cases", memory(HardCases, STRICT), 1.6),
        at_most("strict: odds of the best spray (0.07 and sampling error)", best_spray(STRICT), with_sampling_error(0.07)),
        at_most("strict: overlong copies missed", missed_copies(STRICT), 0.0),
        at_most("compact: percent left unused in `buffer-fill`", on_heap("buffer-fill", COMPACT_HEAP, "percent").map(|full| 100.0 - full), 22.0),
        at_most("compact: time in `buffer-100`, times talc's", over_talc("buffer-100"), 3.0),
        at_most("compact: time in `buffer-5000`, times talc's", over_talc("buffer-5000"), 3.0),
        at_most("compact: time in `holes-10000`, times that in `holes-10`", holes("holes-10000").zip(holes("holes-10")).map(|(many, few)| many / few), 3.0),
        at_most("compact: time in `blocks-1m`", results.row("blocks-1m").and_then(|row| row.time(COMPACT)), 6.0),
    ]
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdicts(default: f64, peers: &[&str]) -> Vec<Option<bool>> {
        let mut seconds = vec![("glibc", Some(1.0)), (DEFAULT, Some(default))];
        seconds.extend(peers.iter().map(|&peer| (peer, Some(0.8))));
        let results = Results { rows: vec![Row::timed("lua", &seconds)], ..Results::default() };
        check(&results)[..3].iter().map(|it| it.met).collect()
    }

    #[test]
    fn each_limit_is_judged_on_its_own() {
        assert_eq!(verdicts(0.7, &HARDENED_PEERS), [true; 3].map(Some));
        assert_eq!(verdicts(0.85, &HARDENED_PEERS), [true, false, true].map(Some));
        assert_eq!(verdicts(2.1, &HARDENED_PEERS), [false; 3].map(Some));
    }

    #[test]
    fn a_missing_peer_is_not_beaten() {
        assert_eq!(verdicts(0.7, &HARDENED_PEERS[1..])[1], None);
    }
}
