//! The order of evaluation: everything comes after what it reads, and a cycle is iterated.

/// A cycle that still changes after this many rounds, and one more for each member, is taken to diverge. A sum that
/// converges must therefore shrink its error by a tenth or so in each round.
const ROUNDS: usize = 400;

/// Vertices that all depend on each other, or one vertex alone.
pub struct Component {
    pub members: Vec<usize>,
    pub is_cycle: bool,
}

/// The components that `roots` depend on, each after those that it depends on. This is Tarjan's memoized recursion.
pub fn components(roots: impl IntoIterator<Item = usize>, depends_on: &[Vec<usize>]) -> Vec<Component> {
    let mut search =
        Search { depends_on, states: vec![State::New; depends_on.len()], stack: Vec::new(), found: Vec::new() };
    for root in roots {
        search.visit(root);
    }
    search.found
}

#[derive(Clone, Copy)]
enum State {
    New,
    OnStackAt(usize),
    Done,
}

struct Search<'a> {
    depends_on: &'a [Vec<usize>],
    states: Vec<State>,
    stack: Vec<usize>,
    found: Vec<Component>,
}

impl Search<'_> {
    /// Returns the lowest place on the stack that the vertex depends on, if there is one.
    fn visit(&mut self, vertex: usize) -> Option<usize> {
        match self.states[vertex] {
            State::New => {}
            State::OnStackAt(place) => return Some(place),
            State::Done => return None,
        }
        let place = self.stack.len();
        self.states[vertex] = State::OnStackAt(place);
        self.stack.push(vertex);
        let lowest = self.depends_on[vertex].iter().filter_map(|&other| self.visit(other)).min();
        if lowest.is_some_and(|lowest| lowest < place) {
            return lowest;
        }
        let members = self.stack.split_off(place);
        for &member in &members {
            self.states[member] = State::Done;
        }
        self.found.push(Component { members, is_cycle: lowest.is_some() });
        None
    }
}

impl Component {
    /// Computes the members' values from all values, until none changes. Returns the members that never stop.
    pub fn settle<T: PartialEq>(&self, values: &mut [T], compute: impl Fn(usize, &[T]) -> T) -> Vec<usize> {
        let mut changed = Vec::new();
        for _ in 0..ROUNDS + self.members.len() {
            changed.clear();
            for &member in &self.members {
                let value = compute(member, values);
                if value != values[member] && self.is_cycle {
                    changed.push(member);
                }
                values[member] = value;
            }
            if changed.is_empty() {
                break;
            }
        }
        changed
    }
}
