//! `train`: picks the way to get the objective that a method and a program need.

use std::ops::ControlFlow;

use crate::base::error::{Diagnostic, Result};
use crate::data::model::{Model, Role};
use crate::learners::classes::Exchanging;
use crate::learners::classifier::Classifying;
use crate::prepared::Job;
use crate::prepared::recording::Recording;
use crate::sampling::gibbs::Estimate;
use crate::train::passes::iterate;
use crate::train::{self, GradientCheck, Iteration, Method, Trained, Training};

impl Job<'_> {
    /// Trains the program's parameters. `observer` is called at the start and after each update, and may stop it.
    ///
    /// ```
    /// use std::ops::ControlFlow;
    /// use chartwell::{Facts, Method, Program, Training};
    ///
    /// let program = Program::new(":- param x/0.  x := 0.  :- minimize (x - 3) ** 2 + 1.")?;
    /// let trained = program.with(&Facts::new()).train(&Training::new(Method::Lbfgs), &mut |_| ControlFlow::Continue(()))?;
    /// assert!((trained.objective - 1.0).abs() < 1e-9);
    /// # Ok::<(), chartwell::Error>(())
    /// ```
    pub fn train(
        &self,
        options: &Training,
        observer: &mut dyn FnMut(&Iteration) -> ControlFlow<()>,
    ) -> Result<Trained> {
        options.validate()?;
        if options.extend {
            let extended = self.extend(self.model_to_extend(options)?)?;
            return Job { model: Some(&extended.model), ..*self }.train_as_given(options, observer);
        }
        let unlearned = self.unlearned()?;
        let mut trained = self.train_as_given(options, observer)?;
        trained.warnings.extend(unlearned);
        Ok(trained)
    }

    fn model_to_extend(&self, options: &Training) -> Result<&Model> {
        let model = self.model.ok_or_else(|| Diagnostic::error("there is no model to extend").help("give --model"))?;
        if options.method == Method::Count && model.tables.iter().any(|(role, _)| matches!(role, Role::Distribution(_)))
        {
            let error =
                Diagnostic::error("count cannot extend a distribution, since the model does not keep its counts");
            return Err(error.help("count the old and the new examples together").into());
        }
        Ok(model)
    }

    /// The warning about the weights that extending the starting model would add.
    fn unlearned(&self) -> Result<Option<Diagnostic>> {
        let has_weights = |model: &&Model| model.tables.iter().any(|(role, _)| *role != Role::Corpus);
        match self.model.filter(has_weights).map(|model| self.extend(model)) {
            Some(Ok(extended)) => Ok(extended.warning()),
            Some(Err(error)) if error.is_cancelled() => Err(error),
            // Training does not need these rules, so it is no matter if they fail.
            _ => Ok(None),
        }
    }

    fn train_as_given(
        &self,
        options: &Training,
        observer: &mut dyn FnMut(&Iteration) -> ControlFlow<()>,
    ) -> Result<Trained> {
        match options.method {
            Method::PassiveAggressive => return iterate(&mut Classifying::new(self, options)?, options, observer),
            Method::Exchange => return iterate(&mut Exchanging::new(self, options)?, options, observer),
            _ => {}
        }
        match Estimate::trainee(self, options)? {
            Some(sampled) => sampled.train(options, observer),
            None => Recording::trainee(*self, options)?.train(options, observer),
        }
    }

    /// Compares the objective's gradient with finite differences.
    pub fn check_gradient(&self, seed: u64) -> Result<GradientCheck> {
        train::check_gradient(&mut Recording::trainee(*self, &Training::new(Method::Lbfgs))?, seed)
    }
}
