// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Lists and watches objects on the API server. It asks for their metadata alone, and so never sees
//! a pod's environment.

use std::collections::BTreeMap;
use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;
use std::{env, thread};

use anyhow::{bail, ensure, Context, Result};
use serde::Deserialize;
use ureq::tls::{self, PemItem, RootCerts, TlsConfig};
use ureq::Agent;

use super::weights::{Texts, ANNOTATION};
use crate::host::sysfs;
use crate::output::{self, Rationed};

const ACCOUNT: &str = "/var/run/secrets/kubernetes.io/serviceaccount";
/// The server ends a watch after this long. One that lasts much longer has lost its connection.
const WATCH: Duration = Duration::from_secs(240);
const PATIENCE: Duration = Duration::from_secs(30);
const FIRST_PAUSE: Duration = Duration::from_secs(1);

#[derive(Clone)]
pub(super) struct Api {
    agent: Agent,
    server: String,
    /// kubelet replaces it before it expires.
    token: PathBuf,
}

#[derive(Default, Deserialize)]
#[serde(default, rename_all = "camelCase")]
struct Metadata {
    namespace: Option<String>,
    name: String,
    resource_version: String,
    annotations: BTreeMap<String, String>,
}

/// An object, a list of them, or the status that tells of a failure.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Object {
    metadata: Metadata,
    items: Option<Vec<Object>>,
    message: String,
    code: u16,
}

#[derive(Deserialize)]
#[serde(tag = "type", content = "object", rename_all = "UPPERCASE")]
enum Event {
    Added(Object),
    Modified(Object),
    Deleted(Object),
    Bookmark(Object),
    Error(Object),
}

/// The annotations of one kind of object, which a thread keeps current.
#[derive(Clone, Default)]
pub(super) struct Mirror(Arc<Mutex<Option<Texts>>>);

impl Mirror {
    /// None until the server has answered. While it cannot be reached, the last that it said.
    pub(super) fn annotations(&self) -> Option<Texts> {
        self.with(|texts| texts.clone())
    }

    fn with<R>(&self, action: impl FnOnce(&mut Option<Texts>) -> R) -> R {
        action(&mut self.0.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// Returns the version to watch from.
    fn replace(&self, list: impl Read) -> Result<String> {
        let list: Object = serde_json::from_reader(list)?;
        let items = list.items.into_iter().flatten();
        let entries = items.filter_map(|item| Some((item.key(), item.annotation()?)));
        self.with(|texts| *texts = Some(entries.collect()));
        Ok(list.metadata.resource_version)
    }

    /// Returns the version to go on from, or none if the server no longer has `version`.
    fn apply(&self, events: impl Read, mut version: String) -> Result<Option<String>> {
        const GONE: u16 = 410;
        for event in serde_json::Deserializer::from_reader(events).into_iter() {
            let (object, text) = match event? {
                Event::Added(object) | Event::Modified(object) => {
                    let text = object.annotation();
                    (object, text)
                }
                Event::Deleted(object) | Event::Bookmark(object) => (object, None),
                Event::Error(status) if status.code == GONE => return Ok(None),
                Event::Error(status) => bail!(status.message),
            };
            self.with(|texts| match text {
                Some(text) => texts.get_or_insert_default().insert(object.key(), text),
                None => texts.get_or_insert_default().remove(&object.key()),
            });
            version = object.metadata.resource_version;
        }
        Ok(Some(version))
    }
}

impl Object {
    fn key(&self) -> String {
        match &self.metadata.namespace {
            Some(namespace) => format!("{namespace}/{}", self.metadata.name),
            None => self.metadata.name.clone(),
        }
    }

    fn annotation(&self) -> Option<String> {
        self.metadata.annotations.get(ANNOTATION).cloned()
    }
}

impl Api {
    /// With what kubelet gives every pod.
    pub(super) fn in_cluster() -> Result<Self> {
        let variable = |name| {
            env::var(name).with_context(|| format!("{name} is not set; this command runs in a pod"))
        };
        let host = variable("KUBERNETES_SERVICE_HOST")?;
        let port = variable("KUBERNETES_SERVICE_PORT")?;
        let server = match host.contains(':') {
            true => format!("https://[{host}]:{port}"),
            false => format!("https://{host}:{port}"),
        };
        let path = Path::new(ACCOUNT).join("ca.crt");
        let roots: Vec<_> = tls::parse_pem(sysfs::read(&path)?.as_bytes())
            .filter_map(|item| match item {
                Ok(PemItem::Certificate(certificate)) => Some(certificate),
                _ => None,
            })
            .collect();
        ensure!(!roots.is_empty(), "{} has no certificate", path.display());
        #[allow(deprecated, reason = "the other provider takes minutes to build")]
        let provider = rustls::crypto::ring::default_provider();
        let tls = TlsConfig::builder()
            .unversioned_rustls_crypto_provider(provider.into())
            .root_certs(RootCerts::new_with_certs(&roots));
        let config = Agent::config_builder()
            .tls_config(tls.build())
            .user_agent(concat!("fairio/", env!("CARGO_PKG_VERSION")))
            .http_status_as_error(false)
            .timeout_connect(Some(PATIENCE))
            .timeout_global(Some(WATCH + PATIENCE));
        Ok(Self {
            agent: config.build().into(),
            server,
            token: Path::new(ACCOUNT).join("token"),
        })
    }

    /// Starts to mirror those of the `resources` whose `fields` match.
    pub(super) fn mirror(&self, resources: &'static str, fields: Option<String>) -> Mirror {
        let (api, mirror) = (self.clone(), Mirror::default());
        let (ours, fields) = (mirror.clone(), fields.unwrap_or_default());
        let (mut pause, mut log) = (FIRST_PAUSE, Rationed::default());
        thread::spawn(move || loop {
            if let Err(error) = api.follow(resources, &fields, &ours, &mut pause) {
                log.warn(&error.context(format!(
                    "cannot watch the {resources} at {}, so their weights stay as they are",
                    api.server
                )));
            }
            thread::sleep(pause);
            pause = PATIENCE.min(pause * 2);
        });
        mirror
    }

    /// Returns when a new list is needed. A watch that has run its course resets `pause`.
    fn follow(
        &self,
        resources: &str,
        fields: &str,
        mirror: &Mirror,
        pause: &mut Duration,
    ) -> Result<()> {
        let selector = ("fieldSelector", fields);
        let list = self.get(resources, "PartialObjectMetadataList", &[selector])?;
        let mut next = Some(mirror.replace(list)?);
        output::note(format_args!("watching the {resources}"));
        while let Some(version) = next {
            let query = [
                selector,
                ("watch", "true"),
                ("allowWatchBookmarks", "true"),
                ("resourceVersion", &version),
                ("timeoutSeconds", &WATCH.as_secs().to_string()),
            ];
            let events = self.get(resources, "PartialObjectMetadata", &query)?;
            next = mirror.apply(events, version)?;
            *pause = FIRST_PAUSE;
            thread::sleep(FIRST_PAUSE);
        }
        Ok(())
    }

    fn get(
        &self,
        resources: &str,
        kind: &str,
        query: &[(&str, &str)],
    ) -> Result<impl Read + use<>> {
        let accept = format!("application/json;as={kind};g=meta.k8s.io;v=v1");
        let response = (self
            .agent
            .get(format!("{}/api/v1/{resources}", self.server)))
        .query_pairs(query.iter().copied())
        .header("Accept", accept)
        .header(
            "Authorization",
            format!("Bearer {}", sysfs::read(&self.token)?),
        )
        .call()?;
        let status = response.status();
        let body = BufReader::new(response.into_body().into_reader());
        if !status.is_success() {
            let answer: Object = serde_json::from_reader(body).unwrap_or_default();
            bail!("it answers {status}: {}", answer.message);
        }
        Ok(body)
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{json, Value};

    use super::*;

    fn pod(name: &str, version: &str, annotations: Value) -> Value {
        json!({"metadata": {
            "namespace": "shop", "name": name, "resourceVersion": version, "annotations": annotations
        }})
    }

    fn apply(mirror: &Mirror, events: &[(&str, Value)]) -> Result<Option<String>> {
        let line = |(kind, object): &(&str, Value)| json!({"type": kind, "object": object});
        let lines: Vec<_> = events.iter().map(|it| line(it).to_string()).collect();
        mirror.apply(lines.join("\n").as_bytes(), "1".to_owned())
    }

    #[test]
    fn a_mirror_follows_the_list_and_then_the_events() {
        let (mirror, weight) = (Mirror::default(), |text| json!({ ANNOTATION: text }));
        assert_eq!(mirror.annotations(), None);
        let items = ["a", "b", "c"].map(|name| pod(name, "1", weight("5")));
        let list = json!({"metadata": {"resourceVersion": "1"}, "items": items}).to_string();
        assert_eq!(mirror.replace(list.as_bytes()).unwrap(), "1");
        let events = [
            ("DELETED", pod("a", "2", weight("5"))),
            ("MODIFIED", pod("b", "3", json!({"other": "5"}))),
            ("ADDED", pod("d", "4", weight("x"))),
            ("BOOKMARK", json!({"metadata": {"resourceVersion": "9"}})),
        ];
        assert_eq!(apply(&mirror, &events).unwrap().unwrap(), "9");
        let expected = [("shop/c", "5"), ("shop/d", "x")].map(|(a, b)| (a.into(), b.into()));
        assert_eq!(mirror.annotations(), Some(expected.into()));
    }

    #[test]
    fn a_version_that_has_gone_calls_for_a_list_and_other_errors_are_told() {
        let error = |code| [("ERROR", json!({"code": code, "message": "why"}))];
        assert_eq!(apply(&Mirror::default(), &error(410)).unwrap(), None);
        let told = apply(&Mirror::default(), &error(500)).unwrap_err();
        assert_eq!(told.to_string(), "why");
    }
}
