//! Figures for people to read.

pub fn bytes(count: u64) -> String {
    const UNITS: [&str; 7] = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"];
    let power = count.max(1).ilog(1024);
    let scale = 1024_u64.pow(power);
    let decimals = usize::from(!count.is_multiple_of(scale));
    let value = count as f64 / scale as f64;
    format!("{value:.decimals$} {}", UNITS[power as usize])
}

/// `part / whole`, or zero of nothing.
pub fn share(part: u64, whole: u64) -> f64 {
    part as f64 / whole.max(1) as f64
}

pub fn row(name: &str, value: &str, meaning: &str) -> String {
    format!("  {name:<14}{value:>10}  {meaning}")
}

/// Those that are known both at exit and from outside.
pub fn heap_rows(
    [peak, resident, mapped]: [u64; 3],
    [scans, microseconds, pinned]: [u64; 3],
) -> Vec<String> {
    let mut rows = vec![
        row("peak", &bytes(peak), "about the most that was in use"),
        row("resident", &bytes(resident), "the most RAM that blocks can hold now"),
        row("mapped", &bytes(mapped), "address space"),
    ];
    if scans > 0 {
        let time = format!("which took {:.1} ms", microseconds as f64 / 1000.0);
        rows.push(row("scans", &scans.to_string(), &time));
        rows.push(row("pinned", &bytes(pinned), "freed, and still pointed to"));
    }
    rows
}

#[test]
fn only_inexact_sizes_have_a_decimal() {
    let shown = [0, 1023, 1024, 1536, 1 << 30, u64::MAX].map(bytes);
    assert_eq!(shown, ["0 B", "1023 B", "1 KiB", "1.5 KiB", "1 GiB", "16.0 EiB"]);
}
