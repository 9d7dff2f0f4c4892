//! Reads EMANE's packet completion curves, which give the share of packets that are received at
//! each SINR.
//!
//! The TDMA, RF Pipe and 802.11 models each have a form of their own, and all three are read.

use serde::{Deserialize, Serialize};

use crate::error::{Error, ensure};
use crate::numbers::{check_magnitude, non_negative, number, scaled, whole};
use crate::xml::{self, Attributes, XmlEvent};

/// The bit rates, in Mbit/s, that the 802.11 model's indices 1 to 12 stand for.
const WIFI_RATES: [f64; 12] = [1.0, 2.0, 5.5, 11.0, 6.0, 9.0, 12.0, 18.0, 24.0, 36.0, 48.0, 54.0];

/// The curves of one file, of which there is at least one.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Curves {
    curves: Vec<Curve>,
}

/// The completion of packets at one bit rate.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Curve {
    /// The bit rate, or `None` if the curve is for all rates.
    rate: Option<f64>,
    /// The size in bytes of the packets that the curve describes, or zero for any size.
    size: f64,
    /// Each SINR in dB, in rising order, with the probability from 0 to 1.
    points: Vec<[f64; 2]>,
}

impl Curves {
    /// The curve for a bit rate, if the file has one.
    pub fn find(&self, rate: f64) -> Option<&Curve> {
        self.curves.iter().find(|curve| curve.rate.is_none_or(|own| own == rate))
    }

    /// The curve for a bit rate, or else the first, as in EMANE's TDMA model.
    pub fn at_rate(&self, rate: f64) -> &Curve {
        self.find(rate).unwrap_or(&self.curves[0])
    }

    /// The bit rates that have a curve of their own.
    pub fn rates(&self) -> impl Iterator<Item = f64> {
        self.curves.iter().filter_map(|curve| curve.rate)
    }
}

impl Curve {
    /// The probability that a packet is received at this SINR in dB. Without `bytes`, the packet
    /// has the size that the curve describes.
    pub fn probability(&self, sinr: f64, bytes: Option<usize>) -> f64 {
        if sinr.is_nan() || sinr < self.lowest_sinr() {
            return 0.0;
        }
        if self.points.last().is_some_and(|last| sinr > last[0]) {
            return 1.0;
        }
        // EMANE works in hundredths of a dB. The small addend keeps a value such as 0.29 from being
        // cut to 0.28.
        let sinr = (sinr * 100.0 + 1e-9_f64.copysign(sinr)).trunc() / 100.0;
        let next = self.points.partition_point(|point| point[0] < sinr).min(self.points.len() - 1);
        let [x0, y0] = self.points[next.saturating_sub(1)];
        let [x1, y1] = self.points[next];
        let share =
            if x1 > x0 { y0 + (y1 - y0) * ((sinr - x0) / (x1 - x0)).clamp(0.0, 1.0) } else { y1 };
        bytes
            .filter(|_| self.size > 0.0)
            .map_or(share, |bytes| libm::pow(share, bytes as f64 / self.size))
    }

    /// The SINR, in dB, below which no packet is received.
    pub fn lowest_sinr(&self) -> f64 {
        self.points[0][0]
    }

    /// The lowest SINR, in dB, at which half of the packets are received.
    pub fn median_sinr(&self) -> f64 {
        let last = self.points.len() - 1;
        match self.points.iter().position(|point| point[1] >= 0.5) {
            None => self.points[last][0],
            Some(0) => self.lowest_sinr(),
            Some(next) => {
                let [x0, y0] = self.points[next - 1];
                let [x1, y1] = self.points[next];
                x0 + (x1 - x0) * (0.5 - y0) / (y1 - y0)
            }
        }
    }

    fn add_point(&mut self, attributes: &Attributes) -> Result<(), Error> {
        let sinr = number(&attributes.required("sinr")?, "sinr")?;
        let percent = non_negative(&attributes.required("por")?, "por")?;
        check_magnitude(sinr, "sinr", 255.0, "dB")?;
        ensure(percent <= 100.0, || format!("the por {percent} is over 100 percent"))?;
        let index = self.points.partition_point(|point| point[0] < sinr);
        let is_new = self.points.get(index).is_none_or(|point| point[0] != sinr);
        ensure(is_new, || format!("the curve has the sinr {sinr} twice"))?;
        self.points.insert(index, [sinr, percent / 100.0]);
        Ok(())
    }
}

/// The bit rate of a `datarate` element.
fn rate_of(attributes: &Attributes) -> Result<f64, Error> {
    let Some(index) = attributes.optional("index")? else {
        return scaled(&attributes.required("bps")?, "rate");
    };
    let index = whole(&index, "index", 1..=WIFI_RATES.len())?;
    Ok(WIFI_RATES[index - 1] * 1e6)
}

/// Parses a file of curves. A DOCTYPE is skipped, and never opened.
pub fn parse(text: &str) -> Result<Curves, Error> {
    let mut curves = Vec::<Curve>::new();
    let mut size = 0.0;
    let mut is_in_rate = false;
    xml::walk(text, &["pcr", "tdmabasemodel-pcr"], |_, event| {
        match event {
            XmlEvent::Open("pcr", _) | XmlEvent::Comment(_) => {}
            XmlEvent::Open("tdmabasemodel-pcr", attributes) => {
                size = non_negative(&attributes.required("packetsize")?, "packetsize")?
            }
            XmlEvent::Open("table", attributes) => {
                ensure(curves.is_empty(), || "it has a second `table`".into())?;
                size = non_negative(&attributes.required("pktsize")?, "pktsize")?
            }
            XmlEvent::Open("datarate", attributes) => {
                let rate = rate_of(&attributes)?;
                let is_new =
                    curves.iter().all(|curve| curve.rate.is_some_and(|other| other != rate));
                ensure(is_new, || format!("it has a second curve for {rate} bit/s"))?;
                curves.push(Curve { rate: Some(rate), size, points: Vec::new() });
                is_in_rate = true;
            }
            XmlEvent::Open("row" | "entry", attributes) => {
                if curves.is_empty() {
                    curves.push(Curve { rate: None, size, points: Vec::new() });
                }
                let curve = curves.last_mut().filter(|curve| is_in_rate || curve.rate.is_none());
                curve
                    .ok_or_else(|| Error::new("this point is outside any `datarate`"))?
                    .add_point(&attributes)?;
            }
            XmlEvent::Open(other, _) => return Err(xml::misplaced_element(other)),
            XmlEvent::Close(name, _) => is_in_rate &= name != "datarate",
        }
        Ok(())
    })?;
    let has_points = !curves.is_empty() && curves.iter().all(|curve| !curve.points.is_empty());
    ensure(has_points, || "it has a curve without points, or no curve".into())?;
    Ok(Curves { curves })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_curve_is_interpolated_and_scaled_by_size_between_its_ends_only() {
        let text = r#"<!DOCTYPE pcr SYSTEM "file:///absent.dtd"><tdmabasemodel-pcr packetsize="128">
            <datarate bps="1M"><entry sinr="-5" por="90.7"/><entry sinr="-6" por="63.5"/></datarate>
            <datarate bps="5.5M"><entry sinr="0" por="0"/><entry sinr="4" por="100"/></datarate></tdmabasemodel-pcr>"#;
        let curves = parse(text).unwrap();
        let thousandths =
            |sinr, bytes| (curves.at_rate(7e6).probability(sinr, Some(bytes)) * 1e3).round();
        let cases = [(-5.5, 128), (-5.5, 256), (-6.0, 128), (-6.01, 1), (-4.99, 9999)];
        assert_eq!(
            cases.map(|(sinr, bytes)| thousandths(sinr, bytes)),
            [771.0, 594.0, 635.0, 0.0, 1000.0]
        );
        assert_eq!(curves.at_rate(5.5e6).median_sinr(), 2.0);
    }

    #[test]
    fn mistakes_are_named_with_their_line() {
        for (rows, error) in [
            (
                r#"<row sinr="1" por="0"/><row sinr="1.0" por="9"/>"#,
                "line 2: the curve has the sinr 1 twice",
            ),
            (r#"<row sinr="1" por="101"/>"#, "line 2: the por 101 is over 100 percent"),
            (
                r#"<datarate index="13"/>"#,
                "line 2: the index `13` is not a whole number from 1 to 12",
            ),
            (r#"<datarate index="1"/>"#, "it has a curve without points, or no curve"),
            (r#"<datarate index="1"/><row/>"#, "line 2: this point is outside any `datarate`"),
        ] {
            let text = format!("<pcr><table pktsize=\"0\">\n{rows}</table></pcr>");
            assert_eq!(parse(&text).unwrap_err().to_string(), error);
        }
    }
}
