//! Shapes, pictures made of them, and a document that holds some pictures.

use std::fmt::{self, Formatter};

use super::svg::{escape, width};
use crate::base::error::{Diagnostic, Result};
use crate::data::term::Term;

pub const BLUE: &str = "#0072b2";
pub const GREY: &str = "#777";

const MARGIN: f64 = 16.0;
const TITLE: f64 = 30.0;
const MAX_PICTURES: usize = 200;
/// Longer labels are cut short.
const MAX_LABEL: usize = 60;

pub type Point = (f64, f64);

/// Shapes in a box whose top left corner is the origin.
#[derive(Default)]
pub struct Picture {
    pub title: String,
    pub size: Point,
    shapes: Vec<String>,
}

impl Picture {
    pub fn new(title: String) -> Picture {
        Picture { title, ..Picture::default() }
    }

    pub fn add(&mut self, shape: String) {
        self.shapes.push(shape);
    }

    /// Text whose baseline has its middle at a point, unless `style` gives another anchor.
    pub fn text(&mut self, (x, y): Point, text: &str, style: &str) {
        self.add(format!(r#"<text x="{x:.1}" y="{y:.1}" {style}>{}</text>"#, escape(text)));
    }

    pub fn line(&mut self, from: Point, to: Point, style: &str) {
        self.add(format!(r#"<path d="M{:.1} {:.1}L{:.1} {:.1}" {style}/>"#, from.0, from.1, to.0, to.1));
    }
}

/// A term as a picture shows it: without quotes, and not too long.
pub fn label(term: &Term) -> String {
    let all = |terms: &[Term]| terms.iter().map(label).collect::<Vec<_>>().join(", ");
    let text = match term {
        Term::List(terms) => format!("[{}]", all(terms)),
        Term::Compound(item) => format!("{}({})", item.name, all(&item.args)),
        _ => term.spelling(),
    };
    text.char_indices().nth(MAX_LABEL).map_or(text.clone(), |(end, _)| format!("{}…", &text[..end]))
}

/// Refuses what nobody could read.
pub fn check_size(count: usize, limit: usize, what: &str) -> Result<()> {
    if count <= limit {
        return Ok(());
    }
    let error = Diagnostic::error(format!("a picture holds at most {limit} {what}, and this one would have {count}"));
    Err(error.help("ask for fewer items").into())
}

/// Pictures, one below the other, each with a note beside its title. It prints as an SVG document.
#[derive(Default)]
pub struct Sheet(Vec<(Picture, String)>);

impl Sheet {
    pub fn add(&mut self, picture: Picture, note: String) -> Result<()> {
        if self.0.len() == MAX_PICTURES {
            let error = Diagnostic::error(format!("a document holds at most {MAX_PICTURES} pictures"));
            return Err(error.help("draw fewer examples at a time").into());
        }
        self.0.push((picture, note));
        Ok(())
    }
}

impl fmt::Display for Sheet {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let wide = |(picture, note): &(Picture, String)| picture.size.0.max(1.15 * width(&picture.title) + width(note));
        let across = (self.0.iter().map(wide).fold(0.0, f64::max) + 3.0 * MARGIN).ceil();
        let down = (self.0.iter().map(|(picture, _)| TITLE + picture.size.1 + MARGIN).sum::<f64>() + MARGIN).ceil();
        write!(f, r#"<svg xmlns="http://www.w3.org/2000/svg" width="{across}" height="{down}" "#)?;
        writeln!(f, r##"viewBox="0 0 {across} {down}" font-family="sans-serif" font-size="13" fill="#222">"##)?;
        writeln!(f, r#"<rect width="{across}" height="{down}" fill="white"/>"#)?;
        let mut top = MARGIN;
        for (picture, note) in &self.0 {
            let title = escape(&picture.title);
            let baseline = top + 12.0;
            write!(f, r#"<text x="{MARGIN}" y="{baseline:.1}"><tspan font-weight="bold">{title}</tspan>"#)?;
            writeln!(f, r#"<tspan dx="10" fill="{GREY}">{note}</tspan></text>"#)?;
            writeln!(f, r#"<g transform="translate({MARGIN} {:.1})" text-anchor="middle">"#, top + TITLE)?;
            picture.shapes.iter().try_for_each(|shape| writeln!(f, "{shape}"))?;
            writeln!(f, "</g>")?;
            top += TITLE + picture.size.1 + MARGIN;
        }
        writeln!(f, "</svg>")
    }
}
