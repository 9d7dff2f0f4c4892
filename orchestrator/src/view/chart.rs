//! Draws a chart as SVG: a line chart if the x values are numbers, and a grouped bar chart
//! otherwise.

use anyhow::Result;
use indexmap::{IndexMap, IndexSet};
use plotters::coord::Shift;
use plotters::prelude::*;

/// Okabe and Ito's palette, whose colours stay distinct under the common kinds of colour blindness.
const COLOURS: [RGBColor; 8] = [
    RGBColor(0, 114, 178),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(213, 94, 0),
    RGBColor(204, 121, 167),
    RGBColor(86, 180, 233),
    RGBColor(0, 0, 0),
    RGBColor(240, 228, 66),
];
const MARK_COLOUR: RGBColor = RGBColor(200, 60, 60);
const FONT: &str = "sans-serif";
/// A chart's width and height in pixels, without its legend.
const SIZE: [u32; 2] = [720, 460];
const COMPACT_SIZE: [u32; 2] = [520, 340];

pub struct Point {
    pub x: String,
    pub y: f64,
    /// Half the height of the point's error bar.
    pub margin: Option<f64>,
}

#[derive(Default)]
pub struct Chart {
    pub title: String,
    pub x_label: String,
    pub y_label: String,
    pub series: IndexMap<String, Vec<Point>>,
    /// Whether the x axis is logarithmic. All x values must then be above zero.
    pub is_logarithmic: bool,
    /// Whether to draw a smaller chart for half a page's width, where scaling down a full-size
    /// chart would make its text too small.
    pub is_compact: bool,
    /// Values that the y axis must include, in addition to the points' values.
    pub y_includes: Vec<f64>,
    /// Values that a linear x axis must include, in addition to the points' values.
    pub x_includes: Vec<f64>,
    /// The greatest distance along the x axis that a line bridges, if there is one.
    pub max_gap: Option<f64>,
    /// The x values that get a vertical line, such as the times of faults.
    pub marks: Vec<f64>,
}

impl Point {
    pub fn new(x: impl ToString, y: f64) -> Self {
        Self { x: x.to_string(), y, margin: None }
    }
}

type Area<'a> = DrawingArea<SVGBackend<'a>, Shift>;

fn colour(series: usize) -> RGBColor {
    COLOURS[series % COLOURS.len()]
}

/// The range of an axis: from the least value to the greatest, with 5% of padding at each end.
fn axis_range(values: impl Iterator<Item = f64>) -> std::ops::Range<f64> {
    let (low, high) = values
        .fold(None, |range, v| {
            range.map_or(Some((v, v)), |(low, high): (f64, f64)| Some((low.min(v), high.max(v))))
        })
        .unwrap_or_default();
    let padding = if high - low > 1e-9 { (high - low) * 0.05 } else { high.abs().max(1.0) * 0.05 };
    low - padding..high + padding
}

fn tick(value: &f64) -> String {
    if value.abs() >= 1e9 {
        return format!("{value:.2e}");
    }
    ((value * 1e6).round() / 1e6 + 0.0).to_string()
}

/// The label for a tick on a logarithmic axis: 10 to the power `exponent`, or empty unless
/// `exponent` is a whole number.
fn logarithmic_tick(exponent: &f64) -> String {
    let is_whole = (exponent - exponent.round()).abs() < 1e-6;
    if is_whole { tick(&10f64.powf(*exponent)) } else { String::new() }
}

impl Chart {
    pub fn svg(&self) -> Result<String> {
        let mut svg = String::new();
        let legend_width =
            self.series.keys().map(|name| 50 + 7 * name.chars().count() as u32).max().unwrap_or(0);
        let [width, height] = if self.is_compact { COMPACT_SIZE } else { SIZE };
        let height = height.max(60 + 22 * self.series.len() as u32);
        let root =
            SVGBackend::with_string(&mut svg, (width + legend_width, height)).into_drawing_area();
        root.fill(&WHITE)?;
        let (plot, legend) = root.split_horizontally(width);
        self.plot(&plot)?;
        for (number, name) in self.series.keys().enumerate().filter(|(_, name)| !name.is_empty()) {
            let top = 50 + 22 * number as i32;
            legend.draw(&Rectangle::new([(4, top), (18, top + 12)], colour(number).filled()))?;
            legend.draw(&Text::new(name.as_str(), (26, top), (FONT, 15)))?;
        }
        root.present()?;
        drop((plot, legend, root));
        Ok(svg)
    }

    fn plot(&self, area: &Area) -> Result<()> {
        let points = || self.series.values().flatten();
        let scale_x = |x: f64| if self.is_logarithmic { x.log10() } else { x };
        let number = |point: &Point| point.x.parse().ok().map(scale_x).filter(|x| x.is_finite());
        let names: IndexSet<_> = points().map(|point| point.x.as_str()).collect();
        let has_bars = points().any(|point| number(point).is_none());
        let ends = points()
            .flat_map(|point| [-1.0, 1.0].map(|sign| point.y + sign * point.margin.unwrap_or(0.0)))
            .chain(self.y_includes.iter().copied());
        let (xs, ys) = match has_bars {
            true => (
                -0.5..names.len() as f64 - 0.5,
                points().map(|p| p.y).fold(0.0, f64::min)..axis_range(ends.chain([0.0])).end,
            ),
            false if self.is_logarithmic => {
                let decades = points().filter_map(number).flat_map(|x| [x.floor(), x.ceil()]);
                (axis_range(decades), axis_range(ends))
            }
            false => {
                let xs = points().filter_map(number).chain(self.x_includes.iter().copied());
                (axis_range(xs), axis_range(ends))
            }
        };
        let mut chart = ChartBuilder::on(area)
            .caption(&self.title, (FONT, 19))
            .margin(14)
            .x_label_area_size(48)
            .y_label_area_size(76)
            .build_cartesian_2d(xs, ys)?;
        let name_at = |x: &f64| {
            names
                .get_index(x.round() as usize)
                .filter(|_| (x - x.round()).abs() < 1e-6)
                .map_or(String::new(), |name| (*name).into())
        };
        let x_ticks: &dyn Fn(&f64) -> String = match (has_bars, self.is_logarithmic) {
            (true, _) => &name_at,
            (_, true) => &logarithmic_tick,
            _ => &tick,
        };
        (chart
            .configure_mesh()
            .disable_x_mesh()
            .max_light_lines(0)
            .bold_line_style(RGBColor(225, 225, 225)))
        .x_labels(if has_bars { names.len() + 1 } else { 10 })
        .x_label_formatter(x_ticks)
        .y_label_formatter(&tick)
        .x_desc(&self.x_label)
        .y_desc(&self.y_label)
        .label_style((FONT, 15))
        .draw()?;

        let xs = chart.x_range();
        let ys = chart.y_range();
        let marks = self.marks.iter().filter(|x| xs.contains(x));
        let style = MARK_COLOUR.mix(0.5).stroke_width(1);
        chart.draw_series(marks.map(|&x| PathElement::new([(x, ys.start), (x, ys.end)], style)))?;

        let width = 0.8 / self.series.len() as f64;
        for (series, points) in self.series.values().enumerate() {
            let bar = |point: &Point| {
                names.get_index_of(point.x.as_str()).unwrap_or(0) as f64 - 0.4
                    + width * (series as f64 + 0.5)
            };
            let x =
                |point: &Point| number(point).filter(|_| !has_bars).unwrap_or_else(|| bar(point));
            let series_colour = colour(series);
            if has_bars {
                chart.draw_series(points.iter().map(|p| {
                    Rectangle::new(
                        [(x(p) - width * 0.45, 0.0), (x(p) + width * 0.45, p.y)],
                        series_colour.filled(),
                    )
                }))?;
            } else {
                let mut line: Vec<_> = points.iter().map(|point| (x(point), point.y)).collect();
                line.sort_by(|a, b| a.0.total_cmp(&b.0));
                // Earlier series get wider lines, so that lines that coincide all remain visible.
                let stroke = 2 + ((self.series.len() - 1 - series) % 3) as u32;
                let style = series_colour.filled().stroke_width(stroke);
                for part in line.chunk_by(|a, b| self.max_gap.is_none_or(|gap| b.0 - a.0 <= gap)) {
                    let dot = if line.len() > 20 && part.len() > 1 { 0 } else { stroke + 1 };
                    chart.draw_series(LineSeries::new(part.to_vec(), style).point_size(dot))?;
                }
            }
            let whiskers = if has_bars { BLACK } else { series_colour };
            let margins = points.iter().filter_map(|p| Some((x(p), p.y, p.margin?)));
            chart.draw_series(margins.flat_map(|(x, y, margin)| {
                [[(x, y - margin), (x, y + margin)]]
                    .map(|ends| PathElement::new(ends, whiskers.stroke_width(1)))
            }))?;
        }
        Ok(())
    }
}
