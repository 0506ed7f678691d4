//! `$under` and `$uses`, as rewritings of flat rules.
//!
//! Lowering makes each call read a *placeholder*: a predicate whose one rule only says what it depends on. When a
//! question is specialized, the placeholders that it needs get real rules, over ordinary predicates. So the result is
//! planned, looped over and differentiated like anything that a user could have written, and its gradient is a second
//! derivative of the model.
//!
//! | module | writes | for |
//! |---|---|---|
//! | `copies` | the same rules with other operations | `viterbi`, `log`, `tropical`, `arctic`, `boolean`, `counting` |
//! | `moments` | the product rule | `expectation`, `variance`, `entropy` |
//! | `outside` | the reverse pass | `$uses` under `real` and `log` |
//! | `winners` | the walk along back-pointers | `$uses` in the best derivation |

mod copies;
mod derivative;
mod moments;
mod monomials;
mod outside;
mod seeds;
mod winners;

use hashbrown::HashMap;

use super::rules::{Aggregator, Arg, Atom, Expr, Pred, PredId, Purpose, Read, Rule, Rules};
use super::transparent::Existence;
use super::{Analysis, place};
use crate::base::error::Diagnostic;
use crate::data::facts::Signature;
use crate::syntax::ast::{SemiringName, Span};
use crate::value::Id;

#[derive(Clone, Debug, PartialEq)]
pub enum Question {
    /// The placeholder has the arguments of the item.
    Under { item: PredId, semiring: SemiringName },
    /// It has those of the item, and then the open ones of the root.
    Uses { item: PredId, root: Root },
}

/// The items whose derivations `$uses` counts in.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Root {
    pred: PredId,
    /// For each argument, its constant. One without is *open*, and each of its terms is a problem of its own.
    constants: Vec<Option<Id>>,
    semiring: SemiringName,
}

impl Root {
    fn open_count(&self) -> usize {
        self.constants.iter().filter(|constant| constant.is_none()).count()
    }

    /// All its arguments, given the open ones.
    fn args(&self, open: &[Arg]) -> Vec<Arg> {
        let mut open = open.iter().copied();
        self.constants.iter().filter_map(|constant| constant.map(Arg::Const).or_else(|| open.next())).collect()
    }
}

impl Question {
    pub fn uses(item: PredId, root: &Atom, semiring: SemiringName) -> Question {
        let constant = |arg: &Arg| if let Arg::Const(id) = arg { Some(*id) } else { None };
        let constants = root.args.iter().map(constant).collect();
        Question::Uses { item, root: Root { pred: root.pred, constants, semiring } }
    }

    fn item(&self) -> PredId {
        let (Question::Under { item, .. } | Question::Uses { item, .. }) = self;
        *item
    }
}

#[derive(Clone, Debug)]
pub struct Inference {
    /// The placeholder.
    pub pred: PredId,
    pub question: Question,
    /// Where it is first asked.
    span: Span,
    item_span: Span,
    root_span: Span,
}

impl Inference {
    /// Adds the placeholder of a question.
    pub fn new(rules: &mut Rules, question: Question, span: Span, [item_span, root_span]: [Span; 2]) -> Inference {
        let name = |pred: &PredId| &rules[*pred].signature.name;
        let title = match &question {
            Question::Under { item, semiring } => format!("$under({}, {})", semiring.text(), name(item)),
            Question::Uses { item, root } => format!("$uses({}, {})", name(item), name(&root.pred)),
        };
        let inference = Inference { pred: PredId(rules.preds.len() as u32), question, span, item_span, root_span };
        let rule = inference.dependence(rules);
        let placeholder = Pred::new(Signature::new(&title, rule.args.len()), Aggregator::Only);
        rules.add(Pred { purpose: Purpose::Helper, rules: vec![rule], ..placeholder });
        inference
    }

    /// A rule that has the items of the answer, and depends on all that the answer does.
    fn dependence(&self, rules: &Rules) -> Rule {
        let item = self.question.item();
        let mut rule = Rule { span: self.span, ..Rule::copy_of(item, rules[item].arity, self.item_span) };
        if let Question::Uses { root, .. } = &self.question {
            let open = rule.fresh_args(root.open_count());
            let atom = Atom { span: self.root_span, ..rule.new_atom(root.pred, root.args(&open), Read::Value) };
            rule.value = rule.value.clone().times(Expr::Item(atom.row));
            rule.goals.push(super::rules::Goal::Atom(atom));
            rule.args.extend(open);
        }
        rule
    }

    fn operator(&self) -> &'static str {
        if matches!(self.question, Question::Under { .. }) { "$under" } else { "$uses" }
    }
}

type Expanded<T> = Result<T, Diagnostic>;

/// What the expansions of one question share, so that two calls on one model compute it once.
struct Expansion<'a> {
    analysis: &'a mut Analysis,
    /// The predicates that the question needs, as they were before any expansion.
    needed: Vec<PredId>,
    /// Which predicates were on demand when the present expansion began.
    demanded: Vec<bool>,
    /// The place of the call that is being expanded.
    span: Span,
    existence: Existence,
    copies: HashMap<(copies::Algebra, PredId), PredId>,
    tables: HashMap<monomials::Table, PredId>,
    moments: HashMap<moments::Moment, PredId>,
    seeds: HashMap<Root, PredId>,
    /// For a root and a predicate below it: the outside weights, or the uses in the best derivation.
    outside: HashMap<(Root, PredId), PredId>,
}

impl Expansion<'_> {
    fn expand(&mut self, inference: &Inference) -> Expanded<()> {
        use SemiringName::{Entropy, Expectation, Log, Real, Variance};
        self.span = inference.span;
        let top = match &inference.question {
            Question::Under { item, .. } => *item,
            Question::Uses { root, .. } => root.pred,
        };
        self.analysis.open_products(&[top]);
        self.demanded = self.analysis.on_demand();
        let rule = match inference.question {
            Question::Under { item, semiring } if semiring == Real || !self.analysis.is_sum(item) => self.reading(item),
            Question::Under { item, semiring: semiring @ (Expectation | Variance | Entropy) } => {
                self.statistic(item, semiring)?
            }
            Question::Under { item, semiring } => self.total(item, semiring)?,
            Question::Uses { item, ref root } if matches!(root.semiring, Real | Log) => {
                self.expected_uses(item, root)?
            }
            Question::Uses { item, ref root } => self.best_uses(item, root)?,
        };
        self.analysis.rules[inference.pred].rules = vec![rule];
        Ok(())
    }

    /// A rule that copies the items of a predicate.
    fn reading(&self, pred: PredId) -> Rule {
        Rule::copy_of(pred, self.analysis.rules[pred].arity, self.span)
    }

    /// Adds a predicate that serves `owner`, and has the arity of its rules' heads.
    fn helper(&mut self, owner: PredId, aggregator: Aggregator, rules: Vec<Rule>) -> PredId {
        let arity = rules.first().map_or(0, |rule| rule.args.len());
        self.analysis.rules.add(self.analysis.rules[owner].helper(arity, aggregator, rules))
    }

    fn is_on_demand(&self, pred: PredId) -> bool {
        self.demanded.get(pred.index()) == Some(&true)
    }
}

impl Analysis {
    /// Notes what is wrong or doubtful in the program's calls of `$under` and `$uses`.
    pub(super) fn check_inferences(&mut self) {
        for inference in self.inferences.clone() {
            let (top, semiring) = match &inference.question {
                Question::Under { item, semiring } => (*item, *semiring),
                Question::Uses { root, .. } => (root.pred, root.semiring),
            };
            let is_undefined = self.undefined.iter().any(|(pred, _)| *pred == top);
            if semiring != SemiringName::Real {
                self.warnings.extend(self.hidden_sums(&[top]));
            }
            self.errors.extend(self.pruned_inference(top, inference.span));
            match &inference.question {
                _ if is_undefined => {}
                Question::Uses { .. } if !self.is_reached_through(top) => {
                    self.errors.push(self.unfit_root(&inference, top))
                }
                Question::Uses { item, root } => self.warnings.extend(self.never_used(&inference, *item, root)),
                Question::Under { .. } if self.is_reached_through(top) || self.is_product(top) => {}
                Question::Under { .. } if semiring == SemiringName::Real => {}
                Question::Under { .. } => {
                    let name = &self.rules[top].signature;
                    let warning =
                        Diagnostic::warning(format!("{name} is not a sum, so `$under` gives its ordinary value"));
                    let help = "a semiring reaches only into the rules of a `+=` predicate";
                    self.warnings.push(warning.at(place(&self.sources, inference.item_span)).help(help));
                }
            }
        }
    }

    fn unfit_root(&self, inference: &Inference, root: PredId) -> Diagnostic {
        let pred = &self.rules[root];
        let help = if self.sampling.products.iter().any(|&(sampled, _)| sampled == root) {
            "for the uses in a sampled product, write `$uses(item)`".into()
        } else if self.is_product(root) {
            format!("to reach through its `*=`, declare `:- transparent {}.`", pred.signature)
        } else {
            "the root must be computed by `+=` rules".into()
        };
        let message = format!("{} is not a sum of products, so `$uses` has no derivations to count in", pred.signature);
        self.error(inference.root_span, message).help(help)
    }

    /// The warning for a call that can only give zero.
    fn never_used(&self, inference: &Inference, item: PredId, root: &Root) -> Option<Diagnostic> {
        let takes_part = if matches!(root.semiring, SemiringName::Real | SemiringName::Log) {
            self.rules.reachable(&[root.pred]).contains(&item)
        } else {
            let is_used = |pred: PredId| {
                let conditions =
                    self.rules[pred].rules.iter().flat_map(Rule::atoms).filter(|atom| atom.read == Read::Holds);
                pred == item || conditions.chain(self.factors_of(pred)).any(|atom| atom.pred == item)
            };
            self.reached(&[root.pred]).into_iter().any(is_used)
        };
        let [item, root] = [item, root.pred].map(|pred| &self.rules[pred].signature);
        let warning = Diagnostic::warning(format!("no derivation of {root} has {item} as a factor, so its uses are 0"));
        let help = "the item comes first, and then the root, whose `+=` rules must multiply it";
        (!takes_part).then(|| warning.at(place(&self.sources, inference.span)).help(help))
    }

    /// The placeholders and the items that they ask about, which must stay predicates of their own.
    pub(super) fn inferred_about(&self) -> impl Iterator<Item = PredId> {
        self.inferences.iter().flat_map(|inference| [inference.pred, inference.question.item()])
    }

    /// Whether `root` needs a semiring that sees `$reward`.
    pub(super) fn reads_rewards(&self, root: PredId) -> bool {
        let needed = self.rules.reachable(&[root]);
        self.inferences.iter().filter(|inference| needed.contains(&inference.pred)).any(|inference| {
            use SemiringName::{Expectation, Variance};
            matches!(inference.question, Question::Under { semiring: Expectation | Variance, .. })
        })
    }

    /// Whether a predicate stands for `$under` or `$uses`.
    pub fn is_inferred(&self, pred: PredId) -> bool {
        self.inferences.iter().any(|inference| inference.pred == pred)
    }

    /// Takes the rules from the placeholders until they are expanded, so that an explanation stops at them.
    pub fn seal_inferences(&mut self) {
        for inference in &self.inferences {
            self.rules[inference.pred].rules.clear();
        }
    }

    pub(super) fn unseal_inferences(&mut self) {
        for inference in &self.inferences {
            self.rules[inference.pred].rules = vec![inference.dependence(&self.rules)];
        }
    }

    /// Gives the placeholders that `roots` need their rules, each after those that it reads.
    pub(super) fn expand_inferences(&mut self, roots: &[PredId]) -> Vec<Diagnostic> {
        if self.inferences.is_empty() {
            return Vec::new();
        }
        let needed = self.rules.reachable(roots);
        let mut ordered = Vec::new();
        let mut errors = Vec::new();
        for component in self.rules.components(&needed) {
            for inference in self.inferences.iter().filter(|inference| component.contains(&inference.pred)) {
                errors.extend(self.self_dependence(inference, &component));
                ordered.push(inference.clone());
            }
        }
        if !errors.is_empty() {
            return errors;
        }
        let mut expansion = Expansion {
            analysis: self,
            needed,
            demanded: Vec::new(),
            span: super::NOWHERE,
            existence: Existence::default(),
            copies: HashMap::new(),
            tables: HashMap::new(),
            moments: HashMap::new(),
            seeds: HashMap::new(),
            outside: HashMap::new(),
        };
        ordered.iter().filter_map(|inference| expansion.expand(inference).err()).collect()
    }

    fn self_dependence(&self, inference: &Inference, component: &[PredId]) -> Option<Diagnostic> {
        component.iter().find_map(|&reader| {
            let pred = &self.rules[reader];
            let call = pred.rules.iter().flat_map(Rule::atoms).find(|atom| atom.pred == inference.pred)?;
            let error =
                self.error(call.span, format!("{} depends on its own `{}`", pred.signature, inference.operator()));
            Some(error.help("inference needs its model whole; for a second round, import the model again with `as`"))
        })
    }
}
