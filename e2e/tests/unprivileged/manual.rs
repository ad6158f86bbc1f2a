//! Checks the manual's links and images, its list of reasons, and the names in its code walk.

use std::{
    fs,
    path::{Path, PathBuf},
};

use anyhow::{Context, Result, ensure};
use baton_crds::Reason;
use baton_e2e::source;
use serde_json::json;

/// The text that comes before a link's target, and the character that ends the target.
struct LinkSyntax {
    start: &'static str,
    end: char,
}

/// Markdown's links and images, and the attributes with which HTML in a page refers to files.
const LINK_SYNTAXES: [LinkSyntax; 4] = [
    LinkSyntax {
        start: "](",
        end: ')',
    },
    LinkSyntax {
        start: " href=\"",
        end: '"',
    },
    LinkSyntax {
        start: " src=\"",
        end: '"',
    },
    LinkSyntax {
        start: " srcset=\"",
        end: '"',
    },
];

/// Lists the Markdown files in a folder and below it.
fn markdown_files(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut files = Vec::new();
    for entry in fs::read_dir(folder)? {
        let path = entry?.path();
        if path.is_dir() {
            files.extend(markdown_files(&path)?);
        } else if path.extension().is_some_and(|extension| extension == "md") {
            files.push(path);
        }
    }
    Ok(files)
}

/// The targets of a page's links and images, except those on other sites.
fn local_links(text: &str) -> Vec<&str> {
    let mut links = Vec::new();
    for syntax in LINK_SYNTAXES {
        for rest in text.split(syntax.start).skip(1) {
            if let Some((link, _)) = rest.split_once(syntax.end)
                && !link.contains("://")
            {
                links.push(link);
            }
        }
    }
    links
}

/// The fragment that links to a heading, as GitHub derives it from the heading's line.
fn heading_fragment(line: &str) -> String {
    let title = line.trim_start_matches('#').trim().to_lowercase();
    title
        .replace(' ', "-")
        .replace(|c: char| c != '-' && !c.is_alphanumeric(), "")
}

/// Checks that a link on a page leads to a file, and to a heading there if it has a fragment.
fn check_link(page: &Path, link: &str) -> Result<()> {
    let (file, fragment) = link.split_once('#').unwrap_or((link, ""));
    let target = if file.is_empty() {
        page.to_owned()
    } else {
        page.with_file_name(file)
    };
    ensure!(target.exists(), "there is no such file");
    if target.extension().is_some_and(|ending| ending == "svg") {
        let is_svg = fs::read_to_string(&target)?.contains("</svg>");
        ensure!(is_svg, "the file holds no SVG image");
    }
    if !fragment.is_empty() {
        let text = fs::read_to_string(&target)?;
        let mut headings = text.lines().filter(|line| line.starts_with('#'));
        let has_heading = headings.any(|line| heading_fragment(line) == fragment);
        ensure!(has_heading, "there is no such heading");
    }
    Ok(())
}

/// Describes each link and image of a page that leads nowhere.
fn broken_links(page: &Path) -> Result<Vec<String>> {
    let text = fs::read_to_string(page)?;
    let mut broken = Vec::new();
    for link in local_links(&text) {
        if let Err(error) = check_link(page, link) {
            broken.push(format!("{link} in {}: {error}", page.display()));
        }
    }
    Ok(broken)
}

#[test]
fn every_link_and_image_leads_somewhere() -> Result<()> {
    let mut broken = broken_links(&source("README.md"))?;
    for page in markdown_files(&source("docs"))? {
        broken.extend(broken_links(&page)?);
    }
    assert!(broken.is_empty(), "\n{}\n", broken.join("\n"));
    Ok(())
}

#[test]
fn a_broken_link_or_image_is_found() -> Result<()> {
    let folder = tempfile::tempdir()?;
    fs::write(folder.path().join("good.svg"), "<svg></svg>")?;
    fs::write(folder.path().join("empty.svg"), "")?;
    let page = folder.path().join("page.md");

    for (markup, broken_count) in [
        ("[a](#the-title)", 0),
        ("![a](good.svg)", 0),
        ("<img src=\"good.svg\">", 0),
        ("[a](missing.md)", 1),
        ("[a](page.md#another-title)", 1),
        ("![a](missing.svg)", 1),
        ("![a](empty.svg)", 1),
        ("<img src=\"missing.png\">", 1),
        ("<source srcset=\"missing.svg\">", 1),
    ] {
        fs::write(&page, format!("# The title\n\n{markup}\n"))?;
        assert_eq!(broken_links(&page)?.len(), broken_count, "{markup}");
    }
    Ok(())
}

#[test]
fn troubleshooting_covers_every_condition_reason() -> Result<()> {
    let page = fs::read_to_string(source("docs/troubleshooting.md"))?;
    let schema = json!(schemars::schema_for!(Reason));
    for reason in schema["oneOf"].as_array().context("no reasons")? {
        let name = reason["const"].as_str().context("no name")?;
        assert!(page.contains(&format!("`{name}`")), "{name}");
    }
    Ok(())
}

/// The walk links to code as ``[`Type::function`](file)``.
#[test]
fn every_item_that_the_code_walk_names_is_in_the_file_that_it_links_to() -> Result<()> {
    let page = source("docs/code-walk.md");
    let text = fs::read_to_string(&page)?;
    let links: Vec<&str> = text.split("[`").skip(1).collect();
    assert!(
        links.len() > 20,
        "the walk names only {} items",
        links.len()
    );
    for link in links {
        let (item, rest) = link.split_once("`](").context("a link has no target")?;
        let (file, _) = rest.split_once(')').context("a link has no end")?;
        let name = item.rsplit("::").next().unwrap_or(item);
        let code = fs::read_to_string(page.with_file_name(file))?;
        let words: Vec<&str> = code
            .split(|c: char| !c.is_alphanumeric() && c != '_')
            .collect();
        let is_defined = words
            .windows(2)
            .any(|pair| ["fn", "struct", "enum"].contains(&pair[0]) && pair[1] == name);
        assert!(is_defined, "{file} does not define {item}");
    }
    Ok(())
}
