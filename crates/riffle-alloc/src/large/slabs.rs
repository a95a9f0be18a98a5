//! The extents that the small tier cuts into slabs. A slab's record lies among its arena's.

use super::region::Page;
use super::{Contents, Extent, Large, Pool};
use crate::addr::Span;
use crate::context::Context;
use crate::sync::Affinity;
use crate::vm::{Partition, Records, Ref};

#[derive(Clone, Copy)]
pub struct SlabRequest {
    pub partition: Partition,
    /// The bounds of its length, in whole granules.
    pub least: usize,
    pub most: usize,
    /// If set, it is wanted only where so many bytes are mostly resident.
    pub resident: Option<usize>,
}

impl Large {
    /// An extent, with the record that `create` makes for it.
    pub fn take_slab<T>(
        &self,
        context: &Context,
        affinity: &Affinity,
        SlabRequest { partition, least, most, resident }: SlabRequest,
        create: impl Fn(&mut Records, Ref<Extent>) -> Option<Ref<T>>,
    ) -> Option<(Ref<T>, Contents)> {
        let take = |pool: &mut Pool| {
            if resident.is_some_and(|len| !pool.has_warm_slab(partition, len)) {
                return Some(None);
            }
            let (extent, contents) = pool.take_slab(context, partition, least, most)?;
            let Some(slab) = create(&mut pool.records, extent) else {
                pool.release(context, extent);
                return None;
            };
            Some(Some((slab, contents)))
        };
        self.take(context, affinity, take)?
    }

    /// Takes back an extent, of which the `purged` pages have no memory behind them.
    ///
    /// # Safety
    /// `record` came with `extent` from [`Self::take_slab`], and neither is used again.
    pub unsafe fn release_slab<T>(
        &self,
        context: &Context,
        extent: Ref<Extent>,
        record: Ref<T>,
        purged: impl Iterator<Item = Span>,
    ) {
        self.with_pool(context, extent.arena.into(), |pool| {
            purged.for_each(|pages| extent.region.mark(pages, Page::Purged));
            // SAFETY: the caller's promise.
            unsafe { pool.records.destroy(&context.space, record) };
            pool.release(context, extent);
        });
    }
}
