//! Blocked Gibbs sampling, for the products that a program declares as sampled.
//!
//! A derivation d of such a product has one derivation dₚ of each part, and the weight
//!
//! ```text
//! w(d) = Πₚ wₚ(dₚ) · exp C(u)
//! ```
//!
//! where u counts the uses of each choice. The coupling C must be linear in the counts of any one part. With the
//! other parts fixed, it then multiplies each use of choice i by exp(∂C/∂uᵢ), so the part is still a dynamic program:
//! its circuit is *tilted* by those slopes and replayed, and a whole new derivation is drawn from it.
//!
//! The gradient of log Σ w(d) is the mean of Σₚ ∇log wₚ(dₚ) + ∇C(u). A reverse pass through a tilted part gives its
//! term's exact mean given the other parts, which varies far less than one derivation's does. Marginals come from the
//! same pass.
//!
//! | module | its job |
//! |---|---|
//! | `record` | cuts an example's circuit into chains |
//! | `chain` | makes one sweep |
//! | `member`, `objective` | run the chains of an example and of a corpus, for training |
//! | `marginals` | runs those of one example, for any other question |

mod chain;
mod marginals;
mod member;
mod objective;
mod record;

pub(crate) use marginals::Marginals;
pub(crate) use objective::Estimate;
