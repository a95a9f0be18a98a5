//! An allocator's figures over several rows. Each is `None` if a row lacks one, since it would not be comparable.

use crate::row::{Measure, Row};

fn each(rows: &[&Row], measure: Measure, allocator: &str) -> Option<Vec<f64>> {
    let figures: Option<Vec<_>> = rows.iter().map(|row| measure(row, allocator)).collect();
    figures.filter(|figures| !figures.is_empty())
}

/// For ratios.
pub fn geometric(rows: &[&Row], measure: Measure, allocator: &str) -> Option<f64> {
    let ratios = each(rows, measure, allocator)?;
    Some((ratios.iter().map(|it| it.ln()).sum::<f64>() / ratios.len() as f64).exp())
}

/// For amounts.
pub fn arithmetic(rows: &[&Row], measure: Measure, allocator: &str) -> Option<f64> {
    let amounts = each(rows, measure, allocator)?;
    Some(amounts.iter().sum::<f64>() / amounts.len() as f64)
}

pub fn worst(rows: &[&Row], measure: Measure, allocator: &str) -> Option<f64> {
    each(rows, measure, allocator)?.into_iter().reduce(f64::max)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_row_leaves_no_mean() {
        let rows = [
            &Row::timed("lua", &[("base", Some(1.0)), ("a", Some(2.0)), ("b", Some(0.1))]),
            &Row::timed("jq", &[("base", Some(0.5)), ("a", Some(4.0)), ("b", None)]),
        ];
        assert!((geometric(&rows, Row::time, "a").unwrap() - 4.0).abs() < 1e-9);
        assert_eq!(arithmetic(&rows, Row::time, "a"), Some(5.0));
        assert_eq!(worst(&rows, Row::time, "a"), Some(8.0));
        assert_eq!(geometric(&rows, Row::time, "b"), None);
    }
}
