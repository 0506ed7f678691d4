//! The commands that describe the tool itself.

use std::io::{self, Write};

use super::Done;

pub fn list() -> Done {
    let width = chartwell::builtin_programs().map(|(name, _)| name.len()).max().unwrap_or(0);
    let mut out = io::stdout().lock();
    for (name, text) in chartwell::builtin_programs() {
        writeln!(out, "std:{name:width$}  {}", summary(text))?;
    }
    Ok(())
}

/// The first sentence of a program's opening comment.
fn summary(text: &str) -> String {
    let header: Vec<&str> = text.lines().map_while(|line| line.strip_prefix("% ")).collect();
    let header = header.join(" ");
    header.split(". ").next().unwrap_or_default().trim_end_matches('.').to_string()
}

pub fn show(name: &str) -> Done {
    Ok(io::stdout().write_all(chartwell::builtin_program(name)?.as_bytes())?)
}

pub fn completions(shell: clap_complete::Shell, command: &mut clap::Command) -> Done {
    // The generator panics if its output is closed, so it writes to memory.
    let mut script = Vec::new();
    clap_complete::generate(shell, command, "chartwell", &mut script);
    Ok(io::stdout().write_all(&script)?)
}
