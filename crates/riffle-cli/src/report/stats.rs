//! The summary that `--stats` prints.

use serde_json::json;

use super::snapshot::{Kind, Snapshot};
use crate::holders::Holders;
use crate::message::json_line;
use crate::units::{bytes, heap_rows, row, share};

const BAR_WIDTH: f64 = 24.0;

/// The share of the heap, guards aside, that holds no live data. Untouched pages count, so it is
/// near 1 for any small heap: programs get it, and people are spared it.
fn fragmentation(snapshot: &Snapshot) -> f64 {
    let [busy, pad, delayed, free, _] = Kind::ALL.map(|kind| snapshot.total(kind));
    let idle = pad + delayed + free;
    share(idle, busy + idle)
}

pub fn text(program: &str, snapshot: &Snapshot, holders: Option<&Holders>) -> String {
    let part = |kind: Kind| row(kind.label(), &bytes(snapshot.total(kind)), kind.meaning());
    let each = snapshot.total(Kind::Overhead).checked_div(snapshot.live_blocks);
    let each = each.map(|each| format!(": {} a block", bytes(each))).unwrap_or_default();
    let mut lines = vec![
        format!("riffle: heap of {program} at exit"),
        row("live", &bytes(snapshot.live_bytes), &format!("in {} blocks", snapshot.live_blocks)),
        part(Kind::Overhead) + &each,
        part(Kind::Quarantine),
    ];
    lines.extend(heap_rows(
        [snapshot.peak_bytes, snapshot.resident_bytes, snapshot.mapped_bytes],
        [snapshot.scans, snapshot.scan_microseconds, snapshot.pinned_bytes],
    ));
    if let Some(largest) = snapshot.buckets.iter().map(|bucket| bucket.bytes).max() {
        lines.push(format!("  {:>12}{:>12}{:>12}", "size up to", "blocks", "live"));
        lines.extend(snapshot.buckets.iter().map(|bucket| {
            let bar = "#".repeat((BAR_WIDTH * share(bucket.bytes, largest)).ceil() as usize);
            let (up_to, live) = (bytes(bucket.up_to), bytes(bucket.bytes));
            format!("  {up_to:>12}{:>12}{live:>12}  {bar}", bucket.blocks)
        }));
    }
    lines.extend(holders.map(Holders::text));
    lines.join("\n")
}

pub fn json(program: &str, snapshot: &Snapshot, holders: Option<&Holders>) -> String {
    let sizes = snapshot.buckets.iter().map(
        |bucket| json!({ "up_to": bucket.up_to, "blocks": bucket.blocks, "bytes": bucket.bytes }),
    );
    let value = json!({
        "program": program,
        "live_bytes": snapshot.live_bytes,
        "live_blocks": snapshot.live_blocks,
        "overhead_bytes": snapshot.total(Kind::Overhead),
        "quarantine_bytes": snapshot.total(Kind::Quarantine),
        "peak_bytes": snapshot.peak_bytes,
        "mapped_bytes": snapshot.mapped_bytes,
        "resident_bytes": snapshot.resident_bytes,
        "scans": snapshot.scans,
        "scan_microseconds": snapshot.scan_microseconds,
        "pinned_bytes": snapshot.pinned_bytes,
        "fragmentation": fragmentation(snapshot),
        "sizes": sizes.collect::<Vec<_>>(),
    });
    match holders {
        Some(holders) => holders.json_line(value),
        None => json_line(&value),
    }
}

#[test]
fn fragmentation_leaves_guards_aside() {
    let text = "span 4096 60 10 10 20 4096\nend\n";
    assert_eq!(fragmentation(&Snapshot::read(text.as_bytes()).unwrap()), 0.4);
    assert_eq!(fragmentation(&Snapshot::default()), 0.0);
}
