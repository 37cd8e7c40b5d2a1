//! `bilevel list`.

use bilevel::Preset;
use bilevel::catalog::{Catalog, Page};
use bilevel::core::Feature;

use crate::exit::Exit;
use crate::text::{print, two_columns, wrap};

/// A plugin is listed under the first of these that it needs or offers.
type Groups = [(Feature, &'static str)];

const ESTIMATORS: &Groups = &[
    (Feature::Networked, "on a network"),
    (Feature::Structure, "for sparse models"),
    (Feature::SecondOrder, "second-order"),
    (Feature::Gradients, "first-order"),
    (Feature::Values, "from values alone"),
];
const DRIVERS: &Groups = &[(Feature::Copies, "on a network"), (Feature::Direction, "along a direction")];

#[derive(clap::Args)]
pub(crate) struct List {
    /// Say what each one does, and what it fits
    #[arg(long, short)]
    all: bool,
    /// Print the lists as JSON
    #[arg(long)]
    json: bool,
}

impl List {
    pub(crate) fn execute(self) -> Exit {
        let catalog = Catalog::of_registry();
        if self.json {
            return print(&serde_json::to_string_pretty(&catalog)?);
        }
        print(&if self.all { in_full(&catalog) } else { in_short(&catalog) })
    }
}

/// The names alone, which fit a screen.
fn in_short(catalog: &Catalog) -> String {
    let of_problem = |page: &Page| if page.reads_data { "from data" } else { "without data" };
    let sections = [
        format!("Problems\n{}", grouped(&catalog.problems, of_problem)),
        format!("Estimators\n{}", grouped(&catalog.estimators, |page| group(page, ESTIMATORS, "others"))),
        format!("Drivers\n{}", grouped(&catalog.drivers, |page| group(page, DRIVERS, "searches"))),
        format!("Regularizers\n{}", indented(&joined(catalog.prox.iter()))),
        format!("Presets\n{}", indented(&catalog.presets.join(", "))),
        "`bilevel list --all` says what each does, and `bilevel describe KIND` shows its settings."
            .to_owned(),
    ];
    sections.join("\n")
}

fn indented(text: &str) -> String {
    format!("  {}\n", wrap(text, 2))
}

fn group(page: &Page, groups: &Groups, otherwise: &'static str) -> &'static str {
    let has = |feature: Feature| page.needs.iter().chain(&page.offers).any(|&name| name == feature.name());
    groups.iter().find(|&&(feature, _)| has(feature)).map_or(otherwise, |&(_, title)| title)
}

/// A row for each group, the largest first.
fn grouped(pages: &[Page], group: impl Fn(&Page) -> &'static str) -> String {
    let members = |title: &'static str| Vec::from_iter(pages.iter().filter(|page| group(page) == title));
    let mut titles = Vec::from_iter(pages.iter().map(&group));
    titles.sort_by_cached_key(|&title| (std::cmp::Reverse(members(title).len()), title));
    titles.dedup();
    two_columns(titles.into_iter().map(|title| (title, joined(members(title).into_iter()))))
}

fn joined<'a>(pages: impl Iterator<Item = &'a Page>) -> String {
    let named = |page: &Page| match other_names(page) {
        Some(names) => format!("{} ({names})", page.kind),
        None => page.kind.to_owned(),
    };
    Vec::from_iter(pages.map(named)).join(", ")
}

fn other_names(page: &Page) -> Option<String> {
    Some(Vec::from_iter(page.names().skip(1)).join(", ")).filter(|names| !names.is_empty())
}

fn in_full(catalog: &Catalog) -> String {
    let presets = Preset::ALL.iter().map(|preset| (preset.name, preset.summary()));
    let sections = [
        format!("Problems\n{}", rows(&catalog.problems, "estimators")),
        format!("Estimators\n{}", rows(&catalog.estimators, "drivers")),
        format!("Drivers\n{}", rows(&catalog.drivers, "")),
        format!("Regularizers\n{}", rows(&catalog.prox, "")),
        format!("Presets\n{}", two_columns(presets)),
        "`bilevel describe KIND` shows the settings of each.".to_owned(),
    ];
    sections.join("\n")
}

fn rows(pages: &[Page], partners: &str) -> String {
    two_columns(pages.iter().map(|page| {
        let mut lines = vec![page.summary.clone()];
        lines.extend(other_names(page).map(|names| format!("Also named: {names}")));
        lines.extend((!page.fits.is_empty()).then(|| format!("Fits {partners}: {}", page.fits.join(", "))));
        (page.kind, lines.join("\n"))
    }))
}
