//! Positions in the topology's flat coordinate system, where x is east, y is north and z is up.

use std::ops::{Add, Mul, Sub};

use hoplab_proto::NodeId;
use hoplab_proto::units::Meters;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// A position or a displacement in metres, written as `[x, y]` or `[x, y, z]`. `x` is east, `y` is
/// north, and `z` is the height above the ground.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(try_from = "Vec<Meters>", into = "Vec<Meters>")]
#[schemars(extend("minItems" = 2, "maxItems" = 3))]
pub struct Point {
    /// Metres east of the origin.
    pub x: f64,
    /// Metres north of the origin.
    pub y: f64,
    /// Metres above the ground.
    pub z: f64,
}

impl Point {
    /// A point on the ground, `x` metres east and `y` metres north of the origin.
    pub fn new(x: f64, y: f64) -> Self {
        Self { x, y, z: 0.0 }
    }

    /// The straight-line distance to `other`.
    pub fn distance(self, other: Self) -> Meters {
        let Self { x, y, z } = other - self;
        Meters((x * x + y * y + z * z).sqrt())
    }

    /// Interpolates linearly: a `fraction` of 0 gives `self`, and 1 gives `other`.
    pub(crate) fn interpolate(self, other: Self, fraction: f64) -> Self {
        self + (other - self) * fraction
    }
}

impl Add for Point {
    type Output = Self;
    fn add(self, other: Self) -> Self {
        Self { x: self.x + other.x, y: self.y + other.y, z: self.z + other.z }
    }
}

impl Sub for Point {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        self + other * -1.0
    }
}

impl Mul<f64> for Point {
    type Output = Self;
    fn mul(self, factor: f64) -> Self {
        Self { x: self.x * factor, y: self.y * factor, z: self.z * factor }
    }
}

impl TryFrom<Vec<Meters>> for Point {
    type Error = &'static str;

    fn try_from(values: Vec<Meters>) -> Result<Self, Self::Error> {
        if values.iter().any(|value| value.0.abs() > 1e12) {
            return Err("a coordinate cannot exceed 1e12m");
        }
        match values[..] {
            [x, y] => Ok(Self::new(x.0, y.0)),
            [x, y, z] => Ok(Self { x: x.0, y: y.0, z: z.0 }),
            _ => Err("a position is [x, y] or [x, y, z]"),
        }
    }
}

impl From<Point> for Vec<Meters> {
    fn from(point: Point) -> Self {
        [point.x, point.y, point.z].map(Meters).into()
    }
}

/// One end of a radio path: a node or jammer, and its position.
#[derive(Clone, Copy)]
pub struct PathEnd {
    pub site: NodeId,
    pub position: Point,
}
