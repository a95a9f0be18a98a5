//! The holders as a flame graph.

use anyhow::Result;
use inferno::flamegraph::color::{BasicPalette, Palette};
use inferno::flamegraph::{self, Options, TextTruncateDirection};

use super::{Frame, Holder, Holders};
use crate::symbolize::printable;
use crate::units::bytes;

/// Without what XML forbids.
fn fit_for_xml(text: &str) -> String {
    printable(text).replace(['\u{fffe}', '\u{ffff}'], "\u{fffd}")
}

/// In a folded stack a semicolon parts frames, "# " starts a comment, and a space a count.
fn fit_for_folding(name: &str) -> String {
    let name = fit_for_xml(name.trim()).replace(';', ",");
    let is_count = |word: &str| word.chars().all(|it| it.is_ascii_digit() || it == '.');
    match name.starts_with('#') || name.rsplit(' ').next().is_some_and(is_count) {
        true => name.replace(' ', "\u{a0}"),
        false => name,
    }
}

impl Frame {
    fn label(&self) -> String {
        let file = |path: &str| path.rsplit('/').next().unwrap_or(path).to_owned();
        fit_for_folding(&match self.source() {
            Some((path, line)) => format!("{} {}:{line}", self.name(), file(path)),
            None => self.name(),
        })
    }
}

impl Holder {
    fn folded(&self) -> String {
        let labels: Vec<_> = self.frames.iter().rev().map(|frame| frame.label()).collect();
        let stack = if labels.is_empty() { "(no stack)".into() } else { labels.join(";") };
        format!("{stack} {}", self.held.bytes)
    }
}

pub fn flame(holders: &Holders, program: &str) -> Result<Vec<u8>> {
    let total =
        holders.list.iter().try_fold(0_u64, |sum, holder| sum.checked_add(holder.held.bytes));
    let Some(total) = total.filter(|&total| i64::try_from(total).is_ok()) else {
        anyhow::bail!("the tracked blocks add up to more than there can be");
    };
    let mut lines: Vec<_> = holders.list.iter().map(Holder::folded).collect();
    // The library draws no graph of nothing.
    if total == 0 {
        lines.push("(no live block is tracked) 1".into());
    }
    let mut options = Options::default();
    options.title = format!("Who holds the heap of {}", fit_for_xml(program));
    options.subtitle = Some(format!(
        "{}, estimated from one block in each {} allocated",
        bytes(total),
        bytes(holders.interval)
    ));
    options.count_name = "bytes".into();
    options.colors = Palette::Basic(BasicPalette::Mem);
    options.text_truncate_direction = TextTruncateDirection::Right;
    options.deterministic = true;
    let mut picture = Vec::new();
    flamegraph::from_lines(&mut options, lines.iter().map(String::as_str), &mut picture)?;
    Ok(picture)
}

#[test]
fn a_name_is_one_frame_and_no_count() {
    let names =
        ["f<[u8; 4]>", "evil 12", "# hidden", "two\nlines", "operator new"].map(fit_for_folding);
    assert_eq!(
        names,
        ["f<[u8, 4]>", "evil\u{a0}12", "#\u{a0}hidden", "two\\nlines", "operator new"]
    );
}
