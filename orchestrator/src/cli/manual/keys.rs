//! Writes the reference of keys from the JSON Schema of a topology.
//!
//! Each mapping has a section, which is named after where the mapping stands in a topology. A
//! mapping that can stand in several places is described at the first, and the others link to it.

use indexmap::IndexMap;
use serde_json::Value;

use super::defaults::Preset;
use super::forms::{self, Form, Key, Mapping, Tag};
use super::markdown::{Page, code, enumerate, link};

const INTRODUCTION: &str = "\
This page lists every key of a [topology](topology.md), by where it stands. In a path, `NAME` is a
name of your choice, and `N` is an item of a list. The last two sections have the
[waveforms' values](#waveforms), and the [units and other kinds of value](#kinds-of-value).";

/// Returns the page for `schema`, without its title.
pub fn page(schema: &Value) -> String {
    let topology = forms::topology(schema);
    let mut writer = Writer { protocols: protocols(&topology), ..Writer::default() };
    writer.page.block(INTRODUCTION);
    writer.page.block("## Top level");
    writer.keys(&topology.keys, "", &[], &[]);
    writer.waveforms(&topology);
    writer.kinds();
    writer.page.finish()
}

#[derive(Default)]
struct Writer {
    page: Page,
    /// The defaults of each routing protocol that has keys.
    protocols: Vec<Preset>,
    /// The sections that have been written or linked to so far.
    sections: Vec<Section>,
    /// The description of each kind of value that some key takes, by the kind's name.
    kinds: IndexMap<String, String>,
}

/// The description of the mapping that can stand at one path, or of its variants.
#[derive(Clone)]
struct Section {
    path: String,
    mappings: Vec<Mapping>,
}

/// The variants of one section that have the same keys, and so share a table.
struct Family<'a> {
    heading: String,
    keys: &'a [Key],
    variants: Vec<String>,
}

impl Section {
    /// The families of the variants that have keys. Each is named after its first variant, so that
    /// a new variant breaks no link.
    fn families(&self) -> Vec<Family<'_>> {
        let mut families: Vec<Family> = Vec::new();
        for mapping in self.mappings.iter().filter(|mapping| !mapping.keys.is_empty()) {
            let Some(Tag { key, variant, .. }) = &mapping.tag else { continue };
            match families.iter_mut().find(|family| family.keys == mapping.keys) {
                Some(family) => family.variants.push(variant.clone()),
                None => families.push(Family {
                    heading: format!("`{}` with `{key}: {variant}`", self.path),
                    keys: &mapping.keys,
                    variants: vec![variant.clone()],
                }),
            }
        }
        families
    }
}

impl Writer {
    /// Writes a table of the `keys` under `path`, and then the sections that they are the first to
    /// need. If the mapping has variants, `variants` are those that take these keys, and `earlier`
    /// are the families that have been written already.
    fn keys(&mut self, keys: &[Key], path: &str, variants: &[String], earlier: &[Family]) {
        let known_sections = self.sections.len();
        let mut rows = Vec::new();
        for key in keys {
            let separator = if path.is_empty() { "" } else { "." };
            let path = format!("{path}{separator}{}", key.name);
            let meaning = if let Some(original) = original_of_alias(key, keys) {
                format!("Another name for `{}`.", original.name)
            } else if let Some(family) = earlier.iter().find(|family| family.keys.contains(key)) {
                format!("As for {}.", link(&code(&family.variants[0]), &family.heading))
            } else {
                self.meaning(key, &path, variants)
            };
            rows.push(vec![code(&key.name), self.value(&key.forms, &path), meaning]);
        }
        self.page.table(&["Key", "Value", "Meaning"], &rows);

        let new_sections = self.sections[known_sections..].to_vec();
        for section in &new_sections {
            self.section(section, if path.is_empty() { "##" } else { "###" });
        }
    }

    /// Describes the key at `path`: whether it is required, what it does, and its default.
    fn meaning(&self, key: &Key, path: &str, variants: &[String]) -> String {
        let mut meaning = key.description.clone();
        if key.is_required {
            meaning = format!("**Required.** {meaning}");
        }
        if let Some(default) = self.routing_default(path, variants) {
            meaning = format!("{meaning} {default}");
        }
        meaning + &choices(&key.forms)
    }

    /// Says what a value at `path` can be. A mapping becomes a link to its section.
    fn value(&mut self, forms: &[Form], path: &str) -> String {
        let mut alternatives = Vec::new();
        let mut mappings = Vec::new();
        for form in forms {
            match form {
                Form::Plain(name) => alternatives.push(name.to_string()),
                Form::Kind(kind) => {
                    self.kinds.entry(kind.name.clone()).or_insert_with(|| kind.description.clone());
                    alternatives.push(kind.name.clone());
                }
                // The section of the variants lists their names.
                Form::Choice(_) if tag(forms).is_some() => {}
                Form::Choice(choice) => alternatives.push(code(&choice.name)),
                Form::List(items) => {
                    let item = self.value(items, &format!("{path}.N"));
                    alternatives.push(format!("list ({item})"));
                }
                Form::ByName(values) => {
                    let value = self.value(values, &format!("{path}.NAME"));
                    alternatives.push(format!("mapping by name ({value})"));
                }
                Form::Mapping(mapping) => mappings.push(mapping.clone()),
            }
        }
        if !mappings.is_empty() {
            let text = match tag(forms) {
                Some(tag) => format!("a {} and its keys", tag.key),
                None => "keys".into(),
            };
            alternatives.push(link(&text, &self.path_of_section(mappings, path)));
        }
        enumerate(&alternatives, "or")
    }

    /// The path of the section that describes `mappings`. If there is none yet, `path` gets it.
    fn path_of_section(&mut self, mappings: Vec<Mapping>, path: &str) -> String {
        if let Some(section) = self.sections.iter().find(|section| section.mappings == mappings) {
            return section.path.clone();
        }
        self.sections.push(Section { path: path.into(), mappings });
        path.into()
    }

    fn section(&mut self, section: &Section, heading_marks: &str) {
        self.page.block(format!("{heading_marks} `{}`", section.path));
        if let Some(tag) = section.mappings.iter().find_map(|mapping| mapping.tag.as_ref()) {
            self.variants(section, tag);
            return;
        }
        for mapping in &section.mappings {
            self.page.block(&mapping.description);
            self.keys(&mapping.keys, &section.path, &[], &[]);
        }
    }

    /// Writes the table of a section's variants, and then the keys of each family.
    fn variants(&mut self, section: &Section, tag: &Tag) {
        let required = if tag.is_required { ", and is required" } else { "" };
        self.page.block(format!(
            "The key `{}` chooses one of these{required}. Its other keys stand beside it.",
            tag.key
        ));

        let mut rows = Vec::new();
        for mapping in &section.mappings {
            let Some(Tag { variant, .. }) = &mapping.tag else { continue };
            let keys = match self.heading_of_family(&mapping.keys) {
                Some(heading) => link("Keys", &heading),
                None => "None".into(),
            };
            rows.push(vec![code(variant), mapping.description.clone(), keys]);
        }
        self.page.table(&[&code(&tag.key), "Meaning", "Other keys"], &rows);

        let families = section.families();
        for (index, family) in families.iter().enumerate() {
            if self.heading_of_family(family.keys).as_ref() != Some(&family.heading) {
                continue;
            }
            self.page.block(format!("### {}", family.heading));
            if family.variants.len() > 1 {
                let variants: Vec<_> = family.variants.iter().map(|name| code(name)).collect();
                self.page.block(format!("These are the keys of {}.", enumerate(&variants, "and")));
            }
            self.keys(family.keys, &section.path, &family.variants, &families[..index]);
        }
    }

    /// The heading of the first family that has `keys`. It can be in another section: the link
    /// layer `olsr` has the keys of the routing protocol.
    fn heading_of_family(&self, keys: &[Key]) -> Option<String> {
        let mut families = self.sections.iter().flat_map(Section::families);
        families.find(|family| family.keys == keys).map(|family| family.heading)
    }

    /// States the default of the key at `path` under the protocols in `variants`, or under all if
    /// that is empty. It is `None` if no protocol fills the key in.
    fn routing_default(&self, path: &str, variants: &[String]) -> Option<String> {
        let key = path.strip_prefix("routing.")?;
        let mut protocols = self
            .protocols
            .iter()
            .filter(|protocol| variants.is_empty() || variants.contains(&protocol.name));
        let usual = protocols.next()?.values.get(key);

        let mut exceptions: IndexMap<&String, Vec<String>> = IndexMap::new();
        for protocol in protocols {
            if let Some(value) = protocol.values.get(key).filter(|&value| Some(value) != usual) {
                exceptions.entry(value).or_default().push(code(&protocol.name));
            }
        }
        let mut sentences = Vec::from_iter(usual.map(|value| format!("The default is `{value}`.")));
        for (value, protocols) in exceptions {
            let protocols = enumerate(&protocols, "and");
            sentences.push(format!("Under {protocols}, the default is `{value}`."));
        }
        (!sentences.is_empty()).then(|| sentences.join(" "))
    }

    /// Writes a table with a column for each waveform, and a row for each key that any fills in.
    fn waveforms(&mut self, topology: &Mapping) {
        let [Form::ByName(network)] = forms_of(topology, "networks") else {
            panic!("`networks` is a mapping from names");
        };
        let [Form::Mapping(network)] = &network[..] else { panic!("a network is a mapping") };
        let mut presets = Vec::new();
        for form in forms_of(network, "waveform") {
            if let Form::Choice(waveform) = form {
                presets.push(Preset::of_waveform(&waveform.name));
            }
        }

        let mut paths = Vec::new();
        for key in &network.keys {
            for path in presets.iter().flat_map(|preset| preset.values.keys()) {
                if path.split('.').next() == Some(&key.name) && !paths.contains(&path) {
                    paths.push(path);
                }
            }
        }
        let mut rows = Vec::new();
        for path in paths {
            let mut row = vec![code(path)];
            for preset in &presets {
                row.push(preset.values.get(path).cloned().unwrap_or_default());
            }
            rows.push(row);
        }

        let mut header = vec!["Key"];
        header.extend(presets.iter().map(|preset| preset.name.as_str()));
        self.page.block("## Waveforms");
        self.page.block("A network gets these values from its `waveform`, and can override each.");
        self.page.table(&header, &rows);
    }

    fn kinds(&mut self) {
        self.kinds.sort_keys();
        let mut rows = Vec::new();
        for (name, description) in &self.kinds {
            rows.push(vec![name.clone(), description.clone()]);
        }
        self.page.block("## Kinds of value");
        self.page.table(&["Kind", "How it is written"], &rows);
    }
}

/// The defaults of each routing protocol that has keys.
fn protocols(topology: &Mapping) -> Vec<Preset> {
    let mut presets = Vec::new();
    for form in forms_of(topology, "routing") {
        if let Form::Mapping(Mapping { tag: Some(tag), keys, .. }) = form
            && !keys.is_empty()
        {
            presets.push(Preset::of_protocol(&tag.variant));
        }
    }
    presets
}

fn forms_of<'a>(mapping: &'a Mapping, name: &str) -> &'a [Form] {
    let key = mapping.keys.iter().find(|key| key.name == name);
    &key.unwrap_or_else(|| panic!("the schema has no key `{name}`")).forms
}

/// The key that `key` is another name for, if any. The schema repeats a key under each alias.
fn original_of_alias<'a>(key: &Key, keys: &'a [Key]) -> Option<&'a Key> {
    if key.description.is_empty() {
        return None;
    }
    let mut before = keys.iter().take_while(|other| other.name != key.name);
    before.find(|other| other.description == key.description && other.forms == key.forms)
}

/// The tag of the first of `forms` that is a variant.
fn tag(forms: &[Form]) -> Option<&Tag> {
    forms.iter().find_map(|form| match form {
        Form::Mapping(mapping) => mapping.tag.as_ref(),
        _ => None,
    })
}

/// The lines of a table's cell that explain each word among `forms`. Variants have a table instead.
fn choices(forms: &[Form]) -> String {
    let mut lines = String::new();
    for form in forms {
        if let Form::Choice(choice) = form
            && !choice.description.is_empty()
            && tag(forms).is_none()
        {
            lines.push_str(&format!("<br>`{}`: {}", choice.name, choice.description));
        }
    }
    lines
}
