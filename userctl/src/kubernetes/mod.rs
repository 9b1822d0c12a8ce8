// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `fairio kubernetes`: what the chart's DaemonSet runs on each node.

mod api;
mod weights;

use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use self::api::{Api, Mirror};
use self::weights::Annotations;
use crate::attach::loan;
use crate::host::{self, cgroup, module};
use crate::output::{self, Rationed};
use crate::status::pods::Pods;
use crate::weight::{asked::Asked, follow, Weight};
use crate::{interrupt, watch};

const INTERVAL: Duration = Duration::from_secs(1);
/// Seldom, so as not to take the place of a fairio.service that is being restarted.
const FOLLOW_INTERVAL: Duration = Duration::from_secs(30);

const HELP: &str = "\
The Helm chart runs this in a pod, where it finds the API server and its own token. When it is
stopped, it gives back the disks that it attached.

Examples:
  fairio kubernetes --node worker-1 --observe /var/lib/kubelet
  fairio kubernetes --node worker-1 --max-weight 500 --listen 0.0.0.0:9878 nvme1n1";

#[derive(clap::Args)]
#[command(after_help = HELP)]
#[group(skip)]
pub(crate) struct Args {
    #[command(flatten)]
    disks: loan::Args,

    /// This node's name in the cluster
    #[arg(long, value_name = "NAME")]
    node: String,

    /// The most that an annotation can ask for
    #[arg(long, default_value = "1000", value_name = "WEIGHT")]
    max_weight: Weight,

    #[command(flatten)]
    watch: watch::Args,
}

pub(crate) fn run(args: Args) -> Result<()> {
    host::require_root("attach a node's disks")?;
    cgroup::require_io_controller()?;
    let api = Api::in_cluster()?;
    let _alone = host::lock::try_take("kubernetes")?
        .context("'fairio kubernetes' is running on this node already")?;
    interrupt::defer()?;
    let outcome = serve(args, &api);
    // Being stopped is how it ends well.
    interrupt::take();
    let given_back = loan::give_back();
    let forgotten = Asked::remove().map(|()| follow::wait_until_settled());
    outcome.and(given_back).and(forgotten)
}

fn serve(args: Args, api: &Api) -> Result<()> {
    // What a run that was killed asked for stands until the API server answers.
    let mut asked = Asked::read().unwrap_or_default();
    asked.save()?;
    let mut follower = follow::start_unless_running()?;
    attach(&args.disks)?;
    args.watch.start()?;
    thread::spawn(move || args.watch.watch());

    let pods = api.mirror("pods", Some(format!("spec.nodeName={}", args.node)));
    let namespaces = api.mirror("namespaces", None);
    let (mut annotations, mut log) = (Annotations::new(args.max_weight), Rationed::default());
    let mut tried = Instant::now();
    while interrupt::caught().is_none() {
        if let [Some(pods), Some(namespaces)] = [&pods, &namespaces].map(Mirror::annotations) {
            for complaint in annotations.update(pods, namespaces) {
                log.note(&format!("warning: {complaint}"));
            }
            let wanted = annotations.weights(Path::new(cgroup::ROOT), &Pods::read());
            if wanted != asked {
                wanted.save()?;
                asked = wanted;
            }
        }
        if let Some(ended) = follower.take_if(|thread| thread.is_finished()) {
            return ended.join().ok().context("following the weights failed")?;
        }
        if follower.is_none() && tried.elapsed() >= FOLLOW_INTERVAL {
            (follower, tried) = (follow::start_unless_running()?, Instant::now());
        }
        thread::sleep(INTERVAL);
    }
    output::note("stopping");
    Ok(())
}

fn attach(disks: &loan::Args) -> Result<()> {
    // A disk that is not there must not be put down to the modules.
    crate::attach::disks_of(&disks.targets)?;
    let (outcome, kernel) = (loan::borrow(disks), host::kernel_release()?);
    match module::is_loaded(&disks.scheduler) {
        true => outcome,
        false => outcome.with_context(|| {
            format!(
                "this node lacks fairio's modules for Linux {kernel}, or cannot load them; install \
                 the fairio package on the node, and run 'fairio doctor' there"
            )
        }),
    }
}
