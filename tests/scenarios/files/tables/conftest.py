import pytest

from sojourn.scenarios.errors import InputError
from tests.scenarios.files.tables.forms import read_file


@pytest.fixture
def reads(tmp_path):
    """Write text or bytes to a file, and read it as a kind of table."""

    def read(kind, content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_file(kind, path, **options)

    return read


@pytest.fixture
def refusal(reads):
    """The message with which a file is refused, which must start with its name."""

    def message(kind, content, **options):
        with pytest.raises(InputError, match=r"^table\.csv: ") as caught:
            reads(kind, content, **options)
        return str(caught.value)

    return message
