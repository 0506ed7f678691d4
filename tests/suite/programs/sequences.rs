//! Alignments, CTC, lattices, segments and Gaussian states, against all paths through short inputs.

use chartwell::semiring::{Arctic, Log};

use super::*;

const GAP_OPEN: f64 = 2.5;
const GAP_EXTEND: f64 = 0.25;

#[derive(Clone, Copy, PartialEq)]
enum Column {
    Pair,
    Deletion,
    Insertion,
}

/// The score and the columns of each global alignment.
fn alignments(a: &[&str], b: &[&str], matrix: &Table) -> Vec<(f64, Vec<Column>)> {
    let mut all = vec![(0.0, Vec::new()); usize::from(a.is_empty() && b.is_empty())];
    for (column, [i, j]) in [(Column::Pair, [1, 1]), (Column::Deletion, [1, 0]), (Column::Insertion, [0, 1])] {
        let Some((rest_of_a, rest_of_b)) = a.get(i..).zip(b.get(j..)) else { continue };
        for (score, rest) in alignments(rest_of_a, rest_of_b, matrix) {
            let own = match column {
                Column::Pair => matrix.at(&terms(&[a[0], b[0]])),
                _ if rest.first() == Some(&column) => -GAP_EXTEND,
                _ => -GAP_OPEN,
            };
            all.push((score + own, [vec![column], rest].concat()));
        }
    }
    all
}

fn stretches<'a>(letters: &'a [&'a str]) -> Vec<&'a [&'a str]> {
    (1..=letters.len()).flat_map(|length| letters.windows(length)).collect()
}

#[test]
fn alignments_are_each_counted_once() {
    for mut dice in SEEDS.map(Dice) {
        let a = dice.sentence(4);
        let b = dice.sentence(4);
        let mut facts = Facts::sentence(a.clone());
        facts.add("target_length", [int(b.len())], true);
        for (at, letter) in b.iter().enumerate() {
            facts.add("target_word", [(*letter).into(), int(at), int(at + 1)], true);
        }
        let mut matrix = Table(HashMap::new());
        for pair in tuples(&[terms(&WORDS), terms(&WORDS)]) {
            let score = dice.below(12) as f64 - 5.0;
            facts.add("substitution", pair.clone(), score);
            matrix.0.insert(pair, score);
        }
        let global: Vec<f64> = alignments(&a, &b, &matrix).into_iter().map(|(score, _)| score).collect();
        let mut local = vec![0.0];
        for pair in tuples(&[stretches(&a), stretches(&b)]) {
            let ends_in_pairs = |columns: &[Column]| [columns[0], columns[columns.len() - 1]] == [Column::Pair; 2];
            let found = alignments(pair[0], pair[1], &matrix);
            local.extend(found.into_iter().filter(|(_, columns)| ends_in_pairs(columns)).map(|(score, _)| score));
        }
        for (name, scores) in [("global", global), ("local", local)] {
            let text =
                format!(":- import \"std:sequence/{name}\". gap_open := {GAP_OPEN}. gap_extend := {GAP_EXTEND}.");
            let rules = Program::new(&text).unwrap();
            let job = rules.with(&facts);
            let best = job.run::<Arctic>(&["goal"]).unwrap().value().unwrap().unwrap();
            assert_close(best.to_f64().unwrap(), scores.iter().copied().fold(f64::MIN, f64::max));
            let all = job.run::<Log>(&["goal"]).unwrap().value().unwrap().unwrap();
            assert_close(all.to_f64().unwrap(), scores.iter().map(|score| score.exp()).sum::<f64>().ln());
        }
    }
}

#[test]
fn ctc_sums_over_the_paths_that_collapse_to_the_transcript() {
    const CLASSES: usize = 3;
    for mut dice in (0..16).map(Dice) {
        let frames = 1 + dice.below(5);
        let transcript: Vec<usize> = (0..dice.below(4)).map(|_| 1 + dice.below(CLASSES - 1)).collect();
        let example = Facts::sentence(transcript.iter().map(|&class| ["-", "a", "b"][class]));
        let mut facts = Facts::new();
        facts.add("class", ["a".into()], 1).add("class", ["b".into()], 2);
        let mut logits = vec![[0.0; CLASSES]; frames];
        for (frame, row) in logits.iter_mut().enumerate() {
            for (class, logit) in row.iter_mut().enumerate() {
                *logit = dice.below(40) as f64 / 10.0;
                facts.add("logit", [int(frame), int(class)], *logit);
            }
        }
        let mut weights = Vec::new();
        for path in tuples(&vec![(0..CLASSES).collect::<Vec<_>>(); frames]) {
            let mut collapsed = path.clone();
            collapsed.dedup();
            collapsed.retain(|&class| class != 0);
            let softmax =
                |(row, &class): (&[f64; CLASSES], &usize)| row[class].exp() / row.map(f64::exp).iter().sum::<f64>();
            if collapsed == transcript {
                weights.push(logits.iter().zip(&path).map(softmax).product());
            }
        }
        assert_sums_over(&program(&["std:ctc"]).with(&facts).examples(&vec![example]), &weights);
    }
}

/// A trigram model over `a` and `b` that lists some of the n-grams, as `ngram` and `backoff` give them.
fn random_language_model(dice: &mut Dice, facts: &mut Facts) -> [Table; 2] {
    let symbols = terms(&["<s>", "a", "b", "<unk>", "</s>"]);
    let mut ngrams = Table(HashMap::new());
    let mut backoffs = Table(HashMap::new());
    facts.add("ngram_order", [], 3);
    for words in (1..=3).flat_map(|order| tuples(&vec![symbols.clone(); order])) {
        let (word, history) = words.split_last().unwrap();
        let rows = [
            ("ngram", vec![Term::List(history.into()), word.clone()], &mut ngrams),
            ("backoff", vec![Term::List(words[..].into())], &mut backoffs),
        ];
        for (name, args, table) in rows {
            if history.is_empty() || dice.below(2) == 0 {
                let log10 = -(dice.below(20) as f64) / 10.0;
                facts.add(name, args.clone(), log10);
                table.0.insert(args, log10);
            }
        }
    }
    [ngrams, backoffs]
}

fn backed_off(history: &[Term], word: &Term, model @ [ngrams, backoffs]: &[Table; 2]) -> f64 {
    let context = Term::List(history.into());
    let listed = ngrams.0.get(&[context.clone(), word.clone()][..]).copied();
    listed.unwrap_or_else(|| backoffs.at(&[context]) + backed_off(&history[1..], word, model))
}

#[test]
fn a_lattice_is_rescored_path_by_path() {
    const LAST: usize = 4;
    for mut dice in SEEDS.map(Dice) {
        let mut facts = Facts::new();
        let model = random_language_model(&mut dice, &mut facts);
        let mut lattice = Facts::new();
        lattice.add("length", [int(LAST)], true);
        let forward = tuples(&[terms(&WORDS), numbers(LAST), numbers(LAST + 1)]);
        let arcs = dice.table(&mut lattice, "word", forward.into_iter().filter(|arc| arc[1] < arc[2]).collect());
        let mut weights = Vec::new();
        let mut open = vec![(int(0), terms(&["<s>"]), 1.0)];
        while let Some((node, words, weight)) = open.pop() {
            let history = &words[words.len().saturating_sub(2)..];
            let probability = |word: &Term| 10f64.powf(backed_off(history, word, &model));
            if node == int(LAST) {
                weights.push(weight * probability(&"</s>".into()));
            }
            for (arc, own) in arcs.0.iter().filter(|(arc, _)| arc[1] == node) {
                let symbol = if arc[0] == "c".into() { "<unk>".into() } else { arc[0].clone() };
                let weight = weight * own * probability(&symbol);
                open.push((arc[2].clone(), [words.clone(), vec![symbol]].concat(), weight));
            }
        }
        assert_sums_over(&program(&["std:arpa"]).with(&facts).examples(&vec![lattice]), &weights);
    }
}

/// Each way to cut the positions from `start` to `end` into segments: a type, a start and an end.
fn segmentations(
    start: usize,
    end: usize,
    longest: &[(&'static str, usize)],
) -> Vec<Vec<(&'static str, usize, usize)>> {
    let mut all = vec![Vec::new(); usize::from(start == end)];
    for &(kind, limit) in longest {
        for cut in start + 1..=end.min(start + limit) {
            let rests = segmentations(cut, end, longest);
            all.extend(rests.into_iter().map(|rest| [vec![(kind, start, cut)], rest].concat()));
        }
    }
    all
}

#[test]
fn the_semi_markov_crf_sums_over_segmentations() {
    let rules = Program::new(
        ":- import \"std:semi-crf\".
         feature(W, I) :- word(W, I, _).
         span_feature(ends(V, W), I, K) :- word(V, I, _), word(W, _, K), I < K.",
    )
    .unwrap();
    let nothing = Facts::new();
    // The same segments, in three conventions.
    let corpus =
        ["a/B-X b/I-X c/I-X a/O b/B-Y", "c/I-Y a/I-Y b/I-X c/B-X", "b/S-X a/B-Y a/E-Y c/O"].map(tagged).to_vec();
    let gold = [
        vec![("X", 0, 3), ("O", 3, 4), ("Y", 4, 5)],
        vec![("Y", 0, 2), ("X", 2, 3), ("X", 3, 4)],
        vec![("X", 0, 1), ("Y", 1, 3), ("O", 3, 4)],
    ];
    let (model, objective) = train(&rules.with(&nothing).examples(&corpus), Method::Lbfgs, 2);
    let [weight, end_weight, span_weight, size, link] = ["weight", "end_weight", "span_weight", "size", "link"]
        .map(|name| values(&rules.with(&nothing).model(&model), &format!("{name}(A, B)")));
    let mut likelihood = 0.0;
    for (example, gold) in corpus.into_iter().zip(gold) {
        let words: Vec<Term> = example.rows("word").map(|(args, _)| args[0].clone()).collect();
        let potential = |segments: &Vec<(&str, usize, usize)>| {
            let mut score: f64 = segments.windows(2).map(|pair| link.at(&terms(&[pair[0].0, pair[1].0]))).sum();
            for &(kind, start, end) in segments {
                let ends = Item::new("ends", [words[start].clone(), words[end - 1].clone()]);
                score += size.at(&[kind.into(), int(end - start)]) + span_weight.at(&[ends.into(), kind.into()]);
                score += end_weight.at(&[words[end - 1].clone(), kind.into()]);
                for (at, word) in words[start..end].iter().enumerate() {
                    let label = if kind == "O" { kind.into() } else { format!("{}-{kind}", ["B", "I"][at.min(1)]) };
                    score += weight.at(&[word.clone(), label.as_str().into()]);
                }
            }
            score.exp()
        };
        let all = segmentations(0, words.len(), &[("X", 3), ("Y", 2), ("O", 1)]);
        let weights: Vec<f64> = all.iter().map(potential).collect();
        likelihood += (potential(&gold) / weights.iter().sum::<f64>()).ln();
        assert_sums_over(&rules.with(&nothing).examples(&vec![example]).model(&model), &weights);
    }
    assert_close(objective, likelihood);
}

fn series(points: &[[f64; 2]]) -> Facts {
    let mut facts = Facts::new();
    for (time, point) in points.iter().enumerate() {
        for (dimension, &x) in point.iter().enumerate() {
            facts.add("x", [int(time), int(dimension)], x);
        }
    }
    facts
}

#[test]
fn the_gaussian_hmm_sums_over_state_sequences() {
    let hmm = program(&["std:gaussian-hmm"]);
    for mut dice in SEEDS.map(Dice) {
        let points: Vec<[f64; 2]> = (0..7).map(|_| [dice.below(50) as f64 / 10.0, dice.below(900) as f64]).collect();
        let facts = series(&points);
        let (model, objective) = train(&hmm.with(&facts), Method::Em, 1);
        let job = hmm.with(&facts).model(&model);
        let [start, moves, mean, variance] =
            ["start(K)", "move(J, K)", "mean(K, D)", "variance(K, D)"].map(|pattern| values(&job, pattern));
        let node = |state: &Term, time: usize| {
            let mut density = if time == 0 { start.at(std::slice::from_ref(state)) } else { 1.0 };
            for (dimension, x) in points[time].iter().enumerate() {
                let at = [state.clone(), int(dimension)];
                let exponent = -(x - mean.at(&at)).powi(2) / (2.0 * variance.at(&at));
                density *= exponent.exp() / (std::f64::consts::TAU * variance.at(&at)).sqrt();
            }
            density
        };
        let total: f64 = chains(&numbers(2), points.len(), node, |pair| moves.at(pair)).iter().sum();
        assert_close(values(&job, "goal").at(&[]), total);
        assert_close(objective, total.ln());
    }
}

/// The two clusters are so far apart that each point's state is certain, and the estimates have closed forms.
#[test]
fn em_finds_the_moments_of_distant_clusters_at_any_scale() {
    for scale in [1e-6, 1.0, 1e6] {
        let heights = [-1.0, 0.0, 1.0, 0.0, 98.0, 102.0, 98.0, 102.0];
        let facts = series(&heights.map(|height| [height * scale, 7.0]));
        let hmm = Program::new(":- import \"std:gaussian-hmm\". floor := 1e-9.").unwrap();
        let (model, _) = train(&hmm.with(&facts), Method::Em, 100);
        let job = hmm.with(&facts).model(&model);
        let expected = [
            ("mean(1, 0)", 100.0 * scale),
            ("variance(0, 0)", 0.5 * scale * scale),
            ("variance(1, 0)", 4.0 * scale * scale),
            ("mean(0, 1)", 7.0),
            ("move(0, 1)", 0.25),
        ];
        for (item, right) in expected {
            let found = *values(&job, item).0.values().next().unwrap();
            assert!((found / right - 1.0).abs() < 1e-2, "{item} is {found}, not {right}");
        }
    }
}
