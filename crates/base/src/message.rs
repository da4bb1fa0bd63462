//! Text for users, in which each option is data. The command line spells an option as a flag, and Python as a keyword.

use std::fmt;

/// An option that a message names.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Setting {
    /// The option's keyword, such as `max_memory`.
    pub name: &'static str,
    /// The value that the message reports or advises.
    pub value: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
enum Part {
    Text(String),
    Setting(Setting),
}

/// The text of an error, a warning or a note. `Display` writes each option as its keyword.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub struct Message(Vec<Part>);

/// Joins the parts of a [`Message`]. A part is a format string, an option in brackets, or in parentheses any value that
/// converts to a message.
///
/// ```
/// let (size, axes) = (8, ["x", "y"]);
/// let text = dcsc_base::message!("pass ", [crop = size], " or ", [grey], " for {size} of ", (axes.len()));
/// assert_eq!(text.to_string(), "pass `crop=8` or `grey` for 8 of 2");
/// ```
#[macro_export]
macro_rules! message {
    (@part $text:literal) => { format!($text).into() };
    (@part [$name:ident]) => { $crate::Setting { name: stringify!($name), value: None }.into() };
    (@part [$name:ident = $value:expr]) => {
        $crate::Setting { name: stringify!($name), value: Some($value.to_string()) }.into()
    };
    (@part ($value:expr)) => { $value.into() };
    ($($part:tt),* $(,)?) => { $crate::Message::join([$($crate::message!(@part $part)),*], "") };
}

impl Message {
    pub fn join(messages: impl IntoIterator<Item = Self>, separator: &str) -> Self {
        let parts =
            messages.into_iter().flat_map(|message| [Part::Text(separator.into())].into_iter().chain(message.0));
        Self(parts.skip(1).filter(|part| *part != Part::Text(String::new())).collect())
    }

    /// The text, with each option as `spell` writes it.
    pub fn spelled(&self, spell: impl Fn(&Setting) -> String) -> String {
        let text = |part: &Part| match part {
            Part::Text(text) => text.clone(),
            Part::Setting(setting) => spell(setting),
        };
        self.0.iter().map(text).collect()
    }

    /// Another library's error, or a file's own text, may hold line breaks.
    pub(crate) fn on_one_line(mut self) -> Self {
        for part in &mut self.0 {
            if let Part::Text(text) = part {
                *text = text.trim_end_matches('\n').replace(char::is_whitespace, " ");
            }
        }
        self
    }
}

impl fmt::Display for Message {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.spelled(|Setting { name, value }| match value {
            Some(value) => format!("`{name}={value}`"),
            None => format!("`{name}`"),
        }))
    }
}

impl std::error::Error for Message {}

impl From<Setting> for Message {
    fn from(setting: Setting) -> Self {
        Self(vec![Part::Setting(setting)])
    }
}

impl From<Box<dyn std::error::Error + Send + Sync>> for Message {
    fn from(error: Box<dyn std::error::Error + Send + Sync>) -> Self {
        error.downcast().map_or_else(|other| other.to_string().into(), |message| *message)
    }
}

/// A message does not convert from every `Display`, because another message would then lose its options.
macro_rules! plain_text {
    ($($type:ty),*) => {$(
        impl From<$type> for Message {
            fn from(text: $type) -> Self {
                Self(vec![Part::Text(text.to_string())])
            }
        }
    )*};
}

plain_text!(&str, String, &String, usize, std::path::Display<'_>, std::io::Error);
