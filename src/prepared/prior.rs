//! `:- prior`: the part of the objective that counts once for the corpus.

use super::Job;
use super::objective::{At, Passes, Tables};
use super::recording::Recording;
use crate::analysis::Analysis;
use crate::base::error::{Diagnostic, Result};
use crate::train::Training;

/// The prior, recorded as the objective of one empty example.
pub(super) struct Prior<'a> {
    recording: Recording<'a>,
    gradient: Vec<f64>,
}

impl<'a> Prior<'a> {
    /// `analysis` has its saved predicates cut, and its parameters traced.
    pub fn new(job: &Job<'a>, analysis: &Analysis, tables: &Tables) -> Result<Option<Prior<'a>>> {
        let Some(prior) = analysis.prior else { return Ok(None) };
        for rule in &analysis.rules[prior].rules {
            let needed = analysis.rules.reachable(&rule.atoms().map(|atom| atom.pred).collect::<Vec<_>>());
            if let Some((read, _)) = analysis.examples.iter().find(|(_, pred)| needed.contains(pred)) {
                let error =
                    analysis.error(rule.span, format!("the prior reads {read}, which differs with the example"));
                return Err(error.help("put this in the objective, or read a `corpus` predicate").into());
            }
        }
        let alone = Job { examples: None, held_out: None, ..*job };
        let recording = Recording::new(alone, analysis.clone(), prior, tables, &Training::default())?;
        if recording.examples(0) == Some(0) {
            let error = analysis.error(analysis.rules[prior].rules[0].span, "the prior has no value");
            return Err(error
                .help("`run` shows which items have one; a sum that may be empty needs a rule `+= 0`")
                .into());
        }
        Ok(Some(Prior { recording, gradient: Vec::new() }))
    }

    /// The prior times `factor`. Its gradient, times the same, is added to `gradient`.
    pub fn add(
        &mut self,
        tables: &mut Tables,
        weights: &[f64],
        factor: f64,
        gradient: Option<&mut [f64]>,
    ) -> Result<f64> {
        self.gradient.resize(weights.len(), 0.0);
        let own = gradient.is_some().then_some(&mut self.gradient[..]);
        let value = self.recording.sum(tables, 0, At { weights, batch: None, gradient: own })?;
        for (total, slope) in gradient.into_iter().flatten().zip(&self.gradient) {
            *total += factor * slope;
        }
        Ok(factor * value)
    }

    /// After a value that was not finite, why.
    pub fn fault(&self) -> Option<Diagnostic> {
        let fault = self.recording.fault()?;
        Some(Diagnostic { message: fault.message.replace("the objective", "the prior"), ..fault })
    }
}
