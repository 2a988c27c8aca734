//! The command, as a user runs it.

use std::f64::consts::TAU;
use std::fs;

use crate::common::{Folder, assert_close, sample};
use ibf_transform::c64;

const PLANE: &str = "--phase -(x0+c*x1)*xi --constant c=7 --tol 1e-9 --targets grid:-3:3:7,0:4:5 --sources data.csv --source-columns t";

fn exact() -> impl Iterator<Item = c64> {
    (0..35).map(|index| {
        (0..200)
            .map(sample)
            .map(|(t, g)| g * c64::cis(-TAU * f64::from(index / 5 - 3 + 7 * (index % 5)) * t))
            .sum()
    })
}

#[test]
fn every_form_of_input_gives_the_sum_in_the_shape_of_the_grid() {
    let folder = Folder::new();
    for input in ["re,im", "z", "3,4 --input-form re-im", "size,angle --input-form amp-deg"] {
        let summary = folder
            .run(&format!(
                "apply {PLANE} --input data.csv --input-columns {input} --output u.npy --plot u.png"
            ))
            .unwrap();
        assert!(
            summary["method"] == "direct"
                && ["error", "build_s", "apply_s"].iter().all(|key| summary[key].is_f64())
        );
        assert_eq!(folder.array("u.npy").0, [7, 5]);
        assert_close(&folder.array("u.npy").1, exact());
        assert!(
            png::Decoder::new(std::io::Cursor::new(folder.bytes("u.png"))).read_info().unwrap().info().width
                > 600
        );
    }
    folder
        .run(&format!("apply {PLANE} --input data.csv --input-columns z,z --input-form batch --output u.npy"))
        .unwrap();
    assert_eq!(folder.array("u.npy").0, [7, 5, 2]);
    assert_close(&folder.array("u.npy").1, exact().flat_map(|u| [u, u]));
}

#[test]
fn single_precision_can_be_forbidden() {
    let folder = Folder::new();
    for (flag, single) in [("", true), ("--no-single-precision", false)] {
        folder.run(&format!("build --phase x*xi --targets grid:0:1:4000 --sources grid:0:500:4000 --tol 1e-4 --output op.ibf {flag}")).unwrap();
        assert_eq!(
            folder.run("info op.ibf").unwrap()["schedule"].as_str().unwrap().contains("single precision"),
            single
        );
    }
}

#[test]
fn the_choice_of_method_is_explained() {
    let folder = Folder::new();
    let line = "build --phase x*xi --targets grid:0:1:4000 --sources grid:0:500:4000 --output op.ibf";
    let summary = folder.run(line).unwrap();
    let chosen: Vec<_> =
        summary["candidates"].as_array().unwrap().iter().filter(|each| each["chosen"] == true).collect();
    assert!(
        chosen.len() == 1 && chosen[0]["method"] == "fourier" && chosen[0]["estimate"]["apply_s"].is_f64()
    );

    let mut command = std::process::Command::new(env!("CARGO_BIN_EXE_ibf"));
    let output = command.args(line.split(' ')).arg("--explain").current_dir(&folder.0).output().unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    assert!(
        text.contains("chosen: the fastest; a NUFFT with a grid of 4000") && text.contains("slower"),
        "{text}"
    );
}

#[test]
fn a_solve_takes_weights_and_a_start() {
    let folder = Folder::new();
    let write = |name: &str, text: String| std::fs::write(folder.0.path().join(name), text).unwrap();
    // One unknown whose column is ones: the answer is the weighted mean of the rows without a gap.
    write("fit.csv", "t,y,w,bad\n0,1,1,1\n1,4,2,-1\n2,,5,1\n3,100,,1\n4,1000,0,1\n".into());
    let mean = "solve --phase x*xi --targets fit.csv --target-columns t --sources grid:0:0:1 --input fit.csv --input-columns y --output mean.npy";
    let weighted = format!("{mean} --skip-missing --weights fit.csv");
    assert_eq!(
        folder.run(&format!("{weighted} --weights-column w")).unwrap()["condition"].as_f64().map(f64::round),
        Some(1.0)
    );
    assert_close(&folder.array("mean.npy").1, [c64::from(3.0)].into_iter());
    assert!(folder.run(&weighted).unwrap_err().contains("--weights-column"));
    assert!(
        folder
            .run(&format!("{weighted} --weights-column bad"))
            .unwrap_err()
            .contains("fit.csv: the weight at index 1 is -1")
    );

    folder.run(&format!("build {PLANE} --output op.ibf")).unwrap();
    folder.run("apply --operator op.ibf --input data.csv --input-columns re,im --input-form batch --output u.npy").unwrap();
    let solve = "solve --operator op.ibf --input u.npy --damping 1";
    for earlier in ["g.csv", "g.npy"] {
        assert_ne!(
            folder.run(&format!("{solve} --solve-tol 1e-9 --output {earlier}")).unwrap()["iterations"],
            0
        );
        assert_eq!(
            folder.run(&format!("{solve} --start {earlier} --output again.npy")).unwrap()["iterations"],
            0
        );
    }
    assert_close(&folder.array("again.npy").1, folder.array("g.npy").1.into_iter());
    write("short.txt", "1\n2\n".into());
    assert!(
        folder
            .run(&format!("{solve} --start short.txt --output again.npy"))
            .unwrap_err()
            .contains("short.txt: it has 2 values")
    );
    assert!(folder.run(&format!("{solve} --start g.npy --output g.npy")).is_err());
}

#[test]
fn a_saved_operator_applies_both_ways_and_solves() {
    let folder = Folder::new();
    for method in ["fourier", "ibf", "matrix-free"] {
        folder.run(&format!("build {PLANE} --method {method} --output op.ibf")).unwrap();
        assert_eq!(folder.run("info op.ibf").unwrap()["method"], method);
        folder.run("apply --operator op.ibf --input data.csv --input-columns z --output u.csv").unwrap();
        assert_eq!(folder.run("solve --operator op.ibf --input u.csv --solve-tol 1e-10 --output g.npy --plot g.png --db 30").unwrap()["converged"], true);
        folder.run("apply --operator op.ibf --input g.npy --output u.npy").unwrap();
        assert_close(&folder.array("u.npy").1, exact());
        folder.run("apply --operator op.ibf --adjoint --input u.npy --output h.npy --threads 3").unwrap();
        let inner: c64 = folder.array("h.npy").1.iter().zip(0..).map(|(h, k)| h * sample(k).1.conj()).sum();
        assert!((inner / exact().map(|u| u.norm_sqr()).sum::<f64>() - 1.0).norm() < 1e-7);
    }
}

#[test]
fn failures_have_one_clear_message_and_touch_nothing() {
    let folder = Folder::new();
    let (before, good) = (
        folder.bytes("data.csv"),
        "apply --phase x*xi --targets grid:0:9:10 --sources data.csv --source-columns t --input data.csv --input-columns re --output u.npy",
    );
    let cases = [
        ("u.npy", "./data.csv", "is an input too"),
        ("u.npy", "none/u.npy", "folder does not exist"),
        ("u.npy", "u.png --plot u.png", "both the result and the picture"),
        ("x*xi", "x*y", "phase, column 3"),
        ("x*xi", "x*xi+0.1i*x", "use --amplitude"),
        ("x*xi", "x1*xi", "`x1`"),
        ("x*xi", "log(x)*xi", "the phase is not finite at x = [0.0]"),
        ("--phase x*xi", "", "add --phase"),
        ("0:9:10", "0:9", "FIRST:LAST:COUNT"),
        ("0:9:10", "0:9:1e6,0:9:1e6", "more than the limit"),
        ("--source-columns t", "", "choose with --source-columns"),
        (
            "--source-columns t",
            "--source-columns name",
            "data.csv: line 2: `s0` in name is not a finite number",
        ),
        ("--input-columns re", "--input-columns size,angle", "--input-form"),
        ("--input data.csv", "--input none.csv", "none.csv"),
        ("--output", "--adjoint --output", "it has 200 values, but there are 10 targets"),
        ("--output", "--tol -1 --output", "above 0 and below 1"),
        ("--output", "--memory-budget 1kB --output", "the budget is 1.0 kB"),
        ("--output", "--operator op.ibf --output", "cannot be used with"),
    ];
    for (old, new, words) in cases {
        let message = folder.run(&good.replace(old, new)).unwrap_err();
        assert!(message.starts_with("error: ") && message.contains(words), "{new}: {message}");
    }
    assert!(folder.run("info data.csv").unwrap_err().contains("data.csv: this is not an ibf operator file"));
    assert!(folder.bytes("data.csv") == before && fs::read_dir(&folder.0).unwrap().count() == 1);
}

#[test]
fn the_demo_needs_no_files() {
    let folder = Folder::new();
    let summary = folder.run("demo").unwrap();
    assert!(summary["method"] == "matrix-free" && summary["image_error"].as_f64().unwrap() < 1e-6);
    assert!(folder.bytes("ibf-demo.png").starts_with(b"\x89PNG"));
}

#[test]
fn a_whole_kernel_is_factored_saved_and_applied() {
    let folder = Folder::new();
    let points = "--targets grid:-3:3:7 --sources data.csv --source-columns t";
    let summary = folder
        .run(&format!("build --kernel cos(c*x*xi) --constant c=2 --tol 1e-10 {points} --output op.ibf"));
    assert_eq!(summary.unwrap()["method"], "skeleton");
    folder.run("apply --operator op.ibf --input data.csv --input-columns z --output u.npy").unwrap();
    let exact = |x: i32| (0..200).map(sample).map(|(t, g)| g * (2.0 * f64::from(x) * t).cos()).sum();
    assert_close(&folder.array("u.npy").1, (-3..=3).map(exact));
    let both = folder.run(&format!("build --kernel x --phase xi {points} --output op.ibf"));
    assert!(both.unwrap_err().contains("cannot be used with"));
}

#[test]
fn a_bound_gives_way_to_a_measurement_on_request_and_stages_are_timed() {
    let folder = Folder::new();
    let line = "build --phase x*xi --targets grid:0:1:4000 --sources grid:0:500:3000 --output op.ibf";
    let [bound, measured] =
        ["", " --check"].map(|flag| folder.run(&format!("{line} --stages{flag}")).unwrap());
    assert_eq!([&bound["evidence"], &measured["evidence"]], ["bound", "measured"]);
    assert!(measured["error"].as_f64() <= bound["error"].as_f64());
    let has_check = |summary: &serde_json::Value| {
        summary["stages"].as_object().unwrap().keys().any(|stage| stage.contains("check"))
    };
    assert!(has_check(&measured) && !has_check(&bound), "{}", bound["stages"]);
}

#[test]
fn a_product_of_points_and_a_real_result() {
    let folder = Folder::new();
    let sum = "--phase x*xi0*xi1 --real --tol 1e-9 --targets grid:0:3:4 --sources data.csv --source-columns t --source-factor grid:1:2:2";
    fs::write(folder.0.path().join("ones.csv"), "1\n".repeat(400)).unwrap();
    folder.run(&format!("build {sum} --output op.ibf")).unwrap();
    for operator in [sum, "--operator op.ibf"] {
        folder.run(&format!("apply {operator} --input ones.csv --output u.npy")).unwrap();
        let found: Vec<f64> = npyz::NpyFile::new(&folder.bytes("u.npy")[..]).unwrap().into_vec().unwrap();
        let exact = |x: i32| {
            (0..400)
                .map(|k| (TAU * f64::from(x) * sample(k / 2).0 * (1 + k % 2) as f64).cos())
                .sum::<f64>()
                .into()
        };
        assert_close(&found.iter().map(c64::from).collect::<Vec<_>>(), (0..4).map(exact));
        folder.run(&format!("apply {operator} --adjoint --input u.npy --output g.npy")).unwrap();
        assert_eq!(folder.array("g.npy").0, [200, 2]);
    }
    fs::write(folder.0.path().join("complex.csv"), "1+2j\n".repeat(4)).unwrap();
    let refusal =
        folder.run("apply --operator op.ibf --adjoint --input complex.csv --output g.npy").unwrap_err();
    assert!(refusal.contains("must be real"), "{refusal}");
}
