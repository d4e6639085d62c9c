"""What tells one installation of edgepad from another, whatever their version numbers say."""

from collections.abc import Callable


def make_probe() -> Callable[[], str]:
    """A nested function travels by value, so it runs on a node that lacks edgepad too."""

    def installed() -> str:
        import hashlib
        import importlib
        from pathlib import Path

        digest = hashlib.sha256()
        try:
            for part in ("support", "tables", "network", "algorithms", "actors", "experiments"):
                for path in sorted(Path(str(importlib.import_module(f"edgepad.{part}").__file__)).parent.rglob("*.py")):
                    digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
            versions = [f"{name} {importlib.import_module(name).__version__}" for name in ("numpy", "numba")]
        except ImportError as error:
            return f"no working edgepad ({error})"
        return f"edgepad source {digest.hexdigest()[:8]} with {' and '.join(versions)}"

    return installed
