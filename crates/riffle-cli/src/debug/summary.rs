//! The line that ends a run.

use riffle_alloc::internal::Options;

#[derive(Default)]
pub struct Tally {
    pub reports: u64,
    /// Reports that could not be sent, and went where they would without the command.
    pub lost: u64,
    pub repeats: u64,
    pub leaked_bytes: u64,
    pub suppressed: u64,
    /// Some blocks had no guard pages.
    pub ran_short: bool,
    pub missed_leaks: bool,
}

pub fn counted(number: u64, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

impl Tally {
    /// Takes in what a note says of the run's reach.
    pub fn heed(&mut self, note: &str) {
        self.ran_short |= note.ends_with("get the ordinary defences");
        self.missed_leaks |= note.contains("leaks were not looked for");
    }

    pub fn has_reports(&self) -> bool {
        self.reports + self.lost > 0
    }

    pub fn summary(&self, options: &Options) -> String {
        let reports = match (self.reports + self.lost, self.lost) {
            (0, _) => "no reports".into(),
            (all, 0) => counted(all, "report"),
            (all, lost) => {
                format!(
                    "{} ({lost} only on a process's own standard error or log)",
                    counted(all, "report")
                )
            }
        };
        let counts = [
            Some(reports),
            (self.repeats > 0).then(|| counted(self.repeats, "repeat")),
            (self.leaked_bytes > 0).then(|| counted(self.leaked_bytes, "byte") + " leaked"),
            (self.suppressed > 0).then(|| format!("{} suppressed", self.suppressed)),
        ];
        let counts = counts.into_iter().flatten().collect::<Vec<_>>().join(", ");
        if self.has_reports() {
            return format!("summary: {counts}");
        }
        format!("summary: {counts}; not looked for: {}", self.blind_spots(options).join(", "))
    }

    fn blind_spots(&self, options: &Options) -> Vec<&'static str> {
        let Options { guard_front, guard_exact, guard_sizes, leak_check, .. } = *options;
        let spots = [
            (!leak_check, "leaks (--leaks)"),
            (leak_check && self.missed_leaks, "leaks in some processes"),
            // Such a process says nothing, and nor does one without leaks.
            (leak_check, "leaks in any process ended by _exit or a signal"),
            (!guard_front && !guard_exact, "reads of a few bytes past a block (--exact)"),
            (!guard_front, "reads before a block (--front)"),
            (guard_front, "reads past a block (without --front)"),
            (guard_sizes != (0, usize::MAX), "accesses to blocks outside --sizes"),
            (self.ran_short, "accesses to blocks past the budget (--budget)"),
            (true, "uninitialized reads"),
        ];
        spots.into_iter().filter_map(|(applies, spot)| applies.then_some(spot)).collect()
    }
}
