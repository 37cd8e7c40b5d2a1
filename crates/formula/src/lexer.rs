//! Cuts a formula into numbers, names and symbols.

use crate::scope::{continues_name, starts_name};
use crate::{MOST_CHARACTERS, ParseError};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Token<'t> {
    Number(f64),
    Name(&'t str),
    Symbol(char),
    /// `<=`, `>=` or `==`, by its first character.
    Relation(char),
    End,
}

/// Each token with its byte offset. The last one is [`Token::End`].
pub(crate) fn tokens(text: &str) -> Result<Vec<(usize, Token<'_>)>, ParseError> {
    if let Some((offset, _)) = text.char_indices().nth(MOST_CHARACTERS) {
        let message = format!("a formula may have {MOST_CHARACTERS} characters; use vectors to shorten it");
        return Err(ParseError::new(text, offset, message));
    }
    let (mut tokens, mut rest) = (Vec::new(), text.trim_start());
    while let Some(first) = rest.chars().next() {
        let offset = text.len() - rest.len();
        let (token, length) = token(first, rest).map_err(|message| ParseError::new(text, offset, message))?;
        tokens.push((offset, token));
        rest = rest[length..].trim_start();
    }
    tokens.push((text.trim_end().len(), Token::End));
    Ok(tokens)
}

/// The token that `text` begins with, and its length in bytes.
fn token(first: char, text: &str) -> Result<(Token<'_>, usize), String> {
    match first {
        '*' if text.starts_with("**") => Ok((Token::Symbol('^'), 2)),
        '+' | '-' | '*' | '/' | '^' | '@' | '\'' | '(' | ')' | '[' | ']' | ',' | ':' => {
            Ok((Token::Symbol(first), 1))
        }
        '0'..='9' | '.' => number(text),
        _ if starts_name(first) => {
            let length = span(text, continues_name);
            Ok((Token::Name(&text[..length]), length))
        }
        '|' => Err("bars have no meaning here; write abs(...) or norm(...)".to_owned()),
        '=' | '<' | '>' if text[1..].starts_with('=') => Ok((Token::Relation(first), 2)),
        '=' => Err("a single `=` has no meaning here; a constraint has `<=`, `>=` or `==`".to_owned()),
        '<' | '>' => Err(format!(
            "a strict inequality need not have a best point; in a constraint write `{first}=`, with a margin if you need one"
        )),
        _ => {
            Err(format!("`{}` has no meaning here; the operators are + - * / ^ @ '", first.escape_default()))
        }
    }
}

fn number(text: &str) -> Result<(Token<'_>, usize), String> {
    let mut length = span(text, |letter| letter.is_ascii_digit() || letter == '.');
    if let Some(exponent) = text[length..].strip_prefix(['e', 'E']) {
        let unsigned = exponent.strip_prefix(['+', '-']).unwrap_or(exponent);
        let digits = span(unsigned, |letter| letter.is_ascii_digit());
        if digits > 0 {
            length = text.len() - unsigned.len() + digits;
        }
    }
    match text[..length].parse::<f64>() {
        Ok(number) if number.is_finite() => Ok((Token::Number(number), length)),
        Ok(_) => Err("this number is too large; the greatest is about 1.8e308".to_owned()),
        Err(_) => Err("this is not a number; write one as 2, 0.5 or 1e-3".to_owned()),
    }
}

fn span(text: &str, belongs: impl Fn(char) -> bool) -> usize {
    text.find(|letter| !belongs(letter)).unwrap_or(text.len())
}
