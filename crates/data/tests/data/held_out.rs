//! Splits by class, by group and by time, and splits that a program lists.

use std::collections::BTreeSet;

use bilevel_data::{Arrays, Data, DataError, DataSettings, Samples, Split, Validation};
use ndarray::Array2;
use proptest::prelude::*;

use crate::support::{Folder, assert_warns, held_out, refused, settings};

/// A file whose column `key` and target have these cells.
fn table(keys: impl IntoIterator<Item: ToString>, targets: impl IntoIterator<Item: ToString>) -> String {
    let rows = keys.into_iter().zip(targets).enumerate();
    let lines =
        rows.map(|(row, (key, y))| format!("{}.5;{};{}\n", row * row % 7, key.to_string(), y.to_string()));
    "a;key;y\n".to_owned() + &String::from_iter(lines)
}

fn load(table: &str, more: &str) -> Result<Data, DataError> {
    Folder::new().with("t.csv", table).load(&format!("file = 't.csv'\ntarget = 'y'\n{more}"))
}

fn folds(data: &Data) -> &Vec<Vec<usize>> {
    let Validation::Folds(folds) = &data.validation else { panic!("no folds") };
    folds
}

/// The file's rows in each fold, and then among the test rows.
fn sides(data: &Data) -> Vec<Vec<usize>> {
    let in_file = |fold: &Vec<usize>| fold.iter().map(|&row| data.train.source_rows[row]).collect();
    folds(data).iter().map(in_file).chain(data.test.iter().map(|test| test.source_rows.clone())).collect()
}

#[test]
fn stratified_folds_are_those_of_scikit_learn() {
    let text = table([1; 13], "baababbcaaacb".chars());
    let data = load(&text, "split = { folds = 3, stratify = true }\nshuffle = false").unwrap();
    assert_eq!(*folds(&data), [vec![0, 1, 2, 3, 7], vec![4, 5, 6, 8], vec![9, 10, 11, 12]]);
    assert_eq!(data.fold_training(0), None);
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(40))]

    #[test]
    fn every_part_has_the_classes_in_proportion(sizes in prop::collection::vec(1_usize..60, 1..5)) {
        let sizes = [sizes, vec![40]].concat();
        let classes = Vec::from_iter(sizes.iter().enumerate().flat_map(|(class, &size)| vec![class; size]));
        let data = load(&table(&classes, &classes), "split = { folds = 4, test = 0.2, stratify = true }").unwrap();
        prop_assert_eq!(sides(&data)[4].len(), (0.2 * classes.len() as f64).round() as usize);
        for (class, &size) in sizes.iter().enumerate() {
            let count = |rows: &Vec<usize>| rows.iter().filter(|&&row| classes[row] == class).count();
            let counts = Vec::from_iter(sides(&data).iter().map(count));
            prop_assert!(counts[4] < size && (counts[4] as f64 - 0.2 * size as f64).abs() < 1.7, "{counts:?}");
            prop_assert!(counts[..4].iter().all(|count| count.abs_diff(counts[0]) <= 1), "{counts:?}");
        }
    }

    #[test]
    fn no_group_is_on_two_sides(sizes in prop::collection::vec(1_usize..12, 12..40), stratify: bool) {
        let rounds = (0..12).flat_map(|round| sizes.iter().enumerate().filter(move |(_, size)| **size > round));
        let groups = Vec::from_iter(rounds.map(|(group, _)| group));
        let text = table(groups.iter().map(|group| format!("p{group}")), groups.iter().map(|group| group % 2));
        let split = format!("split = {{ folds = 3, test = 0.25, groups = 'key', stratify = {stratify} }}");
        let data = load(&text, &split).unwrap();
        prop_assert_eq!(&data.feature_names, &["a"]);
        let sides = sides(&data);
        let met = sides.iter().map(|rows| BTreeSet::from_iter(rows.iter().map(|&row| groups[row])).len());
        prop_assert_eq!((met.sum::<usize>(), sides.concat().len()), (sizes.len(), groups.len()));
        prop_assert!(sides.iter().all(|rows| !rows.is_empty() && rows.len().abs_diff(groups.len() / 4) <= 16));
    }
}

#[test]
fn groups_can_keep_a_rare_class_in_proportion() {
    let text = table((0..120).map(|row| row / 3), (0..120).map(|row| u8::from(row < 15)));
    let data = load(&text, "split = { folds = 4, test = 0.2, groups = 'key', stratify = true }").unwrap();
    for rows in sides(&data) {
        assert_eq!((rows.len(), rows.iter().filter(|&&row| row < 15).count()), (24, 3));
    }
}

#[test]
fn folds_in_time_are_those_of_scikit_learn_and_the_latest_rows_are_the_test() {
    let data = load(&table((0..14).rev(), 0..14), "split = { folds = 3, test = 3, time = 'key' }").unwrap();
    assert_eq!(sides(&data), [vec![7, 8], vec![5, 6], vec![3, 4], vec![0, 1, 2]]);
    assert!(data.has_unread_fold_training());
    for (fold, first) in [6, 4, 2].into_iter().enumerate() {
        assert_eq!(data.fold_training(fold).unwrap(), Vec::from_iter(first..11));
    }
    assert!(!data.has_unread_fold_training());
}

#[test]
fn rows_of_one_time_stay_together() {
    let data = load(&table([3, 1, 1, 2, 1, 3, 1, 2, 3, 1], 0..10), "split.time = 'key'").unwrap();
    let rows =
        [&data.train, held_out(&data), data.test.as_ref().unwrap()].map(|own: &Samples| &own.source_rows);
    assert_eq!(rows, [&vec![1, 2, 4, 6, 9], &vec![3, 7], &vec![0, 5, 8]]);
}

#[test]
fn dates_are_ordered_as_dates() {
    let split = "split = { train = 2, validation = 0.25, test = 0.25, time = 'key' }";
    // The latest comes first, and the one before it last.
    for dates in [
        ["2024-10-02", "2023-12-31", "2024-9-3", "2024-9-30"],
        ["02.10.2024", "31.12.2023", "03.09.2024", "30.09.2024"],
        ["10/2/2024", "12/31/2023", "9/3/2024", "9/30/2024"],
        ["10/2/24", "12/31/23", "9/3/24", "9/30/24"],
        ["2 Oct 2024", "31 December 2023", "3 Sep 2024", "30 Sep 2024"],
        ["Oct 2, 2024", "Dec 31, 2023", "Sep 3, 2024", "Sep 30, 2024"],
        ["Apr 2024", "Dec 2023", "Jan 2024", "Feb 2024"],
        ["2024 Q2", "2023 Q4", "2023 Q3", "2024 Q1"],
        ["2024-10", "2023-12", "2024-02", "2024-09"],
        [
            "2024-01-01T23:00:00-05:00",
            "2024-01-02T05:00:00+0900",
            "2024-01-01 09:00 UTC",
            "2024-01-02T03:59:59.5Z",
        ],
        ["1/13/2024 1:05 PM", "1/13/2024 12:30 AM", "1/13/2024 9:00 AM", "1/13/2024 12:30:10 PM"],
        ["10", "-3", "2.5", "9"],
    ] {
        let data = load(&table(dates, [1, 5, 2, 3]), split).unwrap_or_else(|error| panic!("{error}"));
        assert_eq!(
            [&held_out(&data).source_rows, &data.test.as_ref().unwrap().source_rows],
            [&[3], &[0]],
            "{dates:?}"
        );
    }
    for (dates, words) in [
        (["1/2/2024", "2/1/2024", "3/1/2024", "4/1/2024"], "no cell tells the day from the month"),
        (["2024-01-31", "2024-02-30", "2024-03-01", "2024-04-01"], "\"2024-02-30\" is no date"),
        (["2024-01-31", "28.02.2024", "2024-03-01", "2024-04-01"], "is written otherwise"),
        (["1/31/60", "1/31/75", "1/31/80", "1/31/81"], "their century is in doubt"),
    ] {
        assert_eq!(refused(load(&table(dates, [1, 5, 2, 3]), split), words).unwrap(), "split.time");
    }
}

#[test]
fn leave_one_out_has_a_word() {
    let text = table([7, 7, 8, 9, 8], [1, 5, 2, 3, 9]);
    assert_eq!(*folds(&load(&text, "split.folds = 'leave-one-out'").unwrap()), [[0], [1], [2], [3], [4]]);
    let data = load(&text, "split = { folds = 'leave-one-out', groups = 'key' }").unwrap();
    assert_eq!(*folds(&data), [vec![0, 1], vec![2, 4], vec![3]]);
    let text = "folds = \"leave-one-out\"\ngroups = \"key\"\n";
    let split: Split = toml::from_str(text).unwrap();
    assert_eq!((split.folds, toml::to_string(&split).unwrap().as_str()), (Some(Split::LEAVE_ONE_OUT), text));
}

#[test]
fn a_split_that_cannot_be_made_is_refused() {
    let text = table((0..30).map(|row| row % 3), (0..30).map(|row| f64::from(row * row) / 8.0));
    for (split, words) in [
        ("folds = 4, groups = 'key'", "3 groups cannot be shared out between 4"),
        ("folds = 3, time = 'key'", "3 different times cannot be cut into 4"),
        ("folds = 'leave-one-out', time = 'key'", "would train on later rows"),
        ("groups = 'kee'", "did you mean \"key\""),
        ("groups = 'y'", "holds the target"),
        ("time = 'key', stratify = true", "`time` alone"),
        ("stratify = true", "which are no classes"),
    ] {
        refused(load(&text, &format!("split = {{ {split} }}")), words);
    }
    let (gap, split) = (table(["a", "NA", "b", "a"], [1, 5, 2, 3]), "split = { folds = 2, groups = 'key' }");
    refused(load(&gap, split), "line 3, column \"key\" is missing");
    assert_eq!(load(&gap, &format!("{split}\nmissing = 'mean'")).unwrap().train.source_rows, [0, 2, 3]);
}

#[test]
fn a_test_file_that_shares_groups_or_times_is_warned_of() {
    let folder =
        Folder::new().with("a.csv", table([1, 2, 3, 4], [1, 5, 2, 3])).with("b.csv", table([5, 4], [1, 2]));
    for (key, words) in [("groups", "1 row of a group that also"), ("time", "1 row no later than")] {
        let text = format!("train = 'a.csv'\ntest = 'b.csv'\nsplit = {{ folds = 2, {key} = 'key' }}");
        assert_warns(&folder.load(&text).unwrap().warnings, words);
    }
}

fn listed(splits: &[(&[usize], &[usize])], settings: &DataSettings) -> Result<Data, DataError> {
    let splits = splits.iter().map(|(training, held_out)| (training.to_vec(), held_out.to_vec()));
    let targets = [1.0, if settings.missing.is_some() { f64::NAN } else { 4.0 }, 2.0, 3.0];
    Arrays::new(Array2::<f64>::eye(4), targets).splits(splits).load(settings, 0)
}

#[test]
fn listed_splits_are_plain_folds_only_if_they_partition_the_rows() {
    let none = DataSettings::default();
    let data = listed(&[(&[1, 2], &[3, 0]), (&[3, 0], &[1, 2])], &none).unwrap();
    assert_eq!((folds(&data), data.fold_training(0)), (&vec![vec![0, 3], vec![1, 2]], None));
    let data = listed(&[(&[1, 2, 3], &[0])], &none).unwrap();
    assert_eq!(data.fold_training(0).unwrap(), [1, 2, 3]);
    let data = listed(&[(&[1], &[3, 0]), (&[3, 0], &[1, 2])], &none).unwrap();
    assert_eq!([0, 1].map(|fold| data.fold_training(fold).unwrap()), [&[1][..], &[0, 3]]);
    let data = listed(&[(&[1, 2], &[3])], &settings("missing = 'drop'", ".".as_ref())).unwrap();
    assert_eq!((sides(&data), data.fold_training(0).unwrap()), (vec![vec![3]], &[1][..]));

    refused(listed(&[], &none), "the list of splits is empty");
    refused(listed(&[(&[0], &[4])], &none), "held-out row 4, but there are 4 rows");
    refused(listed(&[(&[0], &[1]), (&[], &[1])], &none), "split 1 (counting from 0) has no training rows");
    refused(listed(&[(&[0, 0], &[1])], &none), "training row 0 twice");
    refused(listed(&[(&[0, 1], &[1])], &none), "both trains on row 1 and holds it out");
    refused(listed(&[(&[0], &[1])], &settings("split.test = 0.5", ".".as_ref())), "remove `split`");
}
