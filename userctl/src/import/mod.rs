// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `fairio import`: MQSim's configuration and workload, as a profile and inputs for `replay`.

mod drive;
mod flow;
mod synthetic;
mod trace;
mod xml;

use std::collections::BTreeSet;
use std::fmt::Display;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{bail, ensure, Context, Result};
use io_readers::error::excerpt;
use roxmltree::Node;
use ssd_model::{Profile, MAX_FLOWS};

use self::drive::Drive;
use self::flow::{Flow, Load};
use self::xml::{elements, File, Values};
use crate::output;

const DRIVE_ROOT: &str = "Execution_Parameter_Set";
const WORKLOAD_ROOT: &str = "MQSim_IO_Scenarios";
const MAX_SCENARIOS: usize = 1000;
const EXAMPLES: &str = "\
It prints a replay command for each scenario, and names what it cannot honour.

Examples:
  fairio import ssdconfig.xml workload.xml --output mine > mine.sh";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// MQSim's ssdconfig.xml
    config: PathBuf,
    /// MQSim's workload.xml
    workload: PathBuf,
    /// A new folder, which gets one folder for each scenario
    #[arg(short, long, value_name = "FOLDER")]
    output: PathBuf,
}

/// What is not honoured as written, each said once.
#[derive(Default)]
struct Notes(BTreeSet<String>);

impl Notes {
    fn add(&mut self, tag: &str, what_happens: impl Display) {
        self.0
            .insert(output::printable(&format!("{tag}: {what_happens}")));
    }
}

struct Scenario {
    profile: Profile,
    flows: Vec<Flow>,
}

impl Scenario {
    fn read(
        element: Node,
        file: &File,
        drive: &Drive,
        folder: &Path,
        notes: &mut Notes,
    ) -> Result<Self> {
        let tag = element.tag_name().name();
        ensure!(
            tag == "IO_Scenario",
            "{}: {} is no scenario",
            file.name(),
            excerpt(tag)
        );
        let mut flows = Vec::new();
        for child in elements(element) {
            let is_trace = match child.tag_name().name() {
                "IO_Flow_Parameter_Set_Synthetic" => false,
                "IO_Flow_Parameter_Set_Trace_Based" => true,
                other => bail!("{}: {} is no kind of flow", file.name(), excerpt(other)),
            };
            ensure!(flows.len() < MAX_FLOWS, "the limit is {MAX_FLOWS} flows");
            let (values, number) = (Values::of(file.name(), child), flows.len() + 1);
            flows.push(Flow::read(&values, is_trace, number, drive, folder, notes)?);
        }
        ensure!(!flows.is_empty(), "{}: it has no flows", file.name());
        if flows.len() > 1 && flows.iter().any(Flow::is_trace) {
            notes.add(
                "File_Path",
                "a trace's first request comes at the start, whatever its time",
            );
        }
        let profile = drive.profile_for(&flows, notes);
        let profile = profile.context("the model cannot be this drive")?;
        Ok(Self { profile, flows })
    }

    /// Writes its files in `folder`, and returns the command that runs them once that is `shown`.
    fn write(
        &self,
        folder: &Path,
        shown: &Path,
        drive: &Drive,
        notes: &mut Notes,
    ) -> Result<String> {
        let path = |name: &str| shown.join(name).display().to_string();
        fs::create_dir_all(folder)?;
        fs::write(folder.join("device.toml"), self.profile.to_toml())?;
        let partitions = self.profile.partitions();
        let (mut jobs, mut traces) = (String::new(), Vec::new());
        for flow in &self.flows {
            let own = partitions
                .iter()
                .find(|it| it.flow.as_ref() == Some(&flow.name));
            let shared = self.profile.capacity_bytes() / self.flows.len() as u64;
            let room = own.map_or(shared, |own| own.bytes.end - own.bytes.start);
            let room = room - room % u64::from(self.profile.page_bytes());
            ensure!(room > 0, "the drive has no room for {}", flow.name);
            match &flow.load {
                Load::Synthetic(synthetic) => {
                    let (name, prio) = (&flow.name, 2 * (3 - flow.priority));
                    jobs += &format!(
                        "\n[{name}]\nprioclass=2\nprio={prio}\n{}",
                        synthetic.job(room)
                    );
                    if self.profile.has_write_cache() && !flow.caches_writes {
                        jobs += "sync=1\n";
                    }
                }
                Load::Trace(trace) => {
                    trace.write(&folder.join(&flow.name), room, notes)?;
                    let priority = format!("--priority={}={}", flow.name, flow.priority);
                    traces.extend([path(&flow.name), priority]);
                }
            }
        }
        let mut words = vec!["fairio".to_owned(), "replay".to_owned()];
        if !jobs.is_empty() {
            fs::write(
                folder.join("jobs.fio"),
                format!("[global]\nioengine=libaio\ndirect=1\n{jobs}"),
            )?;
            words.push(path("jobs.fio"));
        }
        words.extend(traces);
        words.extend([
            "-d".into(),
            path("device.toml"),
            "-s".into(),
            drive.scheduler.clone(),
        ]);
        Ok(shlex::try_join(words.iter().map(String::as_str))?)
    }
}

fn check_root(file: &File, root: Node, expected: &str) -> Result<()> {
    let (name, found) = (file.name(), root.tag_name().name());
    ensure!(
        found == expected,
        "{name}: expected <{expected}>, not {}; give ssdconfig.xml first and workload.xml second",
        excerpt(found)
    );
    Ok(())
}

fn read(args: &Args, notes: &mut Notes) -> Result<(Drive, Vec<Scenario>)> {
    let (config, workload) = (File::read(&args.config)?, File::read(&args.workload)?);
    let documents = [config.parse()?, workload.parse()?];
    let [settings, scenarios] = documents.each_ref().map(|it| it.root_element());
    check_root(&config, settings, DRIVE_ROOT)?;
    check_root(&workload, scenarios, WORKLOAD_ROOT)?;
    let drive = Drive::read(&Values::of(config.name(), settings), notes)?;
    ensure!(
        (1..=MAX_SCENARIOS).contains(&elements(scenarios).count()),
        "{}: expected 1 to {MAX_SCENARIOS} scenarios",
        workload.name()
    );
    let folder = args.workload.parent().unwrap_or(Path::new(""));
    let scenario = |(element, number)| {
        let scenario = Scenario::read(element, &workload, &drive, folder, notes);
        scenario.with_context(|| format!("scenario {number}"))
    };
    let scenarios = elements(scenarios)
        .zip(1..)
        .map(scenario)
        .collect::<Result<_>>()?;
    Ok((drive, scenarios))
}

pub(crate) fn run(args: Args) -> Result<()> {
    let mut notes = Notes::default();
    let (drive, scenarios) = read(&args, &mut notes)?;
    let name = args.output.display();
    let is_empty = args
        .output
        .read_dir()
        .is_ok_and(|mut it| it.next().is_none());
    ensure!(
        is_empty || !args.output.exists(),
        "{name} exists; give --output a new folder"
    );
    let cannot = || format!("cannot make {name}");

    // The folder appears whole or not at all.
    let target = std::path::absolute(&args.output).with_context(cannot)?;
    let scratch =
        tempfile::tempdir_in(target.parent().with_context(cannot)?).with_context(cannot)?;
    let draft = scratch.path().join("draft");
    // A path that begins with a dash would be read as an option.
    let shown = Path::new(if name.to_string().starts_with('-') {
        "."
    } else {
        ""
    })
    .join(&args.output);
    let mut commands = String::new();
    for (scenario, number) in scenarios.iter().zip(1..) {
        let folder = format!("scenario-{number}");
        let command = scenario.write(
            &draft.join(&folder),
            &shown.join(&folder),
            &drive,
            &mut notes,
        );
        commands += &(command.with_context(|| format!("scenario {number}"))? + "\n");
    }
    let lines: String = notes.0.iter().map(|note| format!("{note}\n")).collect();
    fs::write(draft.join("notes.txt"), lines).with_context(cannot)?;
    fs::rename(draft, target).with_context(cannot)?;
    notes
        .0
        .iter()
        .for_each(|note| output::note(format_args!("note: {note}")));
    output::print(commands)
}
