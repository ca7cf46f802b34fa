"""Splits a Python file into its definitions: what each computes, as a hash, and the names that it uses.

The hash leaves out what cannot change a number: layout, comments, docstrings, the descriptions of settings,
and the sentences of refusals.
"""

import ast
import hashlib
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

# Any other decorator may register its function somewhere, so that it runs without being named.
_INERT = {
    *("abstractmethod", "cache", "cached_property", "classmethod", "contextmanager", "dataclass"),
    *("guvectorize", "intrinsic", "jit", "lru_cache", "njit", "property", "staticmethod", "vectorize"),
    *("kernel", "part"),
}
_Function = ast.FunctionDef | ast.AsyncFunctionDef
_Scope = _Function | ast.Lambda | ast.ClassDef | ast.comprehension

COMPUTED = "<an attribute with a computed name>"
OWN_COMPUTED = "<an attribute of self with a computed name>"


@dataclass
class Definition:
    """A statement of a module or of a class. A class's own statements are its `members`.

    names: those that it binds. With none it counts always, since merely running it may change something.
    calls: it is an assignment that calls something.
    uses: the names from outside it, each with its attributes, as in "np.linalg.inv".
    attributes: all that it takes from any object.
    packages: those of which it imports some module by a computed name.
    """

    digest: str
    names: list[str]
    calls: bool
    uses: list[str]
    attributes: list[str]
    packages: list[str]
    members: list["Definition"] = field(default_factory=list)


@dataclass
class Definitions:
    """`imports` gives, for each name that is imported anywhere in the file, what it stands for."""

    statements: list[Definition]
    imports: dict[str, list[str]]


def split(source: bytes) -> Definitions:
    imports: dict[str, list[str]] = {}
    return Definitions(list(_statements(ast.parse(source).body, imports)), imports)


def _statements(body: list[ast.stmt], imports: dict[str, list[str]]) -> Iterator[Definition]:
    for node in body:
        walk = _Walk(imports)
        members = []
        if isinstance(node, ast.ClassDef):
            members = list(_statements(node.body, imports))
            for member in members:
                # Only a `draw` of one argument can be taken for the one that makes figures. See _Call.
                member.names = [] if member.names == ["draw"] and _draws_samples(node) else member.names
            walk.visit([node.name, node.bases, node.keywords, node.decorator_list])
        else:
            walk.visit(node)
        if not _is_idle(node):
            digest = hashlib.sha256("\0".join(walk.words).encode(errors="surrogatepass")).hexdigest()[:24]
            calls = isinstance(node, ast.Assign | ast.AnnAssign) and "Call" in walk.words
            found = (sorted(walk.uses), sorted(walk.attributes), walk.packages)
            yield Definition(digest, _bound(node), calls, *found, members)


def _draws_samples(cls: ast.ClassDef) -> bool:
    functions = (own.args for own in cls.body if isinstance(own, _Function) and own.name == "draw")
    return any([argument.arg for argument in own.args[:-1]] != ["self"] or own.vararg for own in functions)


def _is_text(node: object) -> bool:
    return isinstance(node, ast.JoinedStr) or (isinstance(node, ast.Constant) and isinstance(node.value, str))


def _is_docstring(node: object) -> bool:
    return isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)


def _is_idle(node: ast.stmt) -> bool:
    """Whether it does nothing when a job imports the file, apart from importing."""
    if isinstance(node, ast.If) and not node.orelse:
        return ast.unparse(node.test) in ("TYPE_CHECKING", "typing.TYPE_CHECKING", "__name__ == '__main__'")
    return isinstance(node, ast.Import | ast.ImportFrom | ast.Pass) or _is_docstring(node)


def _last_name(node: ast.expr) -> str:
    node = node.func if isinstance(node, ast.Call) else node
    return node.attr if isinstance(node, ast.Attribute) else node.id if isinstance(node, ast.Name) else ""


def _bound(node: ast.stmt) -> list[str]:
    if isinstance(node, _Function | ast.ClassDef):
        plain = all(_last_name(decorator) in _INERT for decorator in node.decorator_list)
        return [node.name] if plain and not getattr(node, "keywords", None) else []
    if not isinstance(node, ast.Assign | ast.AnnAssign):
        return []
    targets = node.targets if isinstance(node, ast.Assign) else [node.target]
    parts = [
        part for target in targets for part in (target.elts if isinstance(target, ast.Tuple) else [target])
    ]
    names = [part.id for part in parts if isinstance(part, ast.Name)]
    return names if len(names) == len(parts) else []


def _locals(function: _Function) -> set[str]:
    """The names that are surely the function's own."""
    arguments = function.args
    names = {argument.arg for argument in (*arguments.posonlyargs, *arguments.args, *arguments.kwonlyargs)}
    waiting: list[ast.AST] = list(function.body)
    while waiting:
        node = waiting.pop()
        if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            names.add(node.id)
        elif isinstance(node, ast.Global | ast.Import | ast.ImportFrom):
            return set()
        elif not isinstance(node, _Scope):
            waiting += ast.iter_child_nodes(node)
    return names


class _Walk:
    """Spells a statement out as `words`, in the same way in every version of Python."""

    def __init__(self, imports: dict[str, list[str]]) -> None:
        self.words: list[str] = []
        self.uses: set[str] = set()
        self.attributes: set[str] = set()
        self.packages: list[str] = []
        self._imports = imports
        self._local: set[str] = set()
        self._in_check = self._in_sentence = False

    def visit(self, node: object) -> None:
        if isinstance(node, list):
            for item in node:
                self.visit(item)
            self.words.append("]")
        elif not isinstance(node, ast.AST):
            self.words.append(repr(node))
        elif _is_docstring(node):
            return
        elif self._in_sentence and _is_text(node):
            self.words.append("text")
        elif not (special := getattr(self, f"_{type(node).__name__}", None)) or not special(node):
            self._fields(node)

    def _fields(self, node: ast.AST, *skipped: str) -> None:
        self.words.append(type(node).__name__)
        for name in node._fields:
            value = getattr(node, name, None)
            if value is not None and value != [] and name not in ("ctx", *skipped):
                self.words.append(name)
                self.visit(value)
        self.words.append(")")

    def _sentences(self, node: ast.AST) -> bool:
        before, self._in_sentence = self._in_sentence, True
        self._fields(node)
        self._in_sentence = before
        return True

    # Each of these handles one kind of node, and returns true if nothing of it is left to visit.

    def _Name(self, node: ast.Name | ast.Attribute) -> bool:
        parts: list[str] = []
        base: ast.expr = node
        while isinstance(base, ast.Attribute):
            parts.insert(0, base.attr)
            base = base.value
        self.attributes.update(parts)
        if not isinstance(base, ast.Name):
            return False
        self.words.append(dotted := ".".join([base.id, *parts]))
        if base.id not in self._local:
            self.uses.add(dotted)
        return True

    _Attribute = _Name

    def _FunctionDef(self, node: ast.FunctionDef) -> bool:
        self._fields(node, "body")
        before = self._local, self._in_check
        self._local, self._in_check = _locals(node), node.name == "check"
        self.visit(node.body)
        self._local, self._in_check = before
        return True

    def _Import(self, node: ast.Import) -> None:
        for alias in node.names:
            top = alias.name.split(".")[0]
            self._imports.setdefault(alias.asname or top, []).append(alias.name if alias.asname else top)

    def _ImportFrom(self, node: ast.ImportFrom) -> None:
        for alias in node.names:
            target = f"{'.' * node.level}{node.module or ''}.{alias.name}"
            self._imports.setdefault(alias.asname or alias.name, []).append(target)

    def _AnnAssign(self, node: ast.AnnAssign) -> None:
        for part in ast.walk(node.annotation):
            if isinstance(part, ast.Constant) and isinstance(part.value, str):
                self.uses.update(re.findall(r"[A-Z_][\w.]*", part.value))

    def _Raise(self, node: ast.Raise) -> bool:
        return node.exc is not None and _last_name(node.exc) == "InputError" and self._sentences(node)

    def _Yield(self, node: ast.Yield) -> bool:
        return self._in_check and _is_text(node.value) and self._sentences(node)

    def _Return(self, node: ast.Return) -> bool:
        listed = isinstance(node.value, ast.List) and all(map(_is_text, node.value.elts))
        return self._in_check and listed and self._sentences(node)

    def _Call(self, node: ast.Call) -> bool:
        name = _last_name(node)
        if name == "draw" and len(node.args) > 1 and "draw" not in self.attributes:
            self.visit(node.func)
            self.attributes.discard("draw")
            self._fields(node, "func")
            return True
        if name == "Field":
            node.keywords = [keyword for keyword in node.keywords if keyword.arg != "description"]
        elif name == "getattr" and len(node.args) > 1:
            owner, attribute = node.args[:2]
            if isinstance(attribute, ast.Constant):
                self.attributes.add(str(attribute.value))
            elif ast.unparse(owner) != "self.settings":
                self.attributes.add(OWN_COMPUTED if ast.unparse(owner) in ("self", "cls") else COMPUTED)
        elif name == "import_module" and node.args:
            self.packages += re.findall(r"^f?'(fluxconn\.[\w.]*\w)", ast.unparse(node.args[0]))
        return False
