//! Why an item has no value: the rule that came closest, what that lacks, and so on down.

use std::cell::RefCell;
use std::cmp::Reverse;

use hashbrown::{HashMap, HashSet};

use super::{Bindings, Example, Explainer, Key, Oracle};
use crate::analysis::probe::{Attempt, Attempts, Mode};
use crate::analysis::rules::{PredId, Rule};
use crate::base::error::Result;
use crate::data::explanation::Miss;
use crate::data::results::Answer;
use crate::data::term::{Item, Term};
use crate::semiring::Semiring;
use crate::syntax::ast::Span;
use crate::syntax::one_line;

/// Each link of the chain runs the example once more.
const MAX_CHAIN: usize = 40;

pub struct Planned<S: Semiring> {
    oracle: Oracle<S>,
    attempts: HashMap<(PredId, Mode), Attempts>,
    /// For each rule, by its span, the goals that decide its conditions.
    conditions: HashMap<Span, Vec<(usize, Span)>>,
}

/// An item of which some arguments are left open.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Pattern(PredId, Vec<Option<Term>>);

/// How far a rule got, for one binding.
struct Progress<'p> {
    rule: &'p Rule,
    steps: &'p [Attempt],
    done: usize,
    bindings: Bindings,
}

fn plan<S: Semiring>(explainer: &Explainer<S>) -> Result<Planned<S>> {
    let Explainer { job, collected, root, .. } = explainer;
    let written: HashMap<Span, _> = job.program.clauses().rules.iter().map(|rule| (rule.span, rule)).collect();
    let state = RefCell::new((job.scope(), HashMap::new()));
    let conditions = |span: Span| {
        let (scope, known) = &mut *state.borrow_mut();
        let found = known.entry(span).or_insert_with(|| written.get(&span).map_or(Vec::new(), |r| scope.conditions(r)));
        found.iter().map(|&(goal, _)| goal).collect()
    };
    let rows = |signature: &_| {
        job.facts.relations.iter().filter(|rows| rows.signature == *signature).map(|rows| rows.values.len()).sum()
    };
    let mut analysis = explainer.analysis.clone();
    let attempts = analysis.attempts(*root, rows, &conditions);
    let mut roots: Vec<PredId> = attempts.values().flat_map(|own| [own.matched, own.reached]).collect();
    roots.sort_unstable();
    Ok(Planned { oracle: Oracle::new(job, analysis, &roots, collected)?, attempts, conditions: state.into_inner().1 })
}

pub fn explain<S: Semiring>(explainer: &Explainer<S>, example: Example, (root, args): &Key) -> Result<Vec<Miss>> {
    let planned = explainer.misses.get_or_init(|| plan(explainer)).as_ref().map_err(Clone::clone)?;
    let mut search = Search { explainer, planned, example, seen: HashSet::new() };
    let mut chain = Vec::new();
    let mut next = Some(Pattern(*root, args.iter().cloned().map(Some).collect()));
    let mut blamed: Option<Progress> = None;
    while let Some(pattern) = next.take() {
        let Some(candidates) = search.candidates(&pattern)? else {
            // Some item does match, so it is its value or the rest of its arguments that the rule refuses.
            if let Some((miss, progress)) = chain.last_mut().zip(blamed) {
                search.refuse(miss, &progress);
            }
            break;
        };
        if chain.len() == MAX_CHAIN {
            break;
        }
        search.seen.insert(pattern.clone());
        blamed = search.closest(candidates);
        let (miss, sought) = search.miss(&pattern, blamed.as_ref())?;
        chain.push(miss);
        next = sought;
    }
    let root = &explainer.analysis.rules[*root];
    if let Some(last) = chain.last_mut().filter(|_| root.beam.is_some()) {
        last.verdict += &format!(", or else the beam on {} has pruned it", root.signature);
    }
    Ok(chain)
}

struct Search<'p, 'a, S: Semiring> {
    explainer: &'p Explainer<'a, S>,
    planned: &'p Planned<S>,
    example: Example<'p>,
    /// The patterns of the chain so far.
    seen: HashSet<Pattern>,
}

impl<'p, S: Semiring> Search<'p, '_, S> {
    /// The bindings with which each rule got furthest, or `None` if the pattern is not missing after all.
    fn candidates(&self, Pattern(pred, args): &Pattern) -> Result<Option<Vec<Progress<'p>>>> {
        let own = &self.planned.attempts[&(*pred, args.iter().map(Option::is_some).collect())];
        let given: Vec<Term> = args.iter().flatten().cloned().collect();
        let asked = [(&own.asked, &given[..], true)].into_iter();
        let mut answers = self.planned.oracle.ask(self.example, asked, &[own.matched, own.reached])?;
        let records: Vec<_> = answers[1].iter_mut().map(|row| row.record::<2>()).collect();
        let furthest: HashMap<usize, usize> = records.iter().map(|([rule, done], _)| (*rule, *done)).collect();
        let progress = |([rule, done], terms): ([usize; 2], Vec<Term>)| Progress {
            rule: &self.explainer.analysis.rules[*pred].rules[rule],
            steps: &own.steps[rule],
            done,
            bindings: own.steps[rule][done].known.iter().copied().zip(terms).collect(),
        };
        let ends = records.into_iter().filter(|([rule, done], _)| furthest[rule] == *done).map(progress);
        Ok(answers[0].is_empty().then(|| ends.filter(|end| !self.explainer.passes_on(*pred, end.rule)).collect()))
    }

    /// The one with the fewest goals left, of those that got anywhere. Among equals, one that lacks a smaller
    /// problem of the same recursion says most. One that only leads back into the chain comes last.
    fn closest(&self, candidates: Vec<Progress<'p>>) -> Option<Progress<'p>> {
        let merit = |progress: &Progress| {
            let is_new = self.sought(progress, progress.done).is_none_or(|pattern| !self.seen.contains(&pattern));
            let Progress { steps, done, .. } = *progress;
            (is_new, done > 0, Reverse(steps.len() - done), steps[done].recurs, done)
        };
        let rated = candidates.into_iter().map(|progress| (merit(&progress), progress));
        rated.reduce(|best, other| if other.0 > best.0 { other } else { best }).map(|(_, progress)| progress)
    }

    /// The item that a step asks for, as far as the bindings tell.
    fn sought(&self, progress: &Progress, step: usize) -> Option<Pattern> {
        let atom = progress.rule.goals[progress.steps[step].goal].atom()?;
        Some(Pattern(atom.pred, atom.args.iter().map(|&arg| self.explainer.term(arg, &progress.bindings)).collect()))
    }

    fn text(&self, Pattern(pred, args): &Pattern) -> String {
        let name = Item::new(&self.explainer.analysis.rules[*pred].signature.name, []);
        let args: Vec<String> = args.iter().map(|arg| arg.as_ref().map_or("_".into(), Term::to_string)).collect();
        if args.is_empty() { name.to_string() } else { format!("{name}({})", args.join(", ")) }
    }

    /// The link for `pattern`, and the pattern to go on with.
    fn miss(&self, pattern: &Pattern, closest: Option<&Progress>) -> Result<(Miss, Option<Pattern>)> {
        let mut miss = Miss {
            pattern: self.text(pattern),
            rule: None,
            place: None,
            found: Vec::new(),
            missing: None,
            verdict: self.dead_end(pattern.0).into(),
        };
        let Some(progress) = closest else { return Ok((miss, None)) };
        let (rule, place) = self.explainer.source(progress.rule);
        (miss.rule, miss.place, miss.found) = (Some(rule), place, self.found(progress)?);
        let Some(sought) = self.sought(progress, progress.done) else {
            self.refuse(&mut miss, progress);
            return Ok((miss, None));
        };
        let is_circular = self.seen.contains(&sought);
        miss.missing = Some(self.text(&sought));
        miss.verdict = if is_circular { "is missing, which closes a cycle" } else { "is missing" }.into();
        Ok((miss, Some(sought).filter(|_| !is_circular)))
    }

    fn dead_end(&self, id: PredId) -> &'static str {
        let analysis = &self.explainer.analysis;
        let pred = &self.explainer.analysis.rules[id];
        if analysis.saved.iter().any(|saved| saved.pred == id) {
            "training has not seen it"
        } else if pred.rules.iter().all(|rule| rule.vars.is_empty() || self.explainer.passes_on(id, rule)) {
            "there is no such fact"
        } else {
            "the head of no rule fits"
        }
    }

    /// Blames the goal as it is written.
    fn refuse(&self, miss: &mut Miss, progress: &Progress) {
        let rule = progress.rule;
        let at = progress.steps[progress.done].goal;
        let condition = self.planned.conditions.get(&rule.span).into_iter().flatten().find(|(goal, _)| *goal == at);
        let span = condition.map(|(_, span)| *span).or(rule.goals[at].atom().map(|atom| atom.span));
        let text = one_line(self.explainer.analysis.sources.text(span.unwrap_or(rule.span)));
        let words: Vec<&str> = text.split(|c: char| !c.is_alphanumeric() && c != '_').collect();
        let named = self.explainer.named(rule, progress.bindings.iter()).into_iter();
        let shown: Vec<String> =
            named.filter(|(name, _)| words.contains(&&**name)).map(|(name, term)| format!("{name} = {term}")).collect();
        let is_open = self.sought(progress, progress.done).is_some_and(|Pattern(_, args)| args.contains(&None));
        let fault = if is_open { "matches nothing" } else { "does not hold" };
        miss.verdict = if shown.is_empty() { fault.into() } else { format!("{fault} for {}", shown.join(", ")) };
        miss.missing = Some(text);
    }

    /// The factors before the one that is missing, with their values.
    fn found(&self, progress: &Progress) -> Result<Vec<Answer>> {
        let Explainer { probes, values, .. } = self.explainer;
        let ground = |Pattern(pred, args)| Some((pred, args.into_iter().collect::<Option<Vec<Term>>>()?));
        let keys: Vec<Key> = (0..progress.done).filter_map(|step| ground(self.sought(progress, step)?)).collect();
        if keys.is_empty() {
            return Ok(Vec::new());
        }
        let asked = keys.iter().map(|(pred, args)| (&probes[pred].asked, &args[..], false));
        let queries: Vec<PredId> = keys.iter().map(|(pred, _)| probes[pred].values).collect();
        let answers = keys.iter().zip(values.ask(self.example, asked, &queries)?).map(|(key, rows)| Answer {
            item: self.explainer.item(key),
            value: rows.into_iter().find(|row| row.args == key.1).and_then(|row| row.value),
        });
        Ok(answers.collect())
    }
}
