"""Read a page back as a tree, with the standard library's parser."""

from html.parser import HTMLParser


class Node:
    def __init__(self, tag, attributes=()):
        self.tag, self.attributes, self.children = tag, dict(attributes), []

    @property
    def text(self):
        return "".join(c if isinstance(c, str) else c.text for c in self.children)

    def all(self, tag=None):
        found = []
        for child in self.children:
            if isinstance(child, Node):
                found += [child] * (tag in (None, child.tag)) + child.all(tag)
        return found

    def panel(self, anchor):
        return next((node for node in self.all() if node.attributes.get("id") == anchor), None)

    def rows(self):
        """The first table's body: the texts of each row's cells, by its heading."""
        rows = self.all("tbody")[0].all("tr")
        return {row.children[0].text: [cell.text for cell in row.all("td")] for row in rows}


class _Parser(HTMLParser):
    def __init__(self):
        super().__init__()
        self.open = [Node("document")]

    def handle_starttag(self, tag, attributes):
        node = Node(tag, attributes)
        self.open[-1].children.append(node)
        if tag not in ("meta", "wbr", "input"):
            self.open.append(node)

    def handle_endtag(self, tag):
        assert self.open.pop().tag == tag

    def handle_data(self, data):
        self.open[-1].children.append(data)


def parse(html):
    parser = _Parser()
    parser.feed(html)
    (document,) = parser.open
    return document


def read(path):
    return parse(path.read_text(encoding="utf-8"))


def numbers(text):
    """Of a cell such as "1.2 0.9 to 1.5"."""
    words = text.replace("−", "-").replace(",", "").replace("%", "").split()
    return [float(word) for word in words if word != "to"]
