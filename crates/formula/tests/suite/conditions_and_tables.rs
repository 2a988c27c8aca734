//! Comparisons, `where`, `clip`, `sinc` and tables.

use ibf_formula::{Formula, Kernel, Points, Side, Table, TableError, c64};

#[test]
fn conditions_have_the_values_and_the_precedence_of_python() {
    let cases = [
        ("x > xi", 1.0),
        ("x <= 3 and not xi == -2", 0.0),
        ("x != 3 or xi >= -2", 1.0),
        ("xi < 0 < x < 3", 0.0),
        ("(x > 0) & ~(xi > 0) | (x < 0)", 1.0),
        ("x < 0 and xi > 0 or x", 1.0),
        ("not not xi", 1.0),
        ("2*(x + 1 > 2*2 - 0.5)", 2.0),
        ("where(xi > 0, sqrt(xi), x)", 3.0),
        ("where(x, 1, 0) + where(x - 3, log(xi), 7)", 8.0),
        ("sqrt(xi) < 1 or sqrt(xi) == sqrt(xi)", 0.0),
        ("clip(x, xi, 1) + clip(xi, 0, 1)", 1.0),
        ("sinc(x - 3) + sinc(xi/4)*pi", 3.0),
    ];
    for (text, value) in cases {
        assert!(
            (Formula::new(text, None, &[]).unwrap().phase(&[3.0], &[-2.0]) - value).abs() < 1e-15,
            "{text}"
        );
    }
    let complex = Formula::new("0", Some("where(i*x == 3i, x + i*xi, 1)"), &[]).unwrap();
    assert_eq!(complex.amplitude(&[3.0], &[-2.0]), c64::new(3.0, -2.0));
    let words_as_constants = Formula::new("not + and*or", None, &[("not", 1.0), ("and", 2.0), ("or", 3.0)]);
    assert_eq!(words_as_constants.unwrap().phase(&[0.0], &[0.0]), 7.0);

    let message = |text| Formula::new("0", Some(text), &[]).unwrap_err().to_string();
    for (text, words) in
        [("|x|", "abs("), ("x = 1", "=="), ("i < x", "no order"), ("where(x, 1)", "three arguments")]
    {
        assert!(message(text).contains(words), "{text}");
    }
}

/// Uneven nodes from 0 to 1.
fn nodes(count: usize) -> Vec<f64> {
    (0..count).map(|k| (k as f64 / (count - 1) as f64).powf(1.3)).collect()
}

/// A polynomial of as high a degree along each axis as a spline on `axes` holds exactly.
fn polynomial(axes: &[Vec<f64>], most_degree: usize, place: &[f64]) -> f64 {
    let along = |(axis, (nodes, place)): (usize, (&Vec<f64>, &f64))| {
        (place - 0.3).powi((nodes.len() - 1).min(most_degree) as i32) + place + axis as f64
    };
    axes.iter().zip(place).enumerate().map(along).product()
}

fn tabulated(axes: &[Vec<f64>], degree: usize) -> Table {
    let grid = Points::grid(axes.to_vec()).unwrap();
    let values = (0..grid.len()).map(|index| polynomial(axes, degree, &grid.point(index))).collect();
    if degree == 1 { Table::linear(axes.to_vec(), values) } else { Table::cubic(axes.to_vec(), values) }
        .unwrap()
}

#[test]
fn tables_hold_polynomials_exactly_whatever_their_arguments_depend_on() {
    type Arguments = fn(&[f64], &[f64]) -> Vec<f64>;
    let cases: [(&str, &[usize], Arguments); 6] = [
        ("T(x0)", &[9], |x, _| vec![x[0]]),
        ("T(x0*xi0)", &[4], |x, xi| vec![x[0] * xi[0]]),
        ("T(xi0, 0.4)", &[3, 2], |_, xi| vec![xi[0], 0.4]),
        ("T(x0, x1, xi0)", &[12, 5, 30], |x, xi| vec![x[0], x[1], xi[0]]),
        ("T(xi1, x0, x0*xi0)", &[6, 7, 5], |x, xi| vec![xi[1], x[0], x[0] * xi[0]]),
        ("T(x0, xi0, x1, xi1)", &[5, 6, 4, 7], |x, xi| vec![x[0], xi[0], x[1], xi[1]]),
    ];
    let x = Points::from_rows(
        &(0..300).map(|k| [f64::from(k / 7) / 42.0, f64::from(k).sin().abs()]).collect::<Vec<_>>(),
    )
    .unwrap();
    let xi = Points::grid([nodes(9), nodes(5)]).unwrap();
    for ((text, shape, arguments), degree) in cases.into_iter().flat_map(|case| [(case, 1), (case, 3)]) {
        let axes: Vec<Vec<f64>> = shape.iter().map(|&count| nodes(count)).collect();
        let table = tabulated(&axes, degree);
        let formula = Formula::with_tables(text, None, &[], &[("T", table.clone())]).unwrap();
        for fastest in Side::BOTH {
            let mut found = vec![0.0; x.len() * xi.len()];
            formula.phases(x.coords(), xi.coords(), fastest, &mut found);
            for (row, column) in (0..x.len()).flat_map(|row| (0..xi.len()).map(move |column| (row, column))) {
                let place = arguments(&x.point(row), &xi.point(column));
                let index =
                    if fastest == Side::Sources { row * xi.len() + column } else { column * x.len() + row };
                let exact = polynomial(&axes, degree, &place);
                assert!(
                    (found[index] - exact).abs() < 1e-12
                        && (table.value(&place).unwrap() - exact).abs() < 1e-12,
                    "{text}"
                );
            }
        }
    }
}

#[test]
fn bad_tables_and_places_outside_are_named() {
    let error = |axes: &[&[f64]], values: &[f64]| {
        Table::cubic(axes.iter().map(|axis| axis.to_vec()).collect(), values.to_vec()).unwrap_err()
    };
    assert_eq!(error(&[], &[1.0]), TableError::Axes(0));
    assert_eq!(error(&[&[]], &[]), TableError::TooShort(0));
    assert_eq!(
        error(&[&[0.0, 1.0], &[0.0, 2.0, 2.0]], &[0.0; 6]),
        TableError::NotIncreasing { axis: 1, index: 2 }
    );
    assert_eq!(error(&[&[0.0, f64::NAN]], &[0.0; 2]), TableError::NotIncreasing { axis: 0, index: 1 });
    assert_eq!(error(&[&[0.0, 1.0]], &[0.0; 3]), TableError::Shape { found: 3, shape: vec![2] });
    assert_eq!(
        error(&[&[0.0, 1.0], &[0.0, 1.0]], &[0.0, 0.0, f64::INFINITY, 0.0]),
        TableError::NotFinite(vec![1, 0])
    );

    let tables = [("T", tabulated(&[nodes(5), nodes(5)], 3))];
    let formula = Formula::with_tables("T(x, 2*xi)", None, &[], &tables).unwrap();
    assert!(formula.phase(&[0.5], &[0.6]).is_nan());
    assert!(
        formula
            .why_not_finite(&[0.5], &[0.6])
            .unwrap()
            .starts_with("in `T`, 1.2 is outside the table, whose axis 1")
    );
    assert!(
        Formula::with_tables("T(x)", None, &[], &tables).unwrap_err().to_string().contains("two arguments")
    );
    assert!(
        Formula::with_tables("0", None, &[], &[("sin", tables[0].1.clone())])
            .unwrap_err()
            .to_string()
            .contains("taken")
    );
}
