//! Turns the rules of a sweep, with their courses, into stages for the machine.

use super::course::{Access, Course, Courses, Job};
use super::expression::{
    Place, Temporaries, Writer, fused_times, has_vector, is_not_negative, is_vector, sides, varies,
};
use super::formulas::Formulas;
use super::layout::{Layout, lane_of};
use super::sweeps::{Early, Member, Sweep};
use crate::loops::form::{Affine, ArrayId, Expr, Network, Origin, Read, Rule, Symbol, replacing, solve};
use crate::loops::geometry::{Linear, Polyhedron};
use crate::loops::machine::code::{
    Conditions, Factors, FormId, Limit, Limits, Op, Product, Sink, Source, Stage, Step, TOTAL, Term,
};
use crate::loops::misfit::{Fit, Reason};
use crate::loops::numbers::{Binary, Combine, Unary};
use crate::syntax::ast::Span;

/// An array with more rules has several stages, each of which then has few enough forms.
const MAX_TERMS: usize = 14;

/// A sweep, ready to be bound to an example.
#[derive(Default)]
pub struct Compiled {
    pub members: Vec<Member>,
    pub stages: Vec<Stage>,
    pub formulas: Vec<Formulas>,
    /// For each stage, its array and the places of its rules.
    pub subjects: Vec<(ArrayId, Vec<Span>)>,
    /// About how many nanoseconds each stage takes on the typical example.
    pub costs: Vec<f64>,
}

impl Compiled {
    fn of(sweep: &Sweep) -> Compiled {
        Compiled { members: sweep.members.clone(), ..Compiled::default() }
    }
}

pub struct Emitter<'a> {
    pub network: &'a mut Network,
    pub courses: Courses,
    /// By array. That of an input is set when it is first read along a row.
    pub layouts: Vec<Layout>,
    /// Each array that is another in a direction of its own, with that other.
    copies: Vec<(ArrayId, ArrayId)>,
}

/// A rule over the variables of its stage.
struct Placed {
    rule: Rule,
    time: Affine,
    course: Course,
}

/// What a stage does with the cells of its head.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Effect {
    /// It covers the whole front, and replaces them.
    Defines,
    /// It covers the whole front, and adds to them.
    Extends,
    /// It adds one rule's contributions. If it `is_last`, nothing reads them before the sweep ends.
    Adds { is_last: bool },
}

impl<'a> Emitter<'a> {
    pub fn new(network: &'a mut Network) -> Emitter<'a> {
        let courses = Courses::new(network);
        let in_order = |array: &crate::loops::form::Array| {
            let arity = array.arity();
            let direction = if arity == 0 { Vec::new() } else { crate::loops::form::unit(arity, arity - 1, 1) };
            Layout::new(&array.positions, &direction, &vec![0; arity], None)
        };
        let layouts = network.arrays.iter().map(in_order).collect();
        Emitter { network, courses, layouts, copies: Vec::new() }
    }

    /// Compiles a sweep, after those that make the copies which it needs. The members that `is_started` have cells
    /// already, which it adds to.
    pub fn sweep(&mut self, sweep: &Sweep, is_started: impl Fn(ArrayId) -> bool) -> Fit<Vec<Compiled>> {
        let mut jobs = self.courses.choose(self.network, sweep);
        for member in &sweep.members {
            let positions = &self.network[member.array].positions;
            let direction = &self.courses.directions[member.array.0];
            self.layouts[member.array.0] = Layout::new(positions, direction, &member.timing.weights, member.window);
        }
        let mut all = Vec::new();
        for job in &mut jobs {
            self.network.streamline(&mut job.rule);
            self.redirect(sweep, job, &mut all)?;
        }
        let mut compiled = Compiled::of(sweep);
        for (position, member) in sweep.members.iter().enumerate() {
            let is_early = |job: &&Job| job.member == Some(position) && job.early.is_some();
            let has_early_rules = jobs.iter().any(|job| is_early(&job));
            if has_early_rules {
                let alone = Sweep::alone(self.network, member.array);
                let mut start =
                    if is_started(member.array) { Compiled::of(&alone) } else { self.clearing(member.array)? };
                for job in jobs.iter().filter(is_early).filter(|job| matches!(job.early, Some(Early::BeforeTheSweep))) {
                    self.rule_stage(&alone, job, &mut start)?;
                }
                all.push(start);
            }
            let own = || jobs.iter().filter(|job| job.member == Some(position) && job.early.is_none());
            let terms: Vec<&Job> = own().filter(|job| job.course.is_term).collect();
            let mut effect =
                if has_early_rules || is_started(member.array) { Effect::Extends } else { Effect::Defines };
            if terms.is_empty() && effect == Effect::Defines {
                self.front_stage(sweep, member, &[], effect, &mut compiled)?;
            }
            for terms in terms.chunks(if member.timing.ordered.is_some() { usize::MAX } else { MAX_TERMS }) {
                self.front_stage(sweep, member, terms, effect, &mut compiled)?;
                effect = Effect::Extends;
            }
            let follows = |job: &&Job| matches!(job.early, Some(Early::After { member, .. }) if member == position);
            for job in own().filter(|job| !job.course.is_term).chain(jobs.iter().filter(follows)) {
                self.rule_stage(sweep, job, &mut compiled)?;
            }
        }
        for job in jobs.iter().filter(|job| job.member.is_none()) {
            self.rule_stage(sweep, job, &mut compiled)?;
        }
        all.push(compiled);
        Ok(all)
    }

    /// A sweep that makes every cell of an array absent. The array's own sweep must have been compiled.
    pub fn clearing(&mut self, array: ArrayId) -> Fit<Compiled> {
        let sweep = Sweep::alone(self.network, array);
        let mut compiled = Compiled::of(&sweep);
        self.front_stage(&sweep, &sweep.members[0], &[], Effect::Defines, &mut compiled)?;
        Ok(compiled)
    }

    /// Lets a rule read copies of the arrays that lie across its course.
    fn redirect(&mut self, sweep: &Sweep, job: &mut Job, before: &mut Vec<Compiled>) -> Fit<()> {
        let mut changes: Vec<(Read, ArrayId)> = Vec::new();
        for read in job.rule.reads() {
            if let Access::Copied(direction) =
                self.courses.access(self.network, sweep, job, read, &job.course.direction)
            {
                changes.push((read.clone(), self.copy(read.array, direction, before)?));
            }
        }
        if !changes.is_empty() {
            let redirect = |read: &mut Read| {
                if let Some((_, copy)) = changes.iter().find(|(old, _)| old == read) {
                    read.array = *copy;
                }
            };
            job.rule = job.rule.with_reads(&redirect);
            job.time = job.time.with_reads(&redirect);
        }
        Ok(())
    }

    fn copy(&mut self, source: ArrayId, direction: Vec<i64>, before: &mut Vec<Compiled>) -> Fit<ArrayId> {
        let is_wanted =
            |&&(copy, of): &&(ArrayId, ArrayId)| of == source && self.courses.directions[copy.0] == direction;
        if let Some(&(copy, _)) = self.copies.iter().find(is_wanted) {
            return Ok(copy);
        }
        let arity = direction.len();
        let is_input = self.network[source].is_input();
        let copy = self.network.add_like(source, if is_input { self.network[source].origin } else { Origin::Helper });
        self.layouts.push(Layout::new(&self.network[copy].positions, &direction, &vec![0; arity], None));
        self.courses.directions.push(direction.clone());
        self.courses.cells.push(self.courses.cells[source.0]);
        self.copies.push((copy, source));
        if !is_input {
            self.network[copy].combine = Combine::Last;
            let value = Expr::Read(Read::of_variables(source, arity));
            let rule = Rule::new(Read::of_variables(copy, arity), value, crate::analysis::NOWHERE);
            let course = Course { lane: lane_of(&direction), direction, repeat: None, is_term: true, cost: 0.0 };
            self.network[copy].rules.push(rule.clone());
            let sweep = Sweep::alone(self.network, copy);
            let mut compiled = Compiled::of(&sweep);
            let placed = place(&rule, &0.into(), &course, arity);
            self.stage(&sweep, &placed, std::slice::from_ref(&placed), Effect::Defines, &mut compiled)?;
            before.push(compiled);
        }
        Ok(copy)
    }

    /// A stage that goes through all the cells of a member's front.
    fn front_stage(
        &mut self,
        sweep: &Sweep,
        member: &Member,
        jobs: &[&Job],
        effect: Effect,
        into: &mut Compiled,
    ) -> Fit<()> {
        let arity = member.timing.weights.len();
        let cell = Rule::new(Read::of_variables(member.array, arity), Expr::integer(0), crate::analysis::NOWHERE);
        let direction = self.courses.directions[member.array.0].clone();
        let cost = self.courses.cells[member.array.0] * super::worth::COST_OF_A_CELL;
        let course = Course { lane: lane_of(&direction), direction, repeat: None, is_term: true, cost };
        let frame = place(&cell, &member.timing.of(&cell.head.args), &course, arity);
        let terms: Vec<Placed> = jobs.iter().map(|job| place(&job.rule, &job.time, &job.course, arity)).collect();
        self.stage(sweep, &frame, &terms, effect, into)
    }

    /// A stage that goes through the instances of one rule.
    fn rule_stage(&mut self, sweep: &Sweep, job: &Job, into: &mut Compiled) -> Fit<()> {
        let placed = place(&job.rule, &job.time, &job.course, usize::MAX);
        let effect = Effect::Adds { is_last: job.member.is_none() };
        self.stage(sweep, &placed, std::slice::from_ref(&placed), effect, into)
    }

    /// `frame` is the rule whose points the stage loops over.
    fn stage(
        &mut self,
        sweep: &Sweep,
        frame: &Placed,
        terms: &[Placed],
        effect: Effect,
        into: &mut Compiled,
    ) -> Fit<()> {
        let head = frame.rule.head.array;
        let too_large = Reason::TooLarge.of(self.network[head].pred);
        let steps = steps(frame, terms);
        let loops = self.loops(frame, &steps);
        let windows: Vec<Window> = terms.iter().map(|term| self.window(term, effect)).collect();
        let mut writer = Writer {
            network: self.network,
            sweep,
            directions: &self.courses.directions,
            layouts: &self.layouts,
            time: frame.time.clone(),
            formulas: Formulas::new(&steps),
            rolled: Vec::new(),
            code: Vec::new(),
            temporaries: Temporaries::default(),
            guard: None,
        };
        let stage = writer.stage(frame, terms, &windows, &steps, &loops, effect).ok_or(too_large)?;
        into.stages.push(stage);
        into.formulas.push(writer.formulas);
        into.subjects.push((head, terms.iter().map(|term| term.rule.span).collect()));
        let of_frame = if matches!(effect, Effect::Adds { .. }) { 0.0 } else { frame.course.cost };
        into.costs.push(of_frame + terms.iter().map(|term| term.course.cost).sum::<f64>());
        Ok(())
    }

    fn domain(&mut self, placed: &Placed) -> Polyhedron<Symbol> {
        let constraints = self.network.whole_domain(&placed.rule);
        let mut domain = Polyhedron::new(&constraints, &mut self.network.sizes);
        domain.project(is_vector, &mut self.network.sizes);
        domain
    }

    fn loops(&mut self, frame: &Placed, steps: &[Symbol]) -> Loops {
        let mut domain = self.domain(frame);
        let sizes = &mut self.network.sizes;
        domain.eliminate(&Symbol::Repeat, sizes);
        let lanes = domain.bounds_on(&Symbol::Lane);
        domain.eliminate(&Symbol::Lane, sizes);
        let mut bounds = vec![Vec::new(); steps.len()];
        for (at, symbol) in steps.iter().enumerate().rev() {
            bounds[at] = domain.bounds_on(symbol);
            domain.eliminate(symbol, sizes);
        }
        Loops { conditions: domain.constraints().collect(), bounds, lanes }
    }

    fn window(&mut self, term: &Placed, effect: Effect) -> Window {
        let domain = self.domain(term);
        let sizes = &mut self.network.sizes;
        let has = |constraint: &Affine, symbol| constraint.coefficient(&symbol) != 0;
        // The loops of a rule's own stage see to all that does not depend on an index.
        let is_open =
            |constraint: &Affine| !matches!(effect, Effect::Adds { .. }) || constraint.symbols().any(Symbol::is_index);
        let conditions = domain
            .constraints()
            .filter(|constraint| !constraint.symbols().any(varies) && is_open(constraint))
            .collect();
        let slants = domain
            .constraints()
            .filter(|constraint| has(constraint, Symbol::Lane) && has(constraint, Symbol::Repeat))
            .collect();
        let [lanes, repeats] = [[Symbol::Lane, Symbol::Repeat], [Symbol::Repeat, Symbol::Lane]].map(|[kept, gone]| {
            let mut projection = domain.clone();
            projection.eliminate(&gone, sizes);
            projection.bounds_on(&kept)
        });
        Window { conditions, lanes, repeats, slants }
    }
}

/// The constraints of a stage's loops.
struct Loops {
    /// Those on the time alone.
    conditions: Vec<Affine>,
    /// For each step, those on its variable.
    bounds: Vec<Vec<Affine>>,
    lanes: Vec<Affine>,
}

/// The constraints of a term, by what they are on.
struct Window {
    conditions: Vec<Affine>,
    lanes: Vec<Affine>,
    repeats: Vec<Affine>,
    slants: Vec<Affine>,
}

/// Rewrites a rule over the time, the lane and the repeat. The time replaces one of the variables below `pivots`.
fn place(rule: &Rule, time: &Affine, course: &Course, pivots: usize) -> Placed {
    let along = |variable: usize| {
        let moved = &Affine::of(Symbol::Lane) * course.direction.get(variable).copied().unwrap_or(0);
        match Some(variable) {
            own if own == course.lane => moved,
            own if own == course.repeat => moved + &Affine::of(Symbol::Repeat),
            _ => moved + &Affine::variable(variable),
        }
    };
    let mut rule = rule.substituted(&along);
    let mut time = time.substituted(&along);
    if course.lane.is_none() {
        rule.constraints.extend([Affine::of(Symbol::Lane), -&Affine::of(Symbol::Lane)]);
    }
    let equation = time.clone() - &Affine::of(Symbol::Time);
    match solve(&equation, |variable| variable < pivots) {
        Some((variable, value)) => {
            rule = rule.substituted(&replacing(variable, &value));
            time = Affine::of(Symbol::Time);
        }
        None => rule.constraints.extend([-&equation, equation]),
    }
    Placed { rule, time, course: course.clone() }
}

/// The variables of a stage's outer loops, each followed by the indexes that can then be computed.
fn steps(frame: &Placed, terms: &[Placed]) -> Vec<Symbol> {
    let mut indexes: Vec<Symbol> = Vec::new();
    for symbol in terms.iter().flat_map(|term| term.rule.symbols()) {
        if symbol.is_index() && !is_vector(&symbol) && !indexes.contains(&symbol) {
            indexes.push(symbol);
        }
    }
    let mut steps = Vec::new();
    let mut variables = frame.rule.variables().into_iter().map(Symbol::Variable);
    loop {
        let is_unknown = |symbol: &Symbol| matches!(symbol, Symbol::Variable(_)) && !steps.contains(symbol);
        let ready: Vec<Symbol> = indexes.extract_if(.., |index| !index.mentions(&is_unknown)).collect();
        steps.extend(ready);
        match variables.next() {
            Some(variable) => steps.push(variable),
            None => return steps,
        }
    }
}

impl Writer<'_> {
    fn stage(
        &mut self,
        frame: &Placed,
        terms: &[Placed],
        windows: &[Window],
        symbols: &[Symbol],
        loops: &Loops,
        effect: Effect,
    ) -> Option<Stage> {
        let mut steps = Vec::new();
        for (symbol, bounds) in symbols.iter().zip(&loops.bounds) {
            steps.push(match symbol {
                Symbol::Index(expr) => self.index_step(expr)?,
                _ => Step::Loop(self.limits(bounds, symbol)?),
            });
        }
        let head = &frame.rule.head;
        let combine = self.network[head.array].combine;
        let place = if head.args.iter().any(has_vector) { None } else { Some(self.place(head)?) };
        let direct = place.and_then(|place| if let Place::Direct(source) = place { Some(source) } else { None });
        let sink = match (effect, direct) {
            (Effect::Defines, Some(Source::Row(to) | Source::Same(to))) => Sink::Store(to),
            (_, Some(Source::Same(to))) if frame.course.lane.is_none() => Sink::Update(to),
            (_, Some(Source::Row(to))) => Sink::Update(to),
            (Effect::Adds { is_last }, Some(Source::Same(to))) => Sink::Reduce { to, is_lasting: is_last },
            _ => Sink::Scatter,
        };
        let has_row = matches!(sink, Sink::Store(_) | Sink::Update(_));
        let products = if has_row { self.products(terms, combine) } else { Vec::new() };
        let mut all = Vec::new();
        for (number, (placed, window)) in terms.iter().zip(windows).enumerate() {
            let number = number.try_into().ok()?;
            if products.iter().all(|product| product.term != number) {
                self.term_code(number, placed, sink)?;
            }
            all.push(self.term(placed, window)?);
        }
        let covers_front = !matches!(effect, Effect::Adds { .. });
        Some(Stage {
            combine,
            conditions: self.conditions(&loops.conditions)?,
            lanes: if covers_front { Some(self.limits(&loops.lanes, &Symbol::Lane)?) } else { None },
            steps,
            terms: all,
            products,
            is_in_place: self.network[head.array].is_in_place,
            sink,
            temporaries: self.temporaries.most.into(),
            code: std::mem::take(&mut self.code),
            rolled: std::mem::take(&mut self.rolled),
        })
    }

    /// Adds one instruction for all the terms that are a row, or a row times a cell, and gives those.
    fn products(&mut self, terms: &[Placed], combine: Combine) -> Vec<Product> {
        let mut products = Vec::new();
        let values = || terms.iter().map(|term| &term.rule.value);
        let model = values().find(|value| matches!(value, Expr::Binary(..))).or(values().next());
        let Some(times) = model.and_then(|value| fused_times(combine, value)) else { return products };
        for (term, placed) in (0..=u8::MAX).zip(terms) {
            let is_unguarded = self.all_guards(&placed.rule).iter().all(|guard| self.sees_to(guard));
            if placed.course.repeat.is_none() && is_unguarded {
                products.extend(self.factors(&placed.rule.value, times, 2).map(|factors| Product { term, factors }));
            }
        }
        // A plain pass does one term as fast.
        if products.len() < 2 {
            return Vec::new();
        }
        self.code.push(Op::Products { times });
        products
    }

    /// One instruction for a whole term with its repeats, if it is a product of cells.
    fn fold(&mut self, term: u8, value: &Expr, combine: Combine) -> Option<Op> {
        let times = fused_times(combine, value)?;
        // A winner is known by its value, which another order of three factors could round otherwise.
        let most = if combine == Combine::Sum { Factors::MOST } else { 2 };
        Some(Op::Fold { term, times, factors: self.factors(value, times, most)? })
    }

    fn index_step(&mut self, expr: &Expr) -> Option<Step> {
        let mut needed: Vec<Affine> = Vec::new();
        expr.walk(&mut |part| {
            if let Expr::Read(read) = part {
                needed.extend(self.network.within(read));
            }
        });
        // An index that it is computed from may have no value.
        let mut symbols = Vec::new();
        expr.collect_symbols(&mut symbols);
        needed.extend(symbols.iter().flat_map(|symbol| self.network.facts_about(symbol)));
        let result = self.write(expr)?;
        self.temporaries.next = TOTAL + 1;
        Some(Step::Index { conditions: self.conditions(&needed)?, code: std::mem::take(&mut self.code), result })
    }

    fn forms(&mut self, functions: &[Affine]) -> Option<Vec<FormId>> {
        functions.iter().map(|function| self.linear(function.clone())).collect()
    }

    fn conditions(&mut self, constraints: &[Affine]) -> Option<Conditions> {
        Some(self.forms(constraints)?.into_iter().map(|form| Limit { form, divisor: 1 }).collect())
    }

    fn limits(&mut self, constraints: &[Affine], symbol: &Symbol) -> Option<Limits> {
        let mut lower = Vec::new();
        let mut upper = Vec::new();
        for constraint in constraints {
            let coefficient = constraint.coefficient(symbol);
            let limit = Limit { form: self.linear(constraint.clone())?, divisor: coefficient.abs().try_into().ok()? };
            if coefficient > 0 { lower.push(limit) } else { upper.push(limit) }
        }
        let is_bounded = !lower.is_empty() && !upper.is_empty();
        is_bounded.then(|| Limits { lower: lower.into_iter().collect(), upper: upper.into_iter().collect() })
    }

    /// Adds the instructions of one term.
    fn term_code(&mut self, term: u8, placed: &Placed, sink: Sink) -> Option<()> {
        let rule = &placed.rule;
        let repeats = placed.course.repeat.is_some();
        let opening = self.code.len();
        self.code.push(Op::Term { term, end: 0 });
        let jumps = self.guards(&self.all_guards(rule))?;
        let is_plain = repeats && self.guard.is_none() && jumps.is_empty();
        let combine = self.network[rule.head.array].combine;
        if let Some(fold) = is_plain.then(|| self.fold(term, &rule.value, combine)).flatten() {
            self.code[opening] = fold;
        } else {
            let from = self.guarded(&rule.value)?;
            match sink {
                Sink::Scatter => {
                    let from = self.spread(from)?;
                    let (to, index) = self.index(&rule.head, has_vector)?;
                    let index = self.spread(index)?;
                    self.code.push(Op::Scatter { from, index, to });
                }
                Sink::Reduce { to, .. } if !repeats => {
                    let from = self.spread(from)?;
                    self.code.push(Op::Reduce { from, at: to.form });
                }
                _ => self.collect(from),
            }
            let end_of_repeat = self.code.len().try_into().ok()?;
            for jump in jumps {
                if let Op::Unless { end, .. } = &mut self.code[jump] {
                    *end = end_of_repeat;
                }
            }
            self.code.extend(repeats.then_some(Op::Again { start: opening as u16 + 1 }));
            self.code[opening] = Op::Term { term, end: self.code.len().try_into().ok()? };
        }
        if let (Sink::Reduce { to, .. }, true) = (sink, repeats) {
            self.code.push(Op::Reduce { from: Source::Temporary(TOTAL), at: to.form });
        }
        Some(())
    }

    fn term(&mut self, placed: &Placed, window: &Window) -> Option<Term> {
        let rule = &placed.rule;
        let mut term = Term {
            conditions: self.conditions(&window.conditions)?,
            lanes: self.limits(&window.lanes, &Symbol::Lane)?,
            slants: self.forms(&window.slants)?,
            ..Term::default()
        };
        if placed.course.repeat.is_some() {
            term.repeats = Some(self.limits(&window.repeats, &Symbol::Repeat)?);
        }
        let Some(step) = self.sweep.member(rule.head.array).and_then(|member| member.timing.ordered.as_ref()) else {
            return Some(term);
        };
        for read in rule.reads().into_iter().filter(|read| read.array == rule.head.array) {
            if self.sweep.time(read) == self.sweep.time(&rule.head) {
                let distance = Linear::weighted(step, &rule.head.args) - &Linear::weighted(step, &read.args);
                term.distances.push(self.linear(if distance.mentions(&varies) { 1.into() } else { distance })?);
            }
        }
        Some(term)
    }

    /// The rule's guards, after those for the constraints that the loops cannot see to.
    fn all_guards(&self, rule: &Rule) -> Vec<Expr> {
        let mut guards = Vec::new();
        let open: Vec<&Affine> = rule.constraints.iter().filter(|constraint| has_vector(constraint)).collect();
        for (at, &constraint) in open.iter().enumerate() {
            match open.iter().position(|other| **other == -constraint) {
                None => guards.push(is_not_negative(constraint)),
                Some(other) if other > at => guards.push(Expr::Binary(Binary::Eq, Box::new(sides(constraint)))),
                Some(_) => {}
            }
        }
        // What might be undefined is computed only where all that the rule reads has a value.
        let is_risky = |part: &Expr| match part {
            Expr::Binary(operation, operands) => {
                *operation != Binary::Div && self.network.needs_check(*operation, operands)
            }
            _ => matches!(part, Expr::Unary(Unary::Log | Unary::Sqrt | Unary::Math(_), _) | Expr::Provided(_)),
        };
        guards.extend(rule.guards.iter().cloned());
        if rule.value.has(is_risky) && rule.needs().len() > 1 {
            let cells = rule.needs().into_iter().filter(|read| !read.args.iter().any(has_vector));
            guards.extend(cells.map(|read| Expr::Read(read.clone()).unary(Unary::Exists)));
        }
        guards
    }
}
