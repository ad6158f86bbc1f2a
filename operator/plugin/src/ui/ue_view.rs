//! Works out what the page shows of UEs: the `Listing` and the `Ue` of `web/view.d.ts`.

use std::net::IpAddr;

use baton_crds::UserEquipment;
use serde_json::{Value, json};

use super::cache::Cache;
use crate::{
    path_text,
    problem::Problem,
    ue::{has_address, has_failed, sessions, state_name},
};

/// The most UEs in the list, so that its size does not grow with the fleet's.
const MAX_LISTED: usize = 100;

/// A UE's place in the list. The fields are compared in this order, and `false` sorts first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct ListOrder<'a> {
    /// The UE's name is not exactly the text that was searched for.
    is_inexact: bool,
    /// The UE has not failed.
    is_healthy: bool,
    /// The name without the digits at its end.
    stem: &'a str,
    /// The name's length, which puts `phone-9` before `phone-10`.
    length: usize,
}

/// The selected UE with its sessions, or null if there is no such UE.
pub fn detail(cache: &Cache, name: &str) -> Value {
    let Some(ue) = cache.ues.objects.get(name) else {
        return Value::Null;
    };
    let mut detail = summary(name, ue);
    detail["sessions"] = json!(sessions(ue));
    detail
}

/// The first UEs that match a search, and how many match in all.
pub fn listing(cache: &Cache, search: &str) -> Value {
    let address = search.parse::<IpAddr>().ok();
    let text = search.to_lowercase();
    let mut found = Vec::new();
    for (name, ue) in &cache.ues.objects {
        let is_match = match address {
            Some(address) => has_address(ue, address),
            None => matches_text(name, ue, &text),
        };
        if is_match {
            found.push((name.as_str(), ue));
        }
    }
    found.sort_by_cached_key(|&(name, ue)| ListOrder {
        is_inexact: name != text,
        is_healthy: !has_failed(ue),
        stem: name.trim_end_matches(|c: char| c.is_ascii_digit()),
        length: name.len(),
    });
    let listed = found.iter().take(MAX_LISTED);
    let ues: Vec<Value> = listed.map(|(name, ue)| summary(name, ue)).collect();
    json!({"total": found.len(), "ues": ues})
}

/// Whether text is part of a UE's name, IMSI or addresses, or is its base station's whole name.
fn matches_text(name: &str, ue: &UserEquipment, text: &str) -> bool {
    if name.contains(text) || ue.spec.imsi.0.contains(text) {
        return true;
    }
    if let Some(attachment) = &ue.spec.attachment
        && attachment.base_station.0 == text
    {
        return true;
    }
    sessions(ue)
        .iter()
        .any(|session| path_text::addresses(&session.serving).contains(text))
}

/// What the list shows of one UE.
fn summary(name: &str, ue: &UserEquipment) -> Value {
    let attachment = ue.spec.attachment.as_ref();
    let first_session = sessions(ue).first();
    let problem = if has_failed(ue) {
        Problem::of_object(ue)
    } else {
        None
    };
    json!({
        "name": name,
        "imsi": ue.spec.imsi,
        "state": state_name(ue),
        "station": attachment.map(|attachment| &attachment.base_station),
        "address": first_session.map(|session| path_text::addresses(&session.serving)),
        "problem": problem.map(|problem| problem.message),
    })
}
