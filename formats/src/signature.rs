//! Recognises a file's format from its first bytes, so that an error can say what the file is.

/// The first bytes of binary formats, each with the format's name.
const BINARY: [(&[u8], &str); 17] = [
    (b"PK\x03\x04", "a zip archive or a spreadsheet"),
    (b"\xd0\xcf\x11\xe0", "an Excel workbook"),
    (b"%PDF", "a PDF document"),
    (b"\0\0\x27\x0a", "a shapefile"),
    (b"SQLite format 3", "an SQLite database or a GeoPackage"),
    (b"PAR1", "a Parquet table"),
    (b"\x89HDF", "an HDF5 or netCDF file"),
    (b"CDF\x01", "a netCDF file"),
    (b"\x89PNG", "a PNG image"),
    (b"\xff\xd8\xff", "a JPEG image"),
    (b"\0\0\0\x0cjP  ", "a JPEG 2000 image"),
    (b"LASF", "a LAS point cloud"),
    (b"#ROSBAG", "a ROS bag"),
    (b"BZh9", "a bzip2 archive"),
    (b"\xfd7zXZ", "an xz archive"),
    (b"\x28\xb5\x2f\xfd", "a zstd archive"),
    (b"7z\xbc\xaf", "a 7-Zip archive"),
];

/// Text that is found near the start of a text format, each with the format's name.
const TEXT: [(&str, &str); 12] = [
    ("<TrainingCenterDatabase", "a TCX activity"),
    ("<graphml", "a GraphML graph"),
    ("<!DOCTYPE html", "a web page"),
    ("<html", "a web page"),
    ("\"FeatureCollection\"", "GeoJSON"),
    ("$GPGGA,", "an NMEA log"),
    ("$GPRMC,", "an NMEA log"),
    ("$GNRMC,", "an NMEA log"),
    ("\nHFDTE", "an IGC flight log"),
    ("\nxllcorner", "an ASCII grid"),
    ("\nxllcenter", "an ASCII grid"),
    ("https://git-lfs.github.com/spec", "a Git LFS pointer"),
];

/// How many bytes at the start of a file are searched.
const HEAD_BYTES: usize = 2048;

/// The start of a file as text, to be searched for a format's marks.
pub fn head(bytes: &[u8]) -> std::borrow::Cow<'_, str> {
    String::from_utf8_lossy(&bytes[..bytes.len().min(HEAD_BYTES)])
}

/// The name of the file's format, if that is a known one for which this crate has no reader.
pub fn foreign_format(bytes: &[u8]) -> Option<&'static str> {
    let binary = BINARY.iter().find(|(start, _)| bytes.starts_with(start)).map(|found| found.1);
    let fit = || (bytes.get(8..12) == Some(b".FIT")).then_some("a FIT activity");
    let head = head(bytes);
    let text = || TEXT.iter().find(|(mark, _)| head.contains(mark)).map(|found| found.1);
    binary.or_else(fit).or_else(text)
}
