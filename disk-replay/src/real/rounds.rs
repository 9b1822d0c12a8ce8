// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Sums up the rounds.

use crate::score::Verdict;
use crate::{FlowReport, FlowSpread, Range, Run, Spread, TenantReport, TenantSpread};

fn range<T>(rounds: &[T], figure: impl Fn(&T) -> Option<f64>) -> Option<Range> {
    let mut figures: Vec<f64> = rounds.iter().filter_map(figure).collect();
    figures.sort_by(f64::total_cmp);
    Some(Range {
        least: *figures.first()?,
        median: figures[(figures.len() - 1) / 2],
        greatest: *figures.last()?,
    })
}

fn flow_spread(rounds: Vec<&FlowReport>) -> FlowSpread {
    FlowSpread {
        iops: range(&rounds, |flow| Some(flow.iops)),
        mean_us: range(&rounds, |flow| (flow.requests > 0).then_some(flow.mean_us)),
    }
}

fn tenant_spread(rounds: Vec<&TenantReport>) -> TenantSpread {
    let verdicts = rounds.iter().filter_map(|tenant| tenant.verdict);
    TenantSpread {
        kept: range(&rounds, |tenant| tenant.kept),
        bytes_per_s: range(&rounds, |tenant| Some(tenant.bytes_per_s)),
        alone_bytes_per_s: range(&rounds, |tenant| Some(tenant.alone_bytes_per_s)),
        wait_p99_us: range(&rounds, |tenant| Some(tenant.waits?.p99_us)),
        worse_off_rounds: verdicts
            .filter(|&verdict| verdict == Verdict::WorseOff)
            .count(),
    }
}

/// The round whose worst tenant did neither best nor worst, with the spread of them all. One round
/// is kept whole, since medians from several would not add up.
pub(super) fn middle(mut rounds: Vec<Run>) -> Option<Run> {
    let first = rounds.first()?;
    let flows = |index| rounds.iter().map(|run| &run.flows[index]).collect();
    let tenants = |index| rounds.iter().map(|run| &run.tenants[index]).collect();
    let spread = Spread {
        rounds: rounds.len(),
        worst_of_due: range(&rounds, |run| run.worst_of_due),
        kept_sum: range(&rounds, |run| Some(run.kept_sum)),
        flows: (0..first.flows.len()).map(flows).map(flow_spread).collect(),
        tenants: (0..first.tenants.len())
            .map(tenants)
            .map(tenant_spread)
            .collect(),
    };
    // A lone tenant keeps everything in every round, so its rate decides.
    let rank = |run: &Run| {
        let iops: f64 = run.flows.iter().map(|flow| flow.iops).sum();
        (run.worst_of_due.unwrap_or(0.0), iops)
    };
    rounds.sort_by(|a, b| {
        let (a, b) = (rank(a), rank(b));
        a.0.total_cmp(&b.0).then(a.1.total_cmp(&b.1))
    });
    Some(Run {
        spread: Some(spread),
        ..rounds.swap_remove((rounds.len() - 1) / 2)
    })
}
