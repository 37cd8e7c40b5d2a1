//! The derivative of a function of x and y as y follows the lower solution. With c the equalities and the rows whose
//! multipliers l are above 0, and `L = f + l'c`:
//!
//! ```text
//! [ L_yy  c_y' ] [ v ]   [ F_y ]
//! [ c_y   0    ] [ w ] = [ 0   ],        derivative = F_x - L_xy v - c_x' w
//! ```

use bilevel_core::{Failure, Relation, VectorExt};

use crate::lower::{descend, multipliers};
use crate::model::{Model, Point};
use crate::response::{Absence, settle};
use crate::solve::{Factors, Rows, add_scaled, max_norm, multiply};

/// A singular Hessian is factored with a shift, whose error these passes take out.
const MOST_REFINEMENTS: usize = 30;
const SOLVED: f64 = 1e-13;
const UNSOLVED: f64 = 1e-6;
/// The share of f's slope that the multipliers may leave unexplained.
const STATIONARY: f64 = 1e-5;

/// The lower solution at a point's x, from its y or else from the problem's own start.
pub(super) fn solve(model: &Model<'_>, from: &Point) -> Result<Point, Failure> {
    let attempt = |from: &Point| {
        let mut end = descend(model, from);
        match end {
            _ if end.value.is_nan() || end.value == f64::INFINITY => Err(Absence::Undefined),
            _ if !end.holds => Err(Absence::Empty),
            _ => settle(model, &mut end).map(|_| end.point),
        }
    };
    let again = |absence| {
        if from.y == model.start.y { Err(absence) } else { attempt(&from.with_y(model.start.y.flat())) }
    };
    attempt(from).or_else(again).map_err(|absence| Failure::NoResponse(absence.reason()))
}

pub(super) struct Sensitivity<'a> {
    model: &'a Model<'a>,
    point: &'a Point,
    multipliers: Vec<f64>,
    hessian: Vec<f64>,
    factors: Factors,
    /// The independent rows of c.
    held: Rows,
    /// What the multipliers leave of f's slope.
    pub(super) residual: f64,
}

impl<'a> Sensitivity<'a> {
    pub(super) fn new(model: &'a Model<'a>, point: &'a Point) -> Result<Self, Failure> {
        let (rows, (multipliers, residual)) = (model.follower_rows(point), multipliers(model, point));
        if residual > STATIONARY {
            return Err(Failure::NoResponse(
                "the y that was found has no multipliers; keep the lower level smooth, with room inside its inequalities",
            ));
        }
        let hessian = model.lower_hessian(point, &multipliers);
        let mut factors = Factors::shifted(&hessian, 1.0).ok_or(Failure::NonFinite("the lower Hessian"))?;
        let mut held = Rows::new(rows.width);
        for row in
            (0..rows.len()).filter(|&row| rows.relations[row] == Relation::Equal || multipliers[row] > 0.0)
        {
            if factors.hold(&rows.gradient(row)[point.x.len()..]) {
                held.push(Relation::Equal, 0.0, rows.gradient(row));
            }
        }
        Ok(Self { model, point, multipliers, hessian, factors, held, residual })
    }

    /// The derivative in x of the function with this gradient in x and y.
    pub(super) fn derivative(&self, gradient: &[f64]) -> Result<Vec<f64>, Failure> {
        let (in_x, in_y) = gradient.split_at(self.point.x.len());
        let size = max_norm(in_y);
        if size == 0.0 {
            return Ok(in_x.to_vec());
        }
        let (mut v, mut left, zeros) = (vec![0.0; in_y.len()], in_y.to_vec(), vec![0.0; self.held.len()]);
        // The gradient less c' w.
        let mut rest = gradient.to_vec();
        for _ in 0..MOST_REFINEMENTS {
            let [in_v, in_w] = self.factors.solve(&left, &zeros);
            add_scaled(&mut v, 1.0, &in_v);
            self.held.add_weighted(&Vec::from_iter(in_w.iter().map(|entry| -entry)), &mut rest);
            left.copy_from_slice(&rest[in_x.len()..]);
            add_scaled(&mut left, -1.0, &multiply(&self.hessian, &v));
            if max_norm(&left) <= SOLVED * size {
                break;
            }
        }
        if max_norm(&left) > UNSOLVED * size {
            return Err(Failure::NoResponse(
                "many y minimise it and the upper level tells them apart; add a ridge term to the lower objective, or use \
                 the estimator `relaxed-kkt`",
            ));
        }
        rest.truncate(in_x.len());
        add_scaled(
            &mut rest,
            -1.0,
            &self.model.second_products(self.point, &self.multipliers, [v.into()].into_iter(), true),
        );
        Ok(rest)
    }
}
