//! Lists and mappings that were printed into one cell: by JSON, Python, NumPy, PostgreSQL or DuckDB.

use serde_json::{Map, Value};

use super::trim;
use crate::limits;

/// The structure that all of `text` spells. A word without quotes is text only if `bare_words` allows it.
pub(crate) fn parse(text: &str, bare_words: bool) -> Option<Value> {
    serde_json::from_str(text).ok().or_else(|| {
        let mut parser = Parser { rest: text, bare_words };
        parser.value(0).filter(|_| trim(parser.rest).is_empty())
    })
}

struct Parser<'a> {
    rest: &'a str,
    bare_words: bool,
}

impl Parser<'_> {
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

    /// NumPy puts no commas between items, and braces hold a set unless the first item has a colon.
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

    fn text(&mut self, quote: char) -> Option<String> {
        let (mut units, mut chars) = (Vec::<u16>::new(), self.rest[1..].chars());
        loop {
            let next = match chars.next()? {
                end if end == quote => break,
                '\\' => match chars.next()? {
                    'n' => '\n',
                    'r' => '\r',
                    't' => '\t',
                    code @ ('x' | 'u' | 'U') => {
                        let digits = [('x', 2), ('u', 4), ('U', 8)].iter().find(|own| own.0 == code)?.1;
                        let point = u32::from_str_radix(&chars.by_ref().take(digits).collect::<String>(), 16).ok()?;
                        // JSON spells a character past the first plane as two halves.
                        if let Ok(unit) = u16::try_from(point) {
                            units.push(unit);
                            continue;
                        }
                        char::from_u32(point)?
                    }
                    other => other,
                },
                plain => plain,
            };
            units.extend(next.encode_utf16(&mut [0; 2]).iter());
        }
        self.rest = chars.as_str();
        Some(String::from_utf16_lossy(&units))
    }

    fn word(&mut self, depth: usize) -> Option<Value> {
        let ends = |c: char| ",[]{}()".contains(c) || !self.bare_words && (c == ':' || c.is_whitespace());
        let (word, rest) = self.rest.split_at(self.rest.find(ends).unwrap_or(self.rest.len()));
        self.rest = rest;
        // As in `array(['a'], dtype=object)` and `np.str_('a')`, where only the first argument matters.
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
    fn each_program_s_way_of_printing() {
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
