//! The outcomes of each draw. The evaluator lists them once for each of its inputs, and they are remembered.

use hashbrown::HashMap;
use smallvec::SmallVec;

use crate::analysis::generative::Draw;
use crate::analysis::rules::PredId;
use crate::base::error::{Diagnostic, Result};
use crate::base::random::Random;
use crate::data::term::Term;
use crate::prepared::{Example, Prepared};
use crate::syntax::ast::Span;
use crate::value::{Id, Terms};

/// What is remembered is forgotten past this many outcomes and inputs, which bounds its memory.
const CAPACITY: usize = 1 << 24;

/// The outcomes of one draw for one input: where their weights and terms start, and how many there are.
#[derive(Clone, Copy)]
pub struct Options {
    weights: u32,
    terms: u32,
    count: u32,
}

type Inputs = SmallVec<[Id; 4]>;

pub struct Odds<'a> {
    prepared: &'a Prepared,
    pub example: Example<'a>,
    pub terms: Terms,
    known: HashMap<(PredId, Inputs), Options>,
    /// Each outcome's weight, and the sum of those up to and with it.
    weights: Vec<(f64, f64)>,
    outputs: Vec<Id>,
}

impl<'a> Odds<'a> {
    pub fn new(prepared: &'a Prepared, example: Example<'a>) -> Odds<'a> {
        let (known, weights, outputs) = Default::default();
        Odds { prepared, example, terms: Terms::above(prepared.shared.terms.clone()), known, weights, outputs }
    }

    /// Makes room. No [`Options`] from before may be used after it.
    pub fn trim(&mut self) {
        if self.known.len() + self.weights.len() > CAPACITY {
            self.known.clear();
            self.weights.clear();
            self.outputs.clear();
        }
    }

    /// The product of the draws' totals and, unless that is zero, the options of each.
    pub fn of(&mut self, draws: &[Draw], registers: &[Id], span: Span) -> Result<(f64, SmallVec<[Options; 4]>)> {
        let mut product = 1.0;
        let mut all = SmallVec::new();
        for draw in draws {
            let key = (draw.outcomes, draw.inputs.iter().map(|&var| registers[var]).collect());
            let options = match self.known.get(&key) {
                Some(&options) => options,
                None => {
                    let options = self.list(draw, &key.1, span)?;
                    *self.known.entry(key).or_insert(options)
                }
            };
            let Some(&(_, total)) = self.weights_of(&options).last() else { return Ok((0.0, all)) };
            product *= total;
            all.push(options);
        }
        Ok((product, all))
    }

    /// The weight and the `width` terms of a random outcome.
    pub fn pick(&self, options: &Options, width: usize, random: &mut Random) -> (f64, &[Id]) {
        let weights = self.weights_of(options);
        let mut at = 0;
        if let [others @ .., _, (_, total)] = weights {
            let point = total * random.uniform();
            at = weights[..=others.len()].partition_point(|&(_, sum)| sum <= point);
        }
        (weights[at].0, &self.outputs[options.terms as usize + at * width..][..width])
    }

    pub fn export(&self, ids: &[Id]) -> Result<Vec<Term>> {
        let terms: Option<Vec<Term>> = ids.iter().map(|&id| self.terms.export(id)).collect();
        terms.ok_or_else(|| Diagnostic::error("a derivation holds a term that is nested too deeply").into())
    }

    fn weights_of(&self, options: &Options) -> &[(f64, f64)] {
        &self.weights[options.weights as usize..][..options.count as usize]
    }

    fn list(&mut self, draw: &Draw, inputs: &[Id], span: Span) -> Result<Options> {
        let weights = self.weights.len();
        let terms = self.outputs.len();
        let mut sum = 0.0;
        for (outputs, value) in self.evaluate(draw, inputs)? {
            let Some(weight) = value.to_f64().filter(|weight| *weight >= 0.0) else {
                return Err(self
                    .prepared
                    .plan
                    .fail(span, format!("this rule has the weight {value}, which is no probability")));
            };
            if weight > 0.0 {
                sum += weight;
                self.weights.push((weight, sum));
                self.outputs.extend(outputs.iter().map(|term| self.terms.import(term)));
            }
        }
        Ok(Options { weights: weights as u32, terms: terms as u32, count: (self.weights.len() - weights) as u32 })
    }

    /// The outcomes in the order of their terms, so that the plan does not change what a seed draws.
    fn evaluate(&self, draw: &Draw, inputs: &[Id]) -> Result<Vec<(Vec<Term>, Term)>> {
        let mut facts = self.example.facts.clone();
        let plan = &self.prepared.plan;
        facts.add(&draw.asked.name, self.export(inputs)?, true);
        let mut outcomes = self.prepared.run(Example { facts: &facts, ..self.example }, |chart| {
            let mut found = Vec::new();
            self.prepared.each_item(chart, draw.outcomes, |args, value, _| {
                let item = chart.item(plan, draw.outcomes, args);
                found.push(item.and_then(|item| Ok((item.args, chart.export(plan, draw.outcomes, value)?))));
            });
            Ok(found.into_iter().collect::<Result<Vec<_>, _>>()?)
        })?;
        outcomes.sort_unstable();
        Ok(outcomes)
    }
}
