"""An OpenAPI description as plain data, and the changes to it that would break a caller."""


def describe(document):
    """Each operation's inputs and replies, field by field. The names of schemas are left out."""
    schemas = document["components"]["schemas"]
    described = {}
    for path, operations in document["paths"].items():
        for method, operation in operations.items():
            inputs = {}
            for one in operation.get("parameters", ()):
                place = f"{one['in']} {one['name']}"
                inputs |= _fields(one["schema"], schemas, place, is_required=one["required"])
            if body := operation.get("requestBody"):
                inputs |= _fields(_json_schema(body), schemas, "body", is_required=True)
            replies = {}
            for status, reply in operation["responses"].items():
                replies |= _fields(_json_schema(reply), schemas, status, is_required=True)
            described[f"{method.upper()} {path}"] = {
                "id": operation["operationId"],
                "inputs": inputs,
                "replies": replies,
            }
    return described


def breaking_changes(found, released):
    """Of one operation. An input may accept more than it did, and a reply may hold more fields."""
    changes = [] if found["id"] == released["id"] else [f"its id is now {found['id']}"]
    for side, is_kept in (("inputs", _accepts_as_much), ("replies", _promises_as_much)):
        for place, was in released[side].items():
            now = found[side].get(place)
            if now is None or not is_kept(now, was):
                changes.append(f"{place} was {was} and is {now}")
    for place in sorted(found["inputs"].keys() - released["inputs"].keys()):
        owner = place.rpartition(".")[0]
        if found["inputs"][place]["required"] and (not owner or owner in released["inputs"]):
            changes.append(f"{place} is new and required")
    return changes


def _accepts_as_much(now, was):
    return (
        set(now["types"]) >= set(was["types"])
        and now["required"] <= was["required"]
        and now.get("default") == was.get("default")
    )


def _promises_as_much(now, was):
    return set(now["types"]) <= set(was["types"]) and now["required"] >= was["required"]


def _json_schema(part):
    return part.get("content", {}).get("application/json", {}).get("schema", {})


def _fields(schema, schemas, place, *, is_required=False):
    """The facts of this place, and of each one within it. An enum's values count as its types."""
    facts = {"types": [], "required": is_required}
    if "default" in schema:
        facts["default"] = schema["default"]
    fields = {place: facts}
    for branch in _branches(schema, schemas):
        facts["types"] = sorted({*facts["types"], *branch.get("enum", [branch.get("type", "any")])})
        for name, inner in branch.get("properties", {}).items():
            is_needed = name in branch.get("required", ())
            fields |= _fields(inner, schemas, f"{place}.{name}", is_required=is_needed)
        for key, suffix in (("items", "[]"), ("additionalProperties", "{}")):
            if isinstance(branch.get(key), dict):
                fields |= _fields(branch[key], schemas, place + suffix)
    return fields


def _branches(schema, schemas):
    if "$ref" in schema:
        return _branches(schemas[schema["$ref"].rpartition("/")[2]], schemas)
    if "anyOf" in schema:
        return [branch for one in schema["anyOf"] for branch in _branches(one, schemas)]
    return [schema]
