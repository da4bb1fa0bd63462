//! Builds HTML. All text is escaped on the way in.

use std::fmt::{self, Display};

use base64::Engine;

#[derive(Default)]
pub struct Html(String);

impl Html {
    pub fn text(text: impl Display) -> Self {
        let escapes = [('&', "&amp;"), ('<', "&lt;"), ('>', "&gt;"), ('"', "&quot;")];
        Self(escapes.iter().fold(text.to_string(), |text, (from, to)| text.replace(*from, to)))
    }

    /// Wraps the markup in an element. `tag` may have attributes after its name.
    pub fn within(self, tag: &'static str) -> Self {
        Self(format!("<{tag}>{self}</{}>\n", tag.split(' ').next().unwrap_or(tag)))
    }

    /// An image that is embedded in the page. `kind` is `png` or `svg+xml`.
    pub fn image(kind: &'static str, bytes: &[u8], description: &str) -> Self {
        let data = base64::engine::general_purpose::STANDARD.encode(bytes);
        Self(format!(r#"<img alt="{}" src="data:image/{kind};base64,{data}">"#, Self::text(description)))
    }

    /// A bar that is filled to `fraction`, from 0 to 1.
    pub fn meter(fraction: f64) -> Self {
        Self(format!(r#"<div class="bar"><div style="width:{:.1}%"></div></div>"#, 100.0 * fraction))
    }
}

impl Display for Html {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0)
    }
}

impl FromIterator<Html> for Html {
    fn from_iter<I: IntoIterator<Item = Html>>(parts: I) -> Self {
        Self(parts.into_iter().map(|part| part.0).collect())
    }
}
