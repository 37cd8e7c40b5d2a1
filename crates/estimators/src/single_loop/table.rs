//! The SAGA estimate of one derivative (Defazio, Bach and Lacoste-Julien 2014), from a table of every term's last value.

use bilevel_core::{Checked, Derivative, Level, SettingError, Vector, VectorExt, stateful};
use bilevel_solvers::Sampler;

/// The most numbers in a table that holds a whole vector for each term: 1 GB.
const LARGEST_PLAIN_TABLE: usize = 1 << 27;

pub(super) struct Table {
    /// A note for each term where the batch is compact, and else a whole vector.
    notes: Vec<f64>,
    /// The mean over all terms of what the notes stand for.
    mean: Vector,
    fresh: Vector,
}

impl Table {
    /// An empty table for a derivative with `size` entries.
    pub(super) fn new(
        sampler: &mut Sampler<'_>,
        level: Level,
        derivative: Derivative<'_>,
        size: usize,
    ) -> Checked<Self> {
        let count = sampler.terms(level);
        let note_size = match sampler.current(level).0.compact() {
            Some(compact) => compact.note_size(derivative),
            None if count.saturating_mul(size) <= LARGEST_PLAIN_TABLE => size,
            None => {
                return Err(SettingError::new(format!(
                    "`saba` would have to remember {size} numbers for each of {count} terms; use `soba`, which keeps no \
                     tables, or give the problem a `CompactBatch`"
                )));
            }
        };
        let (mean, fresh) = (Vector::zeros(size), Vector::zeros(size));
        Ok(Self { notes: vec![0.0; count * note_size], mean, fresh })
    }

    /// `out = fresh - remembered + mean` over the chosen terms at (x, y), which are then remembered instead.
    pub(super) fn estimate(
        &mut self,
        sampler: &mut Sampler<'_>,
        level: Level,
        [x, y]: [&Vector; 2],
        derivative: Derivative<'_>,
        out: &mut Vector,
    ) {
        let count = sampler.terms(level);
        let (batch, terms) = sampler.current(level);
        if count == 1 {
            return batch.mean(derivative, out);
        }
        if let Some(compact) = batch.compact() {
            compact.exchange(derivative, &mut self.notes, out);
            self.take_in(terms.len(), count, out);
            return compact.add_shared(derivative, out);
        }
        out.fill(0.0);
        for &term in terms {
            batch.move_to(&[term], x, y);
            batch.mean(derivative, &mut self.fresh);
            let note = &mut self.notes[term * out.len()..][..out.len()];
            for ((change, old), &fresh) in out.flat_mut().iter_mut().zip(note).zip(self.fresh.flat()) {
                *change += fresh - std::mem::replace(old, fresh);
            }
        }
        self.take_in(terms.len(), count, out);
    }

    /// Turns the summed change of the chosen terms into the estimate, and moves the mean by it.
    fn take_in(&mut self, chosen: usize, count: usize, change: &mut Vector) {
        let (per_chosen, per_term) = (1.0 / chosen as f64, 1.0 / count as f64);
        for (entry, mean) in change.flat_mut().iter_mut().zip(self.mean.flat_mut()) {
            (*entry, *mean) = (*mean + per_chosen * *entry, *mean + per_term * *entry);
        }
    }
}

stateful!(Table => notes: numbers("notes"), mean: vector("mean"));
