//! Names from a user's file, made fit to show.

/// Whether a character leaves the text around it alone. The others drive a terminal, turn the direction of writing,
/// or are forbidden in XML.
pub(crate) fn is_harmless(letter: char) -> bool {
    !letter.is_control()
        && !matches!(letter, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' | '\u{fffe}' | '\u{ffff}')
}

/// A name of at most `letters` harmless characters. A longer one loses its middle, since names often differ only
/// at their ends.
pub(crate) fn label(name: &str, letters: usize) -> String {
    let spaced = name.chars().map(|letter| if letter.is_whitespace() { ' ' } else { letter });
    let all = Vec::from_iter(spaced.filter(|&letter| is_harmless(letter)));
    if all.len() <= letters + 1 {
        return String::from_iter(all);
    }
    let tail = letters / 3;
    String::from_iter([&all[..letters - tail], &['…'], &all[all.len() - tail..]].concat())
}
