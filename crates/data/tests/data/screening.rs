//! The first look at a raw table.

use bilevel_data::{Arrays, Cells, Screening, TargetKind, load, screen};
use bilevel_linalg::Random;

use crate::support::{Folder, assert_warns, refused, settings};

const ROWS: usize = 60;
type Column<'a> = (&'a str, &'a dyn Fn(usize) -> String);

/// The rows' numbers in no order.
fn scrambled(row: usize, purpose: &str) -> usize {
    let mut order = Vec::from_iter(0..ROWS);
    Random::new(1, purpose).shuffle(&mut order);
    order[row]
}

fn folder(columns: &[Column]) -> Folder {
    let line = |row: usize| Vec::from_iter(columns.iter().map(|(_, cell)| cell(row))).join(",") + "\n";
    let header = Vec::from_iter(columns.iter().map(|(name, _)| *name)).join(",");
    Folder::new().with("t.csv", header + "\n" + &String::from_iter((0..ROWS).map(line)))
}

fn look(folder: &Folder, more: &str) -> Screening {
    screen(&settings(&format!("file = 't.csv'\ntarget = 'y'\n{more}"), &folder.path("")), None).unwrap()
}

fn noise(row: usize) -> String {
    format!("{}.5", scrambled(row, "noise"))
}

#[test]
fn a_raw_table_gets_the_settings_that_make_it_load() {
    let folder = folder(&[
        ("code", &|row| format!("A{row}x")),
        ("note", &|row| format!("seen by {}", row / 3 * 2 + row % 2)),
        ("day", &|row| format!("2024-01-{:02}", 1 + row % 3)),
        ("rent", &|row| format!("${}", 100 + row % 25)),
        ("rooms", &|row| ["1", "2", "3+"][row % 3].to_owned()),
        ("band", &|row| ["18-25", "26-40"][row % 2].to_owned()),
        ("rare", &|row| if row == 7 { "1" } else { "" }.to_owned()),
        ("OrderId", &|row| (7 * row + 1000).to_string()),
        ("paid", &|row| if row == 3 { "NA".to_owned() } else { (row * row).to_string() }),
        ("y", &noise),
    ]);
    let found = look(&folder, "test = 't.csv'");
    assert_eq!(found.settings.id.as_deref(), Some("code"));
    assert_eq!(found.settings.drop, ["note", "day", "rent", "rare", "OrderId"]);
    assert_eq!((found.warnings.len(), found.rows, found.has_test), (6, ROWS, true), "{:?}", found.warnings);
    let names = load(&found.settings, 0, None).unwrap().feature_names;
    assert_eq!(names, ["rooms=1", "rooms=2", "rooms=3+", "band=18-25", "band=26-40", "paid"]);

    let kept = look(&folder, "categorical = ['note']\nid = 'OrderId'\nsplit.time = 'day'").settings;
    assert_eq!(kept.drop, ["code", "rent", "rare"]);
}

#[test]
fn a_slip_among_numbers_is_still_refused() {
    let folder =
        folder(&[("a", &|row| if row == 5 { "1O".to_owned() } else { row.to_string() }), ("y", &noise)]);
    refused(load(&look(&folder, "").settings, 0, None), "line 7, column \"a\": \"1O\" is not a number");
}

#[test]
fn doubtful_ids_are_kept_and_warned_of() {
    let found = look(
        &folder(&[
            ("serial", &|row| (500 + scrambled(row, "serial")).to_string()),
            ("patient_id", &|row| (row / 4).to_string()),
            ("y", &noise),
        ]),
        "",
    );
    assert_eq!((found.settings.id, found.settings.drop), (None, vec![]));
    assert_warns(&found.warnings, "\"serial\" counts the rows");
    assert_warns(&found.warnings, "\"patient_id\" looks like an id that several rows share");
}

#[test]
fn only_columns_that_give_the_target_away_are_named() {
    let quantity = folder(&[
        ("log", &|row| (1.0 + scrambled(row, "noise") as f64).ln().to_string()),
        ("useful", &|row| format!("{}.5", 2 * scrambled(row, "noise") + scrambled(row, "other"))),
        ("y", &noise),
    ]);
    // The file is sorted by class, and `flat` has long runs of one value.
    let classes = folder(&[
        ("flat", &|row| (row % 2).to_string()),
        ("score", &|row| format!("{}.5", row * row)),
        ("boat", &|row| if row < 25 { (row % 7).to_string() } else { String::new() }),
        ("verdict", &|row| ["won", "lost"][usize::from(row < 25)].to_owned()),
        ("useful", &|row| format!("{}.5", row + scrambled(row, "other") / 2)),
        ("y", &|row| u8::from(row < 25).to_string()),
    ]);
    assert_warns(&look(&quantity, "").warnings, "from \"log\" alone");
    assert_warns(&look(&classes, "").warnings, "from \"score\" or \"boat\" or \"verdict\" alone");
}

#[test]
fn the_kind_of_target_is_told_from_its_values() {
    let cases: [(&dyn Fn(usize) -> f64, _); 5] = [
        (&|row| [-1.0, 1.0][row % 2], TargetKind::Classes),
        (&|row| (row % 4) as f64, TargetKind::LikelyClasses),
        (&|row| (row + 1).trailing_zeros().into(), TargetKind::LikelyQuantity),
        (&|row| (row % 30) as f64, TargetKind::Quantity),
        (&|row| [0.5, 1.5][row % 2], TargetKind::Quantity),
    ];
    for (target, kind) in cases {
        let column = ("a".to_owned(), Cells::Numbers(vec![1.0; ROWS]));
        let arrays = Arrays::from_columns([column], (0..ROWS).map(target));
        assert_eq!(arrays.screen(&Default::default()).unwrap().target, kind);
    }
}
