//! The processor's record of what floating-point arithmetic has lost.
//!
//! IEEE 754 has every operation raise a sticky flag when it rounds, underflows or overflows. Reading those afterwards
//! tells at no cost whether plain floats were enough. The compiler does not know of the flags, and may raise one that
//! the source would not, which only sends the work to a slower kind of number. It cannot move an operation past
//! [`Losses::take`] if the result was stored, since the assembly there may read any memory.

/// What has happened on this thread since the flags were last cleared.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Losses {
    /// Some result was rounded.
    pub has_rounded: bool,
    /// Some result was too small or too large for its type.
    pub has_left_range: bool,
}

impl std::ops::BitOrAssign for Losses {
    fn bitor_assign(&mut self, other: Losses) {
        self.has_rounded |= other.has_rounded;
        self.has_left_range |= other.has_left_range;
    }
}

impl Losses {
    /// Reads the flags.
    #[inline]
    pub fn peek() -> Losses {
        let status = register::read();
        let has_left_range = status & (register::OVERFLOW | register::UNDERFLOW) != 0;
        Losses { has_rounded: status & register::INEXACT != 0, has_left_range }
    }

    /// Reads the flags, and clears them.
    #[inline]
    pub fn take() -> Losses {
        let losses = Losses::peek();
        if losses != Losses::default() {
            register::write(register::read() & !(register::OVERFLOW | register::UNDERFLOW | register::INEXACT));
        }
        losses
    }

    /// Does some work that stores its results, and leaves the flags as they were before it.
    #[inline]
    pub fn unnoticed<T>(work: impl FnOnce() -> T) -> T {
        let before = register::read();
        let result = work();
        if register::read() != before {
            register::write(before);
        }
        result
    }
}

#[cfg(target_arch = "x86_64")]
mod register {
    pub const OVERFLOW: u32 = 1 << 3;
    pub const UNDERFLOW: u32 = 1 << 4;
    pub const INEXACT: u32 = 1 << 5;

    pub fn read() -> u32 {
        let mut status = 0;
        // SAFETY: this writes the register to `status`, and nothing else.
        unsafe { std::arch::asm!("stmxcsr [{}]", in(reg) &raw mut status, options(nostack)) };
        status
    }

    pub fn write(status: u32) {
        // SAFETY: the callers change only the sticky flags, which assembly is allowed to do.
        unsafe { std::arch::asm!("ldmxcsr [{}]", in(reg) &raw const status, options(nostack)) };
    }
}

#[cfg(target_arch = "aarch64")]
mod register {
    pub const OVERFLOW: u64 = 1 << 2;
    pub const UNDERFLOW: u64 = 1 << 3;
    pub const INEXACT: u64 = 1 << 4;

    pub fn read() -> u64 {
        let status;
        // SAFETY: this only reads the register.
        unsafe { std::arch::asm!("mrs {}, fpsr", out(reg) status, options(nostack)) };
        status
    }

    pub fn write(status: u64) {
        // SAFETY: the register holds only sticky flags, which assembly is allowed to change.
        unsafe { std::arch::asm!("msr fpsr, {}", in(reg) status, options(nostack)) };
    }
}

/// Where the flags cannot be read, anything may have been lost.
#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
mod register {
    pub const OVERFLOW: u32 = 1;
    pub const UNDERFLOW: u32 = 2;
    pub const INEXACT: u32 = 4;

    pub fn read() -> u32 {
        u32::MAX
    }

    pub fn write(_: u32) {}
}

#[cfg(all(test, any(target_arch = "x86_64", target_arch = "aarch64")))]
mod tests {
    use std::hint::black_box;

    use super::*;

    fn losses_of_product(a: f64, b: f64) -> Losses {
        Losses::take();
        black_box(black_box(a) * black_box(b));
        Losses::take()
    }

    #[test]
    fn tells_exact_products_from_rounded_and_lost_ones() {
        assert_eq!(losses_of_product(3.0, 1e15), Losses::default());
        assert_eq!(losses_of_product(f64::NAN, 0.1), Losses::default());
        assert_eq!(losses_of_product(0.1, 0.3), Losses { has_rounded: true, has_left_range: false });
        assert!(losses_of_product(1e-200, 1e-200).has_left_range);
        assert!(losses_of_product(1e200, 1e200).has_left_range);
    }
}
