//! The functions that are watched. None is an IFUNC, takes more than six arguments, or cares who
//! calls it. Those that the C library lacks are passed over.

use super::pointers::Pointer::{self, *};
use super::{Failure, Watched};
use crate::copies::check::Access::{Read, Write};
use core::ffi::c_int;
use core::sync::atomic::AtomicUsize;
use libc::{epoll_event, itimerspec, pollfd, rlimit, rusage, stat, timespec};

const fn takes<T>(place: u8) -> Pointer {
    Fixed(place, Read, size_of::<T>() as u16)
}

const fn fills<T>(place: u8) -> Pointer {
    Fixed(place, Write, size_of::<T>() as u16)
}

const POLLED: Pointer = Items(0, Write, 1, size_of::<pollfd>() as u8);
const EVENTS: Pointer = Items(1, Write, 2, size_of::<epoll_event>() as u8);

macro_rules! table {
    ($($($name:ident)+: $failure:ident $pointers:tt;)*) => {
        pub const LEN: usize = [$($(stringify!($name),)+)*].len();

        /// Shows `visit` each function, the place for its next definition, and its wrapper.
        pub fn each(visit: &mut dyn FnMut(&'static Watched, &AtomicUsize, usize)) {$($({
            static WATCHED: Watched = Watched::new(stringify!($name), Failure::$failure, &$pointers);
            static NEXT: AtomicUsize = AtomicUsize::new(0);

            unsafe extern "C" fn wrapper(a: usize, b: usize, c: usize, d: usize, e: usize, f: usize) -> usize {
                // SAFETY: the C function's contract.
                unsafe { WATCHED.call(&NEXT, &[a, b, c, d, e, f]) }
            }
            visit(&WATCHED, &NEXT, wrapper as *const () as usize);
        })+)*}
    };
}

table! {
    poll __poll_chk ppoll __ppoll_chk: MinusOne [POLLED];
    select pselect: MinusOne [Set(1), Set(2), Set(3)];
    epoll_wait epoll_pwait epoll_pwait2: MinusOne [EVENTS];
    epoll_ctl: MinusOne [takes::<epoll_event>(3)];

    open open64 __open_2 __open64_2 creat creat64 access euidaccess eaccess: MinusOne [Text(0)];
    unlink remove mkdir rmdir mkfifo chdir chroot chmod chown lchown: MinusOne [Text(0)];
    truncate truncate64 utime utimes: MinusOne [Text(0)];
    openat openat64 __openat_2 __openat64_2 faccessat unlinkat mkdirat: MinusOne [Text(1)];
    fchmodat fchownat inotify_add_watch: MinusOne [Text(1)];
    utimensat: MinusOne [Text(1), takes::<[timespec; 2]>(2)];
    fopen fopen64 freopen freopen64: Null [Text(0)];
    rename link symlink: MinusOne [Text(0), Text(1)];
    renameat renameat2 linkat: MinusOne [Text(1), Text(3)];
    symlinkat: MinusOne [Text(0), Text(2)];
    readlink __readlink_chk: MinusOne [Text(0), Bytes(1, Write, 2)];
    readlinkat __readlinkat_chk: MinusOne [Text(1), Bytes(2, Write, 3)];
    getcwd __getcwd_chk: Null [Bytes(0, Write, 1)];

    stat stat64 lstat lstat64: MinusOne [Text(0), fills::<stat>(1)];
    fstat fstat64: MinusOne [fills::<stat>(1)];
    fstatat fstatat64 __xstat __xstat64 __lxstat __lxstat64: MinusOne [Text(1), fills::<stat>(2)];
    __fxstat __fxstat64: MinusOne [fills::<stat>(2)];
    __fxstatat __fxstatat64: MinusOne [Text(2), fills::<stat>(3)];
    statx: MinusOne [Text(1), fills::<libc::statx>(4)];
    statfs statfs64: MinusOne [Text(0), fills::<libc::statfs>(1)];
    fstatfs fstatfs64: MinusOne [fills::<libc::statfs>(1)];
    statvfs statvfs64: MinusOne [Text(0)];

    execve execvpe: MinusOne [Text(0), Texts(1), Texts(2)];
    execv execvp: MinusOne [Text(0), Texts(1)];
    posix_spawn posix_spawnp: Number [Text(1), Texts(4), Texts(5)];
    wait: MinusOne [fills::<c_int>(0)];
    waitpid: MinusOne [fills::<c_int>(1)];
    wait4: MinusOne [fills::<c_int>(1), fills::<rusage>(3)];
    getrusage: MinusOne [fills::<rusage>(1)];
    getrlimit getrlimit64: MinusOne [fills::<rlimit>(1)];
    setrlimit setrlimit64: MinusOne [takes::<rlimit>(1)];
    uname: MinusOne [fills::<libc::utsname>(0)];

    pipe pipe2: MinusOne [fills::<[c_int; 2]>(0)];
    nanosleep: MinusOne [takes::<timespec>(0), fills::<timespec>(1)];
    clock_nanosleep: Number [takes::<timespec>(2), fills::<timespec>(3)];
    timerfd_settime: MinusOne [takes::<itimerspec>(2), fills::<itimerspec>(3)];
    getrandom getentropy: MinusOne [Bytes(0, Write, 1)];
    ioctl: MinusOne [Control(2)];

    socketpair: MinusOne [fills::<[c_int; 2]>(3)];
    connect bind: MinusOne [Items(1, Read, 2, 1)];
    accept accept4 getsockname getpeername: MinusOne [Room(1)];
    getsockopt: MinusOne [Room(3)];
    setsockopt: MinusOne [Items(3, Read, 4, 1)];

    // The source of a `write` or `send` is checked before the call.
    read __read_chk pread pread64 __pread_chk __pread64_chk: MinusOne [Bytes(1, Write, 2)];
    recv __recv_chk getdents64: MinusOne [Bytes(1, Write, 2)];
    recvfrom: MinusOne [Bytes(1, Write, 2), Room(4)];
    sendto: MinusOne [Items(4, Read, 5, 1)];
    readv preadv preadv64 preadv2 preadv64v2: MinusOne [Buffers(1, Write)];
    writev pwritev pwritev64 pwritev2 pwritev64v2: MinusOne [Buffers(1, Read)];
    recvmsg: MinusOne [Message(1, Write)];
    sendmsg: MinusOne [Message(1, Read)];
}
