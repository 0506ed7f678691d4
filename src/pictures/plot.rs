//! Line charts as SVG, for learning curves.

use std::fmt::{self, Formatter};

use super::svg::escape;

const WIDTH: f64 = 760.0;
const LEFT: f64 = 92.0;
const RIGHT: f64 = WIDTH - 28.0;
const TOP: f64 = 48.0;
const BOTTOM: f64 = 380.0;
/// Okabe and Ito's colors, which readers with any common color blindness can tell apart.
const COLORS: [&str; 7] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#333333"];
const DASHES: [&str; 3] = ["none", "7 4", "2 3"];
/// A series with at most this many points has a dot at each.
const FEW_POINTS: usize = 25;

/// A chart of named series of points. It prints as an SVG document.
///
/// ```
/// use chartwell::train::Plot;
///
/// let plot = Plot::new("EM", "iteration", "objective").series("training", [(0.0, -41.5), (1.0, -36.7)]);
/// assert!(plot.to_string().starts_with("<svg"));
/// ```
#[derive(Clone, Debug)]
pub struct Plot {
    title: String,
    x_label: String,
    y_label: String,
    log_x: bool,
    series: Vec<(String, Vec<(f64, f64)>)>,
}

impl Plot {
    /// An empty chart.
    pub fn new(title: &str, x_label: &str, y_label: &str) -> Plot {
        Plot {
            title: escape(title),
            x_label: escape(x_label),
            y_label: escape(y_label),
            log_x: false,
            series: Vec::new(),
        }
    }

    /// Adds a line through `points`. Those that are not finite are left out.
    pub fn series(mut self, name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Plot {
        self.series.push((escape(name), points.into_iter().collect()));
        self
    }

    /// Makes the horizontal axis logarithmic. Points at zero or below are left out.
    pub fn log_x(self) -> Plot {
        Plot { log_x: true, ..self }
    }

    /// A series in the units of the axes.
    fn visible(&self, points: &[(f64, f64)]) -> impl Iterator<Item = (f64, f64)> {
        let points = points.iter().map(|&(x, y)| (if self.log_x { x.log10() } else { x }, y));
        points.filter(|(x, y)| x.abs() < 1e300 && y.abs() < 1e300)
    }

    /// Where each name stands below the chart, in rows.
    fn legend(&self) -> Vec<(f64, f64)> {
        let mut x = LEFT;
        let mut y = BOTTOM + 68.0;
        let place = |(name, _): &(String, _)| {
            let width = 56.0 + 7.5 * name.chars().count() as f64;
            if x > LEFT && x + width > WIDTH {
                (x, y) = (LEFT, y + 20.0);
            }
            x += width;
            (x - width, y)
        };
        self.series.iter().map(place).collect()
    }

    fn write_axes(&self, f: &mut Formatter<'_>, across: &Axis, up: &Axis) -> fmt::Result {
        for (x, label) in across.ticks(self.log_x) {
            writeln!(f, r##"<path d="M{x:.1} {TOP}V{BOTTOM}" stroke="#e6e6e6"/>"##)?;
            writeln!(f, r#"<text x="{x:.1}" y="{}" text-anchor="middle">{label}</text>"#, BOTTOM + 19.0)?;
        }
        for (y, label) in up.ticks(false) {
            writeln!(f, r##"<path d="M{LEFT} {y:.1}H{RIGHT}" stroke="#e6e6e6"/>"##)?;
            writeln!(f, r#"<text x="{}" y="{:.1}" text-anchor="end">{label}</text>"#, LEFT - 8.0, y + 4.0)?;
        }
        writeln!(f, r##"<path d="M{LEFT} {TOP}V{BOTTOM}H{RIGHT}" fill="none" stroke="#777"/>"##)?;
        let Plot { title, x_label, y_label, .. } = self;
        let center = (LEFT + RIGHT) / 2.0;
        let middle = (TOP + BOTTOM) / 2.0;
        writeln!(f, r#"<text x="{LEFT}" y="28" font-size="16" font-weight="bold">{title}</text>"#)?;
        writeln!(f, r#"<text x="{center}" y="{}" text-anchor="middle">{x_label}</text>"#, BOTTOM + 42.0)?;
        writeln!(f, r#"<text transform="translate(18 {middle}) rotate(-90)" text-anchor="middle">{y_label}</text>"#)
    }
}

impl fmt::Display for Plot {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let all = || self.series.iter().flat_map(|(_, points)| self.visible(points));
        let across = Axis::new(all().map(|point| point.0).collect(), LEFT, RIGHT);
        let up = Axis::new(all().map(|point| point.1).collect(), BOTTOM, TOP);
        let legend = self.legend();
        let height = legend.last().map_or(BOTTOM + 44.0, |place| place.1) + 16.0;
        write!(f, r#"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" "#)?;
        writeln!(f, r##"viewBox="0 0 {WIDTH} {height}" font-family="sans-serif" font-size="13" fill="#222">"##)?;
        writeln!(f, r#"<title>{}</title><rect width="{WIDTH}" height="{height}" fill="white"/>"#, self.title)?;
        self.write_axes(f, &across, &up)?;
        for (i, ((name, points), (x, y))) in self.series.iter().zip(legend).enumerate() {
            let color = COLORS[i % COLORS.len()];
            let dashes = DASHES[i / COLORS.len() % DASHES.len()];
            let pen = format!(r#"fill="none" stroke="{color}" stroke-width="2" stroke-dasharray="{dashes}""#);
            let points: Vec<_> = self.visible(points).map(|(x, y)| (across.place(x), up.place(y))).collect();
            write!(f, r#"<polyline {pen} stroke-linejoin="round" points=""#)?;
            points.iter().try_for_each(|(x, y)| write!(f, "{x:.1},{y:.1} "))?;
            writeln!(f, r#""/>"#)?;
            for (x, y) in points.iter().filter(|_| points.len() <= FEW_POINTS) {
                writeln!(f, r#"<circle cx="{x:.1}" cy="{y:.1}" r="3" fill="{color}"/>"#)?;
            }
            writeln!(f, r#"<path d="M{x} {}h24" {pen}/><text x="{}" y="{y}">{name}</text>"#, y - 4.0, x + 30.0)?;
        }
        writeln!(f, "</svg>")
    }
}

/// A range of values, laid over a range of pixels.
struct Axis {
    low: f64,
    high: f64,
    from: f64,
    to: f64,
    /// Whether all values are whole numbers, as iterations are.
    whole: bool,
}

impl Axis {
    fn new(values: Vec<f64>, from: f64, to: f64) -> Axis {
        let [low, high] = [f64::min, f64::max].map(|pick| values.iter().copied().reduce(pick).unwrap_or(0.0));
        let flat = high - low <= 1e-9 * high.abs().max(1e-200);
        let margin = if flat { (high.abs() / 100.0).max(1.0) } else { (high - low) / 40.0 };
        Axis { low: low - margin, high: high + margin, from, to, whole: values.iter().all(|x| x.fract() == 0.0) }
    }

    fn place(&self, value: f64) -> f64 {
        self.from + (value - self.low) / (self.high - self.low) * (self.to - self.from)
    }

    /// Round values, each with its pixel and its label.
    fn ticks(&self, logarithmic: bool) -> Vec<(f64, String)> {
        let span = self.high - self.low;
        let values: Vec<(f64, i32)> = match logarithmic {
            false => round_values(self.low, self.high, self.whole),
            true if span < 1.0 => round_values(10f64.powf(self.low), 10f64.powf(self.high), false),
            true => {
                let digits: &[f64] = if span < 4.0 { &[1.0, 2.0, 5.0] } else { &[1.0] };
                let decades = (self.low.floor() as i32..=self.high as i32).step_by(1 + span as usize / 9);
                decades
                    .flat_map(|decade| digits.iter().map(move |digit| (digit * 10f64.powi(decade), decade)))
                    .collect()
            }
        };
        let position = |value: f64| if logarithmic { value.log10() } else { value };
        let shown = values.into_iter().filter(|tick| (self.low..=self.high).contains(&position(tick.0)));
        shown.map(|(value, decade)| (self.place(position(value)), label(value, decade))).collect()
    }
}

/// Multiples of 1, 2 or 5 times a power of ten, each with that power.
fn round_values(low: f64, high: f64, whole: bool) -> Vec<(f64, i32)> {
    let least = ((high - low) / 9.0).max(if whole { 1.0 } else { 0.0 });
    let decade = least.log10().floor() as i32;
    let digit = [1.0, 2.0, 5.0].into_iter().find(|digit| digit * 10f64.powi(decade) >= least);
    let (digit, decade) = digit.map_or((1.0, decade + 1), |digit| (digit, decade));
    let step = digit * 10f64.powi(decade);
    (0..10).map(|i| (((low / step).ceil() + f64::from(i)) * step, decade)).collect()
}

/// A number whose last digit that matters stands for 10^`decade`.
fn label(value: f64, decade: i32) -> String {
    if value == 0.0 {
        "0".into()
    } else if (1e-4..1e7).contains(&value.abs()) {
        format!("{value:.*}", (-decade).max(0) as usize)
    } else {
        format!("{value:.*e}", ((value.abs().log10() + 1e-12).floor() as i32 - decade).max(0) as usize)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(values: &[f64], logarithmic: bool) -> String {
        let ticks = Axis::new(values.to_vec(), 0.0, 1.0).ticks(logarithmic);
        ticks.into_iter().map(|tick| tick.1).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn ticks_are_round() {
        assert_eq!(labels(&[0.0, 3.0], false), "0 1 2 3");
        assert_eq!(labels(&[-0.31, 0.1], false), "-0.30 -0.25 -0.20 -0.15 -0.10 -0.05 0 0.05 0.10");
        assert_eq!(labels(&[1e9, 5e9], false), "1.0e9 1.5e9 2.0e9 2.5e9 3.0e9 3.5e9 4.0e9 4.5e9 5.0e9");
        assert_eq!(labels(&[-1.0, 1.0], true), "0.1 0.2 0.5 1 2 5 10");
    }

    #[test]
    fn any_points_make_a_finite_picture() {
        let odd =
            [vec![], vec![(0.0, 5.0)], vec![(0.0, f64::NAN), (1.0, 1e299), (2.0, -1e299)], vec![(1.0, 5e-324); 2]];
        for points in odd {
            let plot = Plot::new("a < b", "x", "y").series("R&D", points);
            for svg in [plot.to_string(), plot.log_x().to_string()] {
                assert!(
                    !svg.contains("NaN") && !svg.contains("inf") && svg.contains("a &lt; b") && svg.contains("R&amp;D")
                );
            }
        }
    }
}
