//! report.html of one run: the result first, and then how the run came to it.

use std::io;

use crate::cells::{first_rows, length};
use crate::digest::{Coefficients, Digest};
use crate::figure::Figure;
use crate::figure::bars::bars;
use crate::figure::convergence::convergence_figures;
use crate::figure::penalty::penalty_figures;
use crate::figure::picture::picture_figures;
use crate::figure::predictions::{mistakes, prediction_figure};
use crate::number::grouped;
use crate::page::Page;
use crate::tables::trace_table;
use crate::trace::Trace;
use crate::{Finished, short_number};

const FIGURES_A_LINE: usize = 7;
const MOST_ROWS: usize = 25;
const MOST_COLUMNS: usize = 30;
const MOST_COEFFICIENTS: usize = 15;
const LONGEST_NAME: usize = 40;
const LONGEST_BAR_NAME: usize = 28;
/// The tables that a digest and its figures stand for.
const DIGESTED: [&str; 5] = ["coefficients", "held_out", "path", "suspects", "validation_curve"];

/// A page, and every figure that was drawn for it.
struct RunPage<'a> {
    run: &'a Finished,
    page: Page,
    figures: Vec<Figure>,
}

/// The page, and its figures.
pub(crate) fn run_page(run: &Finished) -> io::Result<(String, Vec<Figure>)> {
    let (summary, digest) = (&run.summary, Digest::new(run));
    let method = format!("{} by {} and {}", summary.problem, summary.estimator, summary.driver);
    let page = Page::new(digest.as_ref().map_or(&method, |digest| &digest.title));
    let mut own = RunPage { run, page, figures: Vec::new() };
    if let Some(digest) = &digest {
        own.result(digest)?;
        own.tables(&DIGESTED);
        own.page.heading("Convergence");
        own.page.note(&format!("{method}."));
        own.numbers(&[]);
    } else {
        own.page.warnings(&summary.warnings);
        own.numbers(&run.report.metrics);
        own.section("The solution", picture_figures(&run.report)?);
        own.tables(&[]);
    }
    own.convergence(digest.is_none())?;
    own.tuning();
    own.page.folded("Settings", &run.config);
    Ok((own.page.finish(), own.figures))
}

impl RunPage<'_> {
    fn show(&mut self, figures: Vec<Figure>) {
        self.page.figures(&figures);
        self.figures.extend(figures);
    }

    fn section(&mut self, heading: &str, figures: Vec<Figure>) {
        if !figures.is_empty() {
            self.page.heading(heading);
            self.show(figures);
        }
    }

    fn result(&mut self, digest: &Digest<'_>) -> io::Result<()> {
        let run = self.run;
        self.page.lead(&digest.lead.join(" "));
        let pictures = picture_figures(&run.report)?;
        if let Some((rows, all)) = digest.suspects(MOST_ROWS) {
            self.page.warnings(&run.summary.warnings);
            self.page.heading("The most suspect rows");
            self.page.note(&format!(
                "The score estimates the probability that the label is wrong. suspects.csv ranks all {} rows, which \
                 count from 0.",
                grouped(all)
            ));
            self.page.beside(&rows, &pictures);
            self.figures.extend(pictures);
            self.page.heading("The model that judged them");
            self.page.table(&digest.scores);
            self.show(penalty_figures(run, None)?);
        } else if let Some(coefficients) = &digest.coefficients {
            self.page.table(&digest.scores);
            self.page.warnings(&run.summary.warnings);
            self.coefficients(digest, coefficients)?;
            self.section("The choice of penalty", penalty_figures(run, Some(coefficients))?);
            self.section("The solution", pictures);
        }
        self.section("Predictions", Vec::from_iter(prediction_figure(run)?));
        if let Some((rows, note)) = mistakes(run) {
            self.page.heading("Predictions");
            self.page.note(&note);
            self.page.table(&rows);
        }
        Ok(())
    }

    fn coefficients(&mut self, digest: &Digest<'_>, coefficients: &Coefficients<'_>) -> io::Result<()> {
        self.page.heading("Coefficients and penalties");
        let penalties = digest.penalties.iter().map(|(name, value)| {
            format!("{name} {} {value}", if name.ends_with("penalties") { "range from" } else { "is" })
        });
        self.page.note(&format!("The {}.", Vec::from_iter(penalties).join(", and the ")));
        let bar = |place| (coefficients.name(place, LONGEST_BAR_NAME), coefficients.effect(place));
        let effects = Vec::from_iter(coefficients.largest(MOST_COEFFICIENTS).into_iter().map(bar));
        let svg = bars(if coefficients.has_spreads() { "effect" } else { "coefficient" }, &effects)?;
        let figure = [Figure { name: "coefficients".to_owned(), caption: String::new(), svg }];
        self.page.beside(&coefficients.grid(MOST_COEFFICIENTS, LONGEST_NAME), &figure);
        let note = coefficients.note(MOST_COEFFICIENTS);
        self.page.note(&format!("{note} coefficients.csv has them all, in the units of the data's columns."));
        self.figures.extend(figure);
        Ok(())
    }

    /// How the run ended, and some metrics.
    fn numbers(&mut self, metrics: &[(String, f64)]) {
        let summary = &self.run.summary;
        let values = [
            ("iterations", Some(summary.iterations as f64)),
            ("seconds", Some(summary.seconds)),
            ("upper value", summary.upper_value),
            ("at the start", summary.start_upper_value),
        ];
        let values = values.into_iter().filter_map(|(name, value)| Some((name.to_owned(), value?)));
        let metrics = metrics.iter().map(|(name, value)| (name.replace('_', " "), *value));
        let numbers = values.chain(metrics).map(|(name, value)| (name, short_number(value)));
        let all =
            Vec::from_iter([("status".to_owned(), summary.status.to_string())].into_iter().chain(numbers));
        for line in all.chunks(FIGURES_A_LINE) {
            let (headings, cells) = line.iter().cloned().unzip();
            self.page.table(&[headings, cells]);
        }
        summary.claim_note().inspect(|note| self.page.note(&format!("The claim is {note}.")));
        self.page.note(if summary.refit {
            "The metrics belong to the lower problem solved afresh at the final x."
        } else {
            "The metrics belong to the method's own last y."
        });
    }

    fn tables(&mut self, left_out: &[&str]) {
        for table in self.run.report.tables.iter().filter(|table| !left_out.contains(&table.name.as_str())) {
            let part = match (length(table) > MOST_ROWS, table.columns.len() > MOST_COLUMNS) {
                (true, true) => ", first lines and columns",
                (true, false) => ", first lines",
                (false, true) => ", first columns",
                (false, false) => "",
            };
            self.page.heading(&format!("{}.csv{part}", table.name));
            self.page.table(&first_rows(table.columns.iter().take(MOST_COLUMNS), MOST_ROWS));
        }
    }

    fn convergence(&mut self, needs_heading: bool) -> io::Result<()> {
        let trace = Trace::from_table(trace_table(self.run));
        let curves = convergence_figures(&trace, self.run.subject.is_search)?;
        if needs_heading && !curves.is_empty() {
            self.page.heading("Convergence");
        }
        self.page.figures(curves.iter().filter(|(is_shown, _)| *is_shown).map(|(_, figure)| figure));
        self.figures.extend(curves.into_iter().map(|(_, figure)| figure));
        Ok(())
    }

    fn tuning(&mut self) {
        let (summary, page) = (&self.run.summary, &mut self.page);
        let chosen = summary.tuning.as_ref().map(|tuning| &tuning.chosen).filter(|chosen| !chosen.is_empty());
        if chosen.is_some() || summary.tuning_note().is_some() {
            page.heading("Tuning");
        }
        if let Some(note) = summary.tuning_note() {
            page.note(&format!("Apart from the method's steps: {note}."));
        }
        if let Some(chosen) = chosen {
            page.note("The steps that were derived, at the returned point:");
            page.code(chosen);
        }
    }
}
