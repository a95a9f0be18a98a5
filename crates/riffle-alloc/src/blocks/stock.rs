//! Warm pages without an owner. When a huge block is freed, its pages move to addresses that no
//! program has seen, and from there into the next huge block. A freed address then faults, and yet
//! reuse costs no page faults.

use super::{Block, Role};
use crate::addr::{KIB, Span};
use crate::ground::{List, Ref, Space};

/// Pages move in pieces of this length, counted from the start of a mapping, so that a mapping
/// never comes to consist of smaller ones.
pub const TILE: usize = 512 * KIB;

/// Each spare is a mapping of whole tiles and one page more.
pub struct Stock {
    spares: List<Block>,
    pub bytes: usize,
}

fn tile_bytes(spare: Ref<Block>) -> usize {
    spare.len() / TILE * TILE
}

impl Stock {
    pub const fn new() -> Self {
        Self { spares: List::new(), bytes: 0 }
    }

    pub fn put(&mut self, spare: Ref<Block>) {
        self.bytes += tile_bytes(spare);
        spare.role.set(Role::Free);
        self.spares.push_back(spare);
        // The newest is the likeliest to be in the cache.
        self.spares.rotate_to(spare);
    }

    pub fn spares(&self) -> impl Iterator<Item = Ref<Block>> {
        self.spares.iter()
    }

    pub fn take(&mut self) -> Option<Ref<Block>> {
        self.spares.pop_front().inspect(|&spare| self.bytes -= tile_bytes(spare))
    }

    /// A recent spare that is `len` long, and so can become a block without moving.
    pub fn take_fitting(&mut self, len: usize) -> Option<Ref<Block>> {
        let spare = self.spares.iter().take(32).find(|spare| spare.len() == len)?;
        self.spares.remove(spare);
        self.bytes -= tile_bytes(spare);
        spare.role.set(Role::Busy);
        Some(spare)
    }

    /// Moves leading tiles of `from`, which the caller holds and which shrinks by them, over the
    /// unused `to`. Returns how many bytes moved.
    pub fn move_tiles(space: &Space, from: Ref<Block>, to: Span) -> usize {
        let mut moved = 0;
        while moved + TILE <= to.len && from.len() > TILE {
            // SAFETY: the caller holds both, and more of `from` follows the tile.
            if !unsafe { space.move_pages(from.span.get().head(TILE), to.start + moved) } {
                break;
            }
            from.span.update(|span| span.tail(span.len - TILE));
            moved += TILE;
        }
        moved
    }

    /// Unmaps about `bytes` of the leading tiles of a spare, and returns how many.
    pub fn drop_tiles(space: &Space, spare: Ref<Block>, bytes: usize) -> usize {
        let span = spare.span.get();
        let len = bytes.min(tile_bytes(spare)).next_multiple_of(TILE);
        // SAFETY: the caller holds the spare.
        if !unsafe { space.unmap(span.head(len), 0) } {
            return 0;
        }
        spare.span.set(span.tail(span.len - len));
        len
    }
}
