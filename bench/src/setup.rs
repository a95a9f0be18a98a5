//! The hardware and the versions that a run's figures belong to.

use std::process::Command;

use crate::checkout::ROOT;
use crate::field::Field;
use crate::jobs::{self, Group, Work};
use crate::process;

const UNKNOWN: &str = "unknown";

pub fn describe(field: &Field) -> Vec<String> {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let huge_pages = read("/sys/kernel/mm/transparent_hugepage/enabled");
    let programs = jobs::ALL.iter().filter(|job| job.group() == Group::Programs);
    let programs = programs.filter_map(|job| match job.work {
        Work::Program(line) => Some(format!("{} {}", line[0], version_of(line[0]))),
        _ => None,
    });
    let crates = ["talc", "rlsf"].map(|name| format!("{name}: crate {}", locked_version(name)));
    let virtual_machine = read("/proc/cpuinfo").contains(" hypervisor");
    vec![
        format!(
            "Machine: {}, {cores} cores{}, {}",
            processor(),
            if virtual_machine { ", virtual" } else { "" },
            std::env::consts::ARCH
        ),
        format!(
            "System: Linux {}, transparent huge pages `{}`, {}",
            read("/proc/sys/kernel/osrelease").trim(),
            huge_pages.split(['[', ']']).nth(1).unwrap_or(UNKNOWN),
            first_line(Command::new("getconf").arg("GNU_LIBC_VERSION"))
        ),
        format!(
            "Riffle {}, built by {}",
            env!("CARGO_PKG_VERSION"),
            first_line(Command::new("rustc").arg("--version"))
        ),
        format!("Programs: {}, numpy {}", programs.collect::<Vec<_>>().join(", "), numpy_version()),
        [&field.versions[..], &crates].concat().join("; "),
    ]
}

fn read(path: &str) -> String {
    std::fs::read_to_string(path).unwrap_or_default()
}

fn processor() -> String {
    let info = read("/proc/cpuinfo");
    let line = info.lines().find(|line| line.starts_with("model name"));
    let name = line.and_then(|line| line.split_once(": "));
    name.map_or(UNKNOWN, |(_, name)| name).to_owned()
}

fn first_line(command: &mut Command) -> String {
    let stdout = command.output().map(|it| it.stdout).unwrap_or_default();
    let text = String::from_utf8_lossy(&stdout);
    text.lines().next().unwrap_or(UNKNOWN).to_owned()
}

fn version_of(program: &str) -> String {
    let is_lua = program.starts_with("lua");
    let flag = if is_lua { "-v" } else { "--version" };
    let line = first_line(Command::new(program).env("PATH", process::PATH).arg(flag));
    let is_version = |word: &&str| word.starts_with(char::is_numeric) && word.contains('.');
    let version = line.split([' ', '-']).find(is_version);
    version.unwrap_or(UNKNOWN).to_owned()
}

fn numpy_version() -> String {
    let script = "import numpy; print(numpy.__version__)";
    first_line(Command::new("python3").env("PATH", process::PATH).args(["-c", script]))
}

fn locked_version(name: &str) -> String {
    let lock = read(&format!("{ROOT}/Cargo.lock"));
    let entry = lock.split_once(&format!("name = \"{name}\"\nversion = \""));
    let version = entry.and_then(|(_, rest)| rest.split('"').next());
    format!("{name} {}", version.unwrap_or(UNKNOWN))
}
