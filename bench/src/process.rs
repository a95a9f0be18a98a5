//! Runs one process on one allocator, and takes its time and peak memory.

use std::collections::BTreeMap;
use std::ffi::OsStr;
use std::io::Read;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::path::Path;
use std::process::{Command, ExitStatus, Stdio};
use std::time::Instant;

use anyhow::{Context, Result, ensure};
use riffle_audit::internal::Subject;

use crate::checkout::ROOT;
use crate::patterns::figure::FIGURE;

pub const SECONDS: &str = "seconds";
pub const CPU_SECONDS: &str = "cpu_seconds";
pub const PEAK_MIB: &str = "peak_mib";
const SECONDS_ALLOWED: u32 = 60;
/// The distribution's programs, not a version manager's wrapper scripts.
pub const PATH: &str = "/usr/bin:/bin:/usr/local/bin";

pub struct Sample {
    pub figures: BTreeMap<String, f64>,
    /// What it printed, apart from figures.
    pub output: String,
}

/// A command in a clean environment, so that no setting of the user's tunes an allocator.
pub fn command(program: impl AsRef<OsStr>, subject: &Subject) -> Command {
    let selection = subject.environment().into_iter();
    let mut command = Command::new(program);
    command
        .env_clear()
        .envs(selection.filter_map(|(name, value)| Some((name, value?))))
        .envs([("PYTHONMALLOC", "malloc"), ("PYTHONHASHSEED", "0")])
        .env("PATH", PATH)
        .stdin(Stdio::null());
    command
}

pub fn sample(command: &mut Command) -> Result<Sample> {
    let limit_time = || {
        // SAFETY: `alarm` has no preconditions.
        unsafe { libc::alarm(SECONDS_ALLOWED) };
        Ok(())
    };
    // This also forces a real fork. After a vfork, our own memory would count in the child's peak.
    // SAFETY: `alarm` is async-signal-safe.
    unsafe { command.pre_exec(limit_time) };
    command.current_dir(Path::new(ROOT).join("bench/programs"));

    let start = Instant::now();
    let spawned = command.stdout(Stdio::piped()).spawn();
    let mut child = spawned.with_context(|| format!("cannot run {:?}", command.get_program()))?;
    let mut text = Vec::new();
    let mut stdout = child.stdout.take().expect("it is piped");
    stdout.read_to_end(&mut text)?;
    let (status, usage) = wait(child.id())?;
    let seconds = start.elapsed().as_secs_f64();
    ensure!(status.success(), "{status}");

    let mut sample = parse(&String::from_utf8_lossy(&text))?;
    sample.figures.insert(SECONDS.into(), seconds);
    let busy =
        [usage.ru_utime, usage.ru_stime].map(|it| it.tv_sec as f64 + it.tv_usec as f64 / 1e6);
    sample.figures.insert(CPU_SECONDS.into(), busy.iter().sum());
    sample.figures.insert(PEAK_MIB.into(), usage.ru_maxrss as f64 / 1024.0);
    Ok(sample)
}

/// Starting /bin/true is too quick to time once, and a fork would dilute it.
pub fn start_up(subject: &Subject) -> Result<Sample> {
    const STARTS: usize = 100;
    let mut command = command("/bin/true", subject);
    let mut times = Vec::new();
    for _ in 0..STARTS {
        let start = Instant::now();
        let status = command.status()?;
        times.push(start.elapsed());
        ensure!(status.success(), "{status}");
    }
    times.sort_unstable();
    let each = times[STARTS / 2].as_secs_f64();
    let mut sample = sample(&mut command)?;
    sample.figures.insert(SECONDS.into(), each);
    Ok(sample)
}

pub fn current_processor() -> usize {
    // SAFETY: no preconditions.
    unsafe { libc::sched_getcpu() }.try_into().unwrap_or(0)
}

/// Keeps this thread, and the processes that it starts, on one processor.
pub fn stay_on(processor: usize) -> Result<()> {
    // SAFETY: zero bytes are an empty set, and its length is given.
    let result = unsafe {
        let mut set = std::mem::zeroed();
        libc::CPU_SET(processor, &mut set);
        libc::sched_setaffinity(0, size_of_val(&set), &set)
    };
    ensure!(result == 0, std::io::Error::last_os_error());
    Ok(())
}

fn wait(process: u32) -> Result<(ExitStatus, libc::rusage)> {
    let mut status = 0;
    // SAFETY: `rusage` is plain integers.
    let mut usage: libc::rusage = unsafe { std::mem::zeroed() };
    // SAFETY: both results are writable.
    let waited = unsafe { libc::wait4(process as i32, &mut status, 0, &mut usage) };
    ensure!(waited > 0, std::io::Error::last_os_error());
    Ok((ExitStatus::from_raw(status), usage))
}

fn parse(text: &str) -> Result<Sample> {
    let (mut figures, mut output) = (BTreeMap::new(), String::new());
    for line in text.split_inclusive('\n') {
        match line.strip_prefix(FIGURE).and_then(|it| it.split_once(' ')) {
            Some((name, value)) => _ = figures.insert(name.to_owned(), value.trim().parse()?),
            None => output += line,
        }
    }
    Ok(Sample { figures, output })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shell(script: &str) -> Result<Sample> {
        sample(command("sh", &Subject::system("libc")).args(["-c", script]))
    }

    #[test]
    fn figures_are_kept_out_of_the_compared_output() {
        let sample = shell("echo figure p99 12.5; echo 42").unwrap();
        assert_eq!((sample.figures["p99"], &*sample.output), (12.5, "42\n"));
    }

    #[test]
    fn the_peak_covers_the_programs_that_it_starts() {
        let sample = shell("dd if=/dev/zero of=/dev/null bs=64M count=1 status=none; :").unwrap();
        assert!((64.0..96.0).contains(&sample.figures[PEAK_MIB]));
    }

    #[test]
    fn a_run_that_fails_gives_no_sample() {
        let error = shell("echo 42; exit 3").err().unwrap();
        assert_eq!(error.to_string(), "exit status: 3");
    }
}
