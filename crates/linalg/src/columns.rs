//! Statistics and rescaling of a matrix's columns.

use ndarray::{Array2, Zip};

use crate::{Matrix, Row, SharedMatrix, SparseMatrix, Storage, Vector, VectorExt};

impl Matrix {
    /// The number of entries that are not zero.
    pub fn nonzeros(&self) -> usize {
        let count: usize = (0..self.rows()).map(|row| self.row(row).nonzeros()).sum();
        let mut all = [count as f64];
        self.pool().sum(&mut all);
        all[0] as usize
    }

    /// The mean and the variance of each column.
    pub fn column_moments(&self) -> (Vector, Vector) {
        let count = self.rows() as f64;
        let [mut means, mut filled, mut squares] = [0; 3].map(|_| Vector::zeros(self.columns()));
        self.for_each_nonzero(|_, column, value| {
            means[column] += value;
            filled[column] += 1.0;
        });
        self.pool().sum(means.flat_mut());
        self.pool().sum(filled.flat_mut());
        means /= count;
        // A second pass, because the mean square less the squared mean cancels in a column far from 0.
        self.for_each_nonzero(|_, column, value| squares[column] += (value - means[column]).powi(2));
        self.pool().sum(squares.flat_mut());
        squares += &((count - filled) * means.pow2());
        (means, squares / count)
    }

    /// The mean and the standard deviation of each column, where a row counts as often as its `weight` says.
    /// They stay accurate however far a column is from 0, and a constant column's deviation is exactly 0.
    pub fn weighted_moments(&self, weight: impl Fn(usize) -> f64) -> (Vector, Vector) {
        let total: f64 = (0..self.rows()).map(&weight).sum();
        let [sums, _] = self.sums_about(&Vector::zeros(self.columns()), &weight);
        let mut means = sums / total;
        let [errors, mut squares] = self.sums_about(&means, &weight);
        Zip::from(&mut means).and(&errors).and(&mut squares).for_each(|mean, error, square| {
            let (error, about_guess) = (error / total, *square / total);
            let variance = about_guess - error * error;
            *mean += error;
            *square = match about_guess {
                ..f64::INFINITY if variance <= 1e-8 * about_guess => 0.0,
                ..f64::INFINITY => variance.sqrt(),
                _ => f64::INFINITY,
            };
        });
        (means, squares)
    }

    /// The weighted sums of each column's distances from a centre, and of their squares.
    fn sums_about(&self, centres: &Vector, weight: impl Fn(usize) -> f64) -> [Vector; 2] {
        if let Self::Dense(dense) = self
            && !dense.is_standard_layout()
        {
            return sums_down_columns(dense, centres, &Vec::from_iter((0..self.rows()).map(weight)));
        }
        // A sparse row's zeros are added last. The rows are counted too, so that a full column gets exactly none.
        let [mut sums, mut squares, mut counts, mut weights] = [0; 4].map(|_| Vector::zeros(self.columns()));
        let (mut all, mut dense) = ([0.0; 2], [0.0; 2]);
        for (row, weight) in
            (0..self.rows()).map(|row| (self.row(row), weight(row))).filter(|own| own.1 > 0.0)
        {
            let add = |sum: &mut f64, square: &mut f64, distance: f64| {
                *sum += weight * distance;
                *square += weight * distance * distance;
            };
            all = [all[0] + 1.0, all[1] + weight];
            if let Row::Dense(values) = row {
                dense = [dense[0] + 1.0, dense[1] + weight];
                let columns = Zip::from(&mut sums).and(&mut squares).and(values).and(centres);
                columns.for_each(|sum, square, value, centre| add(sum, square, value - centre));
            } else {
                row.for_each_nonzero(|column, value| {
                    add(&mut sums[column], &mut squares[column], value - centres[column]);
                    counts[column] += 1.0;
                    weights[column] += weight;
                });
            }
        }
        for own in [&mut sums, &mut squares, &mut counts, &mut weights] {
            self.pool().sum(own.flat_mut());
        }
        self.pool().sum(&mut dense);
        for (column, &centre) in centres.iter().enumerate() {
            if centre != 0.0 && counts[column] + dense[0] < all[0] {
                let of_zeros = (all[1] - dense[1] - weights[column]).max(0.0);
                sums[column] -= of_zeros * centre;
                squares[column] += of_zeros * centre * centre;
            }
        }
        [sums, squares]
    }

    /// The matrix of `(value - offset) / scale`, by column. It is sparse if no column has an offset, or if it was and
    /// few have one.
    pub fn rescaled(&self, offsets: &Vector, scales: &Vector) -> Self {
        if let Self::Shared(SharedMatrix { held, holding }) = self {
            let held = Box::new(held.rescaled(offsets, scales));
            return Self::Shared(SharedMatrix { held, holding: holding.clone() });
        }
        let shifted = Vec::from_iter((0..self.columns()).filter(|&column| offsets[column] != 0.0));
        let is_filled = Storage::by_density(shifted.len(), self.columns()) == Storage::Dense;
        if is_filled || (!shifted.is_empty() && matches!(self, Self::Dense(_))) {
            let mut dense = Array2::zeros((self.rows(), self.columns()));
            self.for_each_nonzero(|row, column, value| dense[[row, column]] = value);
            return Self::Dense((dense - offsets) / scales);
        }
        let (mut sparse, mut entries) = (SparseMatrix::new(self.columns()), Vec::new());
        for row in 0..self.rows() {
            self.row(row).for_each_nonzero(|column, value| entries.push((column, value)));
            if !shifted.is_empty() {
                // The sort is stable, so a stored entry wins over its column's 0.
                entries.extend(shifted.iter().map(|&column| (column, 0.0)));
                entries.sort_by_key(|entry| entry.0);
                entries.dedup_by_key(|entry| entry.0);
            }
            let moved =
                entries.drain(..).map(|(column, value)| (column, (value - offsets[column]) / scales[column]));
            sparse.push_row(moved).expect("a row's entries come in order");
        }
        Self::Sparse(sparse)
    }

    /// Each column's entries come from top to bottom.
    fn for_each_nonzero(&self, mut visit: impl FnMut(usize, usize, f64)) {
        if let Self::Dense(dense) = self
            && !dense.is_standard_layout()
        {
            for (column, values) in dense.columns().into_iter().enumerate() {
                Row::Dense(values).for_each_nonzero(|row, value| visit(row, column, value));
            }
            return;
        }
        for row in 0..self.rows() {
            self.row(row).for_each_nonzero(|column, value| visit(row, column, value));
        }
    }
}

/// The same sums as `sums_about` takes, in the same order, for a matrix that is stored by column.
fn sums_down_columns(dense: &Array2<f64>, centres: &Vector, weights: &[f64]) -> [Vector; 2] {
    let [mut sums, mut squares] = [0; 2].map(|_| Vector::zeros(centres.len()));
    Zip::from(&mut sums).and(&mut squares).and(dense.columns()).and(centres).for_each(
        |sum, square, column, centre| {
            let used = column.iter().zip(weights).filter(|own| *own.1 > 0.0);
            (*sum, *square) = used.fold((0.0, 0.0), |(sum, square), (value, weight)| {
                let distance = value - centre;
                (sum + weight * distance, square + weight * distance * distance)
            });
        },
    );
    [sums, squares]
}
