//! Keys that were meant to match, but differ in letter case or in Unicode normalization.

use hashbrown::{HashMap, HashSet};
use unicode_normalization::{UnicodeNormalization, is_nfc};

use super::cells::quote;
use crate::base::error::Diagnostic;
use crate::data::facts::{Facts, Relation};
use crate::data::term::Term;

/// The distinct constants in one argument of one predicate from one file.
struct Column<'a> {
    /// The first relation that has it.
    relation: &'a Relation,
    argument: usize,
    keys: HashSet<&'a str>,
    /// Those that are not in Unicode's composed form.
    decomposed: Vec<&'a str>,
}

/// Warns of tables that fail to join with the rest of `facts` because of how their keys are written, and of a key
/// that one file writes in two ways.
///
/// Give it the loaded tables and the first examples. A difference of case counts only where no key of a column
/// matches as it stands, so that a corpus with both `The` and `the` raises no alarm.
pub fn check_spelling<'a>(facts: impl IntoIterator<Item = &'a Facts>) -> Vec<Diagnostic> {
    let has_text = |r: &&Relation| r.args.iter().any(|term| matches!(term, Term::Text(_) | Term::List(_)));
    let facts: Vec<&Facts> = facts.into_iter().collect();
    let relations: Vec<&Relation> = facts.iter().flat_map(|facts| &facts.relations).filter(has_text).collect();
    let mut warnings = twice_spelled(&facts);
    if relations.len() < 2 || relations.iter().all(|r| r.file.is_none()) {
        return warnings;
    }
    let columns = columns(&relations);
    let mut warned = HashSet::new();
    for table in columns.iter().filter(|column| column.relation.file.is_some()) {
        let others: Vec<&Column> = columns.iter().filter(|other| other.relation.file != table.relation.file).collect();
        let cased = |key: &&&str| key.chars().any(|c| c.is_lowercase() || c.is_uppercase());
        let joins = others.iter().any(|other| table.keys.intersection(&other.keys).any(|key| cased(&key)));
        for other in others {
            let found = unnormalized(table, other).or_else(|| if joins { None } else { miscased(table, other) });
            let mut files = [&table.relation.file, &other.relation.file];
            files.sort();
            if let Some(mismatch) = found.filter(|_| warned.insert(files)) {
                warnings.push(warning(table, other, mismatch));
            }
        }
    }
    warnings
}

/// A warning for each file that has two keys which differ only in Unicode normalization.
fn twice_spelled(all: &[&Facts]) -> Vec<Diagnostic> {
    let mut keys = Vec::new();
    for facts in all {
        for relation in &facts.relations {
            for (at, term) in relation.args.iter().enumerate() {
                if let Some(key) = text(term).filter(|key| !key.is_ascii()) {
                    keys.push((key, *facts, relation, at / relation.signature.arity));
                }
            }
        }
    }
    if keys.iter().all(|(key, ..)| is_nfc(key)) {
        return Vec::new();
    }
    let mut warnings = Vec::new();
    let mut warned = HashSet::new();
    let mut first_spellings = HashMap::new();
    for (key, facts, relation, row) in keys {
        let Some(place) = relation.place(row).or_else(|| facts.place.clone()) else { continue };
        let composed: String = key.nfc().collect();
        let (first, line) = *first_spellings.entry((place.file.clone(), composed)).or_insert((key, place.line));
        if first != key && warned.insert(place.file.clone()) {
            let message = format!(
                "{} here and {} on line {line} are two keys: they differ only in Unicode normalization",
                quote(key),
                quote(first)
            );
            warnings.push(Diagnostic::warning(message).at(place).help("keys are never respelled, so write both alike"));
        }
    }
    warnings
}

/// A constant, or the word in a grammar's `[token(Word)]`.
fn text(term: &Term) -> Option<&str> {
    match term {
        Term::Text(text) => Some(text),
        Term::List(items) => match &items[..] {
            [Term::Compound(item)] => item.args.first().filter(|word| matches!(word, Term::Text(_))).and_then(text),
            _ => None,
        },
        _ => None,
    }
}

fn columns<'a>(relations: &[&'a Relation]) -> Vec<Column<'a>> {
    let mut columns = Vec::new();
    let mut positions = HashMap::new();
    for &relation in relations {
        for argument in 0..relation.signature.arity {
            let at = *positions.entry((&relation.signature, &relation.file, argument)).or_insert_with(|| {
                columns.push(Column { relation, argument, keys: HashSet::new(), decomposed: Vec::new() });
                columns.len() - 1
            });
            for key in relation.args.iter().skip(argument).step_by(relation.signature.arity).filter_map(text) {
                if columns[at].keys.insert(key) && !key.is_ascii() && !is_nfc(key) {
                    columns[at].decomposed.push(key);
                }
            }
        }
    }
    columns.retain(|column| !column.keys.is_empty());
    columns
}

/// A key of the table, the other column's form of it, and what differs.
type Mismatch<'a> = (&'a str, &'a str, &'static str);

/// One such key is enough, since nobody means `é` and `e` with an accent to be different words.
fn unnormalized<'a>(table: &Column<'a>, other: &Column<'a>) -> Option<Mismatch<'a>> {
    let composed_in = |from: &Column<'a>, to: &Column<'a>| {
        let unmatched = from.decomposed.iter().filter(|key| !to.keys.contains(*key));
        let composed = unmatched.filter_map(|key| Some((*key, *to.keys.get(key.nfc().collect::<String>().as_str())?)));
        composed.filter(|(_, composed)| !from.keys.contains(composed)).min()
    };
    let (ours, theirs) = composed_in(table, other).or_else(|| composed_in(other, table).map(|(a, b)| (b, a)))?;
    Some((ours, theirs, "Unicode normalization"))
}

/// Half of the smaller column must match, since a few tags, like `IN` and `TO`, are also words.
fn miscased<'a>(table: &Column<'a>, other: &Column<'a>) -> Option<Mismatch<'a>> {
    let fold = |key: &str| if key.is_ascii() { key.to_ascii_lowercase() } else { key.to_lowercase().nfc().collect() };
    let table_is_smaller = table.keys.len() <= other.keys.len();
    let (small, large) = if table_is_smaller { (table, other) } else { (other, table) };
    let mut folded: HashMap<String, &str> = HashMap::with_capacity(small.keys.len());
    for &key in &small.keys {
        folded.entry(fold(key)).and_modify(|first| *first = key.min(first)).or_insert(key);
    }
    let matches = large.keys.iter().filter_map(|key| Some((*folded.get(&fold(key))?, *key))).filter(|(a, b)| a != b);
    let matches: Vec<(&str, &str)> = matches.collect();
    // Grammars and automata use `A` and `a` for different things.
    let (a, b) = *matches.iter().filter(|(key, _)| key.chars().nth(1).is_some()).min()?;
    let (ours, theirs) = if table_is_smaller { (a, b) } else { (b, a) };
    (2 * matches.len() >= small.keys.len()).then_some((ours, theirs, "letter case"))
}

fn warning(table: &Column, other: &Column, (ours, theirs, difference): Mismatch) -> Diagnostic {
    let relation = table.relation;
    let row = (0..relation.values.len()).find(|&row| text(&relation.row(row)[table.argument]) == Some(ours));
    let message = format!(
        "{} in {} does not match {} in {}: they differ only in {difference}",
        quote(ours),
        relation.signature,
        quote(theirs),
        other.relation.signature
    );
    let help = "keys are never respelled, so write them in the same way in both files";
    Diagnostic::warning(message).at(row.and_then(|row| relation.place(row))).help(help)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::formats::source::Source;
    use crate::formats::{ReadOptions, table};

    fn warnings(dictionary: &str, sentence: &str) -> String {
        let source = Source::memory("f", dictionary, &ReadOptions::default()).unwrap();
        let facts = [table::read(&source, "dict", &[2]).unwrap(), Facts::sentence(sentence.split(' '))];
        check_spelling(&facts).iter().map(Diagnostic::to_string).collect()
    }

    #[test]
    fn a_table_that_joins_with_nothing_is_reported() {
        let warning = warnings(".\t.\nTHE\tD\nDOG\tN\n", "the dog .");
        assert!(
            warning.contains("`DOG` in dict/2") && warning.contains("case") && warning.contains("f:3"),
            "{warning}"
        );
        assert!(warnings("the\tD\ncafe\u{301}\tN\n", "the café").contains("normalization"));
        assert!(warnings("the\tD\ncafé\tN\n", "the cafe\u{301}").contains("f:2"));
    }

    #[test]
    fn two_spellings_in_one_file_are_reported() {
        let warning = warnings("café\tN\nthe\tD\nN\tcafe\u{301}\n", "the");
        assert!(warning.contains("on line 1") && warning.contains("f:3") && warning.contains("normal"), "{warning}");
        assert_eq!(warnings("cafe\u{301}\tN\ncafe\u{301}\tV\nthé\tN\n", "thé"), "");
    }

    #[test]
    fn ordinary_text_raises_no_alarm() {
        assert_eq!(warnings("the\tDT\nto\tTO\ndog\tNN\nran\tVBD\n", "The dog ran to the park"), "");
        assert_eq!(warnings("a\tA\nb\tB\n", "a b"), "");
    }
}
