//! "Did you mean".

/// The candidate that `word` is most likely a misspelling of: the first at the least edit distance,
/// if that is at most a third of the word's length. Letter case is ignored.
pub fn nearest<'a>(word: &str, candidates: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    /// Longer words are data, not names, and would take quadratic time.
    const LONGEST: usize = 100;
    let letters = |text: &str| text.to_lowercase().chars().collect::<Vec<char>>();
    let wanted = letters(word);
    if wanted.len() > LONGEST {
        return None;
    }
    let limit = wanted.len() / 3;
    candidates
        .map(|candidate| (candidate, letters(candidate)))
        .filter(|(_, other)| other.len().abs_diff(wanted.len()) <= limit)
        .map(|(candidate, other)| (candidate, distance(&wanted, &other)))
        .filter(|&(_, distance)| distance <= limit)
        .min_by_key(|&(_, distance)| distance)
        .map(|(candidate, _)| candidate)
}

/// The fewest insertions, deletions, substitutions and swaps of neighbors that turn `a` into `b`.
fn distance(a: &[char], b: &[char]) -> usize {
    let mut table: Vec<Vec<usize>> = (0..=a.len()).map(|i| (i..=i + b.len()).collect()).collect();
    for i in 1..=a.len() {
        for j in 1..=b.len() {
            let substitute = table[i - 1][j - 1] + usize::from(a[i - 1] != b[j - 1]);
            table[i][j] = substitute.min(table[i - 1][j] + 1).min(table[i][j - 1] + 1);
            if i > 1 && j > 1 && a[i - 1] == b[j - 2] && a[i - 2] == b[j - 1] {
                table[i][j] = table[i][j].min(table[i - 2][j - 2] + 1);
            }
        }
    }
    table[a.len()][b.len()]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn suggests_only_what_is_close() {
        let names = || ["height", "weight", "goal", "x"].into_iter();
        assert_eq!(nearest("wieght", names()), Some("weight"));
        assert_eq!(nearest("Gaol", names()), Some("goal"));
        assert_eq!(nearest("total", names()), None);
        assert_eq!(nearest("y", names()), None);
    }
}
