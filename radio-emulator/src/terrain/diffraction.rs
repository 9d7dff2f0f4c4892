//! Diffraction loss over land, by the delta-Bullington method of ITU-R P.526 and P.1812 (section
//! 4.3).
//!
//! The units and the short variable names are those of the recommendations: distances are in
//! kilometres, heights in metres and frequencies in gigahertz.

use std::f64::consts::PI;

use libm::{acos, cbrt, cos, exp, log10, pow};

/// The relative permittivity of average land.
const PERMITTIVITY: f64 = 22.0;
/// The conductivity of average land, in siemens per metre.
const CONDUCTIVITY: f64 = 0.003;

/// A radio path over a terrain profile. [`Path::diffraction`] computes its diffraction loss.
#[derive(Debug, Clone, Copy)]
pub struct Path<'a> {
    /// The length of the path, in kilometres. It must be above zero.
    pub length: f64,
    /// The terrain profile: the ground's altitude in metres, at equal steps from one end of the
    /// path to the other. It must have at least three points.
    pub ground: &'a [f64],
    /// The height, in metres, of the trees or buildings that cover the ground between the two ends.
    pub clutter: f64,
    /// The height of each end's antenna above the ground, in metres. Both must be above zero.
    pub antennas: [f64; 2],
    /// The frequency, in gigahertz.
    pub frequency: f64,
    /// Whether the polarization is vertical (`true`) or horizontal (`false`).
    pub is_vertical: bool,
    /// The effective radius of the earth, in kilometres: the true radius, enlarged to allow for
    /// atmospheric refraction.
    pub earth_radius: f64,
}

/// The diffraction loss of a [`Path`], which comes on top of the free-space loss.
#[derive(Debug, Clone, Copy)]
pub struct Diffraction {
    /// The Bullington loss over the actual terrain profile, in dB. ITU-R P.1812 calls it Lbulla.
    pub bullington: f64,
    /// The whole diffraction loss, in dB: the Bullington loss plus a correction for the curvature
    /// of a smooth earth. ITU-R P.1812 calls it Ld.
    pub total: f64,
}

/// The loss in dB over a single knife edge, J(ν), for the diffraction parameter `nu`.
fn knife_edge(nu: f64) -> f64 {
    let nu = nu - 0.1;
    if nu > -0.88 { 6.9 + 20.0 * log10((nu * nu + 1.0).sqrt() + nu) } else { 0.0 }
}

impl Path<'_> {
    /// The wavelength, in metres.
    fn wavelength(&self) -> f64 {
        0.2998 / self.frequency
    }

    /// Each point of the profile, as its distance from the first end and its altitude.
    fn points(&self) -> impl Iterator<Item = (f64, f64)> + Clone {
        let step = self.length / (self.ground.len() - 1) as f64;
        self.ground.iter().enumerate().map(move |(index, &height)| (index as f64 * step, height))
    }

    /// The points of the profile, without the two ends.
    fn interior_points(&self) -> impl Iterator<Item = (f64, f64)> + Clone {
        self.points().take(self.ground.len() - 1).skip(1)
    }

    /// The altitude, at distance `x`, of the straight line between the altitudes `near` and `far`
    /// at the path's ends.
    fn sight_line(&self, [near, far]: [f64; 2], x: f64) -> f64 {
        near + (far - near) * x / self.length
    }

    /// The Bullington loss in dB over `profile`, for antennas at the altitudes `ends`.
    fn bullington(&self, profile: impl Iterator<Item = (f64, f64)> + Clone, ends: [f64; 2]) -> f64 {
        let d = self.length;
        let bulged =
            profile.map(|(x, height)| (x, height + 500.0 * x * (d - x) / self.earth_radius));
        let nu = |(x, height): (f64, f64)| {
            (height - self.sight_line(ends, x))
                * (0.002 * d / (self.wavelength() * x * (d - x))).sqrt()
        };
        let (from_near, from_far) =
            bulged.clone().fold((f64::MIN, f64::MIN), |slopes, (x, height)| {
                (slopes.0.max((height - ends[0]) / x), slopes.1.max((height - ends[1]) / (d - x)))
            });
        let edge = knife_edge(if from_near <= (ends[1] - ends[0]) / d + 1e-9 {
            bulged.map(nu).fold(f64::MIN, f64::max)
        } else {
            // There is no line of sight. The two horizon rays meet at one equivalent knife edge.
            let x = (ends[1] - ends[0] + from_far * d) / (from_near + from_far);
            nu((x, ends[0] + from_near * x))
        });
        edge + (1.0 - exp(-edge / 6.0)) * (10.0 + 0.02 * d)
    }

    /// The antennas' heights above the smooth surface that is fitted to the profile. `ends` has the
    /// antennas' altitudes.
    fn effective_heights(&self, ends: [f64; 2]) -> [f64; 2] {
        let d = self.length;
        let (v1, v2) = self.points().zip(self.points().skip(1)).fold(
            (0.0, 0.0),
            |(v1, v2), ((x0, h0), (x1, h1))| {
                let step = x1 - x0;
                (v1 + step * (h1 + h0), v2 + step * (h1 * (2.0 * x1 + x0) + h0 * (x1 + 2.0 * x0)))
            },
        );
        let fitted = [(2.0 * v1 * d - v2) / (d * d), (v2 - v1 * d) / (d * d)];
        let [highest, near, far] =
            self.interior_points().fold([0.0; 3], |[highest, near, far]: [f64; 3], (x, height)| {
                let above = height - self.sight_line(ends, x);
                [highest.max(above), near.max(above / x), far.max(above / (d - x))]
            });
        [0, 1].map(|end| {
            let lowered =
                if highest > 0.0 { highest * [near, far][end] / (near + far) } else { 0.0 };
            (ends[end] - (fitted[end] - lowered)).max(self.antennas[end])
        })
    }

    /// The spherical-earth diffraction loss in dB, from the first term of the residue series, for
    /// an earth of radius `radius` and antennas at `heights`.
    fn first_term(&self, radius: f64, heights: [f64; 2]) -> f64 {
        let f = self.frequency;
        let conduction = 18.0 * CONDUCTIVITY / self.frequency;
        let norm = |real: f64| (real * real + conduction * conduction).sqrt();
        let horizontal = 0.036 / cbrt(radius * f) / norm(PERMITTIVITY - 1.0).sqrt();
        let k = if self.is_vertical { horizontal * norm(PERMITTIVITY) } else { horizontal };
        let k2 = k * k;
        let k4 = k * k * k * k;
        let beta = (1.0 + 1.6 * k2 + 0.67 * k4) / (1.0 + 4.5 * k2 + 1.53 * k4);
        let x = 21.88 * beta * cbrt(f / (radius * radius)) * self.length;
        let by_distance = match x >= 1.6 {
            true => 11.0 + 10.0 * log10(x) - 17.6 * x,
            false => -20.0 * log10(x) - 5.6488 * pow(x, 1.425),
        };
        let by_height = heights.map(|height| {
            let b = 0.9575 * beta * beta * cbrt(f * f / radius) * height;
            let gain = match b > 2.0 {
                true => 17.6 * (b - 1.1).sqrt() - 5.0 * log10(b - 1.1) - 8.0,
                false => 20.0 * log10(b + 0.1 * b * b * b),
            };
            gain.max(2.0 + 20.0 * log10(k))
        });
        -by_distance - by_height[0] - by_height[1]
    }

    /// The diffraction loss in dB over a smooth spherical earth, for antennas at the effective
    /// `heights`.
    fn spherical_earth(&self, heights @ [near, far]: [f64; 2]) -> f64 {
        let d = self.length;
        let radius = self.earth_radius;
        let roots = near.sqrt() + far.sqrt();
        if d >= (0.002 * radius).sqrt() * roots {
            return self.first_term(radius, heights);
        }
        let c = (near - far) / (near + far);
        let m = 250.0 * d * d / (radius * (near + far));
        let angle = acos((1.5 * c * (3.0 * m / pow(m + 1.0, 3.0)).sqrt()).clamp(-1.0, 1.0));
        let b = 2.0 * ((m + 1.0) / (3.0 * m)).sqrt() * cos(PI / 3.0 + angle / 3.0);
        let d1 = d / 2.0 * (1.0 + b);
        let d2 = d / 2.0 * (1.0 - b);
        let clearance =
            ((near - 500.0 * d1 * d1 / radius) * d2 + (far - 500.0 * d2 * d2 / radius) * d1) / d;
        let needed = 17.456 * (d1 * d2 * self.wavelength() / d).sqrt();
        let grazing_radius = 500.0 * (d / roots) * (d / roots);
        (1.0 - clearance / needed).max(0.0) * self.first_term(grazing_radius, heights).max(0.0)
    }

    /// Computes the path's diffraction loss.
    pub fn diffraction(&self) -> Diffraction {
        let ends = [
            self.ground[0] + self.antennas[0],
            self.ground[self.ground.len() - 1] + self.antennas[1],
        ];
        let covered = self.interior_points().map(|(x, height)| (x, height + self.clutter));
        let bullington = self.bullington(covered, ends);
        let heights = self.effective_heights(ends);
        let smooth = self.bullington(self.interior_points().map(|(x, _)| (x, 0.0)), heights);
        Diffraction {
            bullington,
            total: bullington + (self.spherical_earth(heights) - smooth).max(0.0),
        }
    }
}
