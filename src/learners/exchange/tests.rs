use std::collections::{BTreeMap, BTreeSet};

use super::*;

type Pairs = Vec<(u32, u32, u64)>;

/// Sentences over `classes` classes of `size` chunks each. A class is mostly followed by the next one, or by itself.
fn planted(seed: u64, classes: usize, size: usize, tokens: usize) -> Pairs {
    let mut random = Random::new(seed, 0);
    let mut pairs = BTreeMap::new();
    let mut last = BOUNDARY;
    let mut class = 0;
    for _ in 0..tokens {
        class = (class + [1, 1, 1, 0, random.below(classes)][random.below(5)]) % classes;
        let ends = last != BOUNDARY && random.below(12) == 0;
        let next = if ends { BOUNDARY } else { 1 + class * size + random.below(size) };
        *pairs.entry((last as u32, next as u32)).or_insert(0) += 1;
        last = next;
    }
    pairs.into_iter().map(|((a, b), n)| (a, b, n)).collect()
}

fn in_one_class(pairs: &Pairs, chunks: usize, classes: usize) -> Clustering {
    Clustering::new(pairs, (0..=chunks).map(|chunk| chunk.min(1)).collect(), classes)
}

/// Σ n log p(class of b | class of a) p(b | class of b), from the definition.
fn recount(pairs: &Pairs, classes: &[usize]) -> f64 {
    let class = |chunk: u32| classes[chunk as usize];
    let count =
        |keep: &dyn Fn(u32, u32) -> bool| pairs.iter().filter(|p| keep(p.0, p.1)).map(|p| p.2 as f64).sum::<f64>();
    let log_probability = |a: u32, b: u32| {
        let link = count(&|x, y| class(x) == class(a) && class(y) == class(b)) / count(&|x, _| class(x) == class(a));
        (link * count(&|_, y| y == b) / count(&|_, y| class(y) == class(b))).ln()
    };
    pairs.iter().map(|&(a, b, n)| n as f64 * log_probability(a, b)).sum()
}

#[test]
fn the_incremental_likelihood_equals_a_recount_and_never_falls() {
    for seed in 0..6 {
        let pairs = planted(seed, 4, 3, [150, 100_000][seed as usize % 2]);
        let mut clustering = in_one_class(&pairs, 12, 5);
        let mut random = Random::new(seed, 1);
        let mut history = Vec::new();
        let mut check = |clustering: &Clustering| {
            assert!((clustering.likelihood / recount(&pairs, &clustering.classes) - 1.0).abs() < 1e-11);
            history.push(clustering.likelihood);
        };
        check(&clustering);
        while clustering.split(&mut random) {
            check(&clustering);
            clustering.sweep();
            check(&clustering);
        }
        for _ in 0..3 {
            clustering.improve(&mut random);
            check(&clustering);
        }
        assert!(history.is_sorted_by(|a, b| *a <= b + 1e-8), "{history:?}");
        assert!(history.len() >= 7 && history[0] + 1.0 < clustering.likelihood);
    }
}

#[test]
fn the_loss_of_merging_equals_a_recount() {
    let pairs = planted(0, 3, 2, 500);
    let apart = vec![0, 1, 1, 2, 2, 3, 3];
    let loss = recount(&pairs, &apart) - recount(&pairs, &[0, 1, 1, 2, 2, 1, 1]);
    assert!((Clustering::new(&pairs, apart, 3).counts.merging_loss(1, 3) - loss).abs() < 1e-9);
}

#[test]
fn planted_classes_are_recovered() {
    for (seed, classes) in (0..).zip([2, 3, 5, 8, 12]) {
        let mut clustering = in_one_class(&planted(seed, classes, 10, 20_000), 10 * classes, classes);
        (1..=3).for_each(|turn| clustering.improve(&mut Random::new(seed, turn)));
        let found: Vec<BTreeSet<usize>> =
            clustering.classes[1..].chunks(10).map(|own| own.iter().copied().collect()).collect();
        assert!(found.iter().all(|own| own.len() == 1), "{found:?}");
        assert_eq!(found.iter().flatten().collect::<BTreeSet<_>>().len(), classes);
    }
}

#[test]
fn splitting_reaches_any_number_of_classes() {
    let pairs = planted(0, 25, 20, 20_000);
    for classes in [1, 7, 500] {
        let mut clustering = in_one_class(&pairs, 500, classes);
        clustering.improve(&mut Random::new(0, 1));
        assert!(clustering.classes.iter().copied().collect::<BTreeSet<_>>().into_iter().eq(0..=classes));
    }
}
