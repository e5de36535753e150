import pytest

from baselines.advice import readings


@pytest.fixture
def read(tmp_path):
    """Reads text as a file, and anything else as it is."""

    def of(source, failure_level=10, **options):
        if isinstance(source, str):
            source = source.encode()
        if isinstance(source, bytes):
            (tmp_path / "readings.txt").write_bytes(source)
            source = tmp_path / "readings.txt"
        return readings.read(source, readings.Layout.from_keywords(options), failure_level)

    return of
