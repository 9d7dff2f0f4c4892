//! Tests of the diffraction loss, against arithmetic and against the ITU's validation logs for
//! P.1812.

use hoplab_radio_emulator::Path;

/// A path of `length` kilometres at 300 MHz, with both antennas `antenna` metres above the ground.
fn path(ground: &[f64], length: f64, antenna: f64) -> Path<'_> {
    let antennas = [antenna; 2];
    let is_vertical = true;
    Path {
        length,
        ground,
        clutter: 0.0,
        antennas,
        frequency: 0.3,
        is_vertical,
        earth_radius: 8495.0,
    }
}

#[test]
fn a_clear_path_has_no_loss_and_a_grazed_ridge_has_the_corrected_knife_edge_loss() {
    assert_eq!(path(&[500.0, 0.0, 500.0], 2.0, 300.0).diffraction().total, 0.0);
    // The ridge and the earth's bulge of 0.059 m just touch the line of sight. J(0) is 6.033 dB, to
    // which Bullington's method adds (1 - exp(-6.033 / 6)) * 10.04 = 6.367 dB.
    let grazed = path(&[0.0, 299.941, 0.0], 2.0, 300.0).diffraction();
    assert!((grazed.bullington - 12.399).abs() < 0.001, "{grazed:?}");
}

#[test]
fn low_antennas_on_flat_ground_have_about_the_plane_earth_loss() {
    // The plane-earth loss exceeds the free-space loss by 20 log10(wavelength * d / (4 pi h h)).
    let expected = 20.0 * (0.9993 * 3000.0 / (4.0 * std::f64::consts::PI * 9.0)).log10();
    let total = path(&[0.0; 30], 3.0, 3.0).diffraction().total;
    // The spherical-earth series and the plane-earth formula are different approximations, so they
    // agree only roughly.
    assert!((total - expected).abs() < 2.0, "{total} against {expected}");
}

#[test]
#[ignore = "needs the reference data: set HOPLAB_REFERENCE_DIR"]
fn lbulla_and_ld50_match_the_logs_of_p_1812() {
    let folder =
        std::path::PathBuf::from(std::env::var("HOPLAB_REFERENCE_DIR").unwrap()).join("data/p1812");
    let read = |name: String| {
        String::from_utf8_lossy(&std::fs::read(folder.join(name)).unwrap()).into_owned()
    };
    for name in ["b2iseac_rural_land_1km", "rburg_rural_noclutter", "rburg_rural_noclutter_los"] {
        let text = read(format!("{name}.csv"));
        let lines = text.lines().skip_while(|line| !line.starts_with("Number of Points")).skip(1);
        let rows = lines.map_while(|line| {
            line.split(',').take(4).map(|cell| cell.trim().parse().ok()).collect()
        });
        let rows: Vec<Vec<f64>> = rows.collect();
        for log in (0..3).map(|number| read(format!("{name}_{number}_log.csv"))) {
            let logged = |key: &str| -> f64 {
                log.lines()
                    .find(|line| line.starts_with(key))
                    .unwrap()
                    .split(',')
                    .nth(3)
                    .unwrap()
                    .parse()
                    .unwrap()
            };
            let median = Path {
                length: rows[rows.len() - 1][0],
                ground: &Vec::from_iter(rows.iter().map(|row| row[1])),
                clutter: rows[1][3],
                antennas: [logged("htg"), logged("hrg")],
                frequency: logged("f (GHz)"),
                is_vertical: logged("pol") == 2.0,
                earth_radius: logged("ae (km)"),
            };
            // The logs give Lbulla for the effective earth radius that is exceeded for β0 % of the
            // time.
            let rare = Path { earth_radius: 3.0 * 6371.0, ..median };
            let errors = [
                rare.diffraction().bullington - logged("Lbulla"),
                median.diffraction().total - logged("Ld50"),
            ];
            // The logs give ten significant digits.
            assert!(errors.iter().all(|error| error.abs() < 1e-8), "{name}: {errors:?}");
        }
    }
}
