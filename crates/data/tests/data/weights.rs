//! Weights act as repeated rows, and a column's units do not decide whether it is constant.

use bilevel_linalg::Random;

use crate::support::*;

#[test]
fn weighted_rows_give_the_transform_of_repeated_ones() {
    for seed in 0..40 {
        let mut random = Random::new(seed, "weights");
        let mut draw = |count: usize| {
            let mut order = Vec::from_iter(0..count);
            random.shuffle(&mut order);
            order[0]
        };
        let (mut weighted, mut repeated) = ("a,b,c,y,w\n".to_owned(), "a,b,c,y\n".to_owned());
        for row in 0..9 {
            let a = if row > 1 && draw(4) == 0 { String::new() } else { (draw(50) as f64 / 4.0).to_string() };
            let line = format!("{a},{},{},{row}", 3 * draw(3), ["p", "q", "r", "s"][draw(4)]);
            let copies = if row < 2 { 1 + draw(3) } else { draw(4) };
            weighted += &format!("{line},{}\n", copies as f64 * 0.7);
            repeated += &format!("{line}\n").repeat(copies);
        }
        let folder = Folder::new().with("weighted", weighted).with("repeated", repeated);
        let folder = folder.with("check", "a,b,c,y\n,1,p,0\n2.5,7,q,1\n-3,0,r,2\n");
        for more in [
            "scale = 'standard'\nmissing = 'mean'",
            "scale = 'unit-range'\nmissing = 'median'\npolynomial = 2",
            "scale = 'standard'\nmissing = 'drop'",
        ] {
            let load = |source: &str| {
                folder.load(&format!("{source}\nvalidation = 'check'\ntarget = 'y'\n{more}")).unwrap()
            };
            let (one, other) = (load("train = 'weighted'\nweights = 'w'"), load("train = 'repeated'"));
            assert_eq!(one.feature_names, other.feature_names);
            assert_close(&dense(&held_out(&one).features), &dense(&held_out(&other).features));
        }
    }
}

#[test]
fn only_rounding_counts_as_constant() {
    let content = "share,large,tiny,seconds,micros,y\n\
                   0.9999999999999992,1.000000000000001e20,1e-14,1700000000,1700000000000000,1\n\
                   1.0000000000000009,1e20,3e-14,1700000002,1700000000000002,2\n";
    for scale in ["standard", "unit-range"] {
        let data = file(content, &format!("scale = '{scale}'")).unwrap();
        let rows = dense(&data.train.features);
        assert_eq!([&rows[0][..2], &rows[1][..2]], [[0.0; 2]; 2]);
        assert_close(&rows, &vec![vec![0.0, 0.0, -1.0, -1.0, -1.0], vec![0.0, 0.0, 1.0, 1.0, 1.0]]);
        assert_warns(&data.warnings, "took \"share\", \"large\" for constant");
    }
}

#[test]
fn a_later_file_in_any_format_may_lack_the_weights() {
    for later in ["a,y\n5,6\n", "5,6\n", "6 1:5\n"] {
        let folder = Folder::new().with("train", "a,W,y\n1,2,3\n2,1,4\n").with("later", later);
        let data = folder.load("train = 'train'\nvalidation = 'later'\nweights = 'w'").unwrap();
        assert_eq!(
            (dense(&held_out(&data).features), &held_out(&data).targets),
            (vec![vec![5.0]], &vec![6.0])
        );
        assert_warns(&data.warnings, "no weights \"W\"");
    }
}
