//! One self-contained HTML file. Every text goes in through here, and is escaped.

use crate::figure::Figure;
use crate::grid::blocks;
use crate::label::{is_harmless, label};

/// The letters that fit across a window 1,024 pixels wide.
const TABLE_LETTERS: usize = 126;
/// A longer cell may be broken into lines.
const LONGEST_UNBROKEN: usize = 24;
/// A longer one is cut.
const LONGEST_CELL: usize = 200;
const LONGEST_WARNING: usize = 1000;
const MOST_WARNINGS: usize = 5;

pub(crate) struct Page(String);

fn escape(text: &str) -> String {
    let text = text.replace(|letter| !is_harmless(letter) && letter != '\n', "");
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

impl Page {
    pub(crate) fn new(title: &str) -> Self {
        let (title, style) = (escape(title), include_str!("page.css"));
        Self(format!(
            "<!doctype html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n<link rel=\"icon\" href=\"data:,\">\n\
             <title>{title}</title>\n<style>\n{style}</style>\n<h1>{title}</h1>\n"
        ))
    }

    pub(crate) fn heading(&mut self, text: &str) {
        self.0 += &format!("<h2>{}</h2>\n", escape(text));
    }

    pub(crate) fn subheading(&mut self, text: &str) {
        self.0 += &format!("<h3>{}</h3>\n", escape(text));
    }

    pub(crate) fn lead(&mut self, text: &str) {
        self.0 += &format!("<p class=\"lead\">{}</p>\n", escape(text));
    }

    pub(crate) fn note(&mut self, text: &str) {
        self.0 += &format!("<p class=\"note\">{}</p>\n", escape(text));
    }

    pub(crate) fn warning(&mut self, text: &str) {
        self.0 += &format!("<p class=\"warning\">{}</p>\n", escape(text));
    }

    /// One box for them all. Those of reading the data come first and can be many, so the last few stay in view.
    pub(crate) fn warnings(&mut self, all: &[String]) {
        let (early, late) =
            all.split_at(if all.len() > MOST_WARNINGS { all.len() + 1 - MOST_WARNINGS } else { 0 });
        let lines = |texts: &[String]| -> String {
            texts.iter().map(|text| format!("<p>{}</p>\n", escape(&label(text, LONGEST_WARNING)))).collect()
        };
        if all.is_empty() {
            return;
        }
        self.0 += &format!("<div class=\"warning\">\n{}", lines(late));
        if !early.is_empty() {
            self.0 +=
                &format!("<details><summary>{} more</summary>\n{}</details>\n", early.len(), lines(early));
        }
        self.0 += "</div>\n";
    }

    pub(crate) fn code(&mut self, text: &str) {
        self.0 += &format!("<pre>{}</pre>\n", escape(text));
    }

    /// Code that is shown on request.
    pub(crate) fn folded(&mut self, heading: &str, code: &str) {
        self.0 += &format!("<details><summary>{}</summary>\n", escape(heading));
        self.code(code);
        self.0 += "</details>\n";
    }

    /// A table with figures to its right, or under it in a narrow window.
    pub(crate) fn beside(&mut self, rows: &[Vec<String>], figures: &[Figure]) {
        self.0 += "<div class=\"beside\"><div>\n";
        self.table(rows);
        self.0 += "</div><div>\n";
        figures.iter().for_each(|figure| self.figure(figure));
        self.0 += "</div></div>\n";
    }

    /// A table whose first row is its headings. A wide one comes in several parts.
    pub(crate) fn table(&mut self, rows: &[Vec<String>]) {
        let width_of = |column: usize| {
            let heading = rows[0][column].split(' ').map(|word| word.chars().count());
            let cells = rows[1..].iter().map(|row| row[column].chars().count());
            3 + heading.chain(cells).max().unwrap_or(0).min(LONGEST_UNBROKEN)
        };
        for block in blocks(&Vec::from_iter((0..rows[0].len()).map(width_of)), TABLE_LETTERS) {
            self.0 += "<div class=\"scroll\"><table>\n";
            for (index, row) in rows.iter().enumerate() {
                let tag = if index == 0 { "th" } else { "td" };
                let cell = |&column: &usize| {
                    let class =
                        if row[column].chars().count() > LONGEST_UNBROKEN { " class=\"long\"" } else { "" };
                    format!("<{tag}{class}>{}</{tag}>", escape(&label(&row[column], LONGEST_CELL)))
                };
                self.0 += &format!("<tr>{}</tr>\n", String::from_iter(block.iter().map(cell)));
            }
            self.0 += "</table></div>\n";
        }
    }

    pub(crate) fn figures<'a>(&mut self, figures: impl IntoIterator<Item = &'a Figure>) {
        self.0 += "<div class=\"figures\">\n";
        figures.into_iter().for_each(|figure| self.figure(figure));
        self.0 += "</div>\n";
    }

    fn figure(&mut self, Figure { caption, svg, .. }: &Figure) {
        self.0 += &format!("<figure>{svg}<figcaption>{}</figcaption></figure>\n", escape(caption));
    }

    pub(crate) fn finish(self) -> String {
        self.0 + "</html>\n"
    }
}
