//! Tables as people save them.

use anyhow::Result;
use ibf_csv::array::{Array, Hints};
use ibf_csv::*;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const CLEAN: [f64; 6] = [1.5, -2.0, 0.25, 1500.0, 3.0, 0.125];

/// The chosen columns, and the notes on them.
fn noted(bytes: &[u8], columns: &[&str], decimal: Option<Decimal>) -> Result<(Array, String)> {
    let asked: Vec<String> = columns.iter().map(|name| name.to_string()).collect();
    let hints = Hints { asked: asked.clone(), several_columns: asked.len() > 1, decimal };
    let mut notes = Vec::new();
    let text = decode(bytes.to_vec())?;
    let array = Table::open(&text, &hints, &mut notes)?.read(&[&asked], &mut notes)?.remove(0);
    Ok((array, notes.join("\n")))
}

/// As the command reads without `--skip-missing`.
fn attempt(bytes: &[u8], columns: &[&str], decimal: Option<Decimal>) -> Result<Array> {
    let (array, _) = noted(bytes, columns, decimal)?;
    array.first_gap.clone().map_or(Ok(array), |gap| Err(anyhow::anyhow!(gap)))
}

/// Each table gives the clean numbers in its two columns, with a note that has these words; with none,
/// if there are none.
fn assert_clean(cases: &[(&str, &str, &str)]) {
    let mut faults = Vec::new();
    for (text, columns, words) in cases {
        match noted(text.as_bytes(), &columns.split(',').collect::<Vec<_>>(), None) {
            Ok((array, notes))
                if array.re == CLEAN && notes.contains(words) && notes.is_empty() == words.is_empty() => {}
            Ok((array, notes)) => faults.push(format!("{text:?}: {:?} {notes}", array.re)),
            Err(error) => faults.push(format!("{text:?}: {error}")),
        }
    }
    assert!(faults.is_empty(), "{}", faults.join("\n"));
}

const SAME: [&str; 16] = [
    "t,y\n1.5,-2\n0.25,1500\n3,0.125\n",
    "\u{feff}t;y\r\n1,5;-2\r\n0,25;1500\r\n3;0,125\r\n;\r\n\u{1a}",
    "t\ty\r1.5\t-2\r0.25\t1.5D+03\r3\t.125",
    "  t     y\n 1.5  \t−2\n\n 0.25  1.5e3\n+3.     0.125  # last\n",
    "t y\n1,5 -2\n0,25 1500\n3 0,125\n",
    "# Run 7, 2021\n#t,y\n1.5, -2\n% pause\n0.25, 1500\n3, 0.125\n",
    "# t y\n1.5,-2\n0.25,1500\n3,0.125\n",
    "Survey of 12 May, night 3, field 4\n\nt,y\ns,mV\n1.5,-2\n0.25,1500\n3,0.125\n",
    "sep=;\nt;y\n1.5;-2\n0.25;1500\n3;0.125\n",
    "\"t\",\"y\"\n\"1,5\",\"-2\"\n\"0,25\",\"1500\"\n\"3\",\"0,125\"\n",
    "name,t,note,y\n\"Smith, J\",1.5,\"two\nlines\",-2\nB,0.25,5\" pipe,1500\nC,3,\"say \"\"hi\"\"\",0.125\n",
    "t,y,\n1.5,-2,\n0.25,1500,\n3,0.125\n",
    "t,y,remark\n1.5,-2\n0.25,1500,cloudy\n3,0.125\n",
    "date\tT\tY\n2021-03-04 10:00\t1.5\t-2\n2021-03-05 10:00\t0.25\t1500\n2021-03-06 10:00\t3\t0.125\n",
    "t|y\n1.5|-2\n0.25|1500\n3|0.125\n",
    "\tt\ty\n\t1.5\t-2\n\t0.25\t1500\n\t3\t0.125\n",
];

#[test]
fn every_dialect_gives_the_clean_numbers() {
    for text in SAME {
        let wide = |order: fn(u16) -> [u8; 2], mark: &str| {
            format!("{mark}{text}").encode_utf16().flat_map(order).collect::<Vec<u8>>()
        };
        for bytes in [
            text.as_bytes().to_vec(),
            wide(u16::to_le_bytes, "\u{feff}"),
            wide(u16::to_be_bytes, "\u{feff}"),
            wide(u16::to_le_bytes, ""),
        ] {
            for columns in [&[][..], &["t", "y"]] {
                assert_eq!(
                    attempt(&bytes, columns, None).map(|array| array.re).map_err(|error| error.to_string()),
                    Ok(CLEAN.into()),
                    "{text:?}"
                );
            }
        }
    }
    assert_eq!(attempt(b"H\xf6he (\xb5m);y\n1,5;2\n", &["Höhe (µm)"], None).unwrap().re, [1.5]);
    assert_eq!(
        attempt(b"Survey,\nre,im\nV,V\n1.5,2\n", &[], None).unwrap().columns.unwrap().names,
        ["re", "im"]
    );
    assert_eq!(attempt(b",0,1\n0,1.5,2.5\n1,3.5,4.5\n", &["3"], None).unwrap().re, [2.5, 4.5]);
}

#[test]
fn complex_values() {
    let array = attempt(
        b"z,n\n7,a\n1+2j,b\n(1e-1-2.5E+1i),c\n-3J,d\n 1 - 2i,e\n(1+-2j),f\n1D2+1d-1i,g\n",
        &["z"],
        None,
    )
    .unwrap();
    assert_eq!(
        (array.re, array.im),
        (vec![7.0, 1.0, 0.1, 0.0, 1.0, 1.0, 100.0], Some(vec![0.0, 2.0, -25.0, -3.0, -2.0, -2.0, 0.1]))
    );
}

#[test]
fn complex_values_as_each_language_writes_them() {
    let forms = [
        ("3.1 + 0.4im", "-1.0e-5 - 2.0im"),
        ("3.1f0 + 0.4f0im", "-1.0f-5 - 2.0f0im"),
        ("3.1 + 0.4i", "-0.00001 - 2i"),
        ("3.1+ 0.4i", "-1e-05- 2.0i"),
        (" (3.1+0.4j)", " (-1e-05+-2j)"),
        ("3.1 + 0.4*I", "-1.*^-5 - 2.*I"),
        ("(3.1,0.4)", "(-1e-05,-2)"),
        ("(  3.10000000    , 0.400000000    )", "( -1.00000000D-05, -2.00000000    )"),
    ];
    for (first, second) in forms {
        for separator in ["\t", " ", ",", ";", " | "] {
            for header in ["", "t,z,n\n"] {
                let text = format!("{header}7.5,A,1\n8.5,B,2\n").replace(',', separator);
                let text = text.replace('A', first).replace('B', second);
                let array = attempt(text.as_bytes(), &["2", "3"], None).expect(&text);
                assert_eq!(array.re, [3.1, 1.0, -1e-5, 2.0], "{text}");
                assert_eq!(array.im, Some(vec![0.4, 0.0, -2.0, 0.0]), "{text}");
            }
        }
        assert_eq!(
            attempt(format!("{first}\n{second}").as_bytes(), &[], None).unwrap().im,
            Some(vec![0.4, -2.0])
        );
    }
    assert!(noted(b"7.5 3.1 +0.4i\n8.5 1.0 -2i\n", &["2"], None).unwrap().1.contains("imaginary part"));
}

#[test]
fn numbers_as_people_write_them() {
    let cases = [
        ("52,650.25", 52650.25),
        ("52.650,25", 52650.25),
        ("52\u{a0}650,25", 52650.25),
        ("52'650.25", 52650.25),
        ("1,234,567", 1234567.0),
        ("５２．５", 52.5),
        ("0.15-102", 0.15e-102),
    ];
    for (field, value) in cases {
        assert_eq!(attempt(format!("a;b\n{field};1\n").as_bytes(), &["a"], None).unwrap().re, [value]);
    }
}

#[test]
fn blanks_inside_a_field_do_not_shift_the_columns() {
    assert_clean(&[
        ("NGC 55\t1.5\t-2\nNGC 300\t0.25\t1500\nIC 10\t3\t0.125\n", "2,3", ""),
        ("NGC 55\t1.5\t-2\nM31\t0.25\t1500\n47 Tuc\t3\t0.125\n", "2,3", ""),
        ("NGC 5500 | 1.5 | -2\nNGC 3000 | 0.25 | 1500\nIC 1000 | 3 | 0.125\n", "2,3", ""),
        ("12 May 2021 , 1.5 , -2\n13 May 2021 , 0.25 , 1500\n14 May 2021 , 3 , 0.125\n", "2,3", ""),
        ("ra\tt\ty\n12 30 45.1\t1.5\t-2\n12 31 02.0\t0.25\t1500\n01 02 03.4\t3\t0.125\n", "t,y", ""),
        ("12 30 45.1\t1.5\t-2\n12 31 02.0\t0.25\t1500\n01 02 03.4\t3\t0.125\n", "2,3", "line 1: only tabs"),
        ("name t y\nNGC 55\t1.5\t-2\nNGC 300\t0.25\t1500\nIC 10\t3\t0.125\n", "t,y", ""),
        (
            "name       t     y\nNGC 55     1.5   -2\nM31        0.25  1500\nAndromeda  3     0.125\n",
            "t,y",
            "",
        ),
        // Here the blanks do separate.
        ("1.5 -2\t7\n0.25 1500\t8\n3 0.125\t9\n", "1,2", "line 1: blanks separate"),
        ("t\ty\n1.5\t-2\n0.25 1500\n3\t0.125\n", "t,y", ""),
        ("name t\ty\nA 1.5\t-2\nB 0.25\t1500\nC 3\t0.125\n", "t,y", ""),
    ]);
}

#[test]
fn columns_that_are_not_chosen_may_be_ragged_or_damaged() {
    assert_clean(&[
        ("1.5 -2 B\n0.25 1500\n3 0.125\n", "1,2", ""),
        ("1.5 -2 B\n0.25 1500 B\n3 0.125\n", "1,2", ""),
        ("1.5,-2,B,cloudy,wind\n0.25,1500\n3,0.125\n", "1,2", ""),
        ("t y\n1.5 -2 thin high cloud\n0.25 1500\n3 0.125\n", "t,y", ""),
        ("t y flag\n1.5 -2\n0.25 1500\n3 0.125 B\n", "t,y", ""),
        ("t y\n1.5 -2 A\n0.25 1500 B\n3 0.125 B\n", "t,y", ""),
        ("t,y,e\n1.5,-2,0.1\n0.25,1500\n3,0.125,0.1\n", "t,y", "line 3: a row has more or fewer"),
        ("1.5 -2\n0.25 1500 0.1\n3 0.125 0.1\n", "1,2", "line 1: a row has more or fewer"),
        ("n,t,y\na,1.5,-2\nb,0.25,1500,99\nc,3,0.125\n", "t,y", "line 3: a row has more or fewer"),
        ("t,y,e\n1.5,-2,bad\n0.25,1500,<1\n3,0.125,0.1\n", "t,y", ""),
        ("t,y,note\n1.5,-2,\"open\n0.25,1500,fine\n3,0.125,shut\"\n", "t,y", ""),
        ("t,y,note\n1.5,-2,\"\n0.25,1500,\"\n3,0.125,x\n", "t,y", ""),
        ("note,t,y\n\"open,1.5,-2\n\"a\" b,0.25,1500\n5\",3,0.125\n", "t,y", ""),
        ("a,t,y,b\n\"open,1.5,-2,\"x\"\nn,0.25,1500,x\nn,3,0.125,x\n", "t,y", ""),
        ("a, t, y\n \"x, y\", 1.5, -2\n \"z\", 0.25, 1500\n \"\", 3, 0.125\n", "t,y", ""),
        ("t y note\n1.5 -2 \"open\n0.25 1500 x\n3 0.125 shut\"\n", "t,y", ""),
        ("t,y\n1.5,-2,7\n0.25,1500,8\n3.0,0.125,9\n", "1,2", ""),
    ]);
}

#[test]
fn a_row_whose_chosen_fields_may_have_moved_is_refused() {
    let cases = [
        ("M31 1.5 2.5\nM33 1.5 2.5\nNGC 55 1.5 2.5\nM101 1.5 2.5\n", "2"),
        ("NGC 55 1.5 2.5\nIC 10 1.5 2.5\nM31 1.5 2.5\nNGC 300 1.5 2.5\n", "3"),
        ("a,1.5,2.5\nb,1.5,2.5\nSmith, J,1.5,2.5\nc,1.5,2.5\n", "3"),
        ("1.5,2.5\n1.5,2.5\n1,5,2.5\n1.5,2.5\n", "2"),
    ];
    for (text, column) in cases {
        let message = attempt(text.as_bytes(), &[column], None).expect_err(text).to_string();
        assert!(message.starts_with("line 3") && message.contains("shifted"), "{text}: {message}");
    }
    let thousands = attempt(b"t,y\n52,650.4,1.5\n53,100.2,2.5\n", &["t"], None).unwrap_err();
    assert!(thousands.to_string().contains("line 1: it has 2 names, but the rows have 3"));
}

#[test]
fn headers_find_their_columns() {
    assert_clean(&[
        ("t\t\ty\te\n1.5\t-2\t9\n0.25\t1500\t9\n3\t0.125\t9\n", "t,y", ""),
        ("# t\t\ty\n1.5\t-2\n0.25\t1500\n3\t0.125\n", "t,y", ""),
        ("t\ty\te\n1.5\t\t-2\t9\n0.25\t\t1500\t9\n3\t\t0.125\t9\n", "t,y", ""),
        ("t\t\ty\n1.5\t\t-2\n0.25000000\t1500\n3\t\t0.125\n", "t,y", ""),
        ("t\te\ty\n1.5\t\t-2\n0.25\t\t1500\n3\t\t0.125\n", "t,y", ""),
        ("\tt\ty\te\n0\t1.5\t-2\t\n1\t0.25\t1500\t\n2\t3\t0.125\t\n", "t,y", ""),
        ("t,y,e\n1.5 -2 9\n0.25 1500 9\n3 0.125 9\n", "t,y", ""),
        ("t, y, e\n1.5 -2 9\n0.25 1500 9\n3 0.125 9\n", "t,y", ""),
        ("Time (s)  Flux (Jy)\n1.5 -2\n0.25 1500\n3 0.125\n", "time,Flux (Jy)", ""),
        ("Julian date   V mag\n1.5 -2\n0.25 1500\n3 0.125\n", "Julian date,V mag", ""),
        ("# columns: t y\n1.5 -2\n0.25 1500\n3 0.125\n", "t,y", ""),
        ("#  1 T  Time of day  [h]\n#  2 Y  Flux\n1.5 -2\n0.25 1500\n3 0.125\n", "T,Y", ""),
        ("t\ty\nd\tmag\n-----\t---\n1.5\t-2\n0.25\t1500\n3\t0.125\n", "t,y", ""),
        ("```\n| t | y |\n|---|---|\n| 1.5 | -2 |\n| 0.25 | 1500 |\n| 3 | 0.125 |\n```\n", "t,y", ""),
        // R's write.table, with and without quotes, and its write.csv.
        (
            "\"t\" \"n\" \"y\"\n\"1\" 1.5 \"a \\\" b\" -2\n\"2\" 0.25 NA 1500\n\"7\" 3 \"c\" 0.125\n",
            "t,y",
            "as in R",
        ),
        ("t\ty\n1\t1.5\t-2\n2\t0.25\t1500\n3\t3\t0.125\n", "t,y", "as in R"),
        ("t y n\n1 1.5 -2 a\n2 0.25 1500 b\n3 3 0.125 c\n", "t,y", "as in R"),
        ("\"\",\"t\",\"y\"\n\"1\",1.5,-2\n\"2\",0.25,1500\n\"3\",3,0.125\n", "t,y", ""),
        ("\"#t\",\"y\"\n1.5,-2\n0.25,1500\n3,0.125\n", "t,y", ""),
        // pandas, for columns without names.
        ("0,1\n1.5,-2.0\n0.25,1500.0\n3.0,0.125\n", "1,2", "line 1: `0,1` is read as pandas' header"),
        ("0,1\n1.5,-2.0\n0.25,1500.0\n3.0,0.125\n", "0,1", "line 1: `0,1` is read as pandas' header"),
        (",0,1\n0,1.5,-2.0\n1,0.25,1500.0\n2,3.0,0.125\n", "0,1", "the name of column 3"),
    ]);
    let (series, notes) = noted(b"0,1\n0.5,0.9\n1.0,0.5\n", &["2"], None).unwrap();
    assert!(series.re == [1.0, 0.9, 0.5] && notes.contains("line 1: `0,1` is read as a row"));
    assert_eq!(attempt(b"\"x\"\n\"1\" 1.5\n\"2\" 2.5\n", &[], None).unwrap().re, [1.5, 2.5]);
}

#[test]
fn no_line_with_numbers_is_left_out_without_a_note() {
    assert_clean(&[
        ("t,y\n1.5,-2\n0.25,1500\n3,0.125\nTotal,1498.125\n", "t,y", "line 5: `Total,1498.125` is left out"),
        ("n,t,y\na,1.5,-2\nb,0.25,1500\nc,3,0.125\n\nSum:,4.75,1\nMean,1.6,2\n", "t,y", "line 6 and 1 more"),
        ("n t y\nmax 1.5 -2\nmin 0.25 1500\nmax 3 0.125\n", "t,y", "labelled like a total"),
        ("t y\n1.5 -2\n0.25 1500\n3 0.125\n(3 rows)\nEND\n", "t,y", "line 5 and 1 more"),
        ("t,y\n1.5,-2\nt,y\n0.25,1500\n3,0.125\n", "t,y", "line 3: a line from above"),
        ("t,y\n1.5,-2\n#7,8\n0.25,1500\n3,0.125\n", "t,y", "line 3: a row of numbers is a comment"),
        ("3\n1.5 -2\n0.25 1500\n3 0.125\n", "1,2", "line 1: `3` is taken for a title"),
        ("Exposure,30\nGain,2.5\nt,y\n1.5,-2\n0.25,1500\n3,0.125\n", "1,2", "line 2: `Gain,2.5`"),
        ("10,20\nt,y\n1.5,-2\n0.25,1500\n3,0.125\n", "t,y", "line 1: `10,20`"),
        ("t,500\n1.5,-2\n0.25,1500\n3,0.125\n", "t,500", "line 1: `t,500`"),
    ]);
    let (array, notes) = noted(b"a,1.5\nb,2\nc,3\nd,4\n,10.5\n", &["2"], None).unwrap();
    assert!(array.re.len() == 5 && notes.contains("line 5: the last row holds the sum"));
    assert_eq!(attempt(b"Data, night 3\na B 98 75\nb B 21 18\n", &["4"], None).unwrap().re, [75.0, 18.0]);
    assert_eq!(attempt(b"2021 survey results\n1.5\n2.5\n", &[], None).unwrap().re, [1.5, 2.5]);
}

/// A column, with 0 for a gap.
fn with_gaps(text: &str, column: &str) -> Vec<f64> {
    let (array, _) = noted(text.as_bytes(), &[column], None).expect(text);
    assert!(array.first_gap.is_some(), "{text}");
    array.re.into_iter().map(|value| if value.is_nan() { 0.0 } else { value }).collect()
}

#[test]
fn gaps_and_limits_keep_their_rows() {
    for gap in
        ["", "NaN", "NA", "<11.2", "> 16", "<=3", "--", "*****", "#N/A", "missing", "null", "-inf", "\"\""]
    {
        for separator in [",", "\t", ";", " "] {
            for place in 0..3 {
                let mut values = ["1.5", "2.5", "3.5"];
                values[place] = gap;
                let rows: String = values.iter().map(|value| format!("7.5,{value},0.1\n")).collect();
                let mut expected = vec![1.5, 2.5, 3.5];
                expected[place] = 0.0;
                assert_eq!(
                    with_gaps(&format!("t,y,e\n{rows}").replace(',', separator), "y"),
                    expected,
                    "{rows}"
                );
            }
        }
    }
    assert_eq!(with_gaps("y\n\"\"\n1.5\n\"\"\n2.5\n", "y"), [0.0, 1.5, 0.0, 2.5]);
    assert_eq!(with_gaps("n y e\n\"a b\"  0.5\n\"c d\" 1.5 0.5\n\"e f\" 2.5 0.5\n", "y"), [0.0, 1.5, 2.5]);
    assert_eq!(with_gaps("n,y\na,\nb,1.5\nc,\n", "y"), [0.0, 1.5, 0.0]);
    assert_eq!(
        with_gaps("   t     y    e\n 1.5  12.5  0.1\n10.5        0.2\n11.5   2.5  0.1\n", "y"),
        [12.5, 0.0, 2.5]
    );
}

#[test]
fn ipac_tables_are_cut_at_their_bars() {
    let text = "\\fixlen = T\n\\ 3 rows\n\
        |    name|     t|     y|\n\
        |    char|double|double|\n\
        |        |     d|   mag|\n\
        |    null|  null|   -99|\n\
        \x20  NGC 55    1.5   -2.0\n\
        \x20           0.25  -99.0\n\
        \x20     M31   null  0.125\n";
    assert_eq!(with_gaps(text, "t"), [1.5, 0.25, 0.0]);
    assert_eq!(with_gaps(text, "3"), [-2.0, 0.0, 0.125]);
    assert_clean(&[("|--t-|--y--|\n  1.5    -2\n 0.25  1500\n    3 0.125\n", "t,y", "")]);
}

#[test]
fn cds_tables_are_cut_at_their_bytes() {
    let rule = "-".repeat(80);
    let text = format!(
        "Title: 3 stars\nByte-by-byte Description of file: t1.txt\n{rule}\n   Bytes Format Units Label Explanations\n{rule}\n\
        \x20  1-  6 A6   ---  Name Star\n\
        \x20      7 I1   ---  n    Night\n\
        \x20  9- 12 F4.2 d    t    ? Time\n\
        \x20 13- 17 F5.1 mag  y    ?=-99 Magnitude,\n\
        \x20                        2 bands (1)\n{rule}\nNote (1): 1 2 3\n{rule}\n\
        NGC 551 1.50-12.5\nM31   2     -99.0\nM33   3 3.00  0.5\n"
    );
    assert_eq!(with_gaps(&text, "t"), [1.5, 0.0, 3.0]);
    assert_eq!(with_gaps(&text, "y"), [-12.5, 0.0, 0.5]);
}

#[test]
fn rows_past_the_sample_are_read_by_the_same_rules() {
    let rows = "a b\t1.5\t2.5\n".repeat(5000);
    let text = format!("n\tt\ty\n{rows}NGC 55\t7.5\t3.1\tB\n\"x\t8.5\t<3\nTotal\t1\t2\n");
    let (array, notes) = noted(text.as_bytes(), &["t", "y"], None).unwrap();
    assert_eq!((array.shape[0], &array.re[10_000..10_003]), (5002, &[7.5, 3.1, 8.5][..]));
    assert!(array.first_gap.unwrap().starts_with("line 5003") && notes.contains("line 5004"));
}

#[test]
fn a_lone_comma_is_settled_by_evidence_or_refused() {
    assert_eq!(attempt(b"1,5\n2,05\n", &[], None).unwrap().re, [1.5, 2.05]);
    assert_eq!(attempt(b"1,5\n2\n", &[], None).unwrap().re, [1.5, 2.0]);
    assert_eq!(attempt(b"a,b\n1,5\n2,5\n", &[], None).unwrap().re, [1.0, 5.0, 2.0, 5.0]);
    assert_eq!(attempt(b"1,5\n2,5\n", &[], Some(Decimal::Comma)).unwrap().re, [1.5, 2.5]);
    assert_eq!(attempt(b"1,5\n2,5\n", &[], Some(Decimal::Point)).unwrap().re, [1.0, 5.0, 2.0, 5.0]);
}

#[test]
fn doubt_and_damage_are_refused_with_their_line() {
    let cases = [
        ("1,5\n2,5\n", "line 1: `1,5` may be one number or two"),
        ("a\tb\n1,234\t5\n2,500\t6\n", "line 2: the commas"),
        ("a;b\n1.5;2\n1,234;3\n", "line 3: `1,234` in a has another decimal mark than line 2"),
        ("a,b\n1.5,2\n3.5\n4.5,5\n6.5,7\n", "line 3: it has 1 fields"),
        ("1.5,2\n3.5,4,9\n4.5,5\n", "line 2: it has 3 fields"),
        ("1.5\n2.5,3\n4.5,5\n", "line 1: it has 1 fields"),
        ("1.O\n2.5\n3.5\n", "line 1: `1.O`"),
        ("NA\n2.5\n3.5\n", "line 1: `NA`"),
        ("a,b\n1.5,2\n#N/A,4\n5.5,6\n", "line 3: `#N/A` in a"),
        ("a,b\n1.5,2\n3.5,\n5.5,6\n", "line 3: b is empty"),
        ("a,b\n1.5,2\n3.5,nan\n", "line 3: `nan` in b is not a finite"),
        ("a,b\n1.5,2\nTotal,6\n3.5,4\n", "line 3: `Total`"),
        ("a,b\n1.5,2\nsee below\n3.5,4\n", "line 3: `see below`"),
        ("a,b\nabout 1.5,2\n2.5,3\n3.5,4\n", "line 2: `about 1.5`"),
        ("a,b\n1.5,2\n2.5,3\n3.5;4\n", "line 4: `3.5;4`"),
        ("a\n1.5\n2.5\n3.O\n", "line 4: `3.O`"),
        ("a;b\n1;2\n(1,234);3\n4;5\n", "line 3: `(1,234)`"),
        ("date\n2021-03-04\n2021-03-05\n", "pd.to_datetime"),
        ("a\n1.5\n(2.5)\n", "line 3: `(2.5)`"),
        ("a,b\n1.5,2\n\"3.5,4\n5.5,6\n", "line 3: `\"3.5` in a has a quote"),
        ("a,b\n", "line 1: no field is a number"),
        ("", "no data"),
        ("1.5\n2\x003\n1.5\n2.5\n3.5\n", "line 2: it holds binary data"),
    ];
    for (text, words) in cases {
        let outcome = attempt(text.as_bytes(), &[], None).map_err(|error| error.to_string());
        assert!(outcome.as_ref().is_err_and(|message| message.contains(words)), "{text:?}: {outcome:?}");
    }
    assert!(attempt(b"a,a\n1.5,2\n", &["a"], None).unwrap_err().to_string().contains("several columns"));
    assert!(attempt(b"a,b\n1.5,2\n", &["0"], None).unwrap_err().to_string().contains("choose among a, b"));
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(12), failure_persistence: None, cases: 3000, ..Default::default() })]

    #[test]
    fn mutated_tables_never_panic(text in prop::sample::select(&SAME[..]), edits in prop::collection::vec((any::<prop::sample::Index>(), prop::sample::select(&b"\0\n\r\t \",;|<.#-+ij()e019\xc3\xa0\xff"[..]), 0..2usize), 1..5)) {
        let mut bytes = text.as_bytes().to_vec();
        for (place, byte, replaced) in edits {
            let place = place.index(bytes.len());
            bytes.splice(place..place + replaced, [byte]);
        }
        match attempt(&bytes, &[], None) {
            Ok(array) => prop_assert!(array.re.len() == array.shape[0] * array.shape[1] && array.re.iter().all(|value| value.is_finite())),
            Err(error) => prop_assert!(error.to_string().starts_with("line ")),
        }
        _ = attempt(&bytes, &["t", "y"], None);
    }
}
