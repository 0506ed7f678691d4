//! Language models: n-grams, generators, classifiers and classes.

mod classes;
mod classifier;
mod generate;
mod ngram;

use serde_json::Value;

use crate::shell::Scratch;

/// What a command prints under `--format json`.
#[track_caller]
fn records(scratch: &Scratch, command: &str) -> Vec<Value> {
    let output = scratch.output(&format!("chartwell {command} --format json"));
    output.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

#[track_caller]
fn values(scratch: &Scratch, command: &str) -> Vec<f64> {
    records(scratch, command).iter().map(|record| record["value"].as_f64().unwrap()).collect()
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64]) {
    assert!(!found.is_empty() && found.len() == expected.len(), "{found:?}\n{expected:?}");
    assert!(found.iter().zip(expected).all(|(x, y)| (x - y).abs() < 1e-9), "{found:?}\n{expected:?}");
}

/// Fails unless `line` makes up the share `probability` of the lines, within four standard errors.
#[track_caller]
fn assert_share(text: &str, line: &str, probability: f64) {
    let total = text.lines().count() as f64;
    let share = text.lines().filter(|other| *other == line).count() as f64 / total;
    let error = (probability * (1.0 - probability) / total).sqrt();
    assert!((share - probability).abs() <= 4.0 * error, "{line:?} has the share {share}, not {probability}");
}

#[track_caller]
fn assert_refused(scratch: &Scratch, command: &str, message: &str) {
    let ran = scratch.run(&format!("chartwell {command}"));
    assert!(matches!(ran.status, Some(1 | 2)) && ran.stderr.contains(message), "{command}\n{ran:?}");
}
