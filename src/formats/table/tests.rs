use crate::formats::ReadOptions;
use crate::formats::testing::{assert_fails, items, read_with};

fn load_with(file: &str, text: &str, arities: &[usize], options: &ReadOptions) -> (String, String) {
    read_with(file, text, options, |source| super::read(source, "t", arities).map(|facts| items(&facts)))
}

fn load(file: &str, text: &str, arity: usize) -> (String, String) {
    load_with(file, text, &[arity], &ReadOptions::default())
}

const FARES: &str = r#"t("Zürich", "Genève")=1.5 t("Zürich", "St. Gallen")=2.25 t("Bern", "Zürich")=4"#;

#[test]
fn every_dialect_gives_the_same_rows_without_a_word() {
    for text in [
        "Zürich\tGenève\t1.5\nZürich\tSt. Gallen\t2.25\nBern\tZürich\t4",
        "Zürich,Genève,1.5,,\n,,,,\nZürich,St. Gallen,2.25,,\n\nBern,Zürich,4,,\n",
        "Zürich;Genève;1,5\nZürich;St. Gallen;2,25\nBern;Zürich;4\n",
        "Zürich\tGenève\t1,5\nZürich\tSt. Gallen\t2,25\nBern\tZürich\t4\n",
        "Zürich,Genève,\"1,5\"\nZürich,St. Gallen,\"2,25\"\nBern,Zürich,4\n",
        "sep=:\nZürich:Genève:1.5\nZürich:St. Gallen:2.25\nBern:Zürich:4\n",
        "Zürich | Genève | 1.5\nZürich | St. Gallen | 2.25\nBern | Zürich | 4\n",
        "# fares\n# from, to\n \"Zürich\" , Genève , 15e-1\nZürich, \"St. Gallen\", +2.250\nBern, Zürich, 004\n",
        "Zürich  Genève      1.5\nZürich  St. Gallen  2.25\nBern    Zürich      4\n",
        "Zürich  Genève      1,5\nZürich  St. Gallen  2,25\nBern    Zürich      4\n",
        "Zürich\tGenève\t\t1.5\nZürich\tSt. Gallen\t2.25\nBern\t\tZürich\t\t4\n",
        ",Zürich,Genève,1.5\n,Zürich,St. Gallen,2.25\n,Bern,Zürich,4\n",
    ] {
        assert_eq!(load("f.txt", text, 2), (FARES.into(), String::new()), "{text}");
    }
}

#[test]
fn skipped_rows_are_reported() {
    let text = "Fares 2024,,\n,,\nFrom,To,Fare\nZürich,Genève,1.5\nZürich,St. Gallen,2.25\nBern,Zürich,4\n";
    let (rows, notes) = load("f.csv", text, 2);
    assert_eq!(rows, FARES);
    assert!(notes.contains("`Fares 2024` as a title") && notes.contains("f.csv:3"), "{notes}");
    assert_eq!(load("f.csv", "from,to\n1,2\n2,3\n", 2).0, "t(1, 2) t(2, 3)");
    assert_eq!(load("f", "Word counts of the day\nword n\na 1\n", 1).0, r#"t("a")=1"#);
}

#[test]
fn a_header_that_cannot_be_told_is_data() {
    let text = "word\ttag\nthe\tDT\n";
    assert_eq!(load("f", text, 2).0, r#"t("word", "tag") t("the", "DT")"#);
    let options = ReadOptions { header: Some(true), ..ReadOptions::default() };
    assert_eq!(load_with("f", text, &[2], &options).0, r#"t("the", "DT")"#);
    assert_eq!(load("f", "s\t1\n1\t2\n2\t3\n", 2).0, r#"t("s", 1) t(1, 2) t(2, 3)"#);
    assert_eq!(load("f", "the\n3\n007\n1.50\n", 1).0, r#"t("the") t(3) t("007") t("1.50")"#);
}

#[test]
fn tokens_are_not_syntax() {
    assert_eq!(load("f", "\"\tOPEN\n#\t#\n\"\tCLOSE\n", 2).0, r##"t("\"", "OPEN") t("#", "#") t("\"", "CLOSE")"##);
    assert_eq!(load("f", ", ,\nthe DT\n", 2).0, r#"t(",", ",") t("the", "DT")"#);
    assert_eq!(load("f", ",\nthe\n", 1).0, r#"t(",") t("the")"#);
    assert_eq!(load("f", "New York\n1,000\nBern\n;\n", 1).0, r#"t("New York") t("1,000") t("Bern") t(";")"#);
    assert_eq!(load("f.csv", "\"a\n\"\"b\"\", c\",1\n", 1).0, r#"t("a\n\"b\", c")=1"#);
    assert_eq!(load("f", "\"a\tb\"\t1\nc\t2\n", 1).0, r#"t("a\tb")=1 t("c")=2"#);
    assert_eq!(load("f", "\"a b\"\t1\n\"c\"\t2\n", 1).0, r#"t("a b")=1 t("c")=2"#);
}

#[test]
fn the_column_decides_the_decimal_mark() {
    assert_eq!(load("f", "1\t1.234\n2\t0,5\n3\t−1 000,5\n", 1).0, "t(1)=1234 t(2)=0.5 t(3)=-1000.5");
    assert_eq!(load("f", "1\t1,234\n2\t0.5\n", 1).0, "t(1)=1234 t(2)=0.5");
    assert_eq!(load("f", "1,5\n", 0).0, "t=1.5");
    assert_eq!(load("f", "1\tinf\n2\tb\n3\tc\n", 1).0, r#"t(1)="inf" t(2)="b" t(3)="c""#);
    assert_eq!(load("f", "1\tFALSE\n2\tTRUE\n", 1).0, "t(1)=false t(2)");
    assert!(load("f", "a;1.234\nb;12\n", 1).1.contains("--decimal comma"));
    let options = ReadOptions { decimal: Some(','), ..ReadOptions::default() };
    assert_eq!(load_with("f", "1\t1,234\n", &[1], &options).0, "t(1)=1.234");
}

#[test]
fn what_cannot_be_read_is_an_error_on_its_line() {
    for (text, line, cause) in [
        ("a\tb\t1\nb\tc\t2\nSt. Gallen\t3\n", 3, "2 columns"),
        ("a\tb\nb\tc\t2\nc\td\t3\n", 1, "2 columns"),
        ("a,b,1\nb,c,\nc,d,3\n", 2, "no value"),
        ("a b,c,d,1\nb c,d,e,2\n", 1, "4 columns"),
        ("a,b,N/A\nb,c,2\nc,d,3\n", 1, "not a number"),
        ("a,b,#DIV/0!\nb,c,2\nc,d,3\n", 1, "not a number"),
        ("a,b,about 1.5\nb,c,2\nc,d,3\n", 1, "not a number"),
        ("a,b,1\nb,c,2\nTotal,,3\n", 3, "totals"),
        ("a,b,1\nb,c,nan\nc,d,3\n", 2, "not a number"),
        ("a,b,12%\nb,c,5%\n", 1, "not a number"),
        ("a\tb\t1,234\n", 1, "--decimal"),
        ("a\tb\t1,5\nb\tc\t2.5\n", 2, "decimal mark"),
        ("a,b,1\n\"b,c,2\nc,d,3\n", 2, "never closed"),
        ("p sp 3 2\na 1 2 5\n", 1, "promises 2 arcs"),
    ] {
        assert_fails(&load("f", text, 2).0, line, cause);
    }
    assert_fails(&load_with("f", "a\tb\t1\n", &[2, 3], &ReadOptions::default()).0, 1, "t/2=FILE");
}

#[test]
fn dimacs_graphs_are_tables() {
    assert_eq!(load("f", "c roads\np sp 3 2\na 1 2 5\nc more\na 2 3 7\n", 2).0, "t(1, 2)=5 t(2, 3)=7");
    assert_eq!(load("f", "p edge 2 1\ne 1 2\n", 2).0, "t(1, 2)");
    assert_eq!(load("f", "c a\np b\n", 2).0, r#"t("c", "a") t("p", "b")"#);
}

#[test]
fn plain_rows_are_read_as_padded_ones_are() {
    let keys =
        ["7", "-3", "007", "-0", "1.5", "1.50", "true", "a", "né", "x\u{a0}", "a\"b", "1234567890123456789", "-"];
    let values = ["1", "-2.50", "1e-4000", "+3", "inf", "0.1234567890123456789", "00.5", "5.", "12345678901234567890"];
    let mut random = crate::base::random::Random::new(0, 0);
    for (delimiter, line_end) in [("\t", "\n"), (",", "\r\n"), ("|", "\n")] {
        let mut plain = String::new();
        let mut padded = String::new();
        // Enough rows for several chunks.
        for _ in 0..9000 {
            let row =
                [keys[random.below(keys.len())], keys[random.below(keys.len())], values[random.below(values.len())]];
            plain += &(row.join(delimiter) + line_end);
            padded += &format!(" {}{line_end}", row.join(delimiter));
        }
        let rows = load("f", &plain, 2);
        assert_eq!(rows.0.matches("t(").count(), 9000);
        assert!(rows == load("f", &padded, 2));
        assert_fails(&load("f", &(plain + "a" + line_end), 2).0, 9001, "1 column");
    }
}

#[test]
fn a_second_delimiter_may_be_data() {
    for (file, text, arity, rows) in [
        ("f.csv", "dog,N;SG\nran,V;PST\n", 2, r#"t("dog", "N;SG") t("ran", "V;PST")"#),
        ("f.csv", "a|b,1\nc|d,2\n", 1, r#"t("a|b")=1 t("c|d")=2"#),
        ("f", "a;b,1\nc;d,2\n", 1, r#"t("a;b")=1 t("c;d")=2"#),
        ("f.csv", "a;1,5\nb;2,5\n", 1, r#"t("a")=1.5 t("b")=2.5"#),
        ("f.csv", "a,b;1\nc,d;2\n", 1, r#"t("a,b")=1 t("c,d")=2"#),
        ("f.csv", "Roe, J;Bern\nDoe, J;Chur\n", 2, r#"t("Roe, J", "Bern") t("Doe, J", "Chur")"#),
        ("f", "\"a\tb\",1\n\"c\td\",2\n", 1, r#"t("a\tb")=1 t("c\td")=2"#),
        ("f", "\"a\tb\";1\n\"c\td\";2\n", 1, r#"t("a\tb")=1 t("c\td")=2"#),
        ("f.csv", "a\tb,1\nc\td,2\n", 1, r#"t("a\tb")=1 t("c\td")=2"#),
        ("f.csv", "a\tb;1\nc\td;2\n", 1, r#"t("a\tb")=1 t("c\td")=2"#),
        ("f.csv", "a\t1,5\nc\t2,5\n", 1, r#"t("a")=1.5 t("c")=2.5"#),
    ] {
        assert_eq!(load(file, text, arity), (rows.into(), String::new()), "{text}");
    }
    assert!(load("f", "dog,N;SG\nran,V;PST\n", 2).1.contains("semicolons would split it"));
}

#[test]
fn an_opening_line_that_may_be_something_else_is_reported() {
    for text in ["# of items,3\nmean,2\n", "# of items\t3\nmean\t2\n", "# 3\nthe 2\n"] {
        let notes = load("f", text, 1).1;
        assert!(notes.contains("comment") && notes.contains("f:1"), "{notes}");
    }
    for text in ["# word,count\nthe,2\n", "# counts\nthe 2\n", "# from\tto\n1\t2\n"] {
        assert_eq!(load("f", text, 1).1, "", "{text}");
    }
    assert!(load("f.csv", "from,to,cost\n", 2).1.contains("--header"));
    assert_eq!(load("f.csv", "alice,bob\n", 2).1, "");
}

#[test]
fn a_dimacs_comment_needs_only_its_letter() {
    assert_eq!(load("f", "c----\ncreated by hand\nc\np sp 2 1\nc:arcs\na 1 2 5\n", 2).0, "t(1, 2)=5");
}
