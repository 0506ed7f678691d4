//! Back-off n-gram models in the ARPA format.

use smallvec::SmallVec;

use super::cells::{Constants, number, push_row, quote, relation};
use super::lines::Lines;
use super::source::Source;
use crate::base::error::{Diagnostic, Result};
use crate::data::facts::Facts;
use crate::data::term::Term;

pub(crate) fn read(source: &Source) -> Result<Facts> {
    let mut lines = source.lines();
    let promised = read_counts(&mut lines)?;
    let mut ngrams = relation(source, "ngram", 2);
    let mut backoffs = relation(source, "backoff", 1);
    let mut constants = Constants::new();
    let mut context = std::sync::Arc::<[Term]>::from([]);
    for (order, &count) in (1..).zip(&promised) {
        let heading = expect(&lines, &format!("\\{order}-grams:"))?;
        let before = ngrams.values.len();
        while let Some(line) = lines.next_filled()?.filter(|line| !line.text.trim_start().starts_with('\\')) {
            let fields: SmallVec<[&str; 8]> = line.text.split_ascii_whitespace().collect();
            if !(order + 1..=order + 2).contains(&fields.len()) {
                let message = format!("a {order}-gram is a log probability, its words and perhaps a back-off weight");
                return Err(source.error(line.number, message).into());
            }
            let words: SmallVec<[Term; 6]> = fields[1..=order].iter().map(|word| constants.get(word)).collect();
            if *context != words[..order - 1] {
                context = words[..order - 1].into();
            }
            let value = number(source, line.number, fields[0], "log probability")?;
            push_row(&mut ngrams, [Term::List(context.clone()), words[order - 1].clone()], value, line.number);
            if let Some(weight) = fields.get(order + 1) {
                let weight = number(source, line.number, weight, "back-off weight")?;
                push_row(&mut backoffs, [Term::List(words[..].into())], weight, line.number);
            }
        }
        let found = ngrams.values.len() - before;
        if found != count {
            let message = format!("the header promises {count} {order}-grams, but this section has {found}");
            return Err(source.error(heading, message).help("if the file is whole, correct the header").into());
        }
    }
    expect(&lines, "\\end\\")?;
    let mut facts = Facts { relations: vec![ngrams, backoffs], ..Facts::new() };
    facts.add("ngram_order", [], promised.len() as i64);
    Ok(facts)
}

/// Reads the header, and stops on the line after it.
fn read_counts(lines: &mut Lines) -> Result<Vec<usize>> {
    let source = lines.source;
    let not_arpa = || Diagnostic::error(format!("{} is not an ARPA model: it has no \\data\\ line", source.name));
    while lines.next()?.ok_or_else(not_arpa)?.text.trim() != "\\data\\" {}
    let mut counts = Vec::new();
    while let Some(line) = lines.next_filled()? {
        let entry = line.text.trim().strip_prefix("ngram").and_then(|rest| rest.split_once('='));
        match entry.map(|(order, count)| (order.trim().parse::<usize>(), count.trim().parse())) {
            Some((Ok(order), Ok(count))) if order == counts.len() + 1 => counts.push(count),
            None if !counts.is_empty() => break,
            _ => return Err(source.error(line.number, format!("expected `ngram {}=COUNT`", counts.len() + 1)).into()),
        }
    }
    Ok(counts)
}

/// Checks that the current line is `heading`, and returns its number.
fn expect(lines: &Lines, heading: &str) -> Result<u32> {
    let line = lines.current();
    let message = match line.text.trim() {
        text if text == heading => return Ok(line.number),
        "" => format!("the file is cut short before {heading}"),
        text => format!("expected {heading}, but found {}", quote(text)),
    };
    Err(lines.source.error(line.number, message).into())
}

#[cfg(test)]
mod tests {
    use crate::formats::ReadOptions;
    use crate::formats::testing::{assert_fails, items, read_with};

    const MODEL: &str = "made by hand\n\\data\\\nngram 1=2\nngram 2=1\n\n\\1-grams:\n-1 a -0.5\n-2\t3\n\n\\2-grams:\n-0.25 a 3\n\\end\\\n";

    fn read(text: &str) -> String {
        read_with("f", text, &ReadOptions::default(), |source| Ok(items(&super::read(source)?))).0
    }

    #[test]
    fn a_word_may_be_a_number() {
        let expected = r#"ngram([], "a")=-1 ngram([], 3)=-2 ngram(["a"], 3)=-0.25 backoff(["a"])=-0.5 ngram_order=2"#;
        assert_eq!(read(MODEL), expected);
    }

    #[test]
    fn a_damaged_model_is_refused() {
        assert_fails(&read(&MODEL.replace("\\end\\\n", "")), 11, "cut short");
        assert_fails(&read(&MODEL.replace("-2\t3\n", "")), 6, "promises 2 1-grams");
        assert_fails(&read(&MODEL.replace("a 3", "a")), 11, "2-gram");
    }
}
