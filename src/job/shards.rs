//! A corpus in shards, each on a machine of its own. How the messages travel is the caller's business.
//!
//! 1. Corpus-level items need the whole corpus. Each shard [contributes](crate::Job::contribute) to them, and the
//!    parts are [merged](Contributions::merge) and sent back, once for each pass. A job that is given
//!    [the result](crate::Job::merged) answers for its examples as if it had read them all.
//! 2. To train, each machine records its [`Shard`] once. The driver, [`Job::train_with`](crate::Job::train_with),
//!    then asks a [`Sum`] for the objective and its gradient, so only those and the weights travel.
//!
//! Every job must have the same program, shared facts and model, and its examples must have the same
//! [`signatures`](crate::Examples::signatures). The driver's job needs those, but none of the examples.
//!
//! ```
//! use std::ops::ControlFlow;
//! use chartwell::shards::{Contributions, Shard, Sum};
//! use chartwell::{Facts, Method, Program, Result, Training};
//!
//! struct Both<'a>([Shard<'a>; 2]);
//!
//! impl Sum for Both<'_> {
//!     fn examples(&self) -> usize {
//!         self.0.iter().map(Sum::examples).sum()
//!     }
//!
//!     // EM takes no minibatches.
//!     fn sum(&mut self, weights: &[f64], _: Option<&[usize]>, gradient: Option<&mut [f64]>) -> Result<f64> {
//!         let (mut a, mut b) = (vec![0.0; weights.len()], vec![0.0; weights.len()]);
//!         let total = self.0[0].sum(weights, None, Some(&mut a))? + self.0[1].sum(weights, None, Some(&mut b))?;
//!         gradient.into_iter().flatten().zip(a.iter().zip(&b)).for_each(|(sum, (a, b))| *sum = a + b);
//!         Ok(total)
//!     }
//! }
//!
//! let program = Program::new(
//!     ":- distribution p(W).  p(W) := 1 for word(W, _, _).
//!      fit += log(p(W)) for word(W, _, _).  :- maximize fit.",
//! )?;
//! let (facts, parts) = (Facts::new(), [["a", "a"], ["a", "b"]].map(|words| vec![Facts::sentence(words)]));
//! let jobs = parts.each_ref().map(|examples| program.with(&facts).examples(examples));
//!
//! let mut merged = Contributions::default();
//! while let [Some(a), Some(b)] = [jobs[0].merged(&merged).contribute(None)?, jobs[1].merged(&merged).contribute(None)?] {
//!     merged = Contributions::merge(&[&merged, &a, &b])?;
//! }
//!
//! let (jobs, options) = (jobs.map(|job| job.merged(&merged)), Training::new(Method::Em));
//! let mut both = Both([jobs[0].shard(&options)?, jobs[1].shard(&options)?]);
//! let trained = jobs[0].train_with(&mut both, &options, &mut |_| ControlFlow::Continue(()))?;
//! assert!((trained.objective - (0.75_f64.powi(3) * 0.25).ln()).abs() < 1e-12);
//! # Ok::<(), chartwell::Error>(())
//! ```

pub use super::Shard;
pub use crate::prepared::contributions::Contributions;
pub use crate::train::objective::Sum;
