//! Differences between methods on the same seeds, by Student's paired t test.

use serde::Serialize;
use statrs::distribution::{ContinuousCDF, StudentsT};

use super::panel::Panel;
use super::row::{Row, mean_and_deviation};

const CONFIDENCE: f64 = 0.95;

/// A method's quantity less the baseline's, each at its best setting.
#[derive(Clone, Debug, Serialize)]
pub(super) struct Difference {
    pub(super) problem: String,
    pub(super) method: String,
    pub(super) baseline: String,
    pub(super) quantity: String,
    /// The seeds on which both have it.
    pub(super) count: usize,
    pub(super) mean: f64,
    pub(super) interval: [f64; 2],
    /// Two-sided.
    pub(super) p_value: f64,
    /// The same, adjusted by Holm's method for the number of methods.
    pub(super) holm_p_value: f64,
}

pub(super) fn differences(panel: Panel<'_>, baseline: &str) -> Vec<Difference> {
    let Some(baseline) = panel.best().find(|row| row.method == baseline) else { return Vec::new() };
    let mut all = Vec::new();
    // Their differences are those of Phi.
    for name in panel.quantity_names().iter().filter(|&name| name != "upper_value" && name != "gap") {
        let others = panel.best().filter(|row| row.method != baseline.method);
        let mut family = Vec::from_iter(others.filter_map(|row| difference(row, baseline, name)));
        adjust(&mut family);
        all.extend(family);
    }
    all
}

fn difference(row: &Row, baseline: &Row, name: &str) -> Option<Difference> {
    let pairs = row.cells.iter().zip(&baseline.cells).filter_map(|(own, other)| {
        let [own, other] =
            [own, other].map(|cell| cell.quantity(name).filter(|it| !it.is_at_own_y && !it.is_bound));
        Some(own?.value - other?.value)
    });
    let differences = Vec::from_iter(pairs);
    let (mean, interval, p_value) = t_test(&differences)?;
    Some(Difference {
        problem: row.problem.clone(),
        method: row.method.clone(),
        baseline: baseline.method.clone(),
        quantity: name.to_owned(),
        count: differences.len(),
        mean,
        interval,
        p_value,
        holm_p_value: p_value,
    })
}

/// The mean of two values or more, its interval, and the p-value of a mean of 0.
fn t_test(values: &[f64]) -> Option<(f64, [f64; 2], f64)> {
    let (count, (mean, deviation)) = (values.len() as f64, mean_and_deviation(values));
    let error = deviation.filter(|deviation| deviation.is_finite())? / count.sqrt();
    let student = StudentsT::new(0.0, 1.0, count - 1.0).ok()?;
    let reach = error * student.inverse_cdf(0.5 + CONFIDENCE / 2.0);
    let p_value = if error > 0.0 { 2.0 * student.sf((mean / error).abs()) } else { f64::from(mean == 0.0) };
    Some((mean, [mean - reach, mean + reach], p_value))
}

/// Holm (1979): the k-th least of n p-values is multiplied by n - k + 1, and none may fall below an earlier one.
fn adjust(family: &mut [Difference]) {
    let mut rising = Vec::from_iter(family);
    rising.sort_by(|a, b| a.p_value.total_cmp(&b.p_value));
    let mut least = 0.0_f64;
    for (factor, difference) in (1..=rising.len()).rev().zip(rising) {
        least = least.max(factor as f64 * difference.p_value).min(1.0);
        difference.holm_p_value = least;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_test_agrees_with_ttest_rel_of_scipy() {
        let cases: [(&[f64], [f64; 3]); 3] = [
            (&[0.3, -0.1, 0.45, 0.2, 0.6], [-0.03968458965000571, 0.6196845896500058, 0.07103662041271311]),
            (&[1.0, 3.0], [-10.706204736174694, 14.706204736174694, 0.2951672353008665]),
            (&[10.1, 9.9, 10.0, 10.2], [9.84457397432395, 10.255426025676051, 5.842398879424148e-7]),
        ];
        for (values, want) in cases {
            let (_, [low, high], p_value) = t_test(values).unwrap();
            let got = [low, high, p_value];
            assert!(got.iter().zip(want).all(|(got, want)| (got / want - 1.0).abs() < 1e-8), "{got:?}");
        }
        assert_eq!(t_test(&[0.0, 0.0]), Some((0.0, [0.0, 0.0], 1.0)));
        assert_eq!(t_test(&[1.0]), None);
    }
}
