//! Sums and gathers over the processes of a run.

/// The processes that share one computation. All must make the same calls in the same order.
pub trait Communicator: Send + Sync {
    /// This process's place, counted from 0.
    fn place(&self) -> usize;

    /// The number of processes.
    fn size(&self) -> usize;

    /// Replaces the numbers by their sums over all processes. Every process gets the same bits.
    fn sum(&self, numbers: &mut [f64]);

    /// The numbers of each process, which may differ in length.
    fn gather(&self, own: &[f64]) -> Vec<Vec<f64>> {
        let mut lengths = vec![0.0; self.size()];
        lengths[self.place()] = own.len() as f64;
        self.sum(&mut lengths);
        let mut all = vec![0.0; lengths.iter().sum::<f64>() as usize];
        all[lengths[..self.place()].iter().sum::<f64>() as usize..][..own.len()].copy_from_slice(own);
        self.sum(&mut all);
        let mut rest = all.into_iter();
        lengths.iter().map(|&length| rest.by_ref().take(length as usize).collect()).collect()
    }

    /// The bytes of each process.
    fn gather_bytes(&self, own: &[u8]) -> Vec<Vec<u8>> {
        let gathered = self.gather(&Vec::from_iter(own.iter().copied().map(f64::from)));
        gathered.iter().map(|numbers| numbers.iter().map(|&number| number as u8).collect()).collect()
    }
}

/// The communicator of a process that works alone.
#[derive(Clone, Copy, Debug)]
pub struct SingleProcess;

impl Communicator for SingleProcess {
    fn place(&self) -> usize {
        0
    }

    fn size(&self) -> usize {
        1
    }

    fn sum(&self, _: &mut [f64]) {}
}
