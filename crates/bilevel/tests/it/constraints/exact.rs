//! `branch-and-bound` against brute force, and what it proves.

use bilevel::core::Random;
use bilevel::{Claim, Status};

use super::scalar;
use crate::support::{assert_close, run};

/// x, y and the multipliers of the lower rows.
const SIZE: usize = 9;
const LOWER_ROWS: usize = 5;

/// `entries[..SIZE] . z + entries[SIZE]`.
type Affine = [f64; SIZE + 1];

fn affine(of_x_and_y: [f64; 4], constant: f64) -> Affine {
    std::array::from_fn(|i| if i == SIZE { constant } else { of_x_and_y.get(i).copied().unwrap_or(0.0) })
}

fn value(row: &Affine, z: &[f64]) -> f64 {
    (0..SIZE).map(|i| row[i] * z[i]).sum::<f64>() + row[SIZE]
}

fn written(row: &Affine) -> String {
    format!("(dot({:?}, x) + dot({:?}, y) + {:?})", &row[..2], &row[2..4], row[SIZE])
}

/// Gaussian elimination on rows that end with their right sides.
fn eliminate(mut rows: Vec<Vec<f64>>) -> Option<Vec<f64>> {
    let size = rows.len();
    for k in 0..size {
        let pivot = (k..size).max_by(|&a, &b| rows[a][k].abs().total_cmp(&rows[b][k].abs()))?;
        rows.swap(k, pivot);
        let pivot = Some(rows[k].clone()).filter(|row| row[k].abs() > 1e-10)?;
        for (_, row) in rows.iter_mut().enumerate().filter(|(i, row)| *i != k && row[k] != 0.0) {
            let factor = row[k] / pivot[k];
            (k..=size).for_each(|j| row[j] -= factor * pivot[j]);
        }
    }
    Some((0..size).map(|k| rows[k][size] / rows[k][k]).collect())
}

/// `F = upper + bend |x, y|^2 / 2`, and f has the gradient `slopes` in y.
struct Instance {
    upper: Affine,
    bend: f64,
    slopes: [Affine; 2],
    upper_rows: [Affine; 4],
    lower_rows: [Affine; LOWER_ROWS],
}

impl Instance {
    fn draw(random: &mut Random, [bend, lower_bend]: [f64; 2]) -> Self {
        let mut row = |mean: f64| affine([(); 4].map(|()| random.normal()), mean + random.normal());
        let mut slopes = [row(0.0), row(0.0)];
        (slopes[0][2], slopes[0][3], slopes[1][2], slopes[1][3]) = (lower_bend, 0.0, 0.0, lower_bend);
        let unit = |i: usize| affine(std::array::from_fn(|j| -f64::from(i == j)), 0.0);
        Self {
            upper: row(0.0).map(|entry| 3.0 * entry),
            bend,
            slopes,
            upper_rows: [unit(0), unit(1), affine([1.0, 1.0, 0.0, 0.0], -3.0), row(0.5)],
            lower_rows: [unit(2), unit(3), affine([0.0, 0.0, 1.0, 1.0], -4.0), row(-1.0), row(-1.0)],
        }
    }

    fn config(&self) -> String {
        let rows = |rows: &[Affine]| Vec::from_iter(rows.iter().map(|row| format!("{} <= 0", written(row))));
        let [first, second] = self.slopes.each_ref().map(written);
        format!(
            "[problem]\nkind = 'formula'\nupper = '{} + {} * (dot(x, x) + dot(y, y)) / 2'\n\
             lower = 'dot([{first}, {second}], y) - {} * dot(y, y) / 2'\nx.x = [0, 0]\ny.y = [0, 0]\n\
             upper_constraints = {:?}\nlower_constraints = {:?}",
            written(&self.upper),
            self.bend,
            self.slopes[0][2],
            rows(&self.upper_rows),
            rows(&self.lower_rows)
        )
    }

    /// The least F over the stationary points of every face that keep all rows.
    fn brute_force(&self) -> Option<f64> {
        let signs = (0..LOWER_ROWS).map(|i| std::array::from_fn(|j| -f64::from(j == 4 + i)));
        let rows: Vec<Affine> = self.lower_rows.into_iter().chain(signs).chain(self.upper_rows).collect();
        let mut stationary = self.slopes;
        for (j, row) in stationary.iter_mut().enumerate() {
            (0..LOWER_ROWS).for_each(|i| row[4 + i] = self.lower_rows[i][2 + j]);
        }
        let is_complementary =
            |set: &usize| (set | set >> LOWER_ROWS) % (1 << LOWER_ROWS) == (1 << LOWER_ROWS) - 1;
        let sets = (0..1_usize << rows.len())
            .filter(is_complementary)
            .filter(|set| set.count_ones() as usize <= SIZE - 2);
        let least_on = |set: usize| {
            let active = rows.iter().enumerate().filter(|(i, _)| set >> i & 1 == 1).map(|(_, row)| row);
            let held = Vec::from_iter(stationary.iter().chain(active));
            let top = (0..SIZE).map(|i| {
                let hessian = (0..SIZE).map(|j| if i == j && i < 4 { self.bend } else { 0.0 });
                hessian.chain(held.iter().map(|row| row[i])).chain([-self.upper[i]]).collect()
            });
            let bottom =
                held.iter().map(|row| [&row[..SIZE], &vec![0.0; held.len()], &[-row[SIZE]]].concat());
            let z = eliminate(top.chain(bottom).collect())
                .filter(|z| rows.iter().all(|row| value(row, z) <= 1e-9))?;
            Some(
                value(&self.upper, &z)
                    + self.bend * z[..4].iter().map(|entry| entry * entry).sum::<f64>() / 2.0,
            )
        };
        sets.filter_map(least_on).reduce(f64::min)
    }
}

#[test]
fn it_agrees_with_brute_force_over_active_sets() {
    let (mut random, mut infeasible) = (Random::new(0, "linear-quadratic"), 0);
    for bends in [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0], [1.0, 1.0]].into_iter().cycle().take(40) {
        let instance = Instance::draw(&mut random, bends);
        let (text, least) = (instance.config(), instance.brute_force());
        let summary = run(&text, &[]).summary;
        assert_eq!(
            summary.claim,
            Some(if least.is_some() { Claim::Global } else { Claim::Infeasible }),
            "{text}"
        );
        assert_close(&summary.upper_value, &least, 1e-7, &text);
        infeasible += usize::from(least.is_none());
    }
    assert!((2..20).contains(&infeasible), "{infeasible}");
}

/// The follower clips each x to [0, 1], and each entry has two valleys. The lower has (x + 1)^2 + (y - 2)^2 = 4 at
/// x = -1, y = 0 beside 4.5 at x = y = 1/2.
const VALLEYS: &str = "[problem]
    kind = 'formula'
    upper = 'norm(x + 1)^2 + norm(y - 2)^2'
    lower = 'norm(y - x)^2'
    x = { x = { size = 5, start = 0.5 } }
    y = { y = { size = 5, min = 0, max = 1 } }";

#[test]
fn a_limit_leaves_a_feasible_point_and_a_gap_that_holds() {
    assert_close(&run(VALLEYS, &[]).summary.bound, &[20.0], 1e-8, "the optimum");
    let stopped = run(VALLEYS, &["stop.iterations=8"]).summary;
    assert_eq!((stopped.status, stopped.claim), (Status::IterationLimit, Some(Claim::Feasible)));
    let (bound, value) = (stopped.bound.unwrap(), stopped.upper_value.unwrap());
    assert!((5.0 - 1e-6..20.0).contains(&bound) && stopped.gap == Some(value - bound), "{stopped:?}");

    let searched = run(VALLEYS, &["estimator.nodes=3"]).summary;
    assert_eq!((searched.status, searched.claim), (Status::Converged, Some(Claim::Local)));
    assert!(searched.gap > Some(1.0) && searched.bound < Some(20.0), "{searched:?}");
}

#[test]
fn only_the_form_of_the_formulas_earns_a_proof() {
    let cases = [
        ("x^2 + (y - 1)^2", "(y - x)^2 + x^3", "y <= 2", true),
        ("x^2 - y^2 / 2", "(y - x)^2", "y <= 2", false),
        ("x^2 + y", "(y - x)^2 + 1e-12 * y^4", "y <= 2", false),
        ("x^2 + y", "y^2 - x^2 * y", "y <= 2", false),
        ("x^2 + y", "(y - x)^2", "x * y <= 2", false),
        ("x^2 + y", "-y^2", "[y, -y] <= 2", false),
        ("x^2 + sqrt(y + 9)^2", "(y - x)^2", "y <= 2", false),
    ];
    for (upper, lower, row, is_exact) in cases {
        let summary = run(&scalar(upper, lower, [&[], &[row]]), &["stop.iterations=0"]).summary;
        assert_eq!(summary.estimator == "branch-and-bound", is_exact, "{upper}, {lower}, {row}");
    }
}
