//! Text in SVG.

/// `text` as XML can hold it.
pub fn escape(text: &str) -> String {
    let is_unfit = |c: char| c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}');
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace(is_unfit, " ")
}

/// About how many pixels `text` takes at 13 pixels high. The reader's font is not known, so this errs on the wide side.
pub fn width(text: &str) -> f64 {
    let of = |c: char| match c {
        'i' | 'j' | 'l' | 't' | 'f' | 'r' | 'I' | '.' | ',' | ' ' | '(' | ')' | '[' | ']' | '\'' | '"' | '/' => 5.0,
        'm' | 'w' | 'M' | 'W' | '\u{1100}'.. => 13.0,
        _ if c.is_uppercase() => 9.6,
        _ => 8.2,
    };
    text.chars().map(of).sum()
}
