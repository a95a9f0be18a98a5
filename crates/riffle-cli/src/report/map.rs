//! The picture that `--map` draws: the heap as one bar in address order, wrapped into rows.

use svg::node::element::{Group, Path, Rectangle, Text, Title, path::Data};
use svg::{Document, Node};

use super::grid::{Cell, Grid};
use super::snapshot::{Kind, Snapshot};
use crate::units::{bytes, share};

const COLUMNS: usize = 256;
const MAX_ROWS: usize = 32;
/// So that a heap with little in it gets few rows.
const BYTES_WORTH_A_CELL: u64 = 128;
const BAND_HEIGHT: usize = 12;
const CELL_WIDTH: usize = 4;
const ROW_HEIGHT: usize = 28;
const ROW_PITCH: usize = ROW_HEIGHT + 10;
const MARGIN: usize = 24;
const BAR_LEFT: usize = 144;
const BAR_TOP: usize = 156;
const WIDTH: usize = BAR_LEFT + COLUMNS * CELL_WIDTH + MARGIN;
const MAX_NAME_CHARS: usize = 72;
const INK: &str = "#1b1f24";
const FAINT_INK: &str = "#57606a";
/// Pale, to carry a number, which tells apart the partitions that share one.
const BAND_COLOURS: [&str; 8] =
    ["#99ddff", "#eedd88", "#ffaabb", "#44bb99", "#bbcc33", "#c9b3e6", "#ee8866", "#77aadd"];

/// Colours that stay distinct under colour blindness.
fn colour(kind: Kind) -> &'static str {
    ["#0072b2", "#f0c808", "#d55e00", "#dde3e9", INK][kind as usize]
}

pub fn draw(program: &str, snapshot: &Snapshot) -> Document {
    let spans = &snapshot.spans;
    let held: u64 =
        [Kind::Busy, Kind::Overhead, Kind::Quarantine].map(|it| snapshot.total(it)).iter().sum();
    let cells = (held / BYTES_WORTH_A_CELL).clamp(COLUMNS as u64, (COLUMNS * MAX_ROWS) as u64);
    let grid = Grid::new(spans, cells as usize);
    let has_bands = spans.iter().any(|span| span.partition != spans[0].partition);
    let pitch = ROW_PITCH + if has_bands { BAND_HEIGHT } else { 0 };
    let height = BAR_TOP + grid.cells.len().div_ceil(COLUMNS) * pitch + MARGIN;
    let title = format!("Heap of {} at exit", shortened(program));
    let scale = format!(
        "Addresses rise left to right. Each column is {}, stacked by use. A triangle marks a jump \
         over addresses that are not the heap's, or hold no block.",
        bytes(grid.cell_bytes),
    );
    let mut document = Document::new()
        .set("viewBox", (0, 0, WIDTH, height))
        .set("width", WIDTH)
        .set("height", height)
        .set("font-family", "sans-serif")
        .set("font-size", 13)
        .add(Title::new(&title))
        .add(rectangle(0, 0, WIDTH, height, "white"))
        .add(label(MARGIN, 38, &title, INK).set("font-size", 20))
        .add(label(MARGIN, 62, &scale, FAINT_INK))
        .add(legend(snapshot));
    if has_bands {
        let note = "The band under a row shows the partition: the separate heap that some of the program's call sites share.";
        document.append(label(MARGIN, 80, note, FAINT_INK));
    }
    for (index, cells) in grid.cells.chunks(COLUMNS).enumerate() {
        let top = BAR_TOP + index * pitch;
        document.append(row(top, cells));
        if has_bands {
            document.append(band(top + ROW_HEIGHT + 1, cells));
        }
    }
    document
}

/// Keeps the end of a long path, where the program's own name is.
fn shortened(name: &str) -> String {
    match name.char_indices().nth_back(MAX_NAME_CHARS) {
        Some((start, _)) => format!("…{}", &name[start..]),
        None => name.to_owned(),
    }
}

fn legend(snapshot: &Snapshot) -> Group {
    let totals = Kind::ALL.map(|kind| snapshot.total(kind));
    let mut legend = Group::new();
    for (kind, total) in Kind::ALL.into_iter().zip(totals) {
        let left = MARGIN + kind as usize * (WIDTH - 2 * MARGIN) / Kind::ALL.len();
        let percent = 100.0 * share(total, totals.iter().sum());
        let amount = format!("{} {} ({percent:.0}%)", kind.label(), bytes(total));
        legend.append(rectangle(left, 98, 16, 32, colour(kind)));
        legend.append(label(left + 24, 111, &amount, INK).set("font-weight", "bold"));
        legend.append(label(left + 24, 128, kind.meaning(), FAINT_INK).set("font-size", 11));
    }
    legend
}

fn row(top: usize, cells: &[Cell]) -> Group {
    let address = format!("{:#x}", cells[0].address);
    let address = label(MARGIN, top + ROW_HEIGHT / 2 + 4, &address, FAINT_INK)
        .set("font-family", "monospace")
        .set("font-size", 12);
    let mut row = Group::new().add(address);

    let stacks: Vec<_> = cells.iter().map(stack).collect();
    for kind in Kind::ALL {
        let mut outline = Data::new();
        let mut left = BAR_LEFT;
        for run in stacks.chunk_by(PartialEq::eq) {
            let (width, height) = (run.len() * CELL_WIDTH, run[0][kind as usize]);
            if height > 0 {
                let above: usize = run[0][kind as usize + 1..].iter().sum();
                outline = outline
                    .move_to((left, top + above))
                    .horizontal_line_by(width)
                    .vertical_line_by(height)
                    .horizontal_line_to(left)
                    .close();
            }
            left += width;
        }
        if !outline.is_empty() {
            row.append(filled(outline, colour(kind)).set("class", kind.name()));
        }
    }
    for (column, _) in cells.iter().enumerate().filter(|(_, cell)| cell.has_jump) {
        let tip = (BAR_LEFT + column * CELL_WIDTH, top - 1);
        let triangle = Data::new().move_to(tip).line_by((-3, -5, 6, 0)).close();
        row.append(filled(triangle, FAINT_INK));
    }
    row
}

fn band(top: usize, cells: &[Cell]) -> Group {
    let mut band = Group::new().set("class", "partitions").set("font-size", 10);
    let mut left = BAR_LEFT;
    for run in cells.chunk_by(|a, b| a.partition == b.partition) {
        let width = run.len() * CELL_WIDTH;
        if let Some(partition) = run[0].partition {
            let colour = BAND_COLOURS[partition as usize % BAND_COLOURS.len()];
            band.append(rectangle(left, top, width - 1, BAND_HEIGHT, colour));
            if width >= 4 * CELL_WIDTH {
                band.append(label(left + 2, top + 10, &partition.to_string(), INK));
            }
        }
        left += width;
    }
    band
}

/// Each kind's height in pixels: at least one if present, so that a guard shows at any scale.
fn stack(cell: &Cell) -> [usize; Kind::ALL.len()] {
    let total: f64 = cell.bytes.iter().sum();
    let mut heights = cell.bytes.map(|bytes| match bytes / total * ROW_HEIGHT as f64 {
        0.0 => 0,
        exact => (exact.round() as usize).max(1),
    });
    let sum: usize = heights.iter().sum();
    let tallest = heights.iter_mut().max().expect("there are kinds");
    *tallest = *tallest + ROW_HEIGHT - sum;
    heights
}

fn filled(outline: Data, colour: &str) -> Path {
    Path::new().set("fill", colour).set("d", outline)
}

fn rectangle(x: usize, y: usize, width: usize, height: usize, colour: &str) -> Rectangle {
    let placed = Rectangle::new().set("x", x).set("y", y);
    placed.set("width", width).set("height", height).set("fill", colour)
}

fn label(x: usize, y: usize, text: &str, colour: &str) -> Text {
    Text::new(text).set("x", x).set("y", y).set("fill", colour)
}

#[test]
fn a_sliver_gets_a_pixel_and_the_column_keeps_its_height() {
    let cell =
        Cell { address: 0, bytes: [1e9, 1.0, 0.0, 0.0, 4096.0], partition: None, has_jump: false };
    assert_eq!(stack(&cell), [ROW_HEIGHT - 2, 1, 0, 0, 1]);
}

#[test]
fn partitions_are_shown_if_there_are_several() {
    let picture = |first: &str, second: &str| {
        let text = format!("span 0 4096 0 0 0 0{first}\nspan 8192 4096 0 0 0 0{second}\nend\n");
        draw("x", &Snapshot::read(text.as_bytes()).unwrap()).to_string()
    };
    let banded = picture(" 0", " 13");
    assert!(banded.contains("\n13\n") && banded.contains(BAND_COLOURS[0]));
    assert!(!picture("", "").contains("partition") && !picture(" 0", " 0").contains("partition"));
}
