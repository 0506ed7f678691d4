use super::*;
use crate::base::random::Random;
use crate::base::real::Real;
use crate::data::term::Item;

const VERSION_1: &[u8] = include_bytes!("../../../tests/models/version-1.model");

fn bytes(model: &Model) -> Vec<u8> {
    let mut bytes = Vec::new();
    model.write(&mut bytes).unwrap();
    bytes
}

fn corpus(name: &str, values: Vec<Term>) -> Model {
    let relation = Relation { args: values.clone(), values, ..Relation::new(Signature::new(name, 1)) };
    Model::of_tables(vec![(Role::Corpus, relation)])
}

fn text(random: &mut Random) -> String {
    let pieces =
        ["a", "3", "true", "end", "\t", "\n", "\r", "\"", "\\", "u{", ", ", "(", ")", "é", "\u{2028}", "/", "p"];
    (0..random.below(4)).map(|_| pieces[random.below(pieces.len())]).collect()
}

fn term(random: &mut Random, depth: usize) -> Term {
    let terms = |random: &mut Random| (0..random.below(3)).map(|_| term(random, depth - 1)).collect::<Vec<_>>();
    match random.below(if depth == 0 { 7 } else { 9 }) {
        0 => Term::Bool(random.below(2) == 0),
        1 => Term::Int(random.bits() as i64),
        2 => Term::from(f64::from_bits(random.bits())),
        3 => Term::Real(Real::scaled(random.signed(), (random.bits() as i64) >> (27 + random.below(30)))),
        4 => Term::from([0.0, 3.0, 1e22, 5e-324, f64::INFINITY, f64::NEG_INFINITY, f64::NAN][random.below(7)]),
        5 => Term::BigInt(format!("{}{}", u64::MAX, random.bits()).into()),
        6 => Term::Text(text(random).into()),
        7 => Term::List(terms(random).into()),
        _ => Term::Compound(Item::new(&text(random), terms(random)).into()),
    }
}

#[test]
fn any_term_loads_back_to_the_same_bits() {
    let mut random = Random::new(1, 0);
    for _ in 0..100 {
        let model = corpus(&text(&mut random), (0..100).map(|_| term(&mut random, 3)).collect());
        let loaded = Model::from_bytes(&bytes(&model), "m").unwrap();
        let old = &model.tables[0].1;
        let new = &loaded.tables[0].1;
        assert_eq!((&old.signature, &old.args, &old.values), (&new.signature, &new.args, &new.values));
    }
}

#[test]
fn a_file_of_version_1_loads() {
    let model = Model::from_bytes(VERSION_1, "m").unwrap();
    let roles: Vec<_> = model.tables.iter().map(|table| table.0.clone()).collect();
    assert_eq!(
        roles,
        [Role::Distribution(vec![0]), Role::Distribution(vec![]), Role::Param, Role::Param, Role::Corpus]
    );
    assert_eq!(model.rows("emit").nth(1), Some((&["hot".into(), Term::Int(1)][..], &0.25.into())));
    assert_eq!(model.rows("bias").next().unwrap().1, &Term::Real(Real::scaled(1.5, -9000)));
    let feature = Term::from(Item::new("pair", ["naïve".into(), "say \"a\"\t".into()]));
    assert_eq!(model.rows("weight").next(), Some((&[feature][..], &(-1e-7).into())));
    assert_eq!(bytes(&model), VERSION_1);
    let windows = String::from_utf8_lossy(VERSION_1).replace('\n', "\r\n");
    assert_eq!(bytes(&Model::from_bytes(windows.as_bytes(), "m").unwrap()), VERSION_1);
}

#[test]
fn every_truncation_and_every_flipped_bit_is_refused() {
    let refused = |bytes: &[u8]| Model::from_bytes(bytes, "m.model").unwrap_err().to_string().contains("m.model:");
    for at in 0..VERSION_1.len() {
        assert!(refused(&VERSION_1[..at]));
        for bit in 0..8 {
            let mut damaged = VERSION_1.to_vec();
            damaged[at] ^= 1 << bit;
            assert!(refused(&damaged));
        }
    }
    assert!(refused(&VERSION_1.repeat(2)));
    assert!(refused(format!("chartwell model 1\ncorpus a/0 rows 1\n{}\nend\n", "[".repeat(1 << 20)).as_bytes()));
}

#[test]
fn an_edited_file_needs_no_checksum() {
    let model = Model::from_bytes(b"chartwell model 1\nparam x/0 rows 1\n2.5\nend\n", "m").unwrap();
    assert_eq!(model.rows("x").next(), Some((&[][..], &2.5.into())));
}

#[test]
fn a_failed_save_leaves_the_old_file_and_nothing_else() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("m.model");
    Model::check_writable(&path).unwrap();
    Model::from_bytes(VERSION_1, "m").unwrap().save(&path).unwrap();
    let deep = (0..=cell::MAX_DEPTH).fold(Term::Int(0), |term, _| Term::List([term].into()));
    assert!(corpus("deep", vec![deep]).save(&path).unwrap_err().to_string().contains("deep/1"));
    assert_eq!(bytes(&Model::load(&path).unwrap()), VERSION_1);
    assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    for unwritable in [folder.path().to_owned(), folder.path().join("missing/m.model"), path.join("m"), "".into()] {
        assert!(Model::check_writable(&unwritable).unwrap_err().to_string().contains(unwritable.to_str().unwrap()));
    }
}

#[test]
fn a_gzipped_model_loads() {
    let file = tempfile::NamedTempFile::new().unwrap();
    flate2::write::GzEncoder::new(file.as_file(), flate2::Compression::fast()).write_all(VERSION_1).unwrap();
    assert_eq!(bytes(&Model::load(file.path()).unwrap()), VERSION_1);
}
