use std::io::{Cursor, Write};

use crate::support::*;

#[test]
fn npz_arrays_of_every_type_and_order_are_read() {
    assert_every_type_is_read("arrays.npz");
    for more in [
        "features = 'fortran'",
        "features = 'images'",
        "features = 'turned'\ntranspose = true",
        "target = 'column'",
    ] {
        let train = fixture("arrays.npz", more).unwrap().train;
        assert_eq!((dense(&train.features), train.targets), (features(), TARGETS.to_vec()), "{more}");
    }
    assert_eq!(fixture("arrays.npz", "weights = 'column'").unwrap().train.weights.unwrap(), TARGETS);
}

#[test]
fn unusable_arrays_are_refused() {
    for (more, words) in [
        ("features = 'turned'", "transpose = true"),
        ("features = 'gaps'", "row 1 (counting from 0), column \"x0\" is missing"),
        ("features = 'infinite'\nmissing = 'drop'", "holds inf"),
        ("features = 'complex'", "astype(float)"),
        ("features = 'objects'", "pickled"),
        ("features = 'words'", "text"),
        ("features = 'fortan'", "did you mean \"fortran\""),
        ("target = 'X'", "one value a row"),
        ("target = 'z'", "no array \"z\""),
        ("categorical = ['x0']", "only for CSV"),
    ] {
        refused(fixture("arrays.npz", more), words);
    }
    assert_eq!(refused(fixture("absent.npz", ""), "no such file").unwrap(), "file");
    refused(fixture(".", ""), "folder");
}

#[test]
fn a_file_keeps_its_own_test_arrays() {
    let data = fixture("keras.npz", "").unwrap();
    assert_eq!(data.train.targets, TARGETS[..4]);
    assert_eq!(dense(&data.test.unwrap().features), features()[4..]);
}

#[test]
fn an_npy_matrix_takes_its_target_from_a_file_or_a_column() {
    for more in ["", "target = 'y.npy'"] {
        assert_eq!(fixture("X.npy", more).unwrap().train.targets, TARGETS);
    }
    let data = fixture("X.npy", "target = 'x0'").unwrap();
    assert_eq!(data.feature_names, ["x1", "x2", "x3"]);
    assert_eq!(data.train.targets, [0.0, 7.0, 3.0, 10.0, 6.0, 2.0]);
}

#[test]
fn idx_files_are_read_with_or_without_gzip() {
    let (images, labels) = (idx(8, &[2, 1, 2], &[0, 255, 3, 4]), idx(0x0b, &[2], &[255, 254, 1, 0]));
    for (images, labels) in [(gzip(&images), gzip(&labels)), (images, labels)] {
        let folder = Folder::new().with("images-idx3", images).with("labels-idx1", labels);
        let train = folder.load(&format!("file = 'images-idx3'\n{WHOLE}")).unwrap().train;
        assert_eq!(dense(&train.features), [[0.0, 255.0], [3.0, 4.0]]);
        assert_eq!(train.targets, [-2.0, 256.0]);
    }
}

#[test]
fn impossible_sizes_are_refused_from_the_header() {
    let vast = idx(8, &[u32::MAX, u32::MAX, u32::MAX], &[1, 2]);
    refused(file(gzip(&vast), ""), "header claims");
    refused(file(vast, ""), "header claims");
    refused(file(idx(8, &[0, u32::MAX, u32::MAX], &[]), ""), "header claims");
    refused(file(idx(8, &[2, 2], &[1, 2, 3]), ""), "cut short");
    refused(file(idx(8, &[2, 2], &[1, 2, 3, 4, 5]), ""), "more data");
    let header = "{'descr': '<f8', 'fortran_order': False, 'shape': (4000000000, 4000000000), }";
    refused(file(npy(header, &[0; 8]), ""), "header claims");
    refused(file(b"\x93NUMPY\x02\x00\xff\xff\xff\xff", ""), "limit");
}

#[test]
fn compression_bombs_are_refused() {
    // Members may be joined, so one compressed mebibyte makes a bomb of any size.
    refused(file(gzip(vec![b'1'; 1 << 20]).repeat(300), ""), "longer than the limit");
    for member in ["X.npy", "xl/workbook.xml"] {
        let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
        archive.start_file(member, zip::write::SimpleFileOptions::default()).unwrap();
        archive.write_all(&[0; 1000]).unwrap();
        let mut bytes = archive.finish().unwrap().into_inner();
        let entry = bytes.windows(4).position(|magic| magic == b"PK\x01\x02").unwrap();
        bytes[entry + 24..entry + 28].copy_from_slice(&4_000_000_000_u32.to_le_bytes());
        refused(file(bytes, ""), "bomb");
    }
}

#[test]
fn a_damaged_archive_is_noticed() {
    let mut bytes = std::fs::read(fixtures().join("keras.npz")).unwrap();
    refused(file(&bytes[..500], ""), "cut short");
    bytes[250] ^= 1;
    refused(file(bytes, ""), "damaged");
}

#[test]
fn other_formats_are_named() {
    refused(file(b"FEA1\0\0\0\0", ""), "Feather");
    refused(file(b"\xd0\xcf\x11\xe0\xa1", ""), "Excel");
    refused(file("<!DOCTYPE html><html>", ""), "web page");
    refused(file([1; 400], ""), "binary");
    refused(file("", ""), "empty");
    #[cfg(not(feature = "hdf5"))]
    refused(fixture("arrays.h5", ""), "--features hdf5");
}

#[test]
fn an_array_that_fits_in_memory_may_be_compressed_by_any_ratio() {
    let header = "{'descr': '<f8', 'fortran_order': False, 'shape': (9000, 1000), }";
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    archive.start_file("X.npy", zip::write::SimpleFileOptions::default()).unwrap();
    archive.write_all(&npy(header, &vec![0; 72_000_000])).unwrap();
    let bytes = archive.finish().unwrap().into_inner();
    assert!(bytes.len() < 72_000_000 / 500);
    assert_eq!(file(bytes, "target = 'x0'").unwrap().train.targets.len(), 9000);
}

#[test]
fn scipys_sparse_files_are_read_in_each_layout() {
    for name in ["csr.npz", "csc.npz", "coo.npz"] {
        let train = fixture(name, "target = 'y.npy'").unwrap().train;
        assert_eq!((dense(&train.features), train.targets), (features(), TARGETS.to_vec()), "{name}");
        refused(fixture(name, "target = 'y.npy'\ntranspose = true"), "the features have 4 rows");
    }
    refused(fixture("dia.npz", "target = 'y.npy'"), ".tocsr()");
    refused(fixture("csr.npz", "features = 'data'\ntarget = 'indices'"), "part of a sparse matrix");
}

#[test]
fn test_arrays_are_predicted_against_their_own_targets() {
    let transform = fixture("keras.npz", "").unwrap().transform.unwrap();
    let path = fixtures().join("keras.npz");
    assert_warns(&transform.apply(&path).unwrap().warnings, "and not \"X_test\"");
    let rows = transform.apply_with(&path, &settings("features = 'X_test'", &fixtures())).unwrap();
    assert_eq!(rows.targets.unwrap(), TARGETS[4..]);
}
