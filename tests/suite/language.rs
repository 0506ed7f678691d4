//! Runs each program in tests/language/ under both plans. Its comments say what to run and what to expect:
//!
//! ```text
//! %? run -q goal       a command, to which the file's name is added
//! %= goal = 3.         a line of its output
//! %! diverges          or it fails, with this in its message
//! ```

use std::fs;

use crate::shell::{Ran, files, fits, root, shell};

fn is_expected(ran: &Ran, check: &str) -> bool {
    let marked = |mark: &'static str| check.lines().filter_map(move |line| line.strip_prefix(mark));
    if marked("%! ").next().is_some() {
        ran.status == Some(1) && marked("%! ").all(|words| ran.stderr.contains(words))
    } else {
        ran.status == Some(0) && fits(&marked("%= ").collect::<Vec<_>>().join("\n"), &ran.stdout, 1e-9)
    }
}

#[test]
fn programs_mean_what_the_manual_says() {
    let folder = root().join("tests/language");
    let mut failures = Vec::new();
    let mut checks = 0;
    for path in files(&folder, "dyna") {
        let name = path.strip_prefix(&folder).unwrap().display();
        for check in fs::read_to_string(&path).unwrap().split("%? ").skip(1) {
            let expected: Vec<&str> = check.lines().filter(|line| line.starts_with('%')).collect();
            for plan in ["fast", "naive"] {
                let command = format!("chartwell {} {name} --plan {plan}", check.lines().next().unwrap());
                let ran = shell(&folder, &command);
                if !is_expected(&ran, check) {
                    failures.push(format!(
                        "$ {command}\n{}\nfound:\n{}{}",
                        expected.join("\n"),
                        ran.stdout,
                        ran.stderr
                    ));
                    break;
                }
            }
            checks += 1;
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
    assert!(checks > 100);
}
