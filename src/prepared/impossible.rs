//! Examples of probability zero. One is enough to make a whole corpus's objective infinite, whatever the other examples
//! say of the weights, so they are found and left out.

use super::objective::{At, Passes, Tables};
use crate::base::error::{Diagnostic, Place, Result};

/// The search gives up if so many examples are impossible before one is possible. The cause is then in what they share.
const MAX_IN_A_ROW: usize = 200;

/// The examples of one corpus that still count.
pub(super) struct Screen {
    corpus: usize,
    /// `None` while all do.
    kept: Option<Vec<usize>>,
    left_out: usize,
    first: Option<Place>,
}

impl Screen {
    pub fn new(corpus: usize) -> Screen {
        Screen { corpus, kept: None, left_out: 0, first: None }
    }

    pub fn examples(&self, passes: &impl Passes) -> Option<usize> {
        passes.examples(self.corpus).map(|all| all - self.left_out)
    }

    /// As [`Passes::sum`], where a batch counts only the examples that are kept.
    pub fn sum(&self, passes: &mut impl Passes, tables: &mut Tables, at: At) -> Result<f64> {
        let Some(kept) = &self.kept else { return passes.sum(tables, self.corpus, at) };
        let batch: Vec<usize> = at.batch.map_or_else(|| kept.clone(), |batch| batch.iter().map(|&i| kept[i]).collect());
        passes.sum(tables, self.corpus, At { batch: Some(&batch), weights: at.weights, gradient: at.gradient })
    }

    /// Leaves out the examples whose objective is `worst` at these weights, which it finds by halving. False if that
    /// would leave none, and then nothing changes.
    pub fn narrow(
        &mut self,
        passes: &mut impl Passes,
        tables: &mut Tables,
        weights: &[f64],
        worst: f64,
    ) -> Result<bool> {
        let all = || (0..passes.examples(self.corpus).unwrap_or(0)).collect();
        let candidates: Vec<usize> = self.kept.clone().unwrap_or_else(all);
        let mut kept = Vec::new();
        let mut left_out = 0;
        let mut first = None;
        let mut waiting = vec![&candidates[..]];
        while let Some(batch) = waiting.pop() {
            if passes.sum(tables, self.corpus, At { weights, batch: Some(batch), gradient: None })? != worst {
                kept.extend(batch);
            } else if batch.len() > 1 {
                let (early, late) = batch.split_at(batch.len() / 2);
                waiting.extend([late, early]);
            } else if kept.is_empty() && left_out == MAX_IN_A_ROW {
                return Ok(false);
            } else {
                left_out += 1;
                first = first.or_else(|| passes.fault()?.place);
            }
        }
        if kept.is_empty() {
            return Ok(false);
        }
        self.kept = Some(kept);
        self.left_out += left_out;
        self.first = [self.first.take(), first].into_iter().flatten().min_by_key(|place| place.line);
        Ok(true)
    }

    /// `noun` says what kind of examples they are.
    pub fn warning(&self, noun: &str, help: &str) -> Option<Diagnostic> {
        let message = match self.left_out {
            0 => return None,
            1 => format!("1 {noun} is left out, because the model gives it probability zero"),
            count => format!(
                "{count} {noun}s are left out, because the model gives them probability zero; this is the first"
            ),
        };
        Some(Diagnostic::warning(message).at(self.first.clone()).help(help))
    }
}
