//! The `cargo fuzz` target. `CHARTWELL_PARSER` names the parser, so that one build serves them all.

#![no_main]

use std::sync::LazyLock;

static PARSER: LazyLock<String> = LazyLock::new(|| std::env::var("CHARTWELL_PARSER").expect("fuzz/run sets the parser"));

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    chartwell::fuzzing::parse(&PARSER, bytes);
});
