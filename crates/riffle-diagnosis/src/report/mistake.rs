//! The mistakes that the heap finds, and the first line of each one's report.

use super::{Advice, History, Report};
use crate::addr::{Addr, Span};
use crate::call::{Call, Family};
use core::fmt;

/// What a program did wrong. A span is a block as the program asked for it.
#[derive(Clone, Copy)]
pub enum Mistake {
    Foreign(Addr),
    /// The address is in the heap, but in no block that is known.
    NotABlock(Addr),
    Interior(Addr, Span),
    AlreadyFreed(Span),
    Overflow {
        block: Span,
        at: Addr,
        lone_nul: bool,
    },
    Underflow(Span),
    /// An underflow whose place is known.
    DamageBefore(Span, Addr),
    WriteAfterFree {
        block: Option<Span>,
        at: Addr,
    },
    WrongSize(Span, usize),
    WrongFamily(Span, Family),
}

impl Mistake {
    /// Reports this, and aborts unless `on_mistake=report` or it is suppressed. The caller holds
    /// no lock.
    #[cold]
    #[inline(never)]
    pub fn report(self, call: Call) {
        self.report_with(call, History::default());
    }

    /// As [`Self::report`], for a block whose past is known.
    pub fn report_with(self, call: Call, history: History) {
        self.describe(call, history, &|report| report.deliver());
    }

    fn describe(self, call: Call, history: History, deliver: &dyn Fn(&Report<'_>)) {
        use Mistake::*;
        let size = match self {
            Foreign(_) | NotABlock(_) | WriteAfterFree { block: None, .. } => None,
            Interior(_, block)
            | AlreadyFreed(block)
            | Overflow { block, .. }
            | Underflow(block)
            | DamageBefore(block, _)
            | WriteAfterFree { block: Some(block), .. }
            | WrongSize(block, _)
            | WrongFamily(block, _) => Some(block.len),
        };
        let flag = match self {
            Overflow { block, .. } if !block.len.is_multiple_of(16) => Some("--exact"),
            Underflow(_) | DamageBefore(..) => Some("--front"),
            _ => None,
        };
        deliver(&Report {
            advice: Some(Advice { size, flag }),
            history,
            // A check finds every block's damage from one place.
            topic: size.filter(|_| matches!(call, Call::Check | Call::Exit)),
            ..Report::new(&FirstLine(self, call))
        });
    }

    /// As [`Self::report`], for a caller that holds a lock.
    #[cold]
    pub fn report_locked(self, call: Call) {
        self.describe(call, History::default(), &|report| report.deliver_locked());
    }
}

struct FirstLine(Mistake, Call);

impl fmt::Display for FirstLine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        use Mistake::*;
        let Self(mistake, call) = *self;
        let what = match mistake {
            Foreign(_) | NotABlock(_) | Interior(..) => "invalid pointer",
            AlreadyFreed(_) if matches!(call, Call::Realloc | Call::UsableSize) => "use after free",
            AlreadyFreed(_) => "double free",
            Overflow { .. } => "heap overflow",
            Underflow(_) | DamageBefore(..) => "heap underflow",
            WriteAfterFree { .. } => "write after free",
            WrongSize(..) => "size mismatch",
            WrongFamily(..) => "kind mismatch",
        };
        write!(f, "{what} in {}: ", call.name())?;
        match mistake {
            Foreign(at) => write!(f, "{at:?} is not in the heap"),
            NotABlock(at) => write!(f, "{at:?} is not a live block: freed, or never allocated"),
            Interior(at, block) => {
                write!(f, "{at:?} is at offset {} of {}", at - block.start, Named(block))
            }
            AlreadyFreed(block) => write!(f, "{} is already free", Named(block)),
            Overflow { block, at, lone_nul } => {
                write!(f, "{} is damaged at offset {}", Named(block), at - block.start)?;
                f.write_str(if lone_nul { " by a lone NUL (relax with nul_check=0)" } else { "" })
            }
            Underflow(block) => write!(f, "{} is damaged at offset -1", Named(block)),
            DamageBefore(block, at) => {
                write!(f, "{} is damaged at offset -{}", Named(block), block.start - at)
            }
            WriteAfterFree { block: Some(block), at } => {
                write!(f, "{} is damaged at offset {}", Named(block), at - block.start)
            }
            WriteAfterFree { block: None, at } => write!(f, "free memory is damaged at {at:?}"),
            WrongSize(block, given) => {
                write!(f, "{} was given as {given} bytes (relax with size_check=0)", Named(block))
            }
            WrongFamily(block, family) => {
                let source = family.allocator();
                write!(f, "{} came from {source} (relax with kind_check=0)", Named(block))
            }
        }
    }
}

pub struct Named(pub Span);

impl fmt::Display for Named {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "block {:?} of {} bytes", self.0.start, self.0.len)
    }
}
