//! Passwords, the cluster secret and TLS.

use slotwise_tests::Program::{Redis, Slotwise};
use slotwise_tests::cluster::Cluster;
use slotwise_tests::{Certificates, Server};
use tempfile::TempDir;

use crate::data::{assert_same, contents, fill, run};
use crate::tool::{Tool, text, url};

#[test]
fn a_password_comes_from_the_url_or_the_environment_and_is_never_shown() {
    let (source, target) = (Server::start(Redis, "--requirepass hunter@2"), Server::node("--requirepass hunter3"));
    let mut client = source.connect();
    ["AUTH hunter@2", "SET a 1", "ACL SETUSER saver on >hunter4 +psync +replconf +info"]
        .iter()
        .for_each(|line| client.ok(line));
    let renamed = Server::start(Redis, "--rename-command AUTH other");
    let folder = TempDir::new().unwrap();
    let (path, with) = (text(folder.path()), |login: &str| format!("redis://{login}@{}", source.address()));

    let failures: [(&[&str], &str); 8] = [
        (&["backup", &url(&source), path], "NOAUTH Authentication required; --help"),
        (&["backup", &with(":hunter1"), path], "WRONGPASS"),
        (&["backup", &format!("redis://:hunter1@{}", renamed.address()), path], "unknown command"),
        (&["backup", &with(":hunter%1"), path], "starts no escape"),
        (&["backup", &(with(":hunter1") + "/3"), path], "all databases are copied"),
        (&["backup", path, &with(":hunter1")], "does not start with redis://"),
        (&["backup", &url(&source), &with(":hunter1")], "a URL stands where a path belongs"),
        (&["backup", &url(&source), path, &with(":hunter1")], "too many arguments"),
    ];
    for (arguments, complaint) in failures {
        let mut tool = Tool::start(arguments);
        tool.fails_saying(complaint);
        assert!(!tool.said().contains("hunter"));
    }

    let environment = [("SLOTWISE_PASSWORD", "hunter3"), ("SLOTWISE_SOURCE_PASSWORD", "hunter@2")];
    let successes: [&[&str]; 4] = [
        &["backup", &with("saver:hunter4"), path, "-ojson"],
        &["backup", &with(":hunter%402"), "other"],
        &["restore", path, &url(&target)],
        &["import", &url(&source), "--to", &url(&target), "--replace", "--until-idle", "0"],
    ];
    for arguments in successes {
        let mut tool = Tool::start_with(arguments, &environment);
        assert!(!(tool.succeeds() + &tool.said()).contains("hunter"));
    }
    let mut client = target.connect();
    assert_eq!(["AUTH hunter3", "GET a"].map(|line| client.ask(line)), ["OK", "1"]);
}

#[test]
fn nodes_with_a_cluster_secret_give_their_writes_only_for_that_secret() {
    let source = Cluster::of(&[Slotwise; 2], 1, "--cluster-secret right");
    let backup = |secret| {
        Tool::start_with(["backup", &url(&source[0]), "saved", "-ojson"], &[("SLOTWISE_CLUSTER_SECRET", secret)])
    };
    backup("").succeeds();
    let target = Cluster::of(&[Slotwise], 1, "");
    Tool::start(["import", &url(&source[0]), "--to", &url(&target[0])]).fails_saying("set SLOTWISE_CLUSTER_SECRET");
    backup("wrong").fails_saying("refused the cluster secret");
    assert_eq!(backup("right next").json()["parts"][0]["fromReplica"], true);
}

#[test]
fn tls_checks_the_authority_and_the_name() {
    let (certificates, strangers) = (Certificates::default(), Certificates::default());
    let start = || Server::start_with_tls(Slotwise, &certificates, "--cluster-enabled yes");
    let (source, target) = (Cluster::form(vec![start(), start()], 2), Cluster::form(vec![start(), start()], 2));
    source.fill(50);
    let folder = TempDir::new().unwrap();
    let [from, to] = [&source, &target].map(|cluster| format!("rediss://{}", cluster[0].address()));
    let run = |arguments: &[&str], trusted: &Certificates| {
        let files = [trusted.path("ca.crt"), certificates.path("tls.crt"), certificates.path("tls.key")];
        Tool::start(
            [arguments, &["--cacert", text(&files[0]), "--cert", text(&files[1]), "--key", text(&files[2])]].concat(),
        )
    };
    let path = text(folder.path());
    run(&["backup", &from, path], &strangers).fails_saying("invalid peer certificate");
    run(&["backup", &from, path, "--tls-name", "other.example"], &certificates).fails_saying("not valid for name");
    run(&["backup", &url(&source[0]), path], &certificates).fails_saying("does not start with rediss://");
    run(&["backup", &from, path], &certificates).succeeds();
    run(&["restore", path, &to, "--tls-name", "localhost"], &certificates).succeeds();
    target.assert_filled(50);
}

#[test]
fn the_rights_that_the_manual_lists_are_enough() {
    let start = || Cluster::of(&[Slotwise; 2], 2, "--cluster-secret ours");
    let (source, target) = (start(), start());
    let grant = |cluster: &Cluster, user: &str, rights: &str, page: &str| {
        assert!(page.replace("\\|", "|").contains(&format!("`{rights}`")), "the manual does not list {rights}");
        cluster.iter().for_each(|node| node.connect().ok(&format!("ACL SETUSER {user} on >word {rights}")));
        format!("redis://{user}:word@{}", cluster[0].address())
    };
    let (backup, moving) = (include_str!("../../../docs/backup.md"), include_str!("../../../docs/moving.md"));
    let saver = grant(&source, "saver", "+psync +replconf +info +cluster|nodes", backup);
    let reader = grant(
        &source,
        "reader",
        "%R~* +psync +replconf +info +cluster|nodes +select +multi +exec +dump +pexpiretime +pttl",
        moving,
    );
    let writer = grant(
        &target,
        "writer",
        "~* +@write +@connection +function +info +cluster|nodes +scan +dbsize +time +config|get",
        backup,
    );
    let (folder, environment) = (TempDir::new().unwrap(), [("SLOTWISE_CLUSTER_SECRET", "ours")]);
    fill(&mut source.client(), true);
    Tool::start_with(["backup", &saver, text(folder.path())], &environment).succeeds();
    Tool::start(["restore", text(folder.path()), &writer]).succeeds();

    let mut tool = Tool::start_with(["import", &reader, "--to", &writer, "--replace", "-ojson"], &environment);
    tool.await_saying("following: ");
    source[1].connect().ok("FLUSHALL");
    ["RPUSH {b}list 2 1", "SORT {b}list STORE {b}sorted"].iter().for_each(|line| run(&mut source.client(), line));
    tool.cut_over();
    assert_same(&contents(&target), &contents(&source));
}
