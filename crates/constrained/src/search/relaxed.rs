//! The lower problem replaced by its relaxed optimality conditions (Scholtes 2001), and by cuts on its value:
//!
//! ```text
//! minimise F over x, y and l   with   G <= 0,   g <= 0,   l >= 0,   |f_y + g_y' l| <= t,   -l_i g_i <= t,
//!                                     f(x, y) <= f(x, r) + m' g(x, r) + t   for each cut (r, m)
//! ```
//!
//! A cut is a better response r with its multipliers m. It agrees with the lower value to first order, so x can move
//! along a jump of the response. It is valid only nearby.

use bilevel_core::{Bounds, Level, Relation};

use super::judge::Judge;
use crate::lower::{holds, multipliers};
use crate::model::{Model, Point, between};
use crate::solve::{Ending, Limits, Program, Rows, Sqp, add_scaled, dot, max_norm};

/// The values of t, each solved from the end of the last.
const LOOSENESS: [f64; 6] = [1.0, 0.1, 1e-2, 1e-4, 1e-6, 1e-10];
const STEPS: usize = 60;
const MOST_CUTS: usize = 6;
/// f is scaled down to this slope or curvature, so that t means the same for a steep one.
const STEEPEST: f64 = 100.0;

struct Cut {
    response: Vec<f64>,
    multipliers: Vec<f64>,
}

struct Relaxed<'a> {
    model: &'a Model<'a>,
    cuts: &'a [Cut],
    bounds: Bounds,
    /// What f and the multipliers are divided by.
    unit: f64,
    t: f64,
    /// In place of the products: whether each row is held at 0, or else its multiplier.
    face: Option<Vec<bool>>,
}

impl Relaxed<'_> {
    /// The rows at z. The derivatives of the optimality conditions cost the most, and are left out unless asked for.
    fn rows(&self, z: &[f64], has_gradients: bool) -> Rows {
        let Self { model, unit, t, .. } = *self;
        let (point, size) = (model.point(z), model.size());
        let (upper, follower, l) =
            (model.rows(Level::Upper, &point), model.follower_rows(&point), &z[size..]);
        let mut rows = Rows::new(z.len());
        for (own, count) in [(&upper, upper.len()), (&follower, model.relations(Level::Lower).len())] {
            (0..count).for_each(|i| _ = rows.push(own.relations[i], own.values[i], own.gradient(i)));
        }

        let in_full = Vec::from_iter(l.iter().map(|own| unit * own));
        let bends = if has_gradients {
            model.second_products(&point, &in_full, model.axes(), true)
        } else {
            Vec::new()
        };
        for (j, slope) in model.lower_slope(&point).into_iter().enumerate() {
            let column = Vec::from_iter((0..l.len()).map(|i| follower.gradient(i)[point.x.len() + j]));
            for sign in [1.0, -1.0] {
                let gradient = rows.push(Relation::AtMost, sign * (slope / unit + dot(&column, l)) - t, &[]);
                add_scaled(gradient, sign / unit, bends.chunks(size).nth(j).unwrap_or_default());
                add_scaled(&mut gradient[size..], sign, &column);
            }
        }

        for i in (0..l.len()).filter(|&i| follower.relations[i] == Relation::AtMost) {
            let g = follower.values[i];
            let (value, in_g, in_l) = match self.face.as_ref().map(|face| face[i]) {
                None => (-l[i] * g - t, -l[i], -g),
                Some(true) => (-g, -1.0, 0.0),
                Some(false) => (l[i], 0.0, 1.0),
            };
            let gradient = rows.push(Relation::AtMost, value, &[]);
            add_scaled(gradient, in_g, follower.gradient(i));
            gradient[size + i] = in_l;
        }

        for Cut { response, multipliers } in self.cuts {
            let rival = point.with_y(response);
            let of_rival =
                model.value(Level::Lower, &rival) + dot(&model.row_values(Level::Lower, &rival), multipliers);
            let gradient =
                rows.push(Relation::AtMost, (model.value(Level::Lower, &point) - of_rival) / unit - t, &[]);
            if has_gradients {
                let mut of_rival = model.gradient(Level::Lower, &rival);
                model.rows(Level::Lower, &rival).add_weighted(multipliers, &mut of_rival);
                add_scaled(gradient, 1.0 / unit, &model.gradient(Level::Lower, &point));
                add_scaled(gradient, -1.0 / unit, &of_rival[..point.x.len()]);
            }
        }
        rows
    }
}

impl Program for Relaxed<'_> {
    fn bounds(&self) -> &Bounds {
        &self.bounds
    }

    fn values(&mut self, z: &[f64]) -> (f64, Vec<f64>) {
        (self.model.value(Level::Upper, &self.model.point(z)), self.rows(z, false).values)
    }

    fn derivatives(&mut self, z: &[f64]) -> (Vec<f64>, Rows) {
        let mut gradient = self.model.gradient(Level::Upper, &self.model.point(z));
        gradient.resize(z.len(), 0.0);
        (gradient, self.rows(z, true))
    }
}

impl<'a> Relaxed<'a> {
    /// The program around a point, and its first x, y and l.
    fn new(model: &'a Model<'a>, cuts: &'a [Cut], from: &Point) -> (Self, Vec<f64>) {
        let steepness = max_norm(&model.lower_slope(from)).max(max_norm(&model.lower_hessian(from, &[])));
        let unit = if steepness.is_finite() { (steepness / STEEPEST).max(1.0) } else { 1.0 };
        let (own, mut z) = (model.bounds(), from.joined());
        z.extend(multipliers(model, from).0.iter().map(|multiplier| multiplier / unit));
        let (mut min, mut max) = (own.min().to_vec(), own.max().to_vec());
        let relations = model.follower_rows(from).relations;
        min.extend(relations.iter().map(|&own| if own == Relation::Equal { f64::NEG_INFINITY } else { 0.0 }));
        max.resize(z.len(), f64::INFINITY);
        (Self { model, cuts, bounds: between(min, max), unit, t: 0.0, face: None }, z)
    }

    /// A loose program may be unbounded where the problem is not, so only a tight one may run away.
    fn solve(&mut self, z: Vec<f64>, t: f64) -> Vec<f64> {
        self.t = t;
        let mut sqp = Sqp::new(self, z.clone());
        let limits =
            Limits { steps: STEPS, tolerance: (1e-3 * t).clamp(1e-10, 1e-5), reach: self.model.reach };
        if sqp.minimise(self, limits) == Ending::Runaway && t > 1e-8 { z } else { sqp.z }
    }

    /// Solves on the face that z is nearest to, which takes out what is left of t.
    fn tighten(&mut self, z: Vec<f64>) -> Vec<f64> {
        let values = self.model.follower_rows(&self.model.point(&z)).values;
        self.face = Some(values.iter().zip(&z[self.model.size()..]).map(|(g, l)| -g < *l).collect());
        self.solve(z, 0.0)
    }
}

/// Proposes points near one, from a first t, until the follower agrees with a proposal or the cuts run out.
pub(super) fn search_locally(judge: &mut Judge<'_>, mut from: Point, mut loosest: f64) {
    let (mut cuts, mut excess) = (Vec::new(), f64::INFINITY);
    for round in 0..MOST_CUTS {
        let model = &judge.model;
        let (mut relaxed, first) = Relaxed::new(model, &cuts, &from);
        let z = LOOSENESS.into_iter().filter(|&t| t <= loosest).fold(first, |z, t| relaxed.solve(z, t));
        let (proposal, tight) = (model.point(&z), model.point(&relaxed.tighten(z)));
        let is_kept = holds(model, &proposal);
        let proposed = model.value(Level::Lower, &proposal);
        let hoped = model.value(Level::Upper, &proposal) + judge.resolution();
        if judge.hear(&tight).is_ok_and(|own| own.upper.is_some_and(|upper| upper <= hoped)) && is_kept {
            return;
        }
        let Some(response) = judge.hear(&proposal).ok().filter(|own| proposed > own.least + own.tie) else {
            return;
        };
        cuts.push(Cut {
            response: response.point.y.to_vec(),
            multipliers: multipliers(&judge.model, &response.point).0,
        });
        loosest = loosest.min(1e-2);
        // While the cuts close in on a jump, its near side is followed. Otherwise the two sides take turns.
        let is_closing_in = proposed - response.least < 0.1 * excess;
        excess = proposed - response.least;
        from = if is_closing_in || round % 2 == 0 { proposal } else { response.point };
    }
}
