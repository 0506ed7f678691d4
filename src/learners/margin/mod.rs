//! Passive-aggressive learning of a binary classifier: PA-I of Crammer et al. (2006).
//!
//! An example x with the label y = ±1 suffers the loss ℓ = max(0, 1 − y f(x)), and f then gains τ y K(x, ·), where
//! τ = min(C, ℓ / K(x, x)). The kernel is K(x, z) = (1 + x · z)^d. For d = 1, f is a weight vector and a bias.

mod support;
#[cfg(test)]
mod tests;

pub use support::SupportVectors;

/// An example: its features in rising order, each with its value, and its label, which is 1 or −1.
#[derive(Clone, Debug)]
pub struct Sample {
    pub features: Vec<(u32, f64)>,
    pub label: f64,
}

impl Sample {
    /// K(x, x).
    pub fn norm(&self, degree: u32) -> f64 {
        kernel(self.features.iter().map(|(_, x)| x * x).sum(), degree)
    }
}

/// (1 + dot)^degree, by squaring: `powi` is a call, and need not round alike everywhere.
#[inline]
fn kernel(dot: f64, degree: u32) -> f64 {
    let mut power = 1.0;
    let mut square = 1.0 + dot;
    let mut rest = degree;
    while rest > 1 {
        power *= if rest & 1 == 1 { square } else { 1.0 };
        (square, rest) = (square * square, rest >> 1);
    }
    power * square
}

/// f(x) = bias + what the features add. The bias is the sum of all steps, since K(x, z) = 1 where they share nothing.
pub struct Classifier {
    pub bias: f64,
    pub form: Form,
    /// How many times it has met an example.
    turns: f64,
    /// What it has learned from each training example.
    history: Vec<Steps>,
}

/// The steps that one example has caused.
#[derive(Clone, Copy, Default)]
struct Steps {
    total: f64,
    /// The sum of each step times the turns before it, in which the classifier still lacked that step.
    missed: f64,
}

#[derive(Clone)]
pub enum Form {
    /// A weight for each feature.
    Linear(Vec<f64>),
    Kernel(SupportVectors),
}

impl Classifier {
    pub fn new(form: Form) -> Classifier {
        Classifier { bias: 0.0, form, turns: 0.0, history: Vec::new() }
    }

    /// The mean of the classifiers after each turn so far. `empty` is the form that it started from.
    pub fn averaged(&self, training: &[Sample], empty: Form) -> Classifier {
        let mut mean = Classifier::new(empty);
        for (number, steps) in self.history.iter().enumerate().filter(|(_, steps)| steps.total != 0.0) {
            mean.add(&training[number], number, steps.total - steps.missed / self.turns);
        }
        mean
    }

    fn add(&mut self, x: &Sample, number: usize, step: f64) {
        self.bias += step;
        match &mut self.form {
            Form::Linear(weights) => {
                for &(feature, value) in &x.features {
                    weights[feature as usize] += step * value;
                }
            }
            Form::Kernel(vectors) => vectors.add(number, x, step),
        }
    }

    pub fn degree(&self) -> u32 {
        if let Form::Kernel(vectors) = &self.form { vectors.degree } else { 1 }
    }

    /// f(x). `training` is what the classifier has learned from.
    pub fn margin(&mut self, training: &[Sample], x: &Sample) -> f64 {
        self.bias
            + match &mut self.form {
                Form::Linear(weights) => x.features.iter().map(|&(f, value)| weights[f as usize] * value).sum(),
                Form::Kernel(vectors) => vectors.excess(training, x),
            }
    }

    pub fn loss(&mut self, training: &[Sample], x: &Sample) -> f64 {
        let shortfall = 1.0 - x.label * self.margin(training, x);
        if shortfall < 0.0 { 0.0 } else { shortfall }
    }

    /// Learns from one of the training examples, and returns the loss that it suffered.
    pub fn learn(&mut self, training: &[Sample], number: usize, aggressiveness: f64) -> f64 {
        let x = &training[number];
        let loss = self.loss(training, x);
        if loss > 0.0 {
            let step = x.label * aggressiveness.min(loss / x.norm(self.degree()));
            self.add(x, number, step);
            self.history.resize(training.len(), Steps::default());
            self.history[number].total += step;
            self.history[number].missed += step * self.turns;
        }
        self.turns += 1.0;
        loss
    }
}
