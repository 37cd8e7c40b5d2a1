//! Which features are penalised together, and by which entry of x.

use bilevel_core::structure::{Block, Penalty};

pub(super) struct Shape {
    /// The feature in each place of a model. The members of a block are neighbours, and unpenalised ones come last.
    pub(super) order: Vec<usize>,
    /// The number of features in each penalised block.
    sizes: Vec<usize>,
    /// Whether one entry of x sets every block's penalty.
    pub(super) is_shared: bool,
    pub(super) has_ridge: bool,
    /// Below 1, that entry sets the ridge term too, and the blocks have this share of it.
    pub(super) l1_ratio: f64,
    /// Whether the blocks are groups that the user knows as such.
    pub(super) is_grouped: bool,
    pub(super) is_nonnegative: bool,
    pub(super) has_intercept: bool,
}

impl Shape {
    pub(super) fn lasso(features: usize) -> Self {
        Self {
            order: (0..features).collect(),
            sizes: vec![1; features],
            is_shared: true,
            has_ridge: false,
            l1_ratio: 1.0,
            is_grouped: false,
            is_nonnegative: false,
            has_intercept: true,
        }
    }

    pub(super) fn group_lasso(groups: &[Vec<usize>], is_shared: bool) -> Self {
        let (order, sizes) = (groups.concat(), groups.iter().map(Vec::len).collect());
        Self { order, sizes, is_shared, is_grouped: true, ..Self::lasso(0) }
    }

    /// Takes some features out of their blocks.
    pub(super) fn leave_unpenalized(&mut self, is_free: &[bool]) {
        let mut features = self.order.iter();
        for size in &mut self.sizes {
            *size = features.by_ref().take(*size).filter(|&&feature| !is_free[feature]).count();
        }
        self.sizes.retain(|&size| size > 0);
        self.order.sort_by_key(|&feature| is_free[feature]);
    }

    /// The coefficients of one output.
    pub(super) fn width(&self) -> usize {
        self.order.len() + usize::from(self.has_intercept)
    }

    /// The penalty of a model that has so many outputs, one after another.
    pub(super) fn penalty(&self, outputs: usize) -> Penalty {
        let mut blocks = Vec::with_capacity(outputs * (self.sizes.len() + 1));
        for first in (0..outputs).map(|output| output * self.width()) {
            let mut end = first;
            for (index, &size) in self.sizes.iter().enumerate() {
                let mut block = Block::new(end..end + size, Some(if self.is_shared { 0 } else { index }));
                if self.is_shared {
                    block.weight = self.l1_ratio * (size as f64).sqrt();
                }
                end += size;
                blocks.push(block);
            }
            blocks.extend((end..first + self.width()).map(|place| Block::new(place..place + 1, None)));
        }
        for block in blocks.iter_mut().filter(|block| block.columns.start % self.width() < self.order.len()) {
            block.is_nonnegative = self.is_nonnegative;
        }
        let is_mixed = self.l1_ratio < 1.0;
        let mut penalty = Penalty::new(blocks, self.has_ridge.then_some(usize::from(!is_mixed)));
        if is_mixed {
            penalty.ridge_weight = 1.0 - self.l1_ratio;
        }
        penalty
    }
}
