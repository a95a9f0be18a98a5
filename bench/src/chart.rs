//! The one chart: time against mistakes stopped, with a dot and the memory of each allocator.

use riffle_audit::internal::{Anchor, Canvas, Report, colour};

use crate::field::PROFILES;
use crate::jobs::Group;
use crate::means;
use crate::results::Results;
use crate::row::Row;

type Point = (f64, f64);

const SIZE: Point = (780.0, 500.0);
const PLOT: Area = Area { left: 64.0, top: 76.0, right: 756.0, bottom: 440.0 };
/// Labels may stray a little outside the plot, but not onto its scales.
const LABELS: Area =
    Area { top: PLOT.top - 10.0, right: SIZE.0, bottom: PLOT.bottom + 6.0, ..PLOT };
const TIME_TICKS: [f64; 13] =
    [0.125, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0, 16.0];

#[derive(Clone, Copy, Debug)]
struct Area {
    left: f64,
    top: f64,
    right: f64,
    bottom: f64,
}

impl Area {
    fn around((x, y): Point, (width, height): Point) -> Self {
        Self {
            left: x - width / 2.0,
            top: y - height / 2.0,
            right: x + width / 2.0,
            bottom: y + height / 2.0,
        }
    }

    fn overlaps(&self, other: &Self) -> bool {
        (self.left < other.right && other.left < self.right)
            && (self.top < other.bottom && other.top < self.bottom)
    }

    fn nearest_to(&self, (x, y): Point) -> Point {
        (x.clamp(self.left, self.right), y.clamp(self.top, self.bottom))
    }

    /// The room taken by a line from `dot` to here.
    fn leader_from(&self, dot: Point) -> Self {
        let end = self.nearest_to(dot);
        let middle = (dot.0.midpoint(end.0), dot.1.midpoint(end.1));
        Self::around(middle, ((dot.0 - end.0).abs(), (dot.1 - end.1).abs()))
    }

    fn holds(&self, other: &Self) -> bool {
        let corners = [(other.left, other.top), (other.right, other.bottom)];
        corners.into_iter().all(|it| self.nearest_to(it) == it)
    }
}

/// `None` unless some allocator has both a time and an audit.
pub fn draw(results: &Results) -> Option<String> {
    let rows = results.groups(&Group::HEADLINE);
    let time = |audit: &Report| means::geometric(&rows, Row::cpu_time, &audit.allocator);
    let audits = results.audits.iter();
    let entries: Vec<_> = audits.filter_map(|it| Some((it, time(it)?))).collect();
    let possible = entries.first()?.0.possible;
    let times = || entries.iter().map(|&(_, time)| time);
    let least = times().fold(1.0, f64::min) / 1.25;
    let most = times().fold(1.0, f64::max) * 1.25;
    let x = |time: f64| PLOT.left + (PLOT.right - PLOT.left) * (time / least).log(most / least);
    let y = |stopped| PLOT.bottom - (PLOT.bottom - PLOT.top) * stopped as f64 / possible as f64;

    let mut canvas = Canvas::new(SIZE, "Time against heap mistakes stopped");
    let caption = format!(
        "Mistakes stopped, of {possible}. Up and to the left is better. Labels give the mean peak memory."
    );
    canvas.text((24.0, 54.0), Anchor::Start, colour::MUTED, &caption);
    let [programs, services] = Group::HEADLINE.map(|group| results.groups(&[group]).len());
    let caption = format!(
        "CPU time, times glibc's: geometric mean of {programs} programs and {services} services, log scale"
    );
    let at = (PLOT.left.midpoint(PLOT.right), PLOT.bottom + 40.0);
    canvas.text(at, Anchor::Middle, colour::MUTED, &caption);
    for tick in TIME_TICKS.into_iter().filter(|it| (least..most).contains(it)) {
        canvas.line((x(tick), PLOT.top), (x(tick), PLOT.bottom), colour::FAINT);
        let at = (x(tick), PLOT.bottom + 16.0);
        canvas.text(at, Anchor::Middle, colour::MUTED, &format!("{tick}×"));
    }
    for tick in (0..=4).map(|quarter| possible * quarter / 4) {
        canvas.line((PLOT.left, y(tick)), (PLOT.right, y(tick)), colour::FAINT);
        let at = (PLOT.left - 8.0, y(tick));
        canvas.text(at, Anchor::End, colour::MUTED, &tick.to_string());
    }

    let dot = |&(audit, time): &(&Report, f64)| {
        let mib = means::arithmetic(&rows, Row::peak_mib, &audit.allocator)?;
        Some((format!("{}, {mib:.0} MiB", audit.allocator), (x(time), y(audit.stopped))))
    };
    label_dots(&mut canvas, &entries.iter().filter_map(dot).collect::<Vec<_>>());
    Some(canvas.finish())
}

fn label_dots(canvas: &mut Canvas, dots: &[(String, Point)]) {
    for ((name, dot), label) in dots.iter().zip(place_labels(dots)) {
        let ours = PROFILES.iter().any(|profile| name.starts_with(profile));
        let colour = if ours { colour::BLUE } else { colour::INK };
        canvas.line(*dot, label.nearest_to(*dot), colour);
        canvas.dot(*dot, colour);
        // Anchored at the end next to the dot, since the real width depends on the reader's fonts.
        let (x, anchor) = match dot.0 {
            x if x < label.left => (label.left + 3.0, Anchor::Start),
            x if x > label.right => (label.right - 3.0, Anchor::End),
            _ => (label.left.midpoint(label.right), Anchor::Middle),
        };
        canvas.text((x, label.top.midpoint(label.bottom)), anchor, colour, name);
    }
}

/// Gives each label the nearest place that is clear of all dots, earlier labels and their lines.
fn place_labels(dots: &[(String, Point)]) -> Vec<Area> {
    const SIDES: [Point; 8] = [
        (1.0, 0.0),
        (-1.0, 0.0),
        (0.0, -1.0),
        (0.0, 1.0),
        (1.0, -1.0),
        (1.0, 1.0),
        (-1.0, -1.0),
        (-1.0, 1.0),
    ];
    let mut taken: Vec<_> = dots.iter().map(|it| Area::around(it.1, (10.0, 10.0))).collect();
    let mut labels: Vec<Area> = Vec::new();
    for (name, (x, y)) in dots {
        // Wide enough for any usual sans-serif font.
        let size = (7.4 * name.len() as f64 + 6.0, 16.0);
        let beside = |gap: f64, (across, down): Point| {
            let centre = (x + across * (gap + size.0 / 2.0), y + down * (gap + size.1 / 2.0));
            Area::around(centre, size)
        };
        let gaps = (0..12).map(|step| 6.0 + 12.0 * f64::from(step));
        let places = gaps.flat_map(|gap| SIDES.map(|side| beside(gap, side)));
        let hits = |areas: &[Area], area: Area| areas.iter().any(|it| it.overlaps(&area));
        // In a crowd something must give: rather a line across a label than two labels in one place.
        let faults = |&place: &Area| {
            let leader = place.leader_from((*x, *y));
            (
                !LABELS.holds(&place),
                hits(&labels, place),
                hits(&taken, place),
                hits(&labels, leader),
            )
        };
        let label = places.min_by_key(faults).expect("there are places");
        taken.extend([label, label.leader_from((*x, *y))]);
        labels.push(label);
    }
    labels
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn crowded_labels_stay_apart_and_inside_the_plot() {
        let dot = |nth: u8| (690.0 + 14.0 * f64::from(nth % 3), 400.0 + 14.0 * f64::from(nth / 3));
        let labels =
            place_labels(&[0, 1, 2, 3, 4, 5].map(|nth| ("Riffle default".into(), dot(nth))));
        for (nth, label) in labels.iter().enumerate() {
            assert!(LABELS.holds(label), "{label:?}");
            assert!(!labels[..nth].iter().any(|other| other.overlaps(label)));
        }
    }
}
