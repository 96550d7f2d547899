import pytest

from napari_asplund.core.arrays import available_memory, memory, total_memory


@pytest.mark.parametrize(
    ("line", "folder", "names"),
    [
        ("0::/job/step", "job", ("memory.max", "memory.current", "inactive_file")),
        (
            "4:memory:/job/step",
            "memory/job",
            ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
        ),
    ],
)
def test_a_jobs_limit_is_seen_though_its_step_has_none(tmp_path, monkeypatch, line, folder, names):
    (job := tmp_path / folder).joinpath("step").mkdir(parents=True)
    (tmp_path / "own").write_text(f"3:cpu:/other\n{line}\n")
    for name, text in (
        (f"step/{names[0]}", "max"),
        (names[0], 9000),
        (names[1], 5000),
        ("memory.stat", f"{names[2]} 700"),
    ):
        (job / name).write_text(f"{text}\n")
    monkeypatch.setattr(memory, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    assert (total_memory.__wrapped__(), available_memory()) == (9000, 4700)
