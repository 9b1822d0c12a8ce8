// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Device profiles: TOML files, and the presets that they build on.

mod limits;
mod placement;
mod settings;
mod volume;

use std::path::Path;
use std::sync::Arc;

use serde::de::DeserializeOwned;
use toml::{Table, Value};

use crate::error::{Error, Result};
use crate::{input, Command};
pub use placement::Partition;
pub(crate) use placement::Placement;
pub(crate) use settings::{
    ChannelFirst, InitialState, MultiPlane, Settings, VictimRule, ENTRY_BYTES, MAX_PAGE_TYPES,
    MAX_PLANE_PAGES,
};
pub(crate) use volume::{VolumeSettings, MIB};

const VERSION: i64 = 1;
const VOLUME_BLOCK_BYTES: u32 = 4096;
/// A volume takes whatever it is sent, so this is the driver's limit.
const VOLUME_COMMANDS: u32 = 1024;

const PRESETS: [(&str, &str); 13] = [
    ("flin-paper", include_str!("../../presets/flin-paper.toml")),
    ("cars-paper", include_str!("../../presets/cars-paper.toml")),
    ("small", include_str!("../../presets/small.toml")),
    ("cached", include_str!("../../presets/cached.toml")),
    ("tabs-paper", include_str!("../../presets/tabs-paper.toml")),
    (
        "mqsim-default",
        include_str!("../../presets/mqsim-default.toml"),
    ),
    ("sn640", include_str!("../../presets/sn640.toml")),
    ("980pro", include_str!("../../presets/980pro.toml")),
    ("aws-gp3", include_str!("../../presets/aws-gp3.toml")),
    ("aws-gp2", include_str!("../../presets/aws-gp2.toml")),
    ("aws-io2", include_str!("../../presets/aws-io2.toml")),
    (
        "gcp-hyperdisk",
        include_str!("../../presets/gcp-hyperdisk.toml"),
    ),
    ("azure-p30", include_str!("../../presets/azure-p30.toml")),
];

/// A description of a device that has been checked against the model's limits.
#[derive(Clone, Debug)]
pub struct Profile {
    table: Table,
    pub(crate) model: Model,
}

#[derive(Clone, Debug)]
pub(crate) enum Model {
    Ssd(Box<Settings>),
    Volume(VolumeSettings),
}

impl Profile {
    /// The preset of that name, or else the TOML file at that path.
    pub fn load(name: &str) -> Result<Self> {
        let text = match preset(name) {
            Ok(text) => text.to_owned(),
            Err(_) if Path::new(name).exists() => input::read_small_text(Path::new(name))?,
            Err(cause) => return Err(Error::new(format!("{cause}, and no file has that name"))),
        };
        Self::parse(&text).map_err(|cause| Error::at(name, cause))
    }

    /// The names of the presets.
    pub fn presets() -> impl Iterator<Item = &'static str> {
        PRESETS.iter().map(|preset| preset.0)
    }

    /// Reads a profile from TOML text.
    pub fn parse(text: &str) -> Result<Self> {
        Self::from_table(resolve(text)?)
    }

    /// This profile with changes, each written as `section.key=value`.
    pub fn with(&self, changes: &[impl AsRef<str>]) -> Result<Self> {
        let mut table = self.table.clone();
        for change in changes {
            let change = change.as_ref();
            let malformed = || Error::at(change, "expected SECTION.KEY=VALUE");
            let (path, text) = change.split_once('=').ok_or_else(malformed)?;
            let (section, key) = path.trim().split_once('.').ok_or_else(malformed)?;
            let text = text.trim();
            let value = text.parse().unwrap_or_else(|_| Value::from(text));
            let entry = Table::from_iter([(key.to_owned(), value)]);
            overlay(
                &mut table,
                Table::from_iter([(section.into(), entry.into())]),
            );
        }
        Self::from_table(table)
    }

    /// Every setting, as TOML that [`Profile::parse`] reads.
    pub fn to_toml(&self) -> String {
        format!("version = {VERSION}\n\n{}", self.table)
    }

    /// The bytes that the host can address.
    pub fn capacity_bytes(&self) -> u64 {
        match &self.model {
            Model::Ssd(settings) => settings.capacity_bytes(),
            Model::Volume(settings) => u64::from(settings.volume.size_gib) << 30,
        }
    }

    /// How `reserve` divides the addresses. Without it there is one partition, which is for all flows.
    pub fn partitions(&self) -> Vec<Partition> {
        match self.ssd().and_then(|settings| settings.placement.as_ref()) {
            Some(placement) => placement.partitions(self.page_bytes()),
            None => vec![Partition {
                flow: None,
                bytes: 0..self.capacity_bytes(),
            }],
        }
    }

    /// The size of a flash page, or of a volume's block.
    pub fn page_bytes(&self) -> u32 {
        self.ssd()
            .map_or(VOLUME_BLOCK_BYTES, |settings| settings.geometry.page_bytes)
    }

    /// Whether a completed write can be lost with the power, so that flush and FUA matter.
    pub fn has_write_cache(&self) -> bool {
        let cache = self.ssd().map(|settings| &settings.write_cache);
        cache.is_some_and(|cache| cache.size_mib > 0 && !cache.protected)
    }

    /// Whether it is flash that starts with no data, and so collects no garbage until it is full.
    pub fn starts_empty(&self) -> bool {
        self.ssd()
            .is_some_and(|settings| settings.initial.state == InitialState::Empty)
    }

    /// The commands of one queue that it works on at once.
    pub fn commands_per_queue(&self) -> u32 {
        self.ssd()
            .map_or(VOLUME_COMMANDS, |settings| settings.host.commands_per_queue)
    }

    /// The seconds of the whole device that a command asks for.
    pub fn demand(&self, command: &Command) -> f64 {
        match &self.model {
            Model::Ssd(settings) => settings.demand(command),
            Model::Volume(settings) => settings.demand(command),
        }
    }

    /// The memory that the mapping of one such device takes once it is all written. It is never 0.
    pub fn table_bytes(&self) -> u64 {
        self.ssd().map_or(1, |settings| {
            let flash_pages = u64::from(settings.planes()) * u64::from(settings.plane_pages());
            let pages = flash_pages + u64::from(settings.host_pages());
            4 * pages * u64::from(settings.page_units())
        })
    }

    pub(crate) fn ssd(&self) -> Option<&Settings> {
        match &self.model {
            Model::Ssd(settings) => Some(settings),
            Model::Volume(_) => None,
        }
    }

    fn from_table(table: Table) -> Result<Self> {
        let model =
            match [table.contains_key("volume"), describes_flash(&table)] {
                [true, true] => return Err(Error::new(
                    "a device is either a cloud volume or flash, and these settings are of both",
                )),
                [true, false] => Model::Volume(read(&table, VolumeSettings::check)?),
                [false, _] => {
                    let mut settings = read(&table, Settings::check)?;
                    settings.placement = Placement::new(&settings)?.map(Arc::new);
                    Model::Ssd(Box::new(settings))
                }
            };
        Ok(Self { table, model })
    }
}

fn describes_flash(table: &Table) -> bool {
    let sections = "geometry flash channel host firmware mapping write_cache initial";
    sections
        .split(' ')
        .any(|section| table.contains_key(section))
}

fn read<T: DeserializeOwned>(table: &Table, check: fn(&T) -> Result<()>) -> Result<T> {
    let settings = table.clone().try_into();
    let settings =
        settings.map_err(|cause| Error::new(cause.to_string().trim().replace('\n', " ")))?;
    check(&settings)?;
    Ok(settings)
}

fn preset(name: &str) -> Result<&'static str> {
    let found = PRESETS.iter().find(|preset| preset.0 == name);
    found.map(|preset| preset.1).ok_or_else(|| {
        let names = PRESETS.map(|preset| preset.0).join(", ");
        Error::new(format!("{name:?} is not a device preset ({names})"))
    })
}

/// Parses a profile, and lays it over its base.
fn resolve(text: &str) -> Result<Table> {
    let mut table: Table = text.parse().map_err(Error::new)?;
    match table.remove("version") {
        Some(Value::Integer(VERSION)) => {}
        Some(Value::Integer(newer)) if newer > VERSION => {
            return Err(Error::new(format!(
                "the profile has version {newer}, and this program reads version {VERSION}"
            )));
        }
        _ => return Err(Error::new(format!("expected `version = {VERSION}`"))),
    }
    match table.remove("base") {
        None => Ok(table),
        Some(Value::String(name)) => {
            let mut base = resolve(preset(&name)?)?;
            overlay(&mut base, table);
            Ok(base)
        }
        Some(_) => Err(Error::new("`base` must be the name of a preset")),
    }
}

fn overlay(base: &mut Table, changes: Table) {
    for (key, value) in changes {
        match (base.get_mut(&key), value) {
            (Some(Value::Table(section)), Value::Table(changed)) => section.extend(changed),
            (_, value) => drop(base.insert(key, value)),
        }
    }
}
