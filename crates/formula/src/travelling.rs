//! Bessel functions as travelling waves.
//!
//! `J` and `Y` are each half an outgoing Hankel function and half an incoming one, and those are `exp(±iz)` times an amplitude that does not
//! oscillate. So a formula with such functions of one `z` is a sum of at most two kernels that have a phase.

use crate::Formula;
use crate::graph::BOTH;
use crate::operation::Operation::*;
use crate::rewrite::Writer;
use crate::syntax::{Function, Item};

/// A Bessel function of both sides, with a constant order.
struct Call {
    place: usize,
    argument: usize,
    order: String,
    /// What multiplies the outgoing and the incoming Hankel function in it, if it has that.
    shares: [Option<String>; 2],
    is_hankel: bool,
}

impl Formula {
    /// Those kernels, if the amplitude is linear in Bessel functions of one argument, apart from terms without any.
    #[doc(hidden)]
    pub fn as_travelling_waves(&self) -> Option<Vec<Self>> {
        let mut writer = Writer::new(&self.amplitude.as_ref()?.syntax, self.names())?;
        let calls: Vec<Call> = (0..=writer.whole()).filter_map(|place| call(&writer, place)).collect();
        let argument = calls.first()?.argument;
        let (z, angle) = (writer.text(argument)?, writer.parts(argument)?.re?);
        if !is_affine(&writer, &calls)
            || calls.iter().any(|call| writer.text(call.argument).as_ref() != Some(&z))
        {
            return None;
        }

        let wholes = calls.iter().map(|call| writer.text(call.place)).collect::<Option<Vec<_>>>()?;
        let directions: Vec<usize> =
            (0..2).filter(|&direction| calls.iter().any(|call| call.shares[direction].is_some())).collect();
        // An affine function of a mean is the mean of its values.
        let count = directions.len();
        let wave = |direction: usize| {
            for (Call { place, order, shares, is_hankel, .. }, whole) in calls.iter().zip(&wholes) {
                let part = shares[direction].as_ref().map_or("0i".into(), |share| {
                    format!("({count}*{share}*hankel{}({order},{z}))", direction + 1)
                });
                // Under its order, `J` is the small difference of two large parts, so it stays whole.
                writer.replaced.insert(
                    *place,
                    if *is_hankel { part } else { format!("where({z}>abs({order}),{part},{whole})") },
                );
            }
            let (sign, other) = if direction == 0 { ('+', '-') } else { ('-', '+') };
            let phase = format!("({}){sign}{angle}/(2*pi)", self.phase_text());
            self.with_parts(
                &phase,
                Some(&format!("{}/{count}*exp({other}1i*{angle})", writer.text(writer.whole())?)),
            )
            .ok()
        };
        directions.into_iter().map(wave).collect()
    }
}

fn call(writer: &Writer<'_>, place: usize) -> Option<Call> {
    let Item::Call(function, ref places) = writer.syntax.items[place] else { return None };
    let argument = Some(places[places.len() - 1]).filter(|&argument| writer.masks[argument] == BOTH)?;
    let given = || writer.text(places[0]).filter(|_| writer.masks[places[0]] == 0);
    let (of_j, of_y) =
        (["0.5"; 2].map(|share| Some(share.into())), ["(-0.5i)", "0.5i"].map(|share| Some(share.into())));
    let (order, shares) = match function {
        Function::Ordinary(J0) => ("0".into(), of_j),
        Function::Ordinary(J1) => ("1".into(), of_j),
        Function::Ordinary(Y0) => ("0".into(), of_y),
        Function::Ordinary(Y1) => ("1".into(), of_y),
        Function::Ordinary(Jn) => (given()?, of_j),
        Function::Ordinary(SphericalJn) => {
            let share = format!("sqrt(pi/(8*{}))", writer.text(argument)?);
            (format!("({}+0.5)", given()?), [Some(share.clone()), Some(share)])
        }
        Function::Hankel { is_first } => (given()?, [is_first, !is_first].map(|has| has.then(|| "1".into()))),
        _ => return None,
    };
    Some(Call { place, argument, order, shares, is_hankel: matches!(function, Function::Hankel { .. }) })
}

/// Whether the `calls` are only added, chosen, and multiplied by what has none.
fn is_affine(writer: &Writer<'_>, calls: &[Call]) -> bool {
    let mut has_call: Vec<bool> = Vec::new();
    for (place, item) in writer.syntax.items.iter().enumerate() {
        let Item::Call(function, places) = item else {
            has_call.push(false);
            continue;
        };
        let arguments: Vec<bool> = places.iter().map(|&place| has_call[place]).collect();
        let is_allowed = match function {
            Function::Ordinary(Add | Subtract | Negate) => true,
            Function::Ordinary(Multiply) => !(arguments[0] && arguments[1]),
            Function::Ordinary(Divide) => !arguments[1],
            Function::Where => !arguments[0],
            _ => !arguments.contains(&true),
        };
        if !is_allowed {
            return false;
        }
        has_call.push(arguments.contains(&true) || calls.iter().any(|call| call.place == place));
    }
    true
}
