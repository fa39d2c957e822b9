import json

import pytest

from tailrace import JobRefused
from tailrace.schema.documents import MAX_BYTES, read_document, read_file

YAML = "name: Été\nmodel:\n  name: ou\n  dt: 1e-4\n"
DATA = {"name": "Été", "model": {"name": "ou", "dt": 0.0001}}


@pytest.mark.parametrize("text", [YAML, json.dumps(DATA, indent="\t", ensure_ascii=False)])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_a_file_reads_the_same_however_it_was_saved(text, line_end, encoding):
    assert read_document(text.replace("\n", line_end).encode(encoding)) == DATA


def test_indentation_pasted_from_a_web_page_is_indentation():
    assert read_document(YAML.replace("  ", "\xa0\xa0").encode()) == DATA


@pytest.mark.parametrize(
    ("text", "expected"),
    [("1e-4", 1e-4), ("1E3", 1e3), ("-2.5e+2", -250), ("010", 10), ("no", "no"), ("on", "on"),
     ("1:30", "1:30"), ("2026-01-31", "2026-01-31")],
)  # fmt: skip
def test_yaml_values_are_what_they_look_like(text, expected):
    assert read_document(f"key: {text}".encode()) == {"key": expected}


LAUGHS = "a0: &a0 [x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 8)}]\n" for n in range(1, 12)
)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is empty"),
        (YAML.encode("cp1252"), "line 1 is not valid UTF-8"),
        (b"model:\n\tname: ou", "line 2, column 1.*spaces, not tabs"),
        (b"seed: 1\nseed: 2", "duplicate key"),
        (b'{"seed": 1, "seed": 2}', "'seed' appears twice"),
        (b'{"model": {"name": "ou"}', "neither JSON nor YAML"),
        (b"a: !!python/object/apply:os.system [true]", "could not determine a constructor"),
        (b"a: 1\n---\na: 2", "another document"),
        (b"[" * 100_000, "nests more than"),
        (b"a: " + b"[" * 100_000, "nests more than"),
        (b"&a [*a]", "nests more than"),
        (LAUGHS.encode(), "more than 20,000 values"),
        (b" " * (MAX_BYTES + 1), "larger than 256 KiB"),
    ],
    ids=range(13),
)
def test_a_bad_file_is_refused_with_its_cause(content, cause):
    with pytest.raises(JobRefused, match=cause):
        read_document(content)


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(JobRefused, match=r"nowhere\.yaml: No such file"):
        read_file(tmp_path / "nowhere.yaml")


@pytest.mark.parametrize("space", ["\xa0", "\u202f", "\u2009", "\u3000", " \xa0", "\u200b "])
@pytest.mark.parametrize(
    "text",
    [
        "name: well # a note\nmodel: {name: ou, dt: 0.5} \nlevels:\n  - 1\n  - at: [ 2, 3 ] \n",
        '{ "name": "well", "model": {"name": "ou", "dt": 0.5}, "levels": [1, {"at": [2, 3]}] }',
    ],
)
def test_typeset_spaces_are_read_as_spaces(text, space):
    clean = {"name": "well", "model": {"name": "ou", "dt": 0.5}, "levels": [1, {"at": [2, 3]}]}
    assert read_document(text.replace(" ", space).encode()) == clean


def test_a_typeset_space_inside_a_value_stays():
    text = "file: 10.31\u202fAM.csv\nname: 'Essai\xa0:\xa0un,\xa0deux'"
    assert read_document(text.encode()) == {
        "file": "10.31\u202fAM.csv",
        "name": "Essai\xa0:\xa0un,\xa0deux",
    }
