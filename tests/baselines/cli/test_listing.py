from tests.examples import IDS


def test_every_id_is_listed(cbm):
    assert [entry["id"] for entry in cbm("list", "--json").json] == IDS
    table = cbm("list").out
    assert all(env_id in table for env_id in IDS)


def test_one_id_is_shown_with_its_own_defaults(cbm):
    assert cbm("list", "CBP-v0", "--json").json["parameters"]["block_length"] == 60
    assert "block_length" in cbm("list", "CBP-v0").out
