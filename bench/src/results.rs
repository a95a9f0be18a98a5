//! What was measured.

use riffle_audit::internal::Report;
use serde::Serialize;

use crate::field::{COMPACT, PROFILES};
use crate::jobs::{Group, Section};
use crate::row::Row;
use crate::sweep::Sweep;

#[derive(Default, Serialize)]
pub struct Results {
    /// Hardware and versions.
    pub setup: Vec<String>,
    pub runs: u16,
    pub missing: Vec<String>,
    pub rows: Vec<Row>,
    pub sweeps: Vec<Sweep>,
    pub debugging: Vec<crate::debugging::Line>,
    pub audits: Vec<Report>,
}

impl Results {
    pub fn section(&self, section: Section) -> Vec<&Row> {
        self.rows.iter().filter(|row| row.section == section).collect()
    }

    pub fn groups(&self, groups: &[Group]) -> Vec<&Row> {
        self.rows.iter().filter(|row| groups.contains(&row.group)).collect()
    }

    pub fn row(&self, name: &str) -> Option<&Row> {
        self.rows.iter().find(|row| row.name == name)
    }

    /// Each failure's row, allocator and cause.
    pub fn failures(&self) -> impl Iterator<Item = (&str, &str, &str)> {
        self.rows.iter().flat_map(|row| {
            let cells = row.cells.iter();
            cells.filter_map(|it| Some((row.name, &*it.allocator, it.failure.as_deref()?)))
        })
    }

    pub fn riffle_failed(&self) -> bool {
        self.failures().any(|(_, name, _)| PROFILES.contains(&name) || name == COMPACT)
            || self.sweeps.iter().any(|sweep| !sweep.failures.is_empty())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_riffles_own_failure_fails_the_run() {
        let failing = |name| {
            let rows = vec![Row::timed("lua", &[("base", Some(1.0)), (name, None)])];
            Results { rows, ..Results::default() }
        };
        assert!(failing("peer").failures().eq([("lua", "peer", "it crashed")]));
        assert!(!failing("peer").riffle_failed() && failing(PROFILES[0]).riffle_failed());
    }
}
