//! One row's cells, and the ratios between them.

use serde::Serialize;

use crate::cell::{Cell, Spread};
use crate::jobs::Section;
use crate::process::{PEAK_MIB, SECONDS};

/// Added to both sides of a memory ratio, so that a fixed cost in a tiny process does not rule it.
pub const MEMORY_FLOOR_MIB: f64 = 16.0;

#[derive(Serialize)]
pub struct Row {
    pub name: &'static str,
    pub section: Section,
    /// The first is the baseline.
    pub cells: Vec<Cell>,
}

/// An allocator's cost in a row, over the baseline's.
pub type Ratio = fn(&Row, &str) -> Option<f64>;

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
