//! The line and the band that sum up the curves of several seeds.

use super::chart::{Mark, Series};
use super::settings::Band;

/// The places along the axis at which a curve is drawn, however long its trace.
const PLACES: usize = 300;

/// Values at rising costs.
pub(crate) type Curve = Vec<(f64, f64)>;

/// The median of curves, none of which is empty.
pub(crate) fn median_series(name: &str, curves: &[Curve], band: Band) -> Series {
    let mut series = Series::new(name, Mark::Line, Vec::new());
    match curves {
        [] => {}
        [only] => series.points = thin(only),
        several => {
            let (mut lows, tail) = (Vec::new(), if band == Band::Range { 0.0 } else { 0.25 });
            for x in shared_places(several) {
                let mut values: Vec<f64> = several.iter().map(|curve| held(curve, x)).collect();
                values.sort_by(f64::total_cmp);
                series.points.push((x, quantile(&values, 0.5)));
                if band != Band::None {
                    series.band.push((x, quantile(&values, 1.0 - tail)));
                    lows.push((x, quantile(&values, tail)));
                }
            }
            series.band.extend(lows.into_iter().rev());
        }
    }
    series
}

/// A run is where its last step left it, also after it has ended.
fn held(curve: &Curve, x: f64) -> f64 {
    curve[curve.partition_point(|point| point.0 <= x).max(1) - 1].1
}

/// Interpolates between sorted values, as NumPy does.
fn quantile(values: &[f64], share: f64) -> f64 {
    let place = share * (values.len() - 1) as f64;
    let (below, above) = (values[place.floor() as usize], values[place.ceil() as usize]);
    below * (1.0 - place.fract()) + above * place.fract()
}

/// The places of the steps of all curves, from where every one has begun.
fn shared_places(curves: &[Curve]) -> Vec<f64> {
    let first = curves.iter().map(|curve| curve[0].0).fold(0.0, f64::max);
    let mut places: Curve =
        curves.iter().flatten().filter(|point| point.0 >= first).map(|point| (point.0, 0.0)).collect();
    places.sort_by(|a, b| a.0.total_cmp(&b.0));
    thin(&places).into_iter().map(|(x, _)| x).collect()
}

/// The lowest and the highest point in each stretch of a logarithmic axis, so that no spike is lost.
fn thin(curve: &[(f64, f64)]) -> Curve {
    let (at_no_cost, curve) = curve.split_at(curve.partition_point(|point| point.0 <= 0.0));
    let mut thinned = Vec::from_iter(at_no_cost.last().copied());
    let (Some(&first), Some(&last)) = (curve.first(), curve.last()) else { return thinned };
    let stretch =
        |point: &(f64, f64)| (PLACES as f64 * (point.0 / first.0).ln() / (last.0 / first.0).ln()) as usize;
    thinned.push(first);
    for points in curve.chunk_by(|a, b| stretch(a) == stretch(b)) {
        let extreme = |sign: f64| points.iter().copied().max_by(|a, b| (sign * a.1).total_cmp(&(sign * b.1)));
        let mut ends = [extreme(-1.0).unwrap_or(first), extreme(1.0).unwrap_or(first)];
        ends.sort_by(|a, b| a.0.total_cmp(&b.0));
        thinned.extend(ends);
    }
    thinned.push(last);
    thinned.dedup();
    thinned
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_million_steps_are_thinned_without_losing_a_spike() {
        let curve: Curve = (1..=1_000_000)
            .map(|k| (f64::from(k), if k == 777_777 { 9.0 } else { 1.0 / f64::from(k) }))
            .collect();
        let thinned = thin(&curve);
        assert!(
            thinned.len() <= 2 * PLACES + 4
                && thinned.contains(&(777_777.0, 9.0))
                && thinned.last() == curve.last()
        );
    }

    #[test]
    fn a_band_spans_the_seeds_and_holds_a_run_that_has_ended() {
        let curves = [vec![(1.0, 5.0)], vec![(1.0, 4.0), (10.0, 1.0)], vec![(1.0, 9.0), (10.0, 2.0)]];
        let series = median_series("", &curves, Band::Range);
        assert_eq!(series.points, [(1.0, 5.0), (10.0, 2.0)]);
        assert_eq!(series.band, [(1.0, 9.0), (10.0, 5.0), (10.0, 1.0), (1.0, 4.0)]);
        let quartiles = median_series("", &curves, Band::Quartiles).band;
        assert_eq!(quartiles, [(1.0, 7.0), (10.0, 3.5), (10.0, 1.5), (1.0, 4.5)]);
    }
}
