//! A rule as a semiring sees it: a sum of products of items, leaves and rewards.

use super::{Expanded, Expansion};
use crate::analysis::rules::{Aggregator, Arg, Atom, Expr, Goal, PredId, Read, Rule, Var};
use crate::base::real::Real;
use crate::value::Function;

/// Multiplying sums out may give a rule this many products.
const MAX_PRODUCTS: usize = 1024;

#[derive(Clone)]
pub enum Factor {
    /// The row of an item of a sum.
    Item(Var),
    Leaf(Expr),
    Reward(Expr),
}

/// One product of a rule. The rule keeps all its goals, since it fires only if all of them hold.
pub struct Monomial {
    pub rule: Rule,
    pub factors: Vec<Factor>,
}

/// What is done to a leaf on its way into a semiring.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Entry {
    /// It must not be negative.
    Checked,
    /// `true` costs nothing, and `false` is never the least.
    Cost,
    /// Nor is it ever the greatest.
    Score,
    /// The exponential of a score.
    Potential,
    /// w log w.
    Surprise,
}

impl Entry {
    /// `is_number` tells that the leaf cannot be a truth value.
    fn applied(self, leaf: Expr, is_number: bool) -> Expr {
        let cost = |leaf, of_false: Real| Expr::Apply(Function::Cost, vec![leaf, Expr::Const(of_false.into())]);
        match self {
            Entry::Checked => leaf.apply(Function::Weight),
            Entry::Cost | Entry::Score if is_number => leaf,
            Entry::Cost => cost(leaf, Real::INFINITY),
            Entry::Score => cost(leaf, -Real::INFINITY),
            Entry::Potential => Entry::Score.applied(leaf, is_number).apply(Function::Exp),
            Entry::Surprise => {
                let logarithm = match &leaf {
                    Expr::Apply(Function::Exp, args) => args[0].clone(),
                    _ => leaf.clone().apply(Function::Log),
                };
                leaf.times(logarithm)
            }
        }
    }
}

/// The items of a predicate that match some arguments, after an [`Entry`]. Variables are numbered in order.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Table {
    entry: Entry,
    source: PredId,
    args: Vec<Arg>,
}

impl Expansion<'_> {
    /// The products of all a predicate's rules.
    pub(super) fn monomials(&self, pred: PredId) -> Expanded<Vec<Monomial>> {
        let mut monomials = Vec::new();
        for rule in &self.analysis.rules[pred].rules {
            let products = self.products(rule, &rule.value).ok_or_else(|| {
                let error =
                    self.analysis.error(rule.span, format!("this rule multiplies out to over {MAX_PRODUCTS} products"));
                error.help("give each sum in brackets a `+=` predicate of its own")
            })?;
            monomials.extend(products.into_iter().map(|factors| Monomial { rule: rule.clone(), factors }));
        }
        Ok(monomials)
    }

    fn products(&self, rule: &Rule, expr: &Expr) -> Option<Vec<Vec<Factor>>> {
        let factor = match expr {
            Expr::Sum(terms) if terms.iter().all(|(is_subtracted, _)| !is_subtracted) => {
                let sums: Option<Vec<_>> = terms.iter().map(|(_, term)| self.products(rule, term)).collect();
                return Some(sums?.concat());
            }
            Expr::Product(_) => return self.distributed(rule, &expr.factors()),
            _ if *expr == Expr::TRUE => return Some(vec![Vec::new()]),
            Expr::Item(row) if self.analysis.is_sum(rule.atom_at(*row)?.pred) => Factor::Item(*row),
            Expr::Reward(reward) => Factor::Reward((**reward).clone()),
            _ => Factor::Leaf(expr.clone()),
        };
        Some(vec![vec![factor]])
    }

    fn distributed(&self, rule: &Rule, factors: &[Expr]) -> Option<Vec<Vec<Factor>>> {
        let mut products = vec![Vec::new()];
        for factor in factors {
            let options = self.products(rule, factor)?;
            if products.len() > 1 && products.len() * options.len() > MAX_PRODUCTS {
                return None;
            }
            let extended = |product: &Vec<Factor>| {
                options.iter().map(|option| [&product[..], option].concat()).collect::<Vec<_>>()
            };
            products = products.iter().flat_map(extended).collect();
        }
        Some(products)
    }

    /// A leaf after its entry. For a listed item that is read from a table, so that it is computed once, and so that
    /// the rule stays a product of plain items, which can be folded and multiplied in blocks.
    pub(super) fn entered(&mut self, rule: &mut Rule, leaf: Expr, entry: Entry) -> Expr {
        let is_number = self.analysis.nature(rule, &leaf).is_number();
        let entered = entry.applied(leaf.clone(), is_number);
        let Expr::Item(row) = leaf else { return entered };
        let is_listed = |atom: &&mut Atom| atom.row == row && !self.is_on_demand(atom.pred) && entered != leaf;
        let Some(atom) = rule.atoms_mut().find(is_listed) else { return entered };
        let mut vars: Vec<Var> = Vec::new();
        let mut numbered = |var: Var| {
            vars.extend((!vars.contains(&var)).then_some(var));
            Arg::Var(vars.iter().take_while(|&&own| own != var).count())
        };
        let args = atom.args.iter().map(|&arg| arg.var().map_or(arg, &mut numbered)).collect();
        let table = Table { entry, source: atom.pred, args };
        if !self.tables.contains_key(&table) {
            let mut definition = Rule::empty(atom.span);
            definition.args = definition.fresh_args(vars.len());
            definition.value = entry.applied(definition.read(table.source, table.args.clone()), is_number);
            let helper = self.helper(table.source, Aggregator::Only, vec![definition]);
            self.tables.insert(table.clone(), helper);
        }
        atom.pred = self.tables[&table];
        atom.args = vars.into_iter().map(Arg::Var).collect();
        leaf
    }
}

impl Monomial {
    /// The rows of the atoms that only ask whether an item exists.
    pub fn guards(&self) -> Vec<Var> {
        let of_factor = |factor: &Factor| match factor {
            Factor::Item(row) => vec![*row],
            Factor::Leaf(expr) | Factor::Reward(expr) => expr.vars(),
        };
        let tested = self.rule.goals.iter().flat_map(Goal::exprs).flat_map(Expr::vars);
        let is_used = self.rule.marking(tested.chain(self.factors.iter().flat_map(of_factor)));
        self.rule.atoms().filter(|atom| atom.read == Read::Value && !is_used[atom.row]).map(|atom| atom.row).collect()
    }
}

/// Makes the atom of a row read another predicate.
pub fn redirect(rule: &mut Rule, row: Var, to: impl FnOnce(PredId) -> PredId) {
    if let Some(atom) = rule.atoms_mut().find(|atom| atom.row == row) {
        atom.pred = to(atom.pred);
    }
}

/// A product that is a number, even if it has no factor or only a truth value.
pub fn product(factors: Vec<Expr>) -> Expr {
    if factors.is_empty() {
        return Expr::float(1.0);
    }
    Expr::Product(factors.into_iter().map(|factor| (false, factor)).collect())
}
