//! Options in messages. The library writes `[[graph_rows]]` or `[[add 0]]`, and each front end spells that its
//! own way.

/// Options that take no value as flags.
const SWITCHES: [&str; 3] = ["force", "accept_changes", "unlabelled"];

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
    /// The message with its options spelt. Text in double quotes is the user's, and stays as it is.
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

    fn option(self, option: &str) -> String {
        let (name, value) = option.split_once(' ').unwrap_or((option, ""));
        let name = if ["as", "lambda"].contains(&name) { format!("{name}_") } else { name.to_owned() };
        match self {
            Self::Flags => format!("--{}", option.replace('_', "-")),
            Self::Keywords if SWITCHES.contains(&option) => format!("{name}=True"),
            Self::Keywords if value.is_empty() || value.parse::<f64>().is_ok() => format!("{name}={value}"),
            Self::Keywords => format!("{name}={value:?}"),
        }
    }
}

/// Notices as the public types hold them.
pub(crate) fn spelt(notices: impl IntoIterator<Item = String>) -> Vec<String> {
    notices.into_iter().map(|notice| Spelling::Flags.apply(&notice)).collect()
}

/// The option that `text` starts with, and what follows it.
fn leading_option(text: &str) -> Option<(&str, &str)> {
    let (option, after) = text.strip_prefix("[[")?.split_once("]]")?;
    let fits = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '_' || c == ' ';
    (option.starts_with(|c: char| c.is_ascii_lowercase()) && option.chars().all(fits)).then_some((option, after))
}

/// The bytes of the quoted text that `text` starts with, both quotes included.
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
        assert_eq!(Spelling::Keywords.apply("add [[force]]"), "add force=True");
    }
}
