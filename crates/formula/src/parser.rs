//! Recursive descent, with one method for each rule:
//!
//! ```text
//! constraint = sum ("<=" | ">=" | "==") sum
//! sum     = product (("+" | "-") product)*
//! product = signed (("*" | "/" | "@") signed)*
//! signed  = ("+" | "-") signed | postfix ("^" signed)?
//! postfix = atom ("'" | "[" index "]")*
//! index   = sum | sum ":" sum | sum "," index
//! atom    = number | name | name "(" list ")" | "(" sum ")" | "[" list "]"
//! ```

use crate::builder::{Builder, Built};
use crate::calls::function_names;
use crate::function::{Function, NEGATE};
use crate::lexer::{Token, tokens};
use crate::value::Value;
use crate::{MOST_DEPTH, ParseError};

type Parsed<T = Value> = Result<T, ParseError>;

/// Reads a whole formula onto the builder's tape.
pub(crate) fn parse(text: &str, builder: &mut Builder<'_>) -> Parsed {
    let mut parser = Parser { text, tokens: tokens(text)?, next: 0, depth: 0, builder };
    let value = parser.sum()?;
    parser.end("this formula holds no equations or constraints; list them in `upper_constraints` or `lower_constraints`")?;
    Ok(value)
}

/// Reads a constraint as what must be at most 0, or 0, and says whether it is an equality.
pub(crate) fn parse_constraint(text: &str, builder: &mut Builder<'_>) -> Parsed<(Value, bool)> {
    let mut parser = Parser { text, tokens: tokens(text)?, next: 0, depth: 0, builder };
    let left = parser.sum()?;
    let (at, Token::Relation(relation)) = parser.peek() else {
        return Err(parser.unexpected("an operator, or one of `<=`, `>=` and `==`,"));
    };
    parser.next += 1;
    let right = parser.sum()?;
    parser.end("a constraint has one comparison; write each link of a chain as a constraint of its own")?;
    let [less, greater] = if relation == '>' { [right, left] } else { [left, right] };
    Ok((parser.build(at, |builder| builder.entrywise(Function::Subtract, less, greater))?, relation == '='))
}

struct Parser<'a, 's> {
    text: &'a str,
    tokens: Vec<(usize, Token<'a>)>,
    next: usize,
    depth: usize,
    builder: &'a mut Builder<'s>,
}

impl<'a, 's> Parser<'a, 's> {
    /// Expects the end of the text. `of_relation` is the fault of a comparison there.
    fn end(&self, of_relation: &str) -> Parsed<()> {
        match self.peek() {
            (_, Token::End) => Ok(()),
            (at, Token::Symbol(')' | ']')) => {
                Err(self.fault(at, "this closes a bracket that was never opened"))
            }
            (at, Token::Relation(_)) => Err(self.fault(at, of_relation)),
            _ => Err(self.unexpected("an operator")),
        }
    }

    fn sum(&mut self) -> Parsed {
        let mut left = self.product()?;
        while let Some((at, symbol)) = self.take(&['+', '-']) {
            let (function, right) =
                (if symbol == '+' { Function::Add } else { Function::Subtract }, self.product()?);
            left = self.build(at, |builder| builder.entrywise(function, left, right))?;
        }
        Ok(left)
    }

    fn product(&mut self) -> Parsed {
        let mut left = self.signed()?;
        while let Some((at, symbol)) = self.take(&['*', '/', '@']) {
            let right = self.signed()?;
            left = self.build(at, |builder| match symbol {
                '*' => builder.entrywise(Function::Multiply, left, right),
                '/' => builder.entrywise(Function::Divide, left, right),
                _ => builder.product(left, right),
            })?;
        }
        Ok(left)
    }

    /// Every cycle of the grammar passes through here, so this is where depth is counted.
    fn signed(&mut self) -> Parsed {
        if self.depth > MOST_DEPTH {
            let message = format!("a formula may nest {MOST_DEPTH} deep, and this is deeper; flatten it");
            return Err(self.fault(self.peek().0, message));
        }
        self.depth += 1;
        let value = match self.take(&['+', '-']) {
            Some((_, '+')) => self.signed()?,
            Some((at, _)) => {
                let operand = self.signed()?;
                self.build(at, |builder| builder.unary(&NEGATE, operand))?
            }
            None => self.power()?,
        };
        self.depth -= 1;
        Ok(value)
    }

    fn power(&mut self) -> Parsed {
        let base = self.postfix()?;
        let Some((at, _)) = self.take(&['^']) else { return Ok(base) };
        let exponent = self.signed()?;
        self.build(at, |builder| builder.power(base, exponent))
    }

    fn postfix(&mut self) -> Parsed {
        let mut value = self.atom()?;
        while let Some((at, symbol)) = self.take(&['\'', '[']) {
            value = match symbol {
                '[' => self.index(at, value)?,
                _ => self.build(at, |builder| builder.transpose(value))?,
            };
        }
        Ok(value)
    }

    fn index(&mut self, opened: usize, mut value: Value) -> Parsed {
        loop {
            let (at, first) = (self.peek().0, self.sum()?);
            let last = self.take(&[':']).map(|_| self.sum()).transpose()?;
            value = self.build(at, |builder| builder.select(value, first, last))?;
            if last.is_some() || self.take(&[',']).is_none() {
                return self.close(opened, ']').map(|()| value);
            }
        }
    }

    fn atom(&mut self) -> Parsed {
        let (at, token) = self.peek();
        if !matches!(token, Token::Number(_) | Token::Name(_) | Token::Symbol('(' | '[')) {
            return Err(self.fault(at, "a number, a name or a bracket is needed here"));
        }
        self.next += 1;
        match token {
            Token::Number(number) => self.build(at, |builder| builder.number(number)),
            Token::Name(name) => self.named(at, name),
            Token::Symbol('[') => {
                let parts = self.list(at, ']')?;
                self.build(at, |builder| builder.stack(&parts))
            }
            _ => {
                let inner = self.sum()?;
                self.close(at, ')').map(|()| inner)
            }
        }
    }

    fn named(&mut self, at: usize, name: &str) -> Parsed {
        if let Some((opened, _)) = self.take(&['(']) {
            let arguments = self.list(opened, ')')?;
            self.build(at, |builder| builder.call(name, &arguments))
        } else if !self.builder.is_declared(name) && function_names().any(|known| known == name) {
            Err(self.fault(at, format!("`{name}` is a function; write {name}(...)")))
        } else {
            self.build(at, |builder| builder.name(name))
        }
    }

    fn list(&mut self, opened: usize, closer: char) -> Parsed<Vec<Value>> {
        let mut values = vec![self.sum()?];
        while self.take(&[',']).is_some() {
            values.push(self.sum()?);
        }
        self.close(opened, closer).map(|()| values)
    }

    fn close(&mut self, opened: usize, closer: char) -> Parsed<()> {
        match self.take(&[closer]) {
            Some(_) => Ok(()),
            None if self.peek().1 == Token::End => {
                Err(self.fault(opened, format!("this bracket is never closed; add `{closer}`")))
            }
            None => Err(self.unexpected(&format!("an operator or `{closer}`"))),
        }
    }

    fn peek(&self) -> (usize, Token<'a>) {
        self.tokens[self.next]
    }

    /// Moves past the next token if it is one of these symbols.
    fn take(&mut self, symbols: &[char]) -> Option<(usize, char)> {
        let (at, Token::Symbol(symbol)) = self.peek() else { return None };
        symbols.contains(&symbol).then(|| {
            self.next += 1;
            (at, symbol)
        })
    }

    fn build(&mut self, at: usize, part: impl FnOnce(&mut Builder<'s>) -> Built) -> Parsed {
        part(self.builder).map_err(|message| self.fault(at, message))
    }

    fn unexpected(&self, needed: &str) -> ParseError {
        let (at, token) = self.peek();
        let is_operand = matches!(token, Token::Number(_) | Token::Name(_) | Token::Symbol('('));
        self.fault(
            at,
            format!("{needed} is needed here{}", if is_operand { "; a product takes `*`" } else { "" }),
        )
    }

    fn fault(&self, at: usize, message: impl Into<String>) -> ParseError {
        ParseError::new(self.text, at, message)
    }
}
