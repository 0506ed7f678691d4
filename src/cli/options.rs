//! The options that every command which runs a program shares.

use std::ffi::OsString;
use std::num::NonZeroUsize;
use std::path::Path;

use chartwell::Diagnostic;
use chartwell::formats::{CorpusFormat, ReadOptions};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{Args, ValueEnum, ValueHint};

const CORPUS_FORMATS: [&str; 6] = ["text", "conllu", "trees", "plf", "jsonl", "fasta"];

#[derive(Args)]
pub struct Common {
    /// Rule files, or std:NAME for a built-in program; several are read as one
    #[arg(value_name = "PROGRAM", required = true, value_hint = ValueHint::FilePath)]
    pub programs: Vec<String>,

    /// Give a predicate the rows of a table (TSV, CSV, or aligned with spaces) or of a DIMACS graph
    #[arg(long, value_name = "NAME[/ARITY]=FILE", value_parser = table, help_heading = "Data")]
    pub load: Vec<Table>,
    /// Give NAME(Row, Column) from a matrix, such as BLOSUM62, or NAME(I, ...) from a .npy array
    #[arg(long, value_name = "NAME=FILE", value_parser = named, help_heading = "Data")]
    pub matrix: Vec<Named>,
    /// Give production/2 and root/1 from a context-free grammar (.cfg, .pcfg or .gr)
    #[arg(long, value_name = "[MODULE=]FILE", value_parser = for_module, help_heading = "Data")]
    pub grammar: Vec<ForModule>,
    /// Give NAME_initial, NAME_arc and NAME_final from an automaton in AT&T text
    #[arg(long, value_name = "NAME=FILE", value_parser = named, help_heading = "Data")]
    pub fst: Vec<Named>,
    /// The symbol table for the input labels of the automaton NAME
    #[arg(long, value_name = "NAME=FILE", value_parser = named, help_heading = "Data")]
    pub isymbols: Vec<Named>,
    /// The symbol table for its output labels
    #[arg(long, value_name = "NAME=FILE", value_parser = named, help_heading = "Data")]
    pub osymbols: Vec<Named>,
    /// Give an n-gram language model in ARPA format, for std:arpa
    #[arg(long, value_name = "[MODULE=]FILE", value_parser = for_module, help_heading = "Data")]
    pub arpa: Vec<ForModule>,
    /// Take parameters and corpus-level items from a model that `train` saved
    #[arg(long, value_name = "[MODULE=]FILE", value_parser = for_module, help_heading = "Data")]
    pub model: Vec<ForModule>,
    /// Run once for each example: a sentence a line, or .conllu, .mrg, .plf, .jsonl or .fasta; - is standard input
    #[arg(long, value_name = "FILE", help_heading = "Data")]
    pub each: Option<String>,
    /// The examples have a token a line, with these columns; _ skips one
    #[arg(long, value_name = "NAME,...", requires = "each", help_heading = "Data")]
    pub columns: Option<String>,
    /// The examples' format, where the file's name does not tell
    #[arg(long, value_name = "FORMAT", requires = "each", conflicts_with = "columns", help_heading = "Data")]
    #[arg(value_parser = one_of::<CorpusFormat>(CORPUS_FORMATS))]
    pub each_format: Option<CorpusFormat>,
    /// A second sentence or sequence for each example, as target_word/3, target_length/1 and so on
    #[arg(long, value_name = "FILE", requires = "each", help_heading = "Data")]
    pub target: Option<String>,
    /// The targets' format, where it is not the examples' and the file's name does not tell
    #[arg(long, value_name = "FORMAT", requires = "target", help_heading = "Data")]
    #[arg(value_parser = one_of::<CorpusFormat>(CORPUS_FORMATS))]
    pub target_format: Option<CorpusFormat>,
    /// Give link/2 from word alignments, such as `0-0 1-2`, with a line for each example
    #[arg(long, value_name = "FILE", requires = "target", help_heading = "Data")]
    pub links: Option<String>,
    /// Report a bad example and go on to the next; the exit status is still 1
    #[arg(long, help_heading = "Data")]
    pub keep_going: bool,

    /// How many threads to use; it never changes an answer [default: all cores]
    #[arg(long, value_name = "N", help_heading = "Evaluation")]
    pub threads: Option<NonZeroUsize>,
    /// `naive` turns off every optimization; it never changes an answer
    #[arg(long, value_enum, default_value_t, help_heading = "Evaluation")]
    pub plan: Plan,
    /// Stop past this many items, and name the predicate that grows [default: what memory allows]
    #[arg(long, value_name = "N", value_parser = count, help_heading = "Evaluation")]
    pub max_items: Option<usize>,
    /// How many Gibbs sweeps to average, in a program that samples [default: 20; 1 for each step of train]
    #[arg(long, value_name = "N", help_heading = "Evaluation")]
    pub sweeps: Option<NonZeroUsize>,

    /// Print each rule's time and items to standard error
    #[arg(long, help_heading = "Evaluation")]
    pub profile: bool,

    #[command(flatten)]
    pub reading: Reading,
}

impl Common {
    /// The files that are read, but for the model.
    pub fn paths(&self) -> impl Iterator<Item = &str> {
        let tables = self.load.iter().map(|table| &table.file).chain(&self.matrix);
        let named = tables.chain(&self.fst).chain(&self.isymbols).chain(&self.osymbols).map(|file| &file.path);
        let for_modules = self.grammar.iter().chain(&self.arpa).map(|file| &file.path);
        let single = [&self.each, &self.target, &self.links].into_iter().flatten();
        self.programs.iter().chain(named).chain(for_modules).chain(single).map(String::as_str)
    }
}

/// A warning for each file that is not read, because a later one was given for the same option. The parser keeps only
/// the last value, so this looks at the words of a command that it has accepted.
pub fn replaced_files(words: &[OsString]) -> Vec<Diagnostic> {
    const TAKE_ONE_FILE: [&str; 9] =
        ["--grammar", "--arpa", "--model", "--each", "--target", "--links", "--dev", "--negative", "--gold"];
    let words: Vec<_> = words.iter().map(|word| word.to_string_lossy()).take_while(|word| word != "--").collect();
    let mut warnings = Vec::new();
    for option in TAKE_ONE_FILE {
        let value = |(at, word): (usize, &std::borrow::Cow<str>)| match word.strip_prefix(option)? {
            "" => words.get(at + 1).map(ToString::to_string),
            rest => rest.strip_prefix('=').map(String::from),
        };
        let mut files: Vec<String> = words.iter().enumerate().filter_map(value).collect();
        if ["--grammar", "--arpa", "--model"].contains(&option) {
            files.retain(|file| for_module(file).is_ok_and(|file| file.module.is_none()));
        }
        let Some((last, earlier)) = files.split_last() else { continue };
        for file in earlier.iter().filter(|file| *file != last) {
            warnings.push(Diagnostic::warning(format!("{option} takes one file, so {last} replaces {file}")));
        }
    }
    warnings
}

#[derive(Clone, Copy, Default, PartialEq, Eq, ValueEnum)]
pub enum Plan {
    #[default]
    #[value(aliases = ["default", "optimized"])]
    Fast,
    Naive,
}

#[derive(Args)]
#[command(next_help_heading = "Where a guess about a file is wrong")]
pub struct Reading {
    /// The encoding of files that are not UTF-8 and have no byte-order mark, such as latin1
    #[arg(long, value_name = "NAME")]
    encoding: Option<String>,
    /// Tables have a header row
    #[arg(long, overrides_with = "no_header")]
    header: bool,
    /// Tables have no header row
    #[arg(long)]
    no_header: bool,
    /// What separates a table's cells: one character, `tab` or `space`
    #[arg(long, value_name = "CHAR", value_parser = delimiter)]
    delimiter: Option<char>,
    /// The decimal mark in a table's values
    #[arg(long, value_name = "MARK")]
    #[arg(value_parser = PossibleValuesParser::new(["point", "comma"]).map(|mark| if mark == "point" { '.' } else { ',' }))]
    decimal: Option<char>,
    /// Automata have one label on each arc
    #[arg(long, overrides_with = "transducer")]
    acceptor: bool,
    /// Automata have two labels on each arc
    #[arg(long)]
    transducer: bool,
    /// The scores in PLF lattices are probabilities, as for Moses, and not their logarithms
    #[arg(long)]
    probabilities: bool,
    /// The longest line to accept, such as 200M [default: 64M]
    #[arg(long, value_name = "SIZE", value_parser = bytes)]
    max_line: Option<usize>,
    /// The deepest tree to accept [default: 10000]
    #[arg(long, value_name = "N", value_parser = count)]
    max_depth: Option<usize>,
}

impl Reading {
    pub fn options(&self) -> ReadOptions {
        let mut options = ReadOptions::default();
        options.encoding.clone_from(&self.encoding);
        options.header = (self.header || self.no_header).then_some(self.header);
        options.delimiter = self.delimiter;
        options.decimal = self.decimal;
        options.acceptor = (self.acceptor || self.transducer).then_some(self.acceptor);
        options.probabilities = self.probabilities;
        options.max_line = self.max_line.unwrap_or(options.max_line);
        options.max_depth = self.max_depth.unwrap_or(options.max_depth);
        options
    }
}

/// `NAME=FILE`.
#[derive(Clone)]
pub struct Named {
    pub name: String,
    pub path: String,
}

/// `NAME[/ARITY]=FILE`.
#[derive(Clone)]
pub struct Table {
    pub file: Named,
    pub arity: Option<usize>,
}

/// `[MODULE=]FILE`.
#[derive(Clone)]
pub struct ForModule {
    pub module: Option<String>,
    pub path: String,
}

/// A file that exists is taken whole, even if its name is like `rate=1.model`.
fn for_module(text: &str) -> Result<ForModule, String> {
    let is_word =
        |word: &str| word.starts_with(char::is_alphabetic) && word.chars().all(|c| c.is_alphanumeric() || c == '_');
    match text.split_once('=').filter(|(module, _)| module.split("::").all(is_word) && !Path::new(text).exists()) {
        Some((module, "")) => Err(format!("give a file, as in {module}=FILE")),
        Some((module, path)) => Ok(ForModule { module: Some(module.into()), path: path.into() }),
        None => Ok(ForModule { module: None, path: text.into() }),
    }
}

fn named(text: &str) -> Result<Named, String> {
    let (name, path) = text
        .split_once('=')
        .filter(|(name, path)| !name.is_empty() && !path.is_empty())
        .ok_or("give a name and a file, as in edge=roads.csv")?;
    Ok(Named { name: name.into(), path: path.into() })
}

pub fn table(text: &str) -> Result<Table, String> {
    let mut file = named(text)?;
    let Some((name, arity)) = file.name.rsplit_once('/') else { return Ok(Table { file, arity: None }) };
    let arity: u16 = arity.parse().map_err(|_| format!("`{arity}` is not a number of arguments"))?;
    file.name = name.into();
    Ok(Table { file, arity: Some(arity.into()) })
}

fn delimiter(text: &str) -> Result<char, String> {
    match text {
        "tab" | "\\t" => Ok('\t'),
        "space" => Ok(' '),
        _ => text.parse().ok().filter(char::is_ascii).ok_or("give one ASCII character, `tab` or `space`".into()),
    }
}

/// A whole number, also as `1e6`.
pub fn count(text: &str) -> Result<usize, String> {
    let float = || text.parse::<f64>().ok().filter(|x| *x >= 0.0 && x.fract() == 0.0).map(|x| x as usize);
    text.parse().ok().or_else(float).ok_or("give a whole number, such as 1000 or 1e6".into())
}

/// A number of bytes, such as `512M` or `1.5GB`.
pub fn bytes(text: &str) -> Result<usize, String> {
    let upper = text.to_ascii_uppercase();
    let number = upper.trim_end_matches('B').trim_end_matches('I');
    let unit = |(suffix, bits)| Some((number.strip_suffix(suffix)?, bits));
    let (number, bits) = [('K', 10), ('M', 20), ('G', 30), ('T', 40)].into_iter().find_map(unit).unwrap_or((number, 0));
    let size = number.trim().parse::<f64>().ok().filter(|size| *size >= 0.0);
    size.map(|size| (size * 2f64.powi(bits)) as usize).ok_or("give a size, such as 512M or 4G".into())
}

/// Takes one of `names`, each of which the library knows.
pub fn one_of<T>(names: impl IntoIterator<Item = &'static str>) -> impl TypedValueParser<Value = T>
where
    T: std::str::FromStr<Err = chartwell::Error> + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(names).try_map(|name| name.parse::<T>())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_and_counts_are_read_as_people_write_them() {
        assert_eq!(["7", "2k", "1.5G", "3 MiB"].map(bytes), [7, 2048, 3 << 29, 3 << 20].map(Ok));
        assert_eq!(count("1e6"), Ok(1_000_000));
        assert!(["", "G", "-1M", "nan"].map(bytes).iter().all(Result::is_err));
        assert!(["1.5", "-1", "inf"].map(count).iter().all(Result::is_err));
    }
}
