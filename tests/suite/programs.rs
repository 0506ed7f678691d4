//! Each built-in program against an enumeration of everything that it sums over, on random inputs.

mod ccm;
mod dependencies;
mod neighborhoods;
mod sequences;
mod tagging;
mod treebank;

use std::collections::HashMap;
use std::ops::ControlFlow;

use chartwell::semiring::{Counting, Reals, Viterbi};
use chartwell::{Facts, Item, Job, Method, Model, Program, Term, Training};

const SEEDS: std::ops::Range<u64> = 0..8;
const WORDS: [&str; 3] = ["a", "b", "c"];

struct Dice(u64);

impl Dice {
    fn below(&mut self, n: usize) -> usize {
        self.0 = self.0.wrapping_mul(6364136223846793005).wrapping_add(1442695040888963407);
        (self.0 >> 33) as usize % n
    }

    fn sentence(&mut self, longest: usize) -> Vec<&'static str> {
        (0..1 + self.below(longest)).map(|_| WORDS[self.below(WORDS.len())]).collect()
    }

    /// Gives most of `rows` a weight, in `facts` and in the table that is returned.
    fn table(&mut self, facts: &mut Facts, name: &str, rows: Vec<Vec<Term>>) -> Table {
        let mut table = HashMap::new();
        for (i, row) in rows.into_iter().enumerate() {
            if i == 0 || self.below(5) > 0 {
                let weight = (1 + self.below(99)) as f64 / 100.0;
                facts.add(name, row.clone(), weight);
                table.insert(row, weight);
            }
        }
        Table(table)
    }
}

struct Table(HashMap<Vec<Term>, f64>);

impl Table {
    fn at(&self, row: &[Term]) -> f64 {
        self.0.get(row).copied().unwrap_or(0.0)
    }
}

fn int(n: usize) -> Term {
    Term::Int(n as i64)
}

fn numbers(count: usize) -> Vec<Term> {
    (0..count).map(int).collect()
}

fn terms(words: &[&str]) -> Vec<Term> {
    words.iter().map(|&word| word.into()).collect()
}

/// Every way to take one from each of `choices`.
fn tuples<T: Clone>(choices: &[Vec<T>]) -> Vec<Vec<T>> {
    choices.iter().fold(vec![Vec::new()], |starts, options| {
        let longer = |start: &Vec<T>, option: &T| [start.as_slice(), std::slice::from_ref(option)].concat();
        starts.iter().flat_map(|start| options.iter().map(move |option| longer(start, option))).collect()
    })
}

fn program(names: &[&str]) -> Program {
    Program::load(names).unwrap()
}

#[track_caller]
fn assert_close(found: f64, expected: f64) {
    assert!((found - expected).abs() <= 1e-9 * expected.abs() + 1e-300, "{found} is not {expected}");
}

fn values(job: &Job, pattern: &str) -> Table {
    let answers = job.run::<Reals>(&[pattern]).unwrap().total().unwrap();
    Table(answers.into_iter().filter_map(|answer| Some((answer.item.args, answer.value?.to_f64()?))).collect())
}

/// `goal` is the sum, the greatest and the number of the `weights` that are not zero.
#[track_caller]
fn assert_sums_over(job: &Job, weights: &[f64]) {
    let number = |value: Option<Term>| value.map_or(0.0, |value| value.to_f64().unwrap());
    assert_close(values(job, "goal").at(&[]), weights.iter().sum());
    let best = weights.iter().copied().fold(0.0, f64::max);
    assert_close(number(job.run::<Viterbi>(&["goal"]).unwrap().value().unwrap()), best);
    let count = weights.iter().filter(|&&weight| weight > 0.0).count();
    assert_close(number(job.run::<Counting>(&["goal"]).unwrap().value().unwrap()), count as f64);
}

/// A rule's two sides and its weight. A nonterminal is a number.
type Production = (Term, Vec<Term>, f64);

/// The rules of each leftmost derivation of `words` from `form`. No rule is empty, and no unary rules form a cycle.
fn parses(grammar: &[Production], form: &[Term], words: &[Term]) -> Vec<Vec<usize>> {
    match form {
        _ if form.len() > words.len() => Vec::new(),
        [] => vec![Vec::new(); usize::from(words.is_empty())],
        [symbol @ Term::Int(_), rest @ ..] => {
            let rules = grammar.iter().enumerate().filter(|(_, rule)| rule.0 == *symbol);
            let by = |(i, rule): (usize, &Production)| {
                parses(grammar, &[&rule.1, rest].concat(), words)
                    .into_iter()
                    .map(move |later| [vec![i], later].concat())
            };
            rules.flat_map(by).collect()
        }
        [word, rest @ ..] if *word == words[0] => parses(grammar, rest, &words[1..]),
        _ => Vec::new(),
    }
}

fn parse_weights(grammar: &[Production], words: &[&str]) -> Vec<f64> {
    let weight = |rules: &Vec<usize>| rules.iter().map(|&rule| grammar[rule].2).product();
    parses(grammar, &[int(0)], &terms(words)).iter().map(weight).collect()
}

#[test]
fn cky_sums_over_trees() {
    for mut dice in SEEDS.map(Dice) {
        let symbols = numbers(2);
        let words = dice.sentence(4);
        let mut facts = Facts::sentence(words.clone());
        facts.add("root", [int(0)], true);
        let binary = dice.table(&mut facts, "rewrite", tuples(&vec![symbols.clone(); 3]));
        let lexical = dice.table(&mut facts, "rewrite", tuples(&[symbols, terms(&WORDS)]));
        let rules = binary.0.iter().chain(&lexical.0).map(|(row, &weight)| (row[0].clone(), row[1..].to_vec(), weight));
        assert_sums_over(&program(&["std:cky"]).with(&facts), &parse_weights(&rules.collect::<Vec<_>>(), &words));
    }
}

fn right_side(symbols: &[Term]) -> Term {
    let symbol = |s: &Term| if let Term::Int(_) = s { s.clone() } else { Item::new("token", [s.clone()]).into() };
    Term::List(symbols.iter().map(symbol).collect())
}

/// A grammar with left recursion, a unary rule and a long one, whose weights sum to one for each nonterminal.
fn random_grammar(dice: &mut Dice, facts: &mut Facts) -> Vec<Production> {
    let sides = [vec!["0 1", "1", "1 b 0", "a"], vec!["1 1", "a", "b", "c", "c 0"]];
    let mut grammar = Vec::new();
    for (left, rights) in sides.iter().enumerate() {
        let weights: Vec<f64> = rights.iter().map(|_| (1 + dice.below(9)) as f64).collect();
        for (right, weight) in rights.iter().zip(&weights) {
            let rule =
                (int(left), right.split(' ').map(Term::from).collect::<Vec<_>>(), weight / weights.iter().sum::<f64>());
            facts.add("production", [rule.0.clone(), right_side(&rule.1)], rule.2);
            grammar.push(rule);
        }
    }
    facts.add("root", [int(0)], true);
    grammar
}

#[test]
fn general_parsers_sum_over_trees() {
    for mut dice in SEEDS.map(Dice) {
        let mut facts = Facts::new();
        let words = dice.sentence(5);
        let grammar = random_grammar(&mut dice, &mut facts);
        let examples = vec![Facts::sentence(words.clone())];
        for name in ["std:earley", "std:pcfg"] {
            assert_sums_over(&program(&[name]).with(&facts).examples(&examples), &parse_weights(&grammar, &words));
        }
    }
}

/// The model and the objective after some iterations.
fn train(job: &Job, method: Method, iterations: usize) -> (Model, f64) {
    let mut training = Training::new(method);
    (training.iterations, training.tolerance) = (iterations, 0.0);
    let trained = job.train(&training, &mut |_| ControlFlow::Continue(())).unwrap();
    (trained.model, trained.objective)
}

#[test]
fn inside_outside_sets_each_rule_to_its_share_of_expected_uses() {
    let mut dice = Dice(0);
    let mut facts = Facts::new();
    let pcfg = program(&["std:pcfg"]);
    let grammar = random_grammar(&mut dice, &mut facts);
    let sentences = [vec!["a", "b", "c", "a"], vec!["c", "c"], vec!["b", "a", "b"]];
    let mut uses = vec![0.0; grammar.len()];
    for words in &sentences {
        let weights = parse_weights(&grammar, words);
        for (rules, weight) in parses(&grammar, &[int(0)], &terms(words)).iter().zip(&weights) {
            for &rule in rules.iter() {
                uses[rule] += weight / weights.iter().sum::<f64>();
            }
        }
    }
    let examples = sentences.map(Facts::sentence).to_vec();
    let (model, _) = train(&pcfg.with(&facts).examples(&examples), Method::Em, 1);
    let learned = values(&pcfg.with(&Facts::new()).model(&model), "rule(X, Rhs)");
    for ((left, right, _), count) in grammar.iter().zip(&uses) {
        let total: f64 = grammar.iter().zip(&uses).filter(|(rule, _)| rule.0 == *left).map(|(_, count)| count).sum();
        assert_close(learned.at(&[left.clone(), right_side(right)]), count / total);
    }
}

/// The weight of each sequence of states.
fn chains(
    states: &[Term],
    length: usize,
    node: impl Fn(&Term, usize) -> f64,
    link: impl Fn(&[Term]) -> f64,
) -> Vec<f64> {
    let weight = |path: &Vec<Term>| {
        path.iter().enumerate().map(|(i, state)| node(state, i)).chain(path.windows(2).map(&link)).product()
    };
    tuples(&vec![states.to_vec(); length]).iter().map(weight).collect()
}

#[test]
fn forward_sums_over_state_sequences() {
    for mut dice in SEEDS.map(Dice) {
        let states = numbers(3);
        let words = dice.sentence(5);
        let mut facts = Facts::sentence(words.clone());
        let start = dice.table(&mut facts, "start", tuples(&[numbers(3)]));
        let moves = dice.table(&mut facts, "move", tuples(&[numbers(3), numbers(3)]));
        let emit = dice.table(&mut facts, "emit", tuples(&[numbers(3), terms(&WORDS)]));
        let node = |state: &Term, i: usize| {
            emit.at(&[state.clone(), words[i].into()])
                * if i == 0 { start.at(std::slice::from_ref(state)) } else { 1.0 }
        };
        let weights = chains(&states, words.len(), node, |pair| moves.at(pair));
        assert_sums_over(&program(&["std:forward"]).with(&facts), &weights);
    }
}

#[test]
fn lattice_sums_over_paths() {
    fn paths(from: &Term, arcs: &Table, finals: &Table) -> Vec<f64> {
        let onward = arcs.0.iter().filter(|(arc, _)| arc[0] == *from);
        let longer = onward.flat_map(|(arc, weight)| paths(&arc[1], arcs, finals).into_iter().map(move |w| w * weight));
        longer.chain([finals.at(std::slice::from_ref(from))]).collect()
    }
    for mut dice in SEEDS.map(Dice) {
        let mut facts = Facts::new();
        facts.add("initial", [int(0)], true);
        let forward = tuples(&[numbers(5), numbers(5), terms(&WORDS[..2])]).into_iter().filter(|arc| arc[0] < arc[1]);
        let arcs = dice.table(&mut facts, "arc", forward.collect());
        let finals = dice.table(&mut facts, "final", tuples(&[numbers(5)]));
        assert_sums_over(&program(&["std:lattice"]).with(&facts), &paths(&int(0), &arcs, &finals));
    }
}

#[test]
fn eisner_sums_over_projective_trees() {
    for mut dice in SEEDS.map(Dice) {
        let words = dice.sentence(5);
        let mut facts = Facts::sentence(words.clone());
        let n = words.len();
        let attach = dice.table(&mut facts, "attach", tuples(&[terms(&WORDS), terms(&WORDS)]));
        let root = dice.table(&mut facts, "root", tuples(&[terms(&WORDS)]));
        // The head `n` is the root, which stands to the right of the sentence.
        let is_tree = |heads: &Vec<usize>| {
            let under = |d: usize, h: usize| {
                std::iter::successors(Some(d), |&d| heads.get(d).copied()).take(n + 1).any(|above| above == h)
            };
            let projective = |d: usize| (d.min(heads[d]) + 1..d.max(heads[d])).all(|between| under(between, heads[d]));
            heads.iter().filter(|&&h| h == n).count() == 1 && (0..n).all(|d| under(d, n) && projective(d))
        };
        let arc = |(d, h): (usize, usize)| match words.get(h) {
            Some(head) => attach.at(&terms(&[head, words[d]])),
            None => root.at(&terms(&[words[d]])),
        };
        let trees = tuples(&vec![(0..=n).collect(); n]).into_iter().filter(is_tree);
        let weights: Vec<f64> = trees.map(|heads| heads.into_iter().enumerate().map(arc).product()).collect();
        assert_sums_over(&program(&["std:eisner"]).with(&facts), &weights);
    }
}

#[test]
fn edit_distance_is_the_cheapest_alignment() {
    fn cheapest(a: &[&str], b: &[&str]) -> usize {
        let ([x, xs @ ..], [y, ys @ ..]) = (a, b) else { return a.len() + b.len() };
        (cheapest(xs, ys) + usize::from(x != y)).min(cheapest(xs, b) + 1).min(cheapest(a, ys) + 1)
    }
    for mut dice in (0..30).map(Dice) {
        let source = &dice.sentence(7)[1..];
        let target = &dice.sentence(7)[1..];
        let mut facts = Facts::new();
        for (name, sequence) in [("source", source), ("target", target)] {
            for (i, &symbol) in sequence.iter().enumerate() {
                facts.add(name, [int(i), symbol.into()], true);
            }
        }
        let found = values(&program(&["std:edit-distance"]).with(&facts), "goal");
        assert_eq!(found.0[&Vec::new()], cheapest(source, target) as f64);
    }
}

#[test]
fn shortest_paths_beat_every_simple_path() {
    for mut dice in SEEDS.map(Dice) {
        let mut facts = Facts::new();
        let shortest = program(&["std:shortest-paths"]);
        facts.add("source", [int(0)], true);
        let edges = dice.table(&mut facts, "edge", tuples(&[numbers(5), numbers(5)]));
        let length = |path: &[Term]| path.windows(2).map(|edge| edges.0.get(edge)).sum::<Option<f64>>();
        let walks = (0..5).flat_map(|steps| tuples(&[vec![numbers(1)], vec![numbers(5); steps]].concat()));
        let mut least = HashMap::new();
        for (end, length) in walks.filter_map(|walk| Some((vec![walk.last()?.clone()], length(&walk)?))) {
            least.entry(end).and_modify(|least: &mut f64| *least = least.min(length)).or_insert(length);
        }
        let routes = shortest.with(&facts).run::<Reals>(&["route(V)"]).unwrap().next().unwrap().unwrap().results;
        let distances = values(&shortest.with(&facts), "dist(V)");
        assert_eq!((routes.len(), distances.0.len()), (least.len(), least.len()));
        for route in routes {
            let Some(Term::List(places)) = route.value else { panic!("{} is not a list", route.item) };
            let places: Vec<Term> = places.iter().rev().cloned().collect();
            assert_eq!((&places[0], places.last()), (&int(0), route.item.args.first()));
            assert_close(length(&places).unwrap(), least[&route.item.args]);
            assert_close(distances.at(&route.item.args), least[&route.item.args]);
        }
    }
}

/// A sentence of `word/tag` tokens.
fn tagged(text: &str) -> Facts {
    let tokens = || text.split(' ').map(|token| token.split_once('/').unwrap());
    let mut facts = Facts::sentence(tokens().map(|(word, _)| word));
    for (i, (_, tag)) in tokens().enumerate() {
        facts.add("tag", [tag.into(), int(i), int(i + 1)], true);
    }
    facts
}

#[test]
fn the_hmm_counts_and_tags_unknown_words_by_their_looks() {
    let hmm = program(&["std:hmm"]);
    let none = Facts::new();
    let corpus = ["the/D dog/N barked/V", "the/D dog/N", "Rex/N jumped/V"].map(tagged).to_vec();
    let (model, _) = train(&hmm.with(&none).examples(&corpus), Method::Count, 0);
    let (start, moves) =
        ["start(T)", "move(S, T)"].map(|pattern| values(&hmm.with(&none).model(&model), pattern)).into();
    assert_close(start.at(&terms(&["D"])), 2.1 / 3.3);
    assert_close(moves.at(&terms(&["N", "V"])), 2.1 / 2.3);

    // Besides its words, each tag emits two looks for each word that was seen once, and 0.001 of any look.
    let emit = |tag: &Term, i: usize| match (&*tag.spelling(), i) {
        ("D", 0) => 2.0 / 2.001,
        (_, 0) => 0.0,
        ("D", _) => 0.001 / 2.001,
        ("N", _) => 1.001 / 5.001,
        _ => (2.001 + 2.0) / 6.001,
    };
    let node = |tag: &Term, i| emit(tag, i) * if i == 0 { start.at(std::slice::from_ref(tag)) } else { 1.0 };
    let weights = chains(&terms(&["D", "N", "V"]), 3, node, |pair| moves.at(pair));
    let text = vec![Facts::sentence(["the", "sled", "skidded"])];
    let job = hmm.with(&none).model(&model).examples(&text);
    assert_close(values(&job, "goal").at(&[]), weights.iter().sum());
    let best = job.best::<Viterbi>("goal", 1, &["label(T, I)"]).unwrap().next().unwrap().unwrap().results.remove(0);
    let mut labels: Vec<String> = best.uses.iter().map(|used| used.item.to_string()).collect();
    labels.sort();
    assert_eq!(labels, [r#"label("D", 0)"#, r#"label("N", 1)"#, r#"label("V", 2)"#]);
}

#[test]
fn the_crf_maximizes_the_probability_of_the_tags() {
    let crf = program(&["std:crf", "std:features/words", "std:features/spelling"]);
    let none = Facts::new();
    let corpus = ["the/D dog/N barks/V", "dogs/N bark/V", "the/D bark/N", "Go/V"].map(tagged).to_vec();
    let (model, objective) = train(&crf.with(&none).examples(&corpus), Method::Lbfgs, 2);
    let (weight, link) =
        ["weight(F, T)", "link(S, T)"].map(|pattern| values(&crf.with(&none).model(&model), pattern)).into();
    let mut likelihood = 0.0;
    let mut uniform = 0.0;
    for sentence in corpus {
        let gold: Vec<Term> = sentence.rows("tag").map(|(args, _)| args[0].clone()).collect();
        let examples = vec![sentence];
        let job = crf.with(&none).model(&model).examples(&examples);
        let features = values(&job, "feature(F, I)");
        let node = |tag: &Term, i: usize| {
            let here = features.0.keys().filter(|feature| feature[1] == int(i));
            here.map(|feature| weight.at(&[feature[0].clone(), tag.clone()]).exp()).product()
        };
        let tags = terms(&["D", "N", "V"]);
        let weights = chains(&tags, gold.len(), node, |pair| link.at(pair).exp());
        assert_sums_over(&job, &weights);
        let right = tuples(&vec![tags; gold.len()]).iter().position(|tags| *tags == gold).unwrap();
        likelihood += (weights[right] / weights.iter().sum::<f64>()).ln();
        uniform -= (weights.len() as f64).ln();
    }
    assert!((objective - likelihood).abs() < 1e-9 && likelihood > uniform / 2.0, "{objective}, {likelihood}");
}

#[test]
fn the_window_has_nineteen_templates() {
    let mut facts = Facts::sentence(["a", "b", "c", "d", "e"]);
    for (i, pos) in ["A", "B", "C", "D", "E"].into_iter().enumerate() {
        facts.add("pos", [pos.into(), int(i), int(i + 1)], true);
    }
    let features = values(&program(&["std:features/window"]).with(&facts), "feature(F, I)");
    let count = |i: usize| features.0.keys().filter(|feature| feature[1] == int(i)).count();
    assert_eq!([0, 1, 2, 3, 4].map(count), [11, 15, 19, 15, 11]);
    assert_eq!(features.at(&[Item::new("pos_at", terms(&["-1", "B", "C", "D"])).into(), int(2)]), 1.0);
}

#[test]
fn logistic_regression_on_one_indicator_learns_relative_frequencies() {
    let logistic = program(&["std:logistic"]);
    let none = Facts::new();
    let example = |color: &str, class: &str| {
        let mut facts = Facts::new();
        facts.add("feature", [color.into()], 2.0).add("class", [class.into()], true);
        facts
    };
    let counts =
        [("red", "x", 3), ("red", "y", 1), ("red", "z", 1), ("blue", "x", 1), ("blue", "y", 2), ("blue", "z", 1)];
    let corpus: Vec<Facts> = counts.iter().flat_map(|&(color, class, n)| vec![example(color, class); n]).collect();
    let (model, _) = train(&logistic.with(&none).examples(&corpus), Method::Lbfgs, 50);
    for (color, class, n) in counts {
        let examples = vec![example(color, class)];
        let found = values(&logistic.with(&none).model(&model).examples(&examples), "probability(C)");
        assert!((found.at(&[class.into()]) - n as f64 / if color == "red" { 5.0 } else { 4.0 }).abs() < 1e-6);
    }
}
