//! Tests the map of `kubectl baton ui` in Chromium. Screenshots go to `target/runs`.

use std::{fs, time::Duration};

use anyhow::{Context, Result};
use baton_crds::UserEquipment;
use baton_e2e::{browser::Browser, eventually, lab::Lab, process::Process};
use futures::{TryStreamExt, stream};
use kube::{Api, api::PostParams};
use serde_json::{Value, json};

use crate::support::{campus, http_status};

/// A display name that would change the page's title if it were taken for HTML.
const MARKUP: &str = "<img src=x onerror=document.title=1>";
/// The namespace with many UEs.
const CROWD_NAMESPACE: &str = "crowd";
/// How many UEs that namespace has, including the campus's.
const CROWD_SIZE: u32 = 10_000;
/// How many UEs the campus has.
const CAMPUS_UES: u32 = 2;
/// How many UEs are created at once.
const CONCURRENT_CREATES: usize = 8;

/// A running `kubectl baton ui`, which stops when it is dropped.
struct MapServer {
    _process: Process,
    /// The address that it has printed.
    url: String,
}

impl MapServer {
    fn start(lab: &Lab, namespace: &str) -> Result<Self> {
        let log = lab.apiserver.log(&format!("ui-{namespace}"));
        let command = lab.apiserver.baton_command(&format!("ui -n {namespace}"))?;
        let process = Process::start(command, &log)?;
        let url = eventually(|| {
            let output = fs::read_to_string(&log)?;
            let (_, url) = output.split_once(" at ").context("no address")?;
            Ok(url.trim().to_owned())
        })?;
        Ok(Self {
            _process: process,
            url,
        })
    }
}

#[test]
fn the_map_follows_a_ue_keeps_names_as_text_and_copes_with_a_crowd() -> Result<()> {
    let lab = campus()?;
    let server = MapServer::start(&lab, "default")?;
    let browser = Browser::start(&lab.apiserver)?;
    browser.open(&server.url)?;

    check_topology(&browser)?;
    check_handover(&lab, &browser)?;
    check_names_stay_text(&lab, &browser)?;
    check_problem_is_counted(&lab, &browser)?;
    check_isolation(&lab, &browser, &server.url)?;
    drop(server);
    browser.shows("#notice", "kubectl baton ui is not answering")?;

    check_crowd(&lab, &browser)
}

/// Checks that the map shows the campus's networks, pools, base stations and links.
fn check_topology(browser: &Browser) -> Result<()> {
    browser.shows("#notice", "Live")?;
    browser.shows("#map .name", "Head office|internet|office|east|west")?;
    browser.shows("#map .station > title", "enb-east|enb-west")?;
    let visible_links = browser.evaluate(
        "[...document.querySelectorAll('#map .link')].filter(it => it.getTotalLength()).length",
    )?;
    assert_eq!(visible_links, 2);
    Ok(())
}

/// Checks that the map shows the selected UE's path before and after a handover.
fn check_handover(lab: &Lab, browser: &Browser) -> Result<()> {
    browser.click("#ues button[value=phone-1]")?;
    browser.shows("#map .lit > .note.role", "Local|Anchor")?;
    browser.shows("#detail .local span", "enb-east|office-0|engineering")?;
    browser.screenshot("at-home")?;
    lab.hand_over("phone-1", "enb-west")?;
    browser.shows("#detail .hops span", "enb-west|west-0|east-0|internet")?;
    browser.shows("#map .lit > .note.role", "Anchor|Relay")?;
    browser.screenshot("moved")
}

/// Checks that markup in an object's name is shown and not run.
fn check_names_stay_text(lab: &Lab, browser: &Browser) -> Result<()> {
    lab.patch("localnetwork/hq", json!({"spec": {"displayName": MARKUP}}))?;
    browser.shows("#map [data-key='local/hq'] > title", MARKUP)?;
    assert_eq!(browser.evaluate("document.title")?, "Baton");
    assert_eq!(browser.evaluate("document.images.length")?, 0);
    assert_eq!(browser.console_errors()?, json!([]));
    Ok(())
}

/// Checks that a subnet's problem shows in the figures.
fn check_problem_is_counted(lab: &Lab, browser: &Browser) -> Result<()> {
    let windows = json!([{"from": "09:00", "to": "17:00"}]);
    let schedule = json!({"timeZone": "Mars/Olympus", "windows": windows});
    let access = json!([{"selector": {}, "schedule": schedule}]);
    lab.patch("subnet/finance", json!({"spec": {"access": access}}))?;
    browser.shows("#figures .bad dt", "Problems")
}

/// Checks that the page loads nothing from elsewhere, and that the server refuses a request without
/// the secret, for another host, or that is no GET.
fn check_isolation(lab: &Lab, browser: &Browser, url: &str) -> Result<()> {
    let origin: String = url.split_inclusive('/').take(3).collect();
    assert!(origin.starts_with("http://127.0.0.1:"), "{origin}");
    let foreign_resources = browser.evaluate(&format!(
        "performance.getEntriesByType('resource')\
         .filter(it => !it.name.startsWith('{origin}')).length"
    ))?;
    assert_eq!(foreign_resources, 0);

    let without_secret = http_status(lab, &[&format!("{origin}events")])?;
    assert_eq!(without_secret, "404");
    let for_another_host = http_status(lab, &["-H", "Host: rebound.example", url])?;
    assert_eq!(for_another_host, "421");
    let post = http_status(lab, &["-X", "POST", &format!("{url}events")])?;
    assert_eq!(post, "405");
    Ok(())
}

/// Checks that the page stays small and current with very many UEs, while some of them move.
fn check_crowd(lab: &Lab, browser: &Browser) -> Result<()> {
    create_crowd(lab)?;
    let mobility = lab.mobility(CROWD_NAMESPACE);
    let moves = lab.apiserver.runtime.spawn(async move {
        for number in CAMPUS_UES..CROWD_SIZE / 2 {
            let name = format!("ue-{number}");
            let other_station = attachment(number + 1);
            mobility.edit_attachment(&name, other_station).await?;
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        anyhow::Ok(())
    });

    let server = MapServer::start(lab, CROWD_NAMESPACE)?;
    browser.open(&server.url)?;
    browser.shows("#matches", "The first 100 of 10,000 UEs")?;
    let elements = browser.evaluate("document.querySelectorAll('*').length")?;
    assert!(elements.as_u64().context("no number")? < 1000);

    browser.type_into("#search", "001020000009876")?;
    browser.shows("#ues b", "ue-9876")?;
    browser.click("#ues button")?;
    browser.shows("#detail h2 span", "Connected · IMSI 001020000009876")?;
    lab.apiserver.wait(async {
        let mobility = lab.mobility(CROWD_NAMESPACE);
        let west = json!({"baseStation": "enb-west"});
        Ok(mobility.edit_attachment("ue-9876", west).await?)
    })?;
    browser.shows("#ues small", "enb-west")?;

    assert!(!moves.is_finished(), "the crowd has stopped moving");
    moves.abort();
    Ok(())
}

/// Makes a namespace with the campus's objects and the crowd. No operator serves it.
fn create_crowd(lab: &Lab) -> Result<()> {
    let apiserver = &lab.apiserver;
    apiserver.kubectl(&format!("create namespace {CROWD_NAMESPACE}"))?;
    apiserver.kubectl(&format!(
        "apply -n {CROWD_NAMESPACE} -f examples/campus.yaml"
    ))?;
    let api = Api::namespaced(apiserver.client.clone(), CROWD_NAMESPACE);
    let numbers = stream::iter((CAMPUS_UES..CROWD_SIZE).map(Ok));
    apiserver
        .wait(numbers.try_for_each_concurrent(CONCURRENT_CREATES, |number| create_ue(&api, number)))
}

/// Creates the UE of the crowd that has this number.
async fn create_ue(api: &Api<UserEquipment>, number: u32) -> Result<()> {
    let ue = serde_json::from_value(json!({
        "metadata": {"name": format!("ue-{number}")},
        "spec": {
            "imsi": format!("00102{number:010}"),
            "sessions": [{"name": "internet", "dataNetwork": "internet"}],
            "attachment": attachment(number),
        },
    }))?;
    api.create(&PostParams::default(), &ue).await?;
    Ok(())
}

/// An attachment in the east for an even number, and in the west for an odd one.
fn attachment(number: u32) -> Value {
    if number.is_multiple_of(2) {
        json!({"baseStation": "enb-east"})
    } else {
        json!({"baseStation": "enb-west"})
    }
}
