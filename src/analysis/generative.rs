//! Cuts the rules of `normalized` predicates into draws, so that a derivation can grow from the top without a chart.
//!
//! ```text
//! from(S, I) += emit(S, W) * move(S, T) * word(W, I, J) * from(T, J).
//! ```
//! A factor whose predicate is normalized is a *call*. It sums to one, so it need not be computed before the rule is
//! chosen. All else falls into *draws*: groups of goals and factors that share no unknown variable, here `emit(S, W)`
//! and `move(S, T)`. Each becomes a predicate for the evaluator, which lists its outcomes for the inputs asked:
//! ```text
//! outcome(W) = emit(S, W) for asked(S).
//! ```
//! A rule's weight is the product of its first draws' totals. What needs the result of a call is drawn after it.

use hashbrown::HashSet;

use super::Analysis;
use super::binding::Bound;
use super::rules::{Aggregator, Arg, Atom, Expr, Goal, Pred, PredId, Read, Rule, Var};
use crate::base::error::Result;
use crate::data::facts::Signature;
use crate::syntax::ast::Span;

/// The calls that a query can lead to, of which the first is the query.
pub struct Generator {
    pub calls: Vec<Call>,
}

/// A predicate, for a caller that gives some of its arguments.
pub struct Call {
    pub pred: PredId,
    pub given: Vec<bool>,
    pub rules: Vec<Expansion>,
}

/// One rule of a call.
pub struct Expansion {
    pub head: Vec<Arg>,
    pub variables: usize,
    /// The draws that decide the rule's weight.
    pub first: Vec<Draw>,
    pub steps: Vec<Step>,
    pub span: Span,
}

pub enum Step {
    Call(usize, Vec<Arg>),
    Draw(Vec<Draw>),
    /// An item that is shown, and is no call.
    Show(PredId, Vec<Arg>),
}

/// Given the values of `inputs` as an example's fact `asked`, the items of `outcomes` are those of `outputs`.
pub struct Draw {
    pub asked: Signature,
    pub outcomes: PredId,
    pub inputs: Vec<Var>,
    pub outputs: Vec<Var>,
}

impl Generator {
    /// Adds the predicates of the draws to `analysis`.
    pub fn new(analysis: &mut Analysis, query: PredId, normalized: &[PredId]) -> Result<Generator> {
        let root = Call { pred: query, given: vec![false; analysis.rules[query].arity], rules: Vec::new() };
        let mut cutter = Cutter { on_demand: analysis.on_demand(), analysis, normalized, calls: vec![root] };
        let mut next = 0;
        while let Some(Call { pred, given, .. }) = cutter.calls.get(next) {
            let pred = *pred;
            let given = given.clone();
            let rules = cutter.analysis.rules[pred].rules.clone();
            cutter.calls[next].rules =
                rules.iter().map(|rule| cutter.rule(pred, &given, rule)).collect::<Result<_>>()?;
            next += 1;
        }
        Ok(Generator { calls: cutter.calls })
    }

    /// The predicates that the evaluator must compute.
    pub fn roots(&self) -> Vec<PredId> {
        let mut roots = Vec::new();
        for rule in self.calls.iter().flat_map(|call| &call.rules) {
            let later = rule.steps.iter().flat_map(|step| if let Step::Draw(draws) = step { &draws[..] } else { &[] });
            roots.extend(rule.first.iter().chain(later).map(|draw| draw.outcomes));
        }
        roots
    }
}

struct Cutter<'a> {
    analysis: &'a mut Analysis,
    normalized: &'a [PredId],
    on_demand: Vec<bool>,
    calls: Vec<Call>,
}

/// What is left of a rule.
struct Rest {
    bound: Bound,
    goals: Vec<Goal>,
    factors: Vec<Expr>,
}

impl Cutter<'_> {
    fn is_call(&self, atom: &Atom) -> bool {
        self.normalized.contains(&atom.pred)
    }

    fn rule(&mut self, owner: PredId, given: &[bool], rule: &Rule) -> Result<Expansion> {
        let mut rest = Rest { bound: Bound::new(rule), goals: rule.goals.clone(), factors: rule.value.factors() };
        for var in rule.args.iter().zip(given).filter_map(|(arg, given)| arg.var().filter(|_| *given)) {
            rest.bound.bind(var);
        }
        for atom in rule.atoms() {
            self.check(atom, &rest.factors)?;
            rest.factors.retain(|factor| !self.is_call(atom) || *factor != Expr::Item(atom.row));
        }
        let first = self.draws(owner, rule, &mut rest);
        let mut steps = Vec::new();
        for atom in rule.atoms() {
            if self.is_call(atom) {
                steps.push(Step::Call(self.call(atom, &rest.bound), atom.args.clone()));
                rest.goals.retain(|goal| goal.atom().is_none_or(|other| other.row != atom.row));
                for var in atom.vars() {
                    rest.bound.bind(var);
                }
                steps.push(Step::Draw(self.draws(owner, rule, &mut rest)));
            } else if self.analysis.rules[atom.pred].watched && !atom.read.is_optional() {
                steps.push(Step::Show(atom.pred, atom.args.clone()));
            }
        }
        let needed = rest.goals.iter().flat_map(Goal::vars).chain(rest.factors.iter().flat_map(Expr::vars));
        if needed.chain(rule.head_vars()).any(|var| !rest.bound.knows(var)) {
            let error = self.analysis.error(rule.span, "nothing lists the values of a variable of this rule");
            return Err(error.help("give it in the call, put it in an item, or bind it with `is` or `in`").into());
        }
        Ok(Expansion { head: rule.args.clone(), variables: rule.vars.len(), first, steps, span: rule.span })
    }

    /// Refuses an atom that a derivation from the top would misread.
    fn check(&self, atom: &Atom, factors: &[Expr]) -> Result<()> {
        let rules = &self.analysis.rules;
        let is_factor = factors.contains(&Expr::Item(atom.row));
        let name = &rules[atom.pred].signature;
        let (message, help) = if !self.is_call(atom) {
            let Some(shown) = self.shown_below(atom.pred).filter(|_| is_factor) else { return Ok(()) };
            let message = format!("{name} is summed whole, so the {} under it cannot be shown", rules[shown].signature);
            (message, format!("declare `:- normalized {name}.`"))
        } else if !self.analysis.is_sum(atom.pred) {
            (
                format!("{name} is declared normalized, but has no `+=` rules to choose from"),
                "a table needs no declaration".into(),
            )
        } else if !is_factor {
            (
                format!("{name} is normalized, so here it can only be a factor"),
                "give each term of a sum its own rule".into(),
            )
        } else {
            return Ok(());
        };
        Err(self.analysis.error(atom.span, message).help(help).into())
    }

    /// A shown predicate that the derivations of `pred` may use.
    fn shown_below(&self, pred: PredId) -> Option<PredId> {
        let rules = &self.analysis.rules;
        let mut seen = HashSet::new();
        let mut stack = vec![pred];
        while let Some(next) = stack.pop() {
            if next != pred && rules[next].watched {
                return Some(next);
            }
            if seen.insert(next) && self.analysis.is_sum(next) {
                stack.extend(rules[next].reads());
            }
        }
        None
    }

    fn call(&mut self, atom: &Atom, bound: &Bound) -> usize {
        let given: Vec<bool> = atom.args.iter().map(|&arg| bound.has(arg)).collect();
        self.calls.iter().position(|call| call.pred == atom.pred && call.given == given).unwrap_or_else(|| {
            self.calls.push(Call { pred: atom.pred, given, rules: Vec::new() });
            self.calls.len() - 1
        })
    }

    /// The goals that can run before the next call. One on demand runs if it is written first, or has its arguments.
    fn ready(&self, rest: &mut Rest) -> Vec<Goal> {
        let is_listed =
            |goal: &Goal| goal.atom().is_none_or(|atom| !self.is_call(atom) && !self.on_demand[atom.pred.index()]);
        let mut ready = Vec::new();
        loop {
            ready.extend(rest.bound.saturate(&mut rest.goals, is_listed));
            let call = rest.goals.iter().position(|goal| goal.atom().is_some_and(|atom| self.is_call(atom)));
            let runs = |at: usize, atom: &Atom| {
                let is_first = call.is_none_or(|call| at < call) && !atom.read.is_optional();
                !self.is_call(atom)
                    && (is_first || atom.args.iter().all(|&arg| rest.bound.has(arg) || rest.bound.is_wild(arg)))
            };
            let next = (0..rest.goals.len()).find(|&at| rest.goals[at].atom().is_some_and(|atom| runs(at, atom)));
            let Some(goal) = next.map(|at| rest.goals.remove(at)) else { return ready };
            rest.bound.run(&goal);
            ready.push(goal);
        }
    }

    /// Takes all that is ready, in independent groups.
    fn draws(&mut self, owner: PredId, rule: &Rule, rest: &mut Rest) -> Vec<Draw> {
        let before = rest.bound.clone();
        let rows = rule.row_preds();
        let mut goals = self.ready(rest);
        let mut factors: Vec<Expr> =
            rest.factors.extract_if(.., |factor| rest.bound.missing(factor).is_empty()).collect();
        // Only terms outlast a call, so an earlier item whose value is needed now is read again.
        let used = rule.marking(goals.iter().flat_map(Goal::vars).chain(factors.iter().flat_map(Expr::vars)));
        goals.extend(rule.atoms().filter(|atom| used[atom.row] && before.knows(atom.row)).cloned().map(Goal::Atom));
        let is_input = |var: Var| before.knows(var) && rows[var].is_none();
        let mut draws = Vec::new();
        while !(goals.is_empty() && factors.is_empty()) {
            let (own, weight) = take_group(&mut goals, &mut factors, is_input);
            let vars = rule.marking(own.iter().flat_map(Goal::vars).chain(weight.vars()));
            let terms = (0..vars.len()).filter(|&var| vars[var] && rows[var].is_none() && rest.bound.knows(var));
            let (inputs, outputs) = terms.partition(|&var| is_input(var));
            draws.push(self.draw(owner, rule.sibling(Vec::new(), weight, own), inputs, outputs));
        }
        draws
    }

    fn draw(&mut self, owner: PredId, mut rule: Rule, inputs: Vec<Var>, outputs: Vec<Var>) -> Draw {
        let rules = &mut self.analysis.rules;
        let asked = rules.add(Pred {
            given: true,
            local: true,
            ..rules[owner].helper(inputs.len(), Aggregator::Only, Vec::new())
        });
        let atom = rule.new_atom(asked, inputs.iter().copied().map(Arg::Var).collect(), Read::Holds);
        rule.goals.insert(0, Goal::Atom(atom));
        rule.args = outputs.iter().copied().map(Arg::Var).collect();
        let outcomes = rules.add(rules[owner].helper(outputs.len(), Aggregator::Only, vec![rule]));
        let signature = Signature::new(&format!("$draw {}", asked.index()), inputs.len());
        self.analysis.examples.push((signature.clone(), asked));
        Draw { asked: signature, outcomes, inputs, outputs }
    }
}

/// Removes the first goal, or else the first factor, with all that variables other than inputs tie to it.
fn take_group(goals: &mut Vec<Goal>, factors: &mut Vec<Expr>, is_input: impl Fn(Var) -> bool) -> (Vec<Goal>, Expr) {
    let (mut own, mut weights) =
        if goals.is_empty() { (Vec::new(), vec![factors.remove(0)]) } else { (vec![goals.remove(0)], Vec::new()) };
    loop {
        let vars = own.iter().flat_map(Goal::vars).chain(weights.iter().flat_map(Expr::vars));
        let ties: HashSet<Var> = vars.filter(|&var| !is_input(var)).collect();
        let size = own.len() + weights.len();
        own.extend(goals.extract_if(.., |goal| goal.vars().iter().any(|var| ties.contains(var))));
        weights.extend(factors.extract_if(.., |factor| factor.vars().iter().any(|var| ties.contains(var))));
        if own.len() + weights.len() == size {
            return (own, Expr::product(weights));
        }
    }
}
