//! A comparison's table for the terminal, Markdown and LaTeX.

use super::tables::{Overview, footnotes};
use crate::grid::{Grid, blocks};

/// Aligned blocks of columns that are about `width` letters wide at most.
pub(super) fn text(Overview { problem, grid }: &Overview, width: usize) -> String {
    let width_of = |column: usize| 2 + grid.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths = Vec::from_iter((0..grid[0].len()).map(width_of));
    let lines = |block: &Vec<usize>| -> String {
        let line = |row: &Vec<String>| {
            String::from_iter(block.iter().map(|&own| format!("{:1$}", row[own], widths[own])))
        };
        grid.iter().map(|row| format!("{}\n", line(row).trim_end())).collect()
    };
    let title = (!problem.is_empty()).then(|| format!("{problem}:\n"));
    let notes = footnotes(grid).map(|note| format!("{note}\n"));
    Vec::from_iter(title.into_iter().chain(blocks(&widths, width).iter().map(lines)).chain(notes)).join("\n")
}

pub(super) fn markdown(Overview { problem, grid }: &Overview) -> String {
    let escape = |letter: char| match letter {
        '\\' | '|' | '*' | '_' | '`' | '<' | '>' | '[' | ']' | '&' => format!("\\{letter}"),
        _ if letter.is_control() => " ".to_owned(),
        _ => letter.to_string(),
    };
    let mut lines = lines(grid, escape, ["| ", " | ", " |\n"]);
    lines.insert(1, format!("|{}\n", "---|".repeat(grid[0].len())));
    if !problem.is_empty() {
        lines.insert(0, format!("**{}**\n\n", String::from_iter(problem.chars().map(escape))));
    }
    lines.extend(footnotes(grid).map(|note| format!("\n{note}\n")));
    lines.concat()
}

pub(super) fn latex(Overview { problem, grid }: &Overview) -> String {
    let escape = |letter: char| match letter {
        '&' | '%' | '$' | '#' | '_' | '{' | '}' => format!("\\{letter}"),
        '\\' | '^' | '~' => format!("\\texttt{{\\char{}}}", u32::from(letter)),
        '<' | '>' | '|' => format!("${letter}$"),
        '[' | ']' | '*' => format!("{{{letter}}}"),
        '±' => "$\\pm$".to_owned(),
        '†' => "$^\\dagger$".to_owned(),
        '≤' => "$\\le$".to_owned(),
        _ if letter.is_control() => " ".to_owned(),
        _ => letter.to_string(),
    };
    let across = |text: &str| {
        format!(
            "\\multicolumn{{{}}}{{l}}{{{}}} \\\\\n",
            grid[0].len(),
            String::from_iter(text.chars().map(escape))
        )
    };
    let (lines, columns) = (lines(grid, escape, ["", " & ", " \\\\\n"]), "r".repeat(grid[0].len() - 2));
    format!(
        "\\begin{{tabular}}{{ll{columns}}}\n{}\\hline\n{}\\hline\n{}\\hline\n{}\\end{{tabular}}\n",
        if problem.is_empty() { String::new() } else { across(problem) },
        lines[0],
        lines[1..].concat(),
        String::from_iter(footnotes(grid).map(across)),
    )
}

fn lines(grid: &Grid, escape: impl Fn(char) -> String, [open, between, close]: [&str; 3]) -> Vec<String> {
    let cells = |row: &Vec<String>| {
        Vec::from_iter(row.iter().map(|cell| String::from_iter(cell.chars().map(&escape))))
    };
    grid.iter().map(|row| format!("{open}{}{close}", cells(row).join(between))).collect()
}
