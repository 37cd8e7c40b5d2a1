//! Constraints as Rust closures, on a problem of any kind.

use std::sync::Arc;

use bilevel_core::{
    Bounds, Constants, Constraints, Context, Convexity, Failure, Features, Form, Gradients, Hints, Level,
};
use bilevel_core::{
    Problem, ProblemSettings, Relation, Report, SecondOrder, SettingError, Vector, VectorExt,
};

type Call = Arc<dyn Fn(&[f64], &[f64], &mut [f64]) + Send + Sync>;

/// Some rows `c(x, y)`, as two closures `|x, y, out|` that find `out` filled with 0.
///
/// The first writes each row's value. The second writes each row's gradient, one after another: its entries for x,
/// and then those for y.
#[derive(Clone)]
pub struct Constraint {
    relation: Relation,
    rows: usize,
    values: Call,
    jacobian: Call,
    name: Option<String>,
}

impl Constraint {
    /// Rows that must be at most 0.
    pub fn at_most_zero(
        rows: usize,
        values: impl Fn(&[f64], &[f64], &mut [f64]) + Send + Sync + 'static,
        jacobian: impl Fn(&[f64], &[f64], &mut [f64]) + Send + Sync + 'static,
    ) -> Self {
        Self {
            relation: Relation::AtMost,
            rows,
            values: Arc::new(values),
            jacobian: Arc::new(jacobian),
            name: None,
        }
    }

    /// Rows that must be 0.
    pub fn zero(
        rows: usize,
        values: impl Fn(&[f64], &[f64], &mut [f64]) + Send + Sync + 'static,
        jacobian: impl Fn(&[f64], &[f64], &mut [f64]) + Send + Sync + 'static,
    ) -> Self {
        Self { relation: Relation::Equal, ..Self::at_most_zero(rows, values, jacobian) }
    }

    /// Gives it a name for reports and errors.
    #[must_use]
    pub fn named(self, name: impl Into<String>) -> Self {
        Self { name: Some(name.into()), ..self }
    }
}

/// A smooth problem with gradients, such as one of [`Closures`](crate::Closures), under constraints.
///
/// With none, it is that problem with its bounds, for the methods that solve constrained ones.
#[derive(Clone)]
pub struct Constrained<P> {
    problem: P,
    levels: [Vec<Constraint>; 2],
}

impl<P: ProblemSettings> Constrained<P> {
    /// The problem, with no constraints yet.
    pub fn new(problem: P) -> Self {
        Self { problem, levels: Default::default() }
    }

    /// Adds constraints that the leader must keep, and that the follower does not see.
    #[must_use]
    pub fn upper_constraints(mut self, constraints: impl IntoIterator<Item = Constraint>) -> Self {
        self.levels[0].extend(constraints);
        self
    }

    /// Adds constraints under which y minimises the lower objective.
    #[must_use]
    pub fn lower_constraints(mut self, constraints: impl IntoIterator<Item = Constraint>) -> Self {
        self.levels[1].extend(constraints);
        self
    }
}

impl<P: ProblemSettings> ProblemSettings for Constrained<P> {
    fn build(&self, context: &Context) -> Result<Box<dyn Problem>, SettingError> {
        let inner = self.problem.build(context)?;
        let fault = if inner.gradients().is_none() {
            "needs the gradients of both objectives; add them"
        } else if inner.lower_term().is_some() || inner.episodes().is_some() || !inner.demands().is_empty() {
            "can have no nonsmooth term, no episodes and no constraints of its own; write those as constraints here"
        } else if self.levels.iter().flatten().any(|constraint| constraint.rows == 0) {
            "needs at least one row in each constraint; leave out those that have none"
        } else {
            let levels = [("upper", 0), ("lower", 1)].map(|(level, index)| {
                let blocks = self.levels[index].clone();
                let relations = blocks.iter().flat_map(|block| vec![block.relation; block.rows]).collect();
                Rows { level, blocks, relations }
            });
            return Ok(Box::new(Model { inner, levels }));
        };
        Err(SettingError::new(format!("a problem with constraints {fault}")))
    }

    fn offers(&self, usual: Features) -> Features {
        self.problem.offers(usual).union(Features::CONSTRAINED)
    }
}

struct Rows {
    level: &'static str,
    blocks: Vec<Constraint>,
    relations: Vec<Relation>,
}

impl Rows {
    /// Hands each block its share of `out`, which has so many entries for each row.
    fn fill(&self, [x, y]: [&Vector; 2], mut out: &mut [f64], width: usize, call: fn(&Constraint) -> &Call) {
        out.fill(0.0);
        for block in &self.blocks {
            let (own, rest) = out.split_at_mut(block.rows * width);
            call(block)(x.flat(), y.flat(), own);
            out = rest;
        }
    }
}

impl Constraints for Rows {
    fn relations(&self) -> &[Relation] {
        &self.relations
    }

    fn values(&self, x: &Vector, y: &Vector, out: &mut [f64]) {
        self.fill([x, y], out, 1, |block| &block.values);
    }

    fn jacobian(&self, x: &Vector, y: &Vector, out: &mut [f64]) {
        self.fill([x, y], out, x.len() + y.len(), |block| &block.jacobian);
    }

    fn name(&self, mut row: usize) -> String {
        for (index, block) in self.blocks.iter().enumerate() {
            if row < block.rows {
                let name =
                    block.name.clone().unwrap_or_else(|| format!("{} constraint {}", self.level, index + 1));
                return if block.rows == 1 { name } else { format!("{name} [{}]", row + 1) };
            }
            row -= block.rows;
        }
        String::new()
    }
}

/// It keeps back whatever would let a method work on the problem without its constraints.
struct Model {
    inner: Box<dyn Problem>,
    levels: [Rows; 2],
}

impl Problem for Model {
    fn start_x(&self) -> Vector {
        self.inner.start_x()
    }

    fn start_y(&self) -> Vector {
        self.inner.start_y()
    }

    fn gradients(&self) -> Option<&dyn Gradients> {
        self.inner.gradients()
    }

    fn second_order(&self) -> Option<&dyn SecondOrder> {
        self.inner.second_order()
    }

    fn rows(&self, level: Level) -> Option<usize> {
        self.inner.rows(level)
    }

    fn x_bounds(&self) -> Option<&Bounds> {
        self.inner.x_bounds()
    }

    fn y_bounds(&self) -> Option<&Bounds> {
        self.inner.y_bounds()
    }

    fn constraints(&self, level: Level) -> Option<&dyn Constraints> {
        let rows = &self.levels[usize::from(level == Level::Lower)];
        (!rows.blocks.is_empty()).then_some(rows)
    }

    fn form(&self) -> Option<Form> {
        Some(Form::default())
    }

    fn failure(&self) -> Option<Failure> {
        self.inner.failure()
    }

    fn needs_callers_thread(&self) -> bool {
        self.inner.needs_callers_thread()
    }

    fn convexity(&self) -> Convexity {
        self.inner.convexity()
    }

    fn is_searchable(&self) -> bool {
        self.inner.is_searchable()
    }

    fn constants(&self, x: &Vector) -> Constants {
        self.inner.constants(x)
    }

    fn hints(&self) -> Hints {
        self.inner.hints()
    }

    fn report(&self, x: &Vector, y: &Vector) -> Report {
        self.inner.report(x, y)
    }
}
