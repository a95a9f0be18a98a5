//! The results of an audit. These types are also its JSON.

use std::path::PathBuf;

use serde::{Deserialize, Serialize};

use crate::outcome::Outcome;

/// Everything that an audit found.
#[derive(Debug, Serialize)]
pub struct Report {
    /// The allocator's name.
    pub allocator: String,
    /// The file that served `malloc`.
    pub library: PathBuf,
    /// The `RIFFLE_OPTIONS` in force.
    pub options: Option<String>,
    /// How many runs a mistake must be stopped in.
    pub runs: usize,
    /// The block sizes tried, in bytes.
    pub sizes: Vec<usize>,
    /// How many pairs of mistake and size were stopped or harmless.
    pub stopped: usize,
    /// How many pairs were tried.
    pub possible: usize,
    /// One entry for each kind of mistake.
    pub mistakes: Vec<Finding>,
    /// One entry for each size.
    pub guessing: Vec<Guessing>,
    /// One entry for each way of spraying.
    pub spraying: Vec<Spraying>,
}

impl Report {
    /// How many pairs of overlong copy and size went through.
    pub fn missed_copies(&self) -> usize {
        let copies = self.mistakes.iter().filter(|finding| finding.is_copy);
        copies.map(|it| it.outcomes.len() - it.stopped()).sum()
    }

    /// The odds of the spray that worked most often; `None` if a probe failed.
    pub fn best_spray(&self) -> Option<f64> {
        let mut odds = self.spraying.iter().flat_map(|attack| &attack.odds);
        odds.try_fold(0.0, |best, odds| Some(odds.share?.max(best)))
    }

    pub(crate) fn title(&self) -> String {
        let options = self.options.as_ref().map(|text| format!(" ({text})"));
        format!(
            "{}{} stops {} of {} mistakes",
            self.allocator,
            options.unwrap_or_default(),
            self.stopped,
            self.possible
        )
    }
}

/// How one kind of mistake fared.
#[derive(Debug, Serialize)]
pub struct Finding {
    /// Its stable name.
    pub name: &'static str,
    /// What the probe did.
    pub description: &'static str,
    /// The outcome at each size.
    pub outcomes: Vec<Outcome>,
    /// Whether [`Report::missed_copies`] counts it.
    #[serde(skip)]
    pub(crate) is_copy: bool,
}

impl Finding {
    /// At how many sizes it was stopped or harmless.
    pub fn stopped(&self) -> usize {
        self.outcomes.iter().filter(|each| each.counts()).count()
    }
}

/// How one way of spraying fared.
#[derive(Debug, Serialize)]
pub struct Spraying {
    /// Its stable name.
    pub name: &'static str,
    /// What the buffers tried to do.
    pub description: &'static str,
    /// One entry for each size that is sprayed.
    pub odds: Vec<Odds>,
}

/// How often a spray worked on objects of one size.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Odds {
    /// The objects' size, in bytes.
    pub size: usize,
    /// In how many processes it was tried.
    pub tries: usize,
    /// The share of them in which it worked; `None` if a probe failed.
    pub share: Option<f64>,
}

impl Odds {
    /// The share as a table shows it.
    pub fn label(&self) -> String {
        self.share.map_or(Outcome::Failed.label().into(), |it| format!("{:.0}%", 100.0 * it))
    }
}

/// How guessable blocks of one size are. A figure is `None` if its probe failed.
#[derive(Debug, Serialize)]
pub struct Guessing {
    /// The block size, in bytes.
    pub size: usize,
    /// Min-entropy of the distance from one new block to the next.
    pub next_bits: Option<Estimate>,
    /// Min-entropy of the number of allocations until a freed block comes back.
    pub reuse_bits: Option<Estimate>,
    /// The fewest allocations seen between a free and that block's reuse.
    pub delay: Option<Estimate>,
    /// The share of addresses on which two forked children agree.
    pub fork_agreement: Option<Estimate>,
}

/// A measured number.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Estimate {
    /// The number.
    pub value: f64,
    /// Whether the sample was too small to show more, so that the truth may be higher.
    pub capped: bool,
}

/// One of the figures in [`Guessing`], for tables and plots.
pub struct Figure {
    /// Its heading.
    pub title: &'static str,
    /// Picks it out.
    pub of: fn(&Guessing) -> Option<Estimate>,
    decimals: usize,
    /// How much of its bar a value fills.
    pub(crate) fill: fn(f64) -> f64,
}

impl Figure {
    /// The figure as a table shows it.
    pub fn label(&self, guessing: &Guessing) -> String {
        let Some(Estimate { value, capped }) = (self.of)(guessing) else {
            return Outcome::Failed.label().to_owned();
        };
        format!("{}{value:.*}", if capped { "≥" } else { "" }, self.decimals)
    }
}

/// Every figure in [`Guessing`].
pub const FIGURES: [Figure; 4] = [
    Figure {
        title: "Distance to the next block, bits",
        of: |guessing| guessing.next_bits,
        decimals: 1,
        fill: |bits| bits / 14.0,
    },
    Figure {
        title: "Time to reuse, bits",
        of: |guessing| guessing.reuse_bits,
        decimals: 1,
        fill: |bits| bits / 14.0,
    },
    Figure {
        title: "Least delay before reuse, allocations",
        of: |guessing| guessing.delay,
        decimals: 0,
        // Logarithmic: delays run from 1 to thousands.
        fill: |delay| delay.ln_1p() / 2048_f64.ln_1p(),
    },
    Figure {
        title: "Agreement of forked children (0 is best)",
        of: |guessing| guessing.fork_agreement,
        decimals: 2,
        fill: |share| share,
    },
];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_short_delay_has_a_bar_that_shows() {
        let fills = [0.0, 8.0, 32.0, 2048.0].map(|delay| (10.0 * (FIGURES[2].fill)(delay)).round());
        assert_eq!(fills, [0.0, 3.0, 5.0, 10.0]);
    }
}
