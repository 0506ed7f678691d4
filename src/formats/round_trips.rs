//! For each format: what Chartwell writes, it reads back; and what is written as the format's own tools write it, it
//! reads. The constants are drawn from those that have broken a reader or a writer.

use super::source::Source;
use super::{Corpus, CorpusFormat, Format, ReadOptions, Writer, arpa, automaton, grammar, table};
use crate::base::error::Result;
use crate::base::random::Random;
use crate::data::facts::{Examples, Facts, Signature};
use crate::data::results::{Answer, Derivation, Outcome, Use};
use crate::data::term::{Item, Term};

const CASES: u64 = 300;

/// Tokens, which hold no ASCII white space.
#[rustfmt::skip]
const TOKENS: &[&str] = &[
    "a", "dog", "né", "名", "3", "-7", "007", "1.5", "1.50", "1,000", "true", "inf", "1\\/2", "C:\\new", "\\", "\"",
    "\"q\"", "\"\"", "''", "it's", "#", "%", ",", ";", "|", "->", "[1]", "&", "&f(1)", "N/A", "\u{3000}", "a\u{a0}b",
];
/// Constants that are not tokens.
const OTHERS: &[&str] =
    &["", " ", " a", "a b", "a\tb", "a\nb", "\r", "\"a\\tb\"", "# c", "\u{feff}a", "\u{2028}", "\0"];

struct Draw(Random);

impl Draw {
    fn each(mut case: impl FnMut(&mut Draw)) {
        for seed in 0..CASES {
            case(&mut Draw(Random::new(0, seed)));
        }
    }

    fn several<T>(&mut self, mut one: impl FnMut(&mut Draw) -> T) -> Vec<T> {
        (0..=self.0.below(5)).map(|_| one(self)).collect()
    }

    fn token(&mut self) -> &'static str {
        TOKENS[self.0.below(TOKENS.len())]
    }

    fn constant(&mut self) -> Term {
        if self.0.below(3) == 0 { OTHERS[self.0.below(OTHERS.len())].into() } else { self.token().into() }
    }

    fn number(&mut self) -> Term {
        match self.0.below(3) {
            0 => Term::Int(self.0.below(2000) as i64 - 1000),
            1 => Term::from(self.0.signed()),
            _ => Term::from(self.0.signed() * 1e-30),
        }
    }

    fn compound(&mut self) -> Term {
        let list = Term::List(self.several(Draw::constant).into());
        Item::new(["f", "Odd name"][self.0.below(2)], [self.constant(), list, self.number()]).into()
    }
}

fn source(name: &str, text: &str) -> Source {
    Source::memory(name, text, &ReadOptions::default()).unwrap()
}

fn written(format: Format, write: impl FnOnce(&mut Writer<&mut Vec<u8>>) -> std::io::Result<()>) -> String {
    let mut out = Vec::new();
    write(&mut Writer::new(&mut out, format)).unwrap();
    String::from_utf8(out).unwrap()
}

fn written_derivation(format: Format, words: &[&str], uses: Vec<Use>) -> String {
    let derivation = Derivation { item: Item::new("goal", []), value: Some(1.0.into()), uses };
    let outcome =
        Outcome { example: Some(0), facts: Facts::sentence(words.iter().copied()), results: vec![derivation] };
    written(format, |writer| writer.derivations(&outcome))
}

fn answer(name: &str, args: impl IntoIterator<Item = Term>, value: Term) -> Answer {
    Answer { item: Item::new(name, args), value: Some(value) }
}

/// The arguments of each row, and then its value.
fn rows(facts: &Facts, name: &str) -> Vec<Vec<Term>> {
    facts.rows(name).map(|(args, value)| args.iter().chain([value]).cloned().collect()).collect()
}

/// The first argument of each row.
fn column(facts: &Facts, name: &str) -> Vec<Term> {
    facts.rows(name).map(|(args, _)| args[0].clone()).collect()
}

fn terms(tokens: &[&str]) -> Vec<Term> {
    tokens.iter().map(|&token| token.into()).collect()
}

fn only_example(text: &str, format: CorpusFormat) -> Facts {
    let corpus = Corpus::new(source("f", text), Some(format), &[Signature::new("t", 2)]).unwrap();
    let mut examples: Vec<Facts> = corpus.read().unwrap().collect::<Result<_>>().unwrap();
    assert_eq!(examples.len(), 1, "{text}");
    examples.remove(0)
}

/// As Python's `repr` writes a token.
fn python(token: &str) -> String {
    let escaped = token.replace('\\', "\\\\");
    if token.contains('\'') { format!("\"{escaped}\"") } else { format!("'{escaped}'") }
}

#[test]
fn tsv() {
    Draw::each(|draw| {
        let value = [Draw::number, Draw::constant, Draw::compound][draw.0.below(3)];
        let key =
            |draw: &mut Draw| [Draw::number, Draw::constant, Draw::constant, Draw::compound][draw.0.below(4)](draw);
        let mut expected = draw.several(|draw| vec!["total".into(), key(draw), key(draw), value(draw)]);
        // A column of values is numbers or text, by what most of its cells are.
        if expected.iter().any(|row| matches!(row[3], Term::Text(_))) {
            expected.retain(|row| matches!(row[3], Term::Text(_)));
        }
        let answers: Vec<Answer> =
            expected.iter().map(|row| answer("total", row[1..3].to_vec(), row[3].clone())).collect();
        let text = written(Format::Tsv, |writer| writer.answers(None, &answers));
        let source = source("f.tsv", &text);
        assert_eq!(rows(&table::read(&source, "t", &[3]).unwrap(), "t"), expected, "{text}");
        assert!(source.take_notes().iter().all(|note| note.message.contains("only row")), "{text}");
    });
}

#[test]
fn csv() {
    let cell = |term: &Term| match term.spelling() {
        text if text.contains([',', '"', '\n']) || text.trim() != text => format!("\"{}\"", text.replace('"', "\"\"")),
        text => text,
    };
    Draw::each(|draw| {
        let key = |draw: &mut Draw| [draw.token(), "a\tb", "a\nb", " a"][draw.0.below(8).saturating_sub(4)].into();
        let expected = draw.several(|draw| vec![key(draw), key(draw), draw.number()]);
        let lines = expected.iter().map(|row| row.iter().map(cell).collect::<Vec<_>>().join(",") + "\r\n");
        let text: String = lines.collect();
        assert_eq!(rows(&table::read(&source("f.csv", &text), "t", &[2]).unwrap(), "t"), expected, "{text}");
    });
}

#[test]
fn dimacs() {
    Draw::each(|draw| {
        let node = |draw: &mut Draw| Term::Int(1 + draw.0.below(9) as i64);
        let arcs = draw.several(|draw| vec![node(draw), node(draw), draw.number()]);
        let lines: String =
            arcs.iter().map(|arc| format!("c{}\na {} {} {}\n", draw.token(), arc[0], arc[1], arc[2])).collect();
        let text = format!("c {}\np sp 9 {}\n{lines}", draw.token(), arcs.len());
        assert_eq!(rows(&table::read(&source("f", &text), "t", &[2]).unwrap(), "t"), arcs, "{text}");
    });
}

#[test]
fn json() {
    Draw::each(|draw| {
        let list = Term::List(draw.several(Draw::constant).into());
        let expected = [draw.constant(), list, draw.number()];
        let answers = [answer("t", expected[..2].to_vec(), expected[2].clone())];
        let line = written(Format::Json, |writer| writer.answers(None, &answers));
        let object: serde_json::Value = serde_json::from_str(&line).unwrap();
        let example = serde_json::json!({"t": [[object["args"][0], object["args"][1], object["value"]]]});
        for text in [format!("{example}"), format!("{example:#}"), format!("[{example:#}]")] {
            assert_eq!(rows(&only_example(&text, CorpusFormat::Jsonl), "t"), std::slice::from_ref(&expected), "{text}");
        }
    });
}

#[test]
fn words() {
    Draw::each(|draw| {
        let words = [vec!["a"], draw.several(Draw::token)].concat();
        let text = written_derivation(Format::Words, &words, Vec::new());
        assert_eq!(column(&only_example(&text, CorpusFormat::Text), "word"), terms(&words), "{text}");
    });
}

#[test]
fn conll() {
    Draw::each(|draw| {
        let words = draw.several(|draw| if draw.0.below(9) == 0 { "New York" } else { draw.token() });
        let tags: Vec<&str> = words.iter().map(|_| draw.token()).filter(|tag| *tag != "\u{3000}").collect();
        let words = &words[..tags.len()];
        let label =
            |(at, tag): (i64, &&str)| Use { item: Item::new("label", [(*tag).into(), at.into()]), parent: None };
        if !words.is_empty() {
            let text = written_derivation(Format::Conll, words, (0..).zip(&tags).map(label).collect());
            let example = only_example(&text, CorpusFormat::Columns(vec!["word".into(), "tag".into()]));
            assert_eq!([column(&example, "word"), column(&example, "tag")], [terms(words), terms(&tags)], "{text}");
        }
    });
}

#[test]
fn conllu() {
    Draw::each(|draw| {
        let words = draw.several(Draw::token);
        let mut text = format!("# text = {}\n1-2\tboth\t_\t_\t_\t_\t_\t_\t_\t_\n", words.join(" "));
        for (id, word) in (1..).zip(&words) {
            text += &format!("{id}\t{word}\ta lemma\tX\t_\t_\t0\troot\t_\t_\n{id}.1\tx\t_\t_\t_\t_\t_\t_\t_\t_\n");
        }
        assert_eq!(column(&only_example(&text, CorpusFormat::Conllu), "word"), terms(&words), "{text}");
    });
}

#[test]
fn trees() {
    fn grow(draw: &mut Draw, start: i64, end: i64, parent: Option<usize>, uses: &mut Vec<Use>) {
        let label = ["S", "NP|<DT-NN>", "''", "#", "PRP$"][draw.0.below(5)];
        uses.push(Use { item: Item::new("phrase", [label.into(), start.into(), end.into()]), parent });
        if end - start > 1 {
            let middle = start + 1 + draw.0.below((end - start - 1) as usize) as i64;
            let parent = Some(uses.len() - 1);
            grow(draw, start, middle, parent, uses);
            grow(draw, middle, end, parent, uses);
        }
    }
    Draw::each(|draw| {
        let words = draw.several(|draw| Some(draw.token()).filter(|word| !word.contains('(')).unwrap_or("-LRB-"));
        let mut uses = Vec::new();
        grow(draw, 0, words.len() as i64, None, &mut uses);
        let mut expected: Vec<Vec<Term>> = uses.iter().map(|used| used.item.args.clone()).collect();
        let text = written_derivation(Format::Tree, &words, uses);
        let example = only_example(&text, CorpusFormat::Trees);
        let mut found: Vec<Vec<Term>> =
            example.rows("tag").chain(example.rows("bracket")).map(|row| row.0.to_vec()).collect();
        expected.sort();
        found.sort();
        assert_eq!((column(&example, "word"), found), (terms(&words), expected), "{text}");
    });
}

#[test]
fn plf() {
    Draw::each(|draw| {
        let arcs = draw.several(|draw| (draw.token(), draw.0.signed() - 1.0));
        let nodes: String = arcs.iter().map(|(word, score)| format!("(({}, {score}, 1),), ", python(word))).collect();
        let row = |(at, (word, score)): (i64, &(&str, f64))| {
            vec![(*word).into(), at.into(), (at + 1).into(), score.exp().into()]
        };
        let expected: Vec<Vec<Term>> = (0..).zip(&arcs).map(row).collect();
        assert_eq!(rows(&only_example(&format!("({nodes})"), CorpusFormat::Plf), "word"), expected, "{nodes}");
    });
}

#[test]
fn att() {
    Draw::each(|draw| {
        let label = |draw: &mut Draw| [draw.token(), " ", "a b", "\t"][draw.0.below(8).saturating_sub(4)].into();
        let cost = |draw: &mut Draw| Term::from(draw.0.signed());
        let labels = draw.several(|draw| [label(draw), label(draw), cost(draw)]);
        let arc = |(at, rest): (i64, &[Term; 3])| [&[at.into(), (at + 1).into()][..], rest].concat();
        let arcs: Vec<Vec<Term>> = (0..).zip(&labels).map(arc).collect();
        let last = vec![Term::Int(arcs.len() as i64), cost(draw)];
        let mut answers: Vec<Answer> =
            arcs.iter().map(|arc| answer("arc", arc[..4].to_vec(), arc[4].clone())).collect();
        answers.push(answer("initial", [Term::Int(0)], Term::Int(0)));
        answers.push(answer("final", [last[0].clone()], last[1].clone()));
        let text = written(Format::Att, |writer| writer.answers(None, &answers));
        let facts = automaton::read(&source("f", &text), "m", &[], [None; 2]).unwrap();
        assert_eq!((rows(&facts, "m_arc"), rows(&facts, "m_final")), (arcs, vec![last]), "{text}");
    });
}

#[test]
fn links() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("links");
    Draw::each(|draw| {
        let link =
            |draw: &mut Draw| vec![Term::Int(draw.0.below(3) as i64), Term::Int(draw.0.below(3) as i64), true.into()];
        let expected = draw.several(link).split_off(1);
        let answers: Vec<Answer> = expected.iter().map(|row| answer("link", row[..2].to_vec(), true.into())).collect();
        std::fs::write(&path, written(Format::Links, |writer| writer.answers(Some(0), &answers))).unwrap();
        let side = || Corpus::new(source("f", "\na b c\n"), None, &[]).unwrap();
        let corpus = side().beside(side(), path.to_str()).unwrap();
        assert_eq!(rows(&corpus.read().unwrap().next().unwrap().unwrap(), "link"), expected);
    });
}

#[test]
fn grammars() {
    const SYMBOLS: [&str; 7] = ["S", "''", "#", "NP|<-LRB-->", "N'", "PRP$", "``"];
    Draw::each(|draw| {
        let mut nltk = String::from("Grammar with 14 productions (start state = S)\n");
        let mut expected = Vec::new();
        for (at, lhs) in SYMBOLS.into_iter().enumerate() {
            let symbols = [SYMBOLS[(at + 1) % SYMBOLS.len()], SYMBOLS[draw.0.below(SYMBOLS.len())]];
            let word = draw.token();
            let printed = python(word).replace('\u{a0}', "\\xa0").replace('\u{3000}', "\\u3000");
            nltk += &format!("    {lhs} -> {} [0.25]\n    {lhs} -> {printed} [0.75]\n", symbols.join(" "));
            expected.push(vec![lhs.into(), Term::List(terms(&symbols).into()), 0.25.into()]);
            expected.push(vec![lhs.into(), Term::List([Item::new("token", [word.into()]).into()].into()), 0.75.into()]);
        }
        assert_eq!(rows(&grammar::read(&source("f", &nltk)).unwrap(), "production"), expected, "{nltk}");

        let words = draw.several(|draw| Some(draw.token()).filter(|word| *word != "#").unwrap_or("a"));
        let weighted = format!("0.5\tROOT\t{}\n", words.join(" "));
        let rhs = words.iter().map(|&word| Item::new("token", [word.into()]).into()).collect();
        let expected = vec!["ROOT".into(), Term::List(rhs), 0.5.into()];
        assert_eq!(rows(&grammar::read(&source("f.gr", &weighted)).unwrap(), "production"), [expected], "{weighted}");
    });
}

#[test]
fn language_models() {
    Draw::each(|draw| {
        let bigrams = draw.several(|draw| (draw.token(), draw.token(), draw.number()));
        let lines: String =
            bigrams.iter().map(|(first, second, value)| format!("{value}\t{first} {second}\n")).collect();
        let count = bigrams.len();
        let text = format!("\\data\\\nngram 1=0\nngram 2={count}\n\n\\1-grams:\n\n\\2-grams:\n{lines}\n\\end\\\n");
        let row =
            |(first, second, value): (&str, &str, Term)| vec![Term::List([first.into()].into()), second.into(), value];
        let expected: Vec<Vec<Term>> = bigrams.into_iter().map(row).collect();
        assert_eq!(rows(&arpa::read(&source("f", &text)).unwrap(), "ngram"), expected, "{text}");
    });
}
