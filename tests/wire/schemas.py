"""Short ways to write users' schemas."""


def record(name, /, **fields):
    return {
        "type": "record",
        "name": name,
        "fields": [{"name": n, "type": t} for n, t in fields.items()],
    }


def array(items):
    return {"type": "array", "items": items}
