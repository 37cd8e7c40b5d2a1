//! report.html of a comparison.

use std::io;

use super::paired::Difference;
use super::panel::Panel;
use super::profile::Profile;
use super::row::{Row, distinct};
use super::terms::{Target, Terms};
use super::{figures, tables};
use crate::figure::Figure;
use crate::figure::settings::FigureSettings;
use crate::grid::Grid;
use crate::page::Page;
use crate::trace::Cost;

/// The page, and every figure that goes to a file, whether or not the page shows it.
struct Report {
    page: Page,
    figures: Vec<Figure>,
}

pub(super) fn page(
    terms: &Terms,
    panels: &[Panel<'_>],
    differences: &[Difference],
    profiles: &[Profile],
    warnings: &[String],
) -> io::Result<(String, Vec<Figure>)> {
    let mut report = Report { page: Page::new("Comparison"), figures: Vec::new() };
    report.page.note(&introduction(panels[0].seeds()));
    if panels.len() > 1 {
        report.profiles(panels, profiles)?;
    }
    report.asked_for(terms, panels, profiles)?;
    for (place, &panel) in panels.iter().enumerate() {
        let prefix = file_prefix(panels, place);
        report.page.heading(if panel.problem.is_empty() { "Results" } else { panel.problem });
        report.results(panel, &Vec::from_iter(panel.best()));
        report.page.note(&on_costs(panel));
        report.convergence(panel, &prefix)?;
        report.differences(panel, &prefix, differences)?;
        if panel.rows.iter().any(|row| !row.best) {
            report.page.subheading("Every setting");
            report.results(panel, &Vec::from_iter(panel.rows));
        }
    }
    if !warnings.is_empty() {
        report.page.heading("Warnings");
        warnings.iter().for_each(|warning| report.page.warning(warning));
    }
    report.page.heading("Settings");
    report.page.code(&terms.config);
    Ok((report.page.finish(), report.figures))
}

fn introduction(seeds: usize) -> String {
    let over = match seeds {
        1 => "There is one seed, so nothing here shows how far a result is chance.".to_owned(),
        _ => format!("Tables give the mean ± the standard deviation over {seeds} seeds."),
    };
    format!(
        "{over} Φ is the upper objective with the lower problem solved afresh, and the gap is Φ less the least Φ that \
         any run met on the same seed. Each method is at its setting with the least mean Φ, in which no test row has \
         a part."
    )
}

fn on_costs(panel: Panel<'_>) -> String {
    let mut notes = vec!["No cost includes the work of measuring Φ for this report.".to_owned()];
    if panel.has("samples") {
        let unit = if panel.reads_rows() { "the rows read" } else { "calls, since this problem has no rows" };
        notes.push(format!("Samples are {unit}."));
    }
    if panel.rows.iter().flat_map(|row| &row.cells).any(|cell| cell.regularizer_value() != 0.0) {
        notes.push("Φ includes the regularizer, and the upper value does not.".to_owned());
    }
    if panel.cost_names().iter().any(|name| name == "tuning_samples") {
        notes.push(
"Seconds and samples include the work of tuning the steps that were left out; tuning samples are that \
             part. Oracle calls and steps include its discarded steps, but not the referee calls."
.to_owned(),
);
    }
    if panel.has("grid_seconds") {
        notes.push("Grid seconds are those of all of a method's settings together.".to_owned());
    }
    notes.extend(panel.target.map(|target| match target {
        Target::Value(value) => format!("The target is Φ ≤ {value}."),
        Target::Gap(share) => format!("The target is a gap of {share} times that at the start."),
    }));
    let cells = panel.rows.iter().flat_map(|row| &row.cells);
    let resolved = cells.filter(|cell| cell.quantities.iter().all(|quantity| !quantity.is_bound));
    let excesses = resolved.filter_map(|cell| cell.steps_around_target());
    let excess =
        excesses.map(|(before, at)| before.map_or(0.0, |before| at / (before + 1.0) - 1.0)).reduce(f64::max);
    notes.extend(excess.map(|_| {
        "Its cost is that of the first measured step that meets it, in a run that also ends there.".to_owned()
    }));
    notes.extend(excess.filter(|&excess| excess > 0.0).map(|excess| {
        format!(
            "Not every step is measured, which overstates the steps to it by {:.0}% at most.",
            (100.0 * excess).ceil()
        )
    }));
    if panel
        .best()
        .any(|row| !row.setting.is_empty() && row.count("phi") == 0 && row.count("upper_value") > 0)
    {
        notes.push(
            "Where no setting of a method has Φ, the upper value at its own y picks the one shown."
                .to_owned(),
        );
    }
    notes.join(" ")
}

/// What the names of a problem's figures begin with.
fn file_prefix(panels: &[Panel<'_>], place: usize) -> String {
    let plain = |panel: &Panel<'_>| file_name(panel.problem).to_lowercase();
    match panels[place].problem {
        "" => String::new(),
        name if panels[..place].iter().any(|other| plain(other) == plain(&panels[place])) => {
            format!("{}-{}-", file_name(name), place + 1)
        }
        name => format!("{}-", file_name(name)),
    }
}

fn file_name(name: &str) -> String {
    name.chars()
        .map(|letter| if letter.is_ascii_alphanumeric() || letter == '_' { letter } else { '-' })
        .take(60)
        .collect()
}

/// Whether a result's figures are drawn without being asked for.
fn is_headline(name: &str) -> bool {
    ["solution_distance", "test_loss", "test_accuracy", "f1"].contains(&name)
}

impl Report {
    fn table(&mut self, grid: &Grid) {
        self.page.table(grid);
        tables::footnotes(grid).for_each(|note| self.page.note(note));
    }

    /// Keeps figures for their files, but for one whose name the user has taken.
    fn keep(&mut self, figures: impl IntoIterator<Item = Figure>) {
        for figure in figures {
            if self.figures.iter().all(|kept| kept.name != figure.name) {
                self.figures.push(figure);
            }
        }
    }

    /// Shows one of the figures of each cost that the page has room for, and keeps all.
    fn line_of_figures(&mut self, figures: Vec<(Cost, Figure)>, reads_rows: bool) {
        let has_samples = reads_rows && figures.iter().any(|(cost, _)| *cost == Cost::Samples);
        if !figures.is_empty() {
            self.page.figures(
                figures.iter().filter(|(cost, _)| cost.is_shown(has_samples)).map(|(_, figure)| figure),
            );
        }
        self.keep(figures.into_iter().map(|(_, figure)| figure));
    }

    fn results(&mut self, panel: Panel<'_>, rows: &[&Row]) {
        for names in [tables::result_columns(panel), panel.cost_names(), panel.target_names()] {
            if !names.is_empty() {
                self.table(&tables::grid(rows.iter().copied(), &names));
            }
        }
    }

    fn profiles(&mut self, panels: &[Panel<'_>], profiles: &[Profile]) -> io::Result<()> {
        let Some(first) = profiles.first() else { return Ok(()) };
        self.page.heading("Performance profiles");
        self.page.note(&format!(
            "Each seed of each of the {} problems is one of {} instances. A line is the share of them on which a \
             method reaches the target within a factor of the least cost of any method (Dolan and Moré, 2002). The \
             table gives its two ends.",
            panels.len(),
            first.ratios.len()
        ));
        if panels
            .iter()
            .flat_map(|panel| panel.best())
            .flat_map(|row| &row.statistics)
            .any(|own| own.is_bound)
        {
            self.page.warning(
                "Some costs are only bounds, marked ≤ below, so their methods may be better than drawn.",
            );
        }
        let mut line = Vec::new();
        for cost in Cost::ALL {
            let (name, asked) =
                (format!("profile-{}", cost.in_file_name()), FigureSettings::of("profile", cost));
            line.extend(
                figures::profile(profiles, &asked)?
                    .map(|svg| (cost, Figure { name, caption: String::new(), svg })),
            );
        }
        self.line_of_figures(line, panels.iter().any(|panel| panel.reads_rows()));
        self.table(&tables::profiles(profiles));
        Ok(())
    }

    /// The user's own figures.
    fn asked_for(&mut self, terms: &Terms, panels: &[Panel<'_>], profiles: &[Profile]) -> io::Result<()> {
        let mut drawn = Vec::new();
        let mut add = |name: String, (note, svg): (String, String)| {
            drawn.push(Figure { caption: format!("figures/{name}.svg. {note}"), name, svg });
        };
        for (name, asked) in &terms.figures {
            if asked.is_profile() {
                figures::profile(profiles, asked)?
                    .into_iter()
                    .for_each(|svg| add(name.clone(), (String::new(), svg)));
                continue;
            }
            for (place, &panel) in panels.iter().enumerate() {
                if let Some(figure) = figures::curves(panel, asked)? {
                    add(file_prefix(panels, place) + name, figure);
                }
            }
        }
        if !drawn.is_empty() {
            self.page.heading("Figures");
            self.page.figures(&drawn);
        }
        self.figures.retain(|kept| drawn.iter().all(|figure| figure.name != kept.name));
        self.keep(drawn);
        Ok(())
    }

    fn convergence(&mut self, panel: Panel<'_>, prefix: &str) -> io::Result<()> {
        self.page.subheading("Convergence");
        if panel.seeds() > 1 {
            self.page.note(
                "Lines are medians over the seeds, and a run that has ended stays at its result. Bands, where they \
                 are drawn, lie between the quartiles.",
            );
        }
        let traced = panel.best().flat_map(|row| &row.cells).flat_map(|cell| cell.trace.names());
        let metrics = distinct(traced.filter(|&name| is_headline(name) || name == "consensus_error"));
        let always = [("gap", "gap"), ("phi", "upper_value"), ("gradient_norm", "stationarity")];
        for (quantity, in_file) in always.into_iter().chain(metrics.into_iter().map(|name| (name, name))) {
            let mut line = Vec::new();
            for cost in panel.costs() {
                let name = format!("{prefix}{in_file}-{}", cost.in_file_name());
                let figure = figures::curves(panel, &FigureSettings::of(quantity, cost))?;
                line.extend(figure.map(|(caption, svg)| (cost, Figure { name, caption, svg })));
            }
            self.line_of_figures(line, panel.reads_rows());
        }
        Ok(())
    }

    fn differences(&mut self, panel: Panel<'_>, prefix: &str, differences: &[Difference]) -> io::Result<()> {
        let is_shown = |name: &str| name == "phi" || is_headline(name);
        let shown = differences.iter().filter(|own| own.problem == panel.problem && is_shown(&own.quantity));
        let shown = Vec::from_iter(shown);
        let Some(first) = shown.first() else { return Ok(()) };
        self.page.subheading(&format!("Differences from {}", first.baseline));
        self.page.note(
            "Each difference is taken seed by seed, so the splits cancel. Intervals and p-values are those of \
             Student's paired t test; Holm's p allows for the number of methods. Seeds that split one table share \
             rows, so an interval is about that table and not about fresh data. differences.csv has every quantity.",
        );
        let (families, mut drawn) = (shown.chunk_by(|a, b| a.quantity == b.quantity), Vec::new());
        for family in families.clone() {
            let name = format!("{prefix}difference-{}", family[0].quantity);
            drawn.push(Figure { name, caption: String::new(), svg: figures::differences(panel, family)? });
        }
        self.page.figures(&drawn);
        self.keep(drawn);
        families.for_each(|family| self.table(&tables::differences(family)));
        Ok(())
    }
}
