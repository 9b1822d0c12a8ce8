// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Which plane each of the host's pages is in: the order of striping, and flash that is reserved.
//!
//! The rest of the model knows one layout, in which pages go round all channels, then chips, dies
//! and planes. A [`Placement`] renumbers the host's pages into that one.

use std::ops::Range;

use io_readers::MAX_FLOWS;
use serde::Deserialize;

use super::Settings;
use crate::error::{excerpt, Error, Result};

/// By level: its letter in an order, and its key in a reservation.
const LEVELS: [(char, &str); 4] = [
    ('C', "channels"),
    ('W', "chips"),
    ('D', "dies"),
    ('P', "planes"),
];

/// The levels, from the one that changes with every page to the one that changes last.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(try_from = "String")]
pub(crate) struct Order([usize; 4]);

impl Default for Order {
    fn default() -> Self {
        Self([0, 1, 2, 3])
    }
}

impl TryFrom<String> for Order {
    type Error = &'static str;

    fn try_from(text: String) -> std::result::Result<Self, Self::Error> {
        let text = text.to_ascii_uppercase();
        let mut order = Self::default();
        order.0.sort_by_key(|&level| text.find(LEVELS[level].0));
        match order
            .0
            .map(|level| LEVELS[level].0)
            .into_iter()
            .eq(text.chars())
        {
            true => Ok(order),
            false => Err("expected each of C (channel), W (chip), D (die) and P (plane) once"),
        }
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(untagged, expecting = "expected a list such as [0, 1] or \"0-3,6\"")]
enum Numbers {
    One(u32),
    List(Vec<u32>),
    Ranges(String),
}

impl Numbers {
    fn below(&self, count: u32) -> Result<Vec<u32>> {
        let range = |text: &str| {
            let (first, last) = text.split_once('-').unwrap_or((text, text));
            let [first, last] = [first, last].map(|end| end.trim().parse::<u32>().ok());
            let range = first.zip(last).filter(|(first, last)| first <= last);
            range.ok_or_else(|| Error::new(format!("{} is no number or range", excerpt(text))))
        };
        let ranges = match self {
            Self::One(number) => vec![(*number, *number)],
            Self::List(numbers) => numbers.iter().map(|&number| (number, number)).collect(),
            Self::Ranges(text) => text.split(',').map(range).collect::<Result<_>>()?,
        };
        if ranges.is_empty() || ranges.iter().any(|range| range.1 >= count) {
            return Err(Error::new(format!("expected some of 0 to {}", count - 1)));
        }
        let is_listed = |number: &u32| ranges.iter().any(|it| (it.0..=it.1).contains(number));
        Ok((0..count).filter(is_listed).collect())
    }
}

/// The flash that one flow's data is kept in. A level that is left out is whole.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Reservation {
    channels: Option<Numbers>,
    chips: Option<Numbers>,
    dies: Option<Numbers>,
    planes: Option<Numbers>,
}

impl Reservation {
    /// Its planes, in the order in which pages go round them.
    fn planes(&self, settings: &Settings) -> Result<Vec<u32>> {
        let geometry = &settings.geometry;
        let counts = [
            geometry.channels,
            geometry.chips_per_channel,
            geometry.dies_per_chip,
            geometry.planes_per_die,
        ];
        let mut planes = vec![0];
        for level in settings.mapping.order.0 {
            let numbers = match [&self.channels, &self.chips, &self.dies, &self.planes][level] {
                Some(numbers) => (numbers.below(counts[level]))
                    .map_err(|cause| Error::at(LEVELS[level].1, cause))?,
                None => (0..counts[level]).collect(),
            };
            let stride: u32 = counts[..level].iter().product();
            let lap = |number: u32| planes.iter().map(move |plane| plane + number * stride);
            planes = numbers.into_iter().flat_map(lap).collect();
        }
        Ok(planes)
    }
}

/// A range of a device's addresses whose data stays in one set of planes.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Partition {
    /// The flow that it is reserved for, or `None` for what is left to all others.
    pub flow: Option<String>,
    /// Its addresses.
    pub bytes: Range<u64>,
}

#[derive(Debug)]
struct Part {
    flow: Option<String>,
    pages: Range<u32>,
    /// The model's number for the first of the part's pages in each of its planes.
    firsts: Vec<u32>,
}

#[derive(Debug)]
pub(crate) struct Placement {
    parts: Vec<Part>,
    planes: u32,
}

impl Placement {
    /// `None` if the host's pages need no other numbers.
    pub(super) fn new(settings: &Settings) -> Result<Option<Self>> {
        if settings.reserve.is_empty() && settings.mapping.order == Order::default() {
            return Ok(None);
        } else if settings.reserve.len() > MAX_FLOWS {
            return Err(Error::new(format!("the limit is {MAX_FLOWS} reservations")));
        }
        let mut sharers = vec![0u32; settings.planes() as usize];
        let mut claims = Vec::new();
        for (flow, reservation) in &settings.reserve {
            let planes = reservation.planes(settings);
            let planes = planes.map_err(|cause| Error::at(format!("reserve.{flow}"), cause))?;
            planes.iter().for_each(|&it| sharers[it as usize] += 1);
            claims.push((Some(flow.clone()), planes));
        }
        let mut unclaimed = Reservation::default().planes(settings)?;
        unclaimed.retain(|&plane| sharers[plane as usize] == 0);
        claims.extend((!unclaimed.is_empty()).then_some((None, unclaimed)));

        let planes = settings.planes();
        let mut next_page: Vec<u32> = (0..planes).collect();
        let mut end = 0;
        let part = |(flow, own): (_, Vec<u32>)| {
            // Striping fills planes evenly, so the most crowded one sets the part's depth in all.
            let crowd = own.iter().map(|&it| sharers[it as usize]).fold(1, u32::max);
            let depth = settings.host_pages() / planes / crowd;
            let start = end;
            end += depth * own.len() as u32;
            let take = |plane: u32| {
                let next = &mut next_page[plane as usize];
                std::mem::replace(next, *next + depth * planes)
            };
            Part {
                flow,
                pages: start..end,
                firsts: own.into_iter().map(take).collect(),
            }
        };
        let parts = claims.into_iter().map(part).collect();
        Ok(Some(Self { parts, planes }))
    }

    /// The pages that the host can address.
    pub(crate) fn pages(&self) -> u32 {
        self.parts.last().map_or(0, |part| part.pages.end)
    }

    /// The model's number for one of the host's pages.
    pub(crate) fn renumber(&self, page: u32) -> u32 {
        let part = &self.parts[self.parts.partition_point(|part| part.pages.end <= page)];
        let (page, width) = (page - part.pages.start, part.firsts.len() as u32);
        part.firsts[(page % width) as usize] + page / width * self.planes
    }

    pub(super) fn partitions(&self, page_bytes: u32) -> Vec<Partition> {
        let bytes = |page: u32| u64::from(page) * u64::from(page_bytes);
        let partition = |part: &Part| Partition {
            flow: part.flow.clone(),
            bytes: bytes(part.pages.start)..bytes(part.pages.end),
        };
        self.parts.iter().map(partition).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use crate::Profile;

    fn renumbered(changes: &[&str]) -> (Vec<u32>, u32) {
        let tiny = [
            "geometry.blocks_per_plane=256",
            "geometry.pages_per_block=4",
        ];
        let profile = Profile::load("cars-paper").unwrap();
        let profile = profile.with(&[&tiny, changes].concat()).unwrap();
        let settings = profile.ssd().unwrap();
        let placement = settings.placement.as_ref().unwrap();
        let pages = (0..placement.pages()).map(|page| placement.renumber(page));
        (pages.collect(), settings.host_pages())
    }

    #[test]
    fn an_order_names_the_quickest_level_first() {
        let (pages, all) = renumbered(&["mapping.order=PDCW"]);
        assert_eq!(pages[..6], [0, 64, 32, 96, 1, 65]);
        assert_eq!(BTreeSet::from_iter(pages), (0..all).collect());
    }

    #[test]
    fn reservations_that_overlap_never_share_a_page() {
        let (pages, all) = renumbered(&[
            "reserve.a={channels='0-2'}",
            "reserve.b={channels=[2,3],dies=1}",
        ]);
        let distinct = BTreeSet::from_iter(&pages);
        assert_eq!(distinct.len(), pages.len());
        assert!(pages.iter().all(|&page| page < all));
    }
}
