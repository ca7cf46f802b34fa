"""Finding and choosing the plugins of one kind: estimators, measures or models of states."""

import inspect
import pkgutil
from collections.abc import Callable, Iterable
from types import ModuleType
from typing import Annotated, Any, Generic, TypeVar

from pydantic import (
    GetCoreSchemaHandler,
    PlainSerializer,
    PlainValidator,
    SerializationInfo,
    ValidationInfo,
    WithJsonSchema,
)
from pydantic_core import CoreSchema

from fluxconn.config.messages import validate
from fluxconn.core.project import PACKAGE
from fluxconn.core.settings import Settings
from fluxconn.core.wording import listing, suggestion

P = TypeVar("P", bound=Settings)


class PluginKind(Generic[P]):
    """The built-in plugins with one base class, and those of the users' files that were read so far.

    `Annotated[Base, kind]` is the type of a setting that chooses one, by a name, a class, an instance, or a
    mapping of `name` and its settings. Declare a default as `Field("name", validate_default=True)`.

    noun: what messages call one.
    folder: holds each built-in one as NAME.py. It is relative to the library.
    load: imports that file, given NAME.
    example: completes "give a name, such as ...".
    """

    def __init__(
        self, base: Any, noun: str, folder: str, load: Callable[[str], ModuleType], example: str
    ) -> None:
        self.base: type[P] = base
        self.noun = noun
        self._folder = folder
        self._load = load
        self._example = example
        self._registered: dict[str, type[P]] = {}

    def builtin_names(self) -> list[str]:
        modules = pkgutil.iter_modules([str(PACKAGE / self._folder)])
        return sorted(module.name for module in modules if not module.name.startswith("_"))

    def names(self) -> list[str]:
        return [*self.builtin_names(), *self._registered]

    def register(self, classes: Iterable[Any]) -> None:
        """Let settings name these, as they name the built-in ones."""
        self._registered.update({cls.name: cls for cls in classes})

    def find(self, name: str) -> type[P]:
        if name in self.builtin_names():
            return named_subclasses(self._load(name), self.base)[name]
        if name in self._registered:
            return self._registered[name]
        known = self.names()
        raise ValueError(
            f'no {self.noun} "{name}".{suggestion(name, known)} The {self.noun}s: {listing(known, 30)}'
        )

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> CoreSchema:
        name_or_mapping = {"anyOf": [{"type": "string"}, {"type": "object", "required": ["name"]}]}
        steps = PlainValidator(self._choose), PlainSerializer(_as_written), WithJsonSchema(name_or_mapping)
        return handler.generate_schema(Annotated[Any, *steps])

    def _choose(self, value: Any, info: ValidationInfo) -> P:
        if isinstance(value, self.base):
            return value
        settings = dict(value) if isinstance(value, dict) else {"name": value}
        cls = settings.pop("name", None)
        if isinstance(cls, str):
            cls = self.find(cls)
        if not (inspect.isclass(cls) and issubclass(cls, self.base) and hasattr(cls, "name")):
            raise ValueError(f"give a name, such as {self._example}")
        if inspect.isabstract(cls):
            raise ValueError(f"{cls.__name__} needs {required_methods(cls)}")
        return validate(cls, settings, folder=(info.context or {}).get("folder"))


def named_subclasses(module: ModuleType, base: type) -> dict[str, Any]:
    """By name, the module's subclasses of `base` that have a `name` and can be used."""
    classes = [cls for _, cls in inspect.getmembers(module, inspect.isclass) if issubclass(cls, base)]
    return {cls.name: cls for cls in classes if hasattr(cls, "name") and not inspect.isabstract(cls)}


def required_methods(cls: Any) -> str:
    """As in "`decode` and `fit`"."""
    return " and ".join(f"`{name}`" for name in sorted(cls.__abstractmethods__))


def _as_written(plugin: Any, info: SerializationInfo) -> Any:
    if isinstance(plugin, str | dict):  # A default, in a schema.
        return plugin
    settings = plugin.model_dump(mode=info.mode)
    return {"name": plugin.name, **settings} if settings else plugin.name
