//! Sweeps of a matrix whose rows are spread over several processes.

use std::sync::Arc;

use super::rule::Pass;
use super::{Design, Rows};
use crate::matrix::Holding;
use crate::{Communicator, SingleProcess};

impl Design {
    /// Whether other processes hold some of the rows. Then all must sweep in the same order, one sweep at a time.
    pub fn is_shared(&self) -> bool {
        self.communicator().size() > 1
    }

    /// The same design for sweeps that involve no other process, and so pass over the rows that it does not hold.
    #[must_use]
    pub fn unpooled(&self) -> Self {
        let alone = |holding: &Holding| Holding { communicator: Arc::new(SingleProcess), ..holding.clone() };
        Self { engine: Arc::clone(&self.engine), holding: self.holding.as_ref().map(alone), ..*self }
    }

    /// The sum of `term(position)` over the rows, each taken by the process that holds it.
    pub fn sum_over(&self, rows: Rows<'_>, term: impl Fn(usize) -> f64) -> f64 {
        let mut sum = [self.held(rows).map(|(position, _)| term(position)).sum()];
        self.communicator().sum(&mut sum);
        sum[0]
    }

    pub(super) fn communicator(&self) -> &dyn Communicator {
        self.holding.as_ref().map_or(&SingleProcess, |holding| &*holding.communicator)
    }

    /// The position of each visited row that is held here, and its place in the layout.
    pub(super) fn held(&self, rows: Rows<'_>) -> impl Iterator<Item = (usize, usize)> {
        (0..rows.count(self.rows())).filter_map(move |position| {
            let row = rows.at(position);
            Some((position, self.holding.as_ref().map_or(Some(row), |holding| holding.places[row])?))
        })
    }

    /// Sweeps the held rows, and adds up the results of all processes in one message.
    pub(super) fn sweep_shared(&self, pass: &Pass<'_>, kept: &mut [f64], pulled: Option<&mut [f64]>) -> f64 {
        let (positions, places): (Vec<usize>, Vec<usize>) = self.held(pass.rows).unzip();
        let slot = kept.len().checked_div(pass.rows.count(self.rows())).unwrap_or(0);
        let pulled_length = pulled.as_ref().map_or(0, |pulled| pulled.len());
        let (mut own_kept, mut message) =
            (vec![0.0; slot * places.len()], vec![0.0; pulled_length + kept.len()]);
        let (own_pulled, all_kept) = message.split_at_mut(pulled_length);

        let own = Pass { rows: Rows::Only(&places), positions: Rows::Only(&positions), ..*pass };
        let total = self.engine.sweep(&own, &mut own_kept, pulled.is_some().then_some(own_pulled));
        for (position, own) in positions.iter().zip(own_kept.chunks(slot.max(1))) {
            all_kept[position * slot..][..slot].copy_from_slice(own);
        }
        message.push(total);
        self.communicator().sum(&mut message);

        pulled.unwrap_or_default().copy_from_slice(&message[..pulled_length]);
        kept.copy_from_slice(&message[pulled_length..][..kept.len()]);
        message[message.len() - 1]
    }
}
