//! A serde deserialiser over the YAML tree, which attaches a source location to every error.
//!
//! An enum with settings is written as a mapping whose `model` or `protocol` key names the variant.
//! That is handled here because serde's own internally tagged enums would buffer the mapping and
//! lose its source locations.

use std::str::FromStr;

use serde::de::{self, DeserializeOwned, DeserializeSeed, Error, IntoDeserializer, Visitor};

use super::tree::{Map, Node, Value};
use crate::common::suggest::is_near;
use crate::error::{InputError, Origin};

type Result<T> = std::result::Result<T, InputError>;

impl Node {
    /// Deserialises this node into `T`. An error points at the value or key that caused it.
    pub fn typed<T: DeserializeOwned>(&self) -> Result<T> {
        self.deserialize_with(std::marker::PhantomData)
    }

    /// Deserialises this node with `seed`, and points any error that has no location yet at the
    /// node.
    fn deserialize_with<'de, S: DeserializeSeed<'de>>(&self, seed: S) -> Result<S::Value> {
        seed.deserialize(self).map_err(|problem| problem.at(&self.origin))
    }

    /// The error for a node that is not what the type expects.
    fn mismatch(&self, expected: &str) -> InputError {
        let found = match &self.value {
            Value::Null => de::Unexpected::Unit,
            Value::Scalar(text) => de::Unexpected::Str(text),
            Value::List(_) => de::Unexpected::Seq,
            Value::Map(_) => de::Unexpected::Map,
        };
        InputError::invalid_type(found, &expected)
    }

    /// Parses this node as a scalar, ignoring case. `expected` describes `T` for the error message.
    fn parsed<T: FromStr>(&self, expected: &str) -> Result<T> {
        self.text()
            .and_then(|text| text.to_ascii_lowercase().parse().ok())
            .ok_or_else(|| self.mismatch(expected))
    }
}

macro_rules! whole_numbers {
    ($($deserialize:ident $visit:ident $kind:ident),*) => {$(
        fn $deserialize<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
            let limit = if $kind::BITS <= 16 { format!(" to {}", $kind::MAX) } else { String::new() };
            visitor.$visit(self.parsed(&format!("a whole number from 0{limit}"))?)
        }
    )*};
}

impl<'de> de::Deserializer<'de> for &Node {
    type Error = InputError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match &self.value {
            Value::Null => visitor.visit_unit(),
            Value::Scalar(text) => visitor.visit_str(text),
            Value::Map(map) => visitor.visit_map(Entries::new(Some(map), None)),
            Value::List(items) => {
                let mut rest = Items(items.iter());
                let value = visitor.visit_seq(&mut rest)?;
                rest.0.next().map_or(Ok(value), |extra| {
                    Err(InputError::new("this list has too many items").at(&extra.origin))
                })
            }
        }
    }

    whole_numbers!(deserialize_u8 visit_u8 u8, deserialize_u16 visit_u16 u16, deserialize_u32 visit_u32 u32, deserialize_u64 visit_u64 u64);

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.parsed::<f64>("a number")? {
            number if number.is_finite() => visitor.visit_f64(number),
            _ => Err(self.mismatch("a finite number")),
        }
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        match self.parsed::<String>("true or false")?.as_str() {
            "true" | "yes" | "on" => visitor.visit_bool(true),
            "false" | "no" | "off" => visitor.visit_bool(false),
            _ => Err(self.mismatch("true or false")),
        }
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        if let Value::Null = self.value { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        visitor: V,
    ) -> Result<V::Value> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        if let Value::Null = self.value {
            visitor.visit_seq(Items([].iter()))
        } else {
            self.deserialize_any(visitor)
        }
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        if let Value::Null = self.value {
            visitor.visit_map(Entries::new(None, None))
        } else {
            self.deserialize_any(visitor)
        }
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        keys: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        match &self.value {
            Value::Null | Value::Map(_) => self.deserialize_map(visitor),
            _ => Err(self
                .mismatch("keys and values")
                .help(format!("the keys here are: {}", keys.join(", ")))),
        }
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &'static str,
        kinds: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        match (&self.value, self.tag()) {
            (Value::Scalar(_), _) => {
                visitor.visit_enum(Variant { name: self, settings: Entries::new(None, None) })
            }
            (Value::Map(map), Some((tag, name))) => {
                visitor.visit_enum(Variant { name, settings: Entries::new(Some(map), Some(tag)) })
            }
            (Value::Map(_), None) => Err(InputError::missing_field("model")
                .help(format!("choose from: {}", kinds.join(", ")))),
            _ => Err(self.mismatch(&format!("one of {}", kinds.join(", ")))),
        }
    }

    serde::forward_to_deserialize_any! {
        i8 i16 i32 i64 f32 char str string bytes byte_buf unit unit_struct tuple tuple_struct identifier ignored_any
    }
}

/// The remaining items of a list that is being deserialised.
struct Items<'a>(std::slice::Iter<'a, Node>);

impl<'de> de::SeqAccess<'de> for Items<'_> {
    type Error = InputError;

    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        self.0.next().map(|item| item.deserialize_with(seed)).transpose()
    }
}

/// The remaining entries of a mapping that is being deserialised, without its `model` or `protocol`
/// key if that named an enum's variant.
struct Entries<'a> {
    rest: std::vec::IntoIter<(&'a String, &'a (Origin, Node))>,
    /// The value of the key that serde has just read.
    value: Option<&'a Node>,
    /// The key that named the variant, if there was one.
    tag: Option<&'static str>,
}

impl<'a> Entries<'a> {
    fn new(map: Option<&'a Map>, tag: Option<&'static str>) -> Self {
        let entries: Vec<_> =
            map.into_iter().flatten().filter(|(key, _)| Some(key.as_str()) != tag).collect();
        Self { rest: entries.into_iter(), value: None, tag }
    }
}

impl<'de> de::Deserializer<'de> for Entries<'_> {
    type Error = InputError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value> {
        visitor.visit_map(self)
    }

    serde::forward_to_deserialize_any! {
        bool u8 u16 u32 u64 i8 i16 i32 i64 f32 f64 char str string bytes byte_buf option unit unit_struct
        newtype_struct seq tuple tuple_struct map struct enum identifier ignored_any
    }
}

impl<'de> de::MapAccess<'de> for Entries<'_> {
    type Error = InputError;

    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<Option<S::Value>> {
        let Some((key, (origin, value))) = self.rest.next() else { return Ok(None) };
        self.value = Some(value);
        let outcome = seed.deserialize(key.as_str().into_deserializer());
        outcome.map(Some).map_err(|problem: InputError| match self.tag {
            // The variant's keys lack the tag. A preset has filled it in beside the user's misspelt
            // one.
            Some(tag) if is_near(key, tag) => InputError::unknown("key", key, [tag]).at(origin),
            _ => problem.at(origin),
        })
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value> {
        self.value.take().expect("serde asks for a key before its value").deserialize_with(seed)
    }
}

/// An enum that is being deserialised: the node that names the variant, and the variant's settings.
struct Variant<'a> {
    name: &'a Node,
    settings: Entries<'a>,
}

impl<'de, 'a> de::EnumAccess<'de> for Variant<'a> {
    type Error = InputError;
    type Variant = Entries<'a>;

    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<(S::Value, Entries<'a>)> {
        Ok((self.name.deserialize_with(seed)?, self.settings))
    }
}

impl<'de> de::VariantAccess<'de> for Entries<'_> {
    type Error = InputError;

    fn unit_variant(mut self) -> Result<()> {
        self.rest
            .next()
            .map_or(Ok(()), |(key, entry)| Err(InputError::unknown_field(key, &[]).at(&entry.0)))
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value> {
        seed.deserialize(self)
    }

    fn tuple_variant<V: Visitor<'de>>(self, _: usize, visitor: V) -> Result<V::Value> {
        visitor.visit_map(self)
    }

    fn struct_variant<V: Visitor<'de>>(
        self,
        _: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value> {
        visitor.visit_map(self)
    }
}
