//! The commands that describe the tool itself.

use std::io::{self, Write};

use super::Done;

/// The programs that a user runs, by topic.
const TOPICS: [(&str, &str); 9] = [
    ("Parsing", "parse cky earley eisner pcfg treebank treebank/max-recall dependency"),
    (
        "Tagging and chunking",
        "forward hmm crf semi-crf tagging/joint tagging/conditional chunking/hmm chunking/crf chunking/memm \
         chunking/pseudolikelihood chunking/m-estimator",
    ),
    (
        "Learning without labels",
        "tagging/hmm tagging/contrastive parsing/contrastive ccm dmv bilingual bilingual/monolingual align classes",
    ),
    ("Language models and generators", "ngram arpa generate/ngram generate/hmm generate/pcfg"),
    ("Classifiers", "logistic classifier"),
    ("Sequences and speech", "edit-distance sequence/local sequence/global ctc gaussian-hmm"),
    ("Graphs and automata", "shortest-paths lattice fst/compose fst/distance fst/paths"),
    (
        "Expectations and M-estimation",
        "expectation/automaton expectation/fst expectation/hmm expectation/pcfg expectation/sampled m-estimator",
    ),
    ("Functions to import", "math text"),
];

/// A built-in program, without its `std:`.
#[derive(Clone, Copy)]
struct Listed {
    name: &'static str,
    text: &'static str,
}

impl Listed {
    /// Whether its header has a command that starts with it.
    fn is_run(self) -> bool {
        let programs = self.text.lines().filter_map(|line| line.split_once("chartwell ")?.1.split(' ').nth(1));
        programs.into_iter().any(|program| program.strip_prefix("std:") == Some(self.name))
    }
}

pub fn list(with_parts: bool) -> Done {
    let mut rest: Vec<Listed> = chartwell::builtin_programs().map(|(name, text)| Listed { name, text }).collect();
    let mut groups = Vec::new();
    for (topic, names) in TOPICS {
        let take = |name| rest.iter().position(|program| program.name == name).map(|at| rest.remove(at));
        groups.push((topic, names.split_whitespace().filter_map(take).collect::<Vec<_>>()));
    }
    groups.push(("Others", rest.extract_if(.., |program| program.is_run()).collect()));
    let parts = rest.len();
    if with_parts {
        groups.push(("Parts, variants and features", rest));
    }
    groups.retain(|(_, programs)| !programs.is_empty());

    let width = groups.iter().flat_map(|(_, programs)| programs).map(|program| program.name.len()).max().unwrap_or(0);
    let mut out = io::stdout().lock();
    for (topic, programs) in groups {
        writeln!(out, "{topic}")?;
        for Listed { name, text } in programs {
            writeln!(out, "std:{name:width$}  {}", summary(text))?;
        }
        writeln!(out)?;
    }
    let more = if with_parts { String::new() } else { format!(" `chartwell list --all` adds their {parts} parts.") };
    Ok(writeln!(out, "`chartwell show std:NAME` prints one.{more}")?)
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
