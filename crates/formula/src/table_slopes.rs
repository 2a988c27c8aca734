//! The slopes of a formula in the values of one of its tables, summed over many pairs.

use ibf_kernel::{Coords, Error, PerSide, Side};

use crate::derivative::Differentiation;
use crate::graph::{BOTH, Graph, Node, SOURCES, needed_by};
use crate::lower::Lowered;
use crate::program::Program;
use crate::syntax::Variable;
use crate::table::MAX_AXES;
use crate::{Formula, Table};

/// See [`Formula::table_slopes`].
#[derive(Debug)]
pub struct TableSlopes {
    table: Table,
    calls: Vec<Call>,
}

/// One place in the formula at which the table is read.
#[derive(Debug)]
struct Call {
    /// Which of the seeds go with the part that it is in.
    seeds: std::ops::Range<usize>,
    /// It gives the slopes of that part in what is read, and then the arguments.
    program: Program,
    /// The sides that the arguments depend on.
    mask: u8,
}

impl Formula {
    /// What finds gradients in the values of the table with this `name`.
    #[doc(hidden)]
    pub fn table_slopes(&self, name: &str) -> Result<TableSlopes, Error> {
        let refuse = |allowed| Error::option("table", name, allowed);
        let number = self.tables.iter().position(|table| table.0 == name);
        let number = number.ok_or_else(|| refuse("the formula has no table of this name"))?;
        let table = self.tables[number].1.clone();
        if !table.has_slopes_in_values() {
            return Err(refuse("for a gradient it must be real, and linear if it has NaN among its values"));
        }
        let mut calls = Vec::new();
        for (part, seeds) in self.parts().zip([0..1, 1..3]) {
            // No constant has this number, but the graph is then made of smooth parts, and keeps every look-up.
            let by = Some(Variable::Constant(usize::MAX));
            let mut lowered = Lowered::new(&part.syntax, self.names(), seeds.len() > 1, by)
                .map_err(|fault| Error::Unsupported(fault.1))?;
            let outputs = lowered.outputs.clone();
            for id in needed_by(&lowered.graph.nodes, &outputs) {
                let variable @ Node::Lookup(read, arguments) = lowered.graph.nodes[id] else { continue };
                if read != number {
                    continue;
                }
                lowered.outputs = [&outputs, &arguments[..table.axes().len()]].concat();
                let graph = Graph::new(lowered.graph.exact_division);
                let mut work =
                    Differentiation { graph, tables: self.names().real_tables(), variable, value: None };
                let copies =
                    work.copy(&lowered).map_err(|_| refuse("it is in the order of a Bessel function"))?;
                let (values, places) = copies.split_at(outputs.len());
                let zero = work.graph.constant(0.0);
                let ids: Vec<_> = values
                    .iter()
                    .map(|value| value.1.unwrap_or(zero))
                    .chain(places.iter().map(|place| place.0))
                    .collect();
                let program =
                    Program::new(&work.graph, &ids, work.tables.into_iter().map(|table| table.1).collect());
                calls.push(Call { seeds: seeds.clone(), program, mask: lowered.graph.masks[id] });
            }
        }
        Ok(TableSlopes { table, calls })
    }
}

impl TableSlopes {
    /// Whether the amplitude reads the table.
    pub fn is_in_amplitude(&self) -> bool {
        self.calls.iter().any(|call| call.seeds.start > 0)
    }

    /// Sums with nothing in them yet.
    pub fn zeros(&self) -> Vec<f64> {
        vec![0.0; self.table.values().len()]
    }

    /// Adds to `sums` the slopes at all pairs of `points`. The `seeds` are the slopes of what is differentiated in the
    /// phase and in the two parts of the amplitude of each pair, with the targets fastest.
    pub fn add(&self, points: PerSide<Coords<'_>>, seeds: [&[f64]; 3], sums: &mut [f64]) {
        let (width, pairs, axes) = (points.targets.len(), seeds[0].len(), self.table.axes().len());
        for Call { seeds: own, program, mask } in &self.calls {
            let mut values = vec![0.0; (own.len() + axes) * pairs];
            let mut outputs: Vec<&mut [f64]> = values.chunks_mut(pairs).collect();
            program.run(points, Side::Targets, &mut outputs);
            let (slopes, places) = outputs.split_at(own.len());
            // Pairs that read the table at one place are summed first.
            let mut weights = vec![0.0; pairs];
            for (seeds, slopes) in seeds[own.clone()].iter().zip(slopes) {
                for pair in (0..pairs).filter(|&pair| seeds[pair] != 0.0) {
                    let first = match *mask {
                        BOTH => pair,
                        SOURCES => pair - pair % width,
                        0 => 0,
                        _ => pair % width,
                    };
                    weights[first] += seeds[pair] * slopes[pair];
                }
            }
            let place =
                |pair: usize| std::array::from_fn::<_, MAX_AXES, _>(|axis| places[axis.min(axes - 1)][pair]);
            let counted = (0..pairs).filter(|&pair| weights[pair] != 0.0);
            self.table.add_slopes(counted.map(|pair| (place(pair), weights[pair])), sums);
        }
    }

    /// The slope in each value of the table, from the `sums` over all pairs.
    pub fn in_values(&self, mut sums: Vec<f64>) -> Vec<f64> {
        self.table.slopes_in_values(&mut sums);
        sums
    }
}
