//! A plan in words, for `chartwell check`.

use super::form::{Argument, Part};
use super::plan::Plan;
use super::schedule::Member;
use crate::analysis::rules::PredId;

impl Plan {
    /// How a predicate is computed, as in `by fronts of argument 1 + argument 2, keeping the last 4`.
    pub fn describe(&self, pred: PredId) -> String {
        let parts = self.network.parts.get(&pred).into_iter().flatten();
        let members = || self.forward.iter().flat_map(|sweep| &sweep.members);
        let mut ways: Vec<String> = parts
            .filter_map(|part| members().find(|member| member.array == part.array).map(|member| way(part, member)))
            .collect();
        ways.dedup();
        ways.retain(|way| !way.is_empty());
        ways.join(", or ")
    }
}

fn way(part: &Part, member: &Member) -> String {
    let name = |column: usize| {
        let is_it = |arg: &Argument| matches!(arg, Argument::Column { column: own, .. } if *own == column);
        format!("argument {}", part.args.iter().position(is_it).unwrap_or(column) + 1)
    };
    let mut terms: Vec<(usize, i64)> =
        member.timing.weights.iter().copied().enumerate().filter(|(_, weight)| *weight != 0).collect();
    terms.sort_by_key(|(_, weight)| *weight < 0);
    let mut time = String::new();
    for (column, weight) in terms {
        time += match (time.is_empty(), weight < 0) {
            (true, false) => "",
            (true, true) => "-",
            (false, false) => " + ",
            (false, true) => " - ",
        };
        if weight.abs() > 1 {
            time += &format!("{} * ", weight.abs());
        }
        time += &name(column);
    }
    let fronts = (!time.is_empty()).then(|| format!("by fronts of {time}"));
    let along = member.timing.ordered.as_ref().and_then(|step| step.iter().position(|step| *step != 0));
    let order = along.map(|column| format!("in the order of {}", name(column)));
    let window = member
        .window
        .map(|window| if window == 1 { "keeping one".into() } else { format!("keeping the last {window}") });
    [fronts, order, window].into_iter().flatten().collect::<Vec<_>>().join(", ")
}
