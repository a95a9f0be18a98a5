//! Runs one row: the allocators' runs are interleaved, so that drift affects all alike.

use std::collections::BTreeMap;
use std::thread;

use anyhow::{Result, ensure};
use riffle_audit::internal::{Subject, progress_bar};

use crate::cell::Cell;
use crate::field::{COMPACT, DEFAULT, Field, GLIBC, UNCHECKED};
use crate::jobs::{self, Job, Section, Work};
use crate::patterns::heaps::Heap;
use crate::process::{self, CPU_SECONDS, SECONDS, Sample};
use crate::row::Row;

pub fn run(job: &Job, field: &Field, runs: u16) -> Row {
    let entrants = entrants(job.section, field);
    let progress = progress_bar(entrants.len() * usize::from(runs));
    progress.set_message(job.name);
    let sample = |entrant: &Subject| {
        progress.inc(1);
        sample(job, entrant)
    };
    let cells = match job.section {
        Section::CopyCheck => side_by_side(&entrants, runs, sample),
        _ => interleave(&entrants, runs, sample),
    };
    Row::new(job, cells)
}

/// The first is the one that the others are compared with.
fn entrants(section: Section, field: &Field) -> Vec<Subject> {
    let heaps = Heap::OVER_A_BUFFER.map(|(name, _)| Subject::system(name));
    let allocators = field.allocators.iter();
    match section {
        Section::Main
        | Section::Services
        | Section::HardCases
        | Section::Threads
        | Section::Latency
        | Section::Musl => allocators.cloned().collect(),
        Section::CopyCheck => {
            vec![field.riffle(UNCHECKED, "copy_check=0"), field.riffle(DEFAULT, "copy_check=1")]
        }
        Section::StartUp => [&field.empty].into_iter().chain(allocators).cloned().collect(),
        Section::CompactProfile => {
            vec![Subject::system(GLIBC), field.riffle(COMPACT, "profile=compact")]
        }
        Section::Buffer => heaps.into(),
        Section::Search => heaps.iter().chain(field.named(DEFAULT)).cloned().collect(),
    }
}

fn sample(job: &Job, entrant: &Subject) -> Result<Sample> {
    match job.work {
        Work::Program(line) => process::sample(process::command(line[0], entrant).args(&line[1..])),
        Work::Pattern(_) | Work::OnHeap(_) => {
            let mut command = process::command(std::env::current_exe()?, entrant);
            process::sample(command.args([jobs::FLAG, job.name, &entrant.name]))
        }
        Work::StartUp => process::start_up(entrant),
    }
}

pub fn interleave(
    entrants: &[Subject],
    runs: u16,
    mut sample: impl FnMut(&Subject) -> Result<Sample>,
) -> Vec<Cell> {
    let mut tally = Tally::new(entrants);
    for pass in 0..usize::from(runs) {
        // Each pass starts one entrant later, so that none always meets cold caches.
        for place in (0..entrants.len()).map(|nth| (nth + pass) % entrants.len()) {
            if tally.runs[place].is_ok() {
                tally.add(place, sample(&entrants[place]));
            }
        }
    }
    tally.cells(entrants)
}

/// For differences smaller than the machine's noise: the entrants run at once on one processor, so
/// that the noise hits all alike. Their seconds are CPU time.
pub fn side_by_side(
    entrants: &[Subject],
    runs: u16,
    sample: impl Fn(&Subject) -> Result<Sample> + Sync,
) -> Vec<Cell> {
    let mut tally = Tally::new(entrants);
    let processor = process::current_processor();
    let sample = |entrant| {
        process::stay_on(processor)?;
        let mut sample = sample(entrant)?;
        sample.figures.insert(SECONDS.into(), sample.figures[CPU_SECONDS]);
        Ok(sample)
    };
    for _ in 0..runs {
        thread::scope(|scope| {
            let threads: Vec<_> = entrants.iter().map(|it| scope.spawn(|| sample(it))).collect();
            for (place, thread) in threads.into_iter().enumerate() {
                tally.add(place, thread.join().expect("a run does not panic"));
            }
        });
    }
    tally.cells(entrants)
}

/// Each entrant's figures so far, or its first failure.
struct Tally {
    runs: Vec<Result<Vec<BTreeMap<String, f64>>>>,
    first_output: Option<String>,
}

impl Tally {
    fn new(entrants: &[Subject]) -> Self {
        Self { runs: entrants.iter().map(|_| Ok(Vec::new())).collect(), first_output: None }
    }

    fn add(&mut self, place: usize, sample: Result<Sample>) {
        let checked = sample.and_then(|Sample { figures, output }| {
            let same = *self.first_output.get_or_insert_with(|| output.clone()) == output;
            ensure!(same, "its output differs");
            Ok(figures)
        });
        match (&mut self.runs[place], checked) {
            (Ok(so_far), Ok(figures)) => so_far.push(figures),
            (runs @ Ok(_), Err(error)) => *runs = Err(error),
            (Err(_), _) => {}
        }
    }

    fn cells(self, entrants: &[Subject]) -> Vec<Cell> {
        entrants.iter().zip(self.runs).map(|(it, runs)| Cell::new(&it.name, runs)).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_slow_peer_gets_as_many_runs() {
        let cells = interleave(&[DEFAULT, "Scudo"].map(Subject::system), 5, |_| {
            Ok(Sample { figures: [(SECONDS.to_owned(), 50.0)].into(), output: String::new() })
        });
        assert_eq!([0, 1].map(|nth| cells[nth].figures[SECONDS].runs), [5, 5]);
    }

    #[test]
    fn side_by_side_shares_one_processor_and_counts_only_cpu_time() {
        let cells = side_by_side(&["a", "b"].map(Subject::system), 2, |entrant| {
            let script = "grep Cpus_allowed_list /proc/self/status; echo figure cores $(nproc)";
            process::sample(process::command("sh", entrant).args(["-c", script]))
        });
        for cell in cells {
            assert_eq!((cell.figures["cores"].most, cell.figures[SECONDS].runs), (1.0, 2));
            assert_eq!(cell.figures[SECONDS], cell.figures[CPU_SECONDS]);
        }
    }

    #[test]
    fn passes_rotate_and_a_wrong_output_fails_its_entrant() {
        let mut order = String::new();
        let cells = interleave(&["a", "b", "c"].map(Subject::system), 3, |entrant| {
            order += &entrant.name;
            Ok(Sample {
                figures: [("turn".to_owned(), order.len() as f64)].into(),
                output: if order == "abcbc" { "wrong" } else { "right" }.into(),
            })
        });
        assert_eq!(order, "abcbcaab");
        assert_eq!(cells[0].figures["turn"].median, 6.0);
        assert_eq!(cells[2].failure.as_deref(), Some("its output differs"));
        assert!(cells[2].figures.is_empty());
    }
}
