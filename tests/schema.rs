//! Tests of `hoplab schema` and `hoplab completions`.

use std::process::Command;

use crate::harness::*;

/// Validates a topology against `schema.json` with Debian's `python3-jsonschema`.
fn validate(scratch: &Scratch, topology: &str) -> Outcome {
    std::fs::write(scratch.path("t.yaml"), topology).unwrap();
    let script = "import json, jsonschema, yaml; jsonschema.validate(yaml.safe_load(open('t.yaml')), json.load(open('schema.json')))";
    Command::new("/usr/bin/python3")
        .args(["-c", script])
        .current_dir(scratch.path(""))
        .output()
        .unwrap()
        .into()
}

#[test]
fn bash_completes_commands_and_options() {
    let scratch = Scratch::new();
    let complete = |words: &str, index: usize| {
        let script = format!(
            "COMP_WORDS=({words}); COMP_CWORD={index}; _hoplab hoplab ${{COMP_WORDS[{index}]}} ${{COMP_WORDS[{}]}}; echo ${{COMPREPLY[@]}}",
            index - 1
        );
        Outcome::from(
            Command::new("bash")
                .args(["-c", &(scratch.ok("completions bash") + &script)])
                .output()
                .unwrap(),
        )
        .stdout
    };
    assert_eq!(complete("hoplab r", 1), "run report routes restart\n");
    assert_eq!(complete("hoplab run --ru", 2), "--runtime\n");
}

/// Tests that need the reference data.
mod reference {
    use super::*;

    #[test]
    #[ignore = "needs Debian's python3-jsonschema and python3-yaml, and the reference folder"]
    fn the_examples_validate_against_the_schema_and_mistakes_do_not() {
        let scratch = Scratch::new();
        std::fs::write(scratch.path("schema.json"), scratch.ok("schema")).unwrap();
        for name in scratch.ok("examples").lines().map(|line| line.split(' ').next().unwrap()) {
            validate(&scratch, &scratch.ok(&format!("examples {name}"))).exits_with(0);
        }
        let folder = std::path::PathBuf::from(std::env::var_os("HOPLAB_REFERENCE_DIR").unwrap());
        for file in folder.join("topologies").read_dir().unwrap() {
            validate(&scratch, &std::fs::read_to_string(file.unwrap().path()).unwrap())
                .exits_with(0);
        }
        scratch.sim("battalion-96 --duration 1s --set expect=null");
        validate(&scratch, &scratch.read("out/topology.yaml")).exits_with(0);
        let hello = scratch.ok("examples hello");
        for (right, wrong) in [
            ("position:", "positon:"),
            ("wb-tdma", "wb-tmda"),
            ("model: range", "model: egli"),
            ("duration: ", "duration: long"),
        ] {
            assert!(hello.contains(right));
            validate(&scratch, &hello.replace(right, wrong))
                .exits_with(1)
                .says(&["ValidationError"]);
        }
    }
}
