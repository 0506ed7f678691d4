//! Every parser behind one function, for the seeded mutation tests here and for `cargo fuzz` in `fuzz/`.

use super::source::Source;
use crate::base::error::Result;
use crate::data::facts::{Examples, Facts, Signature};
use crate::formats::{self, Corpus, CorpusFormat, ReadOptions};
use crate::score::{self, Metric};
use crate::syntax;

/// Gives `bytes` to a parser, and returns whether it takes them. Each parser has a folder in `fuzz/seeds`.
///
/// It panics on a result that is not well formed, and on reading that does not end.
pub fn parse(parser: &str, bytes: &[u8]) -> bool {
    let outcome = Source::memory("input", bytes, &ReadOptions::default()).and_then(|source| read(parser, source));
    outcome.inspect_err(|error| assert!(error.to_string().starts_with("error"))).is_ok()
}

fn read(parser: &str, source: Source) -> Result<()> {
    let facts = match parser {
        "rules" => return rules(&formats::text(&source)?),
        "table" => {
            let [first, others @ ..] =
                [&[2][..], &[0], &[1, 3]].map(|arities| formats::table::read(&source, "t", arities));
            others.iter().flatten().for_each(check);
            first?
        }
        "matrix" | "npy" => {
            let [first, others @ ..] =
                [&[][..], &[1], &[2]].map(|arities| formats::matrix::read(&source, "m", arities));
            others.iter().flatten().for_each(check);
            first?
        }
        "attachments" => return score::against_itself(Metric::Attachments, &source),
        "wer" => return score::against_itself(Metric::WordErrors, &source),
        "grammar" => formats::grammar::read(&source)?,
        "arpa" => formats::arpa::read(&source)?,
        "automaton" => formats::automaton::read(&source, "m", &[Signature::new("m_arc", 4)], [None; 2])?,
        "symbols" => {
            let table = formats::automaton::Symbols::read(&source)?;
            let automaton = Source::memory("automaton", "0 1 1 a\n1 2 0 b 0.5\n2\n", &source.options)?;
            formats::automaton::read(&automaton, "m", &[Signature::new("m_input_epsilon", 1)], [Some(&table); 2])?
        }
        "columns" => return corpus(source, CorpusFormat::Columns(vec!["word".into(), "tag".into()])),
        _ => return corpus(source, parser.parse().expect("the name of a parser")),
    };
    check(&facts);
    formats::check_spelling([&facts, &Facts::sentence(["THE", "cafe\u{301}"])]);
    Ok(())
}

fn rules(text: &str) -> Result<()> {
    // A mutated path could name any file on the machine.
    if text.split("import").skip(1).any(|rest| !rest.starts_with(" \"std:")) {
        return Ok(());
    }
    let _ = syntax::parse_query(text).map_err(|error| error.to_string());
    syntax::parse_text(text).map(drop)
}

fn corpus(source: Source, format: CorpusFormat) -> Result<()> {
    let most = formats::text(&source).map_or(1 << 20, |text| text.len());
    let program = [("edge", 2), ("edge", 3), ("n", 0), ("seen", 1), ("head", 3)];
    let program = program.map(|(name, arity)| Signature::new(name, arity));
    let corpus = Corpus::new(source, Some(format), &program)?;
    let mut outcome = Ok(());
    let signatures = [corpus.signatures(), corpus.optional_signatures()].concat();
    for (count, example) in corpus.read()?.enumerate() {
        assert!(count <= most, "there are more examples than bytes");
        outcome = outcome.and(example.map(|facts| {
            check(&facts);
            assert!(facts.place().is_some() && facts.signatures().all(|signature| signatures.contains(signature)));
        }));
    }
    outcome
}

fn check(facts: &Facts) {
    for relation in &facts.relations {
        let rows = relation.values.len();
        assert_eq!(relation.args.len(), rows * relation.signature.arity);
        assert_eq!(relation.lines.len(), if relation.file.is_some() { rows } else { 0 });
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::{env, fs, panic};

    use crate::base::random::Random;

    /// What means something to one parser or another.
    #[rustfmt::skip]
    const PIECES: &[&str] = &[
        "(", ")", "[", "]", "{", "}", "\"", "'", "\\", ",", ";", ".", ":", "|", "#", "# ", "%", "-", "->", " ", "  ",
        "\t", "\n", "\n\n", "\r", "\0", "0", "1", "-1", "1,234", "1e999999999999", "9223372036854775808", "nan", "inf",
        "é", "名", "“", "\u{a0}", "\u{301}", "\u{feff}", "\u{2028}", "sep=", "-NONE-", "-DOCSTART-", "+=", ":-", "X", ">",
    ];

    fn mutate(random: &mut Random, bytes: &mut Vec<u8>, seeds: &[Vec<u8>]) {
        let at = random.below(bytes.len() + 1);
        let end = bytes.len().min(at + random.below(12));
        let (range, new): (_, Vec<u8>) = match random.below(16) {
            0..=5 => (at..at, PIECES[random.below(PIECES.len())].into()),
            6..=7 => (at..end, PIECES[random.below(PIECES.len())].into()),
            8..=10 => (at..end, Vec::new()),
            11 => (at..bytes.len(), Vec::new()),
            12 => (at..bytes.len().min(at + 1), vec![random.bits() as u8]),
            13 => (at..at, bytes[at..end].repeat(1 << random.below(9))),
            14 => (0..at, Vec::new()),
            _ => {
                let other = &seeds[random.below(seeds.len())];
                (at..end, other[random.below(other.len())..].into())
            }
        };
        bytes.splice(range, new);
    }

    /// Now and then, the same text in UTF-16 or gzipped, with damage of its own.
    fn wrap(random: &mut Random, bytes: &mut Vec<u8>, seeds: &[Vec<u8>]) {
        *bytes = match random.below(50) {
            0 => String::from_utf8_lossy(bytes).encode_utf16().flat_map(u16::to_le_bytes).collect(),
            1 => {
                let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
                encoder.write_all(bytes).unwrap();
                encoder.finish().unwrap()
            }
            _ => return,
        };
        for _ in 0..random.below(2) {
            mutate(random, bytes, seeds);
        }
    }

    /// `CHARTWELL_MUTATIONS` sets the number of inputs, and `CHARTWELL_SEED` chooses other ones.
    fn survives_mutation(parser: &str) {
        let setting = |name, default| env::var(name).map_or(default, |text| text.parse().unwrap());
        let folder = fs::read_dir(format!("{}/fuzz/seeds/{parser}", env!("CARGO_MANIFEST_DIR"))).unwrap();
        let mut seeds: Vec<Vec<u8>> = folder.map(|file| fs::read(file.unwrap().path()).unwrap()).collect();
        seeds.sort();
        assert!(seeds.iter().all(|seed| super::parse(parser, seed)), "a seed is refused");
        let count = setting("CHARTWELL_MUTATIONS", 2000);
        let mut taken = 0;
        for case in 0..count {
            let mut random = Random::new(setting("CHARTWELL_SEED", 0), case);
            let mut bytes = seeds[random.below(seeds.len())].clone();
            (0..=random.below(4)).for_each(|_| mutate(&mut random, &mut bytes, &seeds));
            wrap(&mut random, &mut bytes, &seeds);
            let outcome = panic::catch_unwind(|| super::parse(parser, &bytes));
            taken += u64::from(outcome.unwrap_or_else(|_| panic!("on the input b\"{}\"", bytes.escape_ascii())));
        }
        assert!(taken > count / 100 && taken < count, "{taken} of {count} mutants were taken");
    }

    macro_rules! mutation_tests {
        ($($parser:ident)*) => {$(
            #[test]
            fn $parser() {
                survives_mutation(stringify!($parser));
            }
        )*};
    }

    mutation_tests!(rules table grammar arpa automaton symbols text columns conllu trees plf jsonl);
    mutation_tests!(fasta matrix npy attachments wer);
}
