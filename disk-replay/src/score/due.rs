// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What tenants are due: the disk's time is poured down the cgroup tree by weight, and what a
//! cgroup does not ask for runs over to its siblings, and then to its parent's.

use std::collections::BTreeMap;
use std::ops::Range;

use sched_core::Weight;

/// A tenant that asks for less of the time than this has no weight worth counting.
const IDLE_DEMAND: f64 = 0.005;

/// What one tenant asks of the disk, and when. Times are in seconds.
#[derive(Clone, Debug)]
pub struct Claim {
    /// Its cgroup, as the names from the root down.
    pub cgroup: Vec<String>,
    /// The part of its time that it has a request outstanding when it is alone.
    pub demand: f64,
    /// When it runs. These may overlap.
    pub present: Vec<Range<f64>>,
    /// Its throughput counts from then, and so does its due.
    pub measured_from: f64,
}

impl Claim {
    /// The claim of a tenant that is there throughout.
    pub fn steady(cgroup: Vec<String>, demand: f64) -> Self {
        Self {
            cgroup,
            demand,
            present: std::iter::once(0.0..1.0).collect(),
            measured_from: 0.0,
        }
    }
}

/// What the weights give a tenant. Both figures are of the time in which it is measured.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Entitlement {
    /// The part of its throughput alone that it should keep: the mean of the time that it is
    /// given ÷ its demand.
    pub due: f64,
    /// Its least part of the weight, among the tenants that are there and not all but idle.
    pub share: f64,
}

impl Entitlement {
    /// Where every tenant is busy throughout, each is due its share.
    pub fn when_all_are_busy(share: f64) -> Self {
        Self { due: share, share }
    }
}

/// Parents come before their children. A cgroup's own I/O is one more child, of default weight.
struct Tree {
    weights: Vec<f64>,
    children: Vec<Vec<usize>>,
    /// The node of each claim.
    leaves: Vec<usize>,
}

impl Tree {
    fn new(claims: &[Claim], weight: impl Fn(&[String]) -> u32) -> Self {
        let (mut weights, mut children) = (vec![1.0], vec![Vec::new()]);
        let mut known = BTreeMap::new();
        let mut leaves = Vec::new();
        for Claim { cgroup, .. } in claims {
            let mut node = 0;
            for level in 0..=cgroup.len() {
                let (parent, name) = (node, cgroup.get(level));
                node = *known.entry((parent, name)).or_insert_with(|| {
                    let given = name.map(|_| weight(&cgroup[..=level]));
                    children[parent].push(weights.len());
                    children.push(Vec::new());
                    weights.push(f64::from(given.unwrap_or(Weight::default().get())));
                    weights.len() - 1
                });
            }
            leaves.push(node);
        }
        Self {
            weights,
            children,
            leaves,
        }
    }

    /// For each claim, what its cgroup is given of the disk's time, and what that asked for.
    fn fill(&self, demands: impl Iterator<Item = f64>) -> Vec<(f64, f64)> {
        let mut asked = vec![0.0; self.weights.len()];
        for (&leaf, demand) in self.leaves.iter().zip(demands) {
            asked[leaf] = f64::min(asked[leaf] + demand, 1.0);
        }
        for (node, children) in self.children.iter().enumerate().rev() {
            asked[node] += children.iter().map(|&child| asked[child]).sum::<f64>();
        }
        let mut given = vec![0.0; asked.len()];
        given[0] = 1.0;
        let thirst = |node: usize| asked[node] / self.weights[node];
        let mut order = Vec::new();
        for (node, children) in self.children.iter().enumerate() {
            order.clone_from(children);
            order.sort_by(|&a, &b| thirst(a).total_cmp(&thirst(b)));
            let mut time = given[node];
            let mut weight: f64 = order.iter().map(|&child| self.weights[child]).sum();
            for &child in &order {
                given[child] = asked[child].min(time * (self.weights[child] / weight));
                time -= given[child];
                weight -= self.weights[child];
            }
        }
        let of_leaf = |&leaf: &usize| (given[leaf], asked[leaf]);
        self.leaves.iter().map(of_leaf).collect()
    }
}

/// What each of `claims` is entitled to, where `weight` gives any cgroup's weight.
///
/// Tenants compete only while they are there together. One that is never there is due everything.
pub fn entitlements(claims: &[Claim], weight: impl Fn(&[String]) -> u32) -> Vec<Entitlement> {
    let tree = Tree::new(claims, weight);
    let mut edges = Vec::new();
    for claim in claims {
        edges.extend(claim.present.iter().flat_map(|span| [span.start, span.end]));
        edges.push(claim.measured_from);
    }
    edges.sort_by(f64::total_cmp);
    edges.dedup();

    // For each claim: the seconds that it was measured, and its figures so far.
    let (due, share) = (1.0, 1.0);
    let mut means = vec![(0.0, Entitlement { due, share }); claims.len()];
    for (&start, &end) in edges.iter().zip(edges.iter().skip(1)) {
        let is_there = |claim: &Claim| claim.present.iter().any(|span| span.contains(&start));
        let there: Vec<bool> = claims.iter().map(is_there).collect();
        let demands = claims.iter().zip(&there);
        let demands = demands.map(|(claim, &is_there)| if is_there { claim.demand } else { 0.0 });
        let by_use = tree.fill(demands.clone());
        let by_weight = tree.fill(demands.map(|demand| f64::from(demand > IDLE_DEMAND)));
        for (index, (seconds, mean)) in means.iter_mut().enumerate() {
            if there[index] && start >= claims[index].measured_from {
                let (given, asked) = by_use[index];
                let due = if given < asked { given / asked } else { 1.0 };
                *seconds += end - start;
                let newest = (end - start) / *seconds;
                mean.due = if newest < 1.0 {
                    mean.due + (due - mean.due) * newest
                } else {
                    due
                };
                mean.share = mean.share.min(by_weight[index].0);
            }
        }
    }
    means.into_iter().map(|(_, mean)| mean).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A cgroup's weight is the number in its name.
    fn weight(cgroup: &[String]) -> u32 {
        let name = &cgroup[cgroup.len() - 1];
        name.trim_matches(char::is_alphabetic).parse().unwrap()
    }

    fn claim(path: &str, demand: f64) -> Claim {
        Claim::steady(path.split('/').map(str::to_owned).collect(), demand)
    }

    fn percents(claims: &[Claim]) -> Vec<f64> {
        let all = entitlements(claims, weight).into_iter();
        all.map(|one| (one.due * 1e3).round() / 10.0).collect()
    }

    #[test]
    fn busy_tenants_are_due_their_weights_down_the_tree() {
        let claims = ["a300/x100", "a300/y200", "a300", "b100"].map(|path| claim(path, 1.0));
        assert_eq!(percents(&claims), [18.8, 37.5, 18.8, 25.0]);
    }

    #[test]
    fn an_idle_slice_takes_only_what_it_uses() {
        let claims = [
            claim("sys100/db1000", 1.0),
            claim("sys100/backup100", 1.0),
            claim("user100", 0.001),
        ];
        assert_eq!(percents(&claims), [90.8, 9.1, 100.0]);
        assert_eq!(entitlements(&claims, weight)[0].share, 10.0 / 11.0);
    }

    #[test]
    fn what_is_left_goes_to_siblings_first_and_then_upward() {
        let with = |demand| {
            let sibling = claim("a100/y100", demand);
            percents(&[claim("a100/x900", 0.1), sibling, claim("b100", 1.0)])
        };
        assert_eq!(with(0.8), [100.0, 50.0, 50.0]);
        assert_eq!(with(0.2), [100.0, 100.0, 70.0]);
    }

    #[test]
    fn tenants_compete_only_while_both_are_there() {
        let during = |path, span: Range<f64>, measured_from| Claim {
            present: vec![span],
            measured_from,
            ..claim(path, 1.0)
        };
        let brief = during("a300", 3.0..4.0, 0.0);
        let with_hog = |from| percents(&[brief.clone(), during("b100", 0.0..5.0, from)]);
        assert_eq!(with_hog(0.0), [75.0, 85.0]);
        assert_eq!(with_hog(3.0), [75.0, 62.5]);
        let hog = during("b100", 0.0..5.0, 0.0);
        assert_eq!(entitlements(&[brief, hog], weight)[1].share, 0.25);
    }
}
