//! Builds the release libraries and the test programs, each once per process.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::path::{Path, PathBuf};
use std::process::{self, Command};
use std::sync::{Arc, LazyLock, Mutex, OnceLock};
use std::{env, fs};

const CRATE: &str = env!("CARGO_MANIFEST_DIR");
const SCRATCH: &str = env!("CARGO_TARGET_TMPDIR");

/// The words of an environment variable, or of `default` if it is not set.
pub fn setting(name: &str, default: &str) -> Vec<String> {
    let value = env::var(name).unwrap_or_else(|_| default.into());
    value.split_whitespace().map(String::from).collect()
}

/// The stdout of a tool that must succeed.
pub fn output_of(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?}\n{stderr}");
    String::from_utf8_lossy(&output.stdout).into()
}

/// A directory under cargo's scratch space.
pub fn scratch(name: &str) -> String {
    let directory = format!("{SCRATCH}/riffle-tests/{name}");
    fs::create_dir_all(&directory).unwrap();
    directory
}

/// The path of a file in `programs/`.
pub fn source(name: &str) -> String {
    format!("{CRATE}/programs/{name}")
}

/// Builds in a target directory of our own, which the cargo that runs us has not locked.
fn release_build(selection: &[&str]) -> String {
    let directory = scratch("target");
    let target = setting("RIFFLE_TEST_TARGET", "");
    output_of(
        Command::new(env!("CARGO"))
            .current_dir(CRATE)
            .args(["build", "--release", "--target-dir", &directory])
            .args(target.iter().map(|triple| format!("--target={triple}")))
            .args(setting("RIFFLE_TEST_BUILD_FLAGS", ""))
            .args(selection),
    );
    [vec![directory], target, vec!["release".into()]].concat().join("/")
}

static RELEASE: LazyLock<String> = LazyLock::new(|| release_build(&["-p", "riffle-malloc"]));

pub fn shared_library() -> String {
    format!("{}/libriffle.so", *RELEASE)
}

pub fn archive() -> String {
    format!("{}/libriffle.a", *RELEASE)
}

pub fn rust_plugin() -> String {
    let directory = release_build(&["-p", "riffle-tests", "--example", "plugin"]);
    format!("{directory}/examples/libplugin.so")
}

pub fn rust_program(name: &str) -> Program {
    let directory = release_build(&["-p", "riffle-tests", "--example", name]);
    Program { path: format!("{directory}/examples/{name}") }
}

/// A compiled file of `programs/` or `examples/`.
#[derive(Clone)]
pub struct Program {
    pub path: String,
}

pub fn program(name: &str) -> Program {
    program_with(name, &[])
}

/// A program that needs `libriffle.so` by its soname, which a preloaded copy answers to.
pub fn linked_program(name: &str, flags: &[&str]) -> Program {
    program_with(name, &[flags, &[&shared_library()]].concat())
}

pub fn library(name: &str, flags: &[&str]) -> String {
    program_with(name, &[&["-shared", "-fPIC"], flags].concat()).path
}

pub fn program_with(name: &str, flags: &[&str]) -> Program {
    let compiler = if name.ends_with(".cc") {
        [setting("RIFFLE_TEST_CXX", "g++"), vec!["-std=c++17".into()]].concat()
    } else {
        [setting("RIFFLE_TEST_CC", "gcc"), vec!["-std=gnu11".into()]].concat()
    };
    built_by(&compiler, name, flags)
}

/// A C++ file, compiled for this machine by Clang.
pub fn clang_program(name: &str, flags: &[&str]) -> Program {
    built_by(&["clang++-22".into(), "-std=c++17".into()], name, flags)
}

/// The loader of another glibc, with its libraries beside it.
pub fn other_loader() -> Option<PathBuf> {
    env::var_os("RIFFLE_TEST_LOADER").map(PathBuf::from)
}

/// The program names that glibc itself, so what it starts from the system keeps the system's.
fn other_glibc_flags() -> Vec<String> {
    let Some(loader) = other_loader() else { return Vec::new() };
    vec![
        format!("-Wl,--dynamic-linker={}", loader.display()),
        // Unlike the newer tag, this one also holds for what the program's libraries need.
        format!("-Wl,--disable-new-dtags,-rpath={}", loader.parent().unwrap().display()),
    ]
}

fn built_by(compiler: &[String], name: &str, flags: &[&str]) -> Program {
    static BUILT: Mutex<BTreeMap<String, Arc<OnceLock<()>>>> = Mutex::new(BTreeMap::new());
    let is_static = flags.iter().any(|flag| matches!(*flag, "-static" | "-static-pie"));
    let compiler = &[compiler, &if is_static { Vec::new() } else { other_glibc_flags() }].concat();
    let mut variant = DefaultHasher::new();
    (compiler, flags).hash(&mut variant);
    let path = format!("{}/{name}-{:x}", scratch("programs"), variant.finish());
    let once = Arc::clone(BUILT.lock().unwrap().entry(path.clone()).or_default());
    once.get_or_init(|| compile(compiler, name, flags, Path::new(&path)));
    Program { path }
}

fn compile(compiler: &[String], name: &str, flags: &[&str], path: &Path) {
    // Another test process may be running the program, so it is replaced in one step.
    let fresh = PathBuf::from(format!("{}.{}", path.display(), process::id()));
    output_of(
        Command::new(&compiler[0])
            .args(&compiler[1..])
            .args(["-O1", "-fno-builtin", "-U_FORTIFY_SOURCE", "-D_GNU_SOURCE"])
            .args(["-Wall", "-Wextra", "-Werror", "-pthread"])
            .arg(format!("-I{CRATE}/../riffle-malloc/include"))
            .arg(source(name))
            .args(flags)
            .args(["-ldl", "-o"])
            .arg(&fresh),
    );
    fs::rename(fresh, path).unwrap();
}
