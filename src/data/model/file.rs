//! The lines of a model file: a version, tables that each state their length, and a checksum.

use std::fmt::{self, Write as _};
use std::io::{self, Write};
use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::cell::{self, MAX_DEPTH, Reader};
use super::{Model, Role};
use crate::base::error::{Diagnostic, Place, Result};
use crate::data::facts::{Relation, Signature};

const MAGIC: &str = "chartwell model ";
const VERSION: &str = "1";
/// Rows are spelled on all cores, in so many chunks of this size at a time.
const CHUNKS: usize = 32;
const CHUNK: usize = 2048;

pub(super) fn write(model: &Model, out: &mut impl Write) -> io::Result<()> {
    let mut checksum = crc32fast::Hasher::new();
    let mut emit = |text: &mut String| {
        checksum.update(text.as_bytes());
        out.write_all(text.as_bytes()).map(|()| text.clear())
    };
    let mut text = format!("{MAGIC}{VERSION}\n");
    for (role, relation) in &model.tables {
        let too_deep = |_| io::Error::other(format!("{} has a term over {MAX_DEPTH} deep", relation.signature));
        write_heading(&mut text, role, relation).map_err(io::Error::other)?;
        emit(&mut text)?;
        let count = relation.values.len();
        for start in (0..count).step_by(CHUNKS * CHUNK) {
            let starts = (start..count.min(start + CHUNKS * CHUNK)).into_par_iter().step_by(CHUNK);
            for chunk in starts.map(|start| rows(relation, start..count.min(start + CHUNK))).collect::<Vec<_>>() {
                emit(&mut chunk.map_err(too_deep)?)?;
            }
        }
    }
    emit(&mut text)?;
    writeln!(out, "end {:08x}", checksum.finalize())
}

fn rows(relation: &Relation, rows: Range<usize>) -> Result<String, fmt::Error> {
    let mut text = String::new();
    for row in rows {
        for arg in relation.row(row) {
            cell::write(&mut text, arg, 0)?;
            text.push('\t');
        }
        cell::write(&mut text, &relation.values[row], 0)?;
        text.push('\n');
    }
    Ok(text)
}

fn write_heading(out: &mut String, role: &Role, relation: &Relation) -> fmt::Result {
    out.push_str(match role {
        Role::Param => "param ",
        Role::Distribution(_) => "distribution ",
        Role::Corpus => "corpus ",
    });
    cell::write_name(out, &relation.signature.name)?;
    write!(out, "/{}", relation.signature.arity)?;
    if let Role::Distribution(given) = role {
        for (i, position) in given.iter().enumerate() {
            write!(out, "{}{}", if i == 0 { " given " } else { "," }, position + 1)?;
        }
    }
    writeln!(out, " rows {}", relation.values.len())
}

/// What follows any byte-order mark, if it begins as a model does.
pub(super) fn body(bytes: &[u8]) -> Option<&[u8]> {
    Some(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(bytes)).filter(|body| body.starts_with(MAGIC.as_bytes()))
}

pub(super) fn read(bytes: &[u8], file: Arc<str>) -> Result<Model> {
    let at = |line: usize, message: String| Diagnostic::error(message).at(Place::new(file.clone(), line));
    let Some(bytes) = body(bytes) else {
        return Err(at(1, format!("{file} is not a model"))
            .help("a model is what `chartwell train --out` writes")
            .into());
    };
    let damaged = |line: usize, what: &str| at(line, format!("the model {file} is damaged: {what}"));
    let text = String::from_utf8_lossy(bytes);
    let mut lines = text.lines().zip(1..);
    let version = lines.next().map_or("", |(line, _)| &line[MAGIC.len()..]);
    if version != VERSION && version.parse::<u32>().is_ok() {
        let message = format!("{file} is a model of format {version}, and this release reads format {VERSION}");
        return Err(at(1, message).help("use a newer release of chartwell").into());
    }
    let last = text.lines().count();
    let cut_short = || damaged(last, "it is cut short");
    if !text.ends_with('\n') {
        return Err(cut_short().into());
    }
    let mut reader = Reader::default();
    let mut tables = Vec::<(Role, Relation)>::new();
    let (ending, number) = loop {
        let (line, number) = lines.next().ok_or_else(cut_short)?;
        if let Some(ending) = line.strip_prefix("end") {
            break (ending, number);
        }
        reader.rest = line;
        let (role, signature, rows) =
            heading(&mut reader).ok_or_else(|| damaged(number, "expected a table or `end`"))?;
        if tables.iter().any(|table| table.1.signature == signature) {
            return Err(damaged(number, &format!("it has {signature} twice")).into());
        }
        let mut relation = Relation { file: Some(file.clone()), ..Relation::new(signature) };
        for _ in 0..rows {
            let (line, number) = lines.next().ok_or_else(cut_short)?;
            reader.rest = line;
            row(&mut reader, &role, &mut relation)
                .ok_or_else(|| damaged(number, &format!("expected a row of {}", relation.signature)))?;
            relation.lines.push(number as u32);
        }
        tables.push((role, relation));
    };
    if version != VERSION || number != last || matches!(text, std::borrow::Cow::Owned(_)) {
        return Err(damaged(number, "it has bytes that do not belong").into());
    }
    if !ending.is_empty() && ending != format!(" {:08x}", checksum(text.lines().take(number - 1))) {
        let help = "if you changed it on purpose, cut this line to `end`";
        return Err(damaged(number, "its checksum does not match").help(help).into());
    }
    Ok(Model { file: Some(file), ..Model::of_tables(tables) })
}

/// It ignores the kind of line ending, which version control may change.
fn checksum<'a>(lines: impl Iterator<Item = &'a str>) -> u32 {
    let mut hasher = crc32fast::Hasher::new();
    let mut pending = String::new();
    for line in lines {
        pending.extend([line, "\n"]);
        if pending.len() >= 1 << 16 {
            hasher.update(pending.as_bytes());
            pending.clear();
        }
    }
    hasher.update(pending.as_bytes());
    hasher.finalize()
}

fn heading(reader: &mut Reader) -> Option<(Role, Signature, usize)> {
    let kind = reader.word();
    let name = reader.skip(" ").and_then(|()| reader.name())?;
    let arity: usize = reader.skip("/").and_then(|()| reader.word().parse().ok())?;
    let mut given = Vec::new();
    while kind == "distribution" && reader.skip(if given.is_empty() { " given " } else { "," }).is_some() {
        given.push(reader.word().parse::<usize>().ok()?.checked_sub(1).filter(|&position| position < arity)?);
    }
    let role = match kind {
        "param" => Role::Param,
        "distribution" => Role::Distribution(given),
        "corpus" => Role::Corpus,
        _ => return None,
    };
    let rows = reader.skip(" rows ").and_then(|()| reader.rest.parse().ok())?;
    Some((role, Signature { name, arity }, rows))
}

fn row(reader: &mut Reader, role: &Role, relation: &mut Relation) -> Option<()> {
    for _ in 0..relation.signature.arity {
        relation.args.push(reader.term(0)?);
        reader.skip("\t")?;
    }
    relation.values.push(reader.term(0).filter(|value| *role == Role::Corpus || value.to_real().is_some())?);
    reader.rest.is_empty().then_some(())
}
