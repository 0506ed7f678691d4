//! Context-free grammars: NLTK's `S -> NP VP [0.5] | 'go' [0.5]`, and `weight TAB lhs TAB rhs`.

mod nltk;

use hashbrown::{HashMap, HashSet};

use super::cells::{Constants, note_odd_spaces, number, push_row, quote, relation};
use super::source::Source;
use crate::base::error::{Diagnostic, Result};
use crate::data::facts::Facts;
use crate::data::term::{Item, Term};

struct Production {
    lhs: Term,
    rhs: Vec<Term>,
    weight: Option<Term>,
    line: u32,
}

pub(crate) fn read(source: &Source) -> Result<Facts> {
    let (productions, root) = if is_nltk(source)? { nltk::read(source)? } else { read_weighted(source)? };
    let Some(first) = productions.first() else {
        return Err(Diagnostic::error(format!("the grammar {} has no rules", source.name)).into());
    };
    let root = root.unwrap_or_else(|| first.lhs.clone());
    check(source, &productions, &root)?;
    let mut rules = relation(source, "production", 2);
    let repeats = repeats(&productions);
    for (Production { lhs, rhs, weight, line }, _) in productions.into_iter().zip(repeats).filter(|(_, repeat)| !repeat)
    {
        push_row(&mut rules, [lhs, Term::List(rhs.into())], weight.unwrap_or(Term::Bool(true)), line);
    }
    let mut facts = Facts { relations: vec![rules], ..Facts::new() };
    facts.add("root", [root], true);
    Ok(facts)
}

/// Which rules to leave out. The weights of a repeated rule add up, but a rule without one is there or not.
fn repeats(productions: &[Production]) -> Vec<bool> {
    let mut seen = HashSet::with_capacity(productions.len());
    productions.iter().map(|p| p.weight.is_none() && !seen.insert((&p.lhs, &p.rhs))).collect()
}

fn check(source: &Source, productions: &[Production], root: &Term) -> Result<()> {
    let first = &productions[0];
    let defined: HashSet<&Term> = productions.iter().map(|p| &p.lhs).collect();
    if !defined.contains(root) {
        let message = format!("{} has no rule for its start symbol {}", source.name, quote(&root.spelling()));
        return Err(Diagnostic::error(message).help(format!("add one that leads to {}", first.lhs.spelling())).into());
    }
    let mut symbols = productions.iter().flat_map(|p| p.rhs.iter().map(|symbol| (symbol, p.line)));
    if let Some((symbol, line)) = symbols.find(|(s, _)| !matches!(s, Term::Compound(_)) && !defined.contains(s)) {
        let warning = Diagnostic::warning(format!("the nonterminal {} has no rule", quote(&symbol.spelling())));
        source.note(warning.at(source.place(line)).help("a word needs quotes"));
    }
    if let Some(odd) = productions.iter().find(|p| p.weight.is_some() != first.weight.is_some()) {
        let error = source.error(odd.line, "some rules have a weight and some have none");
        return Err(error.help("give each alternative its own, as in A -> B [0.4] | C [0.6]").into());
    }
    Ok(())
}

fn terminal(word: Term) -> Term {
    Item::new("token", [word]).into()
}

fn is_nltk(source: &Source) -> Result<bool> {
    let mut lines = source.lines();
    while let Some(line) = lines.next_filled()? {
        let text = line.text.trim();
        if !text.starts_with('#') {
            let weighted = text.split_ascii_whitespace().next().and_then(Term::number).is_some();
            let arrow = nltk::split_rule(text).is_some_and(|(lhs, _)| !lhs.contains([' ', '\t']));
            return Ok(arrow || text.starts_with('%') || (!weighted && source.extension() != "gr"));
        }
    }
    Ok(true)
}

/// The `.gr` format, in which a terminal is a symbol that has no rule.
fn read_weighted(source: &Source) -> Result<(Vec<Production>, Option<Term>)> {
    let mut lines = source.lines();
    let mut constants = Constants::new();
    let mut productions = Vec::new();
    while let Some(line) = lines.next_filled()? {
        note_odd_spaces(source, line);
        let mut fields = without_comment(line.text).split_ascii_whitespace();
        let Some(weight) = fields.next().filter(|field| !field.starts_with('#')) else { continue };
        let weight = Some(number(source, line.number, weight, "weight")?);
        let lhs = fields.next().ok_or_else(|| source.error(line.number, "this rule has only a weight"))?;
        let lhs = constants.get(lhs);
        let rhs = fields.map(|symbol| constants.get(symbol)).collect();
        productions.push(Production { lhs, rhs, weight, line: line.number });
    }
    // Treebank grammars have rules like `, -> ,`. If the symbol has no other rule, the right side must be the word.
    let mut only_itself: HashMap<Term, bool> = HashMap::new();
    for p in &productions {
        *only_itself.entry(p.lhs.clone()).or_insert(true) &= p.rhs == std::slice::from_ref(&p.lhs);
    }
    let hash = Term::from("#");
    if let Some(p) =
        productions.iter().find(|p| !only_itself.contains_key(&hash) && p.rhs.iter().skip(1).any(|s| *s == hash))
    {
        let warning = Diagnostic::warning("`#` in this rule was read as a word").at(source.place(p.line));
        source.note(warning.help("a comment after a rule follows a tab or two spaces"));
    }
    for Production { lhs, rhs, .. } in &mut productions {
        for symbol in rhs {
            if only_itself.get(symbol).is_none_or(|&lexical| lexical && symbol == lhs) {
                *symbol = terminal(symbol.clone());
            }
        }
    }
    Ok((productions, Some("ROOT".into())))
}

/// `#` is also a word and a tag, so a comment must be set apart, after the first symbol of the right side.
fn without_comment(text: &str) -> &str {
    let mut marks = text.match_indices('#').map(|(at, _)| &text[..at]);
    let set_apart = |before: &&str| before.ends_with('\t') || before.ends_with("  ");
    marks
        .by_ref()
        .filter(set_apart)
        .take(4)
        .find(|before| before.split_ascii_whitespace().nth(2).is_some())
        .unwrap_or(text)
}

#[cfg(test)]
mod tests {
    use crate::formats::ReadOptions;
    use crate::formats::testing::{assert_fails, items, read_with};

    fn read(text: &str) -> String {
        let (rules, _) = read_with("g", text, &ReadOptions::default(), |source| Ok(items(&super::read(source)?)));
        rules.replace("production", "").replace('"', "")
    }

    #[test]
    fn nltk_rules_have_alternatives_and_may_be_empty() {
        assert_eq!(
            read("# a comment\nA -> 'A' A [0.25] | [0.75] # another\n%start S\nS->A \\\n \"it's|#\" [1]"),
            "(A, [&token(A), A])=0.25 (A, [])=0.75 (S, [A, &token(it's|#)])=1 root(S)"
        );
        assert_eq!(read("S -> 'a' | 'a'\n  | S S"), "(S, [&token(a)]) (S, [S, S]) root(S)");
    }

    #[test]
    fn a_symbol_with_a_rule_is_a_nonterminal_however_it_is_spelled() {
        let printed = r#"Grammar with 5 productions (start state = S)
            # -> '#' [1.0]
            S -> # NP|<''--RRB-> [1.0]
            NP|<''--RRB-> -> '' N' [1e-05]
            '' -> "''" [1.0]
            N' -> '1\\/2' 'it\'s"' '\xa0' [1.0]"#;
        let expected = "(#, [&token(#)])=1.0 (S, [#, NP|<''--RRB->])=1.0 (NP|<''--RRB->, ['', N'])=1.0e-5 \
            ('', [&token('')])=1.0 (N', [&token(1\\\\/2), &token(it's\\), &token(\u{a0})])=1.0 root(S)";
        assert_eq!(read(printed), expected);
    }

    #[test]
    fn nltk_needs_no_space_before_a_quote_and_keeps_its_comments() {
        assert_eq!(read("S -> A'b'|A'c d'\nA -> ''"), "(S, [A, &token(b)]) (S, [A, &token(c d)]) (A, []) root(S)");
        assert_eq!(read("# -> means 'rewrites\n# -> S\nS -> 'a' # or S"), "(S, [&token(a)]) root(S)");
        assert_eq!(read(r"S -> '\' | '\\'"), r"(S, [&token(\\)]) (S, [&token(\\\\)]) root(S)");
    }

    #[test]
    fn a_weighted_symbol_without_a_rule_is_a_word() {
        assert_eq!(
            read("# a comment\n1\tROOT\tN # 3\t# why\n0.5\tN\t->\n1\t#\t#\n0.5\tN\t"),
            "(ROOT, [N, #, &token(3)])=1 (N, [&token(->)])=0.5 (#, [&token(#)])=1 (N, [])=0.5 root(ROOT)"
        );
    }

    #[test]
    fn a_wrong_rule_names_its_line() {
        for (text, cause) in [
            ("S -> 'a'\nS -> 'b", "never closed"),
            ("S -> 'a'\nS 'b'", "not a context-free rule"),
            ("S -> 'a' [1]\nS -> 'b'", "some have none"),
            ("S -> A\nA -> B[NUM=pl]", "feature grammar"),
            ("% start S\nS[+Q] -> A", "feature grammar"),
            ("S -> A [1]\nA -> B [half]", "not a number"),
            ("S -> A\nA -> ‘a’", "typographic"),
            ("1\tROOT\ta\nROOT\tb", "not a number"),
        ] {
            assert_fails(&read(text), 2, cause);
        }
    }
}
