//! `bilevel reference`: every page of `bilevel describe`, as Markdown.

use bilevel::catalog::{Catalog, Page};

use crate::describe::{description, facts, settings};
use crate::exit::Exit;
use crate::text::print;

const PREFACE: &str = "# Reference

Every plugin and setting. `just reference` makes this page from the registry, and `bilevel describe KIND` prints a part of it.
`few-shot` and `architecture-search` need a build with `--features neural`.
";

pub(crate) fn execute() -> Exit {
    let Catalog { problems, estimators, drivers, prox, .. } = Catalog::of_registry();
    let parts = [
        ("Tables", Catalog::tables()),
        ("Problems", problems),
        ("Estimators", estimators),
        ("Drivers", drivers),
        ("Regularizers", prox),
    ];
    let mut text = PREFACE.to_owned();
    for (heading, pages) in parts {
        text += &format!("\n## {heading}\n");
        text.extend(pages.iter().map(markdown));
    }
    print(&text)
}

fn markdown(page: &Page) -> String {
    let mut text = format!("\n### `{}`\n\n{}\n", page.kind, description(&page.schema));
    let lines: String = facts(page)
        .filter(|(_, fact)| !fact.is_empty())
        .map(|(name, fact)| format!("- {name}: {}\n", fact.replace('\n', ", ")))
        .collect();
    if !lines.is_empty() {
        text += &format!("\n{lines}");
    }
    let row = |(key, help): (&String, String)| {
        format!("| `{key}` | {} |\n", help.replace('|', "\\|").replace('\n', "<br>"))
    };
    let rows: String = settings(page).map(row).collect();
    if !rows.is_empty() {
        text += &format!("\n| Key | Meaning |\n|---|---|\n{rows}");
    }
    text
}
