//! Text that fits a terminal.

const WIDTH: usize = 100;

/// Breaks text into lines, of which all but the first are indented.
pub fn wrap(text: &str, indent: usize) -> String {
    let (mut wrapped, mut column) = (String::new(), indent);
    for word in text.split_whitespace() {
        if column > indent && column + word.len() >= WIDTH {
            wrapped += &format!("\n{:indent$}", "");
            column = indent;
        } else if column > indent {
            wrapped.push(' ');
            column += 1;
        }
        wrapped += word;
        column += word.len();
    }
    wrapped
}

/// Indented lines of a name and a text, with the texts aligned. A text's own lines are kept.
pub fn two_columns(rows: impl IntoIterator<Item = (impl AsRef<str>, impl AsRef<str>)>) -> String {
    let rows: Vec<_> = rows.into_iter().collect();
    let width = rows.iter().map(|(name, _)| name.as_ref().len()).max().unwrap_or(0);
    let mut text = String::new();
    for (name, lines) in &rows {
        for (index, line) in lines.as_ref().lines().enumerate() {
            let name = if index == 0 { name.as_ref() } else { "" };
            text += &format!("  {name:width$}  {}\n", wrap(line, width + 4));
        }
    }
    text
}
