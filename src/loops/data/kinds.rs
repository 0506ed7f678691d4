//! What kinds of value an array or an expression may have.

use std::ops::{BitAnd, BitOr, BitOrAssign};

use crate::value::Value;

/// A set of the constants below.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Kinds(u8);

impl Kinds {
    pub const NONE: Kinds = Kinds(0);
    pub const TRUTH: Kinds = Kinds(1);
    pub const INTEGER: Kinds = Kinds(2);
    pub const FLOAT: Kinds = Kinds(4);
    pub const NEGATIVE: Kinds = Kinds(8);
    pub const PLUS_INFINITY: Kinds = Kinds(16);
    pub const MINUS_INFINITY: Kinds = Kinds(32);
    /// An integer that is so large, or grows so fast, that a sum of such could be rounded.
    pub const LARGE: Kinds = Kinds(64);

    pub const TYPES: Kinds = Kinds(1 | 2 | 4);
    pub const INFINITE: Kinds = Kinds(16 | 32);

    /// As many integers below this as an array can hold add up to less than 2⁵³.
    const LEAST_LARGE: u64 = 1 << 22;

    #[inline]
    pub fn of(value: Value) -> Kinds {
        match value {
            Value::Bool(_) => Kinds::TRUTH,
            Value::Int(n) => {
                Kinds::INTEGER | Kinds::NEGATIVE.when(n < 0) | Kinds::LARGE.when(n.unsigned_abs() >= Kinds::LEAST_LARGE)
            }
            Value::Float(x, _) => {
                Kinds::FLOAT
                    | Kinds::NEGATIVE.when(x < 0.0)
                    | Kinds::PLUS_INFINITY.when(x == f64::INFINITY)
                    | Kinds::MINUS_INFINITY.when(x == f64::NEG_INFINITY)
            }
            Value::None | Value::Pending | Value::Term(_) => Kinds::NONE,
        }
    }

    /// These kinds if the condition holds, and else none.
    #[inline]
    pub fn when(self, condition: bool) -> Kinds {
        if condition { self } else { Kinds::NONE }
    }

    /// Whether it has any of these.
    pub fn may_be(self, kinds: Kinds) -> bool {
        self.0 & kinds.0 != 0
    }

    /// Whether it has no type but these.
    pub fn is_only(self, types: Kinds) -> bool {
        !self.without(types).may_be(Kinds::TYPES)
    }

    pub fn without(self, kinds: Kinds) -> Kinds {
        Kinds(self.0 & !kinds.0)
    }

    /// In arithmetic, true and false are integers.
    pub fn as_number(self) -> Kinds {
        self.without(Kinds::TRUTH) | Kinds::INTEGER.when(self.may_be(Kinds::TRUTH))
    }

    pub fn negated(self) -> Kinds {
        let minus = Kinds::MINUS_INFINITY.when(self.may_be(Kinds::PLUS_INFINITY));
        let plus = Kinds::PLUS_INFINITY.when(self.may_be(Kinds::MINUS_INFINITY));
        self.as_number().without(Kinds::INFINITE) | Kinds::NEGATIVE | minus | plus
    }
}

impl BitOr for Kinds {
    type Output = Kinds;

    #[inline]
    fn bitor(self, other: Kinds) -> Kinds {
        Kinds(self.0 | other.0)
    }
}

impl BitAnd for Kinds {
    type Output = Kinds;

    fn bitand(self, other: Kinds) -> Kinds {
        Kinds(self.0 & other.0)
    }
}

impl BitOrAssign for Kinds {
    #[inline]
    fn bitor_assign(&mut self, other: Kinds) {
        self.0 |= other.0;
    }
}
