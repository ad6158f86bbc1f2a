//! The map, in Chromium. Pictures go to `target/runs`.

use baton_crds::UserEquipment;
use baton_e2e::browser::Browser;
use futures::{StreamExt, TryStreamExt};

use super::*;

const MARKUP: &str = "<img src=x onerror=document.title=1>";
const CROWD: u32 = 10_000;

/// Returns its address.
fn serve(lab: &Lab, namespace: &str) -> Result<(Process, String)> {
    let log = lab.apiserver.log(&format!("ui-{namespace}"));
    let server = Process::start(
        lab.apiserver.baton_command(&format!("ui -n {namespace}"))?,
        &log,
    )?;
    let url = eventually(|| {
        Ok(std::fs::read_to_string(&log)?
            .split_once(" at ")
            .context("no address")?
            .1
            .trim()
            .to_owned())
    })?;
    Ok((server, url))
}

#[test]
fn the_map_follows_a_ue_keeps_names_as_text_and_copes_with_a_crowd() -> Result<()> {
    let lab = campus()?;
    let ((server, url), browser) = (serve(&lab, "default")?, Browser::start(&lab.apiserver)?);
    browser.open(&url)?;
    browser.shows("#notice", "Live")?;
    browser.shows("#map .name", "Head office|internet|office|east|west")?;
    browser.shows("#map .station > title", "enb-east|enb-west")?;
    assert_eq!(
        browser.evaluate(
            "[...document.querySelectorAll('#map .link')].filter(it => it.getTotalLength()).length"
        )?,
        2
    );

    browser.click("#ues button[value=phone-1]")?;
    browser.shows("#map .lit > .note.role", "Local|Anchor")?;
    browser.shows("#detail .local span", "enb-east|office-0|engineering")?;
    browser.screenshot("at-home")?;
    lab.hand_over("phone-1", "enb-west")?;
    browser.shows("#detail .hops span", "enb-west|west-0|east-0|internet")?;
    browser.shows("#map .lit > .note.role", "Anchor|Relay")?;
    browser.screenshot("moved")?;

    lab.patch("localnetwork/hq", json!({"spec": {"displayName": MARKUP}}))?;
    browser.shows("#map [data-key='local/hq'] > title", MARKUP)?;
    assert_eq!(
        browser.evaluate("[document.title, document.images.length]")?,
        json!(["Baton", 0])
    );
    assert_eq!(browser.console_errors()?, json!([]));

    let schedule =
        json!({"timeZone": "Mars/Olympus", "windows": [{"from": "09:00", "to": "17:00"}]});
    lab.patch(
        "subnet/finance",
        json!({"spec": {"access": [{"selector": {}, "schedule": schedule}]}}),
    )?;
    browser.shows("#figures .bad dt", "Problems")?;

    let origin = url.split_inclusive('/').take(3).collect::<String>();
    let foreign = format!(
        "performance.getEntriesByType('resource').filter(it => !it.name.startsWith('{origin}')).length"
    );
    assert_eq!(
        (
            browser.evaluate(&foreign)?,
            origin.starts_with("http://127.0.0.1:")
        ),
        (json!(0), true)
    );
    let code = |arguments: &[&str]| {
        run(
            lab.apiserver
                .command("curl")
                .args(["-so", "/dev/null", "-w", "%{http_code}"])
                .args(arguments),
            "",
        )
    };
    assert_eq!(code(&[&format!("{origin}events")])?, "404");
    assert_eq!(code(&["-H", "Host: rebound.example", &url])?, "421");
    assert_eq!(code(&["-X", "POST", &format!("{url}events")])?, "405");
    drop(server);
    browser.shows("#notice", "kubectl baton ui is not answering")?;

    lab.apiserver.kubectl("create namespace crowd")?;
    let api = kube::Api::<UserEquipment>::namespaced(lab.apiserver.client.clone(), "crowd");
    lab.apiserver
        .kubectl("apply -n crowd -f examples/campus.yaml")?;
    let attachment = |number: u32| json!({"baseStation": if number.is_multiple_of(2) { "enb-east" } else { "enb-west" }});
    let create = async |number: u32| {
        let sessions = json!([{"name": "internet", "dataNetwork": "internet"}]);
        let ue = json!({"metadata": {"name": format!("ue-{number}")}, "spec": {"imsi": format!("00102{number:010}"), "sessions": sessions, "attachment": attachment(number)}});
        api.create(&Default::default(), &serde_json::from_value(ue)?)
            .await?;
        anyhow::Ok(())
    };
    lab.apiserver.wait(
        futures::stream::iter(2..CROWD)
            .map(Ok)
            .try_for_each_concurrent(8, create),
    )?;
    let mobility = lab.mobility("crowd");
    let movers = lab.apiserver.runtime.spawn(async move {
        for number in 2..CROWD / 2 {
            mobility
                .edit_attachment(&format!("ue-{number}"), attachment(number + 1))
                .await?;
            tokio::time::sleep(std::time::Duration::from_millis(20)).await;
        }
        anyhow::Ok(())
    });
    let (_server, url) = serve(&lab, "crowd")?;
    browser.open(&url)?;
    browser.shows("#matches", "The first 100 of 10,000 UEs")?;
    assert!(
        browser
            .evaluate("document.querySelectorAll('*').length")?
            .as_u64()
            < Some(1000)
    );
    browser.type_into("#search", "001020000009876")?;
    browser.shows("#ues b", "ue-9876")?;
    browser.click("#ues button")?;
    browser.shows("#detail h2 span", "Connected · IMSI 001020000009876")?;
    lab.apiserver.wait(async {
        Ok(lab
            .mobility("crowd")
            .edit_attachment("ue-9876", attachment(1))
            .await?)
    })?;
    browser.shows("#ues small", "enb-west")?;
    assert!(!movers.is_finished(), "the crowd has stopped moving");
    movers.abort();
    Ok(())
}
