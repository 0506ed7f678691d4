//! Arcs as a lattice or an automaton.

use std::collections::BTreeSet;

use super::layers::{Layout, lay_out};
use super::sheet::{BLUE, GREY, Picture, Point, check_size, label};
use super::svg::width;
use crate::base::error::{Diagnostic, Result};
use crate::data::rounding::Rounded;
use crate::data::term::{Item, Term};
use crate::formats::phrases::span;

const MAX_ITEMS: usize = 500;
const RADIUS: f64 = 14.0;
/// The room between columns, in which arcs curve, and before the first.
const GAP: f64 = 30.0;
/// What a state or an arc keeps free above and below. It is the same for both, so that long arcs run straight.
const ROOM: (f64, f64) = (22.0, 17.0);
const LINE: f64 = 16.0;
const LOOP: f64 = 26.0;

struct Arc<'a> {
    from: &'a Term,
    to: &'a Term,
    label: String,
    weight: Option<f64>,
}

#[derive(Default)]
struct State {
    label: String,
    is_initial: bool,
    is_final: bool,
    loops: Vec<String>,
}

impl State {
    fn half_width(&self) -> f64 {
        RADIUS.max(width(&self.label) / 2.0 + 8.0)
    }
}

fn arc<'a>(item: &'a Item, value: &Term) -> Option<Arc<'a>> {
    let (from, to, labels) = match &item.args[..] {
        [word, from, to]
            if *item.name == *"word" || span(&item.args).is_some_and(|span| span.0.to_real().is_none()) =>
        {
            (from, to, std::slice::from_ref(word))
        }
        [from, to, labels @ ..] => (from, to, labels),
        _ => return None,
    };
    let symbols = Some(labels.iter().map(label).collect::<Vec<_>>().join(":")).filter(|_| !labels.is_empty());
    let weight = (*value != Term::Bool(true)).then(|| Rounded(value, 3).to_string());
    let label = symbols.into_iter().chain(weight).collect::<Vec<_>>().join(" / ");
    Some(Arc { from, to, label, weight: value.to_f64().filter(|_| *value != Term::Bool(true)) })
}

fn marks(item: &Item, part: &str) -> bool {
    item.args.len() == 1 && item.name.rsplit('_').next() == Some(part)
}

pub fn draw(items: &[(Item, Term)]) -> Result<Picture> {
    check_size(items.len(), MAX_ITEMS, "arcs")?;
    let mut arcs = Vec::new();
    let mut marked = Vec::new();
    let mut names = BTreeSet::new();
    for (item, value) in items.iter().filter(|(_, value)| *value != Term::Bool(false)) {
        if marks(item, "initial") || marks(item, "final") {
            marked.push(item);
            continue;
        }
        let help = "ask for items shaped like arc(From, To, Label), word(Label, From, To), initial(Q) and final(Q)";
        arcs.push(arc(item, value).ok_or_else(|| Diagnostic::error(format!("{item} is not an arc")).help(help))?);
        names.insert(&*item.name);
    }
    let ends = arcs.iter().flat_map(|arc| [arc.from, arc.to]).chain(marked.iter().map(|item| &item.args[0]));
    let terms = Vec::from_iter(ends.collect::<BTreeSet<_>>());
    let number = |term: &Term| terms.partition_point(|other| *other < term);
    let mut states: Vec<State> = terms.iter().map(|term| State { label: label(term), ..State::default() }).collect();
    for item in marked {
        let state = &mut states[number(&item.args[0])];
        *(if marks(item, "initial") { &mut state.is_initial } else { &mut state.is_final }) = true;
    }
    for arc in arcs.extract_if(.., |arc| arc.from == arc.to) {
        states[number(arc.from)].loops.push(arc.label);
    }
    let above = |loops: usize| ROOM.0 + if loops == 0 { 0.0 } else { LOOP + LINE * loops as f64 };
    let rooms: Vec<_> = states.iter().map(|state| (above(state.loops.len()), ROOM.1)).collect();
    let ends: Vec<_> = arcs.iter().map(|arc| (number(arc.from), number(arc.to))).collect();
    let title = if names.is_empty() { "no arcs".into() } else { Vec::from_iter(names).join(", ") };
    Ok(paint(Picture::new(title), &states, &arcs, &lay_out(&rooms, ROOM, &ends)))
}

fn paint(mut picture: Picture, states: &[State], arcs: &[Arc], Layout { spots, routes }: &Layout) -> Picture {
    // A label stands in an odd column, where there are no states.
    let labelled = |route: &[usize]| route[(route.len() / 2 - 1) | 1];
    let mut widths = vec![0.0f64; spots.iter().map(|spot| spot.column + 1).max().unwrap_or(0)];
    let mut widen = |spot: usize, width: f64| widths[spots[spot].column] = widths[spots[spot].column].max(width);
    for (at, state) in states.iter().enumerate() {
        widen(at, state.loops.iter().map(|label| width(label)).fold(2.0 * state.half_width(), f64::max));
    }
    for (arc, route) in arcs.iter().zip(routes) {
        widen(labelled(route), width(&arc.label));
    }
    let rights: Vec<f64> = widths.iter().scan(0.0, |x, width| Some(*x + GAP + width).inspect(|&to| *x = to)).collect();
    let center = |spot: usize| (rights[spots[spot].column] - widths[spots[spot].column] / 2.0, spots[spot].y);
    let are_chances = arcs.iter().all(|arc| arc.weight.is_some_and(|weight| (0.0..=1.0 + 1e-9).contains(&weight)));
    for (arc, route) in arcs.iter().zip(routes) {
        let half = |spot: usize| states.get(spot).map_or(widths[spots[spot].column] / 2.0, State::half_width);
        let stops: Vec<(Point, f64)> = route.iter().map(|&spot| (center(spot), half(spot))).collect();
        curve(&mut picture, &stops, arc.weight.filter(|_| are_chances).map_or(1.3, |weight| 0.7 + 2.6 * weight));
        let (x, y) = center(labelled(route));
        picture.text((x, y - 6.0), &arc.label, "");
    }
    for (at, state) in states.iter().enumerate() {
        paint_state(&mut picture, state, center(at));
    }
    let bottom = spots.iter().map(|spot| spot.y + RADIUS + 4.0).fold(0.0, f64::max);
    picture.size = (rights.last().copied().unwrap_or(0.0), bottom);
    picture
}

/// An arrow that runs level through each stop, which has a middle and half a width, and curves between them.
fn curve(picture: &mut Picture, stops: &[(Point, f64)], thickness: f64) {
    let last = stops.len() - 1;
    let sign = (stops[1].0.0 - stops[0].0.0).signum();
    // At a state it leaves or arrives on the side of the next stop, so that arrowheads stay apart.
    let rim = |((x, y), half): (Point, f64), (toward, _): (Point, f64), sign: f64| {
        let angle = ((toward.1 - y) / 45.0).atan() * 0.85;
        let dx = sign * angle.cos();
        let dy = angle.sin();
        ((x + sign * (half - RADIUS) + RADIUS * dx, y + RADIUS * dy), (dx, dy))
    };
    let (start, out) = rim(stops[0], stops[1], sign);
    let (tip, back) = rim(stops[last], stops[last - 1], -sign);
    let along = |(x, y): Point, (dx, dy): Point, by: f64| (x + by * dx, y + by * dy);
    let text = |(x, y): Point| format!("{x:.1} {y:.1}");
    let mut path = format!("M{}", text(start));
    let mut handle = along(start, out, GAP / 2.0);
    for &(middle, half) in &stops[1..last] {
        let at = |by: f64| along(middle, (sign, 0.0), by);
        path += &format!("C{} {} {}L{}", text(handle), text(at(-half - GAP / 2.0)), text(at(-half)), text(at(half)));
        handle = at(half + GAP / 2.0);
    }
    path += &format!("C{} {} {}", text(handle), text(along(tip, back, 7.0 + GAP / 3.0)), text(along(tip, back, 7.0)));
    picture.add(format!(r#"<path d="{path}" fill="none" stroke="{BLUE}" stroke-width="{thickness:.1}"/>"#));
    arrowhead(picture, tip, back, BLUE);
}

/// `back` is the direction, of length one, that the arrow comes from.
fn arrowhead(picture: &mut Picture, (x, y): Point, (dx, dy): Point, color: &str) {
    let corner = |side: f64| format!("{:.1} {:.1}", x + 9.0 * dx - side * dy, y + 9.0 * dy + side * dx);
    picture.add(format!(r#"<path d="M{x:.1} {y:.1}L{}L{}z" fill="{color}"/>"#, corner(4.0), corner(-4.0)));
}

fn paint_state(picture: &mut Picture, state: &State, (x, y): Point) {
    let half = state.half_width();
    let top = y - RADIUS;
    if !state.loops.is_empty() {
        let pen = format!(r#"fill="none" stroke="{BLUE}" stroke-width="1.3""#);
        picture.add(format!(r#"<path d="M{:.1} {:.1}c-16 -32 28 -34 15 -6" {pen}/>"#, x - 6.0, top + 1.0));
        arrowhead(picture, (x + 6.0, top + 1.0), (0.45, -0.89), BLUE);
    }
    for (at, label) in state.loops.iter().rev().enumerate() {
        picture.text((x, top - LOOP - 4.0 - LINE * at as f64), label, "");
    }
    if state.is_initial {
        picture.line((x - half - 22.0, y), (x - half - 8.0, y), &format!(r#"stroke="{GREY}" stroke-width="1.3""#));
        arrowhead(picture, (x - half, y), (-1.0, 0.0), GREY);
    }
    for inset in [0.0, 3.0].into_iter().take(1 + usize::from(state.is_final)) {
        let rx = half - inset;
        let ry = RADIUS - inset;
        let place = format!(r#"x="{:.1}" y="{:.1}" width="{:.1}" height="{}""#, x - rx, y - ry, 2.0 * rx, 2.0 * ry);
        picture.add(format!(r##"<rect {place} rx="{ry}" fill="#f4f7fa" stroke="#444"/>"##));
    }
    picture.text((x, y + 4.5), &state.label, "");
}
