//! Checks that the manual's links, its table of contents and the source's mentions of it all lead
//! somewhere. Links to other sites are not followed.

use std::path::{Path, PathBuf};

use pulldown_cmark::{Event, Options, Parser, Tag, TagEnd};

/// Folders that builds and runs leave in a checkout.
const GENERATED_FOLDERS: [&str; 6] = [".git", "target", "runs", "dist", "build", ".venv"];

/// The source files that may mention a page. Scripts have no extension.
const SOURCE_EXTENSIONS: [&str; 9] =
    ["", "rs", "proto", "py", "js", "html", "toml", "yaml", "conf"];

fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap().to_owned()
}

fn extension(file: &Path) -> &str {
    file.extension().and_then(|extension| extension.to_str()).unwrap_or_default()
}

/// Every file below `folder`, apart from those in generated folders.
fn files(folder: &Path) -> Vec<PathBuf> {
    let mut found = Vec::new();
    for entry in folder.read_dir().unwrap() {
        let entry = entry.unwrap();
        let kind = entry.file_type().unwrap();
        if kind.is_file() {
            found.push(entry.path());
        } else if kind.is_dir() && !GENERATED_FOLDERS.iter().any(|name| entry.file_name() == *name)
        {
            found.extend(files(&entry.path()));
        }
    }
    found
}

/// The pages under `docs/`.
fn manual() -> Vec<PathBuf> {
    let mut pages = files(&repository().join("docs"));
    pages.retain(|file| extension(file) == "md");
    pages
}

/// The targets of a page's links and images, apart from those on other sites.
fn links(page: &Path) -> Vec<String> {
    let text = std::fs::read_to_string(page).unwrap();
    let mut targets = Vec::new();
    for event in Parser::new_ext(&text, Options::ENABLE_TABLES) {
        if let Event::Start(Tag::Link { dest_url, .. } | Tag::Image { dest_url, .. }) = event
            && !dest_url.contains("://")
        {
            targets.push(dest_url.into_string());
        }
    }
    targets
}

/// The anchors that GitHub gives a page's headings.
fn anchors(page: &Path) -> Vec<String> {
    let text = std::fs::read_to_string(page).unwrap();
    let mut anchors = Vec::new();
    let mut heading = String::new();
    for event in Parser::new_ext(&text, Options::ENABLE_TABLES) {
        match event {
            Event::Start(Tag::Heading { .. }) => heading.clear(),
            Event::Text(words) | Event::Code(words) => heading.push_str(&words),
            Event::End(TagEnd::Heading(_)) => {
                let mut anchor = heading.to_lowercase().replace(' ', "-");
                anchor.retain(|letter| letter.is_alphanumeric() || letter == '-' || letter == '_');
                anchors.push(anchor);
            }
            _ => {}
        }
    }
    anchors
}

/// Whether `target`, a relative path with an optional anchor, exists as seen from the file `from`.
fn exists(from: &Path, target: &str) -> bool {
    let (path, anchor) = target.split_once('#').unwrap_or((target, ""));
    let file = if path.is_empty() { from.to_owned() } else { from.with_file_name(path) };
    file.exists() && (anchor.is_empty() || anchors(&file).iter().any(|known| known == anchor))
}

#[test]
fn every_link_leads_to_a_file_and_a_heading() {
    let mut pages = manual();
    for name in ["README.md", "CHANGELOG.md", "CONTRIBUTING.md"] {
        pages.push(repository().join(name));
    }
    let mut broken = Vec::new();
    for page in pages {
        for target in links(&page).into_iter().filter(|target| !exists(&page, target)) {
            broken.push(format!("{}: {target}", page.display()));
        }
    }
    assert!(broken.is_empty(), "these links are broken:\n{}", broken.join("\n"));
}

#[test]
fn the_table_of_contents_lists_every_page() {
    let contents = repository().join("docs/README.md");
    let listed: Vec<_> =
        links(&contents).iter().map(|path| contents.with_file_name(path)).collect();
    let mut missing = manual();
    missing.retain(|page| *page != contents && !listed.contains(page));
    assert!(missing.is_empty(), "docs/README.md does not list {missing:#?}");
}

#[test]
fn every_page_that_the_source_mentions_exists() {
    let is_part_of_a_path = |letter: char| letter.is_alphanumeric() || "/.-_#".contains(letter);
    // The source gives its paths from the root of the repository, as the README does.
    let readme = repository().join("README.md");
    let mut broken = Vec::new();
    for file in files(&repository()) {
        if !SOURCE_EXTENSIONS.contains(&extension(&file)) {
            continue;
        }
        // A file without an extension may be a binary.
        let Ok(text) = std::fs::read_to_string(&file) else { continue };
        for word in text.split(|letter| !is_part_of_a_path(letter)) {
            let path = word.trim_start_matches(['.', '/']).trim_end_matches('.');
            if path.starts_with("docs/") && !exists(&readme, path) {
                broken.push(format!("{}: {path}", file.display()));
            }
        }
    }
    assert!(broken.is_empty(), "these pages do not exist:\n{}", broken.join("\n"));
}
