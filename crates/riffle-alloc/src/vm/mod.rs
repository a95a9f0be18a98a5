//! Virtual memory: address space, memory for the heap's own records, and the page map from an
//! address to its record.

mod ledger;
mod list;
mod map;
mod partition;
mod records;
mod reference;
mod remap;
mod space;
mod steps;
mod windows;

pub use list::{Linked, Links, List};
pub use map::{Entry, GRANULE, Map, Root};
pub use partition::{MOST_PARTITIONS, Partition, Partitions};
pub use records::Records;
pub use reference::Ref;
pub use space::{Guard, HUGE_PAGE, Mapping, Space, Urgency};
pub use steps::Steps;
pub use windows::{Cells, MOST_CELLS, Windows};
