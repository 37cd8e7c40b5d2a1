//! The nonsmooth lower term of a formula problem: a registered regularizer, with a weight that may depend on x.

use bilevel_core::{
    Bounds, Configured, LowerTerm, Prox, ProxSettings, SettingError, Vector, VectorExt, Warnings,
};
use bilevel_formula::{Formula, Group, Scope, Shape};

use crate::own::variables::Variables;

/// `g(x, y) = weight(x) h(y)`, or `sum weight_i(x) |y_i|` for a vector of weights. A negative weight gives NaN.
pub(super) struct Term {
    h: Box<dyn Prox>,
    weight: Formula,
    bounds: Option<Bounds>,
    /// Stands in for y, which the weight does not read.
    any_y: Vector,
    warnings: Warnings,
}

impl Term {
    pub(super) fn new(
        mut table: toml::Table,
        scope: &Scope,
        x: &Variables,
        y: &Variables,
        warnings: &Warnings,
    ) -> Result<Self, SettingError> {
        let written = table.get_mut("weight").filter(|weight| weight.is_str());
        let written = written.map(|weight| std::mem::replace(weight, 1.0.into()));
        let text = written.as_ref().and_then(toml::Value::as_str).unwrap_or("1");
        let weight = parse(text, scope).map_err(|error| error.within("weight"))?;
        let Configured { info, settings, .. } = Configured::<dyn ProxSettings>::from_table(table)?;
        let term = Self {
            h: settings.build(y.start.len())?,
            weight,
            bounds: y.bounds.clone(),
            any_y: y.start.clone(),
            warnings: warnings.clone(),
        };
        if let Some(fault) = term.fault_of_kind() {
            return Err(SettingError::at("kind", format!("`{}` {fault}", info.kind)));
        }
        let fits =
            term.is_shared() || (info.kind == "l1" && term.weight.shape() == Shape::Vector(y.start.len()));
        let fault = if !fits {
            format!(
                "is {}, but must be a number or, for `l1`, a vector of the size of y",
                term.weight.shape()
            )
        } else if written.is_some() && !term.is_convex() {
            format!("must be a plain number for `{}`, whose shape it sets", info.kind)
        } else if term.weight.uses(Group::Y) {
            "may depend on x, but not on y".to_owned()
        } else if term.with_weights(&x.start, |_| ()).is_none() {
            "is negative or undefined at the start; bound x, or write it as exp(...)".to_owned()
        } else {
            return Ok(term);
        };
        Err(SettingError::at("weight", fault))
    }

    fn fault_of_kind(&self) -> Option<&'static str> {
        if self.h.bounds().is_some() {
            Some("is written as the `min` and `max` of the variables of y")
        } else if self.h.weak_convexity().is_infinite() {
            Some("makes y jump, which leaves it without a derivative; use a convex term, `scad` or `mcp`")
        } else if self.bounds.is_some() && !self.is_separable() {
            Some("couples the entries of y, so it cannot be combined with bounds on y; remove one of the two")
        } else {
            None
        }
    }

    pub(super) fn is_convex(&self) -> bool {
        self.h.is_convex()
    }

    fn is_shared(&self) -> bool {
        self.weight.shape().size() == 1
    }

    /// Shows the weights at x to `read`, unless one is negative or NaN.
    fn with_weights<T>(&self, x: &Vector, read: impl FnOnce(&[f64]) -> T) -> Option<T> {
        self.weight.evaluate(x.flat(), self.any_y.flat(), |weights| {
            if weights.iter().any(|&weight| weight < 0.0) {
                self.warnings.add("`problem.prox.weight` is negative at an x that was tried; bound x, or write it as exp(...)");
            }
            weights.iter().all(|&weight| weight >= 0.0).then(|| read(weights))
        })
    }
}

impl LowerTerm for Term {
    fn value(&self, x: &Vector, y: &Vector) -> f64 {
        let value = self.with_weights(x, |weights| match weights {
            [shared] => shared * self.h.value(y),
            _ => weights.iter().zip(y).map(|(weight, entry)| weight * entry.abs()).sum(),
        });
        value.unwrap_or(f64::NAN)
    }

    fn prox(&self, x: &Vector, step: f64, y: &mut Vector) {
        let applied = self.with_weights(x, |weights| match (weights, self.h.entrywise()) {
            ([_, _, ..], Some(h)) => {
                y.indexed_iter_mut()
                    .for_each(|(i, entry)| *entry = h.apply_entry(i, step * weights[i], *entry));
            }
            _ => self.h.apply(step * weights[0], y),
        });
        if applied.is_none() {
            y.fill(f64::NAN);
        }
        // Entry by entry the cost is convex, so clipping its minimiser is exact.
        if let Some(bounds) = &self.bounds {
            bounds.project(y);
        }
    }

    fn gradient_x(&self, x: &Vector, y: &Vector, out: &mut Vector) {
        if !self.weight.uses(Group::X) {
            return out.fill(0.0);
        }
        let factor = |i: usize| if self.is_shared() { self.h.value(y) } else { y[i].abs() };
        self.weight.weighted_gradient(Group::X, x.flat(), y.flat(), factor, out.flat_mut());
    }

    fn weak_convexity(&self) -> f64 {
        self.h.weak_convexity()
    }

    fn is_separable(&self) -> bool {
        self.h.entrywise().is_some()
    }
}

pub(super) fn parse(text: &str, scope: &Scope) -> Result<Formula, SettingError> {
    Formula::parse(text, scope).map_err(|error| SettingError::new(error.to_string()))
}
