//! What each entry does. A new state is evaluated before it replaces the old, so an error changes nothing.

use std::collections::{BTreeSet, VecDeque};
use std::io::Write;

use chartwell::formats::{self, ReadOptions};
use chartwell::{Cancel, Change, Diagnostic, Facts, Item, Program, Term};
use clap::ValueEnum;

use super::super::inputs::{Inputs, arities};
use super::super::options::{self, Common};
use super::super::query::Ring;
use super::super::{Done, console};
use super::entry::{Entry, characters, head_name, pieces};
use super::questions::{Questions, help};
use super::state::{Setting, State, fact};

/// A change lists at most so many items.
const SHOWN: usize = 20;
/// So many changes can be taken back.
const UNDOABLE: usize = 100;

/// What takes a change back.
enum Undo {
    /// The facts are there only if the change replaced them, since they may be large.
    Restore(Setting, Option<Facts>),
    Update(Item, Option<Term>),
}

pub struct Session {
    state: State,
    options: ReadOptions,
    changes: Vec<Change>,
    history: VecDeque<Undo>,
    /// How many entries have added clauses.
    entries: usize,
    cancel: Cancel,
}

impl Session {
    pub fn new(inputs: &'static Inputs, common: &Common, ring: Ring) -> Done<Session> {
        let setting = Setting { inputs, program: inputs.program.clone(), ring, watched: vec![] };
        let cancel = Cancel::new();
        let state = setting.evaluate(&inputs.facts, &cancel)?;
        console::notes(&state.warnings);
        let options = common.reading.options();
        Ok(Session { state, options, changes: Vec::new(), history: VecDeque::new(), entries: 0, cancel })
    }

    pub fn names(&self) -> Vec<String> {
        let names = self.state.setting.program.signatures().into_iter().map(|signature| signature.name.to_string());
        names.collect::<BTreeSet<_>>().into_iter().collect()
    }

    pub fn perform(&mut self, entry: Entry, cancel: Cancel, out: &mut impl Write) -> Done {
        self.state.live.cancel_with(&cancel);
        self.cancel = cancel;
        self.changes = match entry {
            Entry::Clauses(text) => self.add(text)?,
            Entry::Set(text) => self.set(text)?,
            Entry::Retract(text) => self.retract(text)?,
            Entry::Load(text) => self.load(text)?,
            Entry::Sentence(words) => self.replace(&["word", "length"], Facts::sentence(words.split_whitespace()))?,
            Entry::Semiring(name) if !name.is_empty() => {
                self.adopt(Setting { ring: ring(name)?, ..self.setting() }, None)?
            }
            Entry::Watch(text) => self.watch(text)?,
            Entry::Undo => self.undo()?,
            question => return self.show(question, out),
        };
        write_changes(out, &self.changes[..self.changes.len().min(SHOWN)])?;
        if self.changes.len() > SHOWN {
            writeln!(out, "% and {} more, which :changes lists", self.changes.len() - SHOWN)?;
        }
        Ok(())
    }

    /// The entries that change nothing.
    fn show(&self, entry: Entry, out: &mut impl Write) -> Done {
        let questions = Questions { state: &self.state, cancel: &self.cancel, out: &mut *out };
        match entry {
            Entry::Query(text) => questions.query(text),
            Entry::Explain(item) => questions.explain(item),
            Entry::Best(operand) => questions.best(operand),
            Entry::Grad(operand) => questions.grad(operand),
            Entry::Rules(name) => questions.rules(name),
            Entry::Save(path) => questions.save(path),
            Entry::Semiring(_) => Ok(writeln!(out, "% {}", self.state.setting.ring.name())?),
            Entry::Changes => Ok(write_changes(out, &self.changes)?),
            _ => Ok(help(out)?),
        }
    }

    fn setting(&self) -> Setting {
        self.state.setting.clone()
    }

    /// Moves on to another setting, and perhaps to other facts.
    fn adopt(&mut self, setting: Setting, facts: Option<&Facts>) -> Done<Vec<Change>> {
        let state = setting.evaluate(facts.unwrap_or(self.state.live.facts()), &self.cancel)?;
        self.remember(Undo::Restore(self.setting(), facts.map(|_| self.state.live.facts().clone())));
        Ok(self.enter(state))
    }

    fn remember(&mut self, undo: Undo) {
        if self.history.len() == UNDOABLE {
            self.history.pop_front();
        }
        self.history.push_back(undo);
    }

    fn undo(&mut self) -> Done<Vec<Change>> {
        let changes = match self.history.back() {
            None => return Err(Diagnostic::error("there is no change to take back").into()),
            Some(Undo::Update(item, value)) => self.state.live.update([(item.clone(), value.clone())])?,
            Some(Undo::Restore(setting, facts)) => {
                // What is watched is no change, and stays as long as it exists.
                let facts = facts.as_ref().unwrap_or(self.state.live.facts());
                let watching = Setting { watched: self.state.setting.watched.clone(), ..setting.clone() };
                let state = watching
                    .evaluate(facts, &self.cancel)
                    .or_else(|_| setting.clone().evaluate(facts, &self.cancel))?;
                self.enter(state)
            }
        };
        self.history.pop_back();
        Ok(changes)
    }

    fn enter(&mut self, state: State) -> Vec<Change> {
        let is_new = |warning: &&Diagnostic| self.state.warnings.iter().all(|known| known.message != warning.message);
        console::notes(state.warnings.iter().filter(is_new));
        let earlier = std::mem::replace(&mut self.state, state);
        self.state.changes_from(&earlier, &self.cancel)
    }

    fn add(&mut self, text: &str) -> Done<Vec<Change>> {
        let program = self.state.setting.program.extended(&format!("<entry {}>", self.entries + 1), text)?;
        console::notes(program.warnings());
        let changes = self.adopt(Setting { program, ..self.setting() }, None)?;
        self.entries += 1;
        Ok(changes)
    }

    fn watch(&mut self, text: &str) -> Done<Vec<Change>> {
        let watched = pieces(text).into_iter().filter(|piece| !piece.is_empty()).map(String::from).collect();
        self.state = Setting { watched, ..self.setting() }.evaluate(self.state.live.facts(), &self.cancel)?;
        Ok(Vec::new())
    }

    fn load(&mut self, text: &str) -> Done<Vec<Change>> {
        let is_table = text.contains('=') && !std::path::Path::new(text).exists();
        if text == "-" || (is_table && text.ends_with("=-")) {
            return Err(Diagnostic::error("standard input holds the entries, and cannot be loaded").into());
        }
        if !is_table {
            return self.add(&format!(":- import {}.", Term::Text(text.trim_matches(['"', '\'']).into())));
        }
        let table = options::table(text).map_err(Diagnostic::error)?;
        let mut notes = Vec::new();
        let name = &table.file.name;
        let arities = arities(&table, &self.state.setting.program)?;
        let rows = formats::read_table(&table.file.path, name, &arities, &self.options, &mut notes);
        console::notes(&notes);
        self.replace(&[name], rows?)
    }

    /// Gives some predicates other rows.
    fn replace(&mut self, names: &[&str], rows: Facts) -> Done<Vec<Change>> {
        let mut facts = self.state.live.facts().clone();
        for name in names.iter() {
            facts.remove(name);
        }
        self.adopt(self.setting(), Some(facts.extend(rows)))
    }

    fn set(&mut self, text: &str) -> Done<Vec<Change>> {
        let not_a_fact =
            || Diagnostic::error(format!("`{text}` is not one fact")).help("to add a rule, leave out :set");
        let answer = fact(&format!("{text}."), &self.cancel)?.ok_or_else(not_a_fact)?;
        if let Some((module, _)) = answer.item.name.rsplit_once("::") {
            self.state.setting.program.check_module(module)?;
        }
        self.update(self.rules_that_give(&answer.item), answer.item, answer.value)
    }

    fn retract(&mut self, text: &str) -> Done<Vec<Change>> {
        let program = &self.state.setting.program;
        let wanted = squeezed(&format!("{text}."));
        let is_meant = |(at, (rule, _)): &(usize, (String, _))| text.parse() == Ok(at + 1) || squeezed(rule) == wanted;
        if let Some((at, _)) = program.rules().enumerate().filter(is_meant).last() {
            return self.adopt(Setting { program: program.clone().without_rule(at), ..self.setting() }, None);
        }
        let given = |item: &Item| self.state.live.facts().rows(&item.name).any(|(args, _)| args == item.args);
        // A rule that is not there must not be taken for a fact about its head.
        let item = fact(&format!("{text} = 0."), &self.cancel).ok().flatten().map(|answer| answer.item);
        match item.map(|item| (self.rules_that_give(&item), item)) {
            Some((rules, item)) if !rules.is_empty() || given(&item) => self.update(rules, item, None),
            _ => Err(Diagnostic::error(format!("`{text}` is neither a fact nor a rule here"))
                .help("a fact goes by its item alone, and :rules lists the rules")
                .into()),
        }
    }

    /// The positions of the rules that only state a fact about `item`.
    fn rules_that_give(&self, item: &Item) -> Vec<usize> {
        let states = |rule: &str| {
            head_name(rule).trim_matches(['"', '\'']) == &*item.name
                && fact(rule, &self.cancel).ok().flatten().is_some_and(|answer| answer.item == *item)
        };
        self.state.setting.program.rules().enumerate().filter(|(_, (rule, _))| states(rule)).map(|(at, _)| at).collect()
    }

    /// Changes a fact. One that was written as rules is given from outside from now on, which makes the next change cheap.
    fn update(&mut self, rules: Vec<usize>, item: Item, value: Option<Term>) -> Done<Vec<Change>> {
        if rules.is_empty() {
            let facts = self.state.live.facts();
            let old: Vec<&Term> =
                facts.rows(&item.name).filter(|(args, _)| **args == item.args).map(|(_, old)| old).collect();
            let is_given = facts.rows(&item.name).any(|(args, _)| args.len() == item.args.len());
            let undo = match old[..] {
                [] | [_] if is_given => Undo::Update(item.clone(), old.first().copied().cloned()),
                _ => Undo::Restore(self.setting(), Some(facts.clone())),
            };
            let changes = self.state.live.update([(item, value)])?;
            self.remember(undo);
            return Ok(changes);
        }
        let program = rules.into_iter().rfold(self.state.setting.program.clone(), Program::without_rule);
        // The predicate stays defined without those rules.
        let program =
            program.extended("<inputs>", &format!(":- input {}/{}.", Item::new(&item.name, []), item.args.len()))?;
        let old = self.state.live.facts();
        let mut facts = self.state.live.facts().clone();
        if old.rows(&item.name).any(|(args, _)| args == item.args) {
            facts.remove(&item.name);
            let others = old.rows(&item.name).filter(|(args, _)| **args != item.args);
            others.for_each(|(args, value)| _ = facts.add(&item.name, args.to_vec(), value.clone()));
        }
        value.into_iter().for_each(|value| _ = facts.add(&item.name, item.args.clone(), value));
        self.adopt(Setting { program, ..self.setting() }, Some(&facts))
    }
}

fn ring(name: &str) -> Result<Ring, Diagnostic> {
    let all = Vec::from_iter(Ring::value_variants().iter().map(|ring| ring.name())).join(", ");
    Ring::from_str(name, true).map_err(|_| Diagnostic::error(format!("`{name}` is not one of {all}")))
}

fn squeezed(rule: &str) -> String {
    characters(rule).filter(|&(_, c, quoted)| quoted || !c.is_whitespace()).map(|(_, c, _)| c).collect()
}

fn write_changes(out: &mut impl Write, changes: &[Change]) -> std::io::Result<()> {
    changes.iter().try_for_each(|Change { item, before, after, .. }| {
        let was = before.as_ref().map_or("new".into(), |before| format!("was {before}"));
        match after {
            Some(after) => writeln!(out, "{item} = {after}.  % {was}"),
            None => writeln!(out, "% {item} has no value; it {was}"),
        }
    })
}
