//! Joining the files of several nodes into one data set. A process reads only those of its own nodes.

use std::path::{Path, PathBuf};

use bilevel_linalg::{Communicator, Matrix, Random, SparseMatrix};
use ndarray::Array2;

use crate::deal::Dealing;
use crate::error::{Result, refuse};
use crate::keys::Key;
use crate::samples::Samples;
use crate::settings::{DataSettings, Missing};
use crate::spelling;
use crate::split::{Split, cut_folds};
use crate::table::push_row;
use crate::unscaled::Unscaled;

const PLACEHOLDER: &str = "{node}";
/// Joins names in a message between processes.
const SEPARATOR: char = '\0';

fn is_per_node(path: &Option<PathBuf>) -> bool {
    path.as_ref().is_some_and(|path| path.to_string_lossy().contains(PLACEHOLDER))
}

pub(crate) fn has_node_files(settings: &DataSettings) -> bool {
    is_per_node(&settings.file) || is_per_node(&settings.train)
}

/// The settings with one node's number in their paths.
pub(crate) fn of_node(settings: &DataSettings, node: usize) -> DataSettings {
    let mut own = settings.clone();
    for path in [&mut own.file, &mut own.train, &mut own.validation, &mut own.test].into_iter().flatten() {
        *path = path.to_string_lossy().replace(PLACEHOLDER, &node.to_string()).into();
    }
    own
}

pub(crate) fn read(
    settings: &DataSettings,
    seed: u64,
    data_dir: Option<&Path>,
    dealing: &Dealing,
) -> Result<Unscaled> {
    if !has_node_files(settings) {
        refuse!(
            key = if settings.file.is_some() { "file" } else { "train" },
            "`network.deal = \"files\"` needs a path with {PLACEHOLDER} in it, such as \"part-{PLACEHOLDER}.csv\""
        );
    }
    if matches!(settings.missing, Some(Missing::Mean | Missing::Median)) {
        refuse!(key = "missing", "each node would fill in other values; fill them in first, or use \"drop\"");
    }
    let split = settings.split.unwrap_or_default();
    if let Some(key) = Key::named(settings)
        .map(|(key, _)| key.setting())
        .chain(split.stratify.then_some("split.stratify"))
        .next()
    {
        refuse!(key = key, "`{key}` needs all rows in one file; remove it, or deal the rows of one file out");
    }
    let pool = &*dealing.pool;
    let hosted = (0..dealing.nodes).filter(|&node| dealing.holds(node));
    let mut own =
        hosted.map(|node| read_node(settings, seed, data_dir, node, dealing)).collect::<Result<Vec<_>>>()?;

    let columns = gather_names(pool, own.iter().map(|node| node.transform.feature_names()));
    if let Some(odd) = columns.iter().position(|names| *names != columns[0]) {
        let place = columns[0].iter().zip(&columns[odd]).take_while(|(first, other)| first == other).count();
        let name = |names: &[String]| names.get(place).map_or("none".to_owned(), |name| format!("{name:?}"));
        refuse!(
            "the files of nodes 0 and {odd} give different columns (first {} and {}); give all the same columns in the \
             same order, with text encoded as numbers, and in LIBSVM files the same first and last index",
            name(&columns[0]),
            name(&columns[odd])
        );
    }
    merge_classes(&mut own, dealing)?;
    let mut sparse_nodes = [own.iter().filter(|node| node.transform.is_sparse()).count() as f64];
    pool.sum(&mut sparse_nodes);
    let is_sparse = sparse_nodes[0] > 0.0;

    let mut joined = |part: usize| {
        let parts: Vec<Samples> = own.iter_mut().filter_map(|node| node.parts[part].take()).collect();
        join(&parts, pool, is_sparse)
    };
    let parts = [joined(0)?, joined(1)?, joined(2)?];
    let folds = split.folds.zip(parts[0].as_ref()).map(|(folds, train)| {
        let mut order: Vec<usize> = (0..train.targets.len()).collect();
        if settings.shuffle.unwrap_or(true) {
            Random::new(seed, "folds").shuffle(&mut order);
        }
        cut_folds(&order, if folds == Split::LEAVE_ONE_OUT { order.len() } else { folds })
    });
    let warnings = own.iter().flat_map(|node| node.warnings.clone()).collect();
    let mut transform = own.swap_remove(0).transform;
    transform.set_sparse(is_sparse);
    Ok(Unscaled {
        parts,
        folds: folds.transpose()?,
        has_given_folds: false,
        ids: None,
        groups: None,
        transform,
        warnings,
    })
}

/// One node's rows. Those of a validation or test file that all nodes name are dealt out evenly.
fn read_node(
    settings: &DataSettings,
    seed: u64,
    data_dir: Option<&Path>,
    node: usize,
    dealing: &Dealing,
) -> Result<Unscaled> {
    let mut read = Unscaled::read(&of_node(settings, node), seed, data_dir, &Dealing::undivided())?;
    for (part, path) in read.parts.iter_mut().zip([&None, &settings.validation, &settings.test]) {
        let Some(samples) = part else { continue };
        if path.is_some() && !is_per_node(path) {
            *samples = samples.select(&Vec::from_iter((node..samples.targets.len()).step_by(dealing.nodes)));
        }
        samples.owners = vec![node; samples.targets.len()];
    }
    Ok(read)
}

/// The list of each node, from those of this process's nodes.
fn gather_names(pool: &dyn Communicator, own: impl Iterator<Item = Vec<String>>) -> Vec<Vec<String>> {
    let texts = own.flat_map(|names| {
        pool.gather_bytes(
            names.iter().map(|name| format!("{name}{SEPARATOR}")).collect::<String>().as_bytes(),
        )
    });
    texts
        .map(|text| String::from_utf8_lossy(&text).split_terminator(SEPARATOR).map(String::from).collect())
        .collect()
}

/// Numbers the classes of all nodes alike, since each may have seen only some.
fn merge_classes(own: &mut [Unscaled], dealing: &Dealing) -> Result<()> {
    let names_of = |node: &Unscaled| node.transform.class_names().unwrap_or_default().to_vec();
    let lists = gather_names(&*dealing.pool, own.iter().map(names_of));
    if let Some(odd) = lists.iter().position(|names| names.is_empty() != lists[0].is_empty()) {
        refuse!(
            key = "target",
            "the target is words for one of nodes 0 and {odd}, and numbers for the other; write it alike in both"
        );
    }
    let (classes, numbers) = spelling::unite(&lists);
    let hosted = (0..lists.len()).filter(|&node| dealing.holds(node));
    for (node, number) in own.iter_mut().zip(hosted).filter(|_| !classes.is_empty()) {
        for target in node.parts.iter_mut().flatten().flat_map(|samples| &mut samples.targets) {
            *target = numbers[number][*target as usize] as f64;
        }
        let respelled = spelling::respelled("target", &classes, &lists[number]);
        node.warnings.extend(respelled.map(|warning| format!("node {number}: {warning}")));
        node.transform.set_class_names(classes.clone());
    }
    Ok(())
}

/// The features of this process's nodes, with the targets of all.
fn join(parts: &[Samples], pool: &dyn Communicator, is_sparse: bool) -> Result<Option<Samples>> {
    let all =
        |of: &dyn Fn(&Samples) -> Vec<f64>| pool.gather(&Vec::from_iter(parts.iter().flat_map(of))).concat();
    let indices = |of: fn(&Samples) -> &Vec<usize>| -> Vec<usize> {
        all(&|part| of(part).iter().map(|&index| index as f64).collect())
            .iter()
            .map(|&index| index as usize)
            .collect()
    };
    let (targets, weights) =
        (all(&|part| part.targets.clone()), all(&|part| part.weights.clone().unwrap_or_default()));
    let (source_rows, owners) = (indices(|part| &part.source_rows), indices(|part| &part.owners));
    if targets.is_empty() {
        return Ok(None);
    }
    if parts.is_empty() || ![0, targets.len()].contains(&weights.len()) {
        refuse!("only some of the nodes' files have test rows or weights; give them to all or to none");
    }
    let weights = (!weights.is_empty()).then_some(weights);
    Ok(Some(Samples { features: stack(parts, is_sparse), targets, weights, source_rows, owners }))
}

fn stack(parts: &[Samples], is_sparse: bool) -> Matrix {
    let columns = parts[0].features.columns();
    let rows = || parts.iter().flat_map(|part| (0..part.features.rows()).map(|row| part.features.row(row)));
    if is_sparse {
        let (mut matrix, mut entries) = (SparseMatrix::new(columns), Vec::new());
        for row in rows() {
            row.for_each_nonzero(|column, value| entries.push((column, value)));
            push_row(&mut matrix, entries.drain(..));
        }
        return Matrix::Sparse(matrix);
    }
    let mut matrix = Array2::zeros((rows().count(), columns));
    for (index, row) in rows().enumerate() {
        row.for_each_nonzero(|column, value| matrix[[index, column]] = value);
    }
    Matrix::Dense(matrix)
}
