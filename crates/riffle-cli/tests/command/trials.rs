//! A trial on a service does not pass in silence.

use std::fs;
use std::thread::sleep;
use std::time::Duration;

use assert_cmd::prelude::*;
use predicates::str::contains;

use crate::sandbox::Sandbox;

#[test]
fn check_does_not_show_a_cancelled_trial_as_running() {
    let sandbox = Sandbox::new();
    let mut shell = sandbox.command("sh");
    shell.args(["-c", "RIFFLE_OPTIONS= bin/riffle check $$; true"]);
    shell.env("LD_PRELOAD", sandbox.library()).env("RIFFLE_OPTIONS", "on_mistake=report,oops");
    shell.assert().stdout(contains("where a mistake cancels on_mistake=report"));
}

/// It listens on nothing. It is a daemon, as it ignores `USR2` otherwise.
struct Nginx<'a> {
    sandbox: &'a Sandbox,
    masters: Vec<i32>,
}

fn signal(process: i32, signal: i32) {
    // SAFETY: takes no pointers.
    unsafe { libc::kill(process, signal) };
}

fn eventually<T>(mut look: impl FnMut() -> Option<T>) -> Option<T> {
    (0..6000).find_map(|_| {
        sleep(Duration::from_millis(10));
        look()
    })
}

impl<'a> Nginx<'a> {
    fn start(sandbox: &'a Sandbox, recipe: &str) -> Self {
        let directory = sandbox.path("").display().to_string();
        let config = format!("{recipe}\npid pid; error_log errors notice; events {{}}");
        fs::write(sandbox.path("nginx.conf"), config).unwrap();
        let options = format!("on_mistake=report,log={directory}/trial.log");
        let mut command = sandbox.run(&["-o", &options, "/usr/sbin/nginx", "-p", &directory]);
        assert!(command.args(["-c", "nginx.conf", "-e", "errors"]).status().unwrap().success());
        let mut nginx = Self { sandbox, masters: Vec::new() };
        nginx.await_master();
        nginx
    }

    /// Waits until one more master has started its worker.
    fn await_master(&mut self) -> i32 {
        let read = |name| fs::read_to_string(self.sandbox.path(name)).ok();
        let look = || {
            read("errors")?.matches("start worker process ").nth(self.masters.len())?;
            read("pid")?.trim().parse().ok()
        };
        let master = eventually(look).unwrap_or_else(|| panic!("{:?}", read("errors")));
        self.masters.push(master);
        master
    }

    fn upgrade(&mut self) -> i32 {
        signal(self.masters[0], libc::SIGUSR2);
        self.await_master()
    }
}

impl Drop for Nginx<'_> {
    fn drop(&mut self) {
        for &master in &self.masters {
            signal(master, libc::SIGTERM);
            // A zombie has no executable.
            eventually(|| fs::read_link(format!("/proc/{master}/exe")).err());
        }
    }
}

#[test]
#[ignore = "needs nginx"]
fn only_with_the_recipe_does_nginx_stay_in_a_trial_through_a_hot_upgrade() {
    let page = include_str!("../../../../docs/debugging.md");
    let recipe = page.split("\n\n").find(|it| it.starts_with("    env LD_PRELOAD;")).unwrap();
    for (recipe, is_kept) in [("", false), (recipe, true)] {
        let sandbox = Sandbox::new();
        let mut nginx = Nginx::start(&sandbox, recipe);
        let second = nginx.upgrade();
        sandbox.riffle(&["check", &second.to_string()]).assert().code(i32::from(!is_kept));
        let log = fs::read_to_string(sandbox.path("trial.log")).unwrap();
        let starts = log.matches("trial started: /usr/sbin/nginx, process ").count();
        assert_eq!(starts, 1 + usize::from(is_kept), "{log}");
        assert_eq!(log.contains(&format!("process {second},")), is_kept, "{log}");
        sandbox.riffle(&["symbolize", "trial.log"]).assert().success().stdout(log).stderr("");
    }
}
