//! From the predicates of a group to arrays. `translate` does the same for each rule.

use hashbrown::HashMap;

use super::expr::{Affine, ArrayId, Expr, Symbol};
use super::network::{Argument, Content, Network, Origin, Part, Shape};
use super::rule::Rule;
use super::translate::translate;
use crate::analysis::rules::{Aggregator, Arg, Level, PredId, Rules};
use crate::loops::data::{Bounds, ClassId, Classes, Codes, Coding, Kinds, Profile, Usage};
use crate::loops::geometry::{Linear, Polyhedron, Quantity, Size, Sizes};
use crate::loops::misfit::{Fit, Reason};
use crate::loops::numbers::{Binary, Combine, Unary};

/// A recursive predicate is cut into at most this many parts.
const MAX_PARTS: usize = 12;

/// An argument that has more labels is not split.
const MAX_SPLIT_LABELS: usize = 4;

/// All that a plan is made from.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub rules: &'a Rules,
    pub components: &'a [Vec<PredId>],
    pub inputs: &'a [PredId],
    pub usages: &'a [Usage],
    /// Those of the typical example.
    pub profiles: &'a [Profile],
    pub classes: &'a Classes,
    pub codings: &'a [Coding],
    pub codes: &'a Codes,
    /// Whether a recursive predicate has a part for each label of an argument that has few, even where a head leaves
    /// that argument open.
    pub splits_labels: bool,
    /// How many examples a run typically takes at once, if that is more than one.
    pub stack: Option<i64>,
}

/// The arrays of one input.
pub struct Table {
    pub input: usize,
    pub values: ArrayId,
    pub function: Option<ArrayId>,
}

pub struct Lowered {
    pub network: Network,
    /// For each input that differs with the example, the sizes that stand for the bounds in its profile.
    pub given: Vec<Vec<[Size; 2]>>,
}

pub(super) struct Lowering<'a> {
    pub source: &'a Source<'a>,
    pub network: Network,
    pub tables: HashMap<PredId, Table>,
    /// For each class, whether its terms are positions.
    are_positions: Vec<bool>,
}

impl Source<'_> {
    pub fn lower(&self) -> Fit<Lowered> {
        let mut are_positions: Vec<bool> = self.codings.iter().map(|coding| coding.class.is_numeric).collect();
        for (profile, usage) in self.profiles.iter().zip(self.usages) {
            if let (Some(function), Some(_)) = (profile.form.function, profile.steps) {
                are_positions[usage.columns[function]] = true;
            }
            if let Some(follower) = profile.form.follower {
                are_positions[usage.columns[follower - 1]] = true;
                are_positions[usage.columns[follower]] = true;
            }
        }
        let network = Network::new(Sizes::default());
        let mut lowering = Lowering { source: self, network, tables: HashMap::new(), are_positions };
        let given = (0..self.inputs.len()).map(|input| lowering.input(input)).collect();
        for component in self.components {
            lowering.component(component)?;
        }
        Ok(Lowered { network: lowering.network, given })
    }

    /// All the codes of a class, if it has few, the rules mention some, and no example can add to them.
    fn few_codes(&self, class: ClassId) -> Option<Vec<i64>> {
        let coding = &self.codings[class];
        let mut local = self.usages.iter().filter(|usage| usage.is_local);
        let is_open = local.any(|usage| usage.value == class || usage.columns.contains(&class));
        if is_open || coding.class.is_numeric || coding.class.constants.is_empty() {
            return None;
        }
        let mut codes: Vec<i64> =
            coding.class.constants.iter().map(|&term| self.code(class, term)).collect::<Option<_>>()?;
        codes.extend(coding.shared.into_iter().flat_map(|shared| shared.low..=shared.high).take(MAX_SPLIT_LABELS + 1));
        codes.sort_unstable();
        codes.dedup();
        (codes.len() <= MAX_SPLIT_LABELS).then_some(codes)
    }

    /// Whether [`splits_labels`](Source::splits_labels) could change anything for a predicate.
    pub fn can_split(&self, pred: PredId) -> bool {
        let component = self.components.iter().filter(|component| component.contains(&pred)).flatten();
        let mut classes = component.flat_map(|&pred| (0..self.rules[pred].arity).map(move |column| (pred, column)));
        classes.any(|(pred, column)| self.few_codes(self.classes.of_column(pred, column)).is_some())
    }

    /// The code of a term that the rules mention.
    pub fn code(&self, class: ClassId, term: crate::value::Id) -> Option<i64> {
        self.codes.find(self.codings, class, term)
    }
}

fn combine(aggregator: Aggregator, level: Level) -> Option<Combine> {
    Some(match aggregator {
        Aggregator::Sum if matches!(level, Level::Ring | Level::Best) => Combine::Plus,
        Aggregator::Sum => Combine::Sum,
        Aggregator::Product => Combine::Product,
        Aggregator::Max | Aggregator::Or | Aggregator::If => Combine::Max,
        Aggregator::Min | Aggregator::And => Combine::Min,
        Aggregator::Only => Combine::Same,
        Aggregator::Last => Combine::Last,
        Aggregator::Mean | Aggregator::Set | Aggregator::Bag => return None,
    })
}

impl Lowering<'_> {
    fn input(&mut self, input: usize) -> Vec<[Size; 2]> {
        let source = self.source;
        let pred = source.inputs[input];
        let profile = &source.profiles[input];
        let usage = &source.usages[input];
        if profile.is_empty {
            return Vec::new();
        }
        let mut given = Vec::new();
        let mut range = |bounds: &Bounds| {
            let ends = [bounds.low, bounds.high];
            if !usage.is_local {
                return ends.map(Quantity::from);
            }
            let sizes = ends.map(|end| self.network.sizes.given(end));
            given.push(sizes);
            sizes.map(Linear::of)
        };
        let mut ranges: Vec<[Quantity; 2]> = profile.bounds.iter().map(&mut range).collect();
        let of_values = ranges.pop();
        let of_function = ranges.pop();

        let positions = profile.form.key.iter().map(|&column| self.are_positions[usage.columns[column]]).collect();
        let origin = |content, is_all_true| Origin::Input { input, content, is_full: profile.is_full, is_all_true };
        let values = self.network.add(pred, origin(Content::Values, profile.is_all_true), positions, Combine::Same);
        let array = &mut self.network[values];
        array.shape = Shape::of_ranges(&ranges);
        array.density = 0.5f64.powi(profile.sparsity as i32);
        array.kinds = profile.kinds;
        array.values =
            of_values.filter(|_| usage.is_index && !source.rules[pred].traced && profile.kinds.is_only(Kinds::INTEGER));
        array.is_traced = source.rules[pred].traced;
        array.is_ring = source.rules[pred].level == Level::Ring;

        let function = profile.form.function.map(|_| {
            let function = self.network.add_like(values, origin(Content::Function, false));
            let array = &mut self.network[function];
            array.kinds = Kinds::INTEGER | Kinds::NEGATIVE;
            array.values = of_function;
            array.steps = profile.steps;
            array.density = 1.0;
            array.is_traced = false;
            array.is_ring = false;
            function
        });
        self.tables.insert(pred, Table { input, values, function });
        given
    }

    fn component(&mut self, component: &[PredId]) -> Fit<()> {
        let rules = self.source.rules;
        let is_recursive = rules.is_recursive(component);
        let first = self.network.arrays.len();
        for &pred in component {
            self.declare(pred, is_recursive)?;
        }
        for &pred in component {
            for position in 0..rules[pred].rules.len() {
                for rule in translate(self, pred, position)? {
                    self.network[rule.head.array].rules.push(rule);
                }
            }
        }
        if !is_recursive {
            self.drop_followers(component[0]);
        }
        let arrays: Vec<ArrayId> = self.network.ids().skip(first).collect();
        for &array in &arrays {
            let rules = std::mem::take(&mut self.network[array].rules);
            self.network[array].rules = rules.into_iter().map(|rule| self.finish(rule)).collect();
        }
        self.network.infer_kinds(&arrays);
        arrays.iter().try_for_each(|&array| self.validate(array))
    }

    /// Gives a predicate its arrays. In a recursion, an argument that is a constant in every head picks one of several.
    /// So `state(match, I, J)` and `state(gap, I, J)` can be ordered within a front, and each has its own bounds.
    fn declare(&mut self, id: PredId, is_recursive: bool) -> Fit<()> {
        let source = self.source;
        let pred = &source.rules[id];
        let combine = combine(pred.aggregator, pred.level)
            .ok_or(if pred.aggregator.gathers() { Reason::Terms } else { Reason::Mean }.of(id))?;
        let labels =
            |column: usize| source.few_codes(source.classes.of_column(id, column)).filter(|_| source.splits_labels);
        let is_constant = |column: usize| pred.rules.iter().all(|rule| rule.args[column].var().is_none());
        let is_fixed = |column: usize| is_recursive && (is_constant(column) || labels(column).is_some());
        let mut all_args: Vec<Vec<Argument>> = Vec::new();
        for rule in &pred.rules {
            let mut columns = 0..;
            let mut heads = vec![Vec::new()];
            for (column, &arg) in rule.args.iter().enumerate() {
                let choices: Vec<Argument> = match arg {
                    _ if !is_fixed(column) => {
                        vec![Argument::Column { column: columns.next().unwrap_or_default(), plus: 0 }]
                    }
                    Arg::Var(_) => labels(column).into_iter().flatten().map(Argument::Fixed).collect(),
                    Arg::Const(term) => {
                        let code = source.code(source.classes.of_column(id, column), term);
                        vec![Argument::Fixed(code.ok_or(Reason::NotAnInteger.at(id, rule.span))?)]
                    }
                };
                heads = heads
                    .iter()
                    .flat_map(|head| choices.iter().map(|&choice| [&head[..], &[choice]].concat()))
                    .collect();
                if heads.len() > MAX_PARTS {
                    return Err(Reason::TooLarge.of(id));
                }
            }
            for args in heads {
                if !all_args.contains(&args) {
                    all_args.push(args);
                }
            }
        }
        if all_args.len() > MAX_PARTS {
            return Err(Reason::TooLarge.of(id));
        }
        let free = (0..pred.arity).filter(|&column| !is_fixed(column));
        let positions: Vec<bool> =
            free.map(|column| self.are_positions[source.classes.of_column(id, column)]).collect();
        let mut parts = Vec::new();
        for args in all_args {
            let array = self.network.add(id, Origin::Items, positions.clone(), combine);
            self.network[array].is_traced = pred.traced;
            self.network[array].is_ring = combine == Combine::Plus;
            parts.push(Part { array, args });
        }
        self.network.parts.insert(id, parts);
        Ok(())
    }

    /// Leaves out each argument that is always an earlier one plus a constant, as `J` is in `label(T, I, J)`.
    fn drop_followers(&mut self, pred: PredId) {
        let Some([part]) = self.network.parts.get_mut(&pred).map(Vec::as_mut_slice) else { return };
        let array = &mut self.network.arrays[part.array.0];
        for column in (0..array.arity()).rev() {
            let gap = |leader: usize| {
                let mut gaps = array.rules.iter().map(|rule| rule.head.args[column].clone() - &rule.head.args[leader]);
                let first = gaps.next()?;
                let is_same_kind = array.positions[leader] && array.positions[column];
                first.as_constant().filter(|_| is_same_kind && gaps.all(|gap| gap == first))
            };
            let Some((leader, gap)) = (0..column).find_map(|leader| Some((leader, gap(leader)?))) else { continue };
            array.positions.remove(column);
            for rule in &mut array.rules {
                rule.head.args.remove(column);
            }
            for arg in &mut part.args {
                *arg = match *arg {
                    Argument::Column { column: own, plus } if own == column => {
                        Argument::Column { column: leader, plus: plus + gap }
                    }
                    Argument::Column { column: own, plus } if own > column => {
                        Argument::Column { column: own - 1, plus }
                    }
                    other => other,
                };
            }
        }
    }

    fn finish(&mut self, rule: Rule) -> Rule {
        let mut rule = rule.compacted();
        self.bound_products(&mut rule);
        rule.pulled_if_solved()
    }

    /// Bounds an index such as `K * weight(I)` by the products of its factors' bounds, if those are not negative.
    fn bound_products(&mut self, rule: &mut Rule) {
        for symbol in rule.symbols() {
            let Symbol::Index(expr) = &symbol else { continue };
            let Expr::Binary(Binary::Mul, operands) = &**expr else { continue };
            let [Expr::Number(a), Expr::Number(b)] = &**operands else { continue };
            // The arrays that are computed have no bounds yet.
            let domain = self.network.domain(rule);
            let sizes = &mut self.network.sizes;
            let domain = Polyhedron::new(&domain, sizes);
            let (Some(least_a), Some(least_b)) = (domain.least(a, sizes), domain.least(b, sizes)) else { continue };
            if least_a.value(&sizes.typical) < 0 || least_b.value(&sizes.typical) < 0 {
                continue;
            }
            let product = Affine::of(symbol.clone());
            self.network.assumptions.extend([least_a.clone(), least_b.clone()]);
            rule.constraints.push(product.clone() - &Affine::of_sizes(&sizes.product(least_a, least_b)));
            if let (Some(most_a), Some(most_b)) = (domain.greatest(a, sizes), domain.greatest(b, sizes)) {
                rule.constraints.push(Affine::of_sizes(&sizes.product(most_a, most_b)) - &product);
            }
        }
    }

    /// Refuses what the joins may have to call an error, and tells true and false from numbers in a semiring's leaves.
    fn validate(&mut self, id: ArrayId) -> Fit<()> {
        let pred = self.network[id].pred;
        let is_logical = matches!(self.source.rules[pred].aggregator, Aggregator::Or | Aggregator::And);
        let mut rules = std::mem::take(&mut self.network[id].rules);
        let network = &self.network;
        let is_truth = |expr: &Expr| network.kinds(expr).is_only(Kinds::TRUTH);
        let is_mixed = |kinds: Kinds| kinds.may_be(Kinds::TRUTH) && !kinds.is_only(Kinds::TRUTH);
        for rule in &mut rules {
            let negates_number = |part: &Expr| matches!(part, Expr::Unary(Unary::Not, operand) if !is_truth(operand));
            let is_condition = rule.guards.iter().all(is_truth) && (!is_logical || is_truth(&rule.value));
            if !is_condition || rule.exprs().any(|expr| expr.has(negates_number)) {
                return Err(Reason::NotACondition.at(pred, rule.span));
            }
            if network[id].combine == Combine::Last && !rule.is_single() {
                return Err(Reason::Override.at(pred, rule.span));
            }
            let mut has_mixed = is_mixed(network[id].kinds);
            rule.value.rewrite(&mut |part| {
                if let Expr::Unary(Unary::Leaf, operand) = part {
                    has_mixed |= is_mixed(network.kinds(operand));
                    if is_truth(operand) {
                        *part = Expr::Truth(operand.clone());
                    }
                }
            });
            let keys = rule.key.iter().flat_map(super::rule::Key::exprs);
            if has_mixed || keys.map(|expr| network.kinds(expr)).any(|kinds| kinds.may_be(Kinds::TRUTH)) {
                return Err(Reason::MixedValues.at(pred, rule.span));
            }
        }
        self.network[id].rules = rules;
        Ok(())
    }
}
