//! Runs instructions over a block of pairs, one vectorised pass each.

use ibf_kernel::simd::{Roots, with_roots};
use ibf_kernel::{Coords, Side};

use crate::fuse::{Form, Shape};
use crate::instruction::{Instruction, Operand, Stage};
use crate::operation::{Operation, Visitor};
use crate::rowwise;
use crate::table::{Argument, Table};

/// The values in a register: a few registers fit the first-level cache.
pub(crate) const REGISTER: usize = 1024;
pub(crate) const LANES: usize = 8;

type Octet = [f64; LANES];
/// Where results go, and the distance between their rows.
type Rows<'a> = (&'a mut [f64], usize);

/// Writes the given value with a number, for a range of the rows, to rows that start so far apart.
pub(crate) type Given<'a> = &'a dyn Fn(usize, std::ops::Range<usize>, &mut [f64], usize);

/// Rows of pairs: each row has one point of the slow side, from `top` on, and `width` of side `fast`.
#[derive(Clone, Copy)]
pub(crate) struct Block<'t> {
    pub(crate) tables: &'t [Table],
    pub(crate) given: Given<'t>,
    pub(crate) fast: Side,
    pub(crate) top: usize,
    pub(crate) rows: usize,
    pub(crate) width: usize,
}

/// Values over a block.
trait Values: Copy {
    /// The first `octets` of a row, by index.
    fn row(self, row: usize, octets: usize) -> impl Fn(usize) -> Octet;
}

/// Values that vary along a row, and the distance between rows: zero if all are alike.
#[derive(Clone, Copy)]
struct Along<'a>(&'a [Octet], usize);

/// One value for each row, and the distance between those.
#[derive(Clone, Copy)]
struct Across<'a>(&'a [f64], usize);

/// A function of two others.
#[derive(Clone, Copy)]
struct Joined<A, B, F>(A, B, F);

impl Values for Along<'_> {
    #[inline(always)]
    fn row(self, row: usize, octets: usize) -> impl Fn(usize) -> Octet {
        let values = &self.0[row * self.1..][..octets];
        #[inline(always)]
        move |index| values[index]
    }
}

impl Values for Across<'_> {
    #[inline(always)]
    fn row(self, row: usize, _: usize) -> impl Fn(usize) -> Octet {
        let value = self.0[row * self.1];
        #[inline(always)]
        move |_| [value; LANES]
    }
}

impl<A: Values, B: Values, F: Fn(f64, f64) -> f64 + Copy> Values for Joined<A, B, F> {
    #[inline(always)]
    fn row(self, row: usize, octets: usize) -> impl Fn(usize) -> Octet {
        let (a, b, function) = (self.0.row(row, octets), self.1.row(row, octets), self.2);
        #[inline(always)]
        move |index| {
            let (mut a, b) = (a(index), b(index));
            for lane in 0..LANES {
                a[lane] = function(a[lane], b[lane]);
            }
            a
        }
    }
}

fn sum_of(a: impl Values, b: impl Values) -> impl Values {
    Joined(a, b, |a: f64, b: f64| a + b)
}

/// That of a value of each side.
fn product_of(factors: [Input<'_>; 2]) -> impl Values {
    match factors {
        [Input::Along(a), Input::Across(b)] | [Input::Across(b), Input::Along(a)] => {
            Joined(a, b, |a: f64, b: f64| a * b)
        }
        _ => unreachable!("each factor belongs to one side"),
    }
}

#[derive(Clone, Copy)]
enum Input<'a> {
    Along(Along<'a>),
    Across(Across<'a>),
}

impl<'a> From<Input<'a>> for Argument<'a> {
    fn from(input: Input<'a>) -> Self {
        match input {
            Input::Along(Along(values, step)) => Self::PerColumn(values.as_flattened(), LANES * step),
            Input::Across(Across(values, step)) => Self::PerRow(values, step),
        }
    }
}

/// Evaluates `$then` with `$name` bound to the [`Values`] of an input, whichever type they have.
macro_rules! with_input {
    ($input:expr, |$name:ident| $then:expr) => {
        match $input {
            Input::Along($name) => $then,
            Input::Across($name) => $then,
        }
    };
}

/// The same for a term.
macro_rules! with_term {
    ($term:expr, |$name:ident| $then:expr) => {
        match $term {
            (Shape::Plain, [Input::Along($name), _]) => $then,
            (Shape::Plain, [Input::Across($name), _]) => $then,
            (shape, [Input::Along(a), Input::Across(b)] | [Input::Across(b), Input::Along(a)]) => match shape
            {
                Shape::SquaredSum => {
                    let $name = Joined(a, b, |a: f64, b: f64| (a + b) * (a + b));
                    $then
                }
                Shape::SquaredProduct => {
                    let $name = Joined(a, b, |a: f64, b: f64| (a * b) * (a * b));
                    $then
                }
                _ => {
                    let $name = Joined(a, b, |a: f64, b: f64| a * b);
                    $then
                }
            },
            (_, [Input::Along(a), Input::Along(b)]) => {
                let $name = Joined(a, b, |a: f64, b: f64| a * b);
                $then
            }
            (_, [Input::Across(_), Input::Across(_)]) => {
                unreachable!("such a term belongs to an earlier stage")
            }
        }
    };
}

impl Block<'_> {
    /// Runs `instructions`. The last one writes to `result`, if given, in place of its register.
    pub(crate) fn execute(
        self,
        instructions: &[Instruction],
        points: Coords<'_>,
        registers: &mut [[f64; REGISTER]],
        mut result: Option<Rows<'_>>,
    ) {
        for (index, Instruction { form, to }) in instructions.iter().enumerate() {
            let (below, rest) = registers.split_at_mut(*to);
            let (own, above) = rest.split_at_mut(1);
            let register = |index: usize| below.get(index).unwrap_or_else(|| &above[index - below.len() - 1]);
            let input = |operand| self.input(operand, register);
            let out =
                result.take_if(|_| index + 1 == instructions.len()).unwrap_or((&mut own[0], self.width));
            match form {
                Form::Coordinate(axis) => {
                    let values = points.axis(*axis);
                    out.0[..values.len()].copy_from_slice(values);
                    out.0[values.len()..self.width].fill(values[0]);
                }
                Form::Given(number) => (self.given)(*number, self.top..self.top + self.rows, out.0, out.1),
                Form::Apply(Operation::Sqrt, [a, _]) => {
                    with_input!(input(a), |a| self.write_as::<true>(a, out))
                }
                Form::Apply(operation, [a, b]) => {
                    operation.visit(Pass { block: self, inputs: [input(a), input(b)], out })
                }
                Form::Rowwise(operation, operands, _) => {
                    rowwise::run(
                        *operation,
                        operands.each_ref().map(|operand| input(operand).into()),
                        [self.rows, self.width],
                        out,
                    );
                }
                Form::Sum { terms: [(first, [a, b]), (second, [c, d])], root } => {
                    with_term!((*first, [input(a), input(b)]), |first| self.sum(
                        first,
                        (*second, [input(c), input(d)]),
                        *root,
                        out
                    ));
                }
                Form::Products { factors, count, rest } => {
                    let product = |k: usize| product_of(factors[k].each_ref().map(input));
                    let (two, rest) = (sum_of(product(0), product(1)), rest.as_ref().map(input));
                    match count {
                        2 => self.write_plus(two, rest, out),
                        3 => self.write_plus(sum_of(two, product(2)), rest, out),
                        _ => self.write_plus(sum_of(sum_of(two, product(2)), product(3)), rest, out),
                    }
                }
                Form::Affine { first, factors, numerator } => {
                    let [earlier, last] =
                        factors.each_ref().map(|both| product_of(both.each_ref().map(input)));
                    with_input!(input(first), |first| {
                        let sum = sum_of(sum_of(first, earlier), last);
                        match numerator {
                            Some(own) => with_input!(input(own), |own| self
                                .write(Joined(own, sum, |a: f64, b: f64| a / b), out)),
                            None => self.write(sum, out),
                        }
                    });
                }
                Form::Lookup(table, operands) => {
                    let arguments = operands.each_ref().map(|operand| input(operand).into());
                    let table = &self.tables[*table];
                    table.look_up(&arguments[..table.axes().len()], self.rows, self.width, out.0, out.1);
                }
                Form::ScaledSum([a, b, c]) => {
                    with_input!(input(a), |a| with_input!(input(b), |b| with_input!(input(c), |c| {
                        self.write(
                            Joined(Joined(a, b, |a: f64, b: f64| a + b), c, |a: f64, b: f64| a * b),
                            out,
                        );
                    })))
                }
            }
        }
    }

    /// Writes the first `columns` of each row of `operand`.
    pub(crate) fn copy(
        self,
        operand: Operand,
        registers: &[[f64; REGISTER]],
        columns: usize,
        (out, stride): Rows<'_>,
    ) {
        for row in 0..self.rows {
            let out = &mut out[row * stride..][..columns];
            match self.input(&operand, |index| &registers[index]) {
                Input::Across(Across(values, step)) => out.fill(values[row * step]),
                Input::Along(Along(values, step)) => {
                    out.copy_from_slice(&values[row * step..].as_flattened()[..columns])
                }
            }
        }
    }

    #[inline(always)]
    fn input<'a>(self, operand: &'a Operand, register: impl Fn(usize) -> &'a [f64; REGISTER]) -> Input<'a> {
        match *operand {
            Operand::Constant(ref value) => Input::Across(Across(std::slice::from_ref(value), 0)),
            Operand::Register(index, Stage::Pairs) => {
                Input::Along(Along(register(index).as_chunks().0, self.width / LANES))
            }
            Operand::Register(index, Stage::Points(side)) if side == self.fast => {
                Input::Along(Along(register(index).as_chunks().0, 0))
            }
            Operand::Register(index, _) => Input::Across(Across(&register(index)[self.top..], 1)),
        }
    }

    fn sum(self, first: impl Values, second: (Shape, [Input<'_>; 2]), root: bool, out: Rows<'_>) {
        with_term!(second, |second| match root {
            true => self.write_as::<true>(Joined(first, second, |a: f64, b: f64| a + b), out),
            false => self.write(Joined(first, second, |a: f64, b: f64| a + b), out),
        });
    }

    fn write_plus(self, values: impl Values, rest: Option<Input<'_>>, out: Rows<'_>) {
        match rest {
            None => self.write(values, out),
            Some(Input::Along(rest)) => self.write(sum_of(values, rest), out),
            Some(Input::Across(_)) => unreachable!("the rest depends on both sides"),
        }
    }

    fn write(self, values: impl Values, out: Rows<'_>) {
        self.write_as::<false>(values, out);
    }

    /// Writes `values`, or their square roots.
    fn write_as<const ROOT: bool>(self, values: impl Values, (out, stride): Rows<'_>) {
        with_roots(
            #[inline(always)]
            move |roots: Roots| {
                for row in 0..self.rows {
                    let out = out[row * stride..][..self.width].as_chunks_mut::<LANES>().0;
                    let values = values.row(row, out.len());
                    for index in 0..out.len() {
                        out[index] = if ROOT { roots.of(values(index), row + index) } else { values(index) };
                        // Keeps the compiler from vectorising across octets, with gathers.
                        std::hint::black_box(());
                    }
                }
            },
        );
    }
}

/// One operation over one block.
struct Pass<'a> {
    block: Block<'a>,
    inputs: [Input<'a>; 2],
    out: Rows<'a>,
}

impl Visitor for Pass<'_> {
    type Output = ();

    fn visit(self, function: impl Fn(f64, f64) -> f64 + Copy) {
        match self.inputs {
            [Input::Along(a), Input::Along(b)] => self.block.write(Joined(a, b, function), self.out),
            [Input::Along(a), Input::Across(b)] => self.block.write(Joined(a, b, function), self.out),
            [Input::Across(a), Input::Along(b)] => self.block.write(Joined(a, b, function), self.out),
            [Input::Across(_), Input::Across(_)] => {
                unreachable!("such an operation belongs to an earlier stage")
            }
        }
    }
}
