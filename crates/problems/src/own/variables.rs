//! Named variables with their starts and bounds, laid end to end in the order in which they were written.

use bilevel_core::setting::{self, Count, Numbers};
use bilevel_core::{Bounds, Column, Hints, Report, SettingError, Table, Vector, Warnings};
use bilevel_formula::Shape;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The most entries of x or of y.
const MOST_ENTRIES: usize = 1_000_000;

/// A number, or a vector or a matrix if it has a `size` or any list. A matrix is a list of rows.
#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Variable {
    /// The first value. Left out, it is 0, or the nearest bound.
    #[schemars(with = "Option<Entries>")]
    start: Option<Numbers>,
    /// The least value. Left out, there is none.
    #[schemars(with = "Option<Entries>")]
    min: Option<Numbers>,
    /// The greatest value. Left out, there is none.
    #[schemars(with = "Option<Entries>")]
    max: Option<Numbers>,
    /// The number of entries of a vector, or the rows and the columns of a matrix.
    #[schemars(with = "Option<Size>")]
    size: Option<Count>,
    /// Those of a matrix, whose lists have been flattened.
    #[serde(skip)]
    sides: Option<[usize; 2]>,
}

/// One number for all entries, a list of them, or a list of rows.
#[derive(JsonSchema)]
#[schemars(untagged)]
#[expect(dead_code, reason = "it gives the schema")]
enum Entries {
    Flat(Numbers),
    Rows(Vec<Vec<f64>>),
}

/// The entries of a vector, or the rows and the columns of a matrix.
#[derive(JsonSchema)]
#[schemars(untagged)]
#[expect(dead_code, reason = "it gives the schema")]
enum Size {
    Vector(Count),
    Matrix([Count; 2]),
}

/// A variable in full, or only its start.
#[derive(JsonSchema)]
#[schemars(untagged)]
#[expect(dead_code, reason = "it gives the schema; reading by hand gives better errors")]
enum Written {
    Start(Entries),
    Whole(Variable),
}

/// The variables of one level, as a config has them.
#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(transparent)]
pub(super) struct Declared(#[schemars(with = "std::collections::BTreeMap<String, Written>")] toml::Table);

/// The variables of one level, checked.
pub(super) struct Variables {
    pub(super) names: Vec<(String, Shape)>,
    pub(super) start: Vector,
    pub(super) bounds: Option<Bounds>,
}

impl Variable {
    fn read(written: &toml::Value) -> Result<Self, SettingError> {
        match written {
            toml::Value::Table(table) => Self::read_table(table.clone()),
            toml::Value::Array(rows) if rows.first().is_some_and(toml::Value::is_array) => {
                Self::read_table(toml::Table::from_iter([("start".to_owned(), written.clone())]))
            }
            other => match other.clone().try_into() {
                Ok(start) => Ok(Self { start: Some(start), ..Self::default() }),
                Err(_) => Err(SettingError::new(format!(
                    "is {other}, but must be a start, such as 0.0, or a table, such as {{ start = 0.0, min = -1.0 }}"
                ))),
            },
        }
    }

    fn read_table(mut table: toml::Table) -> Result<Self, SettingError> {
        let mut sides = None;
        if table.get("size").is_some_and(toml::Value::is_array) {
            let counts = table
                .remove("size")
                .and_then(|size| <[Count; 2]>::try_from(size.try_into::<Vec<Count>>().ok()?).ok());
            let fault = || {
                SettingError::at("size", "must be a whole number, or two as [rows, columns], each 1 or more")
            };
            sides = Some(counts.ok_or_else(fault)?.map(Count::get));
        }
        for (key, value) in &mut table {
            let Some(rows) = value.as_array().filter(|rows| rows.first().is_some_and(toml::Value::is_array))
            else {
                continue;
            };
            let rows = Vec::from_iter(rows.iter().map(|row| row.as_array().map_or(&[][..], Vec::as_slice)));
            let [height, width] = *sides.get_or_insert([rows.len(), rows[0].len()]);
            if rows.len() != height || rows.iter().any(|row| row.len() != width) {
                return Err(SettingError::at(
                    key,
                    format!("must have {height} rows of {width} numbers each"),
                ));
            }
            *value = rows.concat().into();
        }
        let variable = Self { sides, ..setting::from_table(table)? };
        match variable {
            Self { size: Some(_), sides: Some([rows, columns]), .. } => Err(SettingError::at(
                "size",
                format!("must be [{rows}, {columns}], like the rows that are listed"),
            )),
            variable => Ok(variable),
        }
    }

    fn shape(&self) -> Shape {
        let listed = [&self.start, &self.min, &self.max].into_iter().find_map(|numbers| match numbers {
            Some(Numbers::Each(entries)) => Some(entries.len()),
            _ => None,
        });
        match self.sides {
            Some([rows, columns]) => Shape::Matrix(rows, columns),
            None => self.size.map(Count::get).or(listed).map_or(Shape::Scalar, Shape::Vector),
        }
    }

    /// The start, the least and the greatest values.
    fn entries(&self, room: usize) -> Result<[Vector; 3], SettingError> {
        let size = self.shape().size();
        if size == 0 || size > room {
            return Err(SettingError::new(format!(
                "has {size} entries, but a level may have 1 to {MOST_ENTRIES}"
            )));
        }
        let limit = |given: &Option<Numbers>, open: f64, key| {
            given.as_ref().unwrap_or(&Numbers::One(open)).to_limits(size, key)
        };
        let bounds = Bounds::new(
            limit(&self.min, f64::NEG_INFINITY, "min")?,
            limit(&self.max, f64::INFINITY, "max")?,
        )?;
        let mut start = Vector::zeros(size);
        match &self.start {
            Some(given) => start = given.to_vector(size, "start")?,
            None => bounds.project(&mut start),
        }
        Ok([start, bounds.min().clone(), bounds.max().clone()])
    }
}

impl Declared {
    /// Checks the variables under the key `level`. A `start` for the whole level replaces their own.
    pub(super) fn check(
        &self,
        level: &str,
        start: Option<&Numbers>,
        warnings: &Warnings,
    ) -> Result<Variables, SettingError> {
        if self.0.is_empty() {
            return Err(SettingError::at(
                level,
                format!("names no variable; write {level} = {{ name = {{ start = 0.0 }} }}"),
            ));
        }
        let (mut names, mut columns) = (Vec::new(), [const { Vec::new() }; 3]);
        for (name, written) in &self.0 {
            let blame = |error: SettingError| error.within(name).within(level);
            let variable = Variable::read(written).map_err(blame)?;
            let entries = variable.entries(MOST_ENTRIES - columns[0].len()).map_err(blame)?;
            columns.iter_mut().zip(entries).for_each(|(column, entries)| column.extend(entries));
            names.push((name.clone(), variable.shape()));
        }
        let [own_start, min, max] = columns.map(Vector::from_vec);
        let given = start.map_or(Ok(own_start), |start| start.to_vector(min.len(), "start"))?;
        let is_bounded = min.iter().chain(&max).any(|end| end.is_finite());
        let (bounds, mut start) = (Bounds::new(min, max)?, given.clone());
        bounds.project(&mut start);
        if start != given {
            warnings.add(format!(
                "the start of {level} lies outside its bounds, so it was moved to the nearest one"
            ));
        }
        Ok(Variables { names, start, bounds: is_bounded.then_some(bounds) })
    }
}

impl Variables {
    fn labels(&self) -> impl Iterator<Item = String> {
        let entries = |&(ref name, shape): &(String, Shape)| {
            Vec::from_iter((0..shape.size()).map(|index| format!("{name}{}", subscripts(shape, index))))
        };
        self.names.iter().flat_map(entries)
    }
}

/// How a formula picks out the entry at an index from 0.
pub(super) fn subscripts(shape: Shape, index: usize) -> String {
    match shape {
        Shape::Scalar => String::new(),
        Shape::Vector(_) => format!("[{}]", index + 1),
        Shape::Matrix(_, columns) => format!("[{}, {}]", index / columns + 1, index % columns + 1),
    }
}

/// The scales of a problem of which only the bounds on x are known: a narrow box makes small changes matter.
pub fn hints(x_bounds: Option<&Bounds>) -> Hints {
    let widest =
        x_bounds.map(|bounds| (bounds.max() - bounds.min()).fold(0.0, |widest, width| width.max(widest)));
    let mut hints = Hints::default();
    hints.x_scale = widest.filter(|&widest| widest > 0.0).map_or(1.0, |widest| widest.min(1.0));
    hints
}

/// A point with the table that names its entries.
pub(super) fn report([upper, lower]: [&Variables; 2], x: &Vector, y: &Vector) -> Report {
    let levels = x.iter().map(|_| "upper").chain(y.iter().map(|_| "lower"));
    let table = Table::new("variables")
        .with("name", Column::Text(upper.labels().chain(lower.labels()).collect()))
        .with("level", Column::Text(levels.map(str::to_owned).collect()))
        .with("value", Column::Numbers(x.iter().chain(y).copied().collect()));
    let mut report = Report::new(x.to_vec(), y.to_vec());
    report.tables.push(table);
    report
}
