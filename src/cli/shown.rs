//! The items of a derivation that each format needs.

use chartwell::formats::Format;
use chartwell::{Diagnostic, Program, Signature};

use super::Done;

const WORD: &str = "word(W, I, J)";

/// The patterns of `--show`, or else the format's own, and those that the format needs besides.
pub fn patterns<'a>(format: Format, show: &'a [String], program: &Program) -> Done<Vec<&'a str>> {
    let mut patterns: Vec<&str> = show.iter().map(String::as_str).collect();
    // The first of the defaults that the program has is taken.
    let (defaults, besides): (&[&str], &[&str]) = match format {
        Format::Conll => (&["label(T, I)", "segment(T, I, K)"], &[WORD]),
        Format::Conllu => (&["head(H, D)", "deprel(L, D)"], &["head(H, D)", "deprel(L, D)", WORD]),
        Format::Tree | Format::SvgTree => (&["phrase(Label, I, K)", "phrase(Label, Context, I, K)"], &[WORD]),
        Format::Words => (&[WORD], &[WORD]),
        Format::Links => (&["link(I, J)"], &[]),
        Format::Alignment => (&["link(I, J)"], &["link(I, J)", "deletion(I, J)", "insertion(I, J)"]),
        _ => return Ok(patterns),
    };
    let signatures = program.signatures();
    let exists = |pattern: &&str| signatures.contains(&signature(pattern));
    if patterns.is_empty() {
        let Some(default) = defaults.iter().copied().find(exists) else {
            let error =
                Diagnostic::error(format!("this format shows {}, which the program does not have", defaults[0]));
            return Err(error.help("name a predicate of that shape with --show").into());
        };
        patterns.push(default);
    }
    // In a lattice, only the derivation knows which words are meant.
    patterns.extend(besides.iter().copied().filter(exists));
    Ok(patterns)
}

/// Whether some pattern has the shape of `segment(T, I, K)`, and none that of `label(T, I)`.
pub fn are_spans(patterns: &[&str]) -> bool {
    let has_arity =
        |arity| patterns.iter().map(|pattern| signature(pattern)).any(|s| s.arity == arity && *s.name != *"word");
    has_arity(3) && !has_arity(2)
}

/// That of a pattern whose arguments hold no commas.
fn signature(pattern: &str) -> Signature {
    let (name, args) = pattern.split_once('(').unwrap_or((pattern, ""));
    Signature::new(name.trim(), args.split_terminator(',').count())
}
