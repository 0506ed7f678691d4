//! The cells of a full array, in the order in which the last index runs fastest.

/// The indexes of each cell in turn, as `index` spells them.
pub fn indexes<T: Clone>(shape: &[usize], index: impl Fn(usize) -> T) -> Vec<T> {
    let arity = shape.len();
    // So many cells in a row have the same index on the present axis.
    let mut run: usize = shape.iter().product();
    let mut args = vec![index(0); arity * run];
    if args.is_empty() {
        return args;
    }
    for (axis, &length) in shape.iter().enumerate() {
        run /= length;
        for cycle in args.chunks_exact_mut(length * run * arity) {
            for (at, rows) in cycle.chunks_exact_mut(run * arity).enumerate() {
                let index = index(at);
                for row in 0..run {
                    rows[row * arity + axis] = index.clone();
                }
            }
        }
    }
    args
}

/// Where each cell is in an array that has other strides.
pub fn addresses(shape: &[usize], origin: i64, strides: &[i64]) -> Vec<i64> {
    let mut addresses = vec![origin];
    for (&length, &stride) in shape.iter().zip(strides) {
        let mut finer = Vec::with_capacity(addresses.len() * length);
        for start in addresses {
            finer.extend((0..length as i64).map(|index| start + index * stride));
        }
        addresses = finer;
    }
    addresses
}

/// The position of the cell with these indexes, if there is one.
#[inline]
pub fn position(shape: &[usize], indexes: &[i64]) -> Option<usize> {
    let mut position = 0;
    for (&length, &index) in shape.iter().zip(indexes) {
        position = position * length + usize::try_from(index).ok().filter(|&index| index < length)?;
    }
    Some(position)
}
