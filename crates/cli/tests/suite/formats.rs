//! Files of every kind, going in and coming out.

use std::f64::consts::TAU;
use std::fs;
use std::io::{Cursor, Read, Write};
use std::process::{Command, Output, Stdio};

use crate::common::{Folder, assert_close, sample};
use flate2::Compression;
use ibf_transform::c64;
use zip::write::SimpleFileOptions;

const SPECTRUM: &str = "--phase x*xi --targets grid:0:3:4";
const DATA: &str = "--sources data.csv --source-columns t --input data.csv --input-columns z";

/// The sum of `SPECTRUM` over pairs of a time and a real value.
fn spectrum(rows: &[(f64, f64)]) -> impl Iterator<Item = c64> {
    (0..4).map(|x| rows.iter().map(|&(t, g)| g * c64::cis(TAU * f64::from(x) * t)).sum())
}

fn spectrum_of_data() -> impl Iterator<Item = c64> {
    (0..4).map(|x| (0..200).map(sample).map(|(t, g)| g * c64::cis(TAU * f64::from(x) * t)).sum())
}

fn npy(shape: &str, values: &[f64]) -> Vec<u8> {
    let header = format!("{{'descr': '<f8', 'fortran_order': False, 'shape': {shape}, }}\n");
    let data: Vec<u8> = values.iter().flat_map(|value| value.to_le_bytes()).collect();
    [b"\x93NUMPY\x01\0", &(header.len() as u16).to_le_bytes()[..], header.as_bytes(), &data].concat()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn zip(files: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in files {
        archive.start_file(*name, SimpleFileOptions::default()).unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

impl Folder {
    fn put(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.0.path().join(name), bytes).unwrap();
    }

    /// The spectrum that `flags` give, and the notes on it.
    fn spectrum(&self, flags: &str) -> (Vec<c64>, String) {
        let summary = self.run(&format!("apply {SPECTRUM} {flags} --output u.npy")).unwrap();
        (self.array("u.npy").1, summary["notes"].to_string())
    }

    fn assert_refuses(&self, line: &str, words: &[&str]) {
        let message = self.run(line).expect_err(line);
        assert!(words.iter().all(|words| message.contains(words)), "{line}: {message}");
    }

    fn pipe(&self, line: &str, input: &[u8]) -> Output {
        let mut child = Command::new(env!("CARGO_BIN_EXE_ibf"))
            .args(line.split_whitespace())
            .current_dir(&self.0)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        child.stdin.take().unwrap().write_all(input).unwrap();
        let output = child.wait_with_output().unwrap();
        assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
        output
    }
}

#[test]
fn gaps_are_counted_or_skipped_in_points_and_values_alike() {
    let folder = Folder::new();
    let kept = [(0.1, 1.0), (0.4, 4.0), (0.6, 7.0)];
    folder.put("both.csv", "t,y\n0.1,1\n,2\n0.3,<3\n0.4,4\n0.5,NaN\n0.6,7\n");
    folder.put("t.txt", "0.1\n\n0.3\n0.4\n0.5\n0.6\n");
    folder.put("y.txt", "1\n2\n\n4\n>16\n7\n");
    folder.put("y.npy", npy("(6,)", &[1.0, 2.0, f64::NAN, 4.0, f64::INFINITY, 7.0]));
    for files in [
        "--sources both.csv --source-columns t --input both.csv --input-columns y",
        "--sources both.csv --source-columns t --input y.npy",
        "--sources t.txt --input y.txt",
        "--sources t.txt --input y.npy",
    ] {
        folder.assert_refuses(
            &format!("apply {SPECTRUM} {files} --output u.npy"),
            &["3 of 6 rows", "--skip-missing"],
        );
        let (values, notes) = folder.spectrum(&format!("{files} --skip-missing"));
        assert_close(&values, spectrum(&kept));
        assert!(notes.contains("skipped 3 of 6 rows"), "{notes}");
        let (values, _) = folder.spectrum(&format!("{files} --skip-missing --subtract-mean"));
        assert_close(&values, spectrum(&kept.map(|(t, g)| (t, g - 4.0))));
    }
}

#[test]
fn gaps_on_a_grid_and_with_a_saved_operator() {
    let folder = Folder::new();
    let kept = [(0.1, -2.0), (0.3, 0.0), (0.4, 2.0)];
    folder.put("y.csv", "t,y\n0.1,1\nNA,NA\n0.3,3\n0.4,5\n");
    let input = "--input y.csv --input-columns y --skip-missing";
    assert_close(
        &folder.spectrum(&format!("--sources grid:0.1:0.4:4 {input} --subtract-mean")).0,
        spectrum(&kept),
    );
    for sources in ["grid:0.1:0.4:4", "y.csv --source-columns t --skip-missing"] {
        folder.run(&format!("build {SPECTRUM} --sources {sources} --output op.ibf")).unwrap();
        folder.run(&format!("apply --operator op.ibf {input} --subtract-mean --output u.npy")).unwrap();
        assert_close(&folder.array("u.npy").1, spectrum(&kept));
    }
    // A constant fits best at the mean of the values that there are, not of those and a zero.
    let constant = "--phase x*xi --targets grid:0:3:4 --sources grid:0:0:1";
    folder.run(&format!("solve {constant} {input} --output g.npy")).unwrap();
    assert_close(&folder.array("g.npy").1, [c64::from(3.0)].into_iter());
    folder.run(&format!("build {constant} --output op.ibf")).unwrap();
    folder.assert_refuses(&format!("solve --operator op.ibf {input} --output g.npy"), &["cannot leave out"]);
}

#[test]
fn archives_and_compressed_files() {
    let folder = Folder::new();
    let rows = [(0.1, 1.0), (0.4, 4.0), (0.6, 7.0)];
    let (t, y) = (npy("(3,)", &rows.map(|row| row.0)), npy("(3, 1)", &rows.map(|row| row.1)));
    let table = b"t,y\n0.1,1\n0.4,4\n0.6,7\n";
    folder.put(
        "d.npz",
        zip(&[("t.npy", &t), ("y.npy", &y), ("re.npy", &y), ("im.npy", &npy("(3,)", &[0.0; 3]))]),
    );
    folder.put("one.npz", zip(&[("arr_0.npy", &npy("(3, 2)", &[0.1, 1.0, 0.4, 4.0, 0.6, 7.0]))]));
    folder.put("d.csv.gz", [gzip(&table[..9]), gzip(&table[9..])].concat());
    folder.put("padded.gz", [gzip(table), vec![0; 500]].concat());
    folder.put("d.csv.zip", zip(&[("d.csv", table)]));
    for (file, t, y) in [
        ("d.npz", "t", "y"),
        ("d.npz", "T", "re,im"),
        ("one.npz", "1", "2"),
        ("d.csv.gz", "t", "y"),
        ("padded.gz", "t", "y"),
        ("d.csv.zip", "t", "2"),
    ] {
        let flags = format!("--sources {file} --source-columns {t} --input {file} --input-columns {y}");
        assert_close(&folder.spectrum(&flags).0, spectrum(&rows));
    }

    let many = "0\n".repeat(1 << 19);
    folder.put("large.gz", gzip(many.as_bytes()));
    folder.put("large.npz", zip(&[("a.npy", &npy("(131072,)", &vec![0.0; 1 << 17]))]));
    folder.put("cut.gz", &gzip(table)[..20]);
    folder.put("cut.npz", &folder.bytes("d.npz")[..200]);
    for (sources, words) in [
        ("d.npz", "the arrays t, y, re, im"),
        ("d.npz --source-columns z", "no array `z`"),
        ("large.gz --memory-budget 1MB", "budget"),
        ("large.npz --memory-budget 1MB", "budget"),
        ("cut.gz", "cut short"),
        ("cut.npz", "cut short"),
    ] {
        folder.assert_refuses(&format!("build {SPECTRUM} --sources {sources} --output op.ibf"), &[words]);
    }
}

#[test]
fn other_formats_and_shapes_are_named_with_a_way_out() {
    let folder = Folder::new();
    let cases: [(Vec<u8>, &[&str]); 11] = [
        (b"MATLAB 5.0 MAT-file\0\0".into(), &["MATLAB", "loadmat"]),
        (b"\x89HDF\r\n\x1a\n\0".into(), &["HDF5", "h5py"]),
        (b"SIMPLE  =                    T".into(), &["FITS", "astropy"]),
        (gzip(b"SIMPLE  =                    T"), &["FITS"]),
        (b"\x89PNG\r\n\x1a\n\0".into(), &["image", "flatten"]),
        (zip(&[("[Content_Types].xml", b"")]), &["workbook", "CSV"]),
        (
            b"t,y\n2021-03-04T10:00:00,1.5\n2021-03-05T10:00:00,2.5\n".into(),
            &["line 2", "date", "to_datetime"],
        ),
        (npy("(2, 20)", &[0.0; 40]), &["transpose"]),
        (npy("(20, 20)", &[0.0; 400]), &["flatten"]),
        (npy("(2, 5, 4)", &[0.0; 40]), &["flatten"]),
        (b"1.5 2 3 4 5\n1.5 2 3 4 5\n".into(), &["transpose"]),
    ];
    for (bytes, words) in cases {
        folder.put("file", &bytes);
        let columns = if bytes.starts_with(b"t,y") { "--source-columns t,y" } else { "" };
        let line =
            format!("build --phase x*xi0+xi1 --targets grid:0:1:2 --sources file {columns} --output op.ibf");
        folder.assert_refuses(&line, words);
    }
    for (shape, words) in [("(3, 2)", "transpose"), ("(1, 2, 3)", "transpose"), ("(6, 1, 1)", "flatten")] {
        folder.put("g.npy", npy(shape, &[0.0; 6]));
        let line = "apply --phase x*xi0+xi1 --targets grid:0:1:2 --sources grid:0:1:2,0:1:3 --input g.npy --output u.npy";
        folder.assert_refuses(line, &[words]);
    }
}

#[test]
fn points_may_have_any_leading_axes() {
    let folder = Folder::new();
    let values: Vec<f64> = (0..24).map(|k| sample(k).0).collect();
    folder.put("g.npy", npy("(12,)", &values[..12]));
    let spectra = ["(3, 4, 2)", "(12, 2)"].map(|shape| {
        folder.put("xi.npy", npy(shape, &values));
        let line =
            "apply --phase x*xi0+xi1 --targets grid:0:3:4 --sources xi.npy --input g.npy --output u.npy";
        folder.run(line).unwrap();
        folder.array("u.npy")
    });
    assert_eq!(spectra[0], spectra[1]);
}

#[test]
fn a_record_that_runs_over_several_lines_is_refused() {
    let folder = Folder::new();
    for records in [1, 5] {
        folder.put("s.txt", "10 1 0 .5 0 .5 0\n .5 2 .1 0 .5 0\n .5 2 .5 0 .1 0\n".repeat(records));
        let flags = "--sources s.txt --source-columns 1 --input s.txt --input-columns 2,3";
        folder.assert_refuses(&format!("apply {SPECTRUM} {flags} --output u.npy"), &["over 3 lines"]);
    }
}

#[test]
fn an_output_is_what_its_name_says() {
    let folder = Folder::new();
    for name in ["o.npy", "o.csv", "o.npz", "o.csv.gz"] {
        folder.run(&format!("apply {SPECTRUM} {DATA} --output {name}")).unwrap();
    }
    assert_close(&folder.array("o.npy").1, spectrum_of_data());
    let (mut array, mut table) = (Vec::new(), Vec::new());
    let mut archive = zip::ZipArchive::new(Cursor::new(folder.bytes("o.npz"))).unwrap();
    archive.by_name("u.npy").unwrap().read_to_end(&mut array).unwrap();
    flate2::read::GzDecoder::new(&folder.bytes("o.csv.gz")[..]).read_to_end(&mut table).unwrap();
    assert!(array == folder.bytes("o.npy") && table == folder.bytes("o.csv"));

    let printed = folder.pipe(&format!("apply {SPECTRUM} {DATA} --output -"), b"");
    assert!(printed.stdout == table && printed.stderr.starts_with(b"targets"));
    for (flags, words) in [
        ("--output o.png", "--plot"),
        ("--output o.mat", ".npy"),
        ("--output o/", "regular file"),
        ("--plot -", ".png"),
    ] {
        folder.assert_refuses(&format!("apply {SPECTRUM} {DATA} {flags}"), &[words]);
    }
    folder.assert_refuses(&format!("build {SPECTRUM} --sources grid:0:1:2 --output op.npz"), &[".ibf"]);
    assert_eq!(fs::read_dir(&folder.0).unwrap().count(), 5);
}

#[cfg(unix)]
#[test]
fn links_are_followed() {
    let folder = Folder::new();
    for (link, target) in [("link.npy", "new.npy"), ("lost.npy", "none/u.npy"), ("loop.npy", "loop.npy")] {
        std::os::unix::fs::symlink(target, folder.0.path().join(link)).unwrap();
    }
    folder.run(&format!("apply {SPECTRUM} {DATA} --output link.npy")).unwrap();
    assert_close(&folder.array("new.npy").1, spectrum_of_data());
    assert!(folder.0.path().join("link.npy").is_symlink());
    folder.assert_refuses(
        &format!("apply {SPECTRUM} {DATA} --output lost.npy"),
        &["link to", "does not exist"],
    );
    folder.assert_refuses(&format!("apply {SPECTRUM} {DATA} --output loop.npy"), &["circle"]);
}

#[cfg(unix)]
#[test]
fn operators_and_inputs_come_from_pipes() {
    let folder = Folder::new();
    let data = folder.bytes("data.csv");
    let operator =
        folder.pipe(&format!("build {SPECTRUM} --sources - --source-columns t --output -"), &data).stdout;
    for pipe in ["-", "/dev/stdin", "/dev/fd/0"] {
        folder.pipe(
            &format!("apply --operator {pipe} --input data.csv --input-columns z --output a.npy"),
            &operator,
        );
        folder.pipe(
            &format!("apply {SPECTRUM} {} --output b.npy", DATA.replace("data.csv", pipe)),
            &gzip(&data),
        );
        assert_close(&folder.array("a.npy").1, spectrum_of_data());
        assert_close(&folder.array("b.npy").1, spectrum_of_data());
    }
}
