use super::*;
use crate::formats::ReadOptions;
use crate::formats::testing::{assert_fails, items, read_with};

/// The items without their quotes, or the error; and the notes.
fn text(text: &str) -> (String, String) {
    read_with("f", text, &ReadOptions::default(), |source| Ok(items(&read(source, "m", &[])?).replace('"', "")))
}

fn array(header: &str, data: &[u8], arities: &[usize]) -> String {
    let bytes = [b"\x93NUMPY\x01\x00", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), data].concat();
    let source = Source::memory("f", bytes, &ReadOptions::default()).unwrap();
    read(&source, "m", arities).map_or_else(|error| error.to_string(), |facts| items(&facts))
}

fn header(code: &str, order: &str, shape: &str) -> String {
    format!("{{'descr': {code}, 'fortran_order': {order}, 'shape': ({shape}), }}\n")
}

#[test]
fn labels_are_read_however_the_corner_is_written() {
    for matrix in [
        "#\n#  Scores\n   A  *\nA  4 -1\n* -2  5\n",
        ",A,*\nA,4,-1\n*,-2,5\n",
        "\tA\t*\r\nA\t4\t-1\r\n*\t-2\t5\r\n",
        "From \\ To;A;*;\n\nA;4;-1;\n*;-2;5;\n;;;\n",
        "\"A\" \"*\"\n\"A\" 4 -1\n\"*\" -2 5\n",
        ",,A,*\n,A,4,-1\n,*,-2,5\n",
    ] {
        assert_eq!(text(matrix), ("m(A, A)=4 m(A, *)=-1 m(*, A)=-2 m(*, *)=5".into(), "".into()), "{matrix}");
    }
    for matrix in [",7,8\n7,1,2\n8,3,4\n", "7 8\n7 1 2\n8 3 4\n"] {
        assert_eq!(text(matrix).0, "m(7, 7)=1 m(7, 8)=2 m(8, 7)=3 m(8, 8)=4");
    }
}

#[test]
fn a_side_without_labels_is_numbered() {
    for matrix in ["1.5 2\n3 4\n", "1,5;2\n3;4\n", "1,5 2\n3 4\n", "1.5, 2\n3, 4\n", "1.5\t\t2\n3\t\t4\n"] {
        assert_eq!(text(matrix), ("m(0, 0)=1.5 m(0, 1)=2 m(1, 0)=3 m(1, 1)=4".into(), "".into()), "{matrix}");
    }
    let (series, note) = text("heat,noise\n1,2\n");
    assert!(series == "m(0, heat)=1 m(0, noise)=2" && note.contains("rows of f have no labels"), "{series} {note}");
    let (vectors, note) = text("cat 0.5 2\ndog 3 4\n");
    assert!(vectors.starts_with("m(cat, 0)=0.5") && note.contains("columns of f have no labels"), "{vectors} {note}");
    let (years, warning) = text("land,2020,2021\nPeru,1,2\n");
    assert!(years == "m(Peru, 2020)=1 m(Peru, 2021)=2" && warning.contains("--no-header"), "{years} {warning}");
}

#[test]
fn a_bad_matrix_is_an_error_on_its_line() {
    assert_fails(&text("  A B\nA 1 2\nB 3\n").0, 3, "has 1 value, but the matrix has 2 columns");
    assert_fails(&text("  A B\nA 1\nB 3 4\n").0, 2, "has 1 value, but the matrix has 2 columns");
    assert_fails(&text("1 2\n3 4 5\n6 7 8\n").0, 2, "has 3 values");
    assert_fails(&text(",A,B\nA,1,2\nB,x,4\n").0, 3, "`x` is not a number");
    assert_fails(&text("1,2,3\n4,,6\n").0, 2, "is not a number");
    assert_fails(&text(",A,B\nA,1,2\nA,3,4\n").0, 3, "`A` is used twice");
}

#[test]
fn arrays_have_any_type_and_order() {
    let columns = header("'>i2'", "True", "2, 2");
    assert_eq!(array(&columns, &[0, 1, 0, 2, 255, 255, 1, 0], &[]), "m(0, 0)=1 m(0, 1)=-1 m(1, 0)=2 m(1, 1)=256");
    assert_eq!(array(&header("'<f4'", "False", ""), &1.5f32.to_le_bytes(), &[]), "m=1.5");
    assert_eq!(array(&header("'<f2'", "False", "2,"), &[0, 0x38, 0, 0xc0], &[]), "m(0)=0.5 m(1)=-2.0");
    assert_eq!(array(&header("'|b1'", "False", "2,"), &[1, 0], &[]), "m(0) m(1)=false");
}

#[test]
fn a_vector_is_a_column_where_the_program_needs_one() {
    assert_eq!(array(&header("'|u1'", "False", "2,"), &[200, 3], &[2]), "m(0, 0)=200 m(1, 0)=3");
    assert_eq!(array(&header("'|u1'", "False", "2, 1"), &[200, 3], &[1]), "m(0)=200 m(1)=3");
    assert_fails(&array(&header("'|u1'", "False", "2, 2"), &[0; 4], &[1]), 1, "gives m/2, but the program reads m/1");
}

#[test]
fn a_bad_array_is_an_error() {
    assert_fails(&array(&header("'|O'", "False", "2,"), b"pickled", &[]), 1, "Python objects");
    assert_fails(&array(&header("[('a', '<i4')]", "False", "1,"), &[0; 4], &[]), 1, "records");
    assert_fails(&array(&header("'<f8'", "False", "2,"), &[0; 15], &[]), 1, "cut short");
    assert_fails(&array(&header("'<f8'", "False", "99999999999, 99999999999"), &[], &[]), 1, "damaged");
    assert_fails(&array(&header("'<f8'", "False", "1,"), &f64::NAN.to_le_bytes(), &[]), 1, "[0] is NaN");
}
