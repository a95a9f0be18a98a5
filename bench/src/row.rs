//! One row's cells, and the ratios between them.

use serde::Serialize;

use crate::cell::{Cell, Spread};
use crate::jobs::{Group, Job, Section};
use crate::process::{CPU_SECONDS, PEAK_MIB, SECONDS};

#[derive(Serialize)]
pub struct Row {
    pub name: &'static str,
    pub section: Section,
    #[serde(skip)]
    pub group: Group,
    /// The first is the baseline.
    pub cells: Vec<Cell>,
}

/// An allocator's cost in a row.
pub type Measure = fn(&Row, &str) -> Option<f64>;

impl Row {
    pub fn new(job: &Job, cells: Vec<Cell>) -> Self {
        Self { name: job.name, section: job.section, group: job.group(), cells }
    }

    pub fn baseline(&self) -> &str {
        &self.cells[0].allocator
    }

    pub fn figure(&self, allocator: &str, name: &str) -> Option<Spread> {
        let cell = self.cells.iter().find(|it| it.allocator == allocator)?;
        cell.figures.get(name).copied()
    }

    /// The allocator's least over the baseline's: noise only ever adds time.
    pub fn ratio(&self, allocator: &str, name: &str) -> Option<f64> {
        Some(self.figure(allocator, name)?.least / self.figure(self.baseline(), name)?.least)
    }

    /// Wall time, over the baseline's.
    pub fn time(&self, allocator: &str) -> Option<f64> {
        self.ratio(allocator, SECONDS)
    }

    /// CPU time, over the baseline's.
    pub fn cpu_time(&self, allocator: &str) -> Option<f64> {
        self.ratio(allocator, CPU_SECONDS)
    }

    /// The median, since a low peak is luck and not the absence of noise.
    pub fn peak_mib(&self, allocator: &str) -> Option<f64> {
        Some(self.figure(allocator, PEAK_MIB)?.median)
    }
}

#[cfg(test)]
impl Row {
    /// The row of that name with these times, and 10 MiB for each second. No time is a failure.
    pub fn timed(name: &str, seconds: &[(&str, Option<f64>)]) -> Self {
        let figures = |it: f64| [(SECONDS, it), (CPU_SECONDS, it), (PEAK_MIB, 10.0 * it)];
        let cell = |&(name, seconds): &(&str, Option<f64>)| {
            let runs = seconds.map(|it| vec![figures(it).map(|(key, it)| (key.into(), it)).into()]);
            Cell::new(name, runs.ok_or(anyhow::anyhow!("it crashed")))
        };
        let job = crate::jobs::ALL.iter().find(|job| job.name == name).unwrap();
        Self::new(job, seconds.iter().map(cell).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn time_is_the_least_of_the_runs_and_memory_their_median() {
        let cell = |name, runs: [f64; 3]| {
            let run = |it| [(CPU_SECONDS.into(), it), (PEAK_MIB.into(), it)].into();
            Cell::new(name, Ok(runs.map(run).into()))
        };
        let cells = vec![cell("base", [3.0, 2.0, 9.0]), cell("a", [8.0, 7.0, 4.0])];
        let row = Row::new(&crate::jobs::ALL[0], cells);
        assert_eq!((row.cpu_time("a"), row.peak_mib("a")), (Some(2.0), Some(7.0)));
    }
}
