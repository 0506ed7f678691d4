//! What the variables of a flat rule are for, and whether its wording could be a loop at all.

use crate::analysis::rules::{Arg, Atom, Expr, Goal, Read, Rule, Var};
use crate::loops::misfit::Reason;
use crate::value::Function;

/// A rule with more goals than this is left to the joins.
const MAX_GOALS: usize = 48;
/// So is one whose value has more parts.
const MAX_PARTS: usize = 200;

pub struct Roles<'r> {
    /// For each variable that only names a value, as `D` does in `D is abs(x(I))`, that value.
    /// Any other variable is an integer or a label, and is looped over or solved for.
    pub definitions: Vec<Option<&'r Expr>>,
    /// For each variable that holds a row, whether the item's value goes into an argument or a range.
    pub feeds_argument: Vec<bool>,
    /// Whether it is compared with an argument, as `capacity` is in `W <= capacity`. It can then bound a loop.
    pub feeds_bound: Vec<bool>,
}

/// The name and the parts of the compound that a variable is.
pub fn structure(rule: &Rule, whole: Var) -> Option<(crate::value::Id, &[Arg])> {
    rule.goals.iter().find_map(|goal| match goal {
        Goal::Struct(own, name, parts) if *own == whole => Some((*name, &parts[..])),
        _ => None,
    })
}

impl<'r> Roles<'r> {
    pub fn new(rule: &'r Rule) -> Result<Roles<'r>, Reason> {
        check_wording(rule)?;
        let in_atoms = rule.atoms().flat_map(Atom::vars);
        let mut is_argument = rule.marking(in_atoms.chain(rule.args.iter().filter_map(|arg| arg.var())));
        let mut definitions = vec![None; rule.vars.len()];
        for goal in &rule.goals {
            match goal {
                Goal::Range(Arg::Var(target), ..) => is_argument[*target] = true,
                Goal::Is(Arg::Var(target), expr) => {
                    is_argument[*target] |= definitions[*target].replace(expr).is_some();
                }
                _ => {}
            }
        }
        for (definition, is_argument) in definitions.iter_mut().zip(is_argument) {
            *definition = definition.filter(|_| !is_argument);
        }

        let mut roles = Roles { definitions, feeds_argument: rule.marking([]), feeds_bound: rule.marking([]) };
        let is_row = rule.marking(rule.atoms().map(|atom| atom.row));
        for goal in &rule.goals {
            let inputs: Vec<Var> = goal.exprs().flat_map(|expr| roles.inputs(expr)).collect();
            let marks = match goal {
                Goal::Is(Arg::Var(target), _) if roles.definitions[*target].is_some() => continue,
                Goal::Is(..) | Goal::Range(..) => &mut roles.feeds_argument,
                Goal::Test(_) if inputs.iter().any(|&var| !is_row[var]) => &mut roles.feeds_bound,
                _ => continue,
            };
            for var in inputs {
                marks[var] = is_row[var];
            }
        }
        Ok(roles)
    }

    /// The variables of an expression, with those that only name a value replaced by theirs.
    fn inputs(&self, expr: &Expr) -> Vec<Var> {
        let mut inputs = Vec::new();
        let mut waiting = expr.vars();
        let mut is_seen = vec![false; self.definitions.len()];
        while let Some(var) = waiting.pop() {
            if !std::mem::replace(&mut is_seen[var], true) {
                match self.definitions[var] {
                    Some(definition) => waiting.extend(definition.vars()),
                    None => inputs.push(var),
                }
            }
        }
        inputs
    }
}

fn check_wording(rule: &Rule) -> Result<(), Reason> {
    let mut parts = 0;
    let mut refusal = None;
    for expr in rule.goals.iter().flat_map(Goal::exprs).chain([&rule.value]) {
        expr.walk(&mut |part| {
            parts += 1;
            if let Expr::Apply(function, _) = part {
                refusal = refusal.or(refused(*function));
            }
        });
    }
    if parts > MAX_PARTS || rule.goals.len() > MAX_GOALS {
        return Err(Reason::TooLarge);
    }
    if rule.atoms().any(|atom| atom.read == Read::Key) {
        return Err(Reason::Key);
    }
    for goal in &rule.goals {
        match goal {
            Goal::Struct(whole, ..) if is_only_for_key(rule, *whole) => {}
            Goal::Struct(..) | Goal::Member(..) => return Err(Reason::Terms),
            _ => {}
        }
    }
    refusal.map_or(Ok(()), Err)
}

/// Whether a compound is built for `with_key` and for nothing else.
fn is_only_for_key(rule: &Rule, whole: Var) -> bool {
    let others = rule.goals.iter().filter(|goal| !matches!(goal, Goal::Struct(..))).flat_map(Goal::vars);
    let in_head = rule.args.iter().filter_map(|arg| arg.var());
    let definitions = rule.goals.iter().filter(|goal| matches!(goal, Goal::Struct(own, ..) if *own == whole));
    rule.key.is_some()
        && definitions.count() == 1
        && others.chain(in_head).chain(rule.value.vars()).all(|var| var != whole)
}

fn refused(function: Function) -> Option<Reason> {
    use Function::{Contains, Registered, Text};
    match function {
        Text(_) => Some(Reason::Text),
        Contains => Some(Reason::Terms),
        Registered(_) => Some(Reason::Function),
        _ => None,
    }
}
