//! The kinds of report, as suppressions and JSON name them.

pub const LEAK: &str = "leak";
pub const USE_AFTER_FREE: &str = "use-after-free";
const OTHER: &str = "other";

/// Each with the ways that its first line starts.
const KINDS: [(&str, &[&str]); 14] = [
    (LEAK, &["memory leak"]),
    (USE_AFTER_FREE, &["use after free", "write after free"]),
    ("double-free", &["double free"]),
    ("overflow", &["heap overflow", "heap over-read"]),
    ("underflow", &["heap underflow"]),
    ("invalid-pointer", &["invalid pointer"]),
    ("wild-access", &["wild access"]),
    ("size-mismatch", &["size mismatch"]),
    ("kind-mismatch", &["kind mismatch"]),
    ("alignment-mismatch", &["alignment mismatch"]),
    ("overlap", &["overlapping copy"]),
    ("negative-size", &["negative size"]),
    ("fault", &["fatal fault"]),
    (OTHER, &[]),
];

pub fn of(first_line: &str) -> &'static str {
    let kind = KINDS.iter().find(|(_, starts)| starts.iter().any(|it| first_line.starts_with(it)));
    kind.map_or(OTHER, |(name, _)| name)
}

/// The kind that a user means: by its name or by the words of its reports, however they are joined.
pub fn named(word: &str) -> Option<&'static str> {
    let plain = |text: &str| text.to_lowercase().replace(['-', '_', ' '], "");
    let is_meant = |name: &&str| plain(name) == plain(word);
    let kind = KINDS.iter().find(|(name, starts)| is_meant(name) || starts.iter().any(is_meant));
    kind.map(|(name, _)| *name)
}

pub fn names() -> String {
    KINDS.map(|(name, _)| name).join(", ")
}
