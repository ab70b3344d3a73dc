"""What schemes and problems have in common: settings of their own, and defaults for others."""

from collections.abc import Collection, Mapping
from inspect import isfunction
from typing import TYPE_CHECKING, Any, ClassVar

from sdr_otac.support.errors import InputError
from sdr_otac.support.files import settings as files
from sdr_otac.support.plugins.members import Extensible, members_of
from sdr_otac.support.plugins.sources import table_name


class Configurable(Extensible):
    """A class that an experiment file can name.

    Attributes:
        Settings: A nested subclass of `sdr_otac.Settings`, with a default for each key of the
            class's own table.
        table: The name of that table. By default it is the entry point's, or the class's:
            `SignVote` has `[sign_vote]`.
        settings: The table's values.
        defaults: Values by dotted key, for any key that the experiment does not state.
        older_defaults: By format version, the defaults that differed in that version and before it.
    """

    Settings: ClassVar[type[files.Settings]] = files.Settings
    table: ClassVar[str] = ""
    defaults: ClassVar[Mapping[str, Any]] = {}
    older_defaults: ClassVar[Mapping[int, Mapping[str, Any]]] = {}
    settings: Any
    #: The methods that the loop calls: those of `Scheme`, or of `Problem`.
    __methods: ClassVar[frozenset[str]] = frozenset()

    def __init_subclass__(cls, **options: Any) -> None:
        if Configurable in cls.__bases__:
            methods = [name for name, value in vars(cls).items() if isfunction(value)]
            cls.__methods = frozenset([*methods, "warnings"])
            # It is the base class of a kind of plug-in, even if it lists no optional members.
            cls.__optional__ = cls.__optional__
        super().__init_subclass__(**options)

    if not TYPE_CHECKING:  # a type checker would let any attribute be set

        def __setattr__(self, name: str, value: Any) -> None:
            is_data = value is not None and not callable(value)
            if name in self.__methods and is_data and name not in self._free_names():
                raise InputError(
                    f"self.{name} would hide the method {name}(). Give the attribute another name."
                )
            super().__setattr__(name, value)

    @classmethod
    def _free_names(cls) -> Collection[str]:
        """The names of those methods that the class may use for anything else."""
        return cls.__optional__.keys()

    @classmethod
    def table_for(cls, reference: str) -> str | None:
        """The name of the class's table when `reference` names it. None if it has no settings."""
        members = members_of(cls)
        if members.Settings is files.Settings:
            return None
        return members.table or table_name(reference)

    def warnings(self) -> list[str]:
        """After the last round: reasons not to trust the run, for its summary."""
        return []
