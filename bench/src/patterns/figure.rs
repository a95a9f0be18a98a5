//! How a pattern reports its own measurements to the benchmark.

/// Starts a line of output that is a name and a measured value.
pub const FIGURE: &str = "figure ";

pub fn report(name: &str, value: f64) {
    println!("{FIGURE}{name} {value}");
}
