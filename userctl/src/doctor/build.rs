// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Whether the modules can be built for the running kernel.

mod packages;
mod tools;

use std::path::Path;

use self::packages::{Distribution, Need};
use self::tools::Tool;
use super::{Check, Kernel, Verdict};
use crate::host::{module, OUR_SCHEDULERS};

const OLDEST: (u32, u32) = (6, 1);
const OLDEST_RUSTC: (u32, u32) = (1, 85);
const OLDEST_BINDGEN: (u32, u32) = (0, 60);

/// The series that have passed the kernel suite, and under which of [`VARIANTS`], if any.
const TESTED: [((u32, u32), &[&str]); 3] = [((6, 1), &[]), ((6, 12), &[]), ((7, 3), &[])];
const VARIANTS: [&str; 2] = ["ARM64", "PREEMPT_RT"];

/// What `kmod/stand-in/Makefile` refuses.
const NEEDS_RUST_FOR_LINUX: [&str; 5] = ["CFI", "CFI_CLANG", "KASAN", "KMSAN", "CPU_BIG_ENDIAN"];

pub(super) fn checks(kernel: &Kernel) -> Vec<Check> {
    let is_built = module::is_loaded("fairio") || module::is_installed("fairio");
    // With the modules at hand, the tools matter only to the next kernel.
    let lack = if is_built {
        Verdict::Warning
    } else {
        Verdict::Failure
    };
    let root = Path::new("/");
    if is_prebuilt(kernel, root) {
        let detail = format!(
            "prebuilt; each new kernel needs its own package, like fairio-modules-{}",
            kernel.release
        );
        return vec![series(kernel), Check::new("modules", Verdict::Ok, detail)];
    }
    let distribution = Distribution::of(root);
    let mut checks = vec![
        series(kernel),
        Check::of("CONFIG_RUST", lack, rust(kernel, distribution)),
        Check::of(
            "rustc",
            lack,
            compiler(kernel, distribution, &tools::called("rustc")),
        ),
        Check::of(
            "bindgen",
            lack,
            bindgen(distribution, &tools::called("bindgen")),
        ),
        Check::of("sources", lack, sources(kernel, distribution, root)),
        Check::of("modules", Verdict::Failure, modules()),
    ];
    if is_set(kernel, "CC_IS_CLANG") {
        checks.push(Check::of("clang", lack, clang(distribution)));
    }
    checks
}

/// `make install` puts them in the same folder, but does not do without the headers.
fn is_prebuilt(kernel: &Kernel, root: &Path) -> bool {
    let dir = root.join("lib/modules").join(&kernel.release);
    dir.join("updates/fairio/fairio.ko").exists() && !dir.join("build/Module.symvers").exists()
}

fn is_set(kernel: &Kernel, option: &str) -> bool {
    kernel.option(option) == Some("y")
}

fn series(kernel: &Kernel) -> Check {
    let release = &kernel.release;
    let variants: Vec<_> = VARIANTS.into_iter().filter(|v| is_set(kernel, v)).collect();
    let (verdict, detail) = match kernel.series() {
        Some(series) if series < OLDEST => (
            Verdict::Failure,
            format!(
                "{release} is too old; the modules need {}.{} or newer",
                OLDEST.0, OLDEST.1
            ),
        ),
        Some(series) if TESTED.contains(&(series, &variants)) => (Verdict::Ok, release.clone()),
        _ => {
            let with: String = variants.iter().flat_map(|v| [" with ", v]).collect();
            let detail = format!(
                "{release}{with} is untested; the modules are built for it only if its headers \
                 pass their checks"
            );
            (Verdict::Warning, detail)
        }
    };
    Check::new("kernel", verdict, detail)
}

fn rust(kernel: &Kernel, distribution: Distribution) -> Result<String, String> {
    let is_set = |option: &str| is_set(kernel, option);
    if kernel.config.is_none() {
        let advice = distribution.advice(Need::Headers(&kernel.release));
        return Err(format!(
            "the kernel's configuration is not in /boot; {advice}"
        ));
    }
    if let Some(option) = ["64BIT", "BLK_CGROUP"].into_iter().find(|o| !is_set(o)) {
        return Err(format!("the modules need a kernel with CONFIG_{option}"));
    }
    if is_set("RUST") {
        return Ok("set".to_owned());
    }
    let obstacle = if is_set("RANDSTRUCT") {
        "bindgen cannot follow how CONFIG_RANDSTRUCT shuffles structures".to_owned()
    } else if let Some(option) = NEEDS_RUST_FOR_LINUX.into_iter().find(|o| is_set(o)) {
        format!("without it Rust code cannot match CONFIG_{option}")
    } else if !is_set("X86_64") && !is_set("ARM64") {
        "without it only x86-64 and arm64 are supported".to_owned()
    } else {
        return Ok("not set; the modules bring their own Rust support".to_owned());
    };
    Err(format!("not set, and {obstacle}; use another kernel"))
}

fn compiler(kernel: &Kernel, distribution: Distribution, found: &[Tool]) -> Result<String, String> {
    let kernels_own = kernel.option("RUSTC_VERSION_TEXT");
    let usable = || {
        found
            .iter()
            .filter(|t| t.is_at_least(OLDEST_RUSTC) && t.has_library)
    };
    let exact = usable().find(|tool| Some(tool.version.as_str()) == kernels_own);
    match (exact, usable().next(), kernels_own) {
        (Some(tool), ..) | (None, Some(tool), None) => Ok(tool.version.clone()),
        (None, Some(tool), Some(own)) => Ok(format!(
            "{}; '{own}' built the kernel, so the modules bring their own Rust support",
            tool.version
        )),
        (None, None, _) => Err(format!(
            "the modules need {}.{} or newer with its library's source, and this machine has {}; {}",
            OLDEST_RUSTC.0,
            OLDEST_RUSTC.1,
            found.first().map_or("none", |tool| &tool.version),
            distribution.advice(Need::Rust)
        )),
    }
}

fn bindgen(distribution: Distribution, found: &[Tool]) -> Result<String, String> {
    let usable = found.iter().find(|tool| tool.is_at_least(OLDEST_BINDGEN));
    usable.map(|tool| tool.version.clone()).ok_or_else(|| {
        let ((major, minor), advice) = (OLDEST_BINDGEN, distribution.advice(Need::Bindgen));
        format!("the modules need {major}.{minor} or newer; {advice}")
    })
}

fn clang(distribution: Distribution) -> Result<String, String> {
    let found = tools::called("clang").into_iter().next();
    found.map(|tool| tool.version).ok_or_else(|| {
        let advice = distribution.advice(Need::Clang);
        format!("it built this kernel, and is not installed; {advice}")
    })
}

fn sources(kernel: &Kernel, distribution: Distribution, root: &Path) -> Result<String, String> {
    let release = &kernel.release;
    let has = |path: &str| root.join(path).exists();
    let in_headers = |file| has(&format!("lib/modules/{release}/build/{file}"));
    if !in_headers("Module.symvers") {
        let advice = distribution.advice(Need::Headers(release));
        return Err(format!("no headers; {advice}"));
    }
    if in_headers("block/elevator.h") || in_headers("source/block/elevator.h") {
        return Ok("the headers have all that is needed".to_owned());
    }
    let mut parts = release.split(|c: char| !c.is_ascii_digit() && c != '.');
    let version = parts.next().unwrap_or_default();
    let tarball = format!(
        "usr/src/linux-{}.tar.xz",
        version.strip_suffix(".0").unwrap_or(version)
    );
    match distribution.source_comes() {
        _ if has(&tarball) => Ok(format!("the headers, and /{tarball}")),
        Some(how) => Ok(format!("the headers; the build gets the source {how}")),
        None => Err(format!(
            "the headers lack block/elevator.h; save the kernel's source as /{tarball}"
        )),
    }
}

fn modules() -> Result<String, String> {
    let is_present = |name: &&str| module::is_loaded(name) || module::is_installed(name);
    let present: Vec<_> = OUR_SCHEDULERS.into_iter().filter(is_present).collect();
    match present.is_empty() {
        true => Err(
            "not built for this kernel; install the fairio package, or mend the above \
                     and run 'dkms autoinstall'"
                .to_owned(),
        ),
        false => Ok(present.join(", ")),
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::Distribution::{Debian, Fedora, Other};
    use super::*;

    fn kernel(release: &str, options: &[&str]) -> Kernel {
        let options = ["64BIT=y", "BLK_CGROUP=y"].iter().chain(options);
        let config: String = options.flat_map(|o| ["CONFIG_", o, "\n"]).collect();
        Kernel::new(release.to_owned(), Some(&config))
    }

    fn tool(version: &str, has_library: bool) -> Tool {
        Tool {
            version: version.to_owned(),
            has_library,
        }
    }

    #[test]
    fn an_untested_kernel_is_called_so() {
        let verdict = |name, options: &[&str]| series(&kernel(name, options)).verdict;
        for name in ["6.12.117+deb13-amd64", "7.3.4+deb13-amd64", "7.3-rc1"] {
            assert_eq!(verdict(name, &[]), Verdict::Ok);
        }
        for name in ["6.14.0-15-generic", "7.1.0", "7.10.0", "next"] {
            assert!(series(&kernel(name, &[])).detail.contains("is untested"));
        }
        assert_eq!(
            verdict("6.12.9", &["ARM64=y", "PREEMPT_RT=y"]),
            Verdict::Warning
        );
        assert_eq!(verdict("6.8.0-60-generic", &[]), Verdict::Warning);
        assert_eq!(verdict("5.15.0-9-generic", &[]), Verdict::Failure);
    }

    #[test]
    fn hardening_that_cannot_be_matched_is_named() {
        let outcome = |options| rust(&kernel("6.12.9", options), Debian);
        assert!(outcome(&["X86_64=y"]).is_ok());
        assert!(outcome(&["X86_64=y", "CFI_CLANG=y", "RUST=y"]).is_ok());
        let refusal = |options| outcome(options).unwrap_err();
        assert!(refusal(&["X86_64=y", "CFI_CLANG=y"]).contains("CONFIG_CFI_CLANG"));
        assert!(refusal(&["X86_64=y", "RANDSTRUCT=y"]).contains("CONFIG_RANDSTRUCT"));
        assert!(refusal(&["PPC64=y"]).contains("only x86-64 and arm64"));
    }

    #[test]
    fn the_kernels_own_compiler_is_preferred_but_not_needed() {
        let with_rust = kernel("7.3", &["RUSTC_VERSION_TEXT=\"rustc 1.85.1 (abc)\""]);
        let found = [
            tool("rustc 1.99.1 (def)", true),
            tool("rustc 1.85.1 (abc)", true),
        ];
        assert_eq!(
            compiler(&with_rust, Debian, &found).unwrap(),
            "rustc 1.85.1 (abc)"
        );
        let other = compiler(&with_rust, Debian, &found[..1]).unwrap();
        assert!(other.contains("their own Rust support"));
        let useless = [tool("rustc 1.75.0", true), tool("rustc 1.90.0", false)];
        let advice = compiler(&kernel("6.12", &[]), Fedora, &useless).unwrap_err();
        assert!(advice.ends_with("has rustc 1.75.0; run 'dnf install rust rust-src'"));
    }

    #[test]
    fn the_source_is_fetched_where_it_can_be() {
        let root = tempfile::tempdir().unwrap();
        let add = |path| fs::create_dir_all(root.path().join(path)).unwrap();
        let check = |distribution| sources(&kernel("7.3.4-1", &[]), distribution, root.path());
        assert_eq!(
            check(Debian).unwrap_err(),
            "no headers; run 'apt install linux-headers-7.3.4-1'"
        );
        add("lib/modules/7.3.4-1/build/Module.symvers");
        assert!(check(Debian).unwrap().ends_with("with apt"));
        assert!(check(Other)
            .unwrap_err()
            .ends_with("/usr/src/linux-7.3.4.tar.xz"));
        add("usr/src/linux-7.3.4.tar.xz");
        assert!(check(Other).is_ok());
    }
}
