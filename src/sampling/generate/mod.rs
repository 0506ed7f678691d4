//! `sample` for a `normalized` item: each derivation grows from the top, one choice at a time.

mod odds;

use odds::{Odds, Options};

use crate::analysis::Analysis;
use crate::analysis::generative::{Call, Draw, Expansion, Generator, Step};
use crate::analysis::pattern::Pattern;
use crate::analysis::rules::{Arg, PredId};
use crate::base::error::{Diagnostic, Error, Result};
use crate::base::random::Random;
use crate::base::real::Real;
use crate::data::results::{Derivation, Use};
use crate::data::term::Item;
use crate::prepared::{Example, Job};
use crate::prepared::{Prepared, ring};
use crate::semiring::Reals;
use crate::syntax::ast::Span;
use crate::value::Id;

/// The calls in one derivation, unless `--max-items` says otherwise.
const MAX_CALLS: usize = 1_000_000;
/// How far from one a sum may be, since files round their probabilities.
const TOLERANCE: f64 = 1e-4;

/// A query on a normalized predicate.
pub struct Request {
    pub query: PredId,
    pub normalized: Vec<PredId>,
    pub patterns: Vec<Pattern>,
}

/// How many derivations to take, and for those that are drawn, with what seed.
#[derive(Clone, Copy)]
pub struct Wanted {
    pub count: usize,
    pub seed: u64,
}

/// A planned question that gives derivations of an example.
pub type Deriver = Box<dyn Fn(Example, Wanted) -> Result<Vec<Derivation>> + Send + Sync>;

impl Job<'_> {
    pub(crate) fn generate(&self, mut analysis: Analysis, request: Request) -> Result<Deriver> {
        let generator = Generator::new(&mut analysis, request.query, &request.normalized)?;
        if self.model.is_none() && analysis.needs_model(&generator.roots()) {
            let error = Diagnostic::error("this program samples from a trained model, and has none");
            return Err(error.help("train one, and give it with --model").into());
        }
        let prepared = self.prepare(analysis, &generator.roots(), ring::<Reals>(), |_| {})?;
        let limit = self.max_items.unwrap_or(MAX_CALLS);
        Ok(Box::new(move |example: Example, Wanted { count, seed }| {
            let mut walk = Walk {
                prepared: &prepared,
                calls: &generator.calls,
                odds: Odds::new(&prepared, example),
                random: Random::new(seed, example.number as u64),
                registers: Vec::new(),
                mentions: Vec::new(),
                probability: Real::from(1.0),
            };
            (0..count).map(|_| walk.derive(limit, &request.patterns)).collect()
        }))
    }
}

/// A rule in use. Its variables start at `base` among the registers.
#[derive(Clone, Copy)]
struct Frame<'a> {
    rule: &'a Expansion,
    base: usize,
    next_step: usize,
    /// The arguments of its call, which are the caller's variables.
    written: &'a [Arg],
    /// The nearest mention at or above it.
    mention: Option<usize>,
}

/// An item of a shown predicate, whose arguments are known once the derivation is whole.
struct Mention<'a> {
    pred: PredId,
    args: &'a [Arg],
    base: usize,
    parent: Option<usize>,
}

struct Walk<'a> {
    prepared: &'a Prepared,
    calls: &'a [Call],
    odds: Odds<'a>,
    random: Random,
    registers: Vec<Id>,
    mentions: Vec<Mention<'a>>,
    probability: Real,
}

type Args = smallvec::SmallVec<[Id; 6]>;

fn read(args: &[Arg], registers: &[Id]) -> Args {
    let term = |arg: &Arg| match *arg {
        Arg::Var(var) => registers[var],
        Arg::Const(id) => id,
    };
    args.iter().map(term).collect()
}

/// Binds `args` to those of `terms` that are known, and tells whether they agree.
fn bind(args: &[Arg], terms: &[Id], registers: &mut [Id]) -> bool {
    args.iter().zip(terms).filter(|(_, term)| **term != Id::NONE).all(|(arg, &term)| match *arg {
        Arg::Var(var) => [Id::NONE, term].contains(&std::mem::replace(&mut registers[var], term)),
        Arg::Const(id) => id == term,
    })
}

impl<'a> Walk<'a> {
    fn derive(&mut self, limit: usize, patterns: &[Pattern]) -> Result<Derivation> {
        self.odds.trim();
        self.registers.clear();
        self.mentions.clear();
        self.probability = Real::from(1.0);
        let query = &self.calls[0];
        let mut calls = 0;
        let root = self.enter(query, &vec![Id::NONE; query.given.len()])?;
        let mut stack = vec![root];
        while let Some(top) = stack.last_mut() {
            self.prepared.plan.monitor.cancel.check()?;
            let frame = *top;
            top.next_step += 1;
            match frame.rule.steps.get(frame.next_step) {
                Some(Step::Call(call, _)) if calls >= limit => return Err(self.endless(&frame, *call, limit)),
                Some(Step::Call(call, written)) => {
                    let call = &self.calls[*call];
                    let args = read(written, &self.registers[frame.base..]);
                    let mention = self.mention(call.pred, written, &frame);
                    stack.push(Frame { written, mention, ..self.enter(call, &args)? });
                    calls += 1;
                }
                Some(Step::Draw(draws)) => self.draw_later(draws, &frame)?,
                Some(Step::Show(pred, args)) => _ = self.mention(*pred, args, &frame),
                None => {
                    stack.pop();
                    stack.last().map_or(Ok(()), |caller| self.leave(&frame, caller))?;
                }
            }
        }
        let item = self.item(query.pred, &read(&root.rule.head, &self.registers))?;
        Ok(Derivation { item, value: Some(self.probability.into()), uses: self.uses(patterns)? })
    }

    /// Chooses a rule for a call, and makes its first draws.
    fn enter(&mut self, call: &'a Call, args: &[Id]) -> Result<Frame<'a>> {
        let base = self.registers.len();
        let mut total = 0.0;
        let mut chosen = None;
        for rule in &call.rules {
            if !self.start(rule, args, base) {
                continue;
            }
            let (weight, options) = self.odds.of(&rule.first, &self.registers[base..], rule.span)?;
            total += weight;
            // Each rule takes over with its share of the total so far, which leaves each its share of the whole.
            if weight > 0.0 && (chosen.is_none() || self.random.uniform() * total < weight) {
                chosen = Some((rule, options));
            }
        }
        let Some((rule, options)) = chosen.filter(|_| (total - 1.0).abs() <= TOLERANCE) else {
            let message =
                format!("the choices for {} sum to {}, not to one", self.name(call.pred, args), Real::from(total));
            let help = "the rules of a normalized predicate must sum to one for the arguments that it is given";
            return Err(self.fail(call.rules[0].span, message, help));
        };
        self.start(rule, args, base);
        self.pick(&rule.first, &options, base);
        Ok(Frame { rule, base, next_step: 0, written: &[], mention: None })
    }

    /// Gives a rule its registers, and tells whether its head fits.
    fn start(&mut self, rule: &Expansion, args: &[Id], base: usize) -> bool {
        self.registers.truncate(base);
        self.registers.resize(base + rule.variables, Id::NONE);
        bind(&rule.head, args, &mut self.registers[base..])
    }

    fn pick(&mut self, draws: &[Draw], options: &[Options], base: usize) {
        for (draw, options) in draws.iter().zip(options) {
            let (weight, terms) = self.odds.pick(options, draw.outputs.len(), &mut self.random);
            for (var, term) in draw.outputs.iter().zip(terms) {
                self.registers[base + var] = *term;
            }
            self.probability = self.probability * Real::from(weight);
        }
    }

    fn draw_later(&mut self, draws: &[Draw], frame: &Frame) -> Result<()> {
        let (total, options) = self.odds.of(draws, &self.registers[frame.base..], frame.rule.span)?;
        if (total - 1.0).abs() > TOLERANCE {
            let message = format!("what depends on a call in this rule sums to {}, not to one", Real::from(total));
            return Err(self.fail(
                frame.rule.span,
                message,
                "a choice that is made cannot be weighed or refused later",
            ));
        }
        self.pick(draws, &options, frame.base);
        Ok(())
    }

    /// Gives the caller the arguments that it left open.
    fn leave(&mut self, frame: &Frame, caller: &Frame) -> Result<()> {
        let head = read(&frame.rule.head, &self.registers[frame.base..]);
        if bind(frame.written, &head, &mut self.registers[caller.base..]) {
            return Ok(());
        }
        Err(self.fail(
            caller.rule.span,
            "a call in this rule drew two terms for one variable".into(),
            "give each its own",
        ))
    }

    fn mention(&mut self, pred: PredId, args: &'a [Arg], frame: &Frame) -> Option<usize> {
        if !self.prepared.plan.rules[pred].watched {
            return frame.mention;
        }
        self.mentions.push(Mention { pred, args, base: frame.base, parent: frame.mention });
        Some(self.mentions.len() - 1)
    }

    fn uses(&self, patterns: &[Pattern]) -> Result<Vec<Use>> {
        let mut uses = Vec::with_capacity(self.mentions.len());
        let mut nearest = Vec::<Option<usize>>::new();
        for Mention { pred, args, base, parent } in &self.mentions {
            let args = read(args, &self.registers[*base..]);
            let parent = parent.and_then(|parent| nearest[parent]);
            let signature = &self.prepared.plan.rules[*pred].signature;
            if patterns
                .iter()
                .any(|pattern| pattern.signature == *signature && pattern.matches(&args, &self.odds.terms))
            {
                nearest.push(Some(uses.len()));
                uses.push(Use { item: self.item(*pred, &args)?, parent });
            } else {
                nearest.push(parent);
            }
        }
        Ok(uses)
    }

    fn item(&self, pred: PredId, args: &[Id]) -> Result<Item> {
        Ok(Item { name: self.prepared.plan.rules[pred].signature.name.clone(), args: self.odds.export(args)? })
    }

    /// A call as a message shows it, with `_` for what it leaves open.
    fn name(&self, pred: PredId, args: &[Id]) -> String {
        let name = &self.prepared.plan.rules[pred].signature.name;
        let terms = &self.odds.terms;
        let show = |&id: &Id| if id == Id::NONE { "_".into() } else { terms.show(terms.value(id)) };
        let args: Vec<String> = args.iter().map(show).collect();
        if args.is_empty() { name.to_string() } else { format!("{name}({})", args.join(", ")) }
    }

    fn endless(&self, frame: &Frame, call: usize, limit: usize) -> Error {
        let name = &self.prepared.plan.rules[self.calls[call].pred].signature;
        let message = format!("a derivation has not stopped after {limit} calls, the last of them to {name}");
        self.fail(frame.rule.span, message, "give the model a better chance to stop, or raise --max-items")
    }

    fn fail(&self, span: Span, message: String, help: &str) -> Error {
        let example =
            self.odds.example.facts.place().map(|place| Diagnostic::note("that was in this example").at(place.clone()));
        [self.prepared.plan.error(span, message).help(help)].into_iter().chain(example).collect::<Vec<_>>().into()
    }
}
