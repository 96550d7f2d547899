"""Whatever a user does, in whatever order, the count, the list and the export agree, and nothing is lost."""

import shutil
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
from desk import Desk, quietly
from drawings import discs, positions
from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule
from PIL import Image

from napari_asplund.core.arrays import Refusal
from napari_asplund.study import Store, check_files

IMAGE, CENTRES = discs([(60, 90, 150), (150, 90, 60)] * 3, (210, 200, 205), noise=2)
IMAGES = {"a.png": IMAGE[:110], "b.png": IMAGE[:110] // 2 * 2}
# The discs, and the bare ground between them. All are far apart, so what the user last said of each is plain.
SPOTS = [*map(tuple, CENTRES.tolist()), (56, 54), (58, 103)]


class AnyOrder(RuleBasedStateMachine):
    """`said` is the test's own record of clicks: for each image, a stack of {spot: is an object}."""

    def __init__(self):
        super().__init__()
        self.folder, self.saves, self.exports = Path(tempfile.mkdtemp()), 0, 0
        for name, image in IMAGES.items():
            Image.fromarray(image).save(self.folder / name)
        self.desk = Desk(Store(self.folder / "0.asplund"))
        self.desk.add(self.folder)
        self.desk.draw(CENTRES[0], label="blue")
        self.desk.run()
        self.said, self.unsaid = {name: [{}] for name in IMAGES}, {name: [] for name in IMAGES}
        #: Work that a worker has finished, and that the study may take later, or never.
        self.searches, self.lessons = [], []

    def teardown(self):
        try:
            self.export()
        finally:
            self.study.store.abandon()
            shutil.rmtree(self.folder)

    @property
    def study(self):
        return self.desk.study

    @property
    def name(self):
        return self.study.image.name

    def has_count(self):
        return self.study.count is not None

    def near(self, places, spot):
        return int((np.abs(places - spot).max(axis=1) <= 4).sum())

    @rule(which=st.integers(0, 1))
    def switch(self, which):
        self.desk.turn_to(sorted(self.said)[which])

    @rule()
    def run(self):
        self.desk.run()

    @rule()
    def count_the_rest(self):
        self.desk.count_the_rest()
        assert self.study.contents.due() == []

    @rule(learns=st.booleans())
    def start_work(self, learns):
        before = self.study.contents
        with suppress(Refusal):  # There is nothing to learn from.
            (self.lessons if learns else self.searches).append(
                self.desk.learning() if learns else self.desk.search()
            )
        assert self.study.contents is before

    @precondition(lambda self: self.searches or self.lessons)
    @rule(cancelled=st.booleans())
    def end_work(self, cancelled):
        done, take = (
            (self.searches, self.study.take) if self.searches else (self.lessons, self.study.take_learnt)
        )
        result = done.pop(0)
        if not cancelled:
            take(result)

    @rule()
    def learn(self):
        with suppress(Refusal):
            self.study.take_learnt(self.desk.learning())

    @rule()
    def forget(self):
        self.study.forget()
        assert not any(self.study.take_learnt(learnt) for learnt in self.lessons)
        assert self.study.probe.taught is None

    @precondition(has_count)
    @rule(spot=st.sampled_from(SPOTS))
    def correct(self, spot):
        count = self.study.count
        there = count.places[np.abs(count.places - spot).max(axis=1) <= 4]
        self.desk.correct(**{"reject": there} if len(there) else {"add": [spot]})
        assert len(self.study.count) == len(count) + (-len(there) or 1)
        said = self.said[self.name][-1] | {spot: not len(there)}
        # Taking one's own point back says nothing of the place.
        if (
            len(there)
            and count.is_added[count.rows_at(there)].all()
            and not self.study.count.rejected > count.rejected
        ):
            del said[spot]
        self.said[self.name].append(said)
        self.unsaid[self.name] = []

    @precondition(has_count)
    @rule()
    def mark_area(self):
        self.desk.mark_area((5, 5), (50, 165))

    @precondition(has_count)
    @rule(back=st.booleans())
    def undo_or_redo(self, back):
        others = {
            i.name: (i.corrections, i.cutoff)
            for i in self.study.contents.images.values()
            if i.name != self.name
        }
        with suppress(Refusal):  # The threshold has since been set on the other image.
            what = self.study.undo() if back else self.study.redo()
            if what == "a correction":
                out_of, into = (self.said, self.unsaid) if back else (self.unsaid, self.said)
                into[self.name].append(out_of[self.name].pop())
        for name, (corrections, cutoff) in others.items():
            assert self.desk.image(name).corrections == corrections
            assert cutoff is None or self.desk.image(name).cutoff in (cutoff, None)

    @precondition(has_count)
    @rule(threshold=st.sampled_from([None, 0, 0.3, 0.6]), everywhere=st.sampled_from([None, False, True]))
    def set_threshold(self, threshold, everywhere):
        with suppress(Refusal):  # The count is out of date.
            self.study.set_threshold(threshold, everywhere=everywhere)
            assert self.study.count.cutoff.threshold == threshold

    @precondition(has_count)
    @rule(checked=st.booleans())
    def tick(self, checked):
        before = self.study.count.places
        self.study.set_checked(checked)
        np.testing.assert_array_equal(self.study.count.places, before)

    @rule()
    def draw_another_kind(self):
        self.desk.draw(CENTRES[1], label="brown")

    @rule(which=st.integers(0, 1), name=st.sampled_from(["blue", "brown", "=x", ""]))
    def rename(self, which, name):
        kinds, before = self.study.probe.kinds, self.study.count
        old = kinds[which % len(kinds)]
        self.study.name_examples(
            [key for key, example in self.study.examples.items() if example.label == old], name
        )
        if before is not None:
            assert self.study.count.labels.tolist() == [
                name if label == old else label for label in before.labels
            ]

    def rescan(self):
        """As when the study is opened, and its folder added again."""
        for findings in check_files(self.study.contents, quietly):
            self.study.take_findings(findings)
        self.desk.add(self.folder)

    @rule(how=st.sampled_from(["rename", "copy and delete", "delete and restore"]))
    def move_the_file(self, how):
        """Its corrections follow it, and it stays one image."""
        old, number = self.study.image.source.path, self.study.image.number
        if self.study.image.search is None:
            return
        self.saves += 1
        new = old if how == "delete and restore" else old.with_name(f"{self.saves}.png")
        if how == "rename":
            old.rename(new)
        else:
            content = old.read_bytes()
            old.unlink()
            self.rescan()
            new.write_bytes(content)
        self.rescan()
        self.study.turn_to(number)
        assert (self.name, len(self.study.contents.images)) == (new.name, len(IMAGES))
        for record in (self.said, self.unsaid):
            record[new.name] = record.pop(old.name)

    @precondition(has_count)
    @rule()
    def replace_the_file_for_a_while(self):
        """Another field gets none of the corrections, which come back with the old one."""
        image = self.study.image
        self.desk.run()
        content = image.source.path.read_bytes()
        for is_other in (True, False):
            if is_other:
                Image.fromarray(np.roll(IMAGE[:110], (22, 25), (0, 1))).save(image.source.path)
            else:
                image.source.path.write_bytes(content)
            self.rescan()
            self.study.turn_to(image.number)
            count = self.desk.run()
            assert not (is_other and count.corrections.marks)
        if image.corrections:  # Undo starts afresh.
            self.said[self.name], self.unsaid[self.name] = self.said[self.name][-1:], []
        self.searches, self.lessons = [], []

    @rule()
    def save_as(self):
        self.saves += 1
        self.study.store.save_as(self.folder / f"{self.saves}.asplund")

    @rule(killed=st.booleans())
    def reopen(self, killed):
        name, store, before = self.name, self.study.store, self.exported()
        store.flush()
        store.abandon() if killed else store.close()
        self.desk = Desk(Store.open(store.path))
        self.desk.turn_to(name)
        self.searches, self.lessons = [], []
        assert self.exported() == before

    @rule()
    def export(self):
        self.exported()

    def exported(self):
        self.exports += 1
        path = self.folder / "out" / f"{self.exports}.csv"
        outputs, contents = self.desk.export(path).outputs, self.study.contents
        table, counts = (
            pd.read_csv(path, keep_default_na=False),
            pd.read_csv(outputs.counts).set_index("file"),
        )
        assert counts["count"].fillna(-1).tolist() == [-1 if n is None else n for n in self.desk.totals()]
        for image in (image for image in contents.in_order() if image.search):
            count, rows = contents.count(image), table[table["file"] == image.name]
            assert positions(rows).tolist() == count.places.tolist()
            assert [label.removeprefix("'") for label in rows["label"]] == count.labels.tolist()
            by_kind = counts.loc[image.name].filter(like="count ")
            assert (
                len(rows) == counts.loc[image.name, "count"] == (by_kind.sum() if len(by_kind) else len(rows))
            )
        return path.read_bytes(), outputs.counts.read_bytes()

    @invariant()
    def every_count_adds_up_and_has_what_the_user_said(self):
        contents = self.study.contents
        for image in (image for image in contents.in_order() if image.search):
            count, summary = contents.count(image), contents.summary(image)
            assert (
                len(count)
                == count.found + count.added - count.rejected
                == len(np.unique(count.places, axis=0))
            )
            assert summary is None or summary.count == len(count)
            said = self.said[image.name][-1]
            assert {spot: self.near(count.places, spot) for spot in said} == {
                spot: int(is_one) for spot, is_one in said.items()
            }
            if image.name == self.name:
                assert self.study.count.table().equals(count.table())


TestAnyOrder = AnyOrder.TestCase
TestAnyOrder.settings = settings(max_examples=25, stateful_step_count=30, phases=[Phase.generate])
