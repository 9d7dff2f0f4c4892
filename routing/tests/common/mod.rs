//! What the tests of all protocols share.

/// Returns the settings `base` with some fields changed. Outside their crate, settings cannot be
/// written as literals.
macro_rules! changed {
    ($base:expr, $($field:ident = $value:expr),+ $(,)?) => {{
        let mut settings = $base;
        $(settings.$field = $value;)+
        settings
    }};
}
