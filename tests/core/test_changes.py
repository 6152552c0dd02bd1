from marginwatch.core.changes import ChangeLog


def test_each_reader_sees_what_changed_after_its_own_version():
    log = ChangeLog()
    log.note("A", "B")
    first = log.version
    log.note("C")
    log.note("A")
    assert sorted(log.since(0)) == ["A", "B", "C"]
    assert sorted(log.since(first)) == sorted(log.since(first)) == ["A", "C"]
    assert log.since(log.version) == []


def test_a_change_to_everything_hides_the_single_changes_around_it():
    log = ChangeLog()
    log.note_all()
    after = log.version
    log.note("A")
    assert (log.since(0), log.since(after)) == (None, ["A"])
