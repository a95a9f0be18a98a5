//! The calls that a program makes, for checks and for messages.

/// Which function freed a block must match which allocated it.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
#[repr(u8)]
pub enum Family {
    Malloc = 1,
    New = 2,
    NewArray = 3,
}

impl Family {
    pub fn allocator(self) -> &'static str {
        match self {
            Self::Malloc => "malloc",
            Self::New => "new",
            Self::NewArray => "new[]",
        }
    }
}

/// The low two bits of each value are its [`Family`].
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
#[repr(u8)]
#[doc(hidden)]
pub enum Call {
    Malloc = 1,
    New = 2,
    NewArray = 3,
    Free = 4 + 1,
    Delete = 4 + 2,
    DeleteArray = 4 + 3,
    Calloc = 8 + 1,
    Realloc = 12 + 1,
    AlignedAlloc = 16 + 1,
    FreeSized = 20 + 1,
    UsableSize = 24 + 1,
    Alloc = 28 + 1,
    AllocZeroed = 32 + 1,
    Dealloc = 36 + 1,
    /// The heap's own check of memory that it is about to give back.
    Sweep = 40 + 1,
    /// A check of the whole heap that the program has asked for.
    Check = 44 + 1,
    /// The same, for `check_at_exit`.
    Exit = 48 + 1,
}

#[doc(hidden)]
impl Call {
    #[inline(always)]
    pub fn family(self) -> Family {
        // SAFETY: see `Call`.
        unsafe { core::mem::transmute::<u8, Family>(self as u8 & 3) }
    }

    #[inline]
    pub fn wants_zeroes(self) -> bool {
        matches!(self, Self::Calloc | Self::AllocZeroed)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Malloc | Self::New | Self::NewArray => self.family().allocator(),
            Self::Free => "free",
            Self::Delete => "delete",
            Self::DeleteArray => "delete[]",
            Self::Calloc => "calloc",
            Self::Realloc => "realloc",
            Self::AlignedAlloc => "aligned_alloc",
            Self::FreeSized => "free_sized",
            Self::UsableSize => "malloc_usable_size",
            Self::Alloc => "alloc",
            Self::AllocZeroed => "alloc_zeroed",
            Self::Dealloc => "dealloc",
            Self::Sweep => "a sweep of freed memory",
            Self::Check => "a check of the heap",
            Self::Exit => "the check at exit",
        }
    }
}

/// What a caller says about the block that it hands back. It fits in two registers.
#[derive(Clone, Copy)]
pub struct Claim {
    pub call: Call,
    size: usize,
}

impl Claim {
    const NO_SIZE: usize = usize::MAX;

    /// Says nothing of the size.
    #[inline(always)]
    pub fn by(call: Call) -> Self {
        Self { call, size: Self::NO_SIZE }
    }

    /// Says which size was asked for.
    #[inline(always)]
    pub fn sized(call: Call, size: usize) -> Self {
        Self { call, size: size.min(Self::NO_SIZE - 1) }
    }

    #[inline(always)]
    pub fn size(self) -> Option<usize> {
        (self.size != Self::NO_SIZE).then_some(self.size)
    }
}

/// Who asks for a block. The heap keeps the blocks of different sites apart.
#[derive(Clone, Copy)]
pub struct Site {
    pub id: usize,
    pub holds_pointers: bool,
}

impl Site {
    /// The call that returns to `return_address`.
    #[inline(always)]
    pub const fn at(return_address: usize) -> Self {
        Self { id: return_address, holds_pointers: false }
    }

    /// Every allocation of the type that `id` stands for.
    #[inline(always)]
    pub const fn of_type(id: usize, holds_pointers: bool) -> Self {
        Self { id, holds_pointers }
    }
}
