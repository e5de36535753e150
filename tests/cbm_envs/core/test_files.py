import pytest

from cbm_envs.core import files


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = tmp_path / "result.txt"
    files.write_text(path, "old", overwrite=False)

    def write_half():
        with files.atomic(path, overwrite=True) as temporary:
            temporary.write_text("ne")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_half()
    with pytest.raises(ValueError, match="exists"):
        files.write_text(path, "new", overwrite=False)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]
