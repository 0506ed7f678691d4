//! Finds linear bounds on the items that each array can have.
//!
//! A shape has a *face* for each of a few directions, such as `I`, `-I` and `K - I`. Each rule says how far out its
//! head can lie, given the shapes of what it reads. Starting from empty shapes, faces are moved out until no rule
//! reaches beyond them.
//!
//! A face that keeps moving is not followed step by step. It is taken away for one round, and jumps to wherever the
//! rules stop without it: `best(I + 1, W + weight(I))` stops at the capacity. A rule that only passes the missing bound
//! on says nothing in that round. The jump is safe, since the rounds after it see whether the shapes now hold.

use crate::loops::form::{Affine, ArrayId, Face, Network, Rule, Symbol, unit};
use crate::loops::geometry::{Linear, Polyhedron, Quantity, Recipe, Size, UNBOUNDED, is_bounded};
use crate::loops::misfit::{Fit, Reason};

/// The slack of each face of a shape without points.
const EMPTY: i64 = -UNBOUNDED;
/// In the first rounds, faces move because rules fire for the first time.
const SETTLING_ROUNDS: usize = 2;
/// A face that moves in any of so many further rounds is one that keeps moving.
const WATCHED_ROUNDS: usize = 2;
const MAX_JUMPS: usize = 8;
/// The steepest face that is tried for a sum that grows by bounded steps.
const MAX_SLOPE: i64 = 1 << 12;

/// How far out one rule's head can lie.
struct Transfer {
    /// For each computed array that it needs, the slack of a face.
    needs: Vec<Size>,
    recipe: Recipe,
    /// It is negative if the rule has no instance.
    room: Quantity,
    /// For each face of the head, the slack that the rule needs it to have.
    slacks: Vec<(Size, Quantity)>,
}

struct Component {
    first: ArrayId,
    is_recursive: bool,
    faces: Vec<Size>,
    transfers: Vec<Transfer>,
}

/// Computes the shapes for any example.
#[derive(Default)]
pub struct Inference {
    components: Vec<Component>,
}

impl Transfer {
    fn fires(&self, sizes: &mut [i64]) -> bool {
        if self.needs.iter().any(|face| sizes[face.index()] == EMPTY) {
            return false;
        }
        self.recipe.follow(sizes);
        self.room.value(sizes) >= 0
    }
}

impl Component {
    /// Lets each rule move its head's faces, and adds to `moved` those that had a place before.
    fn round(&self, sizes: &mut [i64], moved: &mut Vec<Size>) -> bool {
        let mut has_changed = false;
        let mut wanted = smallvec::SmallVec::<[i64; 8]>::new();
        for transfer in &self.transfers {
            if !transfer.fires(sizes) {
                continue;
            }
            wanted.clear();
            wanted.extend(transfer.slacks.iter().map(|(_, slack)| slack.value(sizes)));
            for (&(face, _), &slack) in transfer.slacks.iter().zip(&wanted) {
                let old = sizes[face.index()];
                if slack > old {
                    sizes[face.index()] = slack;
                    moved.extend((old != EMPTY).then_some(face));
                    has_changed = true;
                }
            }
        }
        has_changed
    }

    fn jump(&self, sizes: &mut [i64], moving: &[Size]) {
        let mut after: Vec<i64> = self.faces.iter().map(|face| sizes[face.index()]).collect();
        for face in moving {
            sizes[face.index()] = UNBOUNDED;
        }
        for transfer in &self.transfers {
            if !transfer.fires(sizes) {
                continue;
            }
            // An array that is still empty takes all its faces from a plain round, or none.
            for (face, slack) in &transfer.slacks {
                let slack = slack.value(sizes);
                if let Ok(at) = self.faces.binary_search(face)
                    && is_bounded(slack)
                    && after[at] != EMPTY
                {
                    after[at] = after[at].max(slack);
                }
            }
        }
        for (face, slack) in self.faces.iter().zip(after) {
            sizes[face.index()] = slack;
        }
    }

    /// Tells whether all faces have come to rest at a finite place.
    fn settle(&self, sizes: &mut [i64]) -> bool {
        for face in &self.faces {
            sizes[face.index()] = EMPTY;
        }
        let mut moved = Vec::new();
        let mut is_moving = self.round(sizes, &mut moved) && self.is_recursive;
        for _ in 1..SETTLING_ROUNDS {
            is_moving = is_moving && self.round(sizes, &mut moved);
        }
        for _ in 0..MAX_JUMPS {
            moved.clear();
            for _ in 0..WATCHED_ROUNDS {
                is_moving = is_moving && self.round(sizes, &mut moved);
            }
            if !is_moving {
                return self.faces.iter().all(|face| is_bounded(sizes[face.index()]));
            }
            self.jump(sizes, &moved);
            // An array that has just got its first items may need a round more to be complete.
            is_moving = self.round(sizes, &mut moved);
        }
        false
    }
}

impl Inference {
    /// Gives each computed array a shape.
    pub fn new(network: &mut Network) -> Fit<Inference> {
        let mut inference = Inference::default();
        for arrays in network.components() {
            let unbounded = Reason::Unbounded.of(network[arrays[0]].pred);
            let before = network.sizes.clone();
            let mut directions: Vec<Vec<Vec<i64>>> =
                arrays.iter().map(|&array| usual_directions(network, array)).collect();
            if !component(network, &arrays, &directions).settle(&mut network.sizes.typical) {
                add_slopes(network, &arrays, &mut directions);
                if !component(network, &arrays, &directions).settle(&mut network.sizes.typical) {
                    return Err(unbounded);
                }
            }
            // Most faces say no more than the bounds of the arguments do, and would only make binding slower.
            let useful: Vec<Vec<Vec<i64>>> = arrays.iter().map(|&array| useful_directions(network, array)).collect();
            network.sizes = before;
            let mut settled = component(network, &arrays, &useful);
            if !settled.settle(&mut network.sizes.typical) {
                settled = component(network, &arrays, &directions);
                settled.settle(&mut network.sizes.typical);
            }
            network.sizes.refresh();
            inference.components.push(settled);
        }
        Ok(inference)
    }

    /// Sets the sizes of all faces, or gives an array that has no bounds on this example.
    pub fn run(&self, sizes: &mut [i64]) -> Result<(), ArrayId> {
        self.components.iter().find(|component| !component.settle(sizes)).map_or(Ok(()), |failed| Err(failed.first))
    }
}

/// Each argument up and down, and the sums and differences of two positions.
fn usual_directions(network: &Network, array: ArrayId) -> Vec<Vec<i64>> {
    let arity = network[array].arity();
    let mut directions: Vec<Vec<i64>> =
        (0..arity).flat_map(|column| [1, -1].map(|sign| unit(arity, column, sign))).collect();
    for [a, b] in position_pairs(network, array).filter(|[a, b]| a < b) {
        for [of_a, of_b] in [[1, -1], [-1, 1], [1, 1], [-1, -1]] {
            let mut direction = unit(arity, a, of_a);
            direction[b] = of_b;
            directions.push(direction);
        }
    }
    // An item without arguments has one face, which tells whether it can have a value.
    directions.extend((arity == 0).then(Vec::new));
    directions
}

fn position_pairs(network: &Network, array: ArrayId) -> impl Iterator<Item = [usize; 2]> {
    let positions = move || (0..network[array].arity()).filter(move |&column| network[array].positions[column]);
    positions().flat_map(move |a| positions().filter(move |&b| b != a).map(move |b| [a, b]))
}

/// Adds faces such as `6 N - S ≥ 0`, for `ways(N + 1, S + D)` where `D` is at most 6.
fn add_slopes(network: &Network, arrays: &[ArrayId], directions: &mut [Vec<Vec<i64>>]) {
    for (&array, own) in arrays.iter().zip(directions) {
        let arity = network[array].arity();
        for ([a, b], sign) in position_pairs(network, array).flat_map(|pair| [(pair, 1), (pair, -1)]) {
            let rules =
                arrays.iter().flat_map(|&other| &network[other].rules).filter(|rule| rule.head.args.len() == arity);
            let slopes: Vec<i64> = rules.flat_map(|rule| slopes(network, arrays, rule, [a, b], sign)).collect();
            if let Some(&slope) = slopes.iter().max_by_key(|slope| slope.abs()).filter(|slope| slope.abs() > 1) {
                let mut direction = unit(arity, a, slope);
                direction[b] = -sign;
                own.push(direction);
            }
        }
    }
}

/// For each step of a recursive rule along `a`, how far it can go along `sign · b`.
fn slopes(network: &Network, arrays: &[ArrayId], rule: &Rule, [a, b]: [usize; 2], sign: i64) -> Vec<i64> {
    let (own, others): (Vec<_>, Vec<_>) = rule.needs().into_iter().partition(|read| arrays.contains(&read.array));
    let unknown: Vec<Affine> = own.iter().flat_map(|read| network.within(read)).collect();
    let mut domain = network.domain(rule);
    domain.retain(|constraint| !unknown.contains(constraint));
    domain.extend(others.into_iter().flat_map(|read| network.within(read)));
    let domain = Polyhedron::typical(&domain, &network.sizes);
    let slope = |read: &&crate::loops::form::Read| {
        let step = (rule.head.args[a].clone() - &read.args[a]).as_constant().filter(|step| *step != 0)?;
        let rise = &(rule.head.args[b].clone() - &read.args[b]).at(&network.sizes.typical) * sign;
        let most = domain.greatest(&rise, &mut Default::default())?.constant;
        (1..=MAX_SLOPE).contains(&most).then(|| step.signum() * (most as u64).div_ceil(step.unsigned_abs()) as i64)
    };
    own.iter().filter(|read| read.args.len() == rule.head.args.len()).filter_map(slope).collect()
}

fn useful_directions(network: &Network, array: ArrayId) -> Vec<Vec<i64>> {
    let faces = &network[array].shape.faces;
    let slack = |face: &Face| face.slack.value(&network.sizes.typical);
    let of_box = |direction: &[i64]| -> i64 {
        let of_column = |(column, &x): (usize, &i64)| x.abs() * slack(&faces[2 * column + usize::from(x < 0)]);
        direction.iter().enumerate().map(of_column).sum()
    };
    let axes = (2 * network[array].arity()).max(1);
    let is_useful = |face: &&Face| slack(face) != EMPTY && slack(face) < of_box(&face.direction);
    faces[..axes].iter().chain(faces[axes..].iter().filter(is_useful)).map(|face| face.direction.clone()).collect()
}

fn component(network: &mut Network, arrays: &[ArrayId], directions: &[Vec<Vec<i64>>]) -> Component {
    let mut faces = Vec::new();
    for (&array, directions) in arrays.iter().zip(directions) {
        network[array].shape.faces.clear();
        for direction in directions {
            let size = network.sizes.given(EMPTY);
            network[array].shape.faces.push(Face { direction: direction.clone(), slack: Linear::of(size) });
            faces.push(size);
        }
    }
    let mut rules: Vec<Rule> = arrays.iter().flat_map(|&array| network[array].rules.clone()).collect();
    rules.sort_by_key(|rule| rule.needs().iter().any(|read| arrays.contains(&read.array)));
    let transfers = rules.iter().map(|rule| transfer(network, rule)).collect();
    Component { first: arrays[0], is_recursive: network.is_recursive(arrays), faces, transfers }
}

fn transfer(network: &mut Network, rule: &Rule) -> Transfer {
    let size_of = |face: &Face| face.slack.symbols().next().copied();
    let computed = rule.needs().into_iter().filter(|read| !network[read.array].is_input());
    let needs = computed.filter_map(|read| size_of(&network.shape(read.array).faces[0])).collect();
    let constraints = network.domain(rule);
    let faces = network[rule.head.array].shape.faces.clone();
    let sizes = &mut network.sizes;
    let mut domain = Polyhedron::new(&constraints, sizes);
    let is_in_head = |symbol: &Symbol| rule.head.args.iter().any(|arg| arg.coefficient(symbol) != 0);
    domain.project(|symbol| !is_in_head(symbol), sizes);
    let room = domain.room(sizes);
    let mut slacks = Vec::new();
    for face in &faces {
        let least = domain.least(&Linear::weighted(&face.direction, &rule.head.args), sizes);
        slacks.extend(size_of(face).map(|size| (size, least.map_or(UNBOUNDED.into(), |least| -&least))));
    }
    let recipe = sizes.recipe(slacks.iter().map(|(_, slack)| slack).chain([&room]));
    Transfer { needs, recipe, room, slacks }
}
