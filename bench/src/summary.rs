//! The README's table.

use riffle_audit::internal::{Report, Table};

use crate::field::{GLIBC, HARDENED_PEERS, PROFILES};
use crate::jobs::Section;
use crate::results::Results;
use crate::row::{Ratio, Row};

pub fn table(results: &Results) -> String {
    let names: Vec<_> = [GLIBC].into_iter().chain(PROFILES).chain(HARDENED_PEERS).collect();
    let mut table = Table::new("", names.iter().map(ToString::to_string));
    let mut line = |label: &str, cell: &dyn Fn(&str) -> Option<String>| {
        table.row(label, names.iter().map(|name| cell(name).unwrap_or("-".into())));
    };
    let audit = |name: &str| results.audits.iter().find(|it| it.allocator == name);
    let mean_and_worst = |sections: &[Section], ratio: Ratio, name: &str| {
        let (mean, worst) =
            (results.geomean(sections, ratio, name)?, results.worst(sections, ratio, name)?);
        Some(if name == GLIBC { "1".into() } else { format!("{mean:.2} ({worst:.1})") })
    };

    let possible = results.audits.first().map_or(0, |it: &Report| it.possible);
    line(&format!("Mistakes stopped, of {possible}"), &|name| {
        Some(audit(name)?.stopped.to_string())
    });
    line("Processes in which the best spray works", &|name| {
        Some(format!("{:.0}%", 100.0 * audit(name)?.best_spray()?))
    });
    line("Time, times glibc's: mean (worst row)", &|name| {
        mean_and_worst(&[Section::Main], Row::time, name)
    });
    line("The same, on habits that are hard on hardened heaps", &|name| {
        mean_and_worst(&[Section::Habits], Row::time, name)
    });
    line("Peak memory in both, times glibc's: mean (worst row)", &|name| {
        mean_and_worst(&[Section::Main, Section::Habits], Row::memory, name)
    });
    table.to_string()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::field::DEFAULT;

    #[test]
    fn the_worst_row_stands_beside_the_mean_and_a_missing_peer_gets_no_figure() {
        let row = |seconds| Row::timed(&[(GLIBC, Some(1.0)), (DEFAULT, Some(seconds))]);
        let table = table(&Results { rows: vec![row(0.5), row(8.0)], ..Results::default() });
        let time = table.lines().find(|line| line.contains("Time, times glibc's")).unwrap();
        let cells: Vec<_> = time.split('|').map(str::trim).collect();
        assert_eq!(cells[2..7], ["1", "-", "2.00 (8.0)", "-", "-"]);
    }
}
