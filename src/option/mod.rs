//! The machinery for declaring an option once.
//!
//! An *option* is a setting of a job, such as the number of neighbours. Users meet it in four forms: a field of a Rust
//! struct, a command-line flag, a key in a pipeline file and a Python keyword. All four come from one entry in an
//! `options!` block. The blocks themselves are in `pipeline/options`, `io/export/options.rs` and `io/text/mod.rs`.
//!
//! A front end lists a command's [`Declaration`]s to build its flags or keywords. It collects what the user typed in a
//! [`GivenOptions`], which parses that text into the typed struct. All other code reads only the struct.
//!
//! This module is public for the Python binding only, and is not part of the stable API.

mod declaration;
mod given;
pub(crate) mod heading;
pub(crate) mod value;

pub use declaration::Declaration;
pub use given::{DeclaredOptions, FieldSetter, GivenOptions};
pub use value::OptionValue;

/// The maximum thread count that a front end accepts. A larger number is almost certainly a mistake.
pub const MAX_THREADS: u16 = 1024;

/// Declares a struct of options, together with its `Default` and its [`DeclaredOptions`] table.
///
/// ```text
/// options! {
///     #[derive(Clone, Debug)]
///     pub struct Options {
///         /// Number of neighbours of each row in the graph.
///         pub neighbors: usize = "10" => { commands: ["select"], value_name: "N", heading: GRAPH };
///     }
/// }
/// ```
///
/// - The first paragraph of the doc comment is the help text in every front end. Later paragraphs appear only in the
///   Rust documentation. In the help text, backticks are reserved for the names of other options.
/// - The type says how a value is parsed: see [`value::OptionValue`]. A `bool` is a switch, and a `Vec` is a list.
/// - The default is written as a user would type it. Without one, the field has its type's `Default`.
/// - The braces set fields of the [`Declaration`], of which only `commands` is required. A field without braces is not
///   an option.
/// - `then FUNCTION;` may follow the struct. The function runs after the options are parsed, and fills in the fields
///   that do not correspond to exactly one option.
macro_rules! options {
    (
        $(#[$attribute:meta])*
        pub struct $name:ident {$(
            $(#[doc = $doc:literal])+
            $(#[serde($($serde:tt)*)])?
            pub $field:ident: $type:ty $(= $default:literal)? $(=> { $($key:ident: $value:expr),* $(,)? })?;
        )*}
        $(then $finish:expr;)?
    ) => {
        $(#[$attribute])*
        #[non_exhaustive]
        pub struct $name {$(
            $(#[doc = $doc])+
            $(#[doc = concat!("\n The default is `", $default, "`.")])?
            $(#[serde($($serde)*)])?
            pub $field: $type,
        )*}

        impl Default for $name {
            fn default() -> Self {
                Self { $($field: $crate::option::options!(@default $($default)?)),* }
            }
        }

        impl $crate::option::DeclaredOptions for $name {
            fn fields() -> Vec<($crate::option::Declaration, $crate::option::FieldSetter<Self>)> {
                let mut fields: Vec<(_, $crate::option::FieldSetter<Self>)> = Vec::new();
                $(
                    let (_docs, _default): (_, Option<&str>) = (&[$($doc),+], None$(.or(Some($default)))?);
                    $(
                        let plain = $crate::option::Declaration::new::<$type>(stringify!($field), _docs, _default);
                        let declaration = $crate::option::Declaration { $($key: $value.into(),)* ..plain };
                        fields.push((declaration, |options, given, name| given.assign(name, &mut options.$field)));
                    )?
                )*
                fields
            }

            fn finish(&mut self, _given: &$crate::option::GivenOptions) -> $crate::error::Result<()> {
                $($finish(self, _given)?;)?
                Ok(())
            }
        }
    };
    (@default) => { Default::default() };
    (@default $text:literal) => { $crate::option::value::parse_default($text) };
}
pub(crate) use options;
