//! For the methods that read items of each example and write whole tables of the model, both with `$` names.

use hashbrown::HashMap;

use super::{Job, Outcomes};
use crate::analysis::rules::PredId;
use crate::base::error::{Diagnostic, Result};
use crate::data::facts::{Examples, Facts, Relation, Signature};
use crate::data::model::{Model, Role};
use crate::data::results::Answer;
use crate::data::term::Term;
use crate::semiring::Reals;

impl Job<'_> {
    /// All that the program saves, as the starting model or else its rules give it. It must declare the tables
    /// `written`, as the built-in program `example` does.
    pub(crate) fn starting_model(&self, written: &[(&str, usize)], example: &str) -> Result<Model> {
        let mut analysis = self.scope().finish();
        for signature in written.iter().map(|&(name, arity)| Signature::new(name, arity)) {
            let mut tables = analysis.saved.iter().filter(|saved| saved.role == Role::Corpus);
            if !tables.any(|saved| analysis.rules[saved.pred].signature == signature) {
                let error =
                    Diagnostic::error(format!("this method writes {signature}, which the program does not declare"));
                return Err(error.help(format!("name {example} among the programs")).into());
            }
        }
        let roots: Vec<PredId> = analysis.saved.iter().map(|saved| saved.pred).collect();
        let mut tables = self.collect(&mut analysis, &roots, true)?;
        tables.sort_by_key(|table| roots.iter().position(|&pred| pred == table.saved.pred));
        let tables = tables.into_iter().map(|table| (table.saved.role, table.relation.into_owned())).collect();
        Ok(Model::of_tables(tables))
    }

    /// The items of each example that match `patterns`, under `model`.
    pub(crate) fn read_each<'b>(
        &'b self,
        (examples, is_training): (Option<&'b dyn Examples>, bool),
        model: &'b Model,
        patterns: &[&str],
    ) -> Result<Outcomes<'b, Answer>> {
        let mut outcomes = Job { examples, model: Some(model), ..*self }.run::<Reals>(patterns)?;
        outcomes.is_training = is_training;
        Ok(outcomes)
    }
}

/// A copy of `model` in which the tables `written` have the rows of `facts`.
pub fn rewritten(model: &Model, written: &[(&str, usize)], mut facts: Facts) -> Model {
    let table = |(role, old): &(Role, Relation)| {
        if !written.contains(&(&*old.signature.name, old.signature.arity)) {
            return (role.clone(), old.clone());
        }
        let new = facts.relations.extract_if(.., |new| new.signature == old.signature).next();
        (role.clone(), new.unwrap_or_else(|| Relation::new(old.signature.clone())))
    };
    Model::of_tables(model.tables.iter().map(table).collect())
}

/// Numbers terms in the order in which they come.
#[derive(Default)]
pub struct Numbering(HashMap<Term, u32>);

impl Numbering {
    pub fn number(&mut self, term: &Term) -> u32 {
        let next = self.0.len() as u32;
        self.0.get(term).copied().unwrap_or_else(|| *self.0.entry(term.clone()).or_insert(next))
    }

    pub fn into_terms(self) -> Vec<Term> {
        let mut terms = vec![Term::Bool(false); self.0.len()];
        self.0.into_iter().for_each(|(term, number)| terms[number as usize] = term);
        terms
    }
}
