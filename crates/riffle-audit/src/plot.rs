//! Results as a picture: a grid of mistakes, bars for the guessing figures, and the odds of spraying.

use crate::canvas::{Anchor, Canvas, colour};
use crate::markdown::size_label;
use crate::outcome::Outcome;
use crate::report::{FIGURES, Figure, Report};

const TOP: f64 = 72.0;
const ROW: f64 = 24.0;
const COLUMN: f64 = 60.0;
const GRID_LEFT: f64 = 316.0;
const BAR: f64 = 76.0;

pub fn draw(report: &Report) -> String {
    let columns = COLUMN * report.sizes.len() as f64;
    let rows = ROW * (report.mistakes.len() + 1) as f64;
    let bars_left = GRID_LEFT + columns + 48.0;
    let size = (bars_left + columns + 24.0, TOP + rows + 44.0);
    let mut canvas = Canvas::new(size, &report.title());

    grid(&mut canvas, report);
    legend(&mut canvas, TOP + rows + 14.0);
    let panel = rows / (FIGURES.len() as f64 + 0.8);
    for (nth, figure) in FIGURES.iter().enumerate() {
        let corner = (bars_left, TOP + panel * nth as f64);
        bars(&mut canvas, corner, figure, report);
    }
    spraying(&mut canvas, (bars_left, TOP + panel * FIGURES.len() as f64), report);
    let note = "≥ and pale: the sample can show no more. Delays: log scale";
    let at = (bars_left, TOP + rows + 14.0);
    canvas.text(at, Anchor::Start, colour::MUTED, note);
    canvas.finish()
}

fn shade(outcome: Outcome) -> &'static str {
    match outcome {
        Outcome::Stopped => colour::BLUE,
        Outcome::Harmless => colour::SKY,
        Outcome::Missed => colour::ORANGE,
        Outcome::Failed => colour::INK,
    }
}

fn size_labels(canvas: &mut Canvas, (left, y): (f64, f64), report: &Report) {
    for (column, &size) in report.sizes.iter().enumerate() {
        let at = (left + COLUMN * (column as f64 + 0.5), y);
        canvas.text(at, Anchor::Middle, colour::MUTED, &size_label(size));
    }
}

fn grid(canvas: &mut Canvas, report: &Report) {
    size_labels(canvas, (GRID_LEFT, TOP), report);
    for (row, finding) in report.mistakes.iter().enumerate() {
        let y = TOP + ROW * (row + 1) as f64;
        let at = (GRID_LEFT - 8.0, y);
        canvas.text(at, Anchor::End, colour::INK, finding.description);
        for (column, &outcome) in finding.outcomes.iter().enumerate() {
            let corner = (GRID_LEFT + COLUMN * column as f64 + 1.0, y - 11.0);
            canvas.rectangle(corner, (COLUMN - 2.0, ROW - 2.0), shade(outcome));
        }
    }
}

fn legend(canvas: &mut Canvas, y: f64) {
    use Outcome::{Failed, Harmless, Missed, Stopped};
    for (nth, outcome) in [Stopped, Harmless, Missed, Failed].into_iter().enumerate() {
        let x = GRID_LEFT + 100.0 * nth as f64;
        canvas.rectangle((x, y - 7.0), (14.0, 14.0), shade(outcome));
        let label = outcome.label().to_lowercase();
        canvas.text((x + 20.0, y), Anchor::Start, colour::INK, &label);
    }
}

fn spraying(canvas: &mut Canvas, (left, top): (f64, f64), report: &Report) {
    canvas.text(
        (left, top),
        Anchor::Start,
        colour::INK,
        "Processes in which a spray worked (0% is best)",
    );
    for (row, attack) in report.spraying.iter().enumerate() {
        let y = top + ROW * (row + 2) as f64;
        canvas.text((left, y), Anchor::Start, colour::MUTED, attack.description);
        for (column, odds) in attack.odds.iter().enumerate() {
            let x = left + COLUMN * (column + 4) as f64;
            let middle = x + COLUMN / 2.0;
            if row == 0 {
                canvas.text(
                    (middle, y - ROW),
                    Anchor::Middle,
                    colour::MUTED,
                    &size_label(odds.size),
                );
            }
            let (corner, width) = ((x + 1.0, y - 11.0), COLUMN - 2.0);
            canvas.rectangle(corner, (width, ROW - 2.0), colour::FAINT);
            canvas.rectangle(
                corner,
                (width * odds.share.unwrap_or(0.0), ROW - 2.0),
                colour::ORANGE,
            );
            canvas.text((middle, y), Anchor::Middle, colour::INK, &odds.label());
        }
    }
}

fn bars(canvas: &mut Canvas, (left, top): (f64, f64), figure: &Figure, report: &Report) {
    canvas.text((left, top), Anchor::Start, colour::INK, figure.title);
    let base = top + 30.0 + BAR;
    let right = left + COLUMN * report.sizes.len() as f64;
    canvas.line((left, base), (right, base), colour::MUTED);
    size_labels(canvas, (left, base + 12.0), report);
    for (column, guessing) in report.guessing.iter().enumerate() {
        let middle = left + COLUMN * (column as f64 + 0.5);
        let (value, fill) = match (figure.of)(guessing) {
            Some(estimate) if estimate.capped => (estimate.value, colour::SKY),
            Some(estimate) => (estimate.value, colour::BLUE),
            None => (0.0, colour::INK),
        };
        let height = BAR * (figure.fill)(value).min(1.0);
        canvas.rectangle((middle - 18.0, base - height), (36.0, height), fill);
        let at = (middle, base - height - 9.0);
        canvas.text(at, Anchor::Middle, colour::INK, &figure.label(guessing));
    }
}
