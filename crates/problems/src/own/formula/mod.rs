//! The plugin `formula`: its settings, and the checks that turn them into a problem.

mod model;
mod term;

use std::collections::BTreeMap;

use bilevel_core::setting::Numbers;
use bilevel_core::{Context, Convexity, Feature, Features, Info, Plugin, Problem, ProblemSettings};
use bilevel_core::{SettingError, register};
use bilevel_formula::{Formula, Group, Scope, Shape};
use model::Model;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use term::{Term, parse};

use super::shape::sampled_convexity;
use super::variables::{Declared, Variables};

/// A problem that is typed in as two formulas, and differentiated automatically.
///
/// A formula has + - * / and ^, the matrix product @, the transpose ', lists [a, b], entries v[1] and ranges v[1:3],
/// the constants pi and e, and the functions abs, sqrt, exp, expm1, log, log2, log10, log1p, sin, cos, tan, asin,
/// acos, atan, sinh, cosh, tanh, sigmoid, softplus, pow, min, max, sum, mean, dot, norm and logsumexp.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Formulas {
    /// F, which x minimises.
    upper: String,
    /// f, which y minimises. It should be smooth in y: a term such as an l1 penalty belongs in `prox`.
    lower: String,
    /// The upper variables by name, each as `{ start, min, max, size }` or as its start alone.
    x: Declared,
    /// The lower variables, in the same form.
    y: Declared,
    /// Named numbers, vectors, and matrices as lists of rows.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    constants: BTreeMap<String, Constant>,
    /// A nonsmooth term g on all of y, written like a `[regularizer]`. Its `weight` may be a formula in x.
    #[schemars(with = "Option<serde_json::Map<String, serde_json::Value>>")]
    prox: Option<toml::Table>,
    /// The first x as one flat list. Left out, each variable has its own start.
    start: Option<Numbers>,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(untagged, expecting = "must be a number, a list of numbers, or a list of rows")]
enum Constant {
    Number(f64),
    Vector(Vec<f64>),
    Matrix(Vec<Vec<f64>>),
}

impl Plugin for Formulas {
    const INFO: Info = Info::new("formula", "your own problem")
        .offers(Features::REGULAR.with(Feature::SearchableLower))
        .example(
            "[problem]\nupper = '(price - 1)^2 + (q - 2)^2'\nlower = 'q^2 / 2 - price * q'\n\
             x = { price = 0.0 }\ny = { q = 0.0 }",
        );
}
register!(problem, Formulas);

impl ProblemSettings for Formulas {
    fn build(&self, context: &Context) -> Result<Box<dyn Problem>, SettingError> {
        let warnings = context.warnings();
        let (x, y) = (self.x.check("x", self.start.as_ref(), warnings)?, self.y.check("y", None, warnings)?);
        let scope = self.scope(&x, &y)?;
        let upper = objective(&self.upper, &scope).map_err(|error| error.within("upper"))?;
        let lower = objective(&self.lower, &scope).map_err(|error| error.within("lower"))?;
        let term = self.prox.clone().map(|table| Term::new(table, &scope, &x, &y, context.warnings()));
        let term = term.transpose().map_err(|error| error.within("prox"))?;
        if !lower.uses(Group::Y) {
            return Err(SettingError::at(
                "lower",
                "names no variable of y, so it does not say what y should be",
            ));
        }
        if lower.has_kink_in_y() {
            warnings.add(
                "`lower` applies abs, norm, min or max to y, and cannot be solved where y sits on such a kink; \
                 write a penalty as `prox` and a limit as a variable's `min` or `max`, or use softplus",
            );
        }
        let mut model = Model { upper, lower, term, x, y, convexity: Convexity::Unknown };
        model.convexity = if model.term.as_ref().is_some_and(|term| !term.is_convex()) {
            Convexity::Nonconvex
        } else {
            sampled_convexity(&model)
        };
        Ok(Box::new(model))
    }
}

impl Formulas {
    fn scope(&self, x: &Variables, y: &Variables) -> Result<Scope, SettingError> {
        let mut scope = Scope::default();
        for (key, group, variables) in [("x", Group::X, x), ("y", Group::Y, y)] {
            for (name, size) in &variables.names {
                let added = scope.add_variable(name, group, size.map_or(Shape::Scalar, Shape::Vector));
                added.map_err(|error| SettingError::at(name, error.to_string()).within(key))?;
            }
        }
        for (name, constant) in &self.constants {
            let fault = |message: String| SettingError::at(name, message).within("constants");
            let (shape, entries) = constant.flatten().map_err(fault)?;
            scope.add_constant(name, shape, entries).map_err(|error| fault(error.to_string()))?;
        }
        Ok(scope)
    }
}

impl Constant {
    fn flatten(&self) -> Result<(Shape, Vec<f64>), String> {
        match self {
            Self::Number(number) => Ok((Shape::Scalar, vec![*number])),
            Self::Vector(entries) => Ok((Shape::Vector(entries.len()), entries.clone())),
            Self::Matrix(rows) => {
                let columns = rows.first().map_or(0, Vec::len);
                match rows.iter().position(|row| row.len() != columns) {
                    None => Ok((Shape::Matrix(rows.len(), columns), rows.concat())),
                    Some(odd) => Err(format!(
                        "row {} has {} entries, but row 1 has {columns}",
                        odd + 1,
                        rows[odd].len()
                    )),
                }
            }
        }
    }
}

/// A formula that gives one number.
fn objective(text: &str, scope: &Scope) -> Result<Formula, SettingError> {
    let formula = parse(text, scope)?;
    match formula.shape() {
        shape if shape.size() == 1 => Ok(formula),
        shape => Err(SettingError::new(format!("is {shape}, but must be a number; put it inside sum(...)"))),
    }
}
