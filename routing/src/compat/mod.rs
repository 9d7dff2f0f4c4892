//! The released items that working code has replaced. Each converts into its replacement.
//!
//! This folder is frozen: a new setting or protocol needs no change here.

#![allow(deprecated)]

/// Converts between a released struct and its working type, which has at least the same fields.
/// Any further field of the working type gets its default.
macro_rules! convert_fields {
    ($released:ident, $working:ident: $($field:ident),+ $(; optional $($nested:ident),+)?) => {
        impl From<$released> for $working {
            #[allow(clippy::needless_update, reason = "the working type may gain fields")]
            fn from(released: $released) -> Self {
                let $released { $($field,)+ $($($nested,)+)? } = released;
                Self { $($field,)+ $($($nested: $nested.map(Into::into),)+)? ..Self::default() }
            }
        }

        impl From<$working> for $released {
            fn from(settings: $working) -> Self {
                Self {
                    $($field: settings.$field,)+
                    $($($nested: settings.$nested.map(Into::into),)+)?
                }
            }
        }

        impl Default for $released {
            fn default() -> Self {
                $working::default().into()
            }
        }
    };
}

pub mod aodv;
pub mod olsr;
mod renamed;
mod routing;

pub use renamed::{Flooding, Identity, Recall};
pub use routing::{RoutingConfig, RoutingOptions};
