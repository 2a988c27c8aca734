use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const CLEAN: [f64; 6] = [1.5, -2.0, 0.25, 1500.0, 3.0, 0.125];

fn attempt(bytes: &[u8], columns: &[&str], decimal: Option<Decimal>) -> Result<Array> {
    read(
        bytes,
        &Request {
            columns: &columns.iter().map(|name| name.to_string()).collect::<Vec<_>>(),
            decimal,
            expected: None,
            real: false,
        },
    )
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
    assert_eq!(attempt(b"Survey,\nre,im\nV,V\n1.5,2\n", &[], None).unwrap().names, ["re", "im"]);
    assert_eq!(attempt(b",0,1\n0,1.5,2.5\n1,3.5,4.5\n", &["3"], None).unwrap().re, [2.5, 4.5]);
}

#[test]
fn complex_values() {
    let array = attempt(b"z\n7\n1+2j\n(1e-1-2.5E+1i)\n-3J\n 1 - 2i\n(1+-2j)\n1D2+1d-1i\n", &[], None);
    assert!(array.unwrap_err().to_string().starts_with("line 6"));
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
        ("a,b\n1.5,2\n3.5,\n5.5,6\n", "line 3: `` in b"),
        ("a,b\n1.5,2\n3.5,nan\n", "line 3: `nan` in b is not a finite"),
        ("a,b\n1.5,2\n3.5,4\nTotal,6\n", "line 4: `Total`"),
        ("a\n1.5\n(2.5)\n", "line 3: `(2.5)`"),
        ("a,b\n1.5,2\n\"3.5,4\n5.5,6\n", "line 3: a quote"),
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
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(12), failure_persistence: None, cases: 6000, ..Default::default() })]

    #[test]
    fn mutated_tables_never_panic(text in prop::sample::select(&SAME[..]), edits in prop::collection::vec((any::<prop::sample::Index>(), prop::sample::select(&b"\0\n\r\t \",;.#-+ij()e19\xc3\xa0\xff"[..]), 0..2usize), 1..5)) {
        let mut bytes = text.as_bytes().to_vec();
        for (place, byte, replaced) in edits {
            let place = place.index(bytes.len());
            bytes.splice(place..place + replaced, [byte]);
        }
        match attempt(&bytes, &[], None) {
            Ok(array) => prop_assert!(array.re.len() == array.shape[0] * array.shape[1] && array.re.iter().all(|value| value.is_finite())),
            Err(error) => prop_assert!(error.to_string().starts_with("line ")),
        }
    }
}
