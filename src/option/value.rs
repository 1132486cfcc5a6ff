//! The types that an option can have, and how each is parsed from the text that a user gave.

use std::ffi::OsString;
use std::path::PathBuf;

use serde::Serialize;
use serde::de::{DeserializeOwned, IntoDeserializer, value::Error as NameError};

/// What one value of an option looks like.
#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum ValueKind {
    /// On or off. The flag takes no value.
    Switch,
    /// Any text, such as a column's name.
    Text,
    /// A file or folder. In a pipeline file it is relative to that file.
    Path,
    /// A whole number.
    Integer,
    /// A number, or a percentage.
    Number,
    /// One of a fixed set of words.
    Word,
}

/// The values that an option accepts.
#[derive(Clone, Serialize)]
pub struct ValueSyntax {
    /// What one value looks like.
    pub kind: ValueKind,
    /// The accepted words. A kind other than `Word` accepts them in addition to its usual values.
    pub words: Vec<String>,
    /// Whether the option takes several values.
    pub is_list: bool,
    /// Whether the field is an `Option`. For a list, this means that an empty list differs from giving none.
    pub is_optional: bool,
    /// Tests whether one value can be parsed.
    #[serde(skip)]
    pub accepts: fn(&OsString) -> bool,
}

impl ValueSyntax {
    /// The syntax of a type `T` that holds a single value.
    pub(crate) fn single<T: OptionValue>(kind: ValueKind, words: Vec<String>) -> Self {
        let accepts = |value: &OsString| T::parse(std::slice::from_ref(value)).is_some();
        Self { kind, words, is_list: false, is_optional: false, accepts }
    }

    /// Describes the accepted values for an error message, as in `"euclidean" or "cosine"`.
    pub(crate) fn expected(&self) -> String {
        let usual = match self.kind {
            ValueKind::Switch => Some("True or False"),
            ValueKind::Text | ValueKind::Path => Some("text"),
            ValueKind::Integer => Some("a whole number (0 or more)"),
            ValueKind::Number => Some("a number, or a percentage such as 1%"),
            ValueKind::Word => None,
        };
        let words = self.words.iter().map(|word| format!("{word:?}"));
        Vec::from_iter(usual.map(String::from).into_iter().chain(words)).join(" or ")
    }
}

/// A type that an option can have. `option_values!` and `word_values!` implement it for a new type.
pub trait OptionValue: Sized {
    /// The values that the type accepts.
    fn syntax() -> ValueSyntax;

    /// Parses the values that the user gave, or returns `None` if one is invalid. Unless the type is a list, only the
    /// last value counts.
    fn parse(values: &[OsString]) -> Option<Self>;
}

/// Implements [`OptionValue`] for types that hold a single value. Each entry has the type, its [`ValueKind`], the words
/// that it accepts and a closure that parses the text.
macro_rules! option_values {
    ($($type:ty: $kind:ident, $words:expr, |$text:ident| $parse:expr;)*) => {$(
        impl $crate::option::value::OptionValue for $type {
            fn syntax() -> $crate::option::value::ValueSyntax {
                let words = $words.iter().map(|word| word.to_string()).collect();
                $crate::option::value::ValueSyntax::single::<Self>($crate::option::value::ValueKind::$kind, words)
            }

            fn parse(values: &[std::ffi::OsString]) -> Option<Self> {
                values.last()?.to_str().and_then(|$text| $parse)
            }
        }
    )*};
}

/// Implements [`OptionValue`] for enums without data. The accepted words are the variants' names as serde spells them,
/// so a new variant needs no other change.
macro_rules! word_values {
    ($($type:ty),*) => {
        $crate::option::value::option_values! {$(
            $type: Word, $crate::option::value::variant_names::<Self>(),
                |word| $crate::option::value::variant(word).ok();
        )*}
    };
}
pub(crate) use {option_values, word_values};

const NO_WORDS: [&str; 0] = [];

option_values! {
    bool: Switch, NO_WORDS, |text| text.parse().ok();
    String: Text, NO_WORDS, |text| Some(text.to_owned());
    usize: Integer, NO_WORDS, |text| text.parse().ok();
    u64: Integer, NO_WORDS, |text| text.parse().ok();
    i32: Integer, NO_WORDS, |text| text.parse().ok();
    f64: Number, NO_WORDS, |text| match text.strip_suffix('%') {
        Some(percent) => percent.trim().parse().ok().map(|percent: f64| percent / 100.0),
        None => text.trim().parse().ok(),
    };
}

/// Unlike the other types, a path need not be valid Unicode.
impl OptionValue for PathBuf {
    fn syntax() -> ValueSyntax {
        ValueSyntax::single::<Self>(ValueKind::Path, Vec::new())
    }

    fn parse(values: &[OsString]) -> Option<Self> {
        values.last().map(Self::from)
    }
}

impl<T: OptionValue> OptionValue for Vec<T> {
    fn syntax() -> ValueSyntax {
        ValueSyntax { is_list: true, ..T::syntax() }
    }

    fn parse(values: &[OsString]) -> Option<Self> {
        values.chunks(1).map(T::parse).collect()
    }
}

/// An optional list ignores empty values, so that `--keep ''` gives the empty list.
impl<T: OptionValue> OptionValue for Option<T> {
    fn syntax() -> ValueSyntax {
        ValueSyntax { is_optional: true, ..T::syntax() }
    }

    fn parse(values: &[OsString]) -> Option<Self> {
        let is_list = T::syntax().is_list;
        T::parse(&Vec::from_iter(values.iter().filter(|value| !(is_list && value.is_empty())).cloned())).map(Some)
    }
}

/// Parses a declared default, in which commas separate the items of a list.
pub(crate) fn parse_default<T: OptionValue>(text: &str) -> T {
    T::parse(&Vec::from_iter(text.split(',').map(OsString::from))).expect("a declared default is a valid value")
}

/// The variant of an enum that has this name.
pub(crate) fn variant<T: DeserializeOwned>(name: &str) -> Result<T, NameError> {
    T::deserialize(name.into_deserializer())
}

/// The names of an enum's variants. Serde lists them only in its error for an unknown name, which reads
/// ``unknown variant `?`, expected `a` or `b` ``.
pub(crate) fn variant_names<T: DeserializeOwned>() -> Vec<String> {
    let message = variant::<T>("?").err().map(|error| error.to_string()).unwrap_or_default();
    message.split('`').skip(3).step_by(2).map(String::from).collect()
}

/// The items without repeats, in the order in which each first appears.
pub(crate) fn distinct(items: &[String]) -> Vec<String> {
    items.iter().enumerate().filter(|(at, item)| !items[..*at].contains(item)).map(|(_, item)| item.clone()).collect()
}
