"""Where the reading of a model has got to, and what the user should be told about it."""

from dataclasses import dataclass, field
from pathlib import Path, PureWindowsPath

from gridloop.errors import InputError
from gridloop.opendss import files


@dataclass
class Source:
    folder: Path  # what relative paths start from
    scratch: Path
    place: str = ""
    staged: int = 0  # files copied for the present command
    _notes: dict[str, list[str]] = field(default_factory=dict)

    def find(self, written: str) -> Path:
        path = files.find(written, self.folder)
        if PureWindowsPath(written).anchor and not Path(written).exists():
            self.note("moved", f'"{written}" is not on this computer; read {path} instead')
        return path

    def stage(self, content: bytes) -> str:
        """The path of a clean copy for OpenDSS to read, until the next command."""
        self.staged += 1
        path = self.scratch / str(self.staged)
        try:
            path.write_bytes(content)
        except OSError as error:
            raise InputError(f"{path}: {error.strerror}; free some temporary space") from None
        return str(path)

    def note(self, topic: str, message: str) -> None:
        self._notes.setdefault(topic, []).append(f"{self.place}: {message}")

    def notes(self) -> list[str]:
        """One line a topic, since an exported model repeats each fault many times."""
        return [
            first + (f" (and {len(rest)} more like it)" if rest else "")
            for first, *rest in self._notes.values()
        ]
