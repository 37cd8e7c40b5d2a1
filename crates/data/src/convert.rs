//! Writing any source as HDF5.

use std::path::Path;

use bilevel_linalg::Matrix;
use hdf5::types::VarLenUnicode;
use hdf5::{File, H5Type};

use crate::atomic::write_whole;
use crate::classes;
use crate::error::DataError;
use crate::samples::Samples;
use crate::settings::DataSettings;
use crate::sources::Sources;
use crate::transform::Transform;
use crate::unscaled::samples;

const VERSION: u32 = 1;
/// The values in one compressed chunk.
const CHUNK: usize = 1 << 16;

/// Writes the source that `settings` name to the HDF5 file `output`, replacing it, and returns warnings.
///
/// The rows keep their order and are not scaled; text is one-hot encoded. The arrays are `X` and `y`, with
/// `X_val`, `X_test`, their targets, `weights`, `feature_names` and `class_names` where the source has them.
pub fn convert(
    settings: &DataSettings,
    data_dir: Option<&Path>,
    output: &Path,
) -> std::result::Result<Vec<String>, DataError> {
    let source = DataSettings { validation: None, split: None, ..settings.clone() };
    let Sources { mut main, validation, test } = Sources::read(&source, data_dir, false)?;
    let mut apart = Vec::from_iter(
        validation.map(|rows| ("_val", rows)).into_iter().chain(test.map(|rows| ("_test", rows))),
    );
    classes::merge([&mut main].into_iter().chain(apart.iter_mut().map(|(_, table)| table)).collect())?;
    let missing = settings.missing.unwrap_or_default();
    let rows = main.usable_rows(missing)?;
    let transform = Transform::fit_encoding(settings, &main, &rows, false)?;
    let mut parts = vec![("", samples(&transform, &mut main, rows, true)?)];
    for (suffix, table) in &mut apart {
        let rows = table.usable_rows(missing)?;
        parts.push((*suffix, samples(&transform, table, rows, true)?));
    }

    let write = |path: &Path| -> hdf5::Result<()> {
        let file = File::create(path)?;
        file.new_attr::<u32>().create("bilevel_format")?.write_scalar(&VERSION)?;
        parts.iter().try_for_each(|(suffix, samples)| write_samples(&file, suffix, samples))?;
        let names = transform.feature_names();
        if names.iter().enumerate().any(|(index, name)| *name != format!("x{index}")) {
            write_words(&file, "feature_names", &names)?;
        }
        transform.class_names().map_or(Ok(()), |classes| write_words(&file, "class_names", classes))?;
        file.flush()?;
        file.close()
    };
    write_whole(output, |path| write(path).map_err(|error| std::io::Error::other(error.to_string())))
        .map_err(|error| {
            DataError::new(format!("cannot be written ({error}); check the folder and the disk"))
                .in_file(output)
        })?;

    let mut warnings: Vec<_> =
        main.warnings().chain(apart.iter().flat_map(|(_, table)| table.warnings())).collect();
    let DataSettings { validation, split, scale, polynomial, .. } = settings;
    if validation.is_some() || split.is_some() || scale.is_some() || polynomial.is_some() {
        warnings.push(
            "`validation`, `split`, `scale` and `polynomial` belong to a run, and were not applied"
                .to_owned(),
        );
    }
    if main.targets.is_none() {
        warnings.push("no target was named, so every column is in X and there is no y".to_owned());
    }
    if main.weights.is_some() {
        warnings.push("to use the weights, set `weights = \"weights\"` in the config".to_owned());
    }
    Ok(warnings)
}

fn write_samples(file: &File, suffix: &str, samples: &Samples) -> hdf5::Result<()> {
    let Samples { features, targets, weights, .. } = samples;
    let (name, shape) = (format!("X{suffix}"), [features.rows(), features.columns()]);
    if let Matrix::Dense(matrix) = features {
        write_array(file, &name, &shape, matrix.as_standard_layout().as_slice().unwrap_or_default())?;
    } else {
        let (mut starts, mut indices, mut values) = (vec![0], Vec::new(), Vec::new());
        for row in 0..features.rows() {
            features.row(row).for_each_nonzero(|column, value| {
                indices.push(column as i64);
                values.push(value);
            });
            starts.push(values.len() as i64);
        }
        file.create_group(&name)?;
        write_array(file, &format!("{name}/data"), &[values.len()], &values)?;
        for (part, numbers) in
            [("indices", indices), ("indptr", starts), ("shape", shape.map(|n| n as i64).to_vec())]
        {
            write_array(file, &format!("{name}/{part}"), &[numbers.len()], &numbers)?;
        }
    }
    for (name, values) in [("y", Some(targets)), ("weights", weights.as_ref())] {
        let Some(values) = values.filter(|values| !values.is_empty()) else { continue };
        write_array(file, &format!("{name}{suffix}"), &[values.len()], values)?;
    }
    Ok(())
}

fn write_array<T: H5Type>(file: &File, name: &str, shape: &[usize], values: &[T]) -> hdf5::Result<()> {
    let mut builder = file.new_dataset::<T>().shape(shape);
    if values.len() > CHUNK {
        let mut chunk = shape.to_vec();
        chunk[0] = (CHUNK * shape[0] / values.len()).max(1);
        builder = builder.chunk(chunk).deflate(1);
    }
    builder.create(name)?.write_raw(values)
}

fn write_words(file: &File, name: &str, words: &[String]) -> hdf5::Result<()> {
    // HDF5 strings end at a NUL.
    let words =
        words.iter().map(|word| word.replace('\0', " ").parse().map_err(|_| "a name is not text".into()));
    let words = words.collect::<hdf5::Result<Vec<VarLenUnicode>>>()?;
    file.new_dataset::<VarLenUnicode>().shape(words.len()).create(name)?.write_raw(&words)
}
