//! The options that a user gave to a *front end* (the command, a pipeline file or Python), and how they are parsed into
//! a typed struct.

use std::collections::HashMap;
use std::ffi::OsString;

use super::declaration::Declaration;
use super::value::OptionValue;
use crate::error::{Error, Result};
use crate::words::quote;

/// Sets one field of the struct `T` from the option with the given name.
pub type FieldSetter<T> = fn(&mut T, &GivenOptions, &str) -> Result<()>;

/// A struct that the `options!` macro declared.
pub trait DeclaredOptions: Default {
    /// The declaration of each option, with the function that sets its field.
    fn fields() -> Vec<(Declaration, FieldSetter<Self>)>;

    /// Sets the fields that do not correspond to exactly one option.
    fn finish(&mut self, given: &GivenOptions) -> Result<()>;

    /// The declaration of each option.
    fn declarations() -> Vec<Declaration> {
        Self::fields().into_iter().map(|(declaration, _)| declaration).collect()
    }
}

/// The unparsed values of each option that was given, by its name. A list has one value for each item.
///
/// The front end must already have refused any name that its command does not take.
pub struct GivenOptions(pub HashMap<String, Vec<OsString>>);

impl GivenOptions {
    /// Builds a struct of options. An option that was not given keeps its default.
    pub fn parse<T: DeclaredOptions>(&self) -> Result<T> {
        let mut options = T::default();
        for (declaration, set) in T::fields().into_iter().filter(|(declaration, _)| !declaration.custom) {
            set(&mut options, self, declaration.name)?;
        }
        options.finish(self).map(|()| options)
    }

    /// Parses one option, or returns `None` if it was not given.
    pub fn get<T: OptionValue>(&self, name: &str) -> Result<Option<T>> {
        let Some(values) = self.0.get(name) else { return Ok(None) };
        T::parse(values).map(Some).ok_or_else(|| {
            let syntax = T::syntax();
            let wrong = values.iter().find(|value| !(syntax.accepts)(value)).cloned().unwrap_or_default();
            let wrong = wrong.to_string_lossy();
            let shown = if wrong.parse::<f64>().is_ok() { wrong.to_string() } else { quote(&wrong) };
            Error::input(format!("[[{name}]] is {shown}"), format!("Give {}.", syntax.expected()))
        })
    }

    /// Overwrites `field` if the option was given.
    pub(crate) fn assign<T: OptionValue>(&self, name: &str, field: &mut T) -> Result<()> {
        if let Some(value) = self.get(name)? {
            *field = value;
        }
        Ok(())
    }
}
