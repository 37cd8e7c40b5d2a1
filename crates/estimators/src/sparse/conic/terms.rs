//! The losses and the penalties as parts of a conic program, in units where targets and columns are about 1.

use std::ops::Range;

use bilevel_core::structure::{Fold, Loss, Structure};
use bilevel_core::{Failure, Level, Oracles, Vector, VectorExt, Work};

use super::{Affine, Program, Solution};

/// The least bound on a penalty term. At 0 the constraint has no interior, and its multiplier no limit.
pub(crate) const LEAST_RADIUS: f64 = 1e-7;

/// The first variables of a program are the models of the folds that F depends on.
pub(crate) struct Terms<'p> {
    structure: &'p Structure,
    folds: &'p [Fold],
    target_unit: f64,
    column_unit: f64,
}

impl<'p> Terms<'p> {
    pub(crate) fn new(structure: &'p Structure) -> Self {
        let judged = structure.folds.iter().take_while(|fold| fold.validation.is_some()).count();
        let rows = &structure.folds[0].train;
        let squares = rows.matrix.weighted_squares(&rows.shares);
        let penalised = structure.penalty.blocks.iter().filter(|block| block.owner.is_some());
        let mut squares =
            Vec::from_iter(penalised.flat_map(|block| &squares[block.columns.clone()]).copied());
        squares.retain(|&square| square > 0.0);
        squares.sort_by(f64::total_cmp);
        let target_unit = Loss::L2.value(rows, &vec![0.0; rows.shares.len()]);
        let target_unit = if target_unit > 0.0 { target_unit } else { 1.0 };
        let column_unit = squares.get(squares.len() / 2).map_or(1.0, |square| square.sqrt());
        Self { structure, folds: &structure.folds[..judged], target_unit, column_unit }
    }

    /// The number of variables that the models take.
    pub(crate) fn size(&self) -> usize {
        self.folds.len() * self.structure.model_size()
    }

    /// The variables that stand for y.
    pub(crate) fn variables(&self, y: &Vector) -> Vector {
        y.flat()[..self.size()].iter().map(|entry| entry * self.column_unit / self.target_unit).collect()
    }

    /// The entry of x that the multiplier of a penalty term stands for.
    pub(crate) fn x_of(&self, entry: usize, multiplier: f64) -> f64 {
        let unit =
            if self.structure.penalty.ridge == Some(entry) { self.column_unit } else { self.target_unit };
        multiplier.max(f64::MIN_POSITIVE).ln() + (self.column_unit * unit).ln()
    }

    /// The weighted residuals of a level, half of whose squares add up to its loss.
    pub(crate) fn residuals(&self, level: Level) -> Vec<Affine> {
        let mut all = Vec::new();
        for (fold, first) in self.folds.iter().zip((0..).step_by(self.structure.model_size())) {
            let rows = fold.validation.as_ref().filter(|_| level == Level::Upper).unwrap_or(&fold.train);
            let constant = |(b, share): (&f64, &f64)| Affine::constant(-share.sqrt() * b / self.target_unit);
            let mut own = Vec::from_iter(rows.targets.iter().zip(&rows.shares).map(constant));
            for column in 0..rows.matrix.columns() {
                rows.matrix.for_each_in(column, |row, value| {
                    own[row].terms.push((first + column, rows.shares[row].sqrt() * value / self.column_unit));
                });
            }
            all.extend(own.into_iter().zip(&rows.shares).filter(|row| *row.1 > 0.0).map(|row| row.0));
        }
        all
    }

    /// The owner, the weight and the variables of each penalised block of each model.
    fn blocks(&self) -> impl Iterator<Item = (usize, f64, Range<usize>)> {
        (0..self.size()).step_by(self.structure.model_size()).flat_map(|first| {
            self.structure.penalty.blocks.iter().filter_map(move |block| {
                Some((block.owner?, block.weight, first + block.columns.start..first + block.columns.end))
            })
        })
    }

    /// An upper bound on each P_j, the term that entry j of x multiplies, which a solution makes tight.
    pub(crate) fn penalties(&self, program: &mut Program, count: usize) -> Vec<Affine> {
        let mut penalties = vec![Affine::default(); count];
        for (owner, weight, variables) in self.blocks() {
            let norm = program.norm(variables.map(Affine::of).collect());
            penalties[owner] = std::mem::take(&mut penalties[owner]).plus(weight, &norm);
        }
        if let Some(ridge) = self.structure.penalty.ridge {
            penalties[ridge] =
                program.half_square(self.blocks().flat_map(|own| own.2).map(Affine::of).collect());
        }
        penalties
    }

    /// Each P_j at the given variables.
    pub(crate) fn penalty_values(&self, variables: &Vector, count: usize) -> Vector {
        let mut values = Vector::zeros(count);
        for (owner, weight, places) in self.blocks() {
            let square: f64 = variables.flat()[places].iter().map(|entry| entry * entry).sum();
            values[owner] += weight * square.sqrt();
            self.structure.penalty.ridge.into_iter().for_each(|ridge| values[ridge] += square / 2.0);
        }
        values
    }

    /// Solves a program. Each step factors a Hessian, which counts as a product for each of the data's shorter side.
    pub(crate) fn solve(&self, program: Program, oracles: &Oracles<'_>) -> Result<Solution, Failure> {
        let (solution, matrix, mut work) = (program.solve()?, &self.folds[0].train.matrix, Work::default());
        work.hessian_products = u64::from(solution.iterations) * matrix.rows().min(matrix.columns()) as u64;
        oracles.count(work);
        Ok(solution)
    }
}
