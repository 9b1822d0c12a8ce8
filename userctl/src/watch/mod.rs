// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `fairio watch`: the service that logs stalls, and offers the metrics.

mod stalls;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::thread;
use std::time::{Duration, Instant, SystemTime};

use anyhow::{anyhow, Result};
use tiny_http::{Header, Method, Response, Server};

use self::stalls::Stalls;
use crate::accounts::Sampler;
use crate::host::cgroup;
use crate::output::{self, Rationed};
use crate::status;

const INTERVAL: Duration = Duration::from_secs(1);
/// With many cgroups it looks more seldom, so as to rest so many times as long as it works.
const REST: u32 = 50;
const METRICS_INTERVAL: Duration = Duration::from_secs(15);

const HELP: &str = "\
The package runs this as fairio-watch.service, with the WATCH_OPTIONS of /etc/fairio/watch.env.
It needs no root, and changes nothing.

Examples:
  fairio watch
  fairio watch --listen 127.0.0.1:9878
  fairio watch --metrics-file /var/lib/prometheus/node-exporter/fairio.prom";

#[derive(clap::Args)]
#[command(after_help = HELP)]
pub(crate) struct Args {
    /// Log a cgroup whose request takes this long, or that loses this much time while far below its due
    #[arg(long, default_value_t = 250, value_name = "MILLISECONDS")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    stall_ms: u32,

    /// Serve Prometheus's metrics at http://ADDRESS/metrics, to anyone who can reach it
    #[arg(long, value_name = "ADDRESS:PORT")]
    listen: Option<SocketAddr>,

    /// Write them to this file every 15 s, for node_exporter's textfile collector
    #[arg(long, value_name = "FILE")]
    metrics_file: Option<PathBuf>,
}

pub(crate) fn run(args: Args) -> Result<()> {
    cgroup::require_io_controller()?;
    args.start()?;
    args.watch()
}

impl Args {
    /// Fails if the metrics cannot be offered as asked.
    pub(crate) fn start(&self) -> Result<()> {
        if let Some(path) = &self.metrics_file {
            output::save(path, &status::metrics()?)?;
        }
        if let Some(address) = self.listen {
            let server = Server::http(address)
                .map_err(|cause| anyhow!("cannot listen on {address}: {cause}"))?;
            thread::spawn(move || serve(&server));
        }
        Ok(())
    }

    pub(crate) fn watch(&self) -> ! {
        let mut stalls = Stalls::new(Duration::from_millis(self.stall_ms.into()));
        let (mut sampler, mut log) = (Sampler::start(), Rationed::default());
        let (mut pause, mut written) = (INTERVAL, Instant::now());
        loop {
            thread::sleep(pause);
            let began = Instant::now();
            for stall in stalls.note(&sampler.sample(), SystemTime::now()) {
                log.note(&stall.describe());
            }
            pause = INTERVAL.max(began.elapsed() * REST);
            let is_due = |_: &&PathBuf| written.elapsed() >= METRICS_INTERVAL;
            if let Some(path) = self.metrics_file.as_ref().filter(is_due) {
                written = Instant::now();
                let outcome = status::metrics().and_then(|text| output::save(path, &text));
                outcome.unwrap_or_else(|error| log.warn(&error));
            }
        }
    }
}

fn serve(server: &Server) {
    let kind = Header::from_bytes("Content-Type", "text/plain; version=0.0.4; charset=utf-8");
    for request in server.incoming_requests() {
        let path = request.url().split('?').next();
        let (status, text) = match (request.method(), path) {
            (Method::Get | Method::Head, Some("/metrics")) => match status::metrics() {
                Ok(text) => (200, text),
                Err(error) => (500, format!("{error:#}\n")),
            },
            _ => (404, "The metrics are at /metrics.\n".to_owned()),
        };
        let mut response = Response::from_string(text).with_status_code(status);
        kind.iter()
            .for_each(|kind| response.add_header(kind.clone()));
        // A client that has gone needs no answer, and one that is slow must not keep the others.
        thread::spawn(move || request.respond(response));
    }
}
