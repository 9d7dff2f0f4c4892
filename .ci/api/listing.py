"""Lists the public API of a workspace's crates from rustdoc's JSON.

A listing maps each subject, such as `struct hoplab::Flow`, to the facts about it that a caller
can rely on. An item is named by a path that a caller can write, so it may move between private
modules.
"""

import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from signatures import Json, Writer, variant

Listing = dict[str, set[str]]

FORMAT_VERSION = 57
"""The version of rustdoc's JSON that this module reads, which is that of Rust 1.95."""

EXHAUSTIVE = "exhaustive"
"""The fact that a caller may write a literal or a pattern with every field or variant."""

UNSTABLE_TRAITS = {"Freeze", "StructuralPartialEq", "TrivialClone", "UnsafeUnpin"}
"""Traits that the compiler implements, but that stable Rust cannot name."""

PRELUDE = {
    "alloc::boxed::Box": "Box",
    "alloc::string::String": "String",
    "alloc::vec::Vec": "Vec",
    "core::option::Option": "Option",
    "core::result::Result": "Result",
}
"""The types that the listing writes without their paths."""


@dataclass(frozen=True)
class Definition:
    """Identifies an item in every crate's JSON, by where it is defined."""

    kind: str
    path: str


class Crate:
    """One crate's JSON."""

    def __init__(self, file: Path) -> None:
        document = json.loads(file.read_text())
        if document["format_version"] != FORMAT_VERSION:
            raise SystemExit(
                f"{file} has format {document['format_version']}, and not {FORMAT_VERSION}: "
                "use Rust 1.95, or bring .ci/api up to date"
            )
        self.items: dict[int, Json] = {int(id): item for id, item in document["index"].items()}
        self.definitions = {
            int(id): Definition(entry["kind"], "::".join(entry["path"]))
            for id, entry in document["paths"].items()
        }
        self.root: int = document["root"]


@dataclass(frozen=True)
class Item:
    """An item, with the crate in whose JSON its ids are valid."""

    crate: Crate
    json: Json

    @property
    def name(self) -> str:
        return str(self.json["name"])

    @property
    def kind(self) -> str:
        return variant(self.json["inner"])[0]

    @property
    def inner(self) -> Json:
        return variant(self.json["inner"])[1]

    def children(self, ids: Iterable[int | None]) -> list["Item"]:
        """Returns the public items among `ids`."""
        items = self.crate.items
        return [Item(self.crate, items[id]) for id in ids if id is not None and id in items]


class Api:
    """The public API of several crates, which may re-export each other's items."""

    def __init__(self, files: Iterable[Path], released: Listing) -> None:
        """An item that has several paths keeps the one under which `released` describes it."""
        self.released = released
        self.crates = [Crate(file) for file in files]
        self.items = {
            definition: Item(crate, crate.items[id])
            for crate in self.crates
            for id, definition in crate.definitions.items()
            if id in crate.items and crate.items[id]["crate_id"] == 0
        }
        # The struct that each alias stands for, if the release had a struct under its name.
        self.renamed: dict[Definition, Definition] = {}
        self.paths: dict[Definition, set[str]] = defaultdict(set)
        for crate in self.crates:
            root = crate.definitions[crate.root]
            self.export(root, root.path)

        self.names: dict[Definition, str] = {}
        for definition, paths in self.paths.items():
            described = [
                path for path in paths if is_described(released, f"{definition.kind} {path}")
            ]
            self.names[definition] = min(described or paths, key=lambda path: (len(path), path))

    def export(self, definition: Definition, path: str) -> None:
        """Records that callers can write `path` for an item, and likewise for what it contains."""
        if definition.kind == "type_alias" and f"struct {path}" in self.released:
            self.renamed[definition] = self.aliased_struct(definition) or definition
            definition = self.renamed[definition]
        self.paths[definition].add(path)
        if definition.kind == "module" and definition in self.items:
            for name, member in self.members(self.items[definition]):
                self.export(member, f"{path}::{name}")

    def aliased_struct(self, alias: Definition) -> Definition | None:
        """Returns the struct that an alias names, if callers can use the alias in its place.

        An alias cannot construct a tuple struct or a unit struct, so the fields must have names.
        """
        item = self.items[alias]
        kind, path = variant(item.inner["type"])
        if kind != "resolved_path" or path["args"] or item.inner["generics"]["params"]:
            return None
        target = item.crate.definitions[path["id"]]
        if target.kind != "struct" or target not in self.items:
            return None
        return target if variant(self.items[target].inner["kind"])[0] == "plain" else None

    def members(self, module: Item) -> list[tuple[str, Definition]]:
        """Returns what a module defines or re-exports, by name."""
        named = []
        globbed = []
        for item in module.children(module.inner["items"]):
            definitions = item.crate.definitions
            if item.kind != "use":
                named.append((item.name, definitions[item.json["id"]]))
            elif item.inner["is_glob"]:
                # Only a public module has a definition, and only this crate's is among its items.
                id = item.inner["id"]
                [source] = item.children([id]) or [self.items[definitions[id]]]
                globbed += self.members(source)
            else:
                named.append((item.inner["name"], definitions[item.inner["id"]]))
        shadowing = {name for name, _ in named}
        return named + [(name, member) for name, member in globbed if name not in shadowing]

    def name(self, definition: Definition) -> str:
        definition = self.renamed.get(definition, definition)
        name = self.names.get(definition)
        is_new = bool(self.released) and f"{definition.kind} {name}" not in self.released
        if name and not is_new:
            return name
        # A signature may mention a type that the release's callers cannot name. Such a type may be
        # renamed, or gain a public path.
        if definition in self.items:
            return "_"
        return PRELUDE.get(definition.path, definition.path)

    def writer(self, crate: Crate, self_type: str = "Self") -> Writer:
        return Writer(lambda id: self.name(crate.definitions[id]), self_type)

    def listing(self) -> Listing:
        listing: Listing = defaultdict(set)
        for definition, paths in self.paths.items():
            name = self.names[definition]
            for path in paths - {name}:
                listing[f"{definition.kind} {path}"].add(f"same as {name}")
            if definition in self.items:
                self.describe(listing, self.items[definition], name)
            else:
                listing[f"{definition.kind} {name}"].add(f"re-exports {definition.path}")
        for crate in self.crates:
            for item in crate.items.values():
                if "impl" in item["inner"] and item["crate_id"] == 0:
                    self.describe_impl(listing, Item(crate, item))
        return dict(listing)

    def describe(self, listing: Listing, item: Item, name: str) -> None:
        write = self.writer(item.crate)
        facts = listing[f"{item.kind} {name}"]
        if item.kind in ("struct", "enum", "trait", "type_alias"):
            facts.add(f"generics {write.generics(item.inner['generics']) or 'none'}")
        match item.kind:
            case "module":
                pass
            case "struct":
                facts.update(field_facts(item, self.writer(item.crate, name)))
            case "enum":
                if "non_exhaustive" not in item.json["attrs"]:
                    facts.add(EXHAUSTIVE)
                for each in item.children(item.inner["variants"]):
                    discriminant = each.inner["discriminant"]
                    value = f" = {discriminant['value']}" if discriminant else ""
                    facts.add(f"variant {each.name}{value}")
                    fields = set(field_facts(each, self.writer(item.crate, name)))
                    if fields == {"shape unit", EXHAUSTIVE}:
                        facts.add(f"unit {each.name}")
                    else:
                        listing[f"variant {name}::{each.name}"] = fields
            case "trait":
                facts.update(trait_facts(item, write))
            case "type_alias":
                facts.add(f"= {write.type(item.inner['type'])}")
            case _:
                facts.update(member_facts(item, write, name.rpartition("::")[2]))

    def describe_impl(self, listing: Listing, item: Item) -> None:
        impl = item.inner
        # Blanket impls follow from the others.
        if impl["blanket_impl"] or impl["is_negative"]:
            return
        self_type = self.writer(item.crate).type(impl["for"])
        write = self.writer(item.crate, self_type)
        generics = write.generics(impl["generics"])

        subject = f"impls for {self_type}"
        if "resolved_path" in impl["for"]:
            definition = item.crate.definitions[impl["for"]["resolved_path"]["id"]]
            if definition in self.names and self.names[definition] == self_type:
                subject = f"{definition.kind} {self_type}"
        members = item.children(impl["items"])

        if impl["trait"] is None:
            prefix = f"impl{generics}: " if generics else ""
            for member in members:
                facts = member_facts(member, write, member.name)
                listing[subject].update(prefix + fact for fact in facts)
            return
        trait = write.path(impl["trait"])
        if trait.rpartition("::")[2] in UNSTABLE_TRAITS:
            return
        types = sorted(
            f"; type {member.name} = {write.type(member.inner['type'])}"
            for member in members
            if member.kind == "assoc_type"
        )
        listing[subject].add(f"impl{generics} {trait}{''.join(types)}")


def is_described(listing: Listing, subject: str) -> bool:
    """Whether the listing has the subject, and not just as another path to some item."""
    return subject in listing and not any(fact.startswith("same as ") for fact in listing[subject])


def field_facts(item: Item, write: Writer) -> Iterator[str]:
    """Yields the facts about the fields of a struct or a variant."""
    shape, inner = variant(item.inner["kind"])
    if inner is None:
        shape = "unit"
        ids = []
        is_all_public = True
    elif shape == "tuple":
        ids = inner
        is_all_public = None not in ids
    else:
        shape = "named"
        ids = inner["fields"]
        is_all_public = not inner["has_stripped_fields"]

    if is_all_public and "non_exhaustive" not in item.json["attrs"]:
        yield EXHAUSTIVE
        yield f"shape {shape}"
    for field in item.children(ids):
        yield f"field {field.name}: {write.type(field.inner)}"


def trait_facts(item: Item, write: Writer) -> Iterator[str]:
    yield f"supertraits {write.bounds(item.inner['bounds']) or 'none'}"
    if item.inner["is_dyn_compatible"]:
        yield "dyn compatible"
    for member in item.children(item.inner["items"]):
        yield from member_facts(member, write, member.name)
        default = {"function": "has_body", "assoc_const": "value", "assoc_type": "type"}
        if not member.inner[default[member.kind]]:
            yield f"requires {member.name}"


def member_facts(item: Item, write: Writer, name: str) -> Iterator[str]:
    """Yields the facts about a function, a constant, a static or an associated type."""
    match item.kind:
        case "function":
            yield write.function(name, item.inner)
            if item.inner["header"]["is_const"]:
                yield f"const fn {name}"
        case "constant" | "assoc_const" | "static":
            yield f"const {name}: {write.type(item.inner['type'])}"
        case "assoc_type":
            yield f"type {name}: {write.bounds(item.inner['bounds']) or 'any'}"
        case _:
            raise NotImplementedError(f"an item of the kind `{item.kind}`")
