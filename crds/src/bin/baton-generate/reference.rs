//! Renders the API reference, in Markdown, from the CRDs' schemas.

use baton_crds::Reason;
use serde_json::Value;

/// The fields whose types are Kubernetes' own. The reference does not list the fields inside them.
const KUBERNETES_TYPES: [&str; 4] = ["conditions", "nodeAffinity", "resources", "tolerations"];

/// The objects that are large enough to get a section and a table of their own.
const SECTIONS: [&str; 6] = [
    "spec",
    "spec.attachment",
    "spec.dataOff",
    "spec.network",
    "status",
    "status.sessions",
];

/// The prefix of the fields of a prepared handover, most of which repeat those of the serving path.
const HANDOVER_TARGET: &str = "status.sessions[].target.";

const INTRODUCTION: &str = "\
# API reference

Every kind is in `baton.dev/v1alpha1`, is namespaced, and is listed by `kubectl get baton`.
`kubectl explain` shows the same descriptions, as in `kubectl explain ue.spec.attachment`.
[Concepts](concepts.md) explains the words that they use.

";

const REASONS_INTRODUCTION: &str = "
## Condition reasons

A true condition has its own type as its reason. A false condition has one of the reasons below.
A problem that keeps an object from working also makes `Programmed` false, with the same reason.

| reason | condition | meaning |
| --- | --- | --- |
";

/// One field of a kind.
struct Field<'a> {
    /// The field's path from the object's root, such as `spec.links[].cost`.
    path: String,
    name: &'a str,
    schema: &'a Value,
    is_required: bool,
}

impl<'a> Field<'a> {
    /// The fields directly inside this one, or inside each of its items if it is a list.
    fn children(&self) -> Vec<Field<'a>> {
        if KUBERNETES_TYPES.contains(&self.name) {
            return Vec::new();
        }
        match self.schema.get("items") {
            Some(item) => fields(&format!("{}[].", self.path), item),
            None => fields(&format!("{}.", self.path), self.schema),
        }
    }

    /// Whether the fields inside this one are listed in a section of their own.
    fn has_section(&self) -> bool {
        SECTIONS.contains(&self.path.as_str()) && !self.children().is_empty()
    }

    /// Whether this is a field of a handover's target that the serving path has too.
    fn repeats_serving_path(&self) -> bool {
        let name_in_target = self.path.strip_prefix(HANDOVER_TARGET);
        name_in_target.is_some_and(|name| !name.starts_with("forwarding"))
    }

    fn description(&self) -> &'a str {
        text(&self.schema["description"])
    }
}

/// Renders the whole page.
pub fn render(crds: &[Value]) -> String {
    let mut page = String::from(INTRODUCTION);
    for crd in crds {
        let kind = text(&crd["spec"]["names"]["kind"]);
        page += &format!("- [{kind}](#{})\n", kind.to_lowercase());
    }
    page += "- [Condition reasons](#condition-reasons)\n";
    for crd in crds {
        write_kind(&mut page, crd);
    }
    write_reasons(&mut page);
    page
}

/// Writes the chapter on one kind.
fn write_kind(page: &mut String, crd: &Value) {
    let kind = text(&crd["spec"]["names"]["kind"]);
    let schema = &crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"];
    *page += &format!("\n## {kind}\n\n{}\n", text(&schema["description"]));
    for field in fields("", schema) {
        write_section(page, kind, &field);
    }
}

/// Writes a table of the fields inside `object`, and then the sections that some of those have.
fn write_section(page: &mut String, kind: &str, object: &Field) {
    *page += &format!("\n### {kind} `{}`\n\n", object.path);
    *page += &format!("{}\n\n", object.description());
    *page += "| field | type | meaning |\n| --- | --- | --- |\n";
    let children = object.children();
    for field in &children {
        write_rows(page, field);
    }
    for field in &children {
        if field.has_section() {
            write_section(page, kind, field);
        }
    }
}

/// Writes the row of one field, and the rows of the fields inside it.
fn write_rows(page: &mut String, field: &Field) {
    if field.repeats_serving_path() {
        return;
    }
    let mut type_ = type_name(field.schema);
    if field.is_required {
        type_ += ", required";
    }
    let meaning = if field.has_section() {
        "See its own table below."
    } else {
        field.description()
    };
    *page += &format!("| `{}` | {type_} | {meaning} |\n", field.path);
    if !field.has_section() {
        for child in field.children() {
            write_rows(page, &child);
        }
    }
}

/// Writes the chapter on the reasons of conditions.
fn write_reasons(page: &mut String) {
    *page += REASONS_INTRODUCTION;
    let schema = schemars::schema_for!(Reason).to_value();
    let variants = schema["oneOf"]
        .as_array()
        .expect("each reason has a doc comment");
    for variant in variants {
        let reason: Reason = text(&variant["const"])
            .parse()
            .expect("a reason's name parses");
        let meaning = text(&variant["description"]).replace('\n', " ");
        *page += &format!("| `{reason}` | `{}` | {meaning} |\n", reason.condition());
    }
}

/// The fields of an object's schema, each with `prefix` at the start of its path.
fn fields<'a>(prefix: &str, object: &'a Value) -> Vec<Field<'a>> {
    let Some(properties) = object["properties"].as_object() else {
        return Vec::new();
    };
    let required = object["required"].as_array();
    let mut fields = Vec::new();
    for (name, schema) in properties {
        fields.push(Field {
            path: format!("{prefix}{name}"),
            name,
            schema,
            is_required: required.is_some_and(|names| names.iter().any(|listed| listed == name)),
        });
    }
    fields
}

/// A schema's type as the table shows it: an enum by its values, and a list with its bound.
fn type_name(schema: &Value) -> String {
    if let Some(values) = schema["enum"].as_array() {
        let names = values.iter().filter_map(Value::as_str);
        let quoted: Vec<String> = names.map(|name| format!("`{name}`")).collect();
        return quoted.join(" or ");
    }
    match schema.get("items") {
        Some(item) => format!("up to {} × {}", schema["maxItems"], type_name(item)),
        None => text(&schema["type"]).to_owned(),
    }
}

/// The text of a JSON string, or nothing if the value is not a string.
fn text(value: &Value) -> &str {
    value.as_str().unwrap_or_default()
}
