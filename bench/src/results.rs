//! What was measured, and the ratios and means made from it.

use riffle_audit::internal::Report;
use serde::Serialize;

use crate::cell::{Cell, Spread};
use crate::field::{COMPACT, PROFILES};
use crate::jobs::Section;
use crate::process::{PEAK_MIB, SECONDS};
use crate::sweep::Sweep;

/// Added to both sides of a memory ratio, so that a fixed cost in a tiny process does not rule it.
pub const MEMORY_FLOOR_MIB: f64 = 16.0;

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

#[derive(Serialize)]
pub struct Row {
    pub name: &'static str,
    pub section: Section,
    /// The first is the baseline.
    pub cells: Vec<Cell>,
}

/// An allocator's cost in a row, over the baseline's.
pub type Ratio = fn(&Row, &str) -> Option<f64>;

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

impl Row {
    pub fn baseline(&self) -> &str {
        &self.cells[0].allocator
    }

    pub fn figure(&self, allocator: &str, name: &str) -> Option<Spread> {
        let cell = self.cells.iter().find(|it| it.allocator == allocator)?;
        cell.figures.get(name).copied()
    }

    /// The medians of the allocator and of the baseline.
    pub fn against_baseline(&self, allocator: &str, name: &str) -> Option<(f64, f64)> {
        let median = |allocator| Some(self.figure(allocator, name)?.median);
        median(allocator).zip(median(self.baseline()))
    }

    pub fn time(&self, allocator: &str) -> Option<f64> {
        let (own, baseline) = self.against_baseline(allocator, SECONDS)?;
        Some(own / baseline)
    }

    pub fn memory(&self, allocator: &str) -> Option<f64> {
        let (own, baseline) = self.against_baseline(allocator, PEAK_MIB)?;
        Some((own + MEMORY_FLOOR_MIB) / (baseline + MEMORY_FLOOR_MIB))
    }
}

#[cfg(test)]
impl Row {
    /// A main row with these times; an allocator without one failed.
    pub fn timed(seconds: &[(&str, Option<f64>)]) -> Self {
        let cell = |&(name, seconds): &(&str, Option<f64>)| {
            let runs = seconds.map(|it| vec![[(SECONDS.to_owned(), it)].into()]);
            Cell::new(name, runs.ok_or(anyhow::anyhow!("it crashed")))
        };
        Self { name: "row", section: Section::Main, cells: seconds.iter().map(cell).collect() }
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
