"""The crude figures of a recruited study."""

import numpy as np
import pytest

from hhjax._data.crude import crude, share
from hhjax._data.people import Covariate, People

NAN = np.nan


def test_counts_by_hand():
    onset = [3, 6, NAN, NAN, 5, 5, 9, NAN, NAN, 4, NAN]
    age = Covariate("age", ("adult", "child"), np.array([0, 1, 1, 0, 1, 0, 0, 0, 0, 1, -1]))
    found = crude(
        People(
            household_id=np.array(["a", "b", "c"]),
            household=np.repeat([0, 1, 2], [4, 4, 3]),
            infection=[1, 1, 1, 0, 1, 1, 1, 2, 1, 1, 0],
            symptomatic=[1, 1, 0, -1, 1, 1, 1, -1, 0, 1, -1],
            index=np.arange(11) == 8,  # without symptoms, so with no onset
            onset_earliest=onset,
            onset_latest=onset,
            effects={"susceptibility": (age,), "infectivity": (age,)},
        )
    )
    assert {group.label: (group.contacts, group.infected) for group in found.groups} == {
        "all contacts": (6, 4),
        "age=adult": (2, 1),
        "age=child": (3, 3),
        "age missing": (1, 0),
        "primary case's age=adult": (5, 3),
        "household of 3": (2, 1),
        "household of 4": (4, 3),
    }
    assert found.groups[0].clinical_rate.value == 0.5
    assert found.symptomatic.value == 0.75
    assert found.serial_intervals == {3: 1, 4: 1}
    assert "1 member of unknown status" in " ".join(str(found).split())


def test_a_table_of_counts_with_no_primary_flagged():
    found = crude(
        People(
            household_id=np.array(["a", "b"]),
            household=np.repeat([0, 1], 3),
            infection=[1, 0, 0, 1, 1, 1],
            frequency=[30, 10],
        )
    )
    assert found.groups[0][:3] == ("all contacts", pytest.approx(80), pytest.approx(20))
    assert found.groups[0].clinical_rate is None
    assert len(found.table()[0]) == 4


def test_intervals_cover_under_clustering():
    rng, home = np.random.default_rng(0), np.repeat(np.arange(40), 5)
    people = People(household_id=np.arange(40).astype(str), household=home, infection=0)
    events = rng.random((1000, 200)) < rng.beta(0.5, 1.5, (1000, 40))[:, home]
    found = np.array([share(people, np.ones(200), event) for event in events])
    assert np.mean((found[:, 1] < 0.25) & (found[:, 2] > 0.25)) == pytest.approx(0.95, abs=0.02)
    # Intervals that ignored the households would not.
    assert np.mean(abs(events.mean(1) - 0.25) < 1.96 * (0.25 * 0.75 / 200) ** 0.5) < 0.85
