//! A family that offers nothing but noisy values, and that knows its own truth for the report.

use bilevel_core::setting::Numbers;
use bilevel_core::{Convexity, Failure, Level, NoisyValues, Problem, Query, Random, Report, SettingError};
use bilevel_core::{Values, Vector, VectorExt};
use bilevel_linalg::Cholesky;
use ndarray::Axis;

use super::model::Family;
use super::terms::Terms;

/// Enough to close any bracket of doubles.
const HALVINGS: usize = 200;

pub(super) struct Noisy {
    quadratic: Family,
    factor: Cholesky,
    /// kappa, a and k.
    ripple: f64,
    along_x: Vector,
    along_y: Vector,
    noise: f64,
}

impl Noisy {
    pub(super) fn new(
        terms: Terms,
        noise: f64,
        ripple: f64,
        [ripple_x, ripple_y]: [&Option<Numbers>; 2],
        mut random: Random,
    ) -> Result<Self, SettingError> {
        let mut unit = |given: &Option<Numbers>, size: usize, key: &str| match given {
            Some(numbers) => numbers.to_vector(size, key),
            None => {
                let drawn = random.normal_array(size);
                Ok(&drawn / drawn.norm())
            }
        };
        let along_x = unit(ripple_x, terms.start_x.len(), "ripple_x")?;
        let along_y = unit(ripple_y, terms.start_y.len(), "ripple_y")?;
        let mut factor = Cholesky::new(along_y.len());
        if !factor.factor(|i, j| terms.hessian[[i, j]]) {
            return Err(SettingError::at(
                "hessian",
                "must be positive definite; add a multiple of the identity",
            ));
        }
        let quadratic = Family { terms, nonlinear: None };
        let problem = Self { quadratic, factor, ripple, along_x, along_y, noise };
        let limit = 1.0 / problem.along_y.dot(&problem.solve(&problem.along_y));
        if ripple >= limit {
            let message = format!("must be below {limit:.4}, or the lower level is not strongly convex");
            return Err(SettingError::at("ripple", message));
        }
        Ok(problem)
    }

    /// `A^-1 b`.
    fn solve(&self, b: &Vector) -> Vector {
        let mut solution = b.clone();
        self.factor.clone().solve(solution.view_mut().insert_axis(Axis(1)));
        solution
    }

    fn phase(&self, x: &Vector, y: &Vector) -> f64 {
        self.along_x.dot(x) + self.along_y.dot(y)
    }

    /// `y* = A^-1 (B x + c + kappa s k)`, where s is the one number with `s = sin(a . x + k . y*)`.
    fn lower_solution(&self, x: &Vector) -> Vector {
        let Terms { coupling, offset, .. } = &self.quadratic.terms;
        let (flat, bent) = (self.solve(&(coupling.dot(x) + offset)), self.ripple * self.solve(&self.along_y));
        let (phase, rate) = (self.phase(x, &flat), self.along_y.dot(&bent));
        let (sine, _) = (0..HALVINGS).fold((-1.0, 1.0), |(low, high): (f64, f64), _| {
            let middle = low.midpoint(high);
            if middle < (phase + rate * middle).sin() { (middle, high) } else { (low, middle) }
        });
        flat + sine * bent
    }

    /// `F_x - J H^-1 F_y` at the lower solution y, with `H = A - w k k'` and `J = -B' - w a k'`.
    fn hypergradient(&self, x: &Vector, y: &Vector) -> Vector {
        let Terms { coupling, target, ridge, .. } = &self.quadratic.terms;
        let slope = (y - target).mapv(|miss| if self.ripple > 0.0 { miss / miss.hypot(1.0) } else { miss });
        let (w, k) = (self.ripple * self.phase(x, y).cos(), &self.along_y);
        let (flat, bent) = (self.solve(&slope), self.solve(k));
        let v = &flat + w * k.dot(&flat) / (1.0 - w * k.dot(&bent)) * &bent;
        *ridge * x + coupling.t().dot(&v) + w * k.dot(&v) * &self.along_x
    }
}

impl Problem for Noisy {
    fn start_x(&self) -> Vector {
        self.quadratic.start_x()
    }

    fn start_y(&self) -> Vector {
        self.quadratic.start_y()
    }

    fn values(&self) -> Option<&dyn Values> {
        Some(self)
    }

    fn noisy_values(&self) -> Option<&dyn NoisyValues> {
        (self.noise > 0.0).then_some(self)
    }

    fn convexity(&self) -> Convexity {
        Convexity::Strong
    }

    fn solution(&self) -> Option<Vector> {
        self.quadratic.solution().filter(|_| self.ripple == 0.0)
    }

    fn report(&self, x: &Vector, y: &Vector) -> Report {
        let (mut report, solved) = (Report::new(x.to_vec(), y.to_vec()), self.lower_solution(x));
        report.add_metric("true_upper_value", self.value(Level::Upper, x, &solved));
        report.add_metric("true_hypergradient_norm", self.hypergradient(x, &solved).norm());
        report.add_metric("lower_distance", y.distance(&solved));
        report
    }
}

impl Values for Noisy {
    fn value(&self, level: Level, x: &Vector, y: &Vector) -> f64 {
        let Terms { target, ridge, .. } = &self.quadratic.terms;
        match level {
            _ if self.ripple == 0.0 => self.quadratic.value(level, x, y),
            Level::Lower => self.quadratic.value(level, x, y) + self.ripple * self.phase(x, y).cos(),
            Level::Upper => {
                let fit: f64 = y.iter().zip(target).map(|(y, target)| (y - target).hypot(1.0) - 1.0).sum();
                fit + ridge * x.dot(x) / 2.0
            }
        }
    }
}

impl NoisyValues for Noisy {
    fn evaluate(&self, queries: &[Query], values: &mut [f64]) -> Result<(), Failure> {
        Query::answer_each(queries, values, |Query { level, x, y, seed, .. }| {
            let (purpose, shaken_x) =
                if *level == Level::Upper { ("xi", x.flat()) } else { ("zeta", &[][..]) };
            let mut random = Random::new((*seed).into(), purpose);
            let shake: f64 = shaken_x.iter().chain(y).map(|entry| entry * random.normal()).sum();
            self.value(*level, x, y) + self.noise * shake
        });
        Ok(())
    }
}
