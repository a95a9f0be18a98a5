//! One entrant's runs of one row, summed up.

use std::collections::BTreeMap;

use serde::Serialize;

#[derive(Serialize)]
pub struct Cell {
    pub allocator: String,
    /// Empty if any run failed.
    pub figures: BTreeMap<String, Spread>,
    pub failure: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Spread {
    pub median: f64,
    pub least: f64,
    pub most: f64,
    pub runs: usize,
}

impl Cell {
    pub fn new(allocator: &str, runs: anyhow::Result<Vec<BTreeMap<String, f64>>>) -> Self {
        let failure = runs.as_ref().err().map(|error| format!("{error:#}"));
        let mut columns = BTreeMap::<_, Vec<_>>::new();
        for (name, value) in runs.into_iter().flatten().flatten() {
            columns.entry(name).or_default().push(value);
        }
        let summarise = |(name, values)| (name, Spread::of(values));
        Self {
            allocator: allocator.to_owned(),
            figures: columns.into_iter().map(summarise).collect(),
            failure,
        }
    }
}

impl Spread {
    pub fn of(mut values: Vec<f64>) -> Self {
        values.sort_by(f64::total_cmp);
        let last = values.len() - 1;
        Self {
            median: values[last / 2].midpoint(values[last.div_ceil(2)]),
            least: values[0],
            most: values[last],
            runs: values.len(),
        }
    }

    /// How far the median lies above the least; nothing for a single run.
    pub fn margin(self) -> String {
        let percent = 100.0 * (self.median / self.least - 1.0);
        if self.runs > 1 { format!(" +{percent:.0}%") } else { String::new() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn medians_and_spread() {
        assert_eq!(Spread::of(vec![9.0, 1.0, 2.0]).median, 2.0);
        let even = Spread::of(vec![6.0, 2.0, 3.0, 5.0]);
        assert_eq!((even.median, &*even.margin()), (4.0, " +100%"));
        assert_eq!(Spread::of(vec![1.0]).margin(), "");
    }
}
