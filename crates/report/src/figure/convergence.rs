//! The convergence of one run, against each cost.

use std::io;

use super::Figure;
use super::axis::AxisStyle;
use super::chart::{Chart, Mark, Series};
use super::curves::{Curve, median_series};
use super::settings::{Band, Scale};
use crate::trace::{Cost, Trace};

/// The method's own column, the measured one, its name, and the label of their axis.
const QUANTITIES: [[&str; 4]; 3] = [
    ["upper_value", "phi", "Φ", "upper objective"],
    ["stationarity", "phi_gradient_norm", "gradient of Φ", "gradient norm"],
    ["consensus_error", "", "", "consensus error"],
];

/// A figure for each quantity and each cost, and whether the page shows it.
pub(crate) fn convergence_figures(trace: &Trace, only_steps: bool) -> io::Result<Vec<(bool, Figure)>> {
    let mut figures = Vec::new();
    let has_samples = trace.curve(Cost::Calls, "samples").any(|(calls, samples)| samples != calls);
    for [own, measured, name, label] in QUANTITIES {
        for cost in Cost::ALL {
            // The start has a place on a logarithmic axis only if the steps count from 1.
            let (shift, x_label) = if cost == Cost::Steps { (1.0, "steps + 1") } else { (0.0, cost.label()) };
            let line = |column: &str, name: &str| {
                let points = trace.curve(cost, column).map(|(x, y)| (x + shift, y));
                let curve: Curve = points.filter(|&(x, _)| x > 0.0).collect();
                (!curve.is_empty()).then(|| median_series(name, &[curve], Band::None))
            };
            let series = match line(measured, name) {
                None => Vec::from_iter(line(own, "")),
                Some(measured) => {
                    let own =
                        line(own, "the method's estimate").map(|own| Series { mark: Mark::Dashes, ..own });
                    [measured].into_iter().chain(own).collect()
                }
            };
            if series.iter().any(|series| series.points.iter().any(|point| point.1 != 0.0)) {
                let (x, y) = (AxisStyle::new(x_label, Scale::Log), AxisStyle::new(label, Scale::Log));
                let (name, svg) =
                    (format!("{own}-{}", cost.in_file_name()), Chart::new(x, y, series).to_svg()?);
                figures.push((
                    if only_steps { cost == Cost::Steps } else { cost.is_shown(has_samples) },
                    Figure { name, caption: String::new(), svg },
                ));
            }
        }
    }
    Ok(figures)
}
