//! Support vectors, and their kernel with an example through an inverted index (Kudo and Matsumoto, 2003).

use std::cmp::Ordering;

use super::{Sample, kernel};

/// The support vectors that have a feature. Most features are 1 wherever they occur, and those take less to read.
#[derive(Clone, Default)]
struct Postings {
    ones: Vec<u32>,
    others: Vec<(u32, f64)>,
}

#[derive(Clone)]
pub struct SupportVectors {
    pub degree: u32,
    /// The number of each vector among the training examples.
    pub examples: Vec<usize>,
    /// The sum of each vector's steps.
    pub alphas: Vec<f64>,
    /// The place of each training example among the vectors.
    places: Vec<Option<u32>>,
    /// For each feature, unless each vector is to be intersected with the example in turn.
    index: Option<Vec<Postings>>,
    /// Each vector's dot product with the example. All are zero between examples.
    dots: Vec<f64>,
}

impl SupportVectors {
    pub fn new(degree: u32, examples: usize, features: usize, is_indexed: bool) -> SupportVectors {
        let places = vec![None; examples];
        let index = is_indexed.then(|| vec![Postings::default(); features]);
        SupportVectors { degree, examples: Vec::new(), alphas: Vec::new(), places, index, dots: Vec::new() }
    }

    /// Adds `step` times the training example `x`, whose number is `example`.
    pub fn add(&mut self, example: usize, x: &Sample, step: f64) {
        if let Some(place) = self.places[example] {
            return self.alphas[place as usize] += step;
        }
        let place = *self.places[example].insert(self.alphas.len() as u32);
        self.examples.push(example);
        self.alphas.push(step);
        self.dots.push(0.0);
        let Some(index) = &mut self.index else { return };
        for &(feature, value) in &x.features {
            let postings = &mut index[feature as usize];
            if value == 1.0 { postings.ones.push(place) } else { postings.others.push((place, value)) }
        }
    }

    /// Σ α (K(z, x) − 1) over the vectors z, to which one that shares no feature with x adds nothing.
    pub fn excess(&mut self, training: &[Sample], x: &Sample) -> f64 {
        let dots = &mut self.dots[..];
        let alphas = &self.alphas;
        let degree = self.degree;
        let term = |alpha: &f64, dot: f64| alpha * (kernel(dot, degree) - 1.0);
        let Some(index) = &self.index else {
            let dots = self.examples.iter().map(|&example| intersect(&training[example].features, &x.features));
            return alphas.iter().zip(dots).map(|(alpha, dot)| term(alpha, dot)).sum();
        };
        let postings = |feature: u32| &index[feature as usize];
        let mut visits = 0;
        for &(feature, value) in &x.features {
            let Postings { ones, others } = postings(feature);
            for &place in ones.iter() {
                dots[place as usize] += value;
            }
            for &(place, own) in others.iter() {
                dots[place as usize] += own * value;
            }
            visits += ones.len() + others.len();
        }
        if visits >= dots.len() {
            return alphas.iter().zip(dots).map(|(alpha, dot)| term(alpha, std::mem::take(dot))).sum();
        }
        // A vector that comes up again has been cleared, and adds zero.
        let lists = x.features.iter().map(|&(feature, _)| postings(feature));
        let places = lists.flat_map(|list| list.ones.iter().chain(list.others.iter().map(|(place, _)| place)));
        places.map(|&place| term(&alphas[place as usize], std::mem::take(&mut dots[place as usize]))).sum()
    }
}

/// The dot product of two sorted lists.
fn intersect(a: &[(u32, f64)], b: &[(u32, f64)]) -> f64 {
    let mut i = 0;
    let mut j = 0;
    let mut dot = 0.0;
    while let (Some((f, x)), Some((g, y))) = (a.get(i), b.get(j)) {
        match f.cmp(g) {
            Ordering::Less => i += 1,
            Ordering::Greater => j += 1,
            Ordering::Equal => (i, j, dot) = (i + 1, j + 1, dot + x * y),
        }
    }
    dot
}
