//! Puts a run's figures into the manual.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use crate::checkout::ROOT;
use crate::parts::Part;
use crate::results::Results;
use crate::{audits, chart, heat_map, summary, tables};

/// The stretch of a page between `<!-- MARK:begin -->` and `<!-- MARK:end -->`, and what fills it.
struct Slot {
    page: &'static str,
    mark: &'static str,
    content: fn(&Results, Part) -> String,
}

fn slots(part: Part) -> Vec<Slot> {
    let mut slots =
        vec![Slot { page: "docs/measurements.md", mark: part.name(), content: tables::part }];
    if part == Part::Headline {
        slots.extend([
            Slot { page: "README.md", mark: "summary", content: |it, _| summary::table(it) },
            Slot { page: "docs/performance.md", mark: "cost", content: |it, _| summary::cost(it) },
            Slot { page: "docs/security.md", mark: "audit", content: |it, _| audits::tables(it) },
        ]);
    }
    slots
}

/// Finds a lost marker before the minutes are spent.
pub fn check() -> Result<()> {
    Part::ALL.into_iter().flat_map(slots).try_for_each(|slot| slot.filled("").map(drop))
}

/// Each picture's part and file name, and its content if the run had the figures for it.
pub fn pictures(results: &Results) -> [(Part, &'static str, Option<String>); 2] {
    [
        (Part::Headline, "chart.svg", chart::draw(results)),
        (Part::Sweep, "sweep.svg", results.sweeps.first().map(heat_map::draw)),
    ]
}

/// Rewrites all that shows this part, and leaves the rest.
pub fn update(results: &Results, part: Part) -> Result<()> {
    for slot in slots(part) {
        write(&path(slot.page), &slot.filled(&(slot.content)(results, part))?)?;
    }
    for (_, name, picture) in pictures(results).into_iter().filter(|it| it.0 == part) {
        let picture = picture.with_context(|| format!("no figures for {name}"))?;
        write(&path("docs").join(name), &picture)?;
    }
    Ok(())
}

pub fn write(path: &Path, content: &str) -> Result<()> {
    fs::write(path, content).with_context(|| format!("cannot write {}", path.display()))?;
    eprintln!("wrote {}", path.canonicalize()?.display());
    Ok(())
}

fn path(page: &str) -> PathBuf {
    Path::new(ROOT).join(page)
}

impl Slot {
    fn filled(&self, content: &str) -> Result<String> {
        let Self { page, mark, .. } = self;
        let text = fs::read_to_string(path(page)).with_context(|| format!("no {page}"))?;
        splice(&text, mark, content)
            .with_context(|| format!("{page} lacks <!-- {mark}:begin --> or its end"))
    }
}

fn splice(text: &str, mark: &str, content: &str) -> Option<String> {
    let [begin, end] = ["begin", "end"].map(|side| format!("<!-- {mark}:{side} -->"));
    let (before, rest) = text.split_once(&begin)?;
    let (_, after) = rest.split_once(&end)?;
    Some(format!("{before}{begin}\n\n{content}\n{end}{after}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_page_has_its_markers() {
        check().unwrap();
    }

    #[test]
    fn only_the_marked_stretch_changes() {
        let page = "a\n<!-- x:begin -->\nold\n<!-- x:end -->\nb\n";
        let new = "a\n<!-- x:begin -->\n\nnew\n\n<!-- x:end -->\nb\n";
        assert_eq!(splice(page, "x", "new\n").unwrap(), new);
        assert_eq!(splice(new, "x", "new\n").unwrap(), new);
        assert_eq!(splice("<!-- x:end --><!-- x:begin -->", "x", ""), None);
    }
}
