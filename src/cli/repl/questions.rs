//! The entries that change nothing.

use std::fs;
use std::io::{self, Write};

use chartwell::formats::{Format, Writer};
use chartwell::{Cancel, Diagnostic};

use super::super::query::{Ranking, Ring};
use super::super::{Done, console};
use super::entry::{COMMANDS, head_name, pieces};
use super::expression::{Expression, is_one_call};
use super::state::{State, only};

/// What `:best` and `:grad` ask about, unless they are told.
const DEFAULT_ITEM: &str = "goal";
/// The first line of what `:save` writes. It replaces no file that lacks this.
const SAVED: &str = "% Saved from the REPL.\n";

pub struct Questions<'a, W> {
    pub state: &'a State,
    pub cancel: &'a Cancel,
    pub out: W,
}

impl<W: Write> Questions<'_, W> {
    pub fn query(mut self, text: &str) -> Done {
        let name = head_name(text.trim()).trim_matches(['"', '\'']);
        let is_known = self.state.setting.program.signatures().iter().any(|known| *known.name == *name);
        let as_item = is_one_call(text).then(|| self.state.run(text, self.cancel));
        let error = match as_item {
            Some(Ok(answers)) if answers.is_empty() => return Ok(writeln!(self.out, "% no item matches")?),
            Some(Ok(answers)) => return Ok(Writer::new(self.out, Format::Text).answers(None, &answers)?),
            Some(Err(error)) if is_known || error.is_cancelled() => return Err(error.into()),
            Some(Err(error)) => Some(error),
            None => None,
        };
        let expression = Expression::new(text);
        let answers = self.state.run_with(&expression.rule(), &expression.pattern(), self.cancel).map_err(|own| {
            error.filter(|error| error.diagnostics()[0].message == own.diagnostics()[0].message).unwrap_or(own)
        })?;
        if answers.iter().all(|answer| answer.value.is_none()) {
            writeln!(self.out, "% it has no value")?;
        }
        for answer in answers {
            if let Some(value) = answer.value {
                writeln!(self.out, "{} = {value}.", expression.instance(&answer.item.args))?;
            }
        }
        Ok(())
    }

    pub fn explain(self, item: &str) -> Done {
        Ok(Writer::new(self.out, Format::Text).explanations(None, &self.state.explain(item, self.cancel)?)?)
    }

    pub fn best(self, operand: &str) -> Done {
        let (item, shown) = item_and_patterns(operand);
        let job = self.state.job(self.cancel);
        console::notes(&job.check_products(&[item]));
        let mut writer = Writer::new(self.out, Format::Text);
        for outcome in Ranking::within(self.state.setting.ring).best(&job, item, 1, &shown)? {
            writer.derivations(&outcome?)?;
        }
        Ok(())
    }

    pub fn grad(mut self, operand: &str) -> Done {
        let (item, patterns) = item_and_patterns(operand);
        if patterns.is_empty() {
            let error = Diagnostic::error(format!("there is nothing to differentiate {item} by"));
            return Err(error.help("give patterns after a semicolon, as in `:grad goal; edge(U, V)`").into());
        }
        match &only(self.state.job(self.cancel).grad(item, &patterns))?[..] {
            [] => writeln!(self.out, "% {item} has no derivation that uses {}", patterns.join(" or "))?,
            gradients => Writer::new(self.out, Format::Text).gradients(None, gradients)?,
        }
        Ok(())
    }

    pub fn rules(mut self, name: &str) -> Done {
        // A module's rule is written without its prefix.
        let name = name.rsplit("::").next().unwrap_or(name);
        for ((rule, _), number) in self.state.setting.program.rules().zip(1..) {
            if name.is_empty() || head_name(&rule).rsplit("::").next() == Some(name) {
                writeln!(self.out, "{rule}  % {number}")?;
            }
        }
        Ok(())
    }

    pub fn save(mut self, path: &str) -> Done {
        let path = path.trim_matches(['"', '\'']);
        if fs::read(path).is_ok_and(|old| !old.is_empty() && !old.starts_with(SAVED.as_bytes())) {
            let error = Diagnostic::error(format!("{path} exists, and :save did not write it"));
            return Err(error.help("give another name, or remove the file first").into());
        }
        let setting = &self.state.setting;
        let semiring = (setting.ring != Ring::Real).then(|| setting.ring.name());
        let text = setting.program.to_text(self.state.live.facts(), semiring.as_deref())?;
        fs::write(path, [SAVED, &text].concat())
            .map_err(|error| Diagnostic::error(format!("cannot write {path}: {error}")))?;
        let model = if setting.inputs.has_model() { ", which needs the same --model" } else { "" };
        Ok(writeln!(self.out, "% saved {path}{model}")?)
    }
}

fn item_and_patterns(operand: &str) -> (&str, Vec<&str>) {
    let mut patterns = pieces(operand);
    let item = patterns.remove(0);
    (if item.is_empty() { DEFAULT_ITEM } else { item }, patterns)
}

pub fn help(out: &mut impl Write) -> io::Result<()> {
    let entries = [
        ("RULE.", "", "add rules, facts or declarations"),
        ("PATTERN?", "", "show the items that match"),
        ("EXPRESSION?", "", "show its value, for each binding of its variables"),
    ];
    for (name, operand, text) in entries.iter().chain(&COMMANDS) {
        writeln!(out, "{:28}{text}", format!("{name} {operand}"))?;
    }
    Ok(())
}
