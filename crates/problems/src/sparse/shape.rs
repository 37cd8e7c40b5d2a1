//! Which features are penalised together, and by which entry of x.

use bilevel_core::structure::{Block, Penalty};

pub(super) struct Shape {
    /// The feature in each place of a model, where the members of a block are neighbours.
    pub(super) order: Vec<usize>,
    /// The number of features in each block.
    sizes: Vec<usize>,
    /// Whether one entry of x sets every block's penalty.
    is_shared: bool,
    pub(super) has_ridge: bool,
    /// Whether the blocks are groups that the user knows as such.
    pub(super) is_grouped: bool,
}

impl Shape {
    pub(super) fn lasso(features: usize) -> Self {
        let (order, sizes) = ((0..features).collect(), vec![1; features]);
        Self { order, sizes, is_shared: true, has_ridge: false, is_grouped: false }
    }

    pub(super) fn weighted_lasso(features: usize) -> Self {
        Self { is_shared: false, ..Self::lasso(features) }
    }

    pub(super) fn elastic_net(features: usize) -> Self {
        Self { has_ridge: true, ..Self::lasso(features) }
    }

    pub(super) fn group_lasso(groups: &[Vec<usize>], per_group: bool) -> Self {
        let (order, sizes) = (groups.concat(), groups.iter().map(Vec::len).collect());
        Self { order, sizes, is_shared: !per_group, has_ridge: false, is_grouped: true }
    }

    pub(super) fn penalty(&self, intercept: bool) -> Penalty {
        let (mut blocks, mut end) = (Vec::with_capacity(self.sizes.len() + 1), 0);
        for (index, &size) in self.sizes.iter().enumerate() {
            let mut block = Block::new(end..end + size, Some(if self.is_shared { 0 } else { index }));
            if self.is_shared {
                block.weight = (size as f64).sqrt();
            }
            end += size;
            blocks.push(block);
        }
        blocks.extend(intercept.then(|| Block::new(end..end + 1, None)));
        Penalty::new(blocks, self.has_ridge.then_some(1))
    }
}
