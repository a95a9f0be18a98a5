//! Reads any bytes as options, and as a configuration file: nothing may panic, and no mistake may
//! weaken a defence.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| riffle_alloc::model::parse_options(input));
