//! Tests that the conversions lose nothing.
