//! The papers' synthetic regressions, whose true coefficients are known.

use bilevel_core::setting::{Count, NonNegative};
use bilevel_core::structure::Loss;
use bilevel_core::{Random, SettingError, Vector, VectorExt};
use bilevel_data::{Data, Samples, Validation};
use bilevel_linalg::Matrix;
use ndarray::{Axis, s};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The most entries of a drawn matrix: 2 GB.
const MOST_ENTRIES: usize = 250_000_000;

#[derive(Default, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub(super) struct Synthetic {
    /// Which paper's data is drawn.
    design: Design,
    /// The number of features. Left out, it is 250 for `spikes` and 600 for `blocks`.
    features: Option<Count>,
    /// The number of true coefficients that are not 0. Left out, it is 5 for `spikes` and 150 for `blocks`.
    nonzeros: Option<Count>,
    /// The number of training rows. Left out, it is 100.
    train: Option<Count>,
    /// The number of validation rows. Left out, it is 30 for `spikes` and 100 for `blocks`.
    validation: Option<Count>,
    /// The number of test rows. Left out, it is 100.
    test: Option<Count>,
    /// The law of the noise. Left out, it is `laplace` for the `l1` loss, `uniform` for `linf`, and else `normal`.
    noise: Option<Noise>,
    /// The factor on the noise. Left out, it is 0.001 for `spikes`, and makes it half the signal for `blocks`.
    noise_level: Option<NonNegative>,
}

#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Design {
    /// Normal columns of norm 1, and a few coefficients of size 1 to 10: the outline of Xiao and others (2026), with our numbers.
    #[default]
    Spikes,
    /// Normal entries, and a run of ones at the start of each third of the coefficients (Liu and others 2024).
    Blocks,
}

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
enum Noise {
    /// Standard normal.
    Normal,
    /// Laplace, of scale 1.
    Laplace,
    /// Uniform from -1 to 1.
    Uniform,
}

impl Noise {
    fn suiting(loss: Loss) -> Self {
        match loss {
            Loss::L1 => Self::Laplace,
            Loss::Linf => Self::Uniform,
            _ => Self::Normal,
        }
    }

    fn draw(self, rows: usize, random: &mut Random) -> Vector {
        match self {
            Self::Normal => random.normal_array(rows),
            Self::Laplace => {
                (0..rows).map(|_| sign(random) * (1.0 - random.uniform(0.0, 1.0)).ln()).collect()
            }
            Self::Uniform => random.uniform_array(rows, -1.0, 1.0),
        }
    }
}

fn sign(random: &mut Random) -> f64 {
    [-1.0, 1.0][random.index(2)]
}

impl Synthetic {
    /// The data and its true coefficients.
    pub(super) fn draw(&self, loss: Loss, mut random: Random) -> Result<(Data, Vec<f64>), SettingError> {
        let is_spikes = self.design == Design::Spikes;
        let size = |given: Option<Count>, spikes: usize, blocks: usize| {
            given.map_or(if is_spikes { spikes } else { blocks }, Count::get)
        };
        let features = size(self.features, 250, 600);
        let nonzeros = size(self.nonzeros, features.min(5), features.div_ceil(4).min(150));
        let (train, validation) = (size(self.train, 100, 100), size(self.validation, 30, 100));
        let rows = train.saturating_add(validation).saturating_add(size(self.test, 100, 100));
        if nonzeros > features {
            return Err(SettingError::at(
                "nonzeros",
                format!("is {nonzeros}, but there are {features} features"),
            ));
        }
        if rows.saturating_mul(features) > MOST_ENTRIES {
            return Err(SettingError::new(format!(
                "{rows} rows of {features} features are too many; ask for fewer"
            )));
        }

        let mut matrix = random.normal_array((rows, features));
        let (mut truth, mut places) = (Vector::zeros(features), Vec::from_iter(0..features));
        if is_spikes {
            matrix /= &matrix.slice(s![..train, ..]).pow2().sum_axis(Axis(0)).sqrt();
            random.shuffle(&mut places);
        } else {
            places.sort_by_key(|place| place % features.div_ceil(3));
        }
        for &place in &places[..nonzeros] {
            truth[place] =
                if is_spikes { sign(&mut random) * 10.0_f64.powf(random.uniform(0.0, 1.0)) } else { 1.0 };
        }
        let (signal, law) = (matrix.dot(&truth), self.noise.unwrap_or(Noise::suiting(loss)));
        let noise = law.draw(rows, &mut random);
        let usual_level = if is_spikes { 1e-3 } else { signal.norm() / (2.0 * noise.norm()) };
        let targets = signal + self.noise_level.map_or(usual_level, NonNegative::get) * noise;

        let part = |from: usize, to: usize| {
            Samples::new(
                Matrix::Dense(matrix.slice(s![from..to, ..]).to_owned()),
                targets.flat()[from..to].to_vec(),
            )
        };
        let held_out = Validation::HoldOut(part(train, train + validation));
        Ok((Data::new(part(0, train), held_out, Some(part(train + validation, rows))), truth.to_vec()))
    }
}
