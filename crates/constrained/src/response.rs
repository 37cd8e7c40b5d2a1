//! The follower's response to an x, as far as descents from several starts can tell.

use bilevel_core::{Level, Random, Vector, VectorExt, scatter};

use crate::lower::{End, LARGE_Y, descend, holds, is_convex};
use crate::model::{Model, Point, closed};
use crate::solve::Ending;

/// Scattered starts for a small y and for a large one: at every x, and for a point that may be reported.
const FEW: [usize; 2] = [6, 1];
const MANY: [usize; 2] = [24, 2];
/// The share of its size by which y is nudged off a possible saddle, and within which two ends are the same.
const NUDGE: f64 = 1e-3;
const STATIONARY: f64 = 1e-7;
/// How often a descent that ran out of steps goes on.
const MOST_SEQUELS: usize = 4;

/// Why an x has no response.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Absence {
    Empty,
    Undefined,
    Unbounded,
}

impl Absence {
    /// A clause that can follow "since".
    pub(crate) fn reason(self) -> &'static str {
        match self {
            Self::Empty => {
                "no y that keeps the lower constraints was found; start x elsewhere, or loosen them"
            }
            Self::Undefined => "the lower objective is undefined there; start x and y where it is defined",
            Self::Unbounded => "the lower objective falls without limit; bound y, or add a ridge term",
        }
    }
}

pub(crate) struct Response {
    pub(crate) point: Point,
    /// F, unless it is undefined or an upper row fails.
    pub(crate) upper: Option<f64>,
    /// The least f that was found, and the difference within which another ties with it.
    pub(crate) least: f64,
    pub(crate) tie: f64,
    pub(crate) descents: usize,
}

/// How hard to look for a lower y.
pub(crate) enum Effort<'a> {
    Quick(&'a mut Random),
    /// The starts depend on the point and this stream's seed alone.
    Thorough(&'a Random),
}

fn starts(model: &Model<'_>, point: &Point, effort: Effort<'_>) -> Vec<Vector> {
    let (size, bounds, y) = (usize::from(point.y.len() > LARGE_Y), closed(&model.y_bounds), &point.y);
    match effort {
        Effort::Quick(random) => scatter(&model.start.y, bounds, FEW[size], random),
        Effort::Thorough(seed) => {
            let random = &mut seed.clone();
            let nudge = y.mapv(|entry| NUDGE * (1.0 + entry.abs()) * random.normal());
            let mut starts = scatter(&model.start.y, bounds, MANY[size], random);
            starts.extend(scatter(y, bounds, MANY[size] + 3, random).into_iter().skip(3));
            starts.extend([y + &nudge, y - &nudge]);
            starts
        }
    }
}

/// Of the y with the least f, the one that keeps the upper rows with the least F, or else any.
///
/// Where minimisers tie, a descent would replace the point's own y by another, so that competes too.
pub(crate) fn respond(model: &Model<'_>, point: &Point, effort: Effort<'_>) -> Result<Response, Absence> {
    let mut ends = vec![descend(model, point)];
    let is_usable = |end: &End| end.holds && end.value < f64::INFINITY;
    if !(is_usable(&ends[0]) && ends[0].ending == Ending::Settled && is_convex(model, point)) {
        ends.extend(starts(model, point, effort).iter().map(|y| descend(model, &point.with_y(y.flat()))));
    }
    let descents = ends.len();
    let upper = |point: &Point| {
        Some(model.value(Level::Upper, point))
            .filter(|own| own.is_finite() && model.broken_row(Level::Upper, point).is_none())
    };

    // A y that is merely unfinished must not compete, or F would gain from every error that a tie allows.
    let own = &ends[0];
    let is_far =
        own.point.y.iter().zip(&point.y).any(|(to, from)| (to - from).abs() > NUDGE * (1.0 + from.abs()));
    let competes =
        !is_usable(own) || (own.first_step <= STATIONARY && (is_far || upper(&own.point).is_none()));
    if competes && holds(model, point) {
        let value = model.value(Level::Lower, point);
        ends.push(End { point: point.clone(), value, holds: true, ending: Ending::Stuck, first_step: 0.0 });
    }

    let absence =
        if ends.iter().all(|end| !end.value.is_finite()) { Absence::Undefined } else { Absence::Empty };
    ends.retain(is_usable);
    let best = (0..ends.len()).min_by(|&a, &b| ends[a].value.total_cmp(&ends[b].value)).ok_or(absence)?;
    let tie = settle(model, &mut ends[best])?;
    let least = ends[best].value;
    ends.swap(0, best);
    let tied = ends.into_iter().filter(|end| end.value <= least + tie && end.ending != Ending::Runaway);
    let rank = |upper: &Option<f64>| upper.unwrap_or(f64::INFINITY);
    let chosen =
        tied.map(|end| (upper(&end.point), end.point)).min_by(|a, b| rank(&a.0).total_cmp(&rank(&b.0)));
    chosen.map(|(upper, point)| Response { point, upper, least, tie, descents }).ok_or(absence)
}

/// Goes on from an end until f stops falling, and gives the tie there.
pub(crate) fn settle(model: &Model<'_>, end: &mut End) -> Result<f64, Absence> {
    for _ in 0..MOST_SEQUELS {
        if end.ending == Ending::Runaway || end.value == f64::NEG_INFINITY {
            break;
        }
        let tie = model.tie(Level::Lower, &end.point, end.value);
        let sequel = (end.ending == Ending::OutOfSteps).then(|| descend(model, &end.point));
        match sequel.filter(|sequel| sequel.holds && sequel.value < end.value - tie) {
            Some(sequel) => *end = sequel,
            None => return Ok(tie),
        }
    }
    Err(Absence::Unbounded)
}
