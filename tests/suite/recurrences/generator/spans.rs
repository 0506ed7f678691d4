//! Recurrences on the spans of one sequence. A rule reads narrower spans, or the same span of an earlier state.

use super::axis::Index;
use super::data::Content;
use super::draft::{Draft, Place};
use super::{Algebra, Cycles, Generator, State};

/// Which two numbers name a span.
#[derive(Clone, Copy, PartialEq)]
enum Notation {
    /// Its start, and the position after it.
    Ends,
    /// Its first and last positions.
    Inclusive,
    StartAndWidth,
}

#[derive(Clone, Copy)]
struct Style {
    notation: Notation,
    has_empty_spans: bool,
    /// The greatest width, if there is a limit.
    band: Option<i64>,
}

struct Span {
    start: Index,
    end: Index,
    width: Index,
}

impl Span {
    fn between(start: Index, end: Index) -> Span {
        Span { width: end.minus(&start), start, end }
    }

    fn of_width(start: Index, width: Index) -> Span {
        Span { end: width.added_to(&start), start, width }
    }

    /// The span with this many more letters on each side.
    fn widened(&self, left: i64, right: i64) -> Span {
        Span { start: self.start.plus(-left), end: self.end.plus(right), width: self.width.plus(left + right) }
    }
}

impl Style {
    fn args(self, span: &Span) -> Vec<Index> {
        let second = match self.notation {
            Notation::Ends => span.end.clone(),
            Notation::Inclusive => span.end.plus(-1),
            Notation::StartAndWidth => span.width.clone(),
        };
        vec![span.start.clone(), second]
    }

    /// The span whose arguments are these two expressions.
    fn span(self, first: Index, second: Index) -> Span {
        match self.notation {
            Notation::Ends => Span::between(first, second),
            Notation::Inclusive => Span::between(first, second.plus(1)),
            Notation::StartAndWidth => Span::of_width(first, second),
        }
    }

    fn any_span(self) -> Span {
        self.span(Index::of("I"), Index::of(if self.notation == Notation::StartAndWidth { "L" } else { "K" }))
    }
}

impl Generator {
    pub(super) fn spans(&mut self) {
        let mut style = Style {
            notation: self.dice.one_of(&[Notation::Ends, Notation::Ends, Notation::Inclusive, Notation::StartAndWidth]),
            has_empty_spans: self.dice.percent(35),
            band: self.dice.percent(15).then(|| self.dice.between(2, 6)),
        };
        let mut lengths = self.dice.one_of(&[[0, 5], [2, 6], [2, 6], [2, 7], [8, 10]]);
        if self.algebra == Algebra::Product {
            lengths = [1, 5];
        } else if self.recipe.has_long_fronts && self.dice.percent(30) {
            lengths = [66, 68];
            style.band = None;
        } else if self.recipe.has_long_fronts {
            lengths = [132, 150];
            style.band = Some(self.dice.between(4, 9));
        }
        self.add_axis(lengths, false, false);
        self.choose_states(2, !self.recipe.has_long_fronts);

        let states = self.states.clone();
        self.add_narrowest(style, &states[0]);
        for (number, head) in states.iter().enumerate().skip(1) {
            let source = self.dice.one_of(&states[..number]);
            match self.dice.below(4) {
                0 => self.add_narrowest(style, head),
                1 => self.add_split(style, head, &source, &states[0]),
                2 => self.add_growth(style, head, &source, [0, 0]),
                _ => self.add_growth(style, head, &source, [1, 1]),
            }
        }
        let splits = self.dice.one_of(if self.recipe.has_long_fronts { &[1] } else { &[0, 1, 1, 1, 2] });
        for _ in 0..splits {
            let left = self.any_state();
            let right = self.any_state();
            self.add_split(style, &states[0], &left, &right);
        }
        for _ in 0..self.dice.below(2) + if splits == 0 { 2 } else { 0 } {
            let head = self.any_state();
            let source = self.any_state();
            let sides = self.dice.one_of(&[[0, 1], [1, 0], [1, 1]]);
            self.add_growth(style, &head, &source, sides);
        }
        if self.recipe.cycles != Cycles::None {
            self.add_cycle(&style.args(&style.any_span()));
        }
        self.add_goal(2, |generator, draft| {
            let start = generator.start(draft, 0);
            match style.band {
                Some(width) => style.args(&Span::of_width(start, Index::fixed(width))),
                None => style.args(&Span::between(start, generator.end(draft, 0))),
            }
        });
    }

    fn add_narrowest(&mut self, style: Style, state: &State) {
        let mut draft = Draft::default();
        let start = Index::of("I");
        let mut span = Span::of_width(start.clone(), Index::fixed(i64::from(!style.has_empty_spans)));
        if style.has_empty_spans {
            self.range(&mut draft, 0, &start);
        } else if self.axes[0].is_sentence() && style.notation == Notation::Ends {
            self.read(&mut draft, 0, &start, "K");
            span = style.any_span();
        } else {
            self.read(&mut draft, 0, &start, "_");
        }
        let labels = self.relate_labels(&mut draft, &[state]);
        self.add_span_rule(style, state, labels[0], &span, draft);
    }

    /// A span from a narrower one and the letters on its left and right.
    fn add_growth(&mut self, style: Style, head: &State, source: &State, [left, right]: [i64; 2]) {
        let mut draft = Draft::default();
        let pushes = self.dice.percent(50);
        let inner = if pushes { style.any_span() } else { style.any_span().widened(-left, -right) };
        let outer = inner.widened(left, right);
        if left > 0 {
            self.read(&mut draft, 0, &outer.start, "_");
        }
        if right > 0 {
            self.read(&mut draft, 0, &inner.end, "_");
        }
        let labels = self.relate_labels(&mut draft, &[head, source]);
        let read = source.item(labels[1], &style.args(&inner));
        let narrower = source.item(labels[1], &style.args(&inner.widened(-1, 0)));
        self.test_values(&mut draft, &read, &narrower);
        draft.sources.push(read);
        draft.origins.push(inner.start);
        self.add_span_rule(style, head, labels[0], &outer, draft);
    }

    /// A span from two that meet, or that have one letter between them.
    fn add_split(&mut self, style: Style, head: &State, first: &State, second: &State) {
        let mut draft = Draft::default();
        let gap = i64::from(self.dice.percent(if style.has_empty_spans { 60 } else { 15 }));
        let start = Index::of("I");
        let by_width = style.notation == Notation::StartAndWidth;
        let left = style.span(start.clone(), Index::of(if by_width { "M" } else { "J" }));
        let mut whole = style.any_span();
        let mut right = Span::between(left.end.plus(gap), whole.end.clone());
        if by_width && self.dice.percent(50) {
            right.width = Index::of("L");
            whole = Span::of_width(start, right.width.added_to(&left.width).plus(gap));
        } else if by_width {
            right.width = whole.width.minus(&left.width).plus(-gap);
        } else if self.dice.percent(20) {
            draft.require(format!("J in range({}, {})", whole.start.plus(-1), whole.end.plus(1)));
        }
        if by_width && (self.recipe.has_long_fronts || self.dice.percent(50)) {
            // Without this, finding the left part from the right one means trying every span.
            let widest = style.band.map_or_else(|| self.end(&mut draft, 0).plus(-self.axes[0].origin), Index::fixed);
            draft.require(format!("M in range(0, {})", widest.plus(1)));
            draft.require(format!("{} >= 0", right.width));
        }
        if gap > 0 {
            self.read(&mut draft, 0, &left.end, "_");
        } else if style.has_empty_spans {
            draft.require(format!("{} > 0", left.width));
            draft.require(format!("{} >= 1", right.width));
        }
        let labels = self.relate_labels(&mut draft, &[head, first, second]);
        draft.sources.push(first.item(labels[1], &style.args(&left)));
        draft.sources.push(second.item(labels[2], &style.args(&right)));
        if self.dice.percent(20) {
            let corners = [&whole.start, &left.end, &whole.end].map(|index| [Place { axis: 0, index: index.clone() }]);
            let sizes = corners.map(|corner| self.by_place("size", Content::Between(1, 5), &corner));
            draft.costs.push(sizes.join(" * "));
        }
        let [left_item, right_item] = [0, 1].map(|at| draft.sources[at].clone());
        self.test_values(&mut draft, &left_item, &right_item);
        draft.origins.push(left.end);
        self.add_span_rule(style, head, labels[0], &whole, draft);
    }

    fn add_span_rule(&mut self, style: Style, head: &State, label: &str, span: &Span, mut draft: Draft) {
        draft.places = [&span.start, &span.end].map(|index| Place { axis: 0, index: index.clone() }).into();
        if let Some(width) = style.band.filter(|_| !draft.sources.is_empty()) {
            draft.require(format!("{} <= {width}", span.width));
        }
        self.decorate(&mut draft);
        self.add_step(&head.item(label, &style.args(span)), draft);
    }
}
