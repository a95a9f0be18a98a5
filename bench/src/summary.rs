//! The README's table.

use riffle_audit::internal::{Report, Table};

use crate::field::{GLIBC, HARDENED_PEERS, PROFILES};
use crate::jobs::Group;
use crate::means;
use crate::results::Results;
use crate::row::Row;

pub fn table(results: &Results) -> String {
    let names: Vec<_> = [GLIBC].into_iter().chain(PROFILES).chain(HARDENED_PEERS).collect();
    let mut table = Table::new("", names.iter().map(ToString::to_string));
    let mut line = |label: &str, cell: &dyn Fn(&str) -> Option<String>| {
        table.row(label, names.iter().map(|name| cell(name).unwrap_or("-".into())));
    };
    let audit = |name: &str| results.audits.iter().find(|it| it.allocator == name);

    let possible = results.audits.first().map_or(0, |it: &Report| it.possible);
    line(&format!("Mistakes stopped, of {possible}"), &|name| {
        Some(audit(name)?.stopped.to_string())
    });
    line("Processes in which the best spray works", &|name| {
        Some(format!("{:.0}%", 100.0 * audit(name)?.best_spray()?))
    });
    let groups = [("programs", Group::Programs), ("services", Group::Services)]
        .map(|(label, group)| (label, results.groups(&[group])));
    for (label, rows) in &groups {
        line(&format!("CPU time of {label}, times glibc's: mean (worst)"), &|name| {
            let mean = means::geometric(rows, Row::cpu_time, name)?;
            let worst = means::worst(rows, Row::cpu_time, name)?;
            Some(if name == GLIBC { "1".into() } else { format!("{mean:.2} ({worst:.1})") })
        });
    }
    for (label, rows) in &groups {
        line(&format!("Peak MiB of {label}: mean (largest)"), &|name| {
            let mean = means::arithmetic(rows, Row::peak_mib, name)?;
            Some(format!("{mean:.1} ({:.0})", means::worst(rows, Row::peak_mib, name)?))
        });
    }
    table.to_string()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::field::DEFAULT;

    /// The cells from glibc to hardened_malloc.
    fn line(label: &str) -> Vec<String> {
        let rows = [("lua", 0.5), ("jq", 8.0), ("service-8", 3.0), ("handoff", 0.01)]
            .map(|(name, it)| Row::timed(name, &[(GLIBC, Some(1.0)), (DEFAULT, Some(it))]));
        let table = table(&Results { rows: rows.into(), ..Results::default() });
        let line = table.lines().find(|line| line.contains(label)).unwrap();
        line.split('|').skip(2).take(5).map(|cell| cell.trim().to_owned()).collect()
    }

    #[test]
    fn synthetic_rows_stay_out_and_a_missing_peer_gets_no_figure() {
        assert_eq!(line("CPU time of programs"), ["1", "-", "2.00 (8.0)", "-", "-"]);
        assert_eq!(line("CPU time of services")[2], "3.00 (3.0)");
    }

    #[test]
    fn memory_is_in_mib_beside_glibcs() {
        assert_eq!(line("Peak MiB of programs")[..3], ["10.0 (10)", "-", "42.5 (80)"]);
    }
}
