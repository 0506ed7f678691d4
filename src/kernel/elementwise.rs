//! Loops over one block.

use super::tile::{Loop, ONCE, Tile, lanes, store, strips};
use super::{Cpu, Lanes, SumProduct};

/// The binary exponents of a block's largest entry and of its smallest that is not zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Extent {
    /// 1024 if an entry is not finite.
    pub high: i32,
    pub low: i32,
}

/// `None` if every entry is zero.
#[inline]
pub fn extent(cpu: Cpu, block: &[f64]) -> Option<Extent> {
    #[inline(always)]
    fn scan(block: &[f64]) -> (u64, u64) {
        // Less one, a zero wraps round to the largest number.
        block
            .iter()
            .map(|x| x.to_bits() << 1)
            .fold((0, u64::MAX), |(high, low), bits| (high.max(bits), low.min(bits.wrapping_sub(1))))
    }
    let (high, low) = if block.len() < 16 {
        scan(block)
    } else {
        cpu.run(
            #[inline(always)]
            |_| scan(block),
        )
    };
    (high != 0).then(|| Extent { high: (high >> 53) as i32 - 1023, low: ((low + 1) >> 53) as i32 - 1023 })
}

/// `out[i] = exp(x[i])` to within two units in the last place, for |x| ≤ 700. Any other `x` counts as ±700.
pub fn exp(cpu: Cpu, x: &[f64], out: &mut [f64]) {
    cpu.run(
        #[inline(always)]
        |cpu| strips!(x.len(), [24, 8, 1], |at, N| store(out, at, exp_lanes::<N>(cpu, *lanes(x, at)))),
    );
}

/// `z[i] += x[i] · y[i]`
#[inline]
pub fn add_products(cpu: Cpu, x: &[f64], y: &[f64], z: &mut [f64]) {
    let inner = Loop { len: z.len(), padded: z.len(), strides: [1; 3] };
    SumProduct::run(&Tile { rows: ONCE, middle: ONCE, inner }, cpu, x, y, z);
}

/// With x = n ln 2 + r, this is 2ⁿ times the Taylor series of exp(r).
#[inline(always)]
fn exp_lanes<const N: usize>(cpu: Cpu, mut lanes: [f64; N]) -> [f64; N] {
    // Adding 1.5 · 2⁵² rounds to an integer, and leaves it in the low bits.
    const ROUND: f64 = 6_755_399_441_055_744.0;
    const LN_2_HIGH: f64 = f64::from_bits(0x3fe6_2e42_fee0_0000);
    const LN_2_LOW: f64 = f64::from_bits(0x3dea_39ef_3579_3c76);
    const SERIES: [f64; 14] = {
        let mut terms = [1.0; 14];
        let mut k = 1;
        while k < 14 {
            terms[k] = terms[k - 1] / k as f64;
            k += 1;
        }
        terms
    };
    for x in &mut lanes {
        *x = x.clamp(-700.0, 700.0);
        let shifted = SumProduct::add_product(cpu, ROUND, *x, std::f64::consts::LOG2_E);
        let n = shifted - ROUND;
        let r = SumProduct::add_product(cpu, SumProduct::add_product(cpu, *x, n, -LN_2_HIGH), n, -LN_2_LOW);
        let square = r * r;
        let mut tail = SumProduct::add_product(cpu, SERIES[12], SERIES[13], r);
        for k in [10, 8, 6, 4, 2] {
            tail =
                SumProduct::add_product(cpu, SumProduct::add_product(cpu, SERIES[k], SERIES[k + 1], r), tail, square);
        }
        let power = f64::from_bits(shifted.to_bits().wrapping_add(1023) << 52);
        *x = (1.0 + SumProduct::add_product(cpu, r, tail, square)) * power;
    }
    lanes
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn exp_agrees_with_the_standard_library() {
        let x: Vec<f64> = (-5000..=5000).map(|i| f64::from(i) * 0.139_97).collect();
        for cpu in Cpu::available() {
            let mut out = vec![0.0; x.len()];
            exp(cpu, &x, &mut out);
            assert!(x.iter().zip(out).all(|(x, y)| (y / x.exp() - 1.0).abs() < 5e-16));
        }
    }

    #[test]
    fn extent_passes_over_zeros() {
        for cpu in Cpu::available() {
            assert_eq!(extent(cpu, &[0.0, -8.0, 0.25, 1.0].repeat(9)), Some(Extent { high: 3, low: -2 }));
            assert_eq!(extent(cpu, &[0.0, -0.0].repeat(10)), None);
            assert_eq!(extent(cpu, &[5e-324, f64::NAN].repeat(10)), Some(Extent { high: 1024, low: -1023 }));
        }
    }
}
