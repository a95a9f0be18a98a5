//! The short tables that open the README and docs/performance.md.

use std::iter::once;

use riffle_audit::internal::{Report, Table};

use crate::field::{DEFAULT, GLIBC, HARDENED_PEERS, PROFILES, STRICT};
use crate::jobs::Group;
use crate::means;
use crate::process::CPU_SECONDS;
use crate::results::Results;
use crate::row::Row;

/// Defences, time and memory of every hardened allocator.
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

/// Time and memory of each program and service, on `default` and `strict` beside glibc.
pub fn cost(results: &Results) -> String {
    let headings =
        ["glibc, ms", "default, ×", "strict, ×", "glibc, MiB", "default, MiB", "strict, MiB"];
    let mut table = Table::new("", headings.map(String::from));
    let shown = |figure: Option<f64>, decimals: usize| {
        figure.map_or("-".into(), |it| format!("{it:.decimals$}"))
    };
    let means_over = |rows: &[&Row]| {
        let time = [DEFAULT, STRICT].map(|it| shown(means::geometric(rows, Row::cpu_time, it), 2));
        let memory =
            [GLIBC, DEFAULT, STRICT].map(|it| shown(means::arithmetic(rows, Row::peak_mib, it), 1));
        time.into_iter().chain(memory)
    };
    for (label, group) in [("Programs", Group::Programs), ("Services", Group::Services)] {
        let rows = results.groups(&[group]);
        let bold = means_over(&rows).map(|it| format!("**{it}**"));
        table.row(&format!("**{label}, mean**"), once(String::new()).chain(bold));
        for row in rows {
            let milliseconds = row.figure(GLIBC, CPU_SECONDS).map(|it| 1000.0 * it.least);
            table.row(row.name, once(shown(milliseconds, 0)).chain(means_over(&[row])));
        }
    }
    table.to_string()
}

#[cfg(test)]
mod tests {
    use super::*;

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
    fn the_cost_has_each_row_under_its_groups_mean() {
        let rows = [("lua", 0.5), ("jq", 8.0), ("handoff", 0.01)]
            .map(|(name, it)| Row::timed(name, &[(GLIBC, Some(1.0)), (DEFAULT, Some(it))]));
        let table = cost(&Results { rows: rows.into(), ..Results::default() }).replace(' ', "");
        let lines: Vec<_> = table.lines().skip(2).collect();
        assert_eq!(lines[0], "|**Programs,mean**||**2.00**|**-**|**10.0**|**42.5**|**-**|");
        assert_eq!(lines[1], "|lua|1000|0.50|-|10.0|5.0|-|");
        assert!(!table.contains("handoff"));
    }

    #[test]
    fn memory_is_in_mib_beside_glibcs() {
        assert_eq!(line("Peak MiB of programs")[..3], ["10.0 (10)", "-", "42.5 (80)"]);
    }
}
