import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from inchworm_fga.pipeline.errors import InputError
from inchworm_fga.pipeline.io.text import MAX_FILE_BYTES, read_text

TEXT = '# ε and ω\npotential = "−x²"\n'


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_encodings_and_newlines(tmp_path, encoding, mark, newline):
    path = tmp_path / "a.toml"
    path.write_bytes((mark + TEXT.replace("\n", newline)).encode(encoding))
    assert read_text(path) == TEXT


@pytest.mark.parametrize(
    ("data", "text"),
    [(b"# \xc5ngstr\xf6m\n1\n", "# \ufffdngstr\ufffdm\n1\n"), (b"1\r\n\x1a", "1\n"), (b"", "")],
)
def test_legacy_bytes_keep_their_lines(tmp_path, data, text):
    (tmp_path / "a").write_bytes(data)
    assert read_text(str(tmp_path / "a")) == text


@pytest.mark.parametrize(
    ("data", "message"),
    [(b"PK\x03\x04abc", "spreadsheet"), (b"\x93NUMPY", "NumPy"), (bytes(range(99)), "binary")],
)
def test_binary_files(tmp_path, data, message):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "a")


def test_missing_folder_and_huge(tmp_path):
    with pytest.raises(InputError, match=r"no file .*absent"):
        read_text(tmp_path / "absent")
    with pytest.raises(InputError, match="folder"):
        read_text(tmp_path)
    with (tmp_path / "huge").open("wb") as stream:
        stream.truncate(MAX_FILE_BYTES + 1)
    with pytest.raises(InputError, match="64 MiB"):
        read_text(tmp_path / "huge")


@settings(derandomize=True, max_examples=50, deadline=None, database=None)
@given(st.binary(max_size=40))
def test_any_bytes_give_text_or_a_message(tmp_path_factory, data):
    path = tmp_path_factory.getbasetemp() / "bytes"
    path.write_bytes(data)
    try:
        text = read_text(path)
    except InputError:
        return
    assert not {"\r", "\0"} & set(text)
