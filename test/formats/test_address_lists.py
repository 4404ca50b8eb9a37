import pytest
from helpers.rf import OTHER, PHONE

from kcov_ros.errors import BadInputError
from kcov_ros.formats.address_lists import read_addresses
from kcov_ros.settings.receiver import ListeningSettings


def read(**given):
    return read_addresses(ListeningSettings(**{name: str(value) for name, value in given.items()}))


def test_a_list_may_be_given_in_place_or_as_a_file(tmp_path):
    text = "Name;Address\r\nTablet;02-00-5E-10-00-01 # the team's\r\n\r\n0200.5e10.0002\r\n"
    (tmp_path / "team.csv").write_text(text, "utf-16")
    assert read(ignore=tmp_path / "team.csv").ignore == {PHONE, OTHER}
    assert read(watch="02:00:5e:10:00:01, 02005E100002").watch == {PHONE, OTHER}


@pytest.mark.parametrize("typo", ["02:00:5e:10:00", "02:00:5e:1O:00:01", "02005e10000"])
def test_a_mistyped_address_is_never_passed_over(tmp_path, typo):
    (tmp_path / "watch.txt").write_text(f"02:00:5e:10:00:02\n{typo}\n")
    with pytest.raises(BadInputError, match="line 2"):
        read(watch=tmp_path / "watch.txt")
    with pytest.raises(BadInputError, match="neither a file nor"):
        read(watch=typo)


def test_an_address_cannot_be_both_watched_and_ignored():
    with pytest.raises(BadInputError, match="both"):
        read(watch=PHONE.hex(), ignore=PHONE.hex())


def test_a_salt_file_is_private_and_keeps_names_from_run_to_run(tmp_path):
    first, second = (read(salt_file=tmp_path / "salt").name(PHONE) for _ in range(2))
    assert first == second != read(salt_file=tmp_path / "other").name(PHONE)
    assert (tmp_path / "salt").stat().st_mode & 0o077 == 0
