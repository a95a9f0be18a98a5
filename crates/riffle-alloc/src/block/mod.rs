//! What the tiers have in common: the request, the checks of a block that comes back, and the
//! record and quarantine of one that is not small.

pub mod checks;
mod header;
mod quarantine;
mod recent;
mod request;
mod survey;

pub use checks::Refusal;
pub use header::Header;
pub use quarantine::Quarantine;
pub use recent::Recent;
pub use request::{CANARY, HUGE_FROM, PAD_STEP, Request};
pub use survey::{Figures, Findings, Piece, Stretch, Walker};
