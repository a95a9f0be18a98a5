//! Link options of the shared library, and whether it replaces `malloc` on this target.

#[path = "src/copies/names.rs"]
mod names;

use std::collections::BTreeMap;
use std::process::Command;
use std::{env, fs};

/// A version of glibc, after the "2.".
type Version = (u8, u8);

/// A function that came after this may be missing from the C library that a program runs on.
const OLDEST_SUPPORTED: Version = (26, 0);

/// The release that gave a function its present version.
fn introduced(name: &str) -> Version {
    match name {
        "memset_explicit" | "__memset_explicit_chk" => (43, 0),
        "strlcpy" | "strlcat" | "__strlcpy_chk" | "__strlcat_chk" => (38, 0),
        "preadv2" | "preadv64v2" | "pwritev2" | "pwritev64v2" => (26, 0),
        "explicit_bzero" | "__explicit_bzero_chk" => (25, 0),
        "memcpy" => (14, 0),
        "preadv" | "preadv64" | "pwritev" | "pwritev64" => (10, 0),
        "__fread_chk" | "__fread_unlocked_chk" => (7, 0),
        "__readlinkat_chk" => (5, 0),
        "readlinkat" | "__stpncpy_chk" => (4, 0),
        _ if name.starts_with("__mem") || name.starts_with("__st") => (3, 4),
        "__sprintf_chk" | "__snprintf_chk" | "__vsprintf_chk" | "__vsnprintf_chk" => (3, 4),
        _ if name.ends_with("_chk") => (4, 0),
        _ => (2, 5),
    }
}

fn version_name(version: Version) -> String {
    match version {
        (minor, 0) => format!("GLIBC_2.{minor}"),
        (minor, patch) => format!("GLIBC_2.{minor}.{patch}"),
    }
}

/// Whether the linker takes named versions beside rustc's own list of exports, as LLD does and GNU
/// ld does not. Only a trial tells which linker rustc will run.
fn can_link_versions(directory: &str) -> bool {
    let setting = |name| env::var(name).unwrap_or_default();
    let (source, script) = (format!("{directory}/trial.rs"), format!("{directory}/trial.map"));
    fs::write(&source, "#[unsafe(no_mangle)] pub extern \"C\" fn trial() {}").unwrap();
    fs::write(&script, "TRIAL_1 {};").unwrap();
    let mut rustc = Command::new(setting("RUSTC"));
    rustc.args([&source, "--crate-type=cdylib", "--out-dir", directory]);
    rustc.arg(format!("--target={}", setting("TARGET")));
    rustc.args(env::var("RUSTC_LINKER").map(|linker| format!("-Clinker={linker}")));
    rustc.args(setting("CARGO_ENCODED_RUSTFLAGS").split('\x1f').filter(|flag| !flag.is_empty()));
    rustc.arg(format!("-Clink-arg=-Wl,--version-script={script}"));
    // Other linkers take the script, and treat the names in it differently.
    let is_by_lld = |file: Vec<u8>| file.windows(11).any(|text| text == b"Linker: LLD");
    rustc.output().is_ok_and(|output| output.status.success())
        && fs::read(format!("{directory}/libtrial.so")).is_ok_and(is_by_lld)
}

/// Gives the checked functions the C library's names, in the shared library alone. They get its
/// versions too, so that references to another library's function of the same name pass them by.
fn link_checked_copies(oldest: Version) {
    let link = |option: String| println!("cargo::rustc-cdylib-link-arg=-Wl,{option}");
    let directory = env::var("OUT_DIR").unwrap();
    let is_versioned = can_link_versions(&directory);
    let is_recent = |name: &str| introduced(name) > OLDEST_SUPPORTED;
    let exported = names::CHECKED.iter().copied().filter(|name| is_versioned || !is_recent(name));
    println!("cargo::rustc-cfg=checks_copies");
    link("--defsym=riffle_is_shared_library=riffle.find_all".into());
    let mut versions = BTreeMap::<Version, String>::new();
    for name in exported.clone() {
        let version = introduced(name).max(oldest);
        let define = |symbol: &str| link(format!("--defsym={symbol}=riffle.checked.{name}"));
        let old = |version| format!("\"{name}@{}\"", version_name(version));
        *versions.entry(version).or_default() += &format!("{name}; ");
        // Without this, GNU ld discards the function and makes the name null.
        link(format!("--undefined=riffle.checked.{name}"));
        if is_recent(name) {
            define(&old(version))
        } else {
            define(name)
        }
        if is_versioned && name == "memcpy" && version != oldest {
            link("--undefined=riffle.checked._memcpy".into());
            link(format!("--defsym={}=riffle.checked._memcpy", old(oldest)));
        }
    }
    if is_versioned {
        // A reference without a version takes the first one, even where it is not the default.
        let mut script = String::from("RIFFLE_0 {};\n");
        for (version, names) in versions {
            script += &format!("{} {{ {names}}};\n", version_name(version));
        }
        fs::write(format!("{directory}/versions.map"), script).unwrap();
        link(format!("--version-script={directory}/versions.map"));
        println!("cargo::rustc-cfg=versioned_exports");
    } else {
        println!(
            "cargo::rustc-env=RIFFLE_CHECKED_NAMES={}",
            exported.collect::<Vec<_>>().join(";")
        );
    }
    // LLD applies `--wrap` to the names in `--defsym`, and GNU ld does not. This suits both.
    for name in names::USED_INSIDE {
        link(format!("--wrap={name}"));
        link(format!("--defsym=__real_{name}=riffle.checked.{name}"));
        link(format!("--defsym=__wrap_{name}=riffle.unchecked.{name}"));
    }
}

fn main() {
    let is = |key: &str, values: &[&str]| {
        let value = env::var(format!("CARGO_CFG_TARGET_{key}")).unwrap_or_default();
        value.split(',').any(|value| values.contains(&value))
    };
    println!("cargo::rerun-if-changed=build.rs");
    println!(
        "cargo::rustc-check-cfg=cfg(checks_copies, interpose, versioned_exports, weak_references)"
    );
    if !is("FAMILY", &["unix"]) || is("VENDOR", &["apple"]) {
        return;
    }
    println!("cargo::rustc-cdylib-link-arg=-Wl,-soname,libriffle.so.0");
    // Its blocks outlive any dlclose.
    println!("cargo::rustc-cdylib-link-arg=-Wl,-z,nodelete");
    let with_stable_assembly =
        ["x86", "x86_64", "arm", "aarch64", "riscv64", "loongarch64", "s390x"];
    if is("ARCH", &with_stable_assembly) {
        println!("cargo::rustc-cfg=weak_references");
    }
    if !is("OS", &["linux"]) || !is("POINTER_WIDTH", &["64"]) {
        return;
    }
    if is("ENV", &["gnu"]) && is("ARCH", &["x86_64", "aarch64"]) {
        println!("cargo::rustc-cfg=interpose");
        link_checked_copies(if is("ARCH", &["x86_64"]) { (2, 5) } else { (17, 0) });
    } else if is("ENV", &["musl"]) && is("ARCH", &["x86_64"]) {
        println!("cargo::rustc-cfg=interpose");
        println!("cargo::rustc-cdylib-link-arg=-Wl,--defsym=riffle_is_shared_library=malloc");
    }
}
