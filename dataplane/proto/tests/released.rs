//! Older gateways and older checkpoints depend on every line of `released.txt`.

use std::collections::BTreeSet;

use protox::{Compiler, prost_reflect::Kind};

fn contract() -> BTreeSet<String> {
    let mut compiler = Compiler::new([env!("CARGO_MANIFEST_DIR")]).unwrap();
    let pool = compiler
        .open_files(["gateway.proto", "checkpoint.proto", "inspection.proto"])
        .unwrap()
        .descriptor_pool();
    let mut lines = BTreeSet::new();
    for message in pool.all_messages() {
        for field in message.fields() {
            let kind = match field.kind() {
                Kind::Message(message) => message.name().to_owned(),
                Kind::Enum(values) => values.name().to_owned(),
                scalar => format!("{scalar:?}"),
            };
            let list = if field.is_list() { "[]" } else { "" };
            lines.insert(format!(
                "{}.{} = {}: {kind}{list}",
                message.name(),
                field.name(),
                field.number()
            ));
        }
    }
    for values in pool.all_enums() {
        lines.extend(
            values
                .values()
                .map(|value| format!("{}.{} = {}", values.name(), value.name(), value.number())),
        );
    }
    for service in pool.services() {
        lines.extend(service.methods().map(|call| {
            format!(
                "{}({}) {}",
                call.full_name(),
                call.input().name(),
                call.output().name()
            )
        }));
    }
    lines
}

#[test]
fn fields_are_only_ever_added() {
    let (now, released) = (
        contract(),
        BTreeSet::from_iter(include_str!("released.txt").lines().map(String::from)),
    );
    let (lost, new) = (
        Vec::from_iter(released.difference(&now)),
        Vec::from_iter(now.difference(&released).cloned()),
    );
    assert!(
        lost.is_empty(),
        "these have been changed or removed: {lost:#?}"
    );
    assert!(
        new.is_empty(),
        "add these to released.txt:\n{}\n",
        new.join("\n")
    );
}
