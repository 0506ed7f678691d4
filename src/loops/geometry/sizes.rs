//! The integers that differ from one example to the next, and how each follows from the others.
//!
//! A plan is made once, with a *size* wherever a bound depends on the example. Each size is either given, or defined
//! by a small formula over earlier ones. Binding a plan to an example is then a run through a list of formulas.

use hashbrown::HashMap;

use super::Linear;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Size(u32);

pub type Quantity = Linear<Size>;

/// Stands for infinity. It is far above any position, and a few multiples of it still fit an integer.
pub const UNBOUNDED: i64 = 1 << 44;

/// Whether a number is not one that [`UNBOUNDED`] has gone into.
pub fn is_bounded(number: i64) -> bool {
    number < UNBOUNDED / 2
}

impl Size {
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

impl Quantity {
    #[inline]
    pub fn value(&self, sizes: &[i64]) -> i64 {
        let mut sum = self.constant;
        for (size, coefficient) in self.terms() {
            sum = sum.saturating_add(sizes[size.index()].saturating_mul(*coefficient));
        }
        sum.clamp(-UNBOUNDED, UNBOUNDED)
    }
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
enum Formula {
    Least(Quantity, Quantity),
    Product(Quantity, Quantity),
    /// It is rounded down.
    Quotient(Quantity, i64),
}

impl Formula {
    fn value(&self, sizes: &[i64]) -> i64 {
        match self {
            Formula::Least(a, b) => a.value(sizes).min(b.value(sizes)),
            Formula::Product(a, b) => a.value(sizes).saturating_mul(b.value(sizes)).clamp(-UNBOUNDED, UNBOUNDED),
            Formula::Quotient(dividend, divisor) => match dividend.value(sizes) {
                finite if is_bounded(finite) => finite.div_euclid(*divisor),
                _ => UNBOUNDED,
            },
        }
    }

    fn operands(&self) -> impl Iterator<Item = Size> {
        let (first, second) = match self {
            Formula::Least(a, b) | Formula::Product(a, b) => (a, Some(b)),
            Formula::Quotient(dividend, _) => (dividend, None),
        };
        first.symbols().chain(second.into_iter().flat_map(Linear::symbols)).copied()
    }
}

/// The sizes of a plan that is being made.
#[derive(Clone, Default)]
pub struct Sizes {
    /// `None` for a size that is given.
    formulas: Vec<Option<Formula>>,
    known: HashMap<Formula, Size>,
    /// The values on the typical example that the plan is made for.
    pub typical: Vec<i64>,
}

impl Sizes {
    pub fn given(&mut self, typical: i64) -> Size {
        self.formulas.push(None);
        self.typical.push(typical);
        Size(self.formulas.len() as u32 - 1)
    }

    fn define(&mut self, formula: Formula) -> Quantity {
        if formula.operands().next().is_none() {
            return formula.value(&[]).into();
        }
        if let Some(&size) = self.known.get(&formula) {
            return Linear::of(size);
        }
        let size = self.given(formula.value(&self.typical));
        self.formulas[size.index()] = Some(formula.clone());
        self.known.insert(formula, size);
        Linear::of(size)
    }

    pub fn least(&mut self, a: &Quantity, b: &Quantity) -> Quantity {
        if a.terms() == b.terms() {
            return if a.constant <= b.constant { a.clone() } else { b.clone() };
        }
        self.define(Formula::Least(a.min(b).clone(), a.max(b).clone()))
    }

    pub fn product(&mut self, a: Quantity, b: Quantity) -> Quantity {
        self.define(Formula::Product(a, b))
    }

    /// It is rounded down, and the divisor is positive.
    pub fn quotient(&mut self, dividend: Quantity, divisor: i64) -> Quantity {
        if divisor == 1 { dividend } else { self.define(Formula::Quotient(dividend, divisor)) }
    }

    /// Brings the typical values up to date, after some given ones have changed.
    pub fn refresh(&mut self) {
        for (at, formula) in self.formulas.iter().enumerate() {
            if let Some(formula) = formula {
                self.typical[at] = formula.value(&self.typical);
            }
        }
    }

    /// The formulas that some quantities need.
    pub fn recipe<'a>(&self, quantities: impl IntoIterator<Item = &'a Quantity>) -> Recipe {
        let mut waiting: Vec<Size> = quantities.into_iter().flat_map(Linear::symbols).copied().collect();
        let mut steps = std::collections::BTreeMap::new();
        while let Some(size) = waiting.pop() {
            if let Some(formula) = &self.formulas[size.index()]
                && !steps.contains_key(&size)
            {
                steps.insert(size, formula.clone());
                waiting.extend(formula.operands());
            }
        }
        Recipe(steps.into_iter().collect())
    }
}

/// Formulas in the order in which they can be evaluated.
#[derive(Clone, Default)]
pub struct Recipe(Vec<(Size, Formula)>);

impl Recipe {
    pub fn follow(&self, sizes: &mut [i64]) {
        for (size, formula) in &self.0 {
            sizes[size.index()] = formula.value(sizes);
        }
    }
}
