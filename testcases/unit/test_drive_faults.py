from hypothesis import given
from hypothesis import strategies as st

from voldlab._machine.drive import Faults


@given(st.frozensets(st.integers(0, 1 << 30), max_size=20), st.sampled_from([512, 4096]))
def test_bad_sectors_become_rules_for_their_own_bytes_and_direction(sectors, sector_size):
    rules = list(Faults(bad_writes=sectors).error_rules(sector_size))
    assert {rule["sector"] * 512 for rule in rules} == {n * sector_size for n in sectors}
    assert all((rule["event"], rule["iotype"]) == ("write_aio", "write") for rule in rules)
