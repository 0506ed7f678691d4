//! Calls each kernel as a function of its own, compiled for the processor's widest registers.
//!
//! Inlined into the interpreter they would be no faster, and would take minutes to compile.

use super::kernels::{self, Axis, Done, Operand, Target};
use crate::kernel::{Cpu, Span};
use crate::loops::numbers::{Binary, Combine, Pack, PackTask, Single, Unary};

macro_rules! passes {
    ($($name:ident($($argument:ident: $type:ty),*);)*) => {$(
        #[inline(always)]
        pub fn $name<'a, C, N: Single<Cell = C>>(cpu: Cpu, $($argument: $type,)* to: Target<'a, C>) -> Done {
            struct Call<'a, C> {
                $($argument: $type,)*
                to: Target<'a, C>,
            }

            impl<C, N: Single<Cell = C>> PackTask<N> for Call<'_, C> {
                type Output = Done;

                #[inline(always)]
                fn run<P: Pack<Cell = C>, Wide: Pack<Cell = C>>(self) -> Done {
                    kernels::$name::<P>($(self.$argument,)* self.to)
                }
            }

            N::widen(cpu, Call { $($argument,)* to })
        }
    )*};
}

passes! {
    clear();
    copy(from: Operand<'a, C>);
    ramp(start: i64, step: i64);
    strided(from: Span<'a, C>, start: i64, step: i64);
    gather(from: Span<'a, C>, base: i64, index: Span<'a, C>);
    offset(operands: [Operand<'a, C>; 2], axis: Axis);
    unary(operation: Unary, of: Span<'a, C>);
    arithmetic(operation: Binary, operands: [Operand<'a, C>; 2]);
    logic(operation: Binary, operands: [Operand<'a, C>; 2]);
    checked(operation: Binary, operands: [Operand<'a, C>; 2]);
    divide_whole(operation: Binary, exact: i64, operands: [Operand<'a, C>; 2]);
    insist();
    collect(combine: Combine, from: Operand<'a, C>);
    collect_products(combine: Combine, times: Binary, operands: [Operand<'a, C>; 2]);
}
