//! Where each cell of an array lies in memory.
//!
//! An array is stored so that its rows are consecutive cells: a table of spans by width and then by start, an alignment
//! by anti-diagonals. Its *coordinates* are linear functions of its arguments, and its address is one of those.

use std::ops::Range;

use smallvec::SmallVec;

use crate::loops::data::Bounds;
use crate::loops::form::{Affine, Shape, Symbol, unit};
use crate::loops::geometry::{Linear, Polyhedron, Sizes};
use crate::loops::numbers::MAX_LANES;

/// Long rows start on a cache line, which has this many singles.
const LINE: i64 = 16;
/// Rows that are a multiple of this many cells apart compete for the same places in the cache.
const CONFLICT: i64 = 256;
/// In a larger array, rows are moved together as far as their ends allow. A band then takes no more than its cells.
const COMPACTED: i64 = 1 << 16;

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct Layout {
    /// The weights of the arguments in each coordinate, the outermost first.
    coordinates: Vec<Vec<i64>>,
    /// The first of two neighboring coordinates that are both positions.
    sheet: Option<usize>,
    /// If the array rolls, how many fronts it keeps. The time is then no coordinate.
    pub window: Option<i64>,
}

/// A layout, for one example.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Placement {
    /// The address of the cell whose arguments are all zero.
    pub origin: i64,
    pub strides: SmallVec<[i64; 4]>,
    /// The distance between the fronts of an array that rolls.
    pub front: i64,
    /// How many cells the array takes, with the spare ones at both ends.
    pub len: i64,
}

impl Placement {
    #[inline]
    pub fn address(&self, args: &[i64]) -> i64 {
        args.iter()
            .zip(&self.strides)
            .fold(self.origin, |sum, (arg, stride)| sum.wrapping_add(arg.wrapping_mul(*stride)))
    }
}

impl Shape {
    /// Bounds on a weighted sum of the arguments. They are empty if the shape is.
    pub fn extent(&self, weights: &[i64], sizes: &[i64]) -> Bounds {
        if self.is_empty(sizes) {
            return Bounds { low: 0, high: -1 };
        }
        let least = |sign: i64| {
            let of_column = |(column, weight): (usize, &i64)| {
                -weight.abs() * self.faces[2 * column + usize::from(sign * weight < 0)].slack.value(sizes)
            };
            let own = self.faces.iter().find(|face| face.direction.iter().zip(weights).all(|(a, b)| *a == sign * b));
            own.map_or_else(|| weights.iter().enumerate().map(of_column).sum(), |face| -face.slack.value(sizes))
        };
        Bounds { low: least(1), high: -least(-1) }
    }

    pub fn is_empty(&self, sizes: &[i64]) -> bool {
        self.faces.first().is_some_and(|face| !crate::loops::geometry::is_bounded(-face.slack.value(sizes)))
    }

    pub fn contains(&self, args: &[i64], sizes: &[i64]) -> bool {
        self.faces.iter().all(|face| dot(&face.direction, args) + face.slack.value(sizes) >= 0)
    }

    /// Visits each line of points along the last argument. It is given the other arguments, and then a spare one.
    pub fn each_line(&self, arity: usize, sizes: &[i64], mut visit: impl FnMut(&mut [i64], Range<i64>)) {
        if self.is_empty(sizes) {
            return;
        }
        let slacks: Vec<i64> = self.faces.iter().map(|face| face.slack.value(sizes)).collect();
        if arity == 0 {
            return visit(&mut [], 0..1);
        }
        self.lines_from(0, &mut vec![0; arity], &slacks, &mut visit);
    }

    fn lines_from(
        &self,
        column: usize,
        args: &mut [i64],
        slacks: &[i64],
        visit: &mut impl FnMut(&mut [i64], Range<i64>),
    ) {
        let mut range = i64::MIN..i64::MAX;
        for (face, slack) in self.faces.iter().zip(slacks) {
            let weight = face.direction[column];
            if weight != 0 && face.direction[column + 1..].iter().all(|later| *later == 0) {
                let room = dot(&face.direction[..column], args) + slack;
                if weight > 0 {
                    range.start = range.start.max(-room.div_euclid(weight));
                } else {
                    range.end = range.end.min(room.div_euclid(-weight) + 1);
                }
            }
        }
        if column + 1 < args.len() {
            for x in range {
                args[column] = x;
                self.lines_from(column + 1, args, slacks, visit);
            }
        } else if !range.is_empty() {
            visit(args, range);
        }
    }
}

fn dot(a: &[i64], b: &[i64]) -> i64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

/// The argument that counts the lanes of a row with these steps: the first that moves by one.
pub fn lane_of(direction: &[i64]) -> Option<usize> {
    direction.iter().position(|step| step.abs() == 1)
}

/// The argument that the time replaces: the last that has a weight of one, and does not count the lanes.
fn pivot_of(weights: &[i64], lane: Option<usize>) -> Option<usize> {
    (0..weights.len()).rev().find(|&column| weights[column].abs() == 1 && Some(column) != lane)
}

impl Layout {
    /// The layout in which a step along `direction` goes to the next cell, and the time `weights` are outside it.
    pub fn new(positions: &[bool], direction: &[i64], weights: &[i64], window: Option<i64>) -> Layout {
        let arity = positions.len();
        let lane = lane_of(direction);
        let pivot = pivot_of(weights, lane);
        // A coordinate that stays the same along a row.
        let across = |column: usize| {
            let mut coordinate = unit(arity, column, 1);
            if let Some(lane) = lane {
                coordinate[lane] = -direction[column] * direction[lane];
            }
            coordinate
        };
        let others = || (0..arity).filter(|&column| Some(column) != lane && Some(column) != pivot);
        let window = window.filter(|_| pivot.is_some());
        let mut places: Vec<Vec<i64>> =
            pivot.filter(|_| window.is_none()).map(|_| weights.to_vec()).into_iter().collect();
        places.extend(others().filter(|&column| positions[column]).map(across));
        let mut labels: Vec<Vec<i64>> = others().filter(|&column| !positions[column]).map(across).collect();
        let is_lane_a_position = lane.is_some_and(|lane| positions[lane]);
        let last = if is_lane_a_position { &mut places } else { &mut labels };
        last.extend(lane.map(|lane| unit(arity, lane, direction[lane])));
        let sheet = (places.len() > 1).then_some(if is_lane_a_position { labels.len() } else { 0 });
        let coordinates = if is_lane_a_position { [labels, places].concat() } else { [places, labels].concat() };
        Layout { coordinates, sheet, window }
    }

    pub fn place(&self, shape: &Shape, sizes: &[i64]) -> Placement {
        let arity = self.coordinates.first().map_or(shape.faces.len() / 2, Vec::len);
        let spare = MAX_LANES as i64;
        let mut placement =
            Placement { origin: spare, strides: SmallVec::from_elem(0, arity), front: 0, len: 2 * spare };
        if shape.is_empty(sizes) {
            return placement;
        }
        let extents: SmallVec<[Bounds; 4]> =
            self.coordinates.iter().map(|weights| shape.extent(weights, sizes)).collect();
        let is_large = extents.iter().fold(1i64, |cells, extent| cells.saturating_mul(extent.len())) > COMPACTED;
        // The cells that the coordinates so far span, from the innermost out.
        let mut block = 1i64;
        let mut at = self.coordinates.len();
        while at > 0 {
            at -= 1;
            let mut weights = self.coordinates[at].clone();
            let mut extent = extents[at];
            if is_large && at > 0 && self.sheet == Some(at - 1) {
                at -= 1;
                (weights, extent) = compacted(shape, sizes, [&self.coordinates[at], &weights]);
            }
            for (stride, weight) in placement.strides.iter_mut().zip(&weights) {
                *stride = stride.wrapping_add(weight.wrapping_mul(block));
            }
            placement.origin = placement.origin.wrapping_sub(extent.low.wrapping_mul(block));
            block = padded(block.saturating_mul(extent.len()));
        }
        placement.front = block;
        placement.len = block.saturating_mul(self.window.unwrap_or(1)).saturating_add(2 * spare);
        placement
    }
}

fn padded(cells: i64) -> i64 {
    if !(LINE..i64::MAX / 2).contains(&cells) {
        return cells;
    }
    let lines = (cells + LINE - 1) / LINE * LINE;
    if lines % CONFLICT == 0 { lines + LINE } else { lines }
}

/// One coordinate in the place of two: `stride · outer + inner`, with the least stride at which no two rows overlap.
fn compacted(shape: &Shape, sizes: &[i64], [outer, inner]: [&Vec<i64>; 2]) -> (Vec<i64>, Bounds) {
    let args: Vec<Affine> = (0..outer.len()).map(Affine::variable).collect();
    let mut constraints: Vec<Affine> = shape.constraints(&args).map(|constraint| constraint.at(sizes)).collect();
    for (symbol, weights) in [(Symbol::Time, outer), (Symbol::Lane, inner)] {
        let difference = Linear::weighted(weights, &args) - &Affine::of(symbol);
        constraints.extend([-&difference, difference]);
    }
    let scratch = &mut Sizes::default();
    let mut sheet = Polyhedron::new(&constraints, scratch);
    sheet.project(|symbol| matches!(symbol, Symbol::Variable(_)), scratch);
    let limits: Vec<[i64; 3]> = sheet
        .bounds_on(&Symbol::Lane)
        .iter()
        .map(|bound| [bound.coefficient(&Symbol::Lane), bound.coefficient(&Symbol::Time), bound.constant])
        .collect();
    let all_rows = shape.extent(outer, sizes);
    let all_lanes = shape.extent(inner, sizes);
    let row = |number: i64| {
        let mut row = all_lanes;
        for [of_lane, of_row, constant] in &limits {
            let room = (of_row * number + constant).div_euclid(of_lane.abs());
            if *of_lane > 0 { row.low = row.low.max(-room) } else { row.high = row.high.min(room) }
        }
        (row.len() > 0).then_some((number, row))
    };
    let rows = || (all_rows.low..=all_rows.high).filter_map(row);
    let gaps = rows()
        .zip(rows().skip(1))
        .map(|((first, row), (second, next))| (row.high - next.low).div_euclid(second - first) + 1);
    let stride = padded(gaps.max().unwrap_or(1).max(1));
    let ends = rows().flat_map(|(number, row)| [row.low, row.high].map(|lane| number * stride + lane));
    let weights = outer.iter().zip(inner).map(|(outer, inner)| outer * stride + inner).collect();
    (weights, Bounds::around(ends).unwrap_or_default())
}
