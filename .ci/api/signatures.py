"""Writes the types and signatures in rustdoc's JSON as text that resembles Rust.

The text leaves out what a caller cannot observe: parameters' names, elided lifetimes, and whether
a type is spelt `Self`.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

Json = Any


def variant(value: Json) -> tuple[str, Json]:
    """Splits a value of one of rustdoc's enums into the variant's name and its content."""
    if isinstance(value, str):
        return value, None
    [(name, content)] = value.items()
    return name, content


def angled(parts: Iterable[str]) -> str:
    """Returns `<A, B>`, or nothing if there are no parts."""
    text = ", ".join(parts)
    return f"<{text}>" if text else ""


@dataclass(frozen=True)
class Writer:
    """Writes the signatures of one crate."""

    name_of: Callable[[int], str]
    """Returns the path of the item that has this id in the crate's JSON."""

    self_type: str = "Self"
    """What `Self` stands for."""

    def type(self, value: Json) -> str:
        kind, inner = variant(value)
        match kind:
            case "resolved_path":
                return self.path(inner)
            case "generic" if inner == "Self":
                return self.self_type
            case "generic" | "primitive":
                return str(inner)
            case "tuple":
                return "(" + " ".join(f"{self.type(each)}," for each in inner) + ")"
            case "slice":
                return f"[{self.type(inner)}]"
            case "array":
                return f"[{self.type(inner['type'])}; {inner['len']}]"
            case "borrowed_ref":
                lifetime = "" if inner["lifetime"] in (None, "'_") else f"{inner['lifetime']} "
                mutable = "mut " if inner["is_mutable"] else ""
                return f"&{lifetime}{mutable}{self.type(inner['type'])}"
            case "impl_trait":
                return f"impl {self.bounds(inner)}"
            case "dyn_trait":
                parts = sorted(self.path(each["trait"]) for each in inner["traits"])
                if inner["lifetime"]:
                    parts.append(inner["lifetime"])
                return "dyn " + " + ".join(parts)
            case "function_pointer":
                return "fn" + self.parameters(inner["sig"])
            case "qualified_path":
                trait = f" as {self.path(inner['trait'])}" if inner["trait"] else ""
                return f"<{self.type(inner['self_type'])}{trait}>::{inner['name']}"
        raise NotImplementedError(f"a type of the kind `{kind}`")

    def path(self, path: Json) -> str:
        return self.name_of(path["id"]) + self.arguments(path["args"])

    def arguments(self, arguments: Json) -> str:
        if arguments is None:
            return ""
        kind, inner = variant(arguments)
        if kind == "parenthesized":
            return self.call(inner["inputs"], inner["output"])
        parts = [self.argument(each) for each in inner["args"] if each != {"lifetime": "'_"}]
        for constraint in inner["constraints"]:
            relation, target = variant(constraint["binding"])
            if relation == "equality":
                parts.append(f"{constraint['name']} = {self.argument(target)}")
            else:
                parts.append(f"{constraint['name']}: {self.bounds(target)}")
        return angled(parts)

    def argument(self, argument: Json) -> str:
        kind, inner = variant(argument)
        match kind:
            case "type":
                return self.type(inner)
            case "lifetime":
                return str(inner)
        return str(inner["expr"])

    def bounds(self, bounds: Json) -> str:
        return " + ".join(sorted(self.bound(each) for each in bounds))

    def bound(self, bound: Json) -> str:
        kind, inner = variant(bound)
        match kind:
            case "trait_bound":
                return ("?" if inner["modifier"] == "maybe" else "") + self.path(inner["trait"])
            case "use":
                return "use<" + ", ".join(variant(each)[1] for each in inner) + ">"
        return str(inner)

    def generics(self, generics: Json) -> str:
        """Returns the generic parameters, followed by their bounds wherever those are written."""
        names = []
        bounds = []
        for parameter in generics["params"]:
            name = parameter["name"]
            kind, inner = variant(parameter["kind"])
            if kind == "lifetime":
                names.append(name)
                bounds += [f"{name}: {other}" for other in inner["outlives"]]
            elif kind == "const":
                names.append(f"const {name}: {self.type(inner['type'])}")
            # rustdoc adds a synthetic parameter for each `impl Trait` among a function's inputs.
            elif not inner["is_synthetic"]:
                default = f" = {self.type(inner['default'])}" if inner["default"] else ""
                names.append(name + default)
                bounds += [f"{name}: {self.bound(each)}" for each in inner["bounds"]]
        for predicate in generics["where_predicates"]:
            kind, inner = variant(predicate)
            if kind == "lifetime_predicate":
                bounds += [f"{inner['lifetime']}: {other}" for other in inner["outlives"]]
            else:
                subject = self.type(inner["type"])
                bounds += [f"{subject}: {self.bound(each)}" for each in inner["bounds"]]
        return angled(names) + (f" where[{', '.join(sorted(bounds))}]" if bounds else "")

    def function(self, name: str, function: Json) -> str:
        header = function["header"]
        qualifiers = "".join(f"{word} " for word in ("async", "unsafe") if header[f"is_{word}"])
        generics = self.generics(function["generics"])
        return f"{qualifiers}fn {name}{generics}{self.parameters(function['sig'])}"

    def parameters(self, signature: Json) -> str:
        parts = []
        for name, kind in signature["inputs"]:
            if name == "self":
                parts.append(Writer(self.name_of, "self").type(kind))
            else:
                parts.append(self.type(kind))
        return f"({', '.join(parts)}){self.output(signature['output'])}"

    def call(self, inputs: Json, output: Json) -> str:
        return f"({', '.join(self.type(each) for each in inputs)}){self.output(output)}"

    def output(self, output: Json) -> str:
        return f" -> {self.type(output)}" if output else ""
