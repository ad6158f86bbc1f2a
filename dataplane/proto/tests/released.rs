//! Checks that the `.proto` files still hold all that has been released.
//!
//! Older gateways and older checkpoints depend on every line of `released.txt`.

use std::collections::BTreeSet;

use protox::{
    Compiler,
    prost_reflect::{FieldDescriptor, Kind},
};

/// One line for each field, enum value and RPC in the `.proto` files, as `released.txt` has them.
fn current_contract() -> BTreeSet<String> {
    let mut compiler = Compiler::new([env!("CARGO_MANIFEST_DIR")]).unwrap();
    let files = ["gateway.proto", "checkpoint.proto", "inspection.proto"];
    let descriptors = compiler.open_files(files).unwrap().descriptor_pool();

    let mut lines = BTreeSet::new();
    for message in descriptors.all_messages() {
        for field in message.fields() {
            let name = format!("{}.{}", message.name(), field.name());
            lines.insert(format!(
                "{name} = {}: {}",
                field.number(),
                type_name(&field)
            ));
        }
    }
    for enumeration in descriptors.all_enums() {
        for value in enumeration.values() {
            let name = format!("{}.{}", enumeration.name(), value.name());
            lines.insert(format!("{name} = {}", value.number()));
        }
    }
    for service in descriptors.services() {
        for method in service.methods() {
            let input = method.input();
            let output = method.output();
            lines.insert(format!(
                "{}({}) {}",
                method.full_name(),
                input.name(),
                output.name()
            ));
        }
    }
    lines
}

/// The name of a field's type, followed by `[]` if the field is repeated.
fn type_name(field: &FieldDescriptor) -> String {
    let mut name = match field.kind() {
        Kind::Message(message) => message.name().to_owned(),
        Kind::Enum(enumeration) => enumeration.name().to_owned(),
        scalar => format!("{scalar:?}"),
    };
    if field.is_list() {
        name += "[]";
    }
    name
}

#[test]
fn fields_are_only_ever_added() {
    let current = current_contract();
    let released: BTreeSet<String> = include_str!("released.txt")
        .lines()
        .map(String::from)
        .collect();

    let lost: Vec<&String> = released.difference(&current).collect();
    assert!(
        lost.is_empty(),
        "these have been changed or removed: {lost:#?}"
    );

    let added: Vec<String> = current.difference(&released).cloned().collect();
    assert!(
        added.is_empty(),
        "add these to released.txt:\n{}\n",
        added.join("\n")
    );
}
