//! One estimate: the best lower solution, and the derivative of F through it.

use bilevel_core::{Checked, Context, Curvature, Estimate, Estimator, Failure, Level, LowerTerm, Oracles};
use bilevel_core::{Quality, Vector, VectorExt, Warnings, scatter, stateful};

use super::jacobian::WIDE_ERROR;
use super::search::Search;

/// The weight of F beside f, at equal scales, when F has to choose among many lower solutions.
const BLEND: f64 = 1e-7;
/// The relative step that differences the term's gradient in x along the adjoint.
const TERM_STEP: f64 = 1e-7;

pub(super) struct ActiveSet<'p> {
    search: Search<'p>,
    term: Option<&'p dyn LowerTerm>,
    accuracy: f64,
    warnings: Warnings,
    y: Vector,
    /// Whether that y was one of many solutions.
    is_one_of_many: bool,
    /// The y of this call, which replaces the other on success.
    found: Vector,
    slope: Vector,
    moved: Vector,
    cross: Vector,
    behind: Vector,
}

impl<'p> ActiveSet<'p> {
    pub(super) fn new(oracles: &'p Oracles<'p>, scattered: usize, context: &Context) -> Checked<Self> {
        let (problem, y) = (oracles.problem(), oracles.problem().start_y());
        let mut starts = scatter(&y, problem.y_bounds(), scattered, &mut context.random("lower starts"));
        if scattered > 0 {
            starts.insert(0, y.clone());
        }
        let [found, slope, moved] = [(); 3].map(|()| y.clone());
        Ok(Self {
            search: Search::new(oracles, starts)?,
            term: oracles.lower_term(),
            accuracy: problem.hints().finest_accuracy(),
            warnings: context.warnings().clone(),
            y,
            is_one_of_many: false,
            found,
            slope,
            moved,
            cross: problem.start_x(),
            behind: problem.start_x(),
        })
    }

    /// Sets `found`, and leaves the solver linearised where y is to be differentiated. Returns the blend there.
    ///
    /// Where f alone does not pin y down, `f + blend F` does, and tends to the solution that is best for F.
    fn solve_lower(&mut self, x: &Vector) -> Result<f64, Failure> {
        self.search.descend(x, &self.y)?;
        let chosen = self.search.choose(x)?;
        self.found.assign(&self.search.ends[chosen].y);
        self.search.solver.stand_at(x, &self.found, 0.0)?;
        if self.search.solver.is_strict() {
            return Ok(0.0);
        }
        let [lower, upper] = [Level::Lower, Level::Upper].map(|level| self.steepness(level, x));
        let blend = Some(BLEND * lower / upper).filter(|blend| blend.is_normal()).unwrap_or(1.0);
        let solver = &mut self.search.solver;
        solver.solve(x, &self.found, blend)?;
        self.moved.assign(&solver.here.y);
        solver.solve(x, &self.moved, 0.0)?;
        self.found.assign(&solver.here.y);
        if solver.is_strict() { Ok(0.0) } else { solver.stand_at(x, &self.moved, blend).map(|()| blend) }
    }

    /// The largest gradient in y at the solution and on either side of it.
    fn steepness(&mut self, level: Level, x: &Vector) -> f64 {
        let solver = &self.search.solver;
        [0.0, 0.1, -0.1].into_iter().fold(0.0, |steepest: f64, share| {
            self.moved.assign(&self.found);
            let nudge = |entry: &mut f64, along: &f64| *entry += share * along * (1.0 + entry.abs());
            self.moved.zip_mut_with(&solver.generic, nudge);
            solver.lower.project(&mut self.moved);
            solver.lower.gradients.gradient_y(level, x, &self.moved, &mut self.slope);
            let norm = self.slope.norm();
            if norm.is_finite() { steepest.max(norm) } else { steepest }
        })
    }

    /// F at the solution, and the relative error of y there.
    fn value_at_solution(&mut self, x: &Vector, blend: f64) -> Result<(Estimate, f64), Failure> {
        let solver = &self.search.solver;
        let value =
            solver.lower.gradients.value_and_gradient_y(Level::Upper, x, &self.found, &mut self.slope);
        if !value.is_finite() {
            return Err(Failure::NonFinite("the upper objective"));
        }
        solver.face.restrict(&mut self.slope);
        let error = if blend > 0.0 { BLEND } else { self.accuracy };
        let reach: f64 = self.slope.iter().zip(&self.found).map(|(slope, entry)| (slope * entry).abs()).sum();
        let mut estimate = Estimate::new(Quality::Solved);
        estimate.value = Some(value);
        estimate.value_error = 10.0 * solver.epsilon * value.abs() + error * reach;
        estimate.lower_residual = Some(solver.face.residual.norm());
        Ok((estimate, if self.term.is_some() { error.max(WIDE_ERROR) } else { error }))
    }

    /// Takes the term's share of `J v` from the direction. v keeps to the face, along which the term is smooth.
    fn subtract_term(&mut self, x: &Vector, direction: &mut Vector) {
        let (y, v) = (&self.search.solver.here.y, &self.search.solver.step);
        let step = TERM_STEP * y.max_norm() / v.max_norm();
        let Some(term) = self.term.filter(|_| step.is_normal()) else { return };
        for (shift, gradient) in [(step, &mut self.cross), (-step, &mut self.behind)] {
            self.moved.assign(y);
            self.moved.scaled_add(shift, v);
            term.gradient_x(x, &self.moved, gradient);
        }
        // A difference that is only rounding must be 0, or a plateau would not be seen as one.
        let rounding = 4.0 * self.search.solver.epsilon;
        for ((entry, ahead), behind) in direction.iter_mut().zip(&self.cross).zip(&self.behind) {
            let is_rounding = (ahead - behind).abs() <= rounding * ahead.abs();
            *entry -= if is_rounding { 0.0 } else { (ahead - behind) / (2.0 * step) };
        }
    }

    fn commit(&mut self, blend: f64) {
        self.y.assign(&self.found);
        self.is_one_of_many = blend > 0.0;
    }
}

impl Estimator for ActiveSet<'_> {
    fn estimate(&mut self, x: &Vector, _: f64, direction: &mut Vector) -> Result<Estimate, Failure> {
        let blend = self.solve_lower(x)?;
        let (mut estimate, error) = self.value_at_solution(x, blend)?;

        // H v = F_y on the face, with v in the solver's step, then d = F_x - J v.
        let solver = &mut self.search.solver;
        solver.lower.gradients.gradient_y(Level::Upper, x, &solver.here.y, &mut solver.work);
        let left = solver.solve_on_face(error.min(WIDE_ERROR))?;
        if left > error.sqrt() {
            return Err(Failure::Singular);
        }
        solver.face.finish_adjoint(&mut solver.step);
        solver.lower.gradients.gradient_x(Level::Upper, x, &solver.here.y, direction);
        solver.face.curvature.cross_product(&solver.step, &mut self.cross);
        estimate.adjoint_residual = Some(left);
        estimate.noise = 10.0 * solver.epsilon * (direction.norm() + self.cross.norm());
        *direction -= &self.cross;
        self.subtract_term(x, direction);
        self.commit(blend);
        Ok(estimate)
    }

    fn evaluate(&mut self, x: &Vector, _: f64) -> Result<Estimate, Failure> {
        let blend = self.solve_lower(x)?;
        let (estimate, _) = self.value_at_solution(x, blend)?;
        self.commit(blend);
        Ok(estimate)
    }

    fn y(&self) -> &Vector {
        &self.y
    }

    fn finish(&mut self, _: &Vector) -> Result<(), Failure> {
        if self.is_one_of_many {
            self.warnings.add(
                "the lower Hessian is singular at this x, so y may be one of many minimisers; the one that is best \
                 for the upper objective was taken. Add a ridge term to the lower objective to make y unique",
            );
        }
        Ok(())
    }
}

stateful!(ActiveSet<'_> => y: vector("y"), is_one_of_many: flag("is_one_of_many"));
