//! A lenient parser for lists and mappings that a program printed into one cell.
//!
//! It reads JSON, and the output of Python (`['a', 'b']`), NumPy (`['a' 'b']`), PostgreSQL (`{a,b}`) and DuckDB
//! (`[a, b]`).

use serde_json::{Map, Value};

use super::trim;
use crate::limits;

/// Parses the whole of `text`, or returns `None`. Tuples and sets become arrays. Strings without quotes, as in
/// `[a, b]`, are accepted only if `bare_words` is set.
pub(crate) fn parse(text: &str, bare_words: bool) -> Option<Value> {
    serde_json::from_str(text).ok().or_else(|| {
        let mut parser = LiteralParser { rest: text, bare_words };
        parser.value(0).filter(|_| trim(parser.rest).is_empty())
    })
}

/// A recursive-descent parser. Its methods return `None` on a syntax error, or if the nesting is too deep.
struct LiteralParser<'a> {
    /// The text that has not been parsed yet.
    rest: &'a str,
    bare_words: bool,
}

impl LiteralParser<'_> {
    /// Consumes `mark` if it is the next character after any spaces, and returns whether it was.
    fn eat(&mut self, mark: char) -> bool {
        self.rest.trim_start().strip_prefix(mark).map(|rest| self.rest = rest).is_some()
    }

    fn value(&mut self, depth: usize) -> Option<Value> {
        self.rest = self.rest.trim_start();
        match self.rest.chars().next().filter(|_| depth <= limits::NESTING)? {
            '[' => self.items('[', ']', depth),
            '(' => self.items('(', ')', depth),
            '{' => self.items('{', '}', depth),
            quote @ ('"' | '\'') => self.text(quote).map(Value::from),
            _ => self.word(depth),
        }
    }

    /// Parses a bracketed sequence. Commas are optional, because NumPy prints none. Braces hold a mapping if every item
    /// has a colon, and a set if none has.
    fn items(&mut self, open: char, close: char, depth: usize) -> Option<Value> {
        let (mut items, mut pairs) = (Vec::new(), Map::new());
        self.eat(open);
        while !self.eat(close) {
            let item = self.value(depth + 1)?;
            if open == '{' && self.eat(':') {
                pairs.insert(item.as_str()?.to_owned(), self.value(depth + 1)?);
            } else {
                items.push(item);
            }
            self.eat(',');
        }
        if pairs.is_empty() { Some(items.into()) } else { items.is_empty().then(|| pairs.into()) }
    }

    /// Parses a quoted string with Python or JSON escapes.
    fn text(&mut self, quote: char) -> Option<String> {
        let (mut utf16, mut chars) = (Vec::<u16>::new(), self.rest[1..].chars());
        loop {
            let next = match chars.next()? {
                end if end == quote => break,
                '\\' => match chars.next()? {
                    'n' => '\n',
                    'r' => '\r',
                    't' => '\t',
                    code @ ('x' | 'u' | 'U') => {
                        let digits = [('x', 2), ('u', 4), ('U', 8)].iter().find(|pair| pair.0 == code)?.1;
                        let point = u32::from_str_radix(&chars.by_ref().take(digits).collect::<String>(), 16).ok()?;
                        // JSON writes a character above U+FFFF as a surrogate pair, so the string is built as UTF-16.
                        if let Ok(short) = u16::try_from(point) {
                            utf16.push(short);
                            continue;
                        }
                        char::from_u32(point)?
                    }
                    other => other,
                },
                plain => plain,
            };
            utf16.extend(next.encode_utf16(&mut [0; 2]).iter());
        }
        self.rest = chars.as_str();
        Some(String::from_utf16_lossy(&utf16))
    }

    /// Parses a token without quotes: a number, a boolean, a null, a NumPy wrapper or a bare string.
    fn word(&mut self, depth: usize) -> Option<Value> {
        let ends = |c: char| ",[]{}()".contains(c) || !self.bare_words && (c == ':' || c.is_whitespace());
        let (word, rest) = self.rest.split_at(self.rest.find(ends).unwrap_or(self.rest.len()));
        self.rest = rest;
        // In NumPy wrappers such as `array(['a'], dtype=object)` and `np.str_('a')`, the first argument is the value.
        if (word == "array" || word.starts_with("np.")) && self.eat('(') {
            let inner = self.value(depth + 1)?;
            self.rest = self.rest.split_once(')')?.1;
            return Some(inner);
        }
        match word.trim_end() {
            "" => None,
            "None" | "null" | "NULL" | "NaN" | "nan" => Some(Value::Null),
            "True" | "true" => Some(true.into()),
            "False" | "false" => Some(false.into()),
            word => match (word.parse(), word.parse::<f64>()) {
                (Ok(number), _) => Some(Value::Number(number)),
                (_, Ok(number)) if number.is_finite() && !self.bare_words => Some(number.into()),
                (_, number) => (number.is_ok() || self.bare_words).then(|| word.into()),
            },
        }
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn parses_the_output_of_each_program() {
        for (text, value) in [
            (r#"['a', "it's", 'b\'c\xe9']"#, json!(["a", "it's", "b'cé"])),
            ("['a' 'b'\n 'c']", json!(["a", "b", "c"])),
            ("('a',)", json!(["a"])),
            ("{'a', 'b'}", json!(["a", "b"])),
            ("[1. 2.5]", json!([1.0, 2.5])),
            ("[array(['a'], dtype=object), np.str_('b')]", json!([["a"], "b"])),
            (
                r#"{"a":NaN,"b":"x: NaN \ud83d\ude00","c":-Infinity}"#,
                json!({"a": null, "b": "x: NaN 😀", "c": "-Infinity"}),
            ),
            ("[{'label': 'x', 'done': True}]", json!([{"label": "x", "done": true}])),
        ] {
            assert_eq!(parse(text, false), Some(value), "{text}");
        }
        assert_eq!(
            parse(r#"{spam,"very rude", not sure,007}"#, true),
            Some(json!(["spam", "very rude", "not sure", "007"]))
        );
        for broken in ["['a'", "[spam]", "(0, 5]", "['a'] b", "{'a': 1, 'b'}", &"[".repeat(100_000)] {
            assert_eq!(parse(broken, false), None, "{broken}");
        }
    }
}
