//! The holders as text, and as JSON.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::{Frame, Held, Holder, Holders};
use crate::message::json_line;
use crate::symbolize::printable;
use crate::units::{bytes, share};

/// How many holders the text has, and how many frames of each.
const SHOWN: usize = 10;
const DEPTH: usize = 12;

impl Frame {
    fn text(&self) -> String {
        printable(&match (self.function(), self.source()) {
            (Some(function), Some((file, line))) => format!("{function} at {file}:{line}"),
            (Some(function), None) => format!("{function} in {}", self.short_place()),
            (None, _) => self.short_place(),
        })
    }

    fn is_in_rusts_alloc(&self) -> bool {
        self.function().is_some_and(|name| name.contains("__rust_"))
            || self.source().is_some_and(|(file, _)| file.contains("library/alloc/src/"))
    }

    /// With the fields that a report's frame has.
    fn json(&self) -> Value {
        let (file, line) = self.source().unzip();
        json!({
            "function": self.function(),
            "file": file,
            "line": line,
            "inlined": self.is_inlined,
            "module": self.place.as_ref().map(|(module, _)| module.path.to_string_lossy()),
            "offset": self.place.as_ref().map(|(_, offset)| offset),
            "build_id": self.place.as_ref().map(|(module, _)| &module.build_id),
        })
    }
}

impl Holder {
    fn lines(&self) -> Vec<String> {
        let main = self.frames.iter().rposition(|frame| frame.function() == Some("main"));
        let frames = &self.frames[..main.map_or(self.frames.len(), |main| main + 1)];
        // A `Vec` is ten frames deep, which would leave no room for its owner.
        let inner = frames.iter().take_while(|frame| frame.is_in_rusts_alloc()).count();
        let frames = &frames[inner.saturating_sub(1)..];
        let mut lines: Vec<_> = frames.iter().take(DEPTH).map(|frame| frame.text()).collect();
        match frames.len() {
            0 => lines.push("(no stack)".into()),
            1..=DEPTH => {}
            _ => lines.push("...".into()),
        }
        lines
    }
}

impl Holders {
    pub fn text(&self) -> String {
        // Stacks that differ only in what is not shown count as one.
        let (mut alike, mut all) = (BTreeMap::<_, Held>::new(), Held::default());
        for holder in &self.list {
            *alike.entry(holder.lines()).or_default() += holder.held;
            all += holder.held;
        }
        let mut alike = Vec::from_iter(alike);
        alike.sort_by_key(|(_, held)| Reverse(held.bytes));

        let rate = format!("one block in each {} allocated", bytes(self.interval));
        if alike.is_empty() {
            return format!("No live block is tracked, at {rate}.");
        }
        let mut lines = vec![format!("Who holds it, estimated from {rate}:")];
        let rest = alike.split_off(alike.len().min(SHOWN));
        for (frames, held) in alike {
            let (size, percent) = (bytes(held.bytes), 100.0 * share(held.bytes, all.bytes));
            let blocks = if held.blocks() == 1 { "block" } else { "blocks" };
            lines.push(format!(
                "  {size} ({percent:.0}%) in {} {blocks}, {} tracked",
                held.blocks(),
                held.samples
            ));
            lines.extend(frames.iter().map(|frame| format!("      {frame}")));
        }
        if !rest.is_empty() {
            let size =
                bytes(rest.iter().fold(0, |sum: u64, (_, held)| sum.saturating_add(held.bytes)));
            lines.push(format!("  {size} from {} other stacks, which --json lists", rest.len()));
        }
        lines.join("\n")
    }

    /// A JSON `object` with its fields added. A tree of all the frames would take seven times the memory.
    pub fn json_line(&self, mut object: Value) -> String {
        object["track"] = self.interval.into();
        let mut line = json_line(&object);
        line.pop();
        line += r#","holders":["#;
        for (index, Holder { held, frames }) in self.list.iter().enumerate() {
            let frames: Vec<_> = frames.iter().map(|frame| frame.json()).collect();
            let (bytes, blocks, tracked) = (held.bytes, held.blocks(), held.samples);
            line += if index > 0 { "," } else { "" };
            line += &json_line(
                &json!({ "bytes": bytes, "blocks": blocks, "tracked": tracked, "frames": frames }),
            );
        }
        line + "]}"
    }
}

#[test]
fn only_the_outermost_frame_of_rusts_collections_is_shown() {
    let frame = |(function, file): (&str, &str)| {
        let (function, line) = (function.into(), Some(format!("{file}:1")));
        let call = Some(crate::symbolize::Call { function, line });
        Frame { address: 0, place: None, call, is_inlined: false }.into()
    };
    let vec = "library/alloc/src/vec.rs";
    let frames = [("__rust_alloc", "a.rs"), ("grow", vec), ("push", vec), ("keep", "a.rs")];
    let holder = Holder { held: Held::default(), frames: frames.map(frame).into() };
    assert_eq!(holder.lines(), [format!("push at {vec}:1"), "keep at a.rs:1".into()]);
}
