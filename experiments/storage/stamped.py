"""Small JSON files that carry a format version."""

import json
from pathlib import Path
from typing import ClassVar, Self

from pydantic import BaseModel

from edgepad.experiments.storage.lock import confirm_lock
from edgepad.experiments.storage.migration import migrated
from edgepad.experiments.storage.schema import FORMAT_VERSION
from edgepad.support.atomic import replacing
from edgepad.support.errors import InputError


class Stamped(BaseModel):
    """A folder holds at most one of each subclass, under its `file_name`."""

    file_name: ClassVar[str]
    format_version: int = FORMAT_VERSION

    @classmethod
    def is_in(cls, folder: Path) -> bool:
        return (folder / cls.file_name).exists()

    @classmethod
    def read(cls, folder: Path) -> Self:
        path = folder / cls.file_name
        try:
            stored = json.loads(path.read_bytes())
            if (version := stored["format_version"]) <= FORMAT_VERSION:
                return cls.model_validate(migrated(stored))
        except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
            cause = error.strerror if isinstance(error, OSError) else "it is not as edgepad wrote it"
            raise InputError(f"{path} cannot be read: {cause}. Restore it, or use another folder.") from error
        raise InputError(f"{path} has format {version}, and this edgepad reads up to {FORMAT_VERSION}. Upgrade it.")

    def write(self, folder: Path) -> None:
        confirm_lock(folder)
        self.format_version = FORMAT_VERSION  # what was read in an older format is written in this one
        with replacing(folder / self.file_name) as partial:
            partial.write_text(self.model_dump_json(indent=1) + "\n", encoding="utf-8")
