//! Runs the examples in README.md, in docs/ and in the headers of programs/.
//!
//! A page is run from top to bottom in a folder of its own, which holds `examples/`:
//!
//! - A code block whose fence says `file=NAME` is saved under that name.
//! - In a `console` block, each line that starts with `$ ` is run by the shell, and the lines up to the next
//!   one are its standard output (see `fits`). If they start with `error:`, `warning:` or `note:`, they are
//!   its standard error and then its output. It must fail if they start with `error:`, and otherwise succeed.
//! - A `prolog` block must have no syntax error.
//! - A `rust` block is a doc test, if `src/lib.rs` includes its page.
//! - Any other block, such as `sh`, is not run.

use std::fs;

use crate::shell::{Scratch, files, fits, root};

/// The manual shows figures as they are printed, but the last digits of a trained one vary with the order of sums.
const TOLERANCE: f64 = 1e-5;
/// A first reader compares these pages with the screen, so their other figures must agree to the last digit.
const EXACT_PAGES: [&str; 2] = ["README.md", "tutorial.md"];

/// The words on each code block's opening fence, and its text.
fn blocks(page: &str) -> Vec<(Vec<&str>, String)> {
    let mut blocks = Vec::new();
    let mut lines = page.lines();
    while let Some(fence) = lines.find_map(|line| line.strip_prefix("```")) {
        let body = lines.by_ref().take_while(|line| *line != "```");
        blocks.push((fence.split_whitespace().collect(), body.map(|line| format!("{line}\n")).collect()));
    }
    blocks
}

/// The commands of a console block whose results differ from it.
fn replay(scratch: &Scratch, transcript: &str, is_exact: bool) -> Vec<String> {
    let transcript = format!("\n{}", transcript.replace("\\\n", ""));
    let differs = |exchange: &str| {
        let (command, expected) = exchange.split_once('\n').unwrap_or((exchange, ""));
        let ran = scratch.run(&command.replace("cargo run --release --", "chartwell"));
        let diagnostics = ["error:", "warning:", "note:"].iter().any(|label| expected.starts_with(label));
        let actual = if diagnostics { format!("{}{}", ran.stderr, ran.stdout) } else { ran.stdout };
        let is_trained = command.contains(" train ") || command.contains("--model");
        let tolerance = if is_exact && !is_trained { 0.0 } else { TOLERANCE };
        let right = (ran.status == Some(0)) != expected.starts_with("error:") && fits(expected, &actual, tolerance);
        (!right).then(|| format!("$ {command}\nexpected:\n{expected}\nfound:\n{actual}\n{}", ran.stderr))
    };
    transcript.split("\n$ ").skip(1).filter_map(differs).collect()
}

#[test]
fn the_manual_shows_what_happens() {
    let mut failures = Vec::new();
    for page in files(&root().join("docs"), "md").into_iter().chain([root().join("README.md")]) {
        let scratch = Scratch::new();
        let is_exact = EXACT_PAGES.iter().any(|name| page.ends_with(name));
        for (fence, body) in blocks(&fs::read_to_string(&page).unwrap()) {
            let found = match (fence.iter().find_map(|word| word.strip_prefix("file=")), fence.first()) {
                (Some(name), _) => {
                    scratch.write(name, body);
                    continue;
                }
                (_, Some(&"console")) => replay(&scratch, &body, is_exact),
                (_, Some(&"prolog")) => chartwell::Program::new(&body).err().iter().map(ToString::to_string).collect(),
                _ => continue,
            };
            failures.extend(found.iter().map(|failure| format!("{}:\n{failure}", page.display())));
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

#[test]
fn the_commands_in_program_headers_give_results() {
    let mut commands = 0;
    for path in files(&root().join("programs"), "dyna") {
        let scratch = Scratch::new();
        let text = fs::read_to_string(&path).unwrap().replace("\\\n%", "");
        let lines = text.lines().filter_map(|line| line.strip_prefix('%')).map(str::trim);
        for command in lines.filter(|line| line.starts_with("chartwell ") && line.contains("examples/")) {
            let output = scratch.output(command);
            assert!(command.starts_with("chartwell train") || !output.trim().is_empty(), "{command}");
            commands += 1;
        }
    }
    assert!(commands >= 15);
}
