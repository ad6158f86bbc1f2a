//! The program that hands libFuzzer's inputs to [`baton_fuzz::checkpoint`].

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| baton_fuzz::checkpoint(input));
