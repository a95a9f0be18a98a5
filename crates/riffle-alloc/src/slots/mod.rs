//! Small requests: slabs cut into equal slots, and the decks that deal them.

mod card;
mod class;
mod deck;
mod hand;
mod lanes;
mod lodging;
mod shelf;
mod slab;
mod slabs;
mod thinning;

pub use card::{Card, SlotState};
pub use class::{CLASSES, Class, LARGEST};
pub use deck::Deck;
pub use hand::Hand;
pub use slab::Slab;
pub use slabs::Slabs;
