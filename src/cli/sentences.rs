//! The options of `train` for classifiers and classes.

use chartwell::{Examples, Facts, Result, Signature, Training};
use clap::Args;

use super::inputs::{ExampleFile, Inputs};
use super::options::{Common, count};

const LABEL: &str = "$label";

#[derive(Args)]
#[command(next_help_heading = "Classifiers and classes")]
pub struct SentenceOptions {
    /// Negative examples, written like those of --each, which are then the positive ones
    #[arg(long, value_name = "FILE", requires = "each", conflicts_with = "dev")]
    pub negative: Option<String>,
    /// For passive-aggressive, use the kernel (1 + x · z)^D [default: a linear classifier]
    #[arg(long, value_name = "D")]
    degree: Option<u32>,
    /// The largest step of passive-aggressive
    #[arg(long, value_name = "C", default_value_t = Training::default().aggressiveness)]
    aggressiveness: f64,
    /// How many classes exchange finds
    #[arg(long, value_name = "N", value_parser = count, default_value_t = Training::default().classes)]
    classes: usize,
}

impl SentenceOptions {
    pub fn configure(&self, training: &mut Training) {
        (training.degree, training.aggressiveness, training.classes) = (self.degree, self.aggressiveness, self.classes);
    }

    /// With `--negative`, the examples of both files.
    pub fn labelled<'a>(&self, inputs: &'a Inputs, common: &Common) -> Result<Option<Labelled<'a>>> {
        let Some((positive, path)) = inputs.examples.as_ref().zip(self.negative.as_deref()) else { return Ok(None) };
        Ok(Some(Labelled { positive, negative: ExampleFile::open(path, common, &inputs.program)? }))
    }
}

/// Two corpora as one, in which `$label` tells them apart.
pub struct Labelled<'a> {
    positive: &'a ExampleFile,
    negative: ExampleFile,
}

impl Examples for Labelled<'_> {
    fn signatures(&self) -> Vec<Signature> {
        let mut all = [self.positive.signatures(), self.negative.signatures(), vec![Signature::new(LABEL, 0)]].concat();
        all.sort();
        all.dedup();
        all
    }

    fn read(&self) -> Result<Box<dyn Iterator<Item = Result<Facts>> + Send + '_>> {
        let labelled = |label: bool| {
            move |example: Result<Facts>| {
                let mut facts = example?;
                facts.add(LABEL, [], label);
                Ok(facts)
            }
        };
        Ok(Box::new(self.positive.read()?.map(labelled(true)).chain(self.negative.read()?.map(labelled(false)))))
    }
}
