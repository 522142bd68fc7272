from tests.interface import offered, released


def test_a_program_written_against_a_release_still_finds_every_name():
    assert not sorted(released() - offered())


def test_a_new_name_is_listed_so_that_it_is_kept():
    assert not sorted(offered() - released()), "run: python -m tests.interface"
