//! A circular list, linked through its records.

use super::Ref;
use core::cell::Cell;
use core::marker::PhantomData;

/// A record's neighbours, while it is in a list.
pub struct Links<T> {
    previous: Cell<Option<Ref<T>>>,
    next: Cell<Option<Ref<T>>>,
}

impl<T> Links<T> {
    pub const fn new() -> Self {
        Self { previous: Cell::new(None), next: Cell::new(None) }
    }

    pub fn is_linked(&self) -> bool {
        self.next.get().is_some()
    }
}

/// A record that can be in one list of each `Tag` at a time.
pub trait Linked<Tag = ()>: Sized {
    fn links(&self) -> &Links<Self>;
}

/// All zero bytes are an empty list.
pub struct List<T, Tag = ()> {
    front: Option<Ref<T>>,
    tag: PhantomData<Tag>,
}

impl<T: Linked<Tag>, Tag> List<T, Tag> {
    pub const fn new() -> Self {
        Self { front: None, tag: PhantomData }
    }

    pub fn front(&self) -> Option<Ref<T>> {
        self.front
    }

    fn join(first: Option<Ref<T>>, second: Option<Ref<T>>) {
        if let (Some(a), Some(b)) = (first, second) {
            a.links().next.set(second);
            b.links().previous.set(first);
        }
    }

    pub fn push_back(&mut self, item: Ref<T>) {
        debug_assert!(!item.links().is_linked());
        let front = *self.front.get_or_insert(item);
        Self::join(front.links().previous.get(), Some(item));
        Self::join(Some(item), Some(front));
    }

    /// `item` must be in this list.
    pub fn remove(&mut self, item: Ref<T>) {
        debug_assert!(item.links().is_linked());
        let (previous, next) = (item.links().previous.take(), item.links().next.take());
        if next == Some(item) {
            self.front = None;
            return;
        }
        Self::join(previous, next);
        if self.front == Some(item) {
            self.front = next;
        }
    }

    pub fn pop_front(&mut self) -> Option<Ref<T>> {
        self.front.inspect(|&front| self.remove(front))
    }

    pub fn push_front(&mut self, item: Ref<T>) {
        self.push_back(item);
        self.rotate_to(item);
    }

    /// Sends the front to the back, and returns it.
    pub fn turn(&mut self) -> Option<Ref<T>> {
        self.front.inspect(|front| self.front = front.links().next.get())
    }

    /// Sends everything before `item` to the back.
    pub fn rotate_to(&mut self, item: Ref<T>) {
        self.front = Some(item);
    }

    pub fn iter_from_back(&self) -> impl Iterator<Item = Ref<T>> {
        let step =
            |item: &Ref<T>| item.links().previous.get().filter(|_| Some(*item) != self.front);
        core::iter::successors(self.front.and_then(|front| front.links().previous.get()), step)
    }

    /// None if `item` is the last.
    pub fn after(&self, item: Ref<T>) -> Option<Ref<T>> {
        item.links().next.get().filter(|&next| Some(next) != self.front)
    }

    pub fn iter(&self) -> impl Iterator<Item = Ref<T>> {
        core::iter::successors(self.front, |&item| self.after(item))
    }
}
