"""Small JSON files that carry a format version."""

import json
from pathlib import Path
from typing import TypeVar

from pydantic import BaseModel

from edgepad.experiments.storage.schema import FORMAT_VERSION
from edgepad.network.errors import InputError
from edgepad.network.files.atomic import replacing

Model = TypeVar("Model", bound=BaseModel)


def write_stamped(path: Path, content: BaseModel) -> None:
    with replacing(path) as draft:
        draft.write_text(content.model_dump_json(indent=1) + "\n", encoding="utf-8")


def read_stamped(path: Path, model: type[Model]) -> Model:
    try:
        stored = json.loads(path.read_bytes())
        if (version := stored["format_version"]) <= FORMAT_VERSION:
            return model.model_validate(stored)
    except (OSError, ValueError, KeyError, TypeError) as error:
        cause = error.strerror if isinstance(error, OSError) else "it is not as edgepad wrote it"
        raise InputError(f"{path} cannot be read: {cause}. Restore it, or use another folder.") from error
    raise InputError(f"{path} has format {version}, and this edgepad reads up to {FORMAT_VERSION}. Upgrade it.")
