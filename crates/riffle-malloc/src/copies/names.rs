//! The functions that are checked. `build.rs` reads this file too.

/// The C library's functions that the shared library exports, each with a check in front.
#[rustfmt::skip]
pub const CHECKED: &[&str] = &[
    "memcpy", "memmove", "mempcpy", "memset", "explicit_bzero", "bzero", "bcopy", "memccpy",
    "__memcpy_chk", "__memmove_chk", "__mempcpy_chk", "__memset_chk", "__explicit_bzero_chk",
    "wmemcpy", "wmemmove", "wmempcpy", "wmemset",
    "__wmemcpy_chk", "__wmemmove_chk", "__wmempcpy_chk", "__wmemset_chk",

    "strcpy", "stpcpy", "strncpy", "stpncpy", "strcat", "strncat",
    "__strcpy_chk", "__stpcpy_chk", "__strncpy_chk", "__stpncpy_chk", "__strcat_chk", "__strncat_chk",
    "wcscpy", "wcpcpy", "wcsncpy", "wcpncpy", "wcscat", "wcsncat",
    "__wcscpy_chk", "__wcpcpy_chk", "__wcsncpy_chk", "__wcpncpy_chk", "__wcscat_chk", "__wcsncat_chk",

    "sprintf", "snprintf", "swprintf", "vsprintf", "vsnprintf", "vswprintf",
    "__sprintf_chk", "__snprintf_chk", "__swprintf_chk",
    "__vsprintf_chk", "__vsnprintf_chk", "__vswprintf_chk",

    "write", "pwrite", "pwrite64", "send", "sendto", "fwrite", "fwrite_unlocked",
    "read", "pread", "pread64", "recv", "recvfrom", "fread", "fread_unlocked",
    "__read_chk", "__pread_chk", "__pread64_chk", "__recv_chk", "__recvfrom_chk",
    "__fread_chk", "__fread_unlocked_chk",

    "writev", "pwritev", "pwritev64", "pwritev2", "pwritev64v2", "sendmsg",
    "readv", "preadv", "preadv64", "preadv2", "preadv64v2", "recvmsg",

    "fgets", "fgets_unlocked", "readlink", "readlinkat", "getcwd", "strftime",
    "__fgets_chk", "__fgets_unlocked_chk", "__readlink_chk", "__readlinkat_chk", "__getcwd_chk",

    "strlcpy", "strlcat", "memset_explicit", "__strlcpy_chk", "__strlcat_chk", "__memset_explicit_chk",
];

/// Those of them that the compiler and the heap call from inside the library.
pub const USED_INSIDE: [&str; 3] = ["memcpy", "memmove", "memset"];
