//! Each case breaks one field of a valid object, and expects the API server, and `kubectl baton plan`, to name it.

use baton_e2e::apiserver::{ApiServer, Instance};

use super::*;

/// Object, patch, field, message.
const CASES: &str = r#"
basestation/enb-east | {"address":"198.18.0.300"} | spec.address | IP address
basestation/enb-east | {"address":"198.18.0.011"} | spec.address | IP address
basestation/enb-east | {"address":"0.0.0.0"} | spec.address | IP address
basestation/enb-east | {"address":"224.0.0.1"} | spec.address | IP address
basestation/enb-east | {"address":"ff02::1"} | spec.address | IP address
basestation/enb-east | {"address":null} | spec | either address or host
basestation/enb-east | {"host":"enb.example.net"} | spec | either address or host
basestation/enb-east | {"trackingArea":-1} | spec.trackingArea | greater than
basestation/enb-east | {"system":"3G"} | spec.system | "EPS", "5GS"
datanetwork/internet | {"addressPools":[{"pool":"east","cidr":"100.64.0.0"}]} | spec.addressPools[0].cidr | IP prefix
datanetwork/internet | {"addressPools":[{"pool":"east","cidr":"100.64.0.0/33"}]} | spec.addressPools[0].cidr | IP prefix
datanetwork/internet | {"addressPools":[{"pool":"east","cidr":"100.64.0.1/16"}]} | spec.addressPools[0].cidr | host bits
datanetwork/internet | {"addressPools":[{"pool":"east","cidr":"0.0.0.0/0"}]} | spec.addressPools[0].cidr | /8 or smaller
datanetwork/internet | {"dnsServers":["resolver"]} | spec.dnsServers[0] | IP address
datanetwork/internet | {"continuity":"SplitUplink"} | spec | needs routed egress
subnet/finance | {"cidrs":["192.0.2.128/25 "]} | spec.cidrs[0] | IP prefix
subnet/finance | {"cidrs":[]} | spec.cidrs | at least 1
subnet/finance | {"access":[{}]} | spec.access[0] | say who is admitted
subnet/finance | {"access":[{"selector":{"matchExpressions":[{"key":"a","operator":"In"}]}}]} | matchExpressions[0] | need values
subnet/finance | {"cidrs":null} | spec | list cidrs or hosts
subnet/finance | {"hosts":[{"address":"192.0.2.140","names":["Led ger"]}]} | spec.hosts[0].names[0] | should match
subnet/finance | {"egress":{"interface":"eth0; drop"}} | spec.egress.interface | should match
subnet/finance | {"access":[{"ues":["a"],"schedule":{"timeZone":"UTC","windows":[{"from":"9:00","to":"17:00"}]}}]} | windows[0].from | 00:00 to 24:00
subnet/finance | {"access":[{"ues":["a"],"schedule":{"timeZone":"UTC","windows":[{"from":"09:00","to":"09:00:00"}]}}]} | windows[0] | are the same
subnet/finance | {"access":[{"ues":["a"],"schedule":{"timeZone":"UTC","windows":[{"days":["Monday"],"from":"09:00","to":"17:00"}]}}]} | days[0] | "Mon"
localnetwork/hq | {"access":[{"selector":{}}]} | spec | own cidrs or hosts
ue/phone-1 | {"preferences":[{}]} | spec.preferences[0] | either localNetwork or subnet
datanetwork/internet | {"addressPools":[{"pool":"east","cidr":"2001:db8::/96"}]} | spec.addressPools[0].cidr | /64 or larger
datanetwork/internet | {"dataOff":{"exemptions":[{"name":"a","dscp":[64]}]}} | exemptions[0].dscp[0] | less than
datanetwork/internet | {"dataOff":{"exemptions":[{"name":"a","dataNetwork":"ims"}]}} | spec.dataOff.exemptions | a UE's own
ue/phone-1 | {"sessions":[{"name":"a","dataNetwork":"a","ipv4":"2001:db8::1"}]} | spec.sessions[0].ipv4 | IPv4 address
ue/phone-1 | {"sessions":[{"name":"a","dataNetwork":"a","type":"IPv6","ipv4":"100.64.0.9"}]} | spec.sessions[0] | has no ipv4
ue/phone-1 | {"sessions":[{"name":"a","dataNetwork":"a","maxBitRate":{"uplink":10}}]} | maxBitRate.uplink | greater than
ue/phone-1 | {"attachment":{"foreignAnchors":[{"session":"a","ipv6":"2001:db8::/48"}]}} | foreignAnchors[0].ipv6 | /64
gatewaypool/east | {"replicas":-1} | spec.replicas | greater than
gatewaypool/east | {"links":[{"pool":"west","cost":0}]} | spec.links[0].cost | greater than
gatewaypool/east | {"network":{"mode":"External"},"placement":{}} | spec | has no pods
gatewaypool/east | {"network":{"mode":"Host","attachments":[{"name":"n3","interface":"n3"}]}} | spec.network | need mode Pod
ue/phone-1 | {"imsi":"00101-0001"} | spec.imsi | 6 to 15 digits
ue/phone-1 | {"imsi":"0010100000000011"} | spec.imsi | 6 to 15 digits
ue/phone-1 | {"imsi":1010000000001} | spec.imsi | string
ue/phone-1 | {"sessions":[{"name":"a","dataNetwork":"a","ipv4":"100.64.0"}]} | spec.sessions[0].ipv4 | IP address
ue/phone-1 | {"sessions":[{"name":"a","dataNetwork":"a"},{"name":"a","dataNetwork":"b"}]} | spec.sessions[1] | Duplicate
ue/phone-1 | {"attachment":{"tunnels":[{"session":"a","baseStation":"a","teid":0}]}} | tunnels[0].teid | greater than
ue/phone-1 | {"attachment":{"tunnels":[{"session":"a","baseStation":"a","teid":4294967296}]}} | tunnels[0].teid | less than
ue/phone-1 | {"attachment":{"tunnels":[{"session":"a","baseStation":"a","teid":"0x1"}]}} | tunnels[0].teid | integer
ue/phone-1 | {"attachment":{"state":"Idle","target":"enb-west"}} | spec.attachment | only a Connected UE
ue/phone-1 | {"attachment":{"resumeId":"xyz"}} | spec.attachment.resumeId | hexadecimal
"#;

#[test]
fn a_malformed_field_is_refused_by_name() -> Result<()> {
    let apiserver = ApiServer::start(Instance::for_test(), &[])?;
    apiserver.install_crds()?;
    apiserver.kubectl("apply -f examples/campus.yaml")?;
    let patch = |object: &str, spec: &str| {
        apiserver.kubectl_with(
            &format!("patch {object} --type=merge --patch-file=/dev/stdin"),
            &format!(r#"{{"spec":{spec}}}"#),
        )
    };
    let originals = serde_saphyr::from_multiple::<serde_json::Value>(baton_e2e::lab::CAMPUS)?;
    let manifest = apiserver.scratch.path().join("manifest.json");
    for case in CASES.trim().lines() {
        let [object, spec, field, message] = Vec::from_iter(case.split(" | "))[..] else {
            panic!("{case}")
        };
        let error = patch(object, spec).expect_err(case).to_string();
        let name = object.split('/').nth(1);
        let mut edited = originals
            .iter()
            .find(|original| original["metadata"]["name"].as_str() == name)
            .context(case)?
            .clone();
        json_patch::merge(&mut edited["spec"], &spec.parse()?);
        std::fs::write(&manifest, edited.to_string())?;
        let plan = apiserver
            .baton(&format!("plan -f {}", manifest.display()))?
            .assert_prints(1, &[])
            .output
            .clone();
        for error in [error, plan] {
            assert!(
                error.contains(&format!("{field}:")) && error.contains(message),
                "{case}\n{error}"
            );
        }
    }
    patch(
        "ue/phone-1",
        r#"{"attachment":{"tunnels":[{"session":"a","baseStation":"a","teid":4294967295}]}}"#,
    )?;
    let error = apiserver
        .kubectl_with("apply -f -", &object("GatewayPool", "a.b", json!({})))
        .unwrap_err();
    assert!(error.to_string().contains("no dots"), "{error}");
    assert!(
        apiserver
            .kubectl("explain ue.spec.attachment.target")?
            .contains("prepare a handover")
    );
    Ok(())
}
