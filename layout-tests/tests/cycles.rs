//! No crate of the workspace has an import cycle among its modules.

use std::fmt::Write;
use std::fs;
use std::path::Path;

use bilevel_layout::cycles;

#[test]
fn no_crate_has_an_import_cycle() {
    let crates = Path::new(env!("CARGO_MANIFEST_DIR")).with_file_name("crates");
    let read = |file: &Path| fs::read_to_string(crates.join(file)).ok();
    let (mut found, mut checked) = (String::new(), 0);
    for name in fs::read_dir(&crates).unwrap().map(|entry| entry.unwrap().file_name()) {
        let roots = ["src/lib.rs", "src/main.rs"].map(|root| Path::new(&name).join(root));
        for root in roots.iter().filter(|root| crates.join(root).exists()) {
            checked += 1;
            for cycle in cycles(root, &read) {
                writeln!(found, "\n{} files import each other:", cycle.len()).unwrap();
                for (file, imports) in &cycle {
                    for (other, name) in imports {
                        writeln!(found, "  {} -> {} ({name})", file.display(), other.display()).unwrap();
                    }
                }
            }
        }
    }
    assert!(checked > 0, "no crate was found");
    assert!(found.is_empty(), "{found}\nmove what they share to a module that imports none of them");
}

/// The files of each cycle of a crate, whose first file is its root.
fn cycles_of(files: &[(&str, &str)]) -> Vec<String> {
    let read = |file: &Path| files.iter().find(|own| Path::new(own.0) == file).map(|own| own.1.to_owned());
    let names = |cycle: &bilevel_layout::Cycle| {
        Vec::from_iter(cycle.keys().map(|file| file.to_str().unwrap().replace('\\', "/"))).join(" ")
    };
    cycles(Path::new(files[0].0), &read).iter().map(names).collect()
}

#[test]
fn a_cycle_is_found_however_it_is_written() {
    let root = "mod a; mod b; pub use a::{A, A as Renamed, a}; pub use b::B;";
    for b in [
        "use crate::A;",
        "use crate::Renamed;",
        "use crate::a;",
        "use super::a::{self as other}; type C = other::A;",
        "use crate::*; type C = Vec<A>;",
        "fn f() { use crate::a::A; }",
        "fn f() { super::A::new(); }",
        "fn f() { assert!(1 < crate::a::A::SIZE); }",
        "use crate::a::Declared;",
        "mod inline { use super::super::A; }",
    ] {
        let a = "use crate::B; pub struct A; pub fn a() {} declare! { Declared }";
        let b = format!("pub struct B; {b}");
        assert_eq!(cycles_of(&[("lib.rs", root), ("a.rs", a), ("b.rs", &b)]), ["a.rs b.rs"], "{b}");
    }
}

#[test]
fn a_child_may_import_only_a_parent_that_does_not_import_it() {
    let with = |parent: &str, child: &str| {
        let parent = format!("mod child; mod leaf; use leaf::Leaf; struct Parent; {parent}");
        let child = format!("pub struct Child; {child}");
        cycles_of(&[
            ("lib.rs", "mod p;"),
            ("p/mod.rs", &parent),
            ("p/child.rs", &child),
            ("p/leaf.rs", "pub(super) struct Leaf;"),
        ])
    };
    assert_eq!(with("use child::Child;", "use super::Parent;"), ["p/child.rs p/mod.rs"]);
    assert!(with("", "use super::Parent;").is_empty());
    assert!(with("use child::Child;", "use super::Leaf;").is_empty());
    assert!(with("use child::Child;", "#[cfg(test)] mod tests { use crate::p::Parent; }").is_empty());
}

#[test]
fn a_long_cycle_is_named_without_its_bystanders() {
    let files = [
        ("lib.rs", "mod a; mod b; mod c; mod d; mod e;"),
        ("a.rs", "use crate::b::B; pub struct A;"),
        ("b.rs", "use crate::c::C; pub struct B;"),
        ("c.rs", "use crate::{a::A, e::E}; pub struct C;"),
        ("d.rs", "use crate::a::A;"),
        ("e.rs", "pub struct E;"),
    ];
    assert_eq!(cycles_of(&files), ["a.rs b.rs c.rs"]);
}
