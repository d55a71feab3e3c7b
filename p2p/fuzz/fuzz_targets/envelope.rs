#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| holdfast_p2p::fuzzing::envelope(bytes));
