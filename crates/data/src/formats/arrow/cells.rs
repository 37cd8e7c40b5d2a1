//! From Arrow's many types to numbers and text.

use arrow_array::cast::AsArray;
use arrow_array::types::*;
use arrow_array::{Array, downcast_integer_array};
use arrow_schema::{DataType, TimeUnit};
use chrono::DateTime;

use crate::error::{Result, refuse};
use crate::frame::{Cells, text_of};

const DAY: i64 = 86_400;

/// The cells as a CSV file of the same table would give them. With `as_text`, whole numbers keep every digit.
pub(super) fn of(array: &dyn Array, as_text: bool) -> Result<Cells> {
    let rows = || (0..array.len()).map(|row| array.is_valid(row).then_some(row));
    let numbers =
        |cell: &dyn Fn(usize) -> f64| Cells::Numbers(rows().map(|row| row.map_or(f64::NAN, cell)).collect());
    let texts = |cell: &dyn Fn(usize) -> String| Cells::Text(rows().map(|row| row.map(cell)).collect());
    // Parsing the digits rounds as reading them from a CSV file does, which dividing by a power of ten may not.
    let decimals = |digits: &dyn Fn(usize) -> String, scale: &i8| {
        let number = |row| format!("{}e{}", digits(row), -i32::from(*scale)).parse().unwrap_or(f64::NAN);
        if as_text && *scale == 0 { texts(digits) } else { numbers(&number) }
    };
    let words = |bytes: Vec<Option<&[u8]>>| {
        let word =
            |cell: Option<&[u8]>| cell.map(|bytes| str::from_utf8(bytes).map(str::to_owned)).transpose();
        match bytes.into_iter().map(word).collect() {
            Ok(words) => Ok(Cells::Text(words)),
            Err(_) => refuse!(key = "drop", "it holds bytes that are no text; list it in `drop`"),
        }
    };
    macro_rules! value {
        ($type:ty) => {{
            let array = array.as_primitive::<$type>();
            move |row: usize| array.value(row)
        }};
    }
    Ok(match array.data_type() {
        DataType::Null => Cells::Numbers(vec![f64::NAN; array.len()]),
        DataType::Boolean => texts(&|row| array.as_boolean().value(row).to_string()),
        DataType::Float16 => numbers(&|row| value!(Float16Type)(row).to_f64()),
        DataType::Float32 => numbers(&|row| value!(Float32Type)(row).into()),
        DataType::Float64 => numbers(&value!(Float64Type)),
        DataType::Decimal32(_, scale) => decimals(&|row| value!(Decimal32Type)(row).to_string(), scale),
        DataType::Decimal64(_, scale) => decimals(&|row| value!(Decimal64Type)(row).to_string(), scale),
        DataType::Decimal128(_, scale) => decimals(&|row| value!(Decimal128Type)(row).to_string(), scale),
        DataType::Decimal256(_, scale) => decimals(&|row| value!(Decimal256Type)(row).to_string(), scale),
        DataType::Utf8 => texts(&|row| array.as_string::<i32>().value(row).to_owned()),
        DataType::LargeUtf8 => texts(&|row| array.as_string::<i64>().value(row).to_owned()),
        DataType::Utf8View => texts(&|row| array.as_string_view().value(row).to_owned()),
        // Older writers do not mark their text as such.
        DataType::Binary => words(array.as_binary::<i32>().iter().collect())?,
        DataType::LargeBinary => words(array.as_binary::<i64>().iter().collect())?,
        DataType::BinaryView => words(array.as_binary_view().iter().collect())?,
        // Such as UUIDs.
        DataType::FixedSizeBinary(_) => texts(&|row| {
            array.as_fixed_size_binary().value(row).iter().map(|byte| format!("{byte:02x}")).collect()
        }),
        DataType::Date32 => texts(&|row| date(i64::from(value!(Date32Type)(row)) * DAY, 0, None)),
        DataType::Date64 => texts(&|row| date(value!(Date64Type)(row).div_euclid(1000), 0, None)),
        DataType::Timestamp(unit, zone) => {
            let (ticks, per_second) = (ticks::<i64>(array), per_second(unit));
            let nanoseconds = |row: usize| ticks[row].rem_euclid(per_second) * (1_000_000_000 / per_second);
            let zone = Some(if zone.is_some() { "Z" } else { "" });
            texts(&|row| date(ticks[row].div_euclid(per_second), nanoseconds(row) as u32, zone))
        }
        DataType::Time32(unit) => {
            let ticks = ticks::<i32>(array);
            numbers(&|row| f64::from(ticks[row]) / per_second(unit) as f64)
        }
        DataType::Time64(unit) | DataType::Duration(unit) => {
            let ticks = ticks::<i64>(array);
            numbers(&|row| ticks[row] as f64 / per_second(unit) as f64)
        }
        DataType::Dictionary(..) => {
            let dictionary = array.as_any_dictionary();
            let levels = of(dictionary.values(), true)?;
            let keys = if levels.len() == 0 { Vec::new() } else { dictionary.normalized_keys() };
            texts(&|row| match (&levels, keys.get(row)) {
                (Cells::Numbers(numbers), Some(&key)) => text_of(numbers[key]),
                (Cells::Text(words), Some(&key)) => words[key].clone().unwrap_or_default(),
                (_, None) => String::new(),
            })
        }
        _ => downcast_integer_array!(
            array => if as_text { texts(&|row| array.value(row).to_string()) } else { numbers(&|row| array.value(row) as f64) },
            other => refuse!(key = "drop", "it has the type {other}; give each of its parts a column, or list it in `drop`"),
        ),
    })
}

/// The whole numbers in which times are stored, whatever their unit.
fn ticks<T: arrow_buffer::ArrowNativeType>(array: &dyn Array) -> Vec<T> {
    array.to_data().buffer::<T>(0).to_vec()
}

fn per_second(unit: &TimeUnit) -> i64 {
    match unit {
        TimeUnit::Second => 1,
        TimeUnit::Millisecond => 1_000,
        TimeUnit::Microsecond => 1_000_000,
        TimeUnit::Nanosecond => 1_000_000_000,
    }
}

/// A date as ISO 8601 has it, with the time of day if there is a `zone` to end it. One beyond all calendars is missing.
fn date(seconds: i64, nanoseconds: u32, zone: Option<&str>) -> String {
    let Some(instant) = DateTime::from_timestamp(seconds, nanoseconds) else { return String::new() };
    zone.map_or_else(|| instant.date_naive().to_string(), |zone| format!("{}{zone}", instant.naive_utc()))
}
