//! Tests of how apps are set up and ended: their programs, files, names and stop times.

use std::os::unix::fs::PermissionsExt;

use crate::docker::{build_users_image, run};
use crate::harness::*;
use crate::lab::Lab;

/// A wired topology with these entries under `nodes`.
fn wired(duration: &str, nodes: &str) -> Scratch {
    Scratch::with(format!(
        "duration: {duration}\nnetworks: {{ lan: {{ waveform: wire }} }}\nnodes:\n{nodes}"
    ))
}

#[test]
fn check_warns_of_late_apps_and_of_names_that_do_not_work_as_host_names() {
    let long = "l".repeat(62);
    let scratch = wired(
        "10s",
        &format!(
            "  '7': {{ networks: lan }}
  '0xff': {{ networks: lan }}
  {long}: {{ networks: lan, count: 1 }}
  A: {{ networks: lan }}
  7up: {{ networks: lan }}
  a: {{ networks: lan, apps: [{{ name: probe, command: date, start: 30s }}] }}"
        ),
    );
    scratch.hoplab("check t.yaml").exits_with(0).says(&[
        "7, 0xff cannot work as a host name: programs read it as an address",
        "a cannot work as a host name: it differs from another only in case",
        "l-1 cannot work as a host name: it is longer than 63 bytes",
        "app `probe` starts at 30s, when the run is over",
    ]);
}

#[test]
fn compose_refuses_mounts_that_would_be_empty_or_misread() {
    for (volume, error) in [
        ("dtaa:/data", "dtaa does not exist"),
        ("~/no-such-folder-here:/data", "no-such-folder-here does not exist"),
        ("a:b:/data", "has a colon"),
    ] {
        let scratch = wired(
            "1s",
            &format!(
                "  a: {{ networks: lan, apps: [{{ image: i, command: c, volumes: ['{volume}'] }}] }}"
            ),
        );
        let outcome =
            scratch.hoplab("compose t.yaml --out lab").exits_with(2).says(&[error, "t.yaml:4"]);
        assert!(!outcome.stderr.contains("/~/"), "`~` is the home directory");
    }
    wired("1s", "  a: { networks: lan }")
        .hoplab("compose t.yaml --out a:b")
        .exits_with(2)
        .says(&["has a colon"]);
}

#[test]
fn compose_writes_no_service_that_looks_like_an_extension_and_no_port_zero() {
    let scratch = wired("1s", "  x: { networks: lan, count: 2 }");
    scratch.ok("compose t.yaml --image i --web 0 --out lab");
    let file = scratch.read("lab/compose.yaml");
    assert!(!file.contains("  \"x-1\":") && file.contains("hostname: \"x-1\""), "{file}");
    assert!(file.contains("ports: [\"127.0.0.1::") && !file.contains(":0\""), "{file}");
}

#[test]
#[ignore = "needs root"]
fn an_app_has_its_stop_timeout_to_exit_and_the_summary_says_if_it_was_killed() {
    let app = |name, keys| {
        format!(
            "{{ name: {name}, command: \"trap 'sleep 6; echo saved; exit' TERM; sleep 99 & wait\", {keys} }}"
        )
    };
    let apps = [app("hasty", ""), app("patient", "stop_timeout: 30s")].join(", ");
    let scratch = wired("2s", &format!("  a: {{ networks: lan, apps: [{apps}] }}"));
    assert!(scratch.ok("run t.yaml --runtime netns --out out").contains("killed"));
    for (name, is_killed) in [("hasty", true), ("patient", false)] {
        let record = &scratch.summary("out")["apps"]["a"][name];
        assert_eq!(
            (record["state"].as_str(), record["killed"].as_bool()),
            (Some("stopped"), Some(is_killed))
        );
        assert_eq!(
            scratch.read(&format!("out/logs/app-a.{name}.log")).contains("saved"),
            !is_killed
        );
    }
}

#[test]
#[ignore = "needs Docker, curl and a C compiler"]
fn an_image_gets_the_programs_of_commands_and_scripts_and_their_libraries_wherever_they_are() {
    let scratch = wired(
        "forever",
        "  a:
    networks: lan
    apps:
      - { name: line, command: curl --version }
      - { name: script, command: [./script], directory: work }
      - { name: origin, command: [greet], directory: work }",
    );
    let build = "mkdir -p work 'my tools/bin' 'my tools/lib' && printf '#!/bin/bash\\ngetconf PAGESIZE\\n' > work/script && chmod +x work/script
        cd 'my tools' && echo 'int answer(void) { return 0; }' | cc -shared -fPIC -x c - -o lib/libanswer.so
        echo 'int answer(void); int main(void) { return answer(); }' | cc -x c - -o bin/greet -Llib -lanswer '-Wl,-rpath,$ORIGIN/../lib'";
    run(&scratch, "", build).exits_with(0);
    let hoplab = env!("CARGO_BIN_EXE_hoplab");
    let lab = format!(
        "PATH=\"$PWD/my tools/bin:$PATH\" {hoplab} run t.yaml --runtime docker --detach --out out
        for app in line script origin; do {hoplab} wait --lab out --app a.$app; done
        {hoplab} down --lab out"
    );
    run(&scratch, "", &lab).exits_with(0);
    for name in ["line", "script", "origin"] {
        assert_eq!(
            scratch.summary("out")["apps"]["a"][name]["exit_status"],
            0,
            "{}",
            scratch.read(&format!("out/logs/app-a.{name}.log"))
        );
    }
}

#[test]
#[ignore = "needs root and Docker"]
fn containers_read_private_files_and_exec_enters_apps_and_images() {
    let scratch = Scratch::with(
        "duration: forever
networks: { net: { waveform: wb-tdma, propagation: { model: eel, file: loss.eel } } }
nodes:
  a: { networks: net, apps: [{ name: web, image: hoplab-test-user }] }
  b: { networks: net }",
    );
    build_users_image(&scratch);
    std::fs::write(scratch.path("loss.eel"), "0 nem:1 pathloss nem:2,90,90\n").unwrap();
    std::fs::set_permissions(scratch.path("loss.eel"), PermissionsExt::from_mode(0o600)).unwrap();
    std::os::unix::fs::chown(scratch.path("loss.eel"), Some(4321), None).unwrap();
    let lab = Lab::existing(&scratch, "out");
    let arguments = "run t.yaml --runtime docker --detach --out out";
    std::fs::write(scratch.path("private"), "umask 077; exec \"$@\"").unwrap();
    scratch.start_with_prefix("sh private", arguments, &[]).wait().exits_with(0);

    assert_eq!(
        lab.sh("b", "echo $HOPLAB_NODE $HOPLAB_ADDRESS").exits_with(0).stdout,
        "b 10.1.0.2\n"
    );
    let in_app =
        ["--app", "web", "a", "--", "/bin/busybox", "cat", "/www/index.html", "/etc/hosts"];
    let printed = lab.command("exec", &in_app).exits_with(0).stdout;
    assert!(printed.contains("from-the-image") && printed.contains("10.1.0.2 b"), "{printed}");
    lab.command("exec", &["--app", "wbe", "a"]).exits_with(2).says(&["`web`"]);
    let in_image = ["--image", "hoplab-test-user", "a", "--", "/bin/busybox", "echo", "hi"];
    assert_eq!(lab.command("exec", &in_image).exits_with(0).stdout, "hi\n");
    lab.down();
}

#[test]
#[ignore = "needs Docker, git and curl"]
fn a_compose_lab_runs_from_a_clone_with_fresh_keys_and_its_command_gives_the_verdict() {
    let scratch = Scratch::new();
    build_users_image(&scratch);
    let topology = "duration: 2min
until: b.get
networks: { net: { waveform: wb-tdma, link: direct, propagation: { model: eel, file: ../loss.eel } } }
routing: none
nodes:
  a: { networks: net, apps: [{ image: hoplab-test-user, name: web, volumes: ['site:/www:ro'] }] }
  b: { networks: net, apps: [{ name: get, command: 'curl -s --retry 30 --retry-delay 1 --retry-all-errors a:8080 | grep -f wanted' }] }";
    let files =
        "mkdir -p project/site && echo page > project/site/index.html && echo page > project/wanted
        echo '0 nem:1 pathloss nem:2,90,90' > loss.eel";
    run(&scratch, "", files).exits_with(0);
    std::fs::write(scratch.path("project/t.yaml"), topology).unwrap();
    scratch.ok("compose project/t.yaml --out project/lab");
    let clone = "cd project && git init -q && git add . && git -c user.name=a -c user.email=a@example.com commit -qm lab
        git ls-files && cd .. && git clone -q project elsewhere && rm -r project loss.eel";
    let committed = run(&scratch, "", clone).exits_with(0).stdout;
    assert!(committed.contains("loss.eel") && !committed.contains("rootfs"), "{committed}");
    assert!(!scratch.read("elsewhere/lab/compose.yaml").contains("HOPLAB_KEY"));
    scratch.ok("image --lab elsewhere/lab");

    let verdict = || {
        let line = "timeout 300 docker-compose run --rm orchestrator; status=$?; docker-compose down; exit $status";
        (run(&scratch, "elsewhere/lab", line), scratch.read("elsewhere/lab/.private/keys/1/key"))
    };
    let (passed, first_key) = verdict();
    passed.exits_with(0);
    std::fs::write(scratch.path("elsewhere/wanted"), "something else").unwrap();
    let (failed, second_key) = verdict();
    assert!(failed.exits_with(1).stdout.contains("apps.b.get.exit_status"));
    assert!(first_key.len() >= 16 && first_key != second_key);
}
