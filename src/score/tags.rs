//! Token accuracy.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use hashbrown::HashMap;

use super::tokens::Labels;
use super::{Matches, Measure, Score};
use crate::base::error::{Diagnostic, Result};
use crate::data::facts::Facts;
use crate::data::term::Term;
use crate::formats::{ReadOptions, read_table};

/// The only tag of each word, or `None` if it has several.
pub(super) struct Dictionary(HashMap<Term, Option<Term>>);

impl Dictionary {
    pub fn read(path: &str, options: &ReadOptions, notes: &mut Vec<Diagnostic>) -> Result<Dictionary> {
        Ok(Dictionary::new(&read_table(path, "dict", &[2], options, notes)?))
    }

    pub fn new(facts: &Facts) -> Dictionary {
        let mut words = HashMap::new();
        for (args, _) in facts.rows("dict") {
            words.entry(args[0].clone()).or_insert(Some(args[1].clone())).take_if(|tag| *tag != args[1]);
        }
        Dictionary(words)
    }

    /// A word that the dictionary lacks may take any tag.
    fn is_ambiguous(&self, word: &Term) -> bool {
        self.0.get(word).is_none_or(Option::is_none)
    }
}

pub(super) fn score(labels: &Labels, dictionary: Option<&Dictionary>, many_to_one: bool) -> Result<Score> {
    let meanings = if many_to_one { Some(commonest_gold(labels)?) } else { None };
    let mut all = Measure::new("accuracy", 0, 0);
    let mut ambiguous = Measure::new("ambiguous_accuracy", 0, 0);
    let mut sentences = Vec::new();
    labels.each_sentence(|tokens, _| {
        let before = all.count;
        for token in tokens {
            let predicted = meanings.as_ref().map_or(Some(&token.predicted), |meanings| meanings.get(&token.predicted));
            let is_ambiguous = dictionary.is_some_and(|dictionary| dictionary.is_ambiguous(&token.word));
            for measure in [Some(&mut all), is_ambiguous.then_some(&mut ambiguous)].into_iter().flatten() {
                measure.count += usize::from(predicted == Some(&token.gold));
                measure.total += 1;
            }
        }
        sentences.push(Matches { right: all.count - before, predicted: tokens.len(), gold: tokens.len() });
        Ok(())
    })?;
    Ok(Score { measures: [all].into_iter().chain(dictionary.map(|_| ambiguous)).collect(), sentences })
}

/// The gold tag that each predicted one most often goes with. `_` is no tag, and stands for none.
fn commonest_gold(labels: &Labels) -> Result<HashMap<Term, Term>> {
    let mut counts: HashMap<Term, BTreeMap<Term, usize>> = HashMap::new();
    labels.each_sentence(|tokens, _| {
        for token in tokens {
            *counts.entry(token.predicted.clone()).or_default().entry(token.gold.clone()).or_default() += 1;
        }
        Ok(())
    })?;
    counts.remove(&Term::from("_"));
    let commonest = |golds: BTreeMap<Term, usize>| golds.into_iter().min_by_key(|&(_, count)| Reverse(count));
    Ok(counts.into_iter().filter_map(|(predicted, golds)| Some((predicted, commonest(golds)?.0))).collect())
}
