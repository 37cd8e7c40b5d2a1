use bilevel_data::convert;

use crate::support::*;

#[test]
fn arrays_written_by_h5py_are_read() {
    assert_every_type_is_read("arrays.h5");
    for (name, more) in [
        ("arrays.h5", "features = '/deep/er/X'"),
        ("arrays.h5", "features = 'lzf'"),
        ("arrays.h5", "features = 'long'"),
        ("matlab.mat", ""),
    ] {
        let train = fixture(name, more).unwrap().train;
        assert_eq!((dense(&train.features), train.targets), (features(), TARGETS.to_vec()), "{name} {more}");
    }
    assert_eq!(
        fixture("arrays.h5", "target = 'bytes'").unwrap().class_names.unwrap(),
        ["fig", "pear", "äpple"]
    );
}

#[test]
fn unusable_arrays_are_refused() {
    for (array, words) in [
        ("unwritten", "never written"),
        ("vast", "GB"),
        ("hollow", "only in small part"),
        ("complex", "plain array"),
    ] {
        refused(fixture("arrays.h5", &format!("features = '{array}'")), words);
    }
    refused(file(&std::fs::read(fixtures().join("arrays.h5")).unwrap()[..3000], ""), "cut short");
}

#[test]
fn a_converted_file_loads_as_its_source_does() {
    let folder = Folder::new()
        .with("table", "a,city,w,kind\n0.1,Oslo,1,dog\n0.7,Lyón,2,cat\n")
        .with("sparse", "1 9:0.5\n2\n3 1:1 2:2\n")
        .with("own", std::fs::read(fixtures().join("keras.npz")).unwrap());
    for (name, reading, rereading) in [
        ("table", "target = 'kind'\nweights = 'w'", "weights = 'weights'"),
        ("sparse", "", ""),
        ("own", "", ""),
    ] {
        let text = format!("file = '{name}'\n{WHOLE}{reading}");
        convert(&settings(&text, &folder.path("")), None, &folder.path("out.h5")).unwrap();
        let (source, copy) = (
            folder.load(&text).unwrap(),
            folder.load(&format!("file = 'out.h5'\n{WHOLE}{rereading}")).unwrap(),
        );
        assert_eq!(
            (source.train, source.test, source.class_names),
            (copy.train, copy.test, copy.class_names)
        );
        assert_eq!(source.feature_names, copy.feature_names);
    }
    refused(
        convert(&settings("name = 'iris'", &folder.path("")), None, &folder.path("no/out.h5")),
        "cannot be written",
    );
}

#[test]
fn the_first_format_of_converted_files_still_loads() {
    let data = fixture("converted-1.h5", "").unwrap();
    assert_eq!((dense(&data.train.features), data.train.targets), (features(), TARGETS.to_vec()));
    assert_eq!(data.feature_names, ["a", "b", "c", "d"]);
}

#[test]
fn links_enums_virtual_arrays_and_sparse_groups_are_read_as_h5py_reads_them() {
    let read = |more: &str| fixture("linked.h5", more);
    for name in ["v1/X", "latest/X", "virtual", "rows"] {
        let train = read(&format!("features = '{name}'")).unwrap().train;
        assert_eq!((dense(&train.features), train.targets), (features(), TARGETS.to_vec()), "{name}");
    }
    assert_eq!(dense(&read("features = 'square'\ntarget = 'four'").unwrap().train.features), features()[..4]);
    assert_eq!(
        read("features = 'rows'\ntarget = 'enum'").unwrap().train.targets,
        [0.0, 0.0, 1.0, 0.0, 1.0, 1.0]
    );
    refused(read("features = 'orphan'"), "\"gone.h5\" is gone");
    refused(read("features = 'shapeless'"), "\"shape\" is missing");
    let zeros = settings("file = 'linked.h5'\nfeatures = 'zeros'\ntarget = 'x0'", &fixtures());
    assert_eq!(bilevel_data::inspect(&zeros, None).unwrap().rows, 10_000);
}
