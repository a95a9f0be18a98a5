//! What was measured, and the means made from it.

use riffle_audit::internal::Report;
use serde::Serialize;

use crate::field::{COMPACT, PROFILES};
use crate::jobs::Section;
use crate::row::{Ratio, Row};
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
    pub fn section(&self, section: Section) -> impl Iterator<Item = &Row> + Clone {
        self.rows.iter().filter(move |row| row.section == section)
    }

    pub fn row(&self, name: &str) -> Option<&Row> {
        self.rows.iter().find(|row| row.name == name)
    }

    /// An allocator's ratio in every row; `None` if one is lacking, as a mean would then lie.
    fn ratios(&self, sections: &[Section], ratio: Ratio, allocator: &str) -> Option<Vec<f64>> {
        let rows = sections.iter().flat_map(|&section| self.section(section));
        let ratios: Option<Vec<_>> = rows.map(|row| ratio(row, allocator)).collect();
        ratios.filter(|ratios| !ratios.is_empty())
    }

    pub fn geomean(&self, sections: &[Section], ratio: Ratio, allocator: &str) -> Option<f64> {
        let ratios = self.ratios(sections, ratio, allocator)?;
        Some((ratios.iter().map(|it| it.ln()).sum::<f64>() / ratios.len() as f64).exp())
    }

    pub fn worst(&self, sections: &[Section], ratio: Ratio, allocator: &str) -> Option<f64> {
        self.ratios(sections, ratio, allocator)?.into_iter().reduce(f64::max)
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
    fn a_failed_row_leaves_no_mean() {
        let rows = vec![
            Row::timed(&[("base", Some(1.0)), ("a", Some(2.0)), ("b", Some(0.1))]),
            Row::timed(&[("base", Some(0.5)), ("a", Some(4.0)), ("b", None)]),
        ];
        let results = Results { rows, ..Results::default() };
        assert!((results.geomean(&[Section::Main], Row::time, "a").unwrap() - 4.0).abs() < 1e-9);
        assert_eq!(results.geomean(&[Section::Main], Row::time, "b"), None);
        assert_eq!(results.worst(&[Section::Main], Row::time, "a"), Some(8.0));
        assert!(results.failures().eq([("row", "b", "it crashed")]));
    }
}
