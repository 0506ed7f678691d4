//! `train`: picks the way to get the objective that a method and a program need.

use std::ops::ControlFlow;

use crate::base::error::Result;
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
