//! Parquet and Arrow files from pyarrow, pandas and Polars, against the same table as CSV.

use bilevel_data::{Data, DataError, load};

use crate::support::{Folder, dense, file, fixture, fixtures, gzip, refused, settings};

const CSV: &str = "key,count,ratio,price,city,sold,day,at,y
4611686018427387904,3,0.5,1.10,Oslo,true,2024-03-01,1970-01-01T01:00:01.5+01:00,a
4611686018427387905,,0.25,-0.07,,false,1969-12-31,1969-12-31T23:59:59.999Z,b
4611686018427387906,-1,,19.99,Århus,,2024-02-29,1970-01-01T00:00:01.499Z,a
4611686018427387907,4,,0,Oslo,true,2000-01-01,1970-01-01T00:00:00Z,b
";
const FILES: [&str; 11] = [
    "snappy.parquet",
    "zstd.parquet",
    "gzip.parquet",
    "lz4.parquet",
    "groups.parquet",
    "pandas.parquet",
    "polars.parquet",
    "lz4.feather",
    "zstd.feather",
    "polars.arrow",
    "stream.arrows",
];
const READING: &str = "id = 'key'\nmissing = 'mean'\n";

fn bytes(name: &str) -> Vec<u8> {
    std::fs::read(fixtures().join("arrow").join(name)).unwrap()
}

fn bare(data: Result<Data, DataError>) -> Data {
    let mut data = data.unwrap();
    (data.transform, data.warnings) = (None, Vec::new());
    data
}

#[test]
fn every_writer_and_codec_gives_the_table_of_the_csv_file() {
    for more in ["split.time = 'day'\ndrop = ['at']", "split.time = 'at'\ncategorical = ['day', 'count']"] {
        let more = format!("{READING}{more}");
        let expected = bare(file(CSV, &more));
        FILES.iter().for_each(|name| assert_eq!(bare(file(bytes(name), &more)), expected, "{name}"));
        assert_eq!(bare(file(gzip(bytes("polars.arrow")), &more)), expected);
    }
}

#[test]
fn a_model_from_one_format_reads_another() {
    let folder = Folder::new().with("t.csv", CSV);
    let text = format!("file = 'arrow/polars.parquet'\nsplit.folds = 2\n{READING}drop = ['at', 'day']");
    let data = load(&settings(&text, &fixtures()), 0, None).unwrap();
    for path in [folder.path("t.csv"), fixtures().join("arrow/zstd.feather")] {
        let rows = data.transform.as_ref().unwrap().apply(&path).unwrap();
        assert_eq!(
            (&rows.features, rows.ids.unwrap().1[3].as_str()),
            (&data.train.features, "4611686018427387907")
        );
    }
}

#[test]
fn rarer_types_are_read_or_named() {
    let data = fixture("arrow/odd.feather", "drop = ['list']").unwrap();
    assert_eq!(data.feature_names, ["half", "wait", "clock", "grade=10", "grade=20"]);
    assert_eq!(dense(&data.train.features), [[0.5, 90.0, 60.0, 1.0, 0.0], [2.0, 3600.0, 43200.0, 0.0, 1.0]]);
    refused(fixture("arrow/odd.feather", ""), "column \"list\": it has the type List");
    refused(fixture("arrow/brotli.parquet", ""), "save the file with snappy");
    refused(fixture("arrow/zstd.parquet", READING), "look like dates");
}

#[test]
fn a_damaged_file_is_refused_or_read_and_never_panics() {
    let more = format!("{READING}drop = ['at', 'day']");
    for name in ["groups.parquet", "zstd.feather", "stream.arrows"] {
        let whole = bytes(name);
        refused(file(&whole[..whole.len() - 40], &more), "damaged or cut short");
        for place in (8..whole.len()).step_by(23) {
            let mut changed = whole.clone();
            changed[place] ^= 0x81;
            file(changed, &more).ok();
        }
    }
}
