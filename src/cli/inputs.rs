//! Reads the program and the data that the options name.

use std::num::NonZeroUsize;
use std::sync::{Mutex, PoisonError};

use chartwell::formats::{self, Corpus, CorpusFormat, ReadOptions};
use chartwell::{Diagnostic, Examples, Facts, Job, Model, Profile, Program, Result, Signature, Term};

use super::options::{Common, ForModule, Named, Plan, Table};
use super::{Done, Failure, console};

/// The tables' keys are compared with those of this many examples.
const SPELLING_SAMPLE: usize = 50;
/// Or of fewer, once they have this many words and other rows.
const SPELLING_ROWS: usize = 10_000;

pub struct Inputs {
    pub program: Program,
    pub examples: Option<ExampleFile>,
    pub facts: Facts,
    model: Option<Model>,
    plan: Plan,
    max_items: Option<usize>,
    sweeps: Option<NonZeroUsize>,
    profile: Option<&'static Profile>,
}

impl Inputs {
    /// The inputs are never freed: that would only delay the exit.
    pub fn read(common: &Common) -> Done<&'static Inputs> {
        check_usage(common)?;
        console::progress("reading", || 0.0);
        let options = common.reading.options();
        let program = Program::load_with(&common.programs, &options)?;
        console::notes(program.warnings());
        check_modules(common, &program)?;
        let mut notes = Vec::new();
        let facts = shared_facts(common, &program, &options, &mut notes);
        console::notes(&notes);
        let facts = facts?;
        let model = model(common)?;
        let examples = common.each.as_deref().map(|path| ExampleFile::open(path, common, &program)).transpose()?;
        let first = examples.as_ref().map_or(Vec::new(), ExampleFile::first_examples);
        console::notes(&formats::check_spelling([&facts].into_iter().chain(&first)));
        let Common { plan, max_items, sweeps, .. } = *common;
        let profile = common.profile.then(console::profile);
        let inputs = Inputs { program, examples, facts, model, plan, max_items, sweeps, profile };
        let inputs: &'static Inputs = Box::leak(Box::new(inputs));
        console::progress("", || inputs.examples.as_ref().map_or(0.0, |file| file.corpus.progress()));
        Ok(inputs)
    }

    /// Reads the inputs and does `work` on them. An error in a built-in program is traced back to the user's files.
    pub fn work_on(common: &Common, work: impl FnOnce(&'static Inputs) -> Done) -> Done {
        let inputs = Inputs::read(common)?;
        console::notes(&inputs.job().check_rules());
        console::notes(&inputs.job().check_inputs());
        work(inputs).map_err(|failure| match failure {
            Failure::Wrong(error) => Failure::Wrong(inputs.job().trace_back(&error)),
            other => other,
        })
    }

    pub fn has_model(&self) -> bool {
        self.model.is_some()
    }

    pub fn job(&self) -> Job<'_> {
        self.job_on(&self.program, &self.facts)
    }

    /// A job for other rules and facts, with the same options.
    pub fn job_on<'a>(&'a self, program: &'a Program, facts: &'a Facts) -> Job<'a> {
        let mut job = program.with(facts).naive(self.plan == Plan::Naive).warnings(&console::WARNINGS);
        if let Some(examples) = &self.examples {
            job = job.examples(examples);
        }
        if let Some(model) = &self.model {
            job = job.model(model);
        }
        if let Some(limit) = self.max_items {
            job = job.max_items(limit);
        }
        if let Some(profile) = self.profile {
            job = job.profile(profile);
        }
        if let Some(sweeps) = self.sweeps {
            job = job.sweeps(sweeps);
        }
        job
    }
}

fn check_usage(common: &Common) -> Done {
    let is_automaton = |symbols: &&Named| common.fst.iter().any(|fst| fst.name == symbols.name);
    if let Some(Named { name, .. }) = common.isymbols.iter().chain(&common.osymbols).find(|s| !is_automaton(s)) {
        return Err(Failure::Usage(format!("there is a symbol table for `{name}`, but no --fst {name}=FILE")));
    }
    for (option, files) in [("--grammar", &common.grammar), ("--arpa", &common.arpa), ("--model", &common.model)] {
        for (at, file) in files.iter().enumerate() {
            if let Some(module) =
                file.module.as_ref().filter(|_| files[..at].iter().any(|other| other.module == file.module))
            {
                return Err(Failure::Usage(format!("{option} is given twice for the module {module}")));
            }
        }
    }
    if common.paths().filter(|path| *path == "-").count() > 1 {
        return Err(Failure::Usage("only one input can be standard input".into()));
    }
    Ok(())
}

/// Fails if a file is meant for a module that the program does not import.
fn check_modules(common: &Common, program: &Program) -> Result<()> {
    let named = common.load.iter().map(|table| &table.file).chain(&common.fst);
    // A program without modules may have quoted such a name.
    let is_written = |name: &str| program.signatures().iter().any(|signature| *signature.name == *name);
    let of_tables = named.filter_map(|file| Some((file.name.rsplit_once("::")?.0, file)));
    let of_tables = of_tables.filter(|(_, file)| !is_written(&file.name)).map(|(module, file)| (module, &file.path));
    let others = common.grammar.iter().chain(&common.arpa).chain(&common.model);
    for (module, path) in of_tables.chain(others.filter_map(|file| Some((file.module.as_deref()?, &file.path)))) {
        if let Err(error) = program.check_module(module) {
            let mut error = error.diagnostics()[0].clone();
            error.message += &format!(" to give {path} to");
            return Err(error.into());
        }
    }
    Ok(())
}

/// The files of an option that are read: the last for the whole program, and then those for modules, outermost first.
fn in_force(files: &[ForModule]) -> impl Iterator<Item = &ForModule> {
    let mut of_modules: Vec<&ForModule> = files.iter().filter(|file| file.module.is_some()).collect();
    of_modules.sort_by_key(|file| &file.module);
    files.iter().rfind(|file| file.module.is_none()).into_iter().chain(of_modules)
}

fn model(common: &Common) -> Result<Option<Model>> {
    let mut whole: Option<Model> = None;
    for ForModule { module, path } in in_force(&common.model) {
        let model = Model::load(path)?;
        whole = Some(match module {
            Some(module) => whole.unwrap_or_default().with_module(module, model),
            None => model,
        });
    }
    Ok(whole)
}

/// The facts of a file, under the names by which its module reads them.
fn addressed(facts: Facts, file: &ForModule, program: &Program, is_read: (&str, usize)) -> Result<Facts> {
    let Some(module) = &file.module else { return Ok(facts) };
    let wanted = Signature::new(&format!("{module}::{}", is_read.0), is_read.1);
    if !program.signatures().contains(&wanted) {
        let message =
            format!("the module {module} does not read {}/{}, which {} gives", is_read.0, is_read.1, file.path);
        return Err(Diagnostic::error(message).help("is the file meant for another module?").into());
    }
    Ok(facts.for_module(module))
}

fn shared_facts(
    common: &Common,
    program: &Program,
    options: &ReadOptions,
    notes: &mut Vec<Diagnostic>,
) -> Result<Facts> {
    let mut facts = Facts::new();
    for table in &common.load {
        let Named { name, path } = &table.file;
        facts.extend(formats::read_table(path, name, &arities(table, program)?, options, notes)?);
    }
    for Named { name, path } in &common.matrix {
        let arities = arities_among(program.signatures(), name).or_else(|| arities_among(program.mentions(), name));
        let arities = arities.unwrap_or_default();
        if arities.is_empty() {
            notes.push(Diagnostic::warning(format!("the program does not read {name}, which {path} is given as")));
        }
        facts.extend(formats::read_matrix(path, name, &arities, options, notes)?);
    }
    for file in in_force(&common.grammar) {
        let grammar = formats::read_grammar(&file.path, options, notes)?;
        facts.extend(addressed(grammar, file, program, ("production", 2))?);
    }
    for (at, Named { name, path }) in common.fst.iter().enumerate() {
        if let Some(earlier) = common.fst[..at].iter().find(|earlier| earlier.name == *name) {
            let message = format!("{} and {path} are both read as {name}, and share their states", earlier.path);
            notes.push(Diagnostic::warning(message));
        }
        let symbols = [&common.isymbols, &common.osymbols]
            .map(|tables| tables.iter().rfind(|table| table.name == *name).map(|table| table.path.as_str()));
        facts.extend(formats::read_automaton(path, name, symbols, &program.signatures(), options, notes)?);
    }
    for file in in_force(&common.arpa) {
        let model = formats::read_arpa(&file.path, options, notes)?;
        check_markers(&model, &file.path, program, notes)?;
        facts.extend(addressed(model, file, program, ("ngram", 2))?);
    }
    Ok(facts)
}

/// A program that ends each sentence with a marker would score it as an unknown word, if the model lacked it.
fn check_markers(model: &Facts, path: &str, program: &Program, notes: &mut Vec<Diagnostic>) -> Result<()> {
    let is_missing = |marker: &str| {
        let marker = Term::from(marker);
        let is_listed = model.rows("ngram").any(|(args, _)| args[1] == marker);
        !is_listed && program.rules().any(|(rule, _)| rule.contains(&marker.to_string()))
    };
    let help = "the model must be trained with <s> and </s> around its sentences, spelled so";
    if is_missing("</s>") {
        let error = Diagnostic::error(format!("{path} has no </s>, with which the program ends a sentence"));
        return Err(error.help(help).into());
    }
    if is_missing("<s>") {
        notes.push(Diagnostic::warning(format!("{path} has no <s>, so a first word has no context")).help(help));
    }
    Ok(())
}

fn arities_among(signatures: Vec<Signature>, name: &str) -> Option<Vec<usize>> {
    let arities: Vec<usize> = signatures.iter().filter(|s| *s.name == *name).map(|s| s.arity).collect();
    Some(arities).filter(|arities| !arities.is_empty())
}

/// The arities that a table may have: the one given, or those of the program's inputs, of its other predicates, or
/// of the terms in its arguments, which the table turns into items.
pub fn arities(table: &Table, program: &Program) -> Result<Vec<usize>> {
    let name = &table.file.name;
    let among = |signatures| arities_among(signatures, name);
    let known = table.arity.map(|arity| vec![arity]).or_else(|| among(program.inputs()));
    known.or_else(|| among(program.signatures())).or_else(|| among(program.mentions())).ok_or_else(|| {
        let inputs: Vec<String> = program.inputs().iter().map(Signature::to_string).collect();
        let reads = if inputs.is_empty() { String::new() } else { format!("its inputs are {}; ", inputs.join(", ")) };
        let help = format!("{reads}to load the table all the same, give its number of arguments: --load {name}/N=FILE");
        Diagnostic::error(format!("the program does not read {name}")).help(help).into()
    })
}

/// Whether the format that is stated for the `examples` holds for the `target` too. It does unless the target's
/// extension stands for another format than theirs. CoNLL-U is columns too.
fn applies_to_target(stated: &CorpusFormat, examples: &str, target: &str) -> bool {
    match CorpusFormat::of_path(target) {
        None => true,
        Some(CorpusFormat::Conllu) if examples == "-" => matches!(stated, CorpusFormat::Columns(_)),
        named => named == CorpusFormat::of_path(examples),
    }
}

/// A corpus that reports its notes as it is read and, under `--keep-going`, leaves out what cannot be read.
pub struct ExampleFile {
    pub corpus: Corpus,
    keep_going: bool,
    /// For each example that was left out, how many good ones come before it.
    gaps: Mutex<Vec<usize>>,
}

impl ExampleFile {
    pub fn open(path: &str, common: &Common, program: &Program) -> Result<ExampleFile> {
        let columns = common.columns.as_ref().map(|names| names.split(',').map(|name| name.trim().into()).collect());
        let format = columns.map(CorpusFormat::Columns).or_else(|| common.each_format.clone());
        let signatures = program.signatures();
        let options = common.reading.options();
        let open = |path, format| Corpus::open(path, format, &signatures, &options);
        let mut corpus = open(path, format.clone())?;
        if let Some(target) = &common.target {
            let inherited = format.filter(|format| applies_to_target(format, path, target));
            let target = open(target, common.target_format.clone().or(inherited))?;
            corpus = corpus.beside(target, common.links.as_deref())?;
        }
        console::notes(&corpus.take_notes());
        Ok(ExampleFile { corpus, keep_going: common.keep_going, gaps: Mutex::default() })
    }

    /// Those that can be read, for a look at their keys.
    fn first_examples(&self) -> Vec<Facts> {
        let mut names: Vec<_> = self.corpus.signatures().into_iter().map(|signature| signature.name).collect();
        names.dedup();
        let mut first = Vec::new();
        let mut rows = 0;
        for example in self.corpus.read().into_iter().flatten().take(SPELLING_SAMPLE).flatten() {
            rows += names.iter().map(|name| example.rows(name).count()).sum::<usize>();
            first.push(example);
            if rows >= SPELLING_ROWS {
                break;
            }
        }
        first
    }

    /// The position in the file of the example that the engine counts as `example`.
    pub fn position(&self, example: usize) -> usize {
        example + self.gaps.lock().unwrap_or_else(PoisonError::into_inner).partition_point(|&good| good <= example)
    }
}

impl Examples for ExampleFile {
    fn signatures(&self) -> Vec<Signature> {
        self.corpus.signatures()
    }

    fn optional_signatures(&self) -> Vec<Signature> {
        self.corpus.optional_signatures()
    }

    fn read(&self) -> Result<Box<dyn Iterator<Item = Result<Facts>> + Send + '_>> {
        let mut examples = self.corpus.read()?;
        let mut good = 0;
        let mut bad = 0;
        let noted = std::iter::from_fn(move || {
            let example = examples.next();
            console::notes(&self.corpus.take_notes());
            example
        });
        Ok(Box::new(noted.filter(move |example| match example {
            Err(error) if self.keep_going => {
                // A corpus may be read many times, and each fault is reported once.
                let mut gaps = self.gaps.lock().unwrap_or_else(PoisonError::into_inner);
                bad += 1;
                if bad > gaps.len() {
                    gaps.push(good);
                    console::error(error);
                }
                false
            }
            _ => {
                good += 1;
                true
            }
        })))
    }
}
