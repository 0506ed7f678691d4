//! The REPL, through a real terminal and from a pipe.

use std::fs::File;
use std::io::{Read, Write};
use std::os::fd::FromRawFd;
use std::os::unix::process::CommandExt;
use std::process::{Child, Command};
use std::ptr::null_mut;
use std::sync::mpsc::{self, Receiver};
use std::time::Duration;

use crate::shell::{BINARY, Scratch};

/// Only a REPL that hangs takes this long.
const PATIENCE: Duration = Duration::from_secs(120);
const UP: &str = "\x1b[A";
const CTRL_C: &str = "\x03";
const CTRL_D: &str = "\x04";

/// `chartwell repl` on a pseudo-terminal.
struct Terminal {
    child: Child,
    keyboard: File,
    screen: Receiver<Vec<u8>>,
    unread: String,
}

impl Terminal {
    fn start(scratch: &Scratch, args: &[&str]) -> Terminal {
        let mut master = 0;
        let mut slave = 0;
        let mut size = libc::winsize { ws_row: 50, ws_col: 200, ws_xpixel: 0, ws_ypixel: 0 };
        // SAFETY: the pointers are valid or null, and each new descriptor gets one owner.
        let [keyboard, slave] = unsafe {
            assert_eq!(libc::openpty(&raw mut master, &raw mut slave, null_mut(), null_mut(), &raw mut size), 0);
            // A clone is closed on exec, and so stays out of the other tests' processes.
            [master, slave].map(|fd| File::from_raw_fd(fd).try_clone().unwrap())
        };
        let mut command = Command::new(BINARY);
        command.arg("repl").args(args).current_dir(scratch.path());
        command.env("TERM", "xterm").env("XDG_STATE_HOME", scratch.path());
        command.stdin(slave.try_clone().unwrap()).stdout(slave.try_clone().unwrap()).stderr(slave);
        // SAFETY: both calls are safe between fork and exec. They make the terminal the child's own, for Ctrl-C.
        unsafe {
            command.pre_exec(|| {
                let fails = libc::setsid() < 0 || libc::ioctl(0, libc::TIOCSCTTY as _, 0) < 0;
                if fails { Err(std::io::Error::last_os_error()) } else { Ok(()) }
            });
        }
        let (sender, screen) = mpsc::channel();
        let mut output = keyboard.try_clone().unwrap();
        std::thread::spawn(move || {
            let mut buffer = [0; 4096];
            while let Ok(count @ 1..) = output.read(&mut buffer) {
                drop(sender.send(buffer[..count].to_vec()));
            }
        });
        let mut terminal = Terminal { child: command.spawn().unwrap(), keyboard, screen, unread: String::new() };
        terminal.expect(">>> ");
        terminal
    }

    fn press(&mut self, keys: &str) -> &mut Terminal {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
        self
    }

    /// Waits for some text, and returns what came before it.
    #[track_caller]
    fn expect(&mut self, text: &str) -> String {
        while !self.unread.contains(text) {
            let Ok(bytes) = self.screen.recv_timeout(PATIENCE) else { panic!("no {text:?} in {:?}", self.unread) };
            self.unread += &String::from_utf8_lossy(&bytes);
        }
        let (before, after) = self.unread.split_once(text).map(|(a, b)| (a.to_string(), b.to_string())).unwrap();
        self.unread = after;
        before
    }

    /// Types keys and Enter, and returns what is printed before the next prompt.
    #[track_caller]
    fn enter(&mut self, keys: &str, prompt: &str) -> String {
        self.press(keys).press("\r").expect("\n");
        let printed = self.expect(prompt);
        let mut parts = printed.split('\x1b');
        let first = parts.next().into_iter();
        let plain: String = first.chain(parts.map(|part| part.split_once(char::is_alphabetic).unwrap().1)).collect();
        plain.replace('\r', "").trim().to_string()
    }

    #[track_caller]
    fn ask(&mut self, keys: &str) -> String {
        self.enter(keys, ">>> ")
    }

    fn leave(mut self) {
        assert_eq!(self.press(CTRL_D).child.wait().unwrap().code(), Some(0));
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        drop(self.child.kill().and_then(|()| self.child.wait()));
    }
}

#[test]
fn rules_span_lines_and_errors_change_nothing() {
    let scratch = Scratch::new();
    let mut repl = Terminal::start(&scratch, &[]);
    assert_eq!(repl.ask("price(tea) = 2."), r#"price("tea") = 2.  % new"#);
    assert_eq!(repl.enter("bill += 10 *", "... "), "");
    assert_eq!(repl.ask("  price(_)."), "bill = 20.  % new");
    assert!(repl.ask("bill += 1. price(tea) = 3.").starts_with("error:"));
    assert!(repl.ask("bill += (.").starts_with("error:"));
    assert_eq!(repl.ask("bill?"), "bill = 20.");
    assert_eq!(repl.ask(":set price(tea) = 3"), "bill = 30.  % was 20\nprice(\"tea\") = 3.  % was 2");
    repl.leave();
}

#[test]
fn history_outlasts_the_process() {
    let scratch = Scratch::new();
    let mut repl = Terminal::start(&scratch, &[]);
    repl.enter("n +=", "... ");
    assert_eq!(repl.ask("1."), "n = 1.  % new");
    repl.ask("n?");
    // The editor draws the second line of the entry that it recalls.
    assert_eq!(repl.ask(&UP.repeat(2)), "1.\nn = 2.  % was 1");
    repl.ask("other = 5.");
    repl.leave();
    assert_eq!(Terminal::start(&scratch, &[]).ask(UP), "other = 5.  % new");
}

#[test]
fn tab_completes_commands_predicates_semirings_and_files() {
    let scratch = Scratch::new();
    scratch.write("choices.dyna", "outcome += 2. outcome += 3.");
    let mut repl = Terminal::start(&scratch, &[]);
    assert_eq!(repl.ask(":lo\tcho\t"), "outcome = 5.  % new");
    assert_eq!(repl.ask("outc\t?"), "outcome = 5.");
    assert_eq!(repl.ask(":sem\tvit\t"), "outcome = 3.0.  % was 5");
    repl.leave();
}

#[test]
fn ctrl_c_drops_a_line_and_stops_a_long_entry() {
    let scratch = Scratch::new();
    let mut repl = Terminal::start(&scratch, &[]);
    repl.ask("n += 1.");
    repl.enter("n +=", "... ");
    repl.press(CTRL_C).expect(">>> ");
    // The warning shows that the terminal is no longer the editor's, so that Ctrl-C is a signal.
    repl.press("inf = 0. n += I * J for I in range(0, 9000000), J in range(0, 9000000).\r").expect("warning:");
    assert!(repl.press(CTRL_C).expect(">>> ").contains("cancelled"));
    assert_eq!(repl.ask("n?"), "n = 1.");
    repl.leave();
}

fn script(scratch: &Scratch, options: &str, entries: &str) -> crate::shell::Ran {
    scratch.write("entries", entries).run(&format!("chartwell repl {options} < entries"))
}

#[test]
fn rules_and_facts_are_retracted() {
    let scratch = Scratch::new();
    scratch.write("w.tsv", "a\t1\nb\t2\n").write("p.dyna", "w(c) += 4. sum += w(_). sum += 8. sum += 16.");
    let entries =
        ":watch sum\n:retract w(a)\n:retract w(\"c\").\n:retract sum+=8.\n:rules sum\n:retract 2\n:retract w(b)";
    let expected = "\
sum = 30.  % was 31
sum = 26.  % was 30
sum = 18.  % was 26
sum += w(_).  % 1
sum += 16.  % 2
sum = 2.  % was 18
% sum has no value; it was 2
";
    let ran = script(&scratch, "p.dyna --load w=w.tsv", entries);
    assert_eq!((ran.status, &*ran.stdout, &*ran.stderr), (Some(0), expected, ""));
}

#[test]
fn loading_again_replaces() {
    let scratch = Scratch::new();
    scratch.write("p.dyna", ":- input w/1 +=. sum += w(_).").write("w.tsv", "a\t1\n").write("v.tsv", "b\t5\n");
    let mut repl = Terminal::start(&scratch, &["p.dyna", "--load", "w=w.tsv"]);
    assert_eq!(repl.ask(":load w=w.tsv"), "");
    assert_eq!(repl.ask(":load w=v.tsv"), "sum = 5.  % was 1");
    scratch.write("p.dyna", "sum += 2 * w(_).");
    assert_eq!(repl.ask(":load ./p.dyna"), "sum = 10.  % was 5");
    scratch.write("p.dyna", "sum += .");
    assert!(repl.ask(":load p.dyna").contains("p.dyna:1"));
    assert_eq!(repl.ask("sum?"), "sum = 10.");
}

#[test]
fn a_rule_may_come_before_what_it_reads() {
    let ran = script(&Scratch::new(), "", "even(0).\neven(N + 1) :- odd(N), N < 2.\nodd(N + 1) :- even(N).\n");
    assert_eq!(
        ran.stdout,
        "even(0) = true.  % new\neven(2) = true.  % new\nodd(1) = true.  % new\nodd(3) = true.  % new\n"
    );
    assert!(ran.status == Some(0) && ran.stderr.starts_with("warning: nothing defines odd/1"), "{ran:?}");
}

#[test]
fn each_mistake_is_reported_and_the_script_goes_on() {
    let mistakes = [
        ":s",
        ":nope",
        ":set",
        ":set y = x + 1",
        ":set f(X) = 1",
        ":retract y",
        ":retract 9",
        ":retract x += 2",
        ":load missing.dyna",
        ":load x=missing.tsv",
        ":load -",
        ":semiring best",
        ":watch nothing",
        ":explain f(X)",
        "y?",
        "x min= 0.",
        "x += x.",
        ":help me",
        "x += \n",
    ];
    let ran = script(&Scratch::new(), "", &format!("x += 1.\n{}\n:rules\nx?\n:quit\nx?", mistakes.join("\n")));
    assert_eq!((ran.status, &*ran.stdout), (Some(1), "x = 1.  % new\nx += 1.  % 1\nx = 1.\n"));
    assert_eq!(ran.stderr.lines().filter(|line| line.starts_with("error:")).count(), mistakes.len(), "{}", ran.stderr);
}

#[test]
fn a_long_list_of_changes_waits_to_be_asked_for() {
    let ran = script(&Scratch::new(), "", "f(I) = I for I in range(0, 30).\nf(0)?\n:changes");
    assert!(ran.stdout.contains("% and 10 more") && ran.stdout.matches("% new").count() == 20 + 30, "{ran:?}");
}

#[test]
fn an_item_that_is_no_longer_listed_has_not_changed() {
    let entries = "f(1) = 1. g = 2. h = 3.\nf(X) = X for X > 1.\n:retract h = 3\n:- output f/0. f = 4.\ng?";
    let expected =
        "f(1) = 1.  % new\ng = 2.  % new\nh = 3.  % new\n% h has no value; it was 3\nf = 4.  % new\ng = 2.\n";
    assert_eq!(script(&Scratch::new(), "", entries).stdout, expected);
}

#[test]
fn a_parser_waits_for_its_sentence() {
    let entries = ":semiring counting\n:sentence Ada saw a heron with the telescope\n:sentence the heron waited";
    let ran = script(&Scratch::new(), "std:parse --grammar examples/parse/grammar.pcfg", entries);
    assert_eq!(ran.stdout, "goal = 2.  % new\ngoal = 1.  % was 2\n");
    assert_eq!((ran.stderr.matches("warning:").count(), ran.stderr.matches(":sentence").count()), (2, 2));
}

#[test]
fn an_edited_program_is_sent_as_it_stands() {
    let program = chartwell::Program::new("x := 1. x := 2. :- import \"std:lattice\". y.").unwrap().without_rule(1);
    let edited =
        program.extended("more", "x := 3.").unwrap().extended("more", ":- import \"std:lattice\". z.").unwrap();
    let rules = Vec::from_iter(chartwell::Program::from_bytes(&edited.to_bytes()).unwrap().rules());
    assert_eq!(Vec::from_iter(rules[..3].iter().map(|rule| &*rule.0)), ["x := 1.", "y.", "x := 3."]);
    assert!(rules.len() == 7 && rules == Vec::from_iter(edited.rules()));
}

const TWO_PATHS: &str = "edge(a, b) = 0.5. edge(b, c) = 0.5. edge(a, c) = 0.75.
    path(a) += 1. path(V) += path(U) * edge(U, V). goal += path(c). :- output goal/0.";

#[test]
fn expressions_derivations_and_gradients_can_be_asked_for() {
    let scratch = Scratch::new();
    scratch.write("p.dyna", TWO_PATHS);
    let entries =
        "2 * edge(a, V')?\n$under(counting, goal) + 1?\nedge(c, _) + 1?\n:best; edge(U, V)\n:grad; edge(a, b)";
    let expected = r#"2 * edge(a, "b") = 1.0.
2 * edge(a, "c") = 1.5.
$under(counting, goal) + 1 = 3.
% it has no value
goal = 0.75.
edge("a", "c").
edge("a", "b") = 0.5.  % gradient 0.5, count 0.25
"#;
    let ran = script(&scratch, "p.dyna", entries);
    assert_eq!((ran.status, &*ran.stdout, &*ran.stderr), (Some(0), expected, ""));
}

#[test]
fn each_kind_of_change_can_be_undone() {
    let scratch = Scratch::new();
    scratch.write("p.dyna", "sum += w(_). :- output sum/0.").write("w.tsv", "a\t1\n").write("v.tsv", "b\t16\n");
    let changes =
        ["sum += 2.", ":set w(a) = 4", ":set w(c) = 8", ":retract w(a)", ":load w=v.tsv", ":semiring viterbi"];
    let entries = format!("{}\n{}", changes.join("\n"), ":undo\n".repeat(changes.len() + 1));
    let ran = script(&scratch, "p.dyna --load w=w.tsv", &entries);
    let sums: Vec<&str> = ran.stdout.lines().map(|line| line.split([' ', '.']).nth(2).unwrap()).collect();
    assert_eq!(sums, ["3", "6", "14", "10", "18", "16", "18", "10", "14", "6", "3", "1"]);
    assert!(ran.stderr.contains("there is no change to take back"), "{ran:?}");
}

#[test]
fn a_saved_session_is_a_program_and_replaces_no_other_file() {
    let scratch = Scratch::new();
    scratch.write("p.dyna", TWO_PATHS).write("bonus.tsv", "x\t2\n");
    let entries = ":- import \"p.dyna\" as m.\n:load bonus/1=bonus.tsv\ntotal += m::goal * bonus(_).\n\
                   m::goal += 4.\n:semiring viterbi\n:save kept.dyna\n:save kept.dyna\n:save p.dyna";
    let ran = script(&scratch, "", entries);
    assert_eq!(ran.stderr.matches("error:").count(), 1, "{ran:?}");
    assert_eq!(scratch.read("p.dyna"), TWO_PATHS);
    assert_eq!(scratch.output("rm bonus.tsv; chartwell run kept.dyna -q total"), "total = 8.0.\n");
}
