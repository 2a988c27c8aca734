//! A folder in which the command runs.

use std::fs;
use std::process::Command;

use ibf_transform::c64;
use serde_json::Value;
use tempfile::TempDir;

pub(crate) struct Folder(pub(crate) TempDir);

impl Folder {
    /// With `data.csv`: 200 rows of a time, a name, and a complex value in several forms.
    pub(crate) fn new() -> Self {
        let row = |k: usize| {
            let (t, g) = sample(k);
            format!("{t},s{k},{},{},{},{},{}{:+}j\n", g.re, g.im, g.norm(), g.arg().to_degrees(), g.re, g.im)
        };
        let folder = Self(tempfile::tempdir().unwrap());
        fs::write(
            folder.0.path().join("data.csv"),
            format!("t,name,re,im,size,angle,z\n{}", (0..200).map(row).collect::<String>()),
        )
        .unwrap();
        folder
    }

    /// The summary, or the message of a failure.
    pub(crate) fn run(&self, line: &str) -> Result<Value, String> {
        let output = Command::new(env!("CARGO_BIN_EXE_ibf"))
            .args(line.split_whitespace())
            .arg("--json")
            .current_dir(&self.0)
            .output()
            .unwrap();
        let message = String::from_utf8(output.stderr).unwrap();
        assert!(
            matches!((output.status.code(), message.is_empty()), (Some(0), true) | (Some(1 | 2), false)),
            "{line}: {message}"
        );
        if message.is_empty() { Ok(serde_json::from_slice(&output.stdout).unwrap()) } else { Err(message) }
    }

    pub(crate) fn bytes(&self, name: &str) -> Vec<u8> {
        fs::read(self.0.path().join(name)).unwrap()
    }

    pub(crate) fn array(&self, name: &str) -> (Vec<u64>, Vec<c64>) {
        let bytes = self.bytes(name);
        let file = npyz::NpyFile::new(&bytes[..]).unwrap();
        (file.shape().to_vec(), file.into_vec().unwrap())
    }
}

pub(crate) fn sample(k: usize) -> (f64, c64) {
    ((k as f64 * 0.618034).fract(), c64::new((k as f64).sin(), (k as f64 * 0.7).cos()))
}

pub(crate) fn assert_close(values: &[c64], exact: impl Iterator<Item = c64>) {
    let exact: Vec<c64> = exact.collect();
    assert!(
        values.len() == exact.len()
            && values.iter().zip(exact).all(|(value, exact)| (value - exact).norm() < 1e-6)
    );
}
