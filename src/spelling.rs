//! Spells the names of options in messages.
//!
//! The library does not know which front end will show a message, so it marks each option with double brackets:
//!
//! | In the library | Command line | Python |
//! |---|---|---|
//! | `[[graph_rows]]` | `--graph-rows` | `graph_rows=` |
//! | `[[invalid skip]]` | `--invalid skip` | `invalid="skip"` |
//! | `[[force true]]`, for a switch | `--force` | `force=True` |

/// Python's reserved words that could be an option's name. The keyword for such an option ends in an underscore.
const PYTHON_RESERVED: [&str; 10] = ["as", "class", "except", "for", "from", "if", "import", "in", "lambda", "with"];

/// How a front end names an option.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Spelling {
    /// As on a command line: `--graph-rows`, `--add 0`.
    Flags,
    /// As in a call: `graph_rows=`, `add=0`, and `as_=` for a word that Python reserves.
    Keywords,
}

impl Spelling {
    /// Replaces each marked option in a message. Text in double quotes came from the user, and is left unchanged.
    pub(crate) fn apply(self, message: &str) -> String {
        let (mut spelt, mut rest) = (String::new(), message);
        while let Some(first) = rest.chars().next() {
            if let Some((option, after)) = leading_option(rest) {
                spelt += &self.option(option);
                rest = after;
            } else {
                let (plain, after) = rest.split_at(quoted_length(rest).unwrap_or(first.len_utf8()));
                spelt += plain;
                rest = after;
            }
        }
        spelt
    }

    /// Spells one option, given the text between its brackets.
    fn option(self, option: &str) -> String {
        let (name, value) = option.split_once(' ').unwrap_or((option, ""));
        let name = if PYTHON_RESERVED.contains(&name) { format!("{name}_") } else { name.to_owned() };
        match self {
            Self::Flags => format!("--{}", option.trim_end_matches(" true").replace('_', "-")),
            Self::Keywords if value == "true" => format!("{name}=True"),
            Self::Keywords if value.is_empty() || value.parse::<f64>().is_ok() => format!("{name}={value}"),
            Self::Keywords => format!("{name}={value:?}"),
        }
    }
}

/// If `text` starts with a marked option, returns the text between its brackets and the text after them.
fn leading_option(text: &str) -> Option<(&str, &str)> {
    let (option, after) = text.strip_prefix("[[")?.split_once("]]")?;
    let is_allowed = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_' || c == ' ';
    (option.starts_with(|c: char| c.is_ascii_lowercase()) && option.chars().all(is_allowed)).then_some((option, after))
}

/// If `text` starts with a quoted string, returns its length in bytes, including both quotes.
fn quoted_length(text: &str) -> Option<usize> {
    let mut inside = text.strip_prefix('"')?.char_indices();
    loop {
        match inside.next()? {
            (at, '"') => return Some(at + 2),
            (_, '\\') => drop(inside.next()),
            _ => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn options_are_spelt_and_users_text_is_not() {
        let message = r#"[[graph_rows]] for "a \" [[id]]" or [[1, 2]]: give [[add 0]] or [[invalid skip]]"#;
        let flags = r#"--graph-rows for "a \" [[id]]" or [[1, 2]]: give --add 0 or --invalid skip"#;
        let keywords = r#"graph_rows= for "a \" [[id]]" or [[1, 2]]: give add=0 or invalid="skip""#;
        assert_eq!([Spelling::Flags, Spelling::Keywords].map(|spelling| spelling.apply(message)), [flags, keywords]);
        let switch = [Spelling::Flags, Spelling::Keywords].map(|spelling| spelling.apply("[[force true]]"));
        assert_eq!(switch, ["--force", "force=True"]);
    }
}
