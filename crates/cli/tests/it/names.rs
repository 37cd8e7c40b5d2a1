//! Every kind and alias, in the commands that show names.

use std::path::Path;

use crate::bilevel;

#[test]
fn the_list_fits_a_screen_and_every_name_is_listed_described_and_completed() {
    let here = Path::new(".");
    let (listed, short) = (bilevel(here, &["list", "--json"]).json(), bilevel(here, &["list"]).stdout);
    assert!(short.lines().count() <= 40 && short.lines().all(|line| line.len() <= 100), "{short}");
    let (script, reference) =
        (bilevel(here, &["completions", "bash"]).stdout, bilevel(here, &["reference"]).stdout);
    let has =
        |text: &str, name: &str| text.split([' ', ',', '(', ')', '\n', '"', '`']).any(|word| word == name);
    for family in ["problems", "estimators", "drivers", "prox"] {
        for plugin in listed[family].as_array().unwrap() {
            let kind = plugin["kind"].as_str().unwrap();
            assert!(has(&short, kind) && has(&script, kind), "{kind}");
            for alias in plugin["aliases"].as_array().unwrap() {
                let name = alias["name"].as_str().unwrap();
                assert!(has(&short, name) && has(&script, name) && has(&reference, name), "{name}");
                let help = bilevel(here, &["describe", name]).stdout;
                assert!(help.contains(&format!("kind = \"{name}\"")) && has(&help, kind), "{help}");
            }
        }
    }
}
