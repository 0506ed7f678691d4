use std::fs;

use super::ast::{Declaration, Expr, ExprKind, Prefix, Rule};
use super::*;
use crate::base::random::Random;
use crate::base::real::Real;
use crate::data::facts::Signature;
use crate::data::term::{CONS, Item, Term};

fn rules(text: &str) -> Vec<Rule> {
    parse_text(text).unwrap().clauses.rules
}

fn errors(text: &str) -> String {
    parse_text(text).err().expect("the program is wrong").to_string()
}

/// An expression with all its brackets.
fn shape(expr: &Expr) -> String {
    let all = |exprs: &[Expr]| exprs.iter().map(shape).collect::<Vec<_>>().join(" ");
    match &expr.kind {
        ExprKind::Var(name) => name.to_string(),
        ExprKind::Const(term) => format!("<{term}>"),
        ExprKind::Call(name, args) if args.is_empty() => name.to_string(),
        ExprKind::Call(name, args) => format!("{name}({})", all(args)),
        ExprKind::List(items, None) => format!("[{}]", all(items)),
        ExprKind::List(items, Some(tail)) => format!("[{} | {}]", all(items), shape(tail)),
        ExprKind::Prefix(prefix, operand) => format!("({prefix:?} {})", shape(operand)),
        ExprKind::Infix(first, rest) => {
            format!(
                "({}{})",
                shape(first),
                rest.iter().map(|(op, e)| format!(" {op:?} {}", shape(e))).collect::<String>()
            )
        }
    }
}

fn rule_shape(rule: &Rule) -> String {
    let all = |exprs: &[Expr]| exprs.iter().map(shape).collect::<Vec<_>>().join(", ");
    let value = all(rule.value.as_slice());
    let key = all(rule.key.as_slice());
    format!("{} {} {value}; {}; {key}", shape(&rule.head), rule.aggregator.symbol(), all(&rule.conditions))
}

#[test]
fn operators_bind_as_in_mathematics() {
    for (text, expected) in [
        ("a - b + c * d / e", "(a Sub b Add (c Mul d Div e))"),
        ("a * b + c < d", "(((a Mul b) Add c) Lt d)"),
        ("2 ** 3 ** 2", "(<2> Pow (<3> Pow <2>))"),
        ("-2 ** 2", "(Minus (<2> Pow <2>))"),
        ("(-2) ** 2", "(<-2> Pow <2>)"),
        ("2 ** -1 * x", "((<2> Pow <-1>) Mul x)"),
        ("-7 // 2", "(<-7> FloorDiv <2>)"),
        ("-a * b", "((Minus a) Mul b)"),
        ("f(N-1, - 1)", "f((N Sub <1>) <-1>)"),
        ("B is X + 1 >= Y", "(B Is ((X Add <1>) Ge Y))"),
        ("!?a == &b", "((Not (Has a)) Eq (Quote b))"),
        ("X in [1, 2 | T]", "(X In [<1> <2> | T])"),
        ("$key(d(V)) * $reward(1)", "($key(d(V)) Mul $reward(<1>))"),
        ("[007, +1.50, .5, 1e3, 1.E-2, -inf]", "[<7> <1.5> <0.5> <1000.0> <0.01> <-inf>]"),
        ("[-9223372036854775808, 9223372036854775808]", "[<-9223372036854775808> <9.223372036854776e18>]"),
        (r#"['3', "007", 'true', "\d\u{e9}", 'a. % b']"#, r#"[<3> <"007"> <true> <"\\dé"> <"a. % b">]"#),
        ("'N P'(été, Été, 名詞)", "N P(été Été 名詞)"),
    ] {
        assert_eq!(shape(rules(&format!("x = {text}."))[0].value.as_ref().unwrap()), expected);
    }
}

#[test]
fn rules_have_a_value_conditions_and_a_key() {
    for (text, expected) in [
        ("a.", "a :- ; ; "),
        ("a(X) :- b(X), c.", "a(X) :- ; b(X), c; "),
        ("a += b, c, d whenever e.", "a += d; b, c, e; "),
        ("a min= b for c with_key d.", "a min= b; c; d"),
        ("a max=b with_key d for c.", "a max= b; c; d"),
        ("a=-1.% comment", "a = <-1>; ; "),
        ("a(X) for b(X).", "a(X) :- ; b(X); "),
        ("max max= min for for, in in is, input.", "max max= min; for, (in In is), input; "),
        ("mean = format + inside % a. b\r for island.", "mean = (format Add inside); island; "),
    ] {
        assert_eq!(rules(text).iter().map(rule_shape).collect::<Vec<_>>(), [expected]);
    }
    assert_eq!(rules("a(1).a(2). b = 1.5. c := 2.\n").len(), 4);
}

#[test]
fn declarations_name_their_predicates() {
    let text = ":- input e/2 +=, 'a b'/1. :- distribution p(A, B, C) given C, A. :- minimize -x.";
    let declarations = parse_text(text).unwrap().clauses.declarations;
    assert!(matches!(&declarations[..], [
        (Declaration::Input(e, Some(ast::Aggregator::Sum)), _),
        (Declaration::Input(quoted, None), _),
        (Declaration::Distribution(p, given), _),
        (Declaration::Minimize(_), _),
    ] if *e == Signature::new("e", 2) && &*quoted.name == "a b" && p.arity == 3 && given == &[0, 2]));
}

/// The term that an expression without variables or arithmetic writes.
fn ground(expr: &Expr) -> Term {
    match &expr.kind {
        ExprKind::Const(term) => term.clone(),
        ExprKind::Prefix(Prefix::Quote, call) => ground_item(call).into(),
        ExprKind::List(items, None) => Term::List(items.iter().map(ground).collect()),
        ExprKind::List(items, Some(tail)) => Item::new(CONS, [ground(&items[0]), ground(tail)]).into(),
        _ => panic!("{} would be evaluated", shape(expr)),
    }
}

fn ground_item(expr: &Expr) -> Item {
    let ExprKind::Call(name, args) = &expr.kind else { panic!("{} is not an item", shape(expr)) };
    Item::new(name, args.iter().map(ground))
}

fn pick<T: Copy>(random: &mut Random, choices: &[T]) -> T {
    choices[random.below(choices.len())]
}

fn random_text(random: &mut Random) -> String {
    let pieces =
        ["a", "B", "_", "$", "é", "名", " ", ". ", "%", "\"", "'", "\\", "\n", "\r", "\0", "u{", "3", "inf", "true"];
    (0..random.below(4)).map(|_| pick(random, &pieces)).collect()
}

fn random_term(random: &mut Random, depth: usize) -> Term {
    let terms = |random: &mut Random, least| {
        (0..least + random.below(3)).map(|_| random_term(random, depth - 1)).collect::<Vec<_>>()
    };
    match random.below(if depth == 0 { 4 } else { 7 }) {
        0 => Term::Int(pick(random, &[0, -1, 7, i64::MIN, i64::MAX])),
        1 => pick(random, &["inf", "-inf", "3.1e-4000", "-2e999", "0.1", "5e-324"]).parse::<Real>().unwrap().into(),
        2 | 3 => Term::from(&*random_text(random)),
        4 => Term::List(terms(random, 0).into()),
        5 => Item::new(CONS, [random_term(random, depth - 1), Term::from("tail")]).into(),
        _ => Item::new(&random_text(random), terms(random, 1)).into(),
    }
}

#[test]
fn whatever_prints_reads_back() {
    let random = &mut Random::new(0, 0);
    for _ in 0..3000 {
        let args: Vec<Term> = (0..random.below(3)).map(|_| random_term(random, 2)).collect();
        let item = Item::new(&random_text(random), args);
        let value = random_term(random, 3);
        let rule = &rules(&format!("{item} = {value}."))[0];
        assert_eq!((ground_item(&rule.head), ground(rule.value.as_ref().unwrap())), (item.clone(), value));
        assert_eq!(ground_item(&parse_query(&item.to_string()).unwrap()), item);
    }
}

#[test]
fn every_name_that_prints_bare_reads_back() {
    let letters: String = ('\0'..=char::MAX).filter(|c| c.is_alphanumeric()).collect();
    let initials = letters.chars().filter(|c| c.is_lowercase()).map(String::from);
    for name in initials.chain([format!("a{letters}")]) {
        let item = Item::new(&name, []);
        assert_eq!(ground_item(&parse_query(&item.to_string()).unwrap()), item);
    }
}

#[test]
fn long_programs_stay_flat() {
    assert_eq!(rules(&"n += 1.\n".repeat(20_000)).len(), 20_000);
    let sum = rules(&format!("n = 0{}.", " + 1".repeat(100_000))).remove(0).value.unwrap();
    assert!(matches!(sum.kind, ExprKind::Infix(_, rest) if rest.len() == 100_000));
}

#[test]
fn nesting_is_capped() {
    for (open, close) in [("(", ")"), ("&f(", ")"), ("[", "]"), ("-", ""), ("2 ** ", ""), ("1 < 1 + 2 * -f(", ")")] {
        let nested = |depth: usize| format!("n = {}x{}.", open.repeat(depth), close.repeat(depth));
        assert_eq!(rules(&nested(MAX_DEPTH)).len(), 1);
        for depth in [MAX_DEPTH + 2, 50_000] {
            let message = errors(&nested(depth));
            assert!(message.contains("limit of 256") && message.len() < 500, "{message}");
        }
    }
}

#[test]
fn mistakes_in_rules_are_explained_all_at_once() {
    let text = r#"b += a *.
price(“tea”) = 2.
a += 1  % no period
b += f(X, [1, 2).
c += f(g(X).
d += f(X)).
name = "open.
Total += 1.
e max = 1.
f(X) :- g(X), X = 3.
g(X) :- h(X), not i(X).
h(X) :- i(X); j(X).
i = 2 ^ 3.
j = f().
k = 3rd.
l :- 1 < X < 3.
# a comment
m += 1 with_key a.
n = data.txt.
o = "\u{d800}".
p((1, 2)).
q :- \+ r.
r = [1, 2,].
s = 1"#;
    insta::assert_snapshot!(errors(text));
}

#[test]
fn mistakes_in_declarations_are_explained() {
    let text = r#":- imput edge/2.
:- dynamic edge/2.
:- input edge.
:- output goal/0 +=.
:- import std:parse.
:- import "std:latice".
:- distribution emit(T, T).
:- distribution emit(T, W) given S.
:- maximize.
:- 3.
"#;
    insta::assert_snapshot!(errors(text));
}

#[test]
fn a_query_is_one_item() {
    assert_eq!(shape(&parse_query(" label(T, 0). ").unwrap()), "label(T <0>)");
    let wrong = ["", "X", "a + b", "a. b", "edge/2", "f(X"].map(|text| parse_query(text).unwrap_err().to_string());
    insta::assert_snapshot!(wrong.join("\n\n"));
}

#[test]
fn a_file_of_mistakes_is_cut_short() {
    let error = parse_text(&"a = 1\n".repeat(10_000)).err().unwrap();
    assert_eq!(error.diagnostics().len(), 31);
}

#[test]
fn a_place_counts_characters_and_any_line_end() {
    let error = parse_text("a.\r\nb.\rc.\n\té(é) = .").err().unwrap();
    assert_eq!(error.diagnostics()[0].place.as_ref().unwrap().to_string(), "<program>:4:9");
}

#[test]
fn imports_are_relative_and_read_once() {
    let folder = tempfile::tempdir().unwrap();
    fs::create_dir(folder.path().join("lib")).unwrap();
    let write = |name: &str, text: &str| fs::write(folder.path().join(name), text).unwrap();
    write("main.dyna", "a. :- import 'lib/one.dyna'. :- import 'lib/two.dyna'. d.");
    write("lib/one.dyna", ":- import 'two.dyna'. :- import '../main.dyna'. c.");
    write("lib/two.dyna", "b.");
    let main = folder.path().join("main.dyna");
    let parsed = parse_files(&[main.to_str().unwrap(); 2]).unwrap();
    let texts: Vec<&str> = parsed.clauses.rules.iter().map(|rule| parsed.sources.text(rule.span)).collect();
    assert_eq!(texts, ["a.", "b.", "c.", "d."]);

    write("lib/two.dyna", "b.\n:- import 'lost.dyna'.");
    let error = parse_files(&[main.to_str().unwrap()]).err().unwrap().to_string();
    assert!(error.contains("two.dyna:2:11") && error.contains("lost.dyna"), "{error}");
}

#[test]
fn every_builtin_program_parses() {
    for (name, _) in builtin_programs() {
        let path = format!("std:{name}");
        let once = parse_files(&[&path]).unwrap().clauses.rules.len();
        assert_eq!(parse_files(&[&path, &path]).unwrap().clauses.rules.len(), once);
    }
}

#[test]
fn a_mutated_program_is_read_or_refused_with_a_place() {
    let random = &mut Random::new(1, 0);
    let seed = ":- input e/2 min=. :- distribution p(A, B) given A.\n\
                d(V, [H | T]) min= -d(U) ** 2.5e3 + 'a\\u{e9}'(&é) for !e(U, \"x\"), H in T with_key U. % c\n";
    let pool: Vec<char> = seed.chars().chain("“#/\\\r\0\u{a0}\u{85}名".chars()).collect();
    for _ in 0..5000 {
        let mut text: Vec<char> = seed.chars().collect();
        for _ in 0..1 + random.below(5) {
            let at = random.below(text.len());
            let removed = at..text.len().min(at + random.below(3));
            text.splice(removed, [pick(random, &pool)]);
        }
        let text: String = text.into_iter().collect();
        for error in [parse_text(&text).err(), parse_query(&text).err()].iter().flatten() {
            assert!(error.diagnostics().iter().all(|d| d.place.is_some()), "{text:?}");
        }
    }
}
