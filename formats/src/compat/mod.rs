//! Released items that others have replaced. They keep their paths and their behaviour, and gain no
//! features. No working code uses them.

#![allow(deprecated)]

pub mod movement;
