//! Builds libriffle.so for the command to embed, because `cargo install` installs only binaries.

use std::env;
use std::path::PathBuf;
use std::process::Command;

/// Settings meant for the outer build: its profile, its features and clippy.
const OUTER_SETTINGS: [&str; 5] =
    ["CARGO_PROFILE_", "CARGO_CFG_", "CARGO_FEATURE_", "CLIPPY_", "RUSTC_WORKSPACE_WRAPPER"];

const SOURCES: [&str; 7] = [
    "../riffle-malloc",
    "../riffle-alloc",
    "../riffle-base",
    "../riffle-compact",
    "../riffle-diagnosis",
    "../../Cargo.toml",
    "../../Cargo.lock",
];

fn main() {
    for source in SOURCES {
        println!("cargo::rerun-if-changed={source}");
    }
    if variable("CARGO_CFG_TARGET_OS") != "linux" {
        return;
    }
    let target = variable("TARGET");
    let directory = PathBuf::from(variable("OUT_DIR")).join("library");

    let mut cargo = Command::new(variable("CARGO"));
    for (name, _) in env::vars_os() {
        let text = name.to_string_lossy();
        if OUTER_SETTINGS.iter().any(|start| text.starts_with(start)) {
            cargo.env_remove(&name);
        }
    }
    cargo
        .args(["rustc", "--release", "--lib", "--crate-type", "cdylib"])
        .args(["--manifest-path", "../riffle-malloc/Cargo.toml"])
        .args(["--target", &target])
        // Sharing either directory with the outer build would deadlock on its lock.
        .env("CARGO_TARGET_DIR", &directory)
        .env("CARGO_BUILD_BUILD_DIR", &directory)
        // Overrides every source of flags: coverage or a sanitizer must not get into malloc.
        .env("CARGO_ENCODED_RUSTFLAGS", "");
    if let Ok(linker) = env::var("RUSTC_LINKER") {
        cargo.args(["--", "-C", &format!("linker={linker}")]);
    }
    let status = cargo.status().expect("cargo starts");
    assert!(status.success(), "building libriffle.so failed");

    let library = directory.join(target).join("release/libriffle.so");
    println!("cargo::rustc-env=EMBEDDED_LIBRARY={}", library.display());
}

fn variable(name: &str) -> String {
    env::var(name).unwrap_or_else(|error| panic!("{name}: {error}"))
}
