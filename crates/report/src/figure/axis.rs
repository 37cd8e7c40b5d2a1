//! An axis with round ticks, on a linear or a logarithmic scale.

use super::settings::Scale;

/// Values are held within this, so that the length of a range is finite.
const LARGEST: f64 = 1e300;

/// What is asked of an axis.
#[derive(Clone)]
pub(crate) struct AxisStyle {
    pub(crate) label: String,
    pub(crate) scale: Scale,
    /// An end that is not finite follows the values.
    pub(crate) limits: [f64; 2],
}

impl AxisStyle {
    pub(crate) fn new(label: &str, scale: Scale) -> Self {
        Self { label: label.to_owned(), scale, limits: [f64::NEG_INFINITY, f64::INFINITY] }
    }
}

pub(super) struct Axis {
    is_log: bool,
    /// The ends, as logarithms on a logarithmic axis.
    low: f64,
    high: f64,
}

/// A number on an axis, with the text of its power of ten if it is written with one.
pub(super) struct Tick {
    pub(super) value: f64,
    pub(super) text: String,
    pub(super) power: String,
}

impl Axis {
    /// An axis that holds the values with a margin, or ends at the style's limits.
    pub(super) fn around(values: impl Iterator<Item = f64> + Clone, style: &AxisStyle) -> Self {
        let [least, most] = style.limits;
        let values = values.map(|value| value.clamp(least, most));
        let values = values.chain(style.limits.into_iter().filter(|limit| limit.is_finite()));
        let is_log =
            style.scale == Scale::Log && !values.clone().any(|v| v < 0.0) && values.clone().any(|v| v > 0.0);
        let axis = Self { is_log, low: 0.0, high: 1.0 };
        let places = values.filter(|&value| axis.can_show(value)).map(|value| axis.place(value));
        let (low, high) =
            places.fold((f64::NAN, f64::NAN), |(low, high), place| (low.min(place), high.max(place)));
        if low.is_nan() {
            return axis;
        }
        let is_flat = high - low <= 1e-6 * high.abs().max(f64::from(is_log));
        let margin = if !is_flat {
            0.04 * (high - low)
        } else if is_log || high == 0.0 {
            0.5
        } else {
            high.abs() / 2.0
        };
        let beyond = |limit: f64| if axis.can_show(limit) && high > low { 0.0 } else { margin };
        Self { is_log, low: low - beyond(least), high: high + beyond(most) }
    }

    pub(super) fn can_show(&self, value: f64) -> bool {
        value.is_finite() && (value > 0.0 || !self.is_log)
    }

    /// How far along the axis a value lies: from 0 to 1 between its ends.
    pub(super) fn share(&self, value: f64) -> f64 {
        (self.place(value) - self.low) / (self.high - self.low)
    }

    pub(super) fn holds(&self, value: f64) -> bool {
        self.can_show(value) && (-1e-9..=1.0 + 1e-9).contains(&self.share(value))
    }

    fn place(&self, value: f64) -> f64 {
        let value = value.clamp(-LARGEST, LARGEST);
        if self.is_log { value.log10() } else { value }
    }

    fn value(&self, place: f64) -> f64 {
        if self.is_log { 10_f64.powf(place) } else { place }
    }

    /// About `most` ticks at most, all written in one way.
    pub(super) fn ticks(&self, most: f64) -> Vec<Tick> {
        let (span, first, last) = (self.high - self.low, self.value(self.low), self.value(self.high));
        let is_in_decades = self.is_log && span >= (most / 3.0).clamp(1.5, 2.2);
        let mut values: Vec<f64> = if is_in_decades {
            multiples(self.low, self.high, (span / most).ceil()).map(|place| self.value(place)).collect()
        } else if self.is_log && span >= 0.8 {
            self.within_decades(&[1.0, 2.0, 5.0])
        } else {
            multiples(first, last, round_step((last - first) / most)).collect()
        };
        values.retain(|&value| self.holds(value));
        let plain = if is_in_decades { 0.009..1001.0 } else { 0.0009..99_999.0 };
        let is_plain = values.iter().all(|value| *value == 0.0 || plain.contains(&value.abs()));
        values.into_iter().map(|value| Tick::new(value, is_plain)).collect()
    }

    /// The unlabelled ticks that show a scale to be logarithmic.
    pub(super) fn minor_ticks(&self) -> Vec<f64> {
        match self.high - self.low {
            _ if !self.is_log => Vec::new(),
            ..7.0 => self.within_decades(&[1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0, 8.0, 9.0]),
            ..40.0 => self.within_decades(&[1.0]),
            _ => Vec::new(),
        }
    }

    fn within_decades(&self, digits: &[f64]) -> Vec<f64> {
        multiples(self.low - 1.0, self.high, 1.0)
            .flat_map(|place| digits.iter().map(move |digit| digit * self.value(place)))
            .filter(|&value| self.holds(value))
            .collect()
    }
}

impl Tick {
    fn new(value: f64, is_plain: bool) -> Self {
        // Through nine digits, so that 0.30000000000000004 reads 0.3.
        let round: f64 = format!("{value:.8e}").parse().unwrap_or(value);
        let (text, power) = match format!("{round:e}").split_once('e').filter(|_| !is_plain && round != 0.0) {
            None => (format!("{}", round + 0.0), String::new()),
            Some(("1", power)) => ("10".to_owned(), power.to_owned()),
            Some((digits, power)) => (format!("{digits}×10"), power.to_owned()),
        };
        Self { value, text: text.replace('-', "−"), power: power.replace('-', "−") }
    }
}

fn multiples(low: f64, high: f64, step: f64) -> impl Iterator<Item = f64> {
    ((low / step - 1e-9).ceil() as i64..=(high / step + 1e-9).floor() as i64)
        .map(move |count| count as f64 * step)
}

/// The least of 1, 2, 5 and 10 times a power of ten that is at least `step`.
fn round_step(step: f64) -> f64 {
    let unit = 10_f64.powf(step.log10().floor());
    unit * [1.0, 2.0, 5.0].into_iter().find(|digit| digit * unit >= step).unwrap_or(10.0)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(values: [f64; 2], style: &AxisStyle) -> Vec<String> {
        let ticks = Axis::around(values.into_iter(), style).ticks(6.0);
        ticks.into_iter().map(|tick| tick.text + &tick.power).collect()
    }

    #[test]
    fn ticks_are_round_on_every_kind_of_range() {
        let log = AxisStyle::new("", Scale::Log);
        assert_eq!(labels([1e-9, 3.0], &log), ["10−8", "10−6", "10−4", "10−2", "100"]);
        assert_eq!(labels([1.0, 30.0], &log), ["1", "2", "5", "10", "20"]);
        assert_eq!(labels([0.3, 0.7], &log), ["0.3", "0.4", "0.5", "0.6", "0.7"]);
        assert_eq!(labels([-16.5, 4.0], &log), ["−15", "−10", "−5", "0"]);
        for odd in [[2.0, 2.0], [0.0, 0.0], [f64::NAN, f64::INFINITY], [-f64::MAX, f64::MAX]] {
            assert!((2..12).contains(&labels(odd, &log).len()), "{odd:?}");
        }
    }

    #[test]
    fn an_axis_ends_at_its_limits() {
        let style = AxisStyle { limits: [0.1, 100.0], ..AxisStyle::new("", Scale::Log) };
        assert_eq!(labels([-5.0, 3.0], &style), ["0.1", "1", "10", "100"]);
    }
}
