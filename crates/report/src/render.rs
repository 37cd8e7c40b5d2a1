//! A finished run, for people to read.

use crate::Finished;
use crate::run_page::run_page;
use crate::run_text::run_text;

impl Finished {
    /// The whole of report.html: one page with its figures, which loads nothing and runs no script.
    pub fn html(&self) -> String {
        run_page(self).expect("memory takes every write").0
    }

    /// The result as `bilevel run` prints it, without the warnings.
    pub fn text(&self) -> String {
        run_text(self)
    }
}
