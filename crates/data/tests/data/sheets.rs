use std::io::Read;

use bilevel_data::{decode_text, inspect};

use crate::support::*;

const CLEAN: &str = "size,weight,price\n1.5,1200.25,3\n-2,950,4\n0.125,3400,8\n";
const PRICE: &str = "target = 'price'\n";

#[track_caller]
fn assert_reads_as_clean(content: impl AsRef<[u8]>, more: &str) -> Vec<String> {
    let shown = String::from_utf8_lossy(content.as_ref()).into_owned();
    let data = file(content, more).unwrap_or_else(|error| panic!("{shown:?}: {error}"));
    assert_eq!(dense(&data.train.features), [[1.5, 1200.25], [-2.0, 950.0], [0.125, 3400.0]], "{shown:?}");
    assert_eq!(data.train.targets, [3.0, 4.0, 8.0], "{shown:?}");
    data.warnings
}

fn each_line(change: impl Fn(usize, &str) -> String) -> String {
    CLEAN.lines().enumerate().map(|(index, line)| change(index, line) + "\n").collect()
}

#[test]
fn harmless_differences_change_nothing_and_warn_of_nothing() {
    let german = CLEAN.replace(',', ";").replace('.', ",");
    for content in [
        CLEAN.to_owned(),
        CLEAN.to_uppercase(),
        CLEAN.trim_end().to_owned(),
        format!("\u{feff}{CLEAN}\n ,,\n\u{1a}"),
        format!("sep=;\n{german}"),
        format!("```csv\n{CLEAN}```"),
        format!("# made by a script\n# {CLEAN}"),
        format!("# made by a script\n{CLEAN}"),
        CLEAN.replace(',', ";"),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', "|"),
        CLEAN.replace(',', "   "),
        CLEAN.replace(',', " , "),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace('\n', "\n\n"),
        CLEAN.replace('\n', ",,\n"),
        CLEAN.replace("1200.25", "\"1,200.25\""),
        CLEAN.replace("1200.25", "1.20025E+3").replace("-2", "\u{2212}２"),
        german.replace("1200", "1.200"),
        german.replace("1200", "1\u{a0}200"),
        german.replace(';', "\t"),
        each_line(|_, line| format!("\"{}\"", line.replace(',', "\", \"").replace('.', ","))),
        german,
    ] {
        assert_eq!(assert_reads_as_clean(&content, PRICE), [""; 0], "{content:?}");
    }
}

#[test]
fn encodings_and_compression_change_nothing() {
    let units = || format!("\u{feff}{CLEAN}").encode_utf16().collect::<Vec<_>>();
    let little: Vec<u8> = units().into_iter().flat_map(u16::to_le_bytes).collect();
    let big: Vec<u8> = units().into_iter().flat_map(u16::to_be_bytes).collect();
    let mut bzipped = Vec::new();
    bzip2::read::BzEncoder::new(CLEAN.as_bytes(), bzip2::Compression::fast())
        .read_to_end(&mut bzipped)
        .unwrap();
    for content in [gzip(&little), little[2..].to_vec(), little, big, bzipped] {
        assert_reads_as_clean(content, PRICE);
    }
    refused(file(&gzip(CLEAN)[..40], PRICE), "file");

    let with_name = |name: &[u8]| [name, &CLEAN.as_bytes()[4..]].concat();
    let western = file(with_name(b"Gr\xf6\xdfe"), PRICE).unwrap();
    assert_eq!(western.feature_names[0], "Größe");
    assert_warns(&western.warnings, "`encoding`");
    let russian = file(with_name(b"\xe2\xe5\xf1"), &format!("{PRICE}encoding = 'cp1251'")).unwrap();
    assert_eq!(russian.feature_names[0], "вес");
}

#[test]
fn what_is_left_out_is_reported() {
    let indexed = |name: &str| {
        each_line(|index, line| if index == 0 { format!("{name}{line}") } else { format!("{index},{line}") })
    };
    for (content, warning) in [
        (format!("Sales, by size\n\n{CLEAN}"), "skipped 1 line"),
        (format!("Sales,,\nRows,3,\n,,\n{CLEAN}"), "skipped 2 lines"),
        (format!("Shape,Shape,Money\n{CLEAN}"), "skipped 1 line"),
        (indexed(","), "index"),
        (indexed("Unnamed: 0,"), "index"),
        (indexed(""), "index"),
        (indexed("ID,"), "numbers the rows"),
        (each_line(|index, line| format!("{line},{}", if index == 0 { "note" } else { "" })), "no values"),
    ] {
        assert_warns(&assert_reads_as_clean(content, PRICE), warning);
    }
    assert_warns(&assert_reads_as_clean(CLEAN.replace("price", "Label"), ""), "for the target");
}

#[test]
fn a_header_is_told_from_data() {
    let body = CLEAN.split_once('\n').unwrap().1;
    assert_reads_as_clean(body, "target = 'column3'");
    assert_reads_as_clean(format!("Sales\n{body}"), "target = 'column3'");
    assert_reads_as_clean(format!("0,1,2\n{body}"), "target = '2'");
    assert_reads_as_clean(format!("2019,2020,price\n{body}"), PRICE);
    assert_reads_as_clean(format!("2019,2020,2021\n{body}"), "target = '2021'\nheader = true");
    assert_reads_as_clean(format!("# size,weight,price\n{body}"), &format!("{PRICE}header = true"));
    refused(file(body, PRICE), "no header was found");
    refused(file(format!("oops,1,2\n{body}"), "target = 'column3'"), "line 1, column \"column1\"");
    refused(file(format!("oops,1,2\n{body}"), ""), "`header`");
    refused(file(format!(",1.5,2\n{body}"), "target = 'column3'"), "line 1, column \"column1\" is missing");
}

#[test]
fn doubts_are_refused_with_the_setting_that_settles_them() {
    for (content, words, fix) in [
        (format!("{CLEAN}-0.375,5550.25,15\nTotal,1,1\n"), "line 6, column \"size\"", "skip_lines = [5, 6]"),
        (CLEAN.replace("price\n", "price\nm,kg,EUR\n"), "`skip_lines`", "skip_lines = [2]"),
        (CLEAN.replace("price\n", "price\r\r7,7\r"), "line 3 has 2 cells", "skip_lines = [3]"),
        (format!("{CLEAN}7,NA,7"), "line 5, column \"weight\" is missing", "missing = 'drop'"),
        (format!("{CLEAN}7,#DIV/0!,7"), "is missing", "missing = 'drop'"),
        (format!("{CLEAN}7,7,"), "column \"price\" is missing", "missing = 'mean'"),
        (
            each_line(|i, line| format!("{line},{}", ["day", "2024-01-02"][i.min(1)])),
            "dates",
            "drop = ['Day']",
        ),
    ] {
        refused(file(&content, PRICE), words);
        assert_reads_as_clean(content, &format!("{PRICE}{fix}"));
    }
    for (content, mark, value) in [("1,234", ",", 1.234), ("1,234", ".", 1234.0), ("1.234", ",", 1234.0)] {
        let content = format!("a;y\n950;1\n{content};2\n");
        assert_eq!(refused(file(&content, ""), "line 3").unwrap(), "decimal");
        assert_eq!(
            dense(&file(&content, &format!("decimal = '{mark}'")).unwrap().train.features)[1],
            [value]
        );
    }
}

#[test]
fn faults_are_refused_with_their_place() {
    for (content, words) in [
        (CLEAN.replace("950", "inf"), "line 3, column \"weight\" holds inf"),
        (CLEAN.replace("950", "1e999"), "holds inf"),
        (CLEAN.replace("950", "about 950"), "line 3, column \"weight\": \"about 950\""),
        (CLEAN.replace("950", "\"9,5\""), "decimal mark"),
        (CLEAN.replace("950", "\"950"), "line 3: a quote"),
        (CLEAN.replace('.', ","), "line 2 has 5 cells"),
        (CLEAN.replace("weight", "size"), "two columns"),
        (CLEAN.replace("price", "prize"), "did you mean \"prize\""),
        ("a,price\n1,$3\n2,$4\n".to_owned(), "unit"),
        ("a,price\nOslo,3\noslo,4\n".to_owned(), "spell them alike"),
        ("a,price\nOslo,3\nLyon,4\nTotal,7\n".to_owned(), "totals"),
        ("a,price\n1,3\n2,4\n3,5\n4,6\n10,18\n".to_owned(), "totals"),
        ((0..30).fold("name,price\n".to_owned(), |text, i| text + &format!("n{i},{i}\n")), "names or notes"),
        ("a,price\n".to_owned(), "no rows"),
        ("price\n1\n2\n".to_owned(), "no column is left"),
    ] {
        refused(file(content, PRICE), words);
    }
    assert_eq!(refused(file(CLEAN, ""), "\"size\", \"weight\", \"price\"").unwrap(), "target");
    refused(file(CLEAN, "target = 'price'\nweights = 'size'"), "line 3, column \"size\" holds -2");
}

#[test]
fn evidence_far_down_a_file_counts() {
    let content = format!("a;b;y\n{}1.234;7;1\n2,5;7;1\n", "1;;0\n".repeat(3000));
    let data = file(content, "missing = 'drop'").unwrap();
    assert_eq!(dense(&data.train.features), [[1234.0, 7.0], [2.5, 7.0]]);
    assert_eq!(data.train.source_rows, [3000, 3001]);
    assert_warns(&data.warnings, "thousands");
}

#[test]
fn text_is_one_hot_encoded_and_classes_are_numbered_alike_in_every_file() {
    let folder = Folder::new()
        .with("train", "city,zip,w,kind\n\"Oslo, \"\"N\"\"\",10,1,dog\nLyo\u{301}n,20,2,cat\nLyón,10,0,dog\n")
        .with("validation", "KIND,w,more,zip,city\nant,3,x,20,Graz\ndog,4,y,10,Lyón\n");
    let text =
        "train = 'train'\nvalidation = 'validation'\ntarget = 'kind'\nweights = 'w'\ncategorical = ['zip']";
    let data = folder.load(text).unwrap();
    assert_eq!(data.feature_names, ["city=Lyón", "city=Oslo, \"N\"", "zip=10", "zip=20"]);
    assert_eq!(
        dense(&data.train.features),
        [[0.0, 1.0, 1.0, 0.0], [1.0, 0.0, 0.0, 1.0], [1.0, 0.0, 1.0, 0.0]]
    );
    assert_eq!(dense(&held_out(&data).features), [[0.0, 0.0, 0.0, 1.0], [1.0, 0.0, 1.0, 0.0]]);
    assert_eq!(data.class_names.as_ref().unwrap(), &["ant", "cat", "dog"]);
    assert_eq!(
        (&data.train.targets[..], &held_out(&data).targets[..]),
        (&[2.0, 1.0, 2.0][..], &[0.0, 2.0][..])
    );
    assert_eq!(held_out(&data).weights.as_ref().unwrap(), &[3.0, 4.0]);
    assert_warns(&data.warnings, "\"Graz\"");
}

#[test]
fn a_workbook_reads_as_a_table_does() {
    let data = fixture("book.xlsx", "target = 'price'\ndrop = ['day']").unwrap();
    assert_eq!((dense(&data.train.features), data.train.targets), (features(), TARGETS.to_vec()));
    assert_eq!(data.feature_names, ["a", "b", "c", "d"]);
    assert_warns(&data.warnings, "read only the sheet");
    refused(fixture("book.xlsx", "target = 'e'"), "`sheet` can name \"Gaps\"");
    refused(fixture("book.xlsx", PRICE), "\"2024-01-01\"");
    refused(fixture("book.xlsx", "target = 'price'\nsheet = 'gaps'"), "line 3, column \"a\" is missing");
    let gaps = fixture("book.xlsx", "target = 'price'\nsheet = 'Gaps'\nmissing = 'drop'").unwrap();
    assert_eq!(dense(&gaps.train.features), [[0.1], [1.0 / 3.0]]);
}

#[test]
fn an_inspection_of_a_file_for_each_node_shows_the_first() {
    let folder = Folder::new().with("part-0", "a,b\n1,2\n3,4\n").with("part-1", "a,b\n5,6\n");
    let found = inspect(&settings("file = 'part-{node}'", &folder.path("")), None).unwrap();
    assert!(found.rows == 2 && found.source.ends_with("part-0"), "{found:?}");
}

#[test]
fn an_inspection_needs_no_target_and_lists_the_guesses() {
    let folder = Folder::new().with("file", "a;b\n1,5;u\n;v\n-2;u\n");
    let found = inspect(&settings("file = 'file'", &folder.path("")), None).unwrap();
    assert_eq!((found.rows, found.target), (3, None));
    assert_eq!((found.columns[0].range, found.columns[0].missing), (Some((-2.0, 1.5)), 1));
    assert_eq!(
        found.guesses,
        ["cells are separated by ';'", "line 1 is the header", "the decimal mark is ','"]
    );
}

#[test]
fn a_config_is_decoded_or_refused() {
    let utf16: Vec<u8> = "\u{feff}a = 'é'\r\nb = 1\r".encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [&utf16, "\u{feff}a = 'é'\r\nb = 1\n".as_bytes()] {
        assert_eq!(decode_text(bytes).unwrap(), "a = 'é'\nb = 1\n");
    }
    refused(decode_text(b"b = 1\na = '\xe9'"), "line 2 is not valid UTF-8");
}
