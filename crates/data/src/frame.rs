//! Columns that come with a type, as those of a data frame do.

/// The cells of one column of a data frame.
#[derive(Clone, Debug, PartialEq)]
pub enum Cells {
    /// Numbers, with NaN for a missing one.
    Numbers(Vec<f64>),
    /// Categories, names or dates. `None` and empty text are missing.
    Text(Vec<Option<String>>),
}

impl Cells {
    pub(crate) fn len(&self) -> usize {
        match self {
            Self::Numbers(numbers) => numbers.len(),
            Self::Text(texts) => texts.len(),
        }
    }

    pub(crate) fn has_values(&self) -> bool {
        match self {
            Self::Numbers(numbers) => numbers.iter().any(|number| !number.is_nan()),
            Self::Text(texts) => texts.iter().flatten().any(|text| !text.trim().is_empty()),
        }
    }

    /// A cell as a CSV file would have it.
    pub(crate) fn text(&self, row: usize) -> std::borrow::Cow<'_, str> {
        match self {
            Self::Numbers(numbers) => text_of(numbers[row]).into(),
            Self::Text(texts) => texts[row].as_deref().unwrap_or_default().trim().into(),
        }
    }
}

/// A number as text, which is empty for NaN.
pub(crate) fn text_of(number: f64) -> String {
    if number.is_nan() { String::new() } else { (number + 0.0).to_string() }
}
