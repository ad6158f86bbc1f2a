//! The CRDs' schemas and rules, as the API server and `kubectl baton plan` apply them.

use anyhow::{Context, Result, bail};
use baton_e2e::{
    apiserver::{ApiServer, Instance},
    lab::CAMPUS,
};
use serde_json::{Value, json};

use crate::support::setup::manifest;

/// Patches that each break one field of one of the campus's objects, one [`Case`] a line.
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
subnet/finance | {"hosts":[{"address":"192.0.2.140","names":["Led ger"]}]} | spec.hosts[0].names[0] | must be lower-case letters
subnet/finance | {"egress":{"interface":"eth0; drop"}} | spec.egress.interface | must be an interface's name
subnet/finance | {"localNetwork":"hq-"} | spec.localNetwork | letter or digit at each end
subnet/finance | {"localNetwork":".hq"} | spec.localNetwork | letter or digit at each end
subnet/finance | {"localNetwork":"h_q"} | spec.localNetwork | must be lower-case letters
subnet/finance | {"localNetwork":""} | spec.localNetwork | must be lower-case letters
subnet/finance | {"access":[{"ues":["Phone-1"]}]} | spec.access[0].ues[0] | lower-case letters
subnet/finance | {"access":[{"ues":["a"],"schedule":{"timeZone":"UTC","windows":[{"from":"09:00","to":"24:00:00"}]}}]} | windows[0].to | the end of the day
subnet/finance | {"access":[{"ues":["a"],"schedule":{"timeZone":"UTC","windows":[{"from":"09:00:00","to":"09:00"}]}}]} | windows[0] | are the same
subnet/finance | {"access":[{"ues":["a"],"schedule":{"timeZone":"UTC","windows":[{"from":"9:00","to":"17:00"}]}}]} | windows[0].from | 00:00 to 24:00 with two digits
subnet/finance | {"access":[{"ues":["a"],"schedule":{"timeZone":"UTC","windows":[{"from":"09:00","to":"09:00:00"}]}}]} | windows[0] | are the same
subnet/finance | {"access":[{"ues":["a"],"schedule":{"timeZone":"UTC","windows":[{"days":["Monday"],"from":"09:00","to":"17:00"}]}}]} | days[0] | "Mon"
localnetwork/hq | {"access":[{"selector":{}}]} | spec | own cidrs or hosts
ue/phone-1 | {"preferences":[{}]} | spec.preferences[0] | either localNetwork or subnet
datanetwork/internet | {"addressPools":[{"pool":"east","cidr":"2001:db8::/96"}]} | spec.addressPools[0].cidr | /64 or larger
datanetwork/internet | {"dataOff":{"exemptions":[{"name":"a","dscp":[64]}]}} | exemptions[0].dscp[0] | less than
datanetwork/internet | {"dataOff":{"exemptions":[{"name":"a","dataNetwork":"ims"}]}} | spec.dataOff.exemptions | a UE's own
ue/phone-1 | {"sessions":[{"name":"a","dataNetwork":"a","ipv4":"2001:db8::1"}]} | spec.sessions[0].ipv4 | IPv4 address
ue/phone-1 | {"sessions":[{"name":"a","dataNetwork":"a","type":"IPv6","ipv4":"100.64.0.9"}]} | spec.sessions[0] | has no ipv4
ue/phone-1 | {"sessions":[{"name":"a","dataNetwork":"a","maxBitRate":{"uplink":10}}]} | maxBitRate.uplink | bits per second, and should be greater than
ue/phone-1 | {"sessions":[{"name":"a","dataNetwork":"a","maxBitRate":{"uplink":"20M"}}]} | maxBitRate.uplink | bits per second
ue/phone-1 | {"sessions":[{"name":"a","dataNetwork":"a","maxBitRate":"20M"}]} | sessions[0].maxBitRate | uplink and downlink in bits per second
ue/phone-1 | {"sessions":[{"name":"a","dataNetwork":"a","slice":{"sst":1,"sd":"A1"}}]} | slice.sd | six lower-case hexadecimal digits
ue/phone-1 | {"attachment":{"foreignAnchors":[{"session":"a","ipv6":"2001:db8::/48"}]}} | foreignAnchors[0].ipv6 | /64
gatewaypool/east | {"network":{"sourceCidrs":["198.18.0.1"]}} | spec.network.sourceCidrs[0] | IP prefix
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

/// A line of [`CASES`], whose columns are these fields.
#[derive(Debug)]
struct Case {
    /// The object's kind and name, as kubectl takes them.
    object: &'static str,
    /// A JSON merge patch for the object's spec.
    patch: &'static str,
    /// The end of the path of the field that the error must name.
    field: &'static str,
    /// A part of what the error must say.
    message: &'static str,
}

impl Case {
    fn parse(line: &'static str) -> Result<Self> {
        let columns: Vec<_> = line.split(" | ").collect();
        let [object, patch, field, message] = columns[..] else {
            bail!("this case does not have four columns: {line}");
        };
        Ok(Self {
            object,
            patch,
            field,
            message,
        })
    }

    /// Asserts that an error names the case's field and gives its message, and that no rule has
    /// failed to run.
    #[track_caller]
    fn assert_explained_by(&self, error: &str) {
        let names_field = error.contains(&format!("{}:", self.field));
        assert!(
            names_field && error.contains(self.message),
            "{self:?}\n{error}"
        );
        assert!(!error.contains("evaluat"), "{self:?}\n{error}");
    }
}

#[test]
fn a_malformed_field_is_refused_by_name() -> Result<()> {
    let apiserver = ApiServer::start(Instance::for_test(), &[])?;
    apiserver.install_crds()?;
    apiserver.kubectl("apply -f examples/campus.yaml")?;
    let campus = serde_saphyr::from_multiple::<Value>(CAMPUS)?;
    for line in CASES.trim().lines() {
        let case = Case::parse(line)?;
        let error = patch_raw_spec(&apiserver, case.object, case.patch).expect_err(line);
        case.assert_explained_by(&error.to_string());
        case.assert_explained_by(&plan_error(&apiserver, &campus, &case)?);
    }

    // The largest TEID is allowed.
    patch_raw_spec(
        &apiserver,
        "ue/phone-1",
        r#"{"attachment":{"tunnels":[{"session":"a","baseStation":"a","teid":4294967295}]}}"#,
    )?;

    // So are the shortest name, a name with every kind of character, and the lowest bit rate.
    patch_raw_spec(
        &apiserver,
        "ue/phone-1",
        r#"{"sessions":[{"name":"a","dataNetwork":"0.-z","maxBitRate":{"uplink":8000}}]}"#,
    )?;
    let listed = r#"{"access":[{"ues":["a","0.-z"]}]}"#;
    patch_raw_spec(&apiserver, "subnet/finance", listed)?;

    // A pool's name is checked too.
    let dotted_name = manifest("GatewayPool", "a.b", json!({}));
    let error = apiserver
        .kubectl_with("apply -f -", &dotted_name)
        .unwrap_err();
    assert!(error.to_string().contains("no dots"), "{error}");

    // The fields' descriptions reach kubectl.
    let explanation = apiserver.kubectl("explain ue.spec.attachment.target")?;
    assert!(explanation.contains("prepare a handover"));
    Ok(())
}

/// Sends the API server a JSON merge patch for an object's spec, exactly as it is written.
fn patch_raw_spec(apiserver: &ApiServer, object: &str, spec: &str) -> Result<String> {
    apiserver.kubectl_with(
        &format!("patch {object} --type=merge --patch-file=/dev/stdin"),
        &format!(r#"{{"spec":{spec}}}"#),
    )
}

/// Has `kubectl baton plan` refuse the case's patched object, and returns what it printed.
fn plan_error(apiserver: &ApiServer, campus: &[Value], case: &Case) -> Result<String> {
    let (_, name) = case.object.split_once('/').context("no name")?;
    let mut object = campus
        .iter()
        .find(|object| object["metadata"]["name"] == name)
        .with_context(|| format!("{name} is not in the campus"))?
        .clone();
    json_patch::merge(&mut object["spec"], &case.patch.parse()?);
    let file = apiserver.scratch.path().join("manifest.json");
    std::fs::write(&file, object.to_string())?;

    let plan = apiserver.baton(&format!("plan -f {}", file.display()))?;
    plan.assert_prints(1, &[]);
    Ok(plan.stdout)
}
