//! Halpern's iteration on the reflected ADMM step, with restarts (Lu and Yang 2024). It converges linearly on the
//! piecewise linear problems where plain steps crawl.

use super::Point;
use crate::sparse::admm_bda::AdmmBda;

/// Steps between two looks at the distance from a state to its image.
const LOOK: usize = 16;
/// An epoch ends when that distance has fallen to the first share, or to the second and then rises.
const ENOUGH: f64 = 0.2;
const SOME: f64 = 0.8;
/// It also ends when it has lasted for this share of all the steps before it.
const LONGEST: f64 = 0.4;

pub(super) struct Halpern {
    /// Where the latest epoch began.
    pub(super) anchor: Point,
    image: Point,
    buffer: Vec<f64>,
}

impl Halpern {
    pub(super) fn new(origin: &Point) -> Self {
        Self { anchor: origin.clone(), image: origin.clone(), buffer: origin.y.clone() }
    }

    /// Runs one epoch of a step on the chosen columns, and leaves w at an image of that step. Adds to `steps`, and
    /// returns the distance of the last step.
    pub(super) fn run_epoch(
        &mut self,
        admm: &mut AdmmBda<'_>,
        w: &mut Point,
        steps: &mut usize,
        mut step: impl FnMut(&mut AdmmBda<'_>, &Point, &mut Point),
    ) -> f64 {
        self.anchor.assign(w);
        self.image.assign(w);
        step(admm, w, &mut self.image);
        let first = self.distance(admm, w);
        let (mut distance, mut taken) = (first, 1_usize);
        loop {
            // w = (anchor + k (2 T w - w)) / (k + 1).
            let pull = 1.0 / (taken + 1) as f64;
            let mix = |w: f64, image: f64, anchor: f64| pull * anchor + (1.0 - pull) * (2.0 * image - w);
            let Self { anchor, image, .. } = &*self;
            for (w, image, anchor) in [(&mut w.r, &image.r, &anchor.r), (&mut w.z, &image.z, &anchor.z)] {
                let entries = w.iter_mut().zip(image).zip(anchor);
                entries.for_each(|((w, &next), &first)| *w = mix(*w, next, first));
            }
            admm.soft.columns.iter().for_each(|&i| w.y[i] = mix(w.y[i], image.y[i], anchor.y[i]));
            step(admm, w, &mut self.image);
            taken += 1;
            if taken.is_multiple_of(LOOK) {
                let before = std::mem::replace(&mut distance, self.distance(admm, w));
                let goes_on = distance > ENOUGH * first && (distance > SOME * first || distance <= before);
                if !goes_on || taken as f64 >= LONGEST * (*steps + 4 * LOOK) as f64 {
                    break;
                }
            }
        }
        w.assign(&self.image);
        *steps += taken;
        distance
    }

    /// The distance from w to its image, in the norm in which the step is firmly nonexpansive (Lemma IV.1).
    fn distance(&mut self, admm: &mut AdmmBda<'_>, w: &Point) -> f64 {
        let ([sigma, eta, zeta, _], dy, mut square) = (admm.steps.get(), &mut self.buffer, 0.0);
        for &i in &admm.soft.columns {
            dy[i] = self.image.y[i] - w.y[i];
            square += zeta * admm.soft.scales[i] * dy[i] * dy[i];
        }
        admm.a.product(&admm.soft.columns, dy, &mut admm.image);
        for (row, image) in admm.image.iter().enumerate() {
            let (r, z) = (self.image.r[row] - w.r[row], self.image.z[row] - w.z[row]);
            square += eta * r * r + z * (z / sigma + 2.0 * image);
        }
        square.max(0.0).sqrt()
    }
}
