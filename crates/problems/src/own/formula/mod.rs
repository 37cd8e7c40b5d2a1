//! The plugin `formula`: its settings, and the checks that turn them into a problem.

mod constants;
mod constraints;
mod form;
mod model;
mod term;

use std::collections::BTreeMap;
use std::path::Path;

use bilevel_core::setting::Numbers;
use bilevel_core::{Context, Convexity, Feature, Features, Info, Plugin, Problem, ProblemSettings};
use bilevel_core::{SettingError, register};
use bilevel_formula::{Formula, Group, Scope};
use constants::Constant;
use model::Model;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use term::{Term, parse};

use super::shape::sampled_convexity;
use super::variables::{Declared, Variables};

/// A problem that is typed in as formulas, with constraints if it has any, and differentiated automatically.
///
/// A formula has + - * / and ^, the matrix product @, the transpose ', lists [a, b], entries v[1] and ranges v[1:3],
/// the constants pi and e, and the functions abs, sqrt, exp, expm1, log, log2, log10, log1p, sin, cos, tan, asin,
/// acos, atan, sinh, cosh, tanh, sigmoid, softplus, pow, min, max, sum, mean, dot, norm, logsumexp and column.
/// sum(A, 2) has an entry for each row of A and sum(A, 1) one for each column, and likewise mean and logsumexp.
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
    /// What the leader must keep and the follower does not see. Each is two formulas joined by `<=`, `>=` or `==`.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    upper_constraints: Vec<String>,
    /// What the follower keeps as it minimises, in the same form.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    lower_constraints: Vec<String>,
    /// Named numbers, vectors, and matrices as lists of rows. One may also come from a file, as `{ file = "A.csv" }`,
    /// or from `[data]`, as `{ data = "train.features" }`.
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    constants: BTreeMap<String, Constant>,
    /// A nonsmooth term g on all of y, written like a `[regularizer]`. Its `weight` may be a formula in x.
    #[schemars(with = "Option<serde_json::Map<String, serde_json::Value>>")]
    prox: Option<toml::Table>,
    /// The first x as one flat list. Left out, each variable has its own start.
    start: Option<Numbers>,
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
        let scope = self.scope(&x, &y, context)?;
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
        let rows = constraints::read([&self.upper_constraints, &self.lower_constraints], &scope, warnings)?;
        let has_rows = rows.iter().any(|level| !level.is_empty());
        if has_rows && term.is_some() {
            let advice =
                "write a set as lower constraints, and |y| as a new variable t with y <= t and -y <= t";
            return Err(SettingError::at("prox", format!("cannot be combined with constraints; {advice}")));
        }
        let is_confined = has_rows || x.bounds.is_some() || y.bounds.is_some();
        let form = (is_confined && term.is_none()).then(|| form::form([&upper, &lower], &rows, [&x, &y]));
        let mut model = Model { upper, lower, term, rows, form, x, y, convexity: Convexity::Unknown };
        model.convexity = if model.term.as_ref().is_some_and(|term| !term.is_convex()) {
            Convexity::Nonconvex
        } else {
            sampled_convexity(&model)
        };
        Ok(Box::new(model))
    }

    fn anchor(&mut self, folder: &Path) -> toml::Table {
        let files =
            self.constants.values_mut().filter_map(|constant| constant.anchor(folder).then_some(())).count();
        let anchored = toml::Value::try_from(&self.constants).ok().filter(|_| files > 0);
        anchored.map(|constants| ("constants".to_owned(), constants)).into_iter().collect()
    }

    fn offers(&self, usual: Features) -> Features {
        usual.union(Features::CONSTRAINED)
    }

    fn reads_data(&self, _: bool) -> bool {
        self.constants.values().any(Constant::reads_data)
    }
}

impl Formulas {
    fn scope(&self, x: &Variables, y: &Variables, context: &Context) -> Result<Scope, SettingError> {
        let mut scope = Scope::default();
        for (key, group, variables) in [("x", Group::X, x), ("y", Group::Y, y)] {
            for (name, shape) in &variables.names {
                let added = scope.add_variable(name, group, *shape);
                added.map_err(|error| SettingError::at(name, error.to_string()).within(key))?;
            }
        }
        for (name, constant) in &self.constants {
            let blame = |error: SettingError| error.within(name).within("constants");
            let (shape, entries) = constant.entries(context).map_err(blame)?;
            scope
                .add_constant(name, shape, entries)
                .map_err(|error| blame(SettingError::new(error.to_string())))?;
        }
        Ok(scope)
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
