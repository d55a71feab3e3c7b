"""For each kind of public item, the most that a user's program can ask of it."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from crate import Crate, Json, Unnameable, kind_of
from syntax import Syntax, angled

# No user's program names these.
INTERNAL_TRAITS = {
    "ComposeSchema",
    "Drop",
    "EnumExt",
    "Freeze",
    "StructuralPartialEq",
    "ToSchema",
    "TrivialClone",
    "UnsafeUnpin",
}


def uses(crate: Crate) -> Iterator[str]:
    """One item a line. Each names its functions `NAME`, which becomes that of the export."""
    names: Counter[str] = Counter()
    for path, item in crate.exports:
        if item and crate.paths[item["id"]] == path:
            lines = list(uses_of(Syntax(crate), path, item))
        else:
            lines = []
        for line in lines or [f"use {path} as _;"]:
            name = path.split("::", 1)[1].replace("::", "_")
            names[name] += 1
            yield line.replace("fn NAME", f"fn {name}_{names[name]}")


def uses_of(syntax: Syntax, path: str, item: Json) -> Iterator[str]:
    match kind_of(item["inner"]):
        case "function", function:
            # Anchor's handlers take accounts that only the program can name.
            with suppress(Unnameable):
                yield from calls(syntax, path, function)
        case "constant", constant:
            yield f"const _: {syntax.type(constant['type'])} = {path};"
        case "static", static:
            yield f"fn NAME() {{ let _: Is<{syntax.type(static['type'])}> = is(&{path}); }}"
        case "type_alias", alias:
            head = taking(syntax, path, alias["generics"])
            yield f"{head} {{ let _: Is<{syntax.type(alias['type'])}> = is(it); }}"
        case "struct", struct:
            taken_apart, checks = pattern(syntax, path, item, struct["kind"])
            head = taking(syntax, path, struct["generics"])
            yield f"{head} {{ let {taken_apart} = it; {checks}}}"
            yield from implementations(syntax, item, struct["impls"])
        case "enum", enum:
            yield from variants(syntax, path, item, enum)
            yield from implementations(syntax, item, enum["impls"])
        case "trait", trait if has_constants(syntax, trait):
            yield from member_uses(syntax, path, trait)
        case "trait", trait:
            yield from trait_uses(syntax, path, item, trait)
        case "module", _:
            pass
        case kind, _:
            raise NotImplementedError(f"{path} is a {kind}")


def taking(syntax: Syntax, path: str, generics: Json) -> str:
    parameters, where = syntax.generics(generics)
    arguments = angled(parameter["name"] for parameter in generics["params"])
    return f"fn NAME{angled(parameters)}(it: &{path}{arguments}){where}"


def pattern(syntax: Syntax, path: str, item: Json, shape: Json) -> tuple[str, str]:
    """A pattern with no `..` compiles exactly where a literal of the same fields does."""
    is_open = "non_exhaustive" in item["attrs"]
    kind, inside = kind_of(shape)
    if inside is None:
        return path + " { .. }" * is_open, ""
    numbers = inside if kind == "tuple" else inside["fields"]
    fields = {field["name"]: field for field in syntax.crate.visible(numbers)}
    is_open |= len(fields) < len(numbers) or (kind != "tuple" and inside["has_stripped_fields"])
    checks = "".join(
        f"let _: Is<{syntax.type(field['inner']['struct_field'])}> = is(_{name}); "
        for name, field in fields.items()
    )
    if kind == "tuple" and not is_open:
        return f"{path}({', '.join(f'_{name}' for name in fields)})", checks
    bindings = [f"{name}: _{name}" for name in fields] + [".."] * is_open
    return f"{path} {{ {', '.join(bindings)} }}", checks


def variants(syntax: Syntax, path: str, item: Json, enum: Json) -> Iterator[str]:
    is_open = "non_exhaustive" in item["attrs"] or enum["has_stripped_variants"]
    members = list(map(syntax.crate.item, enum["variants"]))
    yield f"{taking(syntax, path, enum['generics'])} {{ match it {{"
    for member in members:
        shape = member["inner"]["variant"]["kind"]
        taken_apart, checks = pattern(syntax, f"{path}::{member['name']}", member, shape)
        yield f"    {taken_apart} => {{ {checks}}}"
    yield "    _ => {} } }" if is_open else "} }"
    if not is_open and all(member["inner"]["variant"]["kind"] == "plain" for member in members):
        value = -1
        for member in members:
            given = member["inner"]["variant"]["discriminant"]
            value = int(given["value"]) if given else value + 1
            yield f"const _: () = assert!({path}::{member['name']} as i64 == {value});"


def implementations(syntax: Syntax, item: Json, numbers: list[int]) -> Iterator[str]:
    traits: dict[tuple[str, str], list[str]] = {}
    for block in (syntax.crate.item(number)["inner"]["impl"] for number in numbers):
        owner = block["for"].get("resolved_path", {}).get("id")
        is_anothers = owner != item["id"] and owner in syntax.crate.paths
        if block["blanket_impl"] or block["is_negative"] or is_anothers:
            continue
        members = syntax.crate.visible(block["items"])
        if not block["trait"]:
            own = replace(syntax, own_type=syntax.type(block["for"]))
            for member in members:
                path = f"<{own.own_type}>::{member['name']}"
                match kind_of(member["inner"]):
                    case "function", function:
                        yield from calls(own, path, function, block["generics"])
                    case _, constant:
                        yield f"const _: {own.type(constant['type'])} = {path};"
        elif block["trait"]["path"].split("::")[-1] not in INTERNAL_TRAITS:
            # It may be of a private trait, or for a private type.
            with suppress(Unnameable):
                own = replace(syntax, own_type=syntax.type(block["for"]))
                types = [
                    f"{member['name']} = {own.type(member['inner']['assoc_type']['type'])}"
                    for member in members
                    if "assoc_type" in member["inner"]
                ]
                parameters, where = own.generics(block["generics"])
                key = f"fn NAME{angled(parameters)}(it: {own.own_type})", where
                bound = own.path(block["trait"], types)
                traits.setdefault(key, []).append(bound)
    for (head, where), bounds in traits.items():
        yield f"{head} -> impl {' + '.join(bounds)}{where} {{ it }}"


def calls(syntax: Syntax, path: str, function: Json, *outer: Json) -> Iterator[str]:
    """A function of the same signature that forwards, so the library's may become more general."""
    header, inputs = function["header"], function["sig"]["inputs"]
    named = [
        parameter["name"]
        for parameter in function["generics"]["params"]
        if "type" in parameter["kind"] and not parameter["kind"]["type"]["is_synthetic"]
    ]
    arguments = ", ".join(f"a{place}" for place in range(len(inputs)))
    call = f"{path}{'::' * bool(named)}{angled(named)}({arguments})"
    if not header["is_async"]:
        yield f"{'const ' * header['is_const']}{signature(syntax, function, outer)} {{ {call} }}"
        return
    yield f"async {signature(syntax, function, outer)} {{ {call}.await }}"
    # Users spawn these, so each future stays able to move between threads.
    sharing = replace(syntax, extra_bounds=("Send", "Sync"))
    yield f"{signature(sharing, function, outer, has_result=False)} {{ is_send({call}) }}"


def signature(
    syntax: Syntax, function: Json, outer: tuple[Json, ...], has_result: bool = True
) -> str:
    parameters, where = syntax.generics(*outer, function["generics"])
    inputs, result = function["sig"]["inputs"], function["sig"]["output"]
    types = [syntax.type(type_) for _, type_ in inputs]
    receiver = inputs[0][1].get("borrowed_ref") if inputs and inputs[0][0] == "self" else None
    if receiver:
        # A method's result borrows from `self`, which a plain function has to spell out.
        syntax = replace(syntax, elided=receiver["lifetime"] or "'this")
        types[0] = syntax.type(inputs[0][1])
        parameters = ["'this"] * (not receiver["lifetime"]) + parameters
    arguments = ", ".join(f"a{place}: {type_}" for place, type_ in enumerate(types))
    returns = f" -> {syntax.type(result)}" if result and has_result else ""
    return f"fn NAME{angled(parameters)}({arguments}){returns}{where}"


def has_constants(syntax: Syntax, trait: Json) -> bool:
    return any("assoc_const" in syntax.crate.item(member)["inner"] for member in trait["items"])


def member_uses(syntax: Syntax, path: str, trait: Json) -> Iterator[str]:
    """Such a trait describes our own types, so its members are used on each of those."""
    for implementation in map(syntax.crate.item, trait["implementations"]):
        own_type = syntax.type(implementation["inner"]["impl"]["for"])
        for member in map(syntax.crate.item, trait["items"]):
            name = f"<{own_type} as {path}>::{member['name']}"
            if constant := member["inner"].get("assoc_const"):
                yield f"const _: {syntax.type(constant['type'])} = {name};"
            else:
                function = member["inner"]["function"]
                yield from calls(replace(syntax, own_type=own_type), name, function)


def trait_uses(syntax: Syntax, path: str, item: Json, trait: Json) -> Iterator[str]:
    """A user's type implements it with the required methods alone, and all methods are called."""
    methods = {
        member["name"]: member["inner"]["function"]
        for member in map(syntax.crate.item, trait["items"])
    }
    required = []
    for name, method in methods.items():
        if not method["has_body"]:
            parameters, where = syntax.generics(method["generics"])
            inputs, result = method["sig"]["inputs"], method["sig"]["output"]
            arguments = ", ".join(
                f"{'self' if name == 'self' else '_'}: {syntax.type(type_)}"
                for name, type_ in inputs
            )
            returns = f" -> {syntax.type(result)}" if result else ""
            required.append(
                f"fn {name}{angled(parameters)}({arguments}){returns}{where} {{ loop {{}} }}"
            )
    yield f"impl {path} for Theirs {{ {' '.join(required)} }}"
    if trait["is_dyn_compatible"]:
        yield f"fn NAME(_: &dyn {path}) {{}}"
    for name, method in methods.items():
        yield from calls(replace(syntax, own_type="Theirs"), f"<Theirs as {path}>::{name}", method)
    yield from implementations(syntax, item, trait["implementations"])
