//! What follows a report's first line. `riffle symbolize` reads the frames, each of which stands
//! alone: `#N PATH+0xOFFSET (build ID HEX)`. Names from outside are escaped, so none can forge a line.

use super::key::Key;
use super::text::{Lines, Moment, ShellWord};
use super::{Report, settings};
use crate::addr::Addr;
use crate::system::{self, Module, Registers, RuleCache};
use core::fmt;

/// The innermost frames of a thread.
#[derive(Clone, Copy)]
pub struct Stack {
    frames: [Addr; Self::DEPTH],
    len: usize,
}

impl Stack {
    pub const DEPTH: usize = 30;
    const EMPTY: Self = Self { frames: [Addr::NULL; _], len: 0 };

    pub(super) fn of(registers: Option<Registers>) -> Self {
        let mut stack = Self::EMPTY;
        stack.len = system::walk_stack(registers, None, &mut stack.frames);
        stack
    }

    /// The caller's.
    #[inline(always)]
    pub fn here(cache: &RuleCache) -> Self {
        let mut stack = Self::EMPTY;
        stack.len = system::walk_stack(None, Some(cache), &mut stack.frames);
        stack
    }

    pub fn from_frames(frames: impl Iterator<Item = Addr>) -> Self {
        let mut stack = Self::EMPTY;
        stack.len =
            stack.frames.iter_mut().zip(frames).map(|(place, frame)| *place = frame).count();
        stack
    }

    pub fn frames(&self) -> &[Addr] {
        &self.frames[..self.len]
    }

    pub fn hash(&self) -> u64 {
        Key(0).with(self.frames()).0
    }

    fn write(&self, lines: &mut Lines<'_>) {
        if self.len == 0 {
            lines.add(format_args!("    (no stack)"));
        }
        for (depth, &at) in self.frames().iter().enumerate() {
            lines.add(format_args!("    #{depth} {}", Frame(at)));
        }
    }
}

/// Shows as a frame's place.
pub struct Frame(pub Addr);

impl fmt::Display for Frame {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Some(Module { path, bias, build_id }) = system::module_at(self.0) else {
            return write!(f, "{:?} (in no loaded file)", self.0);
        };
        write!(f, "{}+{:#x}", path.escape_ascii(), self.0.bits().wrapping_sub(bias))?;
        if build_id.is_empty() {
            return f.write_str(" (no build ID)");
        }
        f.write_str(" (build ID ")?;
        build_id.iter().try_for_each(|byte| write!(f, "{byte:02x}"))?;
        f.write_str(")")
    }
}

/// A call that allocated or freed a block.
#[derive(Clone, Copy)]
pub struct Event {
    pub thread: u32,
    pub stack: Stack,
}

/// A block's past, as far as it was recorded.
#[derive(Clone, Copy, Default)]
pub struct History {
    pub freed: Option<Event>,
    pub allocated: Option<Event>,
}

/// How `riffle debug` should be run to find a mistake's line.
#[derive(Clone, Copy)]
pub struct Advice {
    pub size: Option<usize>,
    /// Makes it stop at the access, and not at the free.
    pub flag: Option<&'static str>,
}

impl fmt::Display for Advice {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("riffle debug")?;
        self.flag.iter().try_for_each(|flag| write!(f, " {flag}"))?;
        self.size.iter().try_for_each(|size| write!(f, " --sizes {size}"))
    }
}

impl Report<'_> {
    pub(super) fn write_details(&self, stack: &Stack, lines: &mut Lines<'_>) {
        if let Some(program) = system::program() {
            write_identity(program, lines);
            self.write_stacks(stack, lines);
            self.write_advice(program, lines);
        }
    }

    fn write_stacks(&self, stack: &Stack, lines: &mut Lines<'_>) {
        let what = if self.registers.is_some() { "accessed" } else { "called" };
        lines.add(format_args!("  {what} at:"));
        stack.write(lines);
        for (what, event) in
            [("freed", &self.history.freed), ("allocated", &self.history.allocated)]
        {
            if let Some(Event { thread, stack }) = event {
                lines.add(format_args!("  {what} by thread {thread} at:"));
                stack.write(lines);
            }
        }
    }

    /// The program's arguments are left out: they can hold secrets.
    fn write_advice(&self, program: &[u8], lines: &mut Lines<'_>) {
        let is_guarded = self.history.allocated.is_some();
        let could_tell_more = |advice: &Advice| {
            advice.flag.is_some()
                || !is_guarded && (advice.size.is_some() || !settings().is_debugging)
        };
        if let Some(advice) = self.advice.filter(could_tell_more) {
            let program = ShellWord(program);
            lines.add(format_args!(
                "  to find the line, run with the same arguments: {advice} -- {program}"
            ));
        }
        if is_guarded && settings().symbolizer.is_none() {
            lines.add(format_args!("  to see source lines, pass this report to: riffle symbolize"));
        }
    }
}

fn write_identity(program: &[u8], lines: &mut Lines<'_>) {
    let (process, thread) = (system::process_number(), system::thread_number());
    let who = format_args!("  in {}, process {process}, thread {thread}", program.escape_ascii());
    // Syslog and whatever collects standard error add the time themselves.
    match settings().log.is_file().then(system::seconds_since_1970).flatten() {
        Some(seconds) => lines.add(format_args!("{who}, at {}", Moment(seconds))),
        None => lines.add(who),
    }
}

pub(super) fn write_leak(allocated: Option<&Stack>, lines: &mut Lines<'_>) {
    system::program().inspect(|program| write_identity(program, lines));
    if let Some(stack) = allocated {
        lines.add(format_args!("  allocated at:"));
        stack.write(lines);
    }
}
