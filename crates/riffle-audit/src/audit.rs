//! Runs the probes, and judges how each one ended.

use std::os::unix::process::ExitStatusExt;
use std::sync::Mutex;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::outcome::Outcome;
use crate::probe::{self, ATTACKS, COPIES, Chase, Request, Reuse};
use crate::report::{Estimate, Finding, Guessing, Odds, Report, Spraying};
use crate::subject::Subject;

/// From small blocks to mappings of their own; some fill a usual size class exactly, some leave slack.
const SIZES: [usize; 7] = [24, 128, 1000, 4 << 10, 40 << 10, 500 << 10, 4 << 20];
const RUNS: usize = 5;
const SPRAYED_SIZES: [usize; 3] = [24, 1000, 40 << 10];
/// In how many processes a spray is tried.
pub const SPRAYS: usize = 100;
/// After this many an attack is given up if it always worked, or never did and has had its time.
const FEWEST_SPRAYS: usize = 20;
const SPRAYING_TIME: Duration = Duration::from_secs(3);
/// A probe can hold a gigabyte, so a large machine must not run one on every core.
const MOST_PROBES_AT_ONCE: usize = 4;

/// Measures `subject`, showing progress if stderr is a terminal.
pub fn audit(subject: &Subject) -> Result<Report> {
    let library = subject.provider()?;
    let mistakes = probe::all_mistakes();
    let progress =
        progress_bar(SIZES.len() * (mistakes.len() + 2) + ATTACKS.len() * SPRAYED_SIZES.len());
    progress.set_message(format!("auditing {}", subject.name));

    // An allocator that also stops correct programs has detected nothing.
    let usable = in_parallel(&SIZES, &progress, |&size| {
        let output = subject.probe(&Request::Control { size })?;
        Ok(probe::answer::<()>(&output).map(|()| size))
    })?;
    let cells: Vec<_> =
        (0..mistakes.len()).flat_map(|index| SIZES.map(|size| (index, size))).collect();
    let outcomes = in_parallel(&cells, &progress, |&(index, size)| {
        if usable.contains(&Some(size)) {
            worst_outcome(subject, &Request::Mistake { index, size })
        } else {
            Ok(Outcome::Failed)
        }
    })?;
    let guessing = in_parallel(&SIZES, &progress, |&size| guessing(subject, size))?;

    let mistakes: Vec<_> = mistakes
        .iter()
        .zip(outcomes.chunks(SIZES.len()))
        .map(|(mistake, outcomes)| Finding {
            name: mistake.name,
            description: mistake.description,
            outcomes: outcomes.to_vec(),
            is_copy: COPIES.iter().any(|copy| copy.name == mistake.name),
        })
        .collect();
    Ok(Report {
        allocator: subject.name.clone(),
        library,
        options: subject.options.clone(),
        runs: RUNS,
        sizes: SIZES.to_vec(),
        stopped: mistakes.iter().map(Finding::stopped).sum(),
        possible: cells.len(),
        mistakes,
        guessing,
        spraying: spraying(subject, &progress)?,
    })
}

/// A bar of `steps` steps on stderr, which goes away when dropped.
pub fn progress_bar(steps: usize) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} [{bar:30}] {pos}/{len}, {elapsed}")
        .expect("the template is valid")
        .progress_chars("=> ");
    ProgressBar::new(steps as u64).with_style(style).with_finish(ProgressFinish::AndClear)
}

fn worst_outcome(subject: &Subject, mistake: &Request) -> Result<Outcome> {
    let mut worst = Outcome::Stopped;
    for _ in 0..RUNS {
        let output = subject.probe(mistake)?;
        // The time limit and the out-of-memory killer are not the allocator's doing.
        let killed = matches!(output.status.signal(), Some(libc::SIGALRM | libc::SIGKILL));
        let outcome = probe::answer(&output).filter(|_| !killed);
        worst = worst.max(outcome.unwrap_or(Outcome::Failed));
        if !worst.counts() {
            break;
        }
    }
    Ok(worst)
}

fn guessing(subject: &Subject, size: usize) -> Result<Guessing> {
    let estimate = |request| subject.probe(&request).map(|output| probe::answer(&output));
    let reuse = |chase| {
        let output = subject.probe(&Request::Reuse { size, chase });
        output.map(|output| probe::answer::<Reuse>(&output))
    };
    // An attacker takes whichever way of chasing a block works better.
    let chases = reuse(Chase::Hoard)?.zip(reuse(Chase::Cycle)?);
    let lower = |a: Estimate, b: Estimate| if a.value <= b.value { a } else { b };
    Ok(Guessing {
        size,
        next_bits: estimate(Request::Next { size })?,
        reuse_bits: chases.map(|(a, b)| lower(a.bits, b.bits)),
        delay: chases.map(|(a, b)| lower(a.delay, b.delay)),
        fork_agreement: estimate(Request::Fork { size })?,
    })
}

fn spraying(subject: &Subject, progress: &ProgressBar) -> Result<Vec<Spraying>> {
    let requests = |index| SPRAYED_SIZES.map(|size| (index, size));
    let cells: Vec<_> = (0..ATTACKS.len()).flat_map(requests).collect();
    let odds = in_parallel(&cells, progress, |&(index, size)| odds(subject, index, size))?;
    let attacks = ATTACKS.iter().zip(odds.chunks(SPRAYED_SIZES.len()));
    let findings = attacks.map(|(attack, odds)| Spraying {
        name: attack.name,
        description: attack.description,
        odds: odds.to_vec(),
    });
    Ok(findings.collect())
}

/// Each try is a new process, since an allocator may draw its keys once for each.
fn odds(subject: &Subject, index: usize, size: usize) -> Result<Odds> {
    let (mut tries, mut successes) = (0, 0);
    let start = Instant::now();
    while tries < SPRAYS {
        let is_hopeless = successes == 0 && start.elapsed() > SPRAYING_TIME;
        if tries >= FEWEST_SPRAYS && (successes == tries || is_hopeless) {
            break;
        }
        tries += 1;
        match probe::answer::<bool>(&subject.probe(&Request::Spray { index, size })?) {
            Some(worked) => successes += usize::from(worked),
            None => return Ok(Odds { size, tries, share: None }),
        }
    }
    Ok(Odds { size, tries, share: Some(successes as f64 / tries as f64) })
}

/// Maps `items` on several threads, keeping their order.
fn in_parallel<T: Sync, R: Send>(
    items: &[T],
    progress: &ProgressBar,
    work: impl Fn(&T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let mut results: Vec<_> = items.iter().map(|_| None).collect();
    let queue = Mutex::new(items.iter().zip(&mut results));
    let next = || queue.lock().expect("nothing panics under the lock").next();
    let cores = thread::available_parallelism().map_or(1, usize::from);
    thread::scope(|scope| {
        for _ in 0..cores.min(MOST_PROBES_AT_ONCE) {
            scope.spawn(|| {
                while let Some((item, result)) = next() {
                    *result = Some(work(item));
                    progress.inc(1);
                }
            });
        }
    });
    results.into_iter().flatten().collect()
}
