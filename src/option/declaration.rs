//! The description of one option, from which each *front end* builds its own form of it: a flag for the command, a key
//! for pipeline files, and a keyword for Python.

use serde::Serialize;

use super::value::{OptionValue, ValueSyntax};

/// Everything that a front end or a generated reference needs to know about an option.
#[derive(Serialize)]
pub struct Declaration {
    /// The name in snake case, such as `graph_rows`. It is the field's name unless the declaration gives another.
    pub name: &'static str,
    /// The commands that take the option, such as `select`. The Python functions have the same names.
    pub commands: Vec<&'static str>,
    /// The help text, in which a name in backticks refers to another option.
    pub help: String,
    /// The default as a user would type it. If there is none, the help text says what happens without the option.
    pub default: Option<&'static str>,
    /// The placeholder for the value in the command's help. For a list it also sets the command-line syntax: `A,B`
    /// splits the value at commas, `FILE...` takes several words, and `COL` takes one item each time the flag is given.
    pub value_name: &'static str,
    /// The section of the command's help. Options without one are listed first.
    pub heading: Option<&'static str>,
    /// Another name that the command line and pipeline files accept.
    pub alias: Option<&'static str>,
    /// An option without which the command line and pipeline files refuse this one.
    pub requires: Option<&'static str>,
    /// Whether a value on the command line may start with a hyphen. Negative numbers are always accepted.
    pub allows_hyphen: bool,
    /// The values that the option accepts. It follows from the field's type unless the option is `custom`.
    pub syntax: ValueSyntax,
    /// Whether the option is parsed as another type than its field has, so that hand-written code must set the field.
    pub custom: bool,
}

impl Declaration {
    /// Describes a field of type `T`, whose doc comment has the lines `docs`.
    pub(crate) fn new<T: OptionValue>(name: &'static str, docs: &[&str], default: Option<&'static str>) -> Self {
        let first_paragraph = docs.iter().map(|line| line.trim()).take_while(|line| !line.is_empty());
        Self {
            name,
            commands: Vec::new(),
            help: Vec::from_iter(first_paragraph).join(" "),
            default,
            value_name: "",
            heading: None,
            alias: None,
            requires: None,
            allows_hyphen: false,
            syntax: T::syntax(),
            custom: false,
        }
    }
}
