use super::*;
use crate::base::random::Random;

fn leaf<S: Semiring>(x: f64) -> S::Value {
    S::leaf(x.into()).unwrap()
}

fn number<S: Semiring>(value: &S::Value) -> f64 {
    S::result(value).to_f64().unwrap()
}

/// A random sum of products of leaves and rewards.
fn element<S: Semiring>(random: &mut Random) -> S::Value {
    (0..random.below(4)).fold(S::zero(), |sum, _| {
        let x = [random.uniform(), random.signed(), 3.0 * random.uniform(), 0.0][random.below(4)];
        let weight = S::leaf(x.into()).unwrap_or_else(S::one);
        S::plus(&sum, &S::times(&weight, &S::reward(random.signed().into())))
    })
}

/// Compares results, also after adding a probe, which brings out a total weight that the result hides.
#[track_caller]
fn assert_close<S: Semiring>(a: &S::Value, b: &S::Value) {
    for probe in [S::zero(), S::times(&leaf::<S>(0.7), &S::reward(2.0.into()))] {
        let [x, y] = [a, b].map(|value| number::<S>(&S::plus(value, &probe)));
        let close = x == y || (x.is_nan() && y.is_nan()) || (x - y).abs() <= 1e-9 * (1.0 + x.abs());
        assert!(close, "{}: {x} is not {y}", S::NAME);
    }
}

fn obeys_the_laws<S: Semiring>() {
    let mut random = Random::new(7, 0);
    let mut stars = 0;
    for _ in 0..500 {
        let [a, b, c] = [(); 3].map(|()| element::<S>(&mut random));
        for operation in [S::plus, S::times] {
            assert_close::<S>(&operation(&a, &b), &operation(&b, &a));
            assert_close::<S>(&operation(&operation(&a, &b), &c), &operation(&a, &operation(&b, &c)));
        }
        assert_close::<S>(&S::times(&a, &S::plus(&b, &c)), &S::plus(&S::times(&a, &b), &S::times(&a, &c)));
        assert!(S::plus(&a, &S::zero()) == a && S::times(&a, &S::one()) == a && S::times(&a, &S::zero()) == S::zero());
        assert!(!S::SELECTIVE || S::plus(&a, &b) == a || S::plus(&a, &b) == b);
        if let Some(star) = S::star(&a) {
            assert_close::<S>(&star, &S::plus(&S::one(), &S::times(&a, &star)));
            stars += usize::from(a != S::zero());
        }
        if let Some(series) = S::SERIES {
            let x = (series.expand)(&a);
            let y = (series.expand)(&b);
            let product = [x[0] * y[0], x[0] * y[1] + x[1] * y[0], x[0] * y[2] + x[1] * y[1] + x[2] * y[0]];
            assert_close::<S>(&(series.collect)(product), &S::times(&a, &b));
            assert_close::<S>(&(series.collect)([0, 1, 2].map(|i| x[i] + y[i])), &S::plus(&a, &b));
        }
    }
    assert!(stars > 10 && S::star(&S::zero()) == Some(S::one()), "{}", S::NAME);
}

#[test]
fn all_ten_obey_the_laws() {
    obeys_the_laws::<Reals>();
    obeys_the_laws::<Viterbi>();
    obeys_the_laws::<Log>();
    obeys_the_laws::<Tropical>();
    obeys_the_laws::<Arctic>();
    obeys_the_laws::<Boolean>();
    obeys_the_laws::<Counting>();
    obeys_the_laws::<Entropy>();
    obeys_the_laws::<Expectation>();
    obeys_the_laws::<Variance>();
}

#[test]
fn zero_annihilates_infinity() {
    assert_eq!(Reals::times(&Real::INFINITY, &Real::ZERO), Real::ZERO);
    assert_eq!(Tropical::times(&f64::NEG_INFINITY, &Tropical::zero()), Tropical::zero());
    assert_eq!(Arctic::times(&f64::INFINITY, &Arctic::zero()), Arctic::zero());
    assert_eq!(Log::times(&f64::INFINITY, &Log::zero()), Log::zero());
    assert_eq!(Log::plus(&f64::INFINITY, &f64::INFINITY), f64::INFINITY);
    assert_eq!(Counting::times(&Counting::star(&Counting::one()).unwrap(), &Counting::zero()), Counting::zero());
}

#[test]
fn divergent_stars_and_foreign_leaves_are_refused() {
    assert!(Reals::star(&Real::ONE).is_none() && Reals::star(&-Real::ONE).is_none() && Log::star(&0.0).is_none());
    assert!(Tropical::star(&-1e-9).is_none() && Viterbi::star(&1.1.into()).is_none());
    let negative = -Real::ONE;
    assert!(Viterbi::leaf(negative).is_none() && Entropy::leaf(negative).is_none());
    assert!(Variance::leaf(negative).is_none() && Tropical::leaf(f64::NAN.into()).is_none());
}

#[test]
fn counts_pass_from_words_to_big_numbers() {
    let mut count = Counting::one();
    for bits in 1..=127 {
        count = Counting::plus(&count, &count);
        assert_eq!(Counting::result(&count).to_string(), (1u128 << bits).to_string());
    }
    let square = Counting::result(&Counting::times(&count, &count)).to_string();
    assert_eq!(square, "28948022309329048855892746252171976963317496166410141009864396001978282409984");
}

/// A million tosses of a coin with odds 1 : 3, whose sides pay 10⁶ + 1 and 10⁶.
fn tosses<S: Semiring>() -> f64 {
    let side = |weight: f64, pay: f64| S::times(&leaf::<S>(weight), &S::reward(pay.into()));
    let heads = side(1e-5, 1e6 + 1.0);
    let tails = side(3e-5, 1e6);
    number::<S>(&(0..1_000_000).fold(S::one(), |x, _| S::plus(&S::times(&x, &heads), &S::times(&x, &tails))))
}

#[test]
fn moments_keep_their_digits_on_a_million_tokens() {
    assert!((tosses::<Expectation>() / (1e12 + 0.25e6) - 1.0).abs() < 1e-9);
    assert!((tosses::<Variance>() / (1e6 * 0.25 * 0.75) - 1.0).abs() < 1e-9);
    assert!((tosses::<Entropy>() / (-1e6 * (0.25 * 0.25f64.ln() + 0.75 * 0.75f64.ln())) - 1.0).abs() < 1e-9);
}
