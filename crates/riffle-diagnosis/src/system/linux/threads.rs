//! Stopping the process's other threads, to read their registers. A helper that shares our memory does
//! it by `ptrace`, so no handler runs in them, and most calls that they sleep in go on afterwards.

use super::masks::change_mask;
use super::{File, joined, process_number, syscall, thread_number};
use crate::addr::{Addr, Span};
use crate::report::Buffered;
use crate::system::StoppedThread;
use core::ffi::{c_int, c_void};
use core::fmt::Write;

const SEIZE: usize = 0x4206;
const INTERRUPT: usize = 0x4207;
const GET_REGISTERS: usize = 0x4204;
const DETACH: usize = 17;

struct Helper<'a> {
    process: u32,
    caller: u32,
    /// Lists the threads.
    tasks: File,
    threads: &'a mut [StoppedThread],
    count: usize,
    work: &'a mut dyn FnMut(&[StoppedThread]),
    has_worked: bool,
}

fn trace(request: usize, thread: u32, address: usize, data: usize) -> Result<usize, c_int> {
    // SAFETY: only `read_registers` passes a pointer.
    unsafe { syscall(libc::SYS_ptrace, [request, thread as usize, address, data]) }
}

fn read_registers(thread: u32, set: usize, into: &mut [usize]) -> Option<()> {
    let mut vector = [into.as_mut_ptr().expose_provenance(), size_of_val(into)];
    trace(GET_REGISTERS, thread, set, vector.as_mut_ptr().expose_provenance()).ok().map(drop)
}

/// The kernel fails some waits with EINTR after any stop, which a program without signal handlers
/// need not expect. This has it make the call again, unless a handler does run.
#[cfg(target_arch = "x86_64")]
fn resume_wait(thread: u32, registers: &[usize]) {
    use libc::*;
    const ERESTARTNOHAND: isize = 514;
    #[rustfmt::skip]
    const WAITS: [c_long; 12] = [
        SYS_epoll_wait, SYS_epoll_pwait, SYS_epoll_pwait2, SYS_rt_sigtimedwait, SYS_semop,
        SYS_semtimedop, SYS_io_getevents, SYS_read, SYS_recvfrom, SYS_recvmsg, SYS_accept,
        SYS_accept4,
    ];
    let [call, result] = [ORIG_RAX, RAX].map(|index| registers[index as usize] as c_long);
    if WAITS.contains(&call) && result == -c_long::from(EINTR) {
        let place = RAX as usize * size_of::<usize>();
        let _ = trace(PTRACE_POKEUSER as usize, thread, place, -ERESTARTNOHAND as usize);
    }
}

impl Helper<'_> {
    fn has_exited(&self, thread: u32) -> bool {
        let (mut path, mut room) = ([0; 32], [0; 128]);
        let mut name = Buffered::<_, 24>::new(|name| _ = joined(&[name], &mut path));
        let _ = write!(name, "{thread}/stat");
        name.flush();
        let path = core::ffi::CStr::from_bytes_until_nul(&path).unwrap_or_default();
        let file = File::open_in(self.tasks.0, path, libc::O_RDONLY);
        let text = file.ok().and_then(|file| file.read(&mut room));
        let state = text.and_then(|text| text.rsplit(|&byte| byte == b')').next()?.get(1));
        state.is_none_or(|state| b"ZX".contains(state))
    }

    /// None unless the thread is now stopped, or gone.
    fn stop(&mut self, number: u32) -> Option<()> {
        self.threads.get(self.count)?;
        // SAFETY: sends no signal. It makes sure that the number is that of a thread of ours.
        let is_ours =
            unsafe { syscall(libc::SYS_tgkill, [self.process as usize, number as usize, 0]) };
        if is_ours.and_then(|_| trace(SEIZE, number, 0, 0)).is_err() {
            return self.has_exited(number).then_some(());
        }
        let _ = trace(INTERRUPT, number, 0, 0);
        let mut status: c_int = 0;
        let arguments =
            [number as usize, (&raw mut status).expose_provenance(), libc::__WALL as usize];
        // SAFETY: the kernel writes the status.
        if unsafe { syscall(libc::SYS_wait4, arguments) }.is_err() || !libc::WIFSTOPPED(status) {
            return Some(());
        }
        let thread = &mut self.threads[self.count];
        self.count += 1;
        thread.number = number;
        // It may have stopped for a signal, and not for us.
        thread.signal = if status >> 16 == 0 { libc::WSTOPSIG(status) as usize } else { 0 };
        let (general, vectors) = thread.registers.split_at_mut(34);
        read_registers(number, 1, general)?;
        #[cfg(target_arch = "x86_64")]
        resume_wait(number, general);
        read_registers(number, 2, vectors)?;
        let mut pointers = [general[19], general[21]];
        if cfg!(target_arch = "aarch64") {
            pointers[0] = general[31];
            read_registers(number, 0x401, &mut pointers[1..])?;
        }
        [thread.stack_pointer, thread.thread_pointer] = pointers.map(Addr::new);
        Some(())
    }

    /// Stops each thread that is listed and still runs.
    fn stop_listed(&mut self) -> Option<()> {
        let (mut room, mut has_caller) = ([0_u8; 4096], false);
        // SAFETY: takes no pointers.
        unsafe { syscall(libc::SYS_lseek, [self.tasks.0, 0, libc::SEEK_SET as usize]) }.ok()?;
        loop {
            let arguments = [self.tasks.0, room.as_mut_ptr().expose_provenance(), room.len()];
            // SAFETY: the kernel writes at most `room`.
            let len = unsafe { syscall(libc::SYS_getdents64, arguments) }.ok()?;
            let mut entries = room.get(..len)?;
            if entries.is_empty() {
                // Otherwise this /proc is another namespace's.
                return has_caller.then_some(());
            }
            while let Some(&[low, high]) = entries.get(16..18) {
                let entry = entries.split_off(..u16::from_ne_bytes([low, high]).into())?;
                let name = entry.get(19..)?.split(|&byte| byte == 0).next()?;
                let Ok(number) = str::from_utf8(name).ok()?.parse() else { continue };
                has_caller |= number == self.caller;
                let is_stopped = self.threads[..self.count].iter().any(|it| it.number == number);
                if number != self.caller && !is_stopped {
                    self.stop(number)?;
                }
            }
        }
    }

    /// Goes round until none is new, as a thread may start another until it is stopped.
    fn stop_all(&mut self) -> Option<()> {
        loop {
            let before = self.count;
            self.stop_listed()?;
            if self.count == before {
                return Some(());
            }
        }
    }
}

extern "C" fn help(helper: *mut c_void) -> c_int {
    // SAFETY: its maker sleeps until this has ended.
    let helper = unsafe { &mut *helper.cast::<Helper<'_>>() };
    if helper.stop_all().is_some() {
        (helper.work)(&helper.threads[..helper.count]);
        helper.has_worked = true;
    }
    for thread in &helper.threads[..helper.count] {
        let _ = trace(DETACH, thread.number, 0, thread.signal);
    }
    0
}

/// Runs `work` on `stack` while all other threads stand still. False if they could not be stopped, or
/// are more than `threads` has room for.
///
/// # Safety
/// Nothing else uses `stack`, and `work` waits for no lock.
pub unsafe fn with_others_stopped(
    stack: Span,
    threads: &mut [StoppedThread],
    work: &mut dyn FnMut(&[StoppedThread]),
) -> bool {
    let Ok(tasks) = File::open(c"/proc/self/task", libc::O_DIRECTORY) else { return false };
    let (process, caller) = (process_number(), thread_number());
    let mut helper = Helper { process, caller, tasks, threads, count: 0, work, has_worked: false };
    // None of the program's handlers may run in the helper.
    let mask = change_mask(libc::SIG_SETMASK, u64::MAX);
    // SAFETY: the helper has a stack of its own, and this thread sleeps until it has ended.
    unsafe {
        // Under Yama, this lets our descendants trace us.
        let allow = |tracer| syscall(libc::SYS_prctl, [libc::PR_SET_PTRACER as usize, tracer]);
        let _ = allow(process as usize);
        let flags = libc::CLONE_VM | libc::CLONE_VFORK | libc::CLONE_UNTRACED;
        let child = libc::clone(help, stack.end().ptr(), flags, (&raw mut helper).cast());
        if child > 0 {
            let _ = syscall(libc::SYS_wait4, [child as usize, 0, libc::__WALL as usize]);
        }
        let _ = allow(0);
    }
    change_mask(libc::SIG_SETMASK, mask);
    helper.has_worked
}

/// An address on the first thread's stack.
pub fn on_main_stack() -> Addr {
    Addr::new(super::auxiliary_value(libc::AT_RANDOM))
}

/// The code of the C library's `exit`, which only passes its argument on.
pub fn exit_code() -> Span {
    Span::new(Addr::of(libc::exit as *const ()), 48)
}
