//! A program with its data, in a form that the engine, the reference and the command line can all be given.

use std::fmt;
use std::fs;
use std::path::Path;

use super::generator::Numbers;
use crate::reference::{Chart, Fact, Value};

/// A failure prints no more facts than this of each set. The files have them all.
const MAX_FACTS_SHOWN: usize = 150;

#[derive(Clone)]
pub struct Input {
    pub name: String,
    pub arity: usize,
    pub is_shared: bool,
    pub holds_weights: bool,
}

#[derive(Clone)]
pub struct Problem {
    pub rules: Vec<String>,
    /// The name and arity of each predicate that the rules define.
    pub derived: Vec<(String, usize)>,
    pub inputs: Vec<Input>,
    pub shared: Vec<Fact>,
    /// With none, the job has no examples, and the shared facts are all.
    pub examples: Vec<Vec<Fact>>,
    pub numbers: Numbers,
}

/// A pattern for every item of a predicate.
pub fn pattern(name: &str, arity: usize) -> String {
    if arity == 0 { name.into() } else { format!("{name}({})", vec!["_"; arity].join(", ")) }
}

impl Problem {
    pub fn program(&self) -> String {
        let inputs: Vec<String> = self.inputs.iter().map(|input| format!("{}/{}", input.name, input.arity)).collect();
        let declaration = if inputs.is_empty() { String::new() } else { format!(":- input {}.\n", inputs.join(", ")) };
        format!("{declaration}{}\n", self.rules.join("\n"))
    }

    pub fn derived_names(&self) -> Vec<&str> {
        self.derived.iter().map(|(name, _)| name.as_str()).collect()
    }

    pub fn derived_patterns(&self) -> Vec<String> {
        self.derived.iter().map(|(name, arity)| pattern(name, *arity)).collect()
    }

    /// The reference's chart for each example.
    pub fn charts(&self) -> Vec<Chart> {
        let inputs: Vec<(&str, usize)> = self.inputs.iter().map(|input| (input.name.as_str(), input.arity)).collect();
        let chart = |own: &[Fact]| Chart::new(&self.program(), &inputs, &[&self.shared, own].concat()).unwrap();
        if self.examples.is_empty() { vec![chart(&[])] } else { self.examples.iter().map(|own| chart(own)).collect() }
    }

    /// Writes the program and its data into a folder, and returns a command that runs them.
    pub fn save(&self, folder: &Path) -> String {
        fs::create_dir_all(folder).unwrap();
        fs::write(folder.join("program.dyna"), self.program()).unwrap();
        let mut command = format!("cd {} && chartwell run program.dyna", folder.display());
        for Input { name, .. } in self.inputs.iter().filter(|input| input.is_shared) {
            let lines: Vec<String> =
                rows(&self.shared, name, Value::to_string).map(|row| row.join("\t") + "\n").collect();
            if !lines.is_empty() {
                fs::write(folder.join(format!("{name}.tsv")), lines.concat()).unwrap();
                command += &format!(" --load {name}={name}.tsv");
            }
        }
        if !self.examples.is_empty() {
            let lines: Vec<String> = self.examples.iter().map(|facts| self.json_line(facts)).collect();
            fs::write(folder.join("examples.jsonl"), lines.concat()).unwrap();
            command += " --each examples.jsonl";
        }
        command
    }

    fn json_line(&self, facts: &[Fact]) -> String {
        let json = |value: &Value| match value.number() {
            Ok(number) if number.is_finite() => value.to_string(),
            _ => format!("\"{value}\""),
        };
        let mut fields = Vec::new();
        for Input { name, .. } in self.inputs.iter().filter(|input| !input.is_shared) {
            let rows: Vec<String> = rows(facts, name, json).map(|row| format!("[{}]", row.join(", "))).collect();
            fields.push(format!("\"{name}\": [{}]", rows.join(", ")));
        }
        format!("{{{}}}\n", fields.join(", "))
    }
}

/// The cells of each row of a table. The value is left out if it is `true`.
fn rows(facts: &[Fact], name: &str, write: impl Fn(&Value) -> String) -> impl Iterator<Item = Vec<String>> {
    facts.iter().filter(move |fact| *fact.item.name == *name).map(move |fact| {
        let value = Some(&fact.value).filter(|&value| *value != Value::Bool(true));
        fact.item.args.iter().chain(value).map(&write).collect()
    })
}

impl fmt::Display for Problem {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}", self.program())?;
        write_facts(f, "shared", &self.shared)?;
        for (number, facts) in self.examples.iter().enumerate() {
            write_facts(f, &format!("example {number}"), facts)?;
        }
        Ok(())
    }
}

fn write_facts(f: &mut fmt::Formatter<'_>, title: &str, facts: &[Fact]) -> fmt::Result {
    writeln!(f, "% {title}")?;
    for fact in facts.iter().take(MAX_FACTS_SHOWN) {
        write!(f, "{} = {}.  ", fact.item, fact.value)?;
    }
    if facts.len() > MAX_FACTS_SHOWN {
        write!(f, "% and {} more", facts.len() - MAX_FACTS_SHOWN)?;
    }
    writeln!(f)
}
