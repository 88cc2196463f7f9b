"""The lists of what each release promised, and the checksums that keep them and its stored samples as they were.

`python -m tests.promises.release` writes the next release's list, and pins it with every sample not yet pinned.
"""

import hashlib
from pathlib import Path

from tests.promises import declared, observed

TESTS = Path(__file__).parent.parent
RELEASED = Path(__file__).with_name("released")
CHECKSUMS = RELEASED / "SHA256SUMS"


def promised_today():
    return {
        *declared.commands(),
        *declared.schemas(),
        *declared.settings(),
        *declared.refusal_reasons(),
        *declared.python_names(),
        *observed.engine_output(),
        *observed.http_server(),
    }


def broken(released, today):
    """A sentence for each way in which `today` would fail a program written against `released`."""
    gone = [line for line in released - today if " requires " not in line]
    demanded = [line for line in today - released if " requires " in line and line.split(" requires ")[0] in released]
    return [*(f"gone: {line}" for line in sorted(gone)), *(f"new: {line}" for line in sorted(demanded))]


def lists():
    return sorted(RELEASED.glob("release-*.txt"))


def checksum(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


def pinned():
    """Each released file, from the folder of the tests, with its checksum."""
    return {name: digest for digest, name in (line.split() for line in CHECKSUMS.read_text().splitlines())}


def _stored_samples():
    paths = [*TESTS.glob("**/samples/**/*"), *TESTS.glob("adapters/kafka/ledger-*.json")]
    return sorted(path for path in paths if path.is_file() and "__pycache__" not in path.parts)


if __name__ == "__main__":
    promises = promised_today()
    if faults := [fault for path in lists() for fault in broken(set(path.read_text().splitlines()), promises)]:
        raise SystemExit("\n".join(["An earlier release's promises are broken:", *faults]))
    written = RELEASED / f"release-{len(lists()) + 1}.txt"
    written.write_text("".join(f"{line}\n" for line in sorted(promises)))
    with CHECKSUMS.open("a") as file:
        names = [path.relative_to(TESTS).as_posix() for path in (written, *_stored_samples())]
        file.writelines([f"{checksum(TESTS / name)}  {name}\n" for name in names if name not in pinned()])
    print(f"{written}: {len(promises)} promises")
