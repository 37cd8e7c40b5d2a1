//! From a classifier's scores to the probability that each label is wrong.
//!
//! A row's true class k has the probability `p_k = softmax(sharpness scores + biases)`, and is written down as j with
//! the probability `T_kj`. Given the label g, it is then k with a probability in proportion to `p_k T_kg`. The matrix T
//! is that of Dawid and Skene (1979); the way that all this is fitted is our own.

use ndarray::{Array1, Array2, Axis};

use crate::linear::softmax;

/// Rounds of expectation and maximisation. Where the data cannot tell wrong labels from hard rows, so few leave the
/// share of wrong ones near its start, which is better than where the likelihood would take it.
const ROUNDS: usize = 30;
const FIRST_SHARE: f64 = 0.1;
const LEAST_SHARE: f64 = 1e-4;
/// The share of a Newton step that is taken, since sharpness and biases move at once.
const DAMPING: f64 = 0.8;
/// A class is taken to be confused evenly with the others, with the weight of so many rows.
const PRIOR_ROWS: f64 = 30.0;
/// The log-likelihood that a free T must gain over an even one: for each class, which chance would give, and for each
/// row, which the classifier's own flaws would.
const GAIN_BY_CHANCE: f64 = 1.0;
const GAIN_BY_FLAWS: f64 = 0.005;
/// A class with less than this share of an average one's rows is too rare to draw a full part of the wrong labels.
const RARE: f64 = 0.25;
/// The rows that are enough to fit to: in all, and for each class.
const ENOUGH_ROWS: usize = 2500;
const ENOUGH_OF_A_CLASS: usize = 100;

/// What a classifier makes of some rows. The doubtful ones come first, and the rest have trusted labels.
pub(super) struct Evidence {
    /// For each row, the logarithm of each class's probability, but for a constant.
    pub(super) scores: Array2<f64>,
    pub(super) given: Vec<usize>,
    pub(super) weights: Option<Vec<f64>>,
    /// Whether the row's classifier has never seen its class, and so has nothing to say of it.
    pub(super) is_unjudged: Vec<bool>,
    pub(super) doubtful: usize,
    pub(super) class_names: Vec<String>,
}

/// An entry for each doubtful row.
#[derive(Clone)]
pub(super) struct Verdict {
    /// The probability that its label is wrong.
    pub(super) scores: Vec<f64>,
    /// The likeliest of the other classes.
    pub(super) suggestions: Vec<String>,
}

impl Verdict {
    pub(super) fn is_likely_wrong(&self, row: usize) -> bool {
        self.scores[row] > 0.5
    }
}

impl Evidence {
    pub(super) fn verdict(&self) -> Verdict {
        let (noise, classes) = (Noise::fitted(self), self.scores.ncols());
        let [mut chances, mut truth] = [(); 2].map(|()| vec![0.0; classes]);
        let judge = |row: usize| {
            noise.infer(row, &mut chances, &mut truth);
            let others = || (0..classes).filter(move |&class| class != self.given[row]);
            let likeliest =
                others().max_by(|&a, &b| truth[a].total_cmp(&truth[b])).unwrap_or(self.given[row]);
            let wrong =
                if self.is_unjudged[row] { noise.share } else { others().map(|class| truth[class]).sum() };
            (wrong.clamp(0.0, 1.0), self.class_names[likeliest].clone())
        };
        let (scores, suggestions) = (0..self.doubtful).map(judge).unzip();
        Verdict { scores, suggestions }
    }

    fn scores_of(&self, row: usize) -> &[f64] {
        self.scores.row(row).to_slice().expect("the scores lie row after row")
    }

    /// Enough of the rows to fit the noise to, from each class in proportion, with weights whose mean is 1.
    fn sample(&self) -> Vec<(usize, f64)> {
        let weighted = |row: usize| (row, self.weights.as_ref().map_or(1.0, |weights| weights[row]));
        let judged = (0..self.given.len()).filter(|&row| !self.is_unjudged[row]);
        let mut rows = Vec::from_iter(judged.map(weighted).filter(|&(_, weight)| weight > 0.0));
        rows.sort_by_key(|&(row, _)| (row >= self.doubtful, self.given[row]));
        let stride = (rows.len() / ENOUGH_ROWS.max(ENOUGH_OF_A_CLASS * self.scores.ncols())).max(1);
        let rows = Vec::from_iter(rows.into_iter().step_by(stride));
        let mean = rows.iter().map(|&(_, weight)| weight).sum::<f64>() / rows.len() as f64;
        rows.into_iter().map(|(row, weight)| (row, weight / mean)).collect()
    }

    /// How strongly each class draws wrong labels. A class of one row would otherwise prove that there are none.
    fn draws(&self, sample: &[(usize, f64)]) -> Array1<f64> {
        let mut counts = Array1::from_elem(self.scores.ncols(), 0.5);
        let doubted = sample.iter().filter(|&&(row, _)| row < self.doubtful);
        doubted.for_each(|&(row, weight)| counts[self.given[row]] += weight);
        let full = RARE * counts.sum() / counts.len() as f64;
        counts.mapv(|count| (count / full).min(1.0).powi(2))
    }
}

#[derive(Clone)]
struct Noise<'a> {
    evidence: &'a Evidence,
    /// Scores that were fitted to wrong labels are too flat, by this factor.
    sharpness: f64,
    /// Those of doubtful rows and those of trusted ones, which may have been picked from some classes only.
    biases: [Array1<f64>; 2],
    /// The share of the labels that is wrong.
    share: f64,
    draws: Array1<f64>,
    /// T, with a row for each label and a column for each true class.
    confusion: Array2<f64>,
}

/// Sums over the rows, each of which is spread over its possible true classes.
struct Expectations {
    log_likelihood: f64,
    /// The doubtful rows of each label and true class.
    counts: Array2<f64>,
    /// The first and second derivatives of the log-likelihood of the true classes.
    sharpness: [f64; 2],
    biases: [[Array1<f64>; 2]; 2],
}

impl<'a> Noise<'a> {
    /// A free T can explain a classifier's own errors away, so it is held even unless the data speaks clearly
    /// against that.
    fn fitted(evidence: &'a Evidence) -> Self {
        let (sample, classes) = (evidence.sample(), evidence.scores.ncols());
        let (biases, draws) = ([(); 2].map(|()| Array1::zeros(classes)), evidence.draws(&sample));
        let confusion = even_confusion(FIRST_SHARE, &draws);
        let mut even = Self { evidence, sharpness: 1.0, biases, share: FIRST_SHARE, draws, confusion };
        let mut free = even.clone();
        for _ in 0..ROUNDS {
            even.calibrate(&even.expect(&sample));
            let expected = free.expect(&sample);
            free.calibrate(&expected);
            free.learn_confusion(&expected);
        }
        let expected = free.expect(&sample);
        let gain = expected.log_likelihood - even.expect(&sample).log_likelihood;
        if gain > GAIN_BY_CHANCE * classes as f64 + GAIN_BY_FLAWS * expected.counts.sum() {
            free
        } else {
            even
        }
    }

    /// Writes the probability of each true class before the label is known, and after. Returns that of the label.
    fn infer(&self, row: usize, chances: &mut [f64], truth: &mut [f64]) -> f64 {
        let (given, is_trusted) = (self.evidence.given[row], row >= self.evidence.doubtful);
        let terms = self.evidence.scores_of(row).iter().zip(&self.biases[usize::from(is_trusted)]);
        chances.iter_mut().zip(terms).for_each(|(own, (score, bias))| *own = self.sharpness * score + bias);
        softmax(chances);
        if is_trusted {
            truth.fill(0.0);
            truth[given] = 1.0;
            return chances[given].max(f64::MIN_POSITIVE);
        }
        let factors = chances.iter().zip(self.confusion.row(given));
        truth.iter_mut().zip(factors).for_each(|(own, (chance, of_label))| *own = chance * of_label);
        let sum: f64 = truth.iter().sum();
        truth.iter_mut().for_each(|own| *own /= sum);
        sum
    }

    fn expect(&self, sample: &[(usize, f64)]) -> Expectations {
        let classes = self.draws.len();
        let mut sums = Expectations {
            log_likelihood: 0.0,
            counts: Array2::zeros((classes, classes)),
            sharpness: [0.0; 2],
            biases: [(); 2].map(|()| [(); 2].map(|()| Array1::zeros(classes))),
        };
        let [mut chances, mut truth] = [(); 2].map(|()| vec![0.0; classes]);
        for &(row, weight) in sample {
            sums.log_likelihood += weight * self.infer(row, &mut chances, &mut truth).ln();
            let (scores, is_trusted) = (self.evidence.scores_of(row), row >= self.evidence.doubtful);
            let mean: f64 = chances.iter().zip(scores).map(|(chance, score)| chance * score).sum();
            let [slopes, curvatures] = &mut sums.biases[usize::from(is_trusted)];
            for (class, (&chance, &truth)) in chances.iter().zip(&truth).enumerate() {
                let (surprise, lead) = (weight * (truth - chance), scores[class] - mean);
                sums.sharpness[0] += surprise * lead;
                sums.sharpness[1] += weight * chance * lead * lead;
                slopes[class] += surprise;
                curvatures[class] += weight * chance * (1.0 - chance);
                if !is_trusted {
                    sums.counts[[self.evidence.given[row], class]] += weight * truth;
                }
            }
        }
        sums
    }

    /// Updates the share, spreads it evenly over T, and takes a damped Newton step on the sharpness's logarithm and on
    /// each bias. Those have standard normal priors.
    fn calibrate(&mut self, expected: &Expectations) {
        let (doubted, of_others) = (expected.counts.sum(), 1.0 - 1.0 / self.draws.len() as f64);
        if doubted > 0.0 {
            // Beyond the share of the other classes, a label would count against its own.
            self.share = (1.0 - expected.counts.diag().sum() / doubted).clamp(LEAST_SHARE, 0.9 * of_others);
        }
        self.confusion = even_confusion(self.share, &self.draws);

        let (sharpness, [slope, curvature]) = (self.sharpness, expected.sharpness);
        let change = (sharpness * slope - sharpness.ln()) / (sharpness * sharpness * curvature + 1.0);
        self.sharpness *= (DAMPING * change.clamp(-0.3, 0.3)).exp();
        for (biases, [slopes, curvatures]) in self.biases.iter_mut().zip(&expected.biases) {
            let changes = (slopes - &*biases) / (curvatures + 1.0);
            // To raise one class lowers the others, which move too.
            biases.scaled_add(DAMPING * of_others, &changes.clamp(-1.0, 1.0));
        }
    }

    /// Learns which classes are mistaken for which.
    fn learn_confusion(&mut self, expected: &Expectations) {
        let counts = PRIOR_ROWS * even_confusion(self.share, &self.draws) + &expected.counts;
        self.confusion = &counts / &counts.sum_axis(Axis(0));
    }
}

/// T, where the same `share` of every class goes astray.
fn even_confusion(share: f64, draws: &Array1<f64>) -> Array2<f64> {
    let all = draws.sum();
    Array2::from_shape_fn((draws.len(), draws.len()), |(label, class)| {
        if label == class { 1.0 - share } else { share * draws[label] / (all - draws[class]) }
    })
}
