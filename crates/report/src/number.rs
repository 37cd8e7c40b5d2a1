//! Numbers for people to read.

/// A number to about five digits.
pub fn short_number(value: f64) -> String {
    if value.fract() == 0.0 && value.abs() < 1e9 {
        return format!("{}", value + 0.0);
    }
    with_digits(value, 5)
}

/// A count with commas between its thousands.
pub(crate) fn grouped(count: usize) -> String {
    if count < 1000 { count.to_string() } else { format!("{},{:03}", grouped(count / 1000), count % 1000) }
}

pub(crate) fn with_digits(value: f64, digits: usize) -> String {
    if value == 0.0 {
        return "0".to_owned();
    }
    if !(1e-3..1e6).contains(&value.abs()) {
        return format!("{value:.0$e}", digits - 1);
    }
    // Rounding may carry into a further digit.
    let rounded: f64 = format!("{value:.0$e}", digits - 1).parse().unwrap_or(value);
    let decimals = ((digits - 1) as f64 - rounded.abs().log10().floor()).max(0.0) as usize;
    format!("{value:.decimals$}")
}

#[cfg(test)]
mod tests {
    #[test]
    fn numbers_keep_five_digits() {
        let shown =
            [-0.0, 8123.0, 0.419864, 1523.456, -0.00123456, 1.23456e-9, 2.5e12].map(super::short_number);
        assert_eq!(super::short_number(99.9999999), "100.00");
        assert_eq!(shown, ["0", "8123", "0.41986", "1523.5", "-0.0012346", "1.2346e-9", "2.5000e12"]);
    }
}
