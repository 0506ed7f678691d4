use super::*;
use crate::base::random::Random;

/// Examples with random labels, in which each of `features` features has the chance `density`.
fn samples(seed: u64, features: u32, density: f64) -> Vec<Sample> {
    let mut random = Random::new(seed, 0);
    let mut sample = |_| {
        let label = if random.below(2) == 0 { 1.0 } else { -1.0 };
        let value = |feature| (random.uniform() < density).then(|| (feature, [1.0, 1.0, -1.0, 0.5][random.below(4)]));
        Sample { features: (0..features).filter_map(value).collect(), label }
    };
    (0..80).map(&mut sample).collect()
}

/// The margins of all the examples, after two passes over the first 60.
fn margins(form: Form, samples: &[Sample]) -> Vec<f64> {
    let mut classifier = Classifier::new(form);
    for turn in 0..120 {
        classifier.learn(samples, turn % 60, 0.3);
    }
    samples.iter().map(|x| classifier.margin(samples, x)).collect()
}

fn assert_close(a: &[f64], b: &[f64]) {
    assert!(a.iter().any(|x| x.abs() > 0.5));
    assert!(a.iter().zip(b).all(|(x, y)| (x - y).abs() < 1e-9), "{a:?}\n{b:?}");
}

#[test]
fn the_index_gives_the_margins_of_intersection() {
    for (seed, (features, density)) in (0..12).zip([(10, 0.5), (200, 0.02), (60, 0.1)].into_iter().cycle()) {
        let samples = samples(seed, features, density);
        let form =
            |is_indexed| Form::Kernel(SupportVectors::new(1 + seed as u32 % 4, 80, features as usize, is_indexed));
        assert_close(&margins(form(true), &samples), &margins(form(false), &samples));
    }
}

#[test]
fn the_kernel_of_degree_one_is_the_linear_learner() {
    for seed in 0..6 {
        let samples = samples(seed, 30, 0.2);
        let kernel = Form::Kernel(SupportVectors::new(1, 80, 30, true));
        assert_close(&margins(kernel, &samples), &margins(Form::Linear(vec![0.0; 30]), &samples));
    }
}

#[test]
fn the_kernel_of_degree_two_is_the_linear_learner_on_pairs_of_features() {
    let samples = samples(0, 8, 0.4);
    // (1 + x · z)² = 1 + Σ (√2 xᵢ)(√2 zᵢ) + Σ (xᵢ xⱼ)(zᵢ zⱼ)
    let expand = |Sample { features, label }: &Sample| {
        let pairs = features.iter().flat_map(|&(f, x)| features.iter().map(move |&(g, y)| (8 + 8 * f + g, x * y)));
        Sample { features: features.iter().map(|&(f, x)| (f, x * 2f64.sqrt())).chain(pairs).collect(), label: *label }
    };
    let expanded: Vec<Sample> = samples.iter().map(expand).collect();
    let kernel = Form::Kernel(SupportVectors::new(2, 80, 8, true));
    assert_close(&margins(kernel, &samples), &margins(Form::Linear(vec![0.0; 72]), &expanded));
}

#[test]
fn a_step_reaches_the_margin_unless_aggressiveness_bounds_it() {
    let samples = [Sample { features: vec![(0, 2.0)], label: -1.0 }];
    // K(x, x) = 5⁵, so a step of 0.0001 gives 0.3125.
    for (aggressiveness, margin) in [(1.0, -1.0), (1e-4, -0.3125)] {
        let mut classifier = Classifier::new(Form::Kernel(SupportVectors::new(5, 1, 1, true)));
        assert_eq!(classifier.learn(&samples, 0, aggressiveness), 1.0);
        assert!((classifier.margin(&samples, &samples[0]) - margin).abs() < 1e-12);
    }
}
