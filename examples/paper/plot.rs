//! Draws line charts and graphs, and saves them as SVG files in `docs/images`.

use plotters::prelude::*;

use crate::{Result, project};

pub const BLUE: RGBColor = RGBColor(0, 114, 178);
pub const ORANGE: RGBColor = RGBColor(230, 159, 0);
pub const GREEN: RGBColor = RGBColor(0, 158, 115);
pub const RED: RGBColor = RGBColor(213, 94, 0);
pub const GREY: RGBColor = RGBColor(200, 205, 212);

/// A line's name, colour and points. A line with an empty name is drawn thin and is left out of the legend.
pub struct Line(pub String, pub RGBColor, pub Vec<(f64, f64)>);

/// Draws lines against a logarithmic y axis, and returns the Markdown for the picture.
pub fn lines(name: &str, [x_name, y_name]: [&str; 2], log_x: bool, lines: &[Line]) -> Result<String> {
    let (path, across) = (project(&format!("docs/images/{name}.svg")), |x: f64| if log_x { x.log10() } else { x });
    let position = |&(x, y): &(f64, f64)| (across(x), y.max(1e-16));
    let all = || lines.iter().flat_map(|line| &line.2).map(position);
    let range = |of: fn((f64, f64)) -> f64| {
        all().map(of).fold((f64::MAX, f64::MIN), |(low, high), x| (low.min(x), high.max(x)))
    };
    let ((left, right), (low, high)) = (range(|point| point.0), range(|point| point.1));
    // Leave room above the lines for the legend.
    let top = high * (high / low).powf(0.32);
    let area = SVGBackend::new(&path, (760, 440)).into_drawing_area();
    area.fill(&WHITE)?;
    let mut chart = ChartBuilder::on(&area)
        .margin(18)
        .x_label_area_size(44)
        .y_label_area_size(64)
        .build_cartesian_2d(left..right, (low / 1.5..top).log_scale())?;
    chart
        .configure_mesh()
        .max_light_lines(0)
        .bold_line_style(RGBColor(235, 237, 240))
        .label_style(("sans-serif", 15))
        .x_desc(x_name)
        .y_desc(y_name)
        .x_labels(if log_x { 4 } else { 11 })
        .x_label_formatter(&|&x| format!("{:.0}", if log_x { 10f64.powf(x) } else { x }))
        .y_label_formatter(&|y| format!("{y:.0e}"))
        .draw()?;
    for Line(label, colour, points) in lines {
        let style = colour.stroke_width(if label.is_empty() { 1 } else { 3 });
        let drawn = chart.draw_series(LineSeries::new(points.iter().map(position), style))?;
        if !label.is_empty() {
            drawn.label(label).legend(move |(x, y)| PathElement::new([(x, y), (x + 20, y)], style));
        }
    }
    chart
        .configure_series_labels()
        .position(SeriesLabelPosition::UpperRight)
        .label_font(("sans-serif", 15))
        .background_style(WHITE.mix(0.9))
        .draw()?;
    area.present()?;
    Ok(format!("![{y_name} against {x_name}](../images/{name}.svg)"))
}

/// A drawing of a graph, with coordinates from 0 to 1.
pub struct Panel {
    pub title: String,
    pub positions: Vec<(f64, f64)>,
    pub edges: Vec<(usize, usize)>,
    /// Each vertex's colour, from pale at 0 to dark at 1.
    pub heat: Vec<f64>,
    /// The vertices to draw a circle around, each with a caption.
    pub marked: Vec<(usize, String)>,
}

/// Draws graphs side by side, and returns the Markdown for the picture.
pub fn panels(name: &str, description: &str, panels: &[Panel]) -> Result<String> {
    let path = project(&format!("docs/images/{name}.svg"));
    let area = SVGBackend::new(&path, (900, 340)).into_drawing_area();
    area.fill(&WHITE)?;
    for (area, panel) in area.split_evenly((1, panels.len())).iter().zip(panels) {
        let mut chart = ChartBuilder::on(area)
            .margin(14)
            .caption(&panel.title, ("sans-serif", 17))
            .build_cartesian_2d(-0.05..1.15, -0.05..1.1)?;
        let radius = if panel.positions.len() > 100 { 3 } else { 6 };
        let shade = |heat: f64| {
            [(250.0, 150.0), (235.0, 20.0), (200.0, 10.0)]
                .map(|(pale, dark): (f64, f64)| (pale + (dark - pale) * heat.clamp(0.0, 1.0)) as u8)
        };
        chart.draw_series(
            panel.edges.iter().map(|&(a, b)| PathElement::new([panel.positions[a], panel.positions[b]], GREY)),
        )?;
        chart.draw_series(panel.positions.iter().zip(&panel.heat).map(|(&at, &heat)| {
            let [red, green, blue] = shade(heat);
            Circle::new(at, radius, RGBColor(red, green, blue).filled())
        }))?;
        chart.draw_series(panel.marked.iter().map(|(vertex, caption)| {
            EmptyElement::at(panel.positions[*vertex])
                + Circle::new((0, 0), radius + 3, BLUE.stroke_width(2))
                + Text::new(caption.clone(), (9, -17), ("sans-serif", 16))
        }))?;
    }
    area.present()?;
    Ok(format!("![{description}](../images/{name}.svg)"))
}
