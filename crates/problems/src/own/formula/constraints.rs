//! Constraints that are typed as formulas.

use std::sync::OnceLock;

use bilevel_core::{Constraints, Level, Relation, SettingError, Vector, VectorExt, Warnings};
use bilevel_formula::{Constraint, Degree, Formula, Group, Scope};

use crate::own::variables::subscripts;

/// A longer constraint is cut short in its name.
const MOST_NAMED: usize = 60;

/// One string of a config: a row for each entry of its two sides.
struct Block {
    text: String,
    formula: Formula,
    degree: Degree,
    /// The Jacobian of an affine one.
    constant_jacobian: OnceLock<Vec<f64>>,
}

/// The constraints of one level.
#[derive(Default)]
pub(super) struct Rows {
    blocks: Vec<Block>,
    relations: Vec<Relation>,
}

/// The upper and the lower rows. One that does not involve y binds the leader alone, wherever it is written.
pub(super) fn read(
    texts: [&[String]; 2],
    scope: &Scope,
    warnings: &Warnings,
) -> Result<[Rows; 2], SettingError> {
    let mut levels = <[Rows; 2]>::default();
    for (level, key, texts) in
        [(Level::Upper, "upper_constraints", texts[0]), (Level::Lower, "lower_constraints", texts[1])]
    {
        for (index, text) in texts.iter().enumerate() {
            let fault =
                |message: String| SettingError::at(key, format!("constraint {}: {message}", index + 1));
            let Constraint { formula, is_equality, .. } =
                Constraint::parse(text, scope).map_err(|error| fault(error.to_string()))?;
            if !formula.uses(Group::X) && !formula.uses(Group::Y) {
                return Err(fault("names no variable, so it constrains nothing; remove it".to_owned()));
            }
            let binds_follower = level == Level::Lower && formula.uses(Group::Y);
            if binds_follower && formula.has_kink_in_y() {
                warnings.add(format!(
                    "lower constraint {} applies abs, norm, min or max to y, and may not be solved where y sits on such \
                     a kink; write a constraint for each piece, or square the norm",
                    index + 1
                ));
            }
            let Rows { blocks, relations } = &mut levels[usize::from(binds_follower)];
            let relation = if is_equality { Relation::Equal } else { Relation::AtMost };
            relations.resize(relations.len() + formula.shape().size(), relation);
            let text = Vec::from_iter(text.split_whitespace()).join(" ");
            blocks.push(Block {
                text,
                degree: formula.degree(),
                formula,
                constant_jacobian: OnceLock::new(),
            });
        }
    }
    Ok(levels)
}

impl Rows {
    pub(super) fn is_empty(&self) -> bool {
        self.blocks.is_empty()
    }

    /// Whether every row's degree passes a test.
    pub(super) fn all(&self, test: impl Fn(Degree) -> bool) -> bool {
        self.blocks.iter().all(|block| test(block.degree))
    }

    /// Each block, with the number of rows before it and its own.
    fn placed(&self) -> impl Iterator<Item = (&Block, usize, usize)> {
        self.blocks.iter().scan(0, |next, block| {
            let size = block.formula.shape().size();
            Some((block, std::mem::replace(next, *next + size), size))
        })
    }

    /// Adds up what `part` writes for each block that has a weight.
    fn sum(&self, weights: &[f64], out: &mut [f64], part: impl Fn(&Block, &[f64], &mut [f64])) {
        let mut own = vec![0.0; out.len()];
        out.fill(0.0);
        for (block, first, size) in self.placed() {
            let weights = &weights[first..first + size];
            if weights.iter().any(|&weight| weight != 0.0) {
                part(block, weights, &mut own);
                out.iter_mut().zip(&own).for_each(|(sum, entry)| *sum += entry);
            }
        }
    }
}

impl Constraints for Rows {
    fn relations(&self) -> &[Relation] {
        &self.relations
    }

    fn values(&self, x: &Vector, y: &Vector, out: &mut [f64]) {
        for (block, first, size) in self.placed() {
            block
                .formula
                .evaluate(x.flat(), y.flat(), |values| out[first..first + size].copy_from_slice(values));
        }
    }

    fn jacobian(&self, x: &Vector, y: &Vector, out: &mut [f64]) {
        let width = x.len() + y.len();
        for (block, first, size) in self.placed() {
            let out = &mut out[first * width..][..size * width];
            if let Some(known) = block.constant_jacobian.get() {
                out.copy_from_slice(known);
                continue;
            }
            block.formula.jacobian(x.flat(), y.flat(), out);
            if block.degree.total <= 1 && out.iter().all(|entry| entry.is_finite()) {
                block.constant_jacobian.get_or_init(|| out.to_vec());
            }
        }
    }

    fn weighted_gradient(&self, x: &Vector, y: &Vector, weights: &[f64], out: &mut [f64]) {
        self.sum(weights, out, |block, weights, out| {
            block.formula.joint_gradient(x.flat(), y.flat(), weights, out)
        });
    }

    fn second_product(&self, x: &Vector, y: &Vector, weights: &[f64], v: &Vector, out: &mut [f64]) {
        self.sum(weights, out, |block, weights, out| match block.degree.with_y {
            0 | 1 => out.fill(0.0),
            _ => block.formula.joint_second_product(x.flat(), y.flat(), weights, v.flat(), out),
        });
    }

    fn name(&self, row: usize) -> String {
        let found = self.placed().find(|&(_, first, size)| row < first + size);
        let Some((Block { text, formula, .. }, first, _)) = found else { return String::new() };
        let text = text
            .char_indices()
            .nth(MOST_NAMED)
            .map_or(text.clone(), |(end, _)| format!("{}...", &text[..end]));
        format!("{text} {}", subscripts(formula.shape(), row - first)).trim_end().to_owned()
    }
}
