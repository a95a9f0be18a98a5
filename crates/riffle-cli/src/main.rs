//! The `riffle` command. It runs on the system's allocator, so that it can measure any other.

#[cfg(target_os = "linux")]
mod check;
#[cfg(target_os = "linux")]
mod cli;
#[cfg(target_os = "linux")]
mod debug;
#[cfg(target_os = "linux")]
mod documents;
#[cfg(target_os = "linux")]
mod elf;
#[cfg(target_os = "linux")]
mod heap;
#[cfg(target_os = "linux")]
mod holders;
#[cfg(target_os = "linux")]
mod inspect;
#[cfg(target_os = "linux")]
mod library;
#[cfg(target_os = "linux")]
mod message;
#[cfg(target_os = "linux")]
mod process;
#[cfg(target_os = "linux")]
mod report;
#[cfg(target_os = "linux")]
mod run;
#[cfg(target_os = "linux")]
mod symbolize;
#[cfg(target_os = "linux")]
mod units;

use std::process::ExitCode;

#[cfg(target_os = "linux")]
fn main() -> ExitCode {
    riffle_audit::probe_if_asked();
    cli::main()
}

#[cfg(not(target_os = "linux"))]
fn main() -> ExitCode {
    eprintln!("riffle: the command is Linux only; on this system, link the library instead");
    ExitCode::FAILURE
}
